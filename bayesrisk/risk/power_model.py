"""A simple model for outputs that span orders of magnitude, to hold a fit's tail against.

Some power of the output's distance from a floor is taken to be a plane in the inputs, or a sum of
parabolas (Box and Cox, 1964). Values are signed so that the tail is the upper.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.posterior import Posterior, run_points

# A shape is the log of the floor's depth below the least run, in ranges of the runs, and a power.
_BOUNDS = ((np.log(1e-4), np.log(3)), (-1, 1))
_GRID = np.reshape(np.meshgrid(*(np.linspace(a, b, 21) for a, b in _BOUNDS)), (2, -1))
_LINE = _GRID[:, -1:]
_MOST_RUNS = 1000
_RUNS_FOR_A_TERM = 2
_SPARE_RUNS = 5


@dataclass(frozen=True, eq=False)
class SecondOpinion:
    """The power model that best predicts each run from the others.

    Attributes
    ----------
    values : (m,) array
        Its outputs at the points asked for; very large beyond a pole.
    over_fit, over_line : float
        Its leave-one-out log density for each run, less the fit's, and less that with no power.
    """

    values: Array
    over_fit: float
    over_line: float

    @classmethod
    def of(cls, fit: Posterior, sign: float, points: Array) -> "SecondOpinion | None":
        """None if the runs are too few for a plane."""
        table = sign * fit.leave_one_out
        least = table["observed"].min()
        span = np.ptp(table["observed"].to_numpy())
        # A floor just under the least value would give the runs there an endless density.
        table = table[(table["observed"] > least) & table.index.isin(fit.points.index)]
        table = table.sort_values("observed")
        if len(table) < _SPARE_RUNS:
            return None
        table = table[:: 1 + len(table) // _MOST_RUNS]
        rises = ((table["observed"] - least) / span).to_numpy()[:, None]
        models = [
            _PowerModel(rises, terms[: len(table)], terms[len(table) :])
            for terms in _bases(
                fit, np.vstack([run_points(fit, fit.points.loc[table.index]), points])
            )
            if len(table) >= _RUNS_FOR_A_TERM * terms.shape[1] + _SPARE_RUNS
        ]
        if not models:
            return None
        best = max(models, key=lambda model: model.peak[0])
        score = best.peak[0]
        of_line = max(model.scores(_LINE)[0] for model in models)
        over_fit = score - np.log(span) - _log_density(table)
        return cls(least + span * best.at_points(), over_fit, score - of_line)


@dataclass(frozen=True, eq=False)
class _PowerModel:
    """A power of the `(n, 1)` rises above the least run, as a sum of the columns of `terms`."""

    rises: Array
    terms: Array
    terms_at_points: Array

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.terms, 1e-8)

    def scores(self, shapes: Array) -> Array:
        """The mean leave-one-out log density of the rises, for each of `(2, k)` shapes."""
        heights = self.rises + np.exp(shapes[0])
        powers = shapes[1]
        powered = special.boxcox(heights, powers)
        freedom = np.maximum(1 - np.einsum("ij,ji->i", self.terms, self._inverse), 1e-6)
        errors = (powered - self.terms @ (self._inverse @ powered)) / freedom[:, None]
        stretch = (powers - 1) * np.log(heights).mean(axis=0)
        return stretch - np.log(2 * np.pi * math.e * (errors**2).mean(axis=0) + 1e-300) / 2

    @cached_property
    def peak(self) -> tuple[float, Array]:
        """The best score, and its shape."""
        found = optimize.minimize(
            lambda shape: -self.scores(shape[:, None])[0],
            _GRID[:, self.scores(_GRID).argmax()],
            method="Nelder-Mead",
            bounds=_BOUNDS,
            options={"maxfev": 100, "xatol": 1e-3, "fatol": 1e-2},
        )
        return -found.fun, found.x

    def at_points(self) -> Array:
        """The rises that the best shape predicts."""
        depth = np.exp(self.peak[1][0])
        power = self.peak[1][1]
        slopes = self._inverse @ special.boxcox(self.rises[:, 0] + depth, power)
        heights = special.inv_boxcox(self.terms_at_points @ slopes, power)
        # Beyond its range, a negative power has passed its pole, and a positive one its floor.
        heights[np.isnan(heights)] = np.inf if power < 0 else 0
        return np.minimum(heights, 1e6) - depth


def _log_density(table: pd.DataFrame) -> float:
    return float(stats.norm.logpdf(table["observed"], table["mean"], table["sd"].abs()).mean())


def _bases(fit: Posterior, points: Array) -> list[Array]:
    """Planes and sums of parabolas, in the inputs and in their normal scores."""
    distribution = fit.inputs.distribution
    varies = distribution.sd > 0
    sample = np.sort(distribution.sample(4096, "sobol", np.random.default_rng(0)), axis=0)
    ladder = special.ndtri((np.arange(len(sample)) + 0.5) / len(sample))
    scores = [np.interp(points[:, i], sample[:, i], ladder) for i in np.flatnonzero(varies)]
    standard = standardised(points, distribution.mean, distribution.sd)[:, varies]
    ones = points[:, :1] ** 0
    planes = standard, np.column_stack(scores)
    return [np.hstack([ones, z, *squares]) for z in planes for squares in ((), (z**2,))]
