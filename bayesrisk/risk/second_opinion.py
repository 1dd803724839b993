"""A simple model for outputs that span orders of magnitude, to hold a fit's tail against.

Some power of the output's distance from a floor is taken to be a plane in the inputs, or a sum of
parabolas (Box and Cox, 1964). Values are signed so that the tail is the upper.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.inputs.joint import measure_of
from bayesrisk.posterior import Posterior

# The floor's depth below the least run, in ranges of the runs, and the power. The last is a line.
_DEPTHS, _POWERS = (
    axis.ravel() for axis in np.meshgrid(np.geomspace(1e-4, 3, 30), np.linspace(-1, 1, 41))
)
_MOST_RUNS = 1000
_RUNS_FOR_A_TERM, _SPARE_RUNS = 2, 5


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
        least, span = table["observed"].min(), np.ptp(table["observed"].to_numpy())
        # A floor just under the least value would give the runs there an endless density.
        table = table[(table["observed"] > least) & table.index.isin(fit.points.index)]
        if len(table := table.sort_values("observed")) < _SPARE_RUNS:
            return None
        table = table[:: 1 + len(table) // _MOST_RUNS]
        heights = ((table["observed"] - least) / span).to_numpy()[:, None] + _DEPTHS
        powered, found = special.boxcox(heights, _POWERS), []
        stretch = (_POWERS - 1) * np.log(heights).mean(axis=0) - np.log(span)
        for terms in _bases(fit, np.vstack([fit.points.loc[table.index], points])):
            at_runs, at_points = terms[: len(table)], terms[len(table) :]
            if len(table) < _RUNS_FOR_A_TERM * terms.shape[1] + _SPARE_RUNS:
                continue
            inverse = np.linalg.pinv(at_runs, 1e-8)
            slopes, leverage = inverse @ powered, np.einsum("ij,ji->i", at_runs, inverse)
            errors = (powered - at_runs @ slopes) / np.maximum(1 - leverage, 1e-6)[:, None]
            scores = stretch - np.log(2 * np.pi * np.e * (errors**2).mean(axis=0) + 1e-300) / 2
            best = scores.argmax()
            found.append((scores[best], scores[-1], best, at_points @ slopes[:, best]))
        if not found:
            return None
        score, _, best, images = max(found, key=lambda each: each[0])
        # Beyond its range, a negative power has passed its pole, and a positive one its floor.
        heights = special.inv_boxcox(images, _POWERS[best])
        heights[np.isnan(heights)] = np.inf if _POWERS[best] < 0 else 0
        values = least + span * (np.minimum(heights, 1e6) - _DEPTHS[best])
        return cls(values, score - _log_density(table), score - max(each[1] for each in found))


def _log_density(table: pd.DataFrame) -> float:
    return float(stats.norm.logpdf(table["observed"], table["mean"], table["sd"].abs()).mean())


def _bases(fit: Posterior, points: Array) -> list[Array]:
    """Planes and sums of parabolas, in the inputs and in their normal scores."""
    measure = measure_of(fit.inputs)
    varies = measure.sd > 0
    sample = np.sort(measure.sample(4096, "sobol", np.random.default_rng(0)), axis=0)
    ladder = special.ndtri((np.arange(len(sample)) + 0.5) / len(sample))
    scores = [np.interp(points[:, i], sample[:, i], ladder) for i in np.flatnonzero(varies)]
    standard, ones = standardised(points, measure.mean, measure.sd)[:, varies], points[:, :1] ** 0
    planes = standard, np.column_stack(scores)
    return [np.hstack([ones, z, *squares]) for z in planes for squares in ((), (z**2,))]
