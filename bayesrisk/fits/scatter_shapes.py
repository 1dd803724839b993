"""The shape of real scatter, as a posterior over curves that would make it normal."""

import itertools

import numpy as np
import xarray as xr
from scipy import special

from bayesrisk.gp.curves import Curve, Straight

# Normal priors on a grid. Half of the prior is on the normal shape itself.
_BENDS = 2.0
_ENDS = 1.0
_GRID = np.linspace(-3, 3, 19)


class ScatterShapes:
    """From the errors of a `leave_one_out` table, in sds. A curve's `back` shapes normal scores."""

    def __init__(self, table: xr.Dataset) -> None:
        scores = ((table["observed"] - table["mean"]) / table["sd"]).values
        scores = (scores - scores.mean()) / scores.std()
        nodes = np.array([*itertools.product(_GRID, repeat=2)])
        curves = [Curve(scores, _BENDS * bend, _ENDS * ends, 0) for bend, ends in nodes]
        self._curves: list[Straight] = [Straight(), *curves]
        # Each curve leaves the scores with an sd of 1, so the likelihood is its Jacobian alone.
        log_priors = np.append(0, special.log_softmax(-(nodes**2).sum(axis=1) / 2))
        log_likelihoods = [curve.forward(scores)[1].sum() for curve in self._curves]
        self._weights = special.softmax(log_priors + log_likelihoods)

    def draw(self, count: int, rng: np.random.Generator) -> list[Straight]:
        """`count` curves."""
        return [self._curves[i] for i in rng.choice(len(self._curves), count, p=self._weights)]
