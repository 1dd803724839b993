"""The shape of real scatter, as a posterior over curves that would make it normal."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from bayesrisk._types import Array
from bayesrisk.runs.warp import LearnedWarp, Warp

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
        curves = [LearnedWarp(scores, _BENDS * bend, _ENDS * ends, 0) for bend, ends in nodes]
        self._curves: list[Warp] = [Warp(), *curves]
        # Each curve leaves the scores with an sd of 1, so the likelihood is its Jacobian alone.
        log_priors = np.append(0, special.log_softmax(-(nodes**2).sum(axis=1) / 2))
        log_likelihoods = [curve.forward(scores)[1].sum() for curve in self._curves]
        self._weights = special.softmax(log_priors + log_likelihoods)

    def draw(self, count: int, rng: np.random.Generator) -> list[Warp]:
        """`count` curves."""
        return [self._curves[i] for i in rng.choice(len(self._curves), count, p=self._weights)]


@dataclass(frozen=True, eq=False)
class OutlierScatter:
    """The wild runs' errors in the user's units, and the chance of each at a new point."""

    errors: Array
    chances: Array

    @classmethod
    def of(cls, table: xr.Dataset, labels: list[object]) -> "OutlierScatter":
        """From a `leave_one_out` table."""
        errors = (table["observed"] - table["mean"]).values
        wild = errors[np.isin(table["run"], np.array(labels))]
        return cls(wild, np.full(len(wild), 1 / len(errors)))

    def draw(self, count: int, rng: np.random.Generator) -> list["OutlierScatter"]:
        """`count` others, whose chances are as unsure as those of things seen once."""
        return [OutlierScatter(self.errors, rng.exponential(self.chances)) for _ in range(count)]

    def moves(self, scores: Array) -> Array:
        """For each normal score, a wild run's error with that run's chance, and otherwise 0."""
        edges = special.ndtri(np.minimum(self.chances.cumsum(), 1))
        return np.append(self.errors, 0)[np.searchsorted(edges, scores)]
