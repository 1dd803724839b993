"""Quantile mapping: correcting a model's distribution by how its runs really came out.

Draws from the runs' leave-one-out predictions should be distributed as the runs are. The rising map
that makes them so is applied to the drawn functions' outputs too. Outputs are signed so that high
values are bad.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.posteriors.functions import OutputPaths, Scatter
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.tail import Oriented
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.transform import Bounds

_MOST_RUNS = 2000  # each path sorts a draw for each


@dataclass(frozen=True, eq=False)
class QuantileMapping:
    """Rising maps of the output, from the runs' predicted quantiles to their observed ones.

    Attributes
    ----------
    observed : (runs,) array
        The runs' outputs, in ascending order.
    predicted : (paths, runs) array
        For each drawn function, a draw from every run's leave-one-out prediction, also in order.
    """

    observed: Array
    predicted: Array
    bounds: Bounds

    @classmethod
    def of(
        cls, output: Oriented, paths: OutputPaths, rng: np.random.Generator
    ) -> "QuantileMapping | None":
        """The maps for `paths`; None if the output has no runs, or if any lies on a bound."""
        left_out = output.left_out
        if not output.bounds.are_inside(left_out.observed).all():
            return None
        runs = left_out.at(np.isfinite(left_out.mean + left_out.sd))
        runs = runs.at(slice(None, None, len(left_out) // _MOST_RUNS + 1))
        if not len(runs):
            return None
        predicted = runs.mean + _drawn_errors(output, paths, runs, rng)
        return cls(np.sort(runs.observed), np.sort(predicted), output.bounds)

    def _mapped(self, values: Array, predicted: Array) -> Array:
        """Apply to `values` the map from the `predicted` quantiles to the observed ones.

        Beyond the runs the map is a shift. A value on a bound stays there.
        """
        mapped = values + np.interp(values, predicted, self.observed - predicted)
        if not self.bounds:
            return mapped
        return np.where(self.bounds.are_inside(values), self.bounds.clip(mapped), values)

    def drawn(self, paths: SortedSample, rows: slice) -> SortedSample:
        """Correct the outputs of the drawn functions in `rows`, each by its own map.

        The maps differ by as much as the limited number of runs leaves them uncertain.
        """
        pairs = zip(paths.values, self.predicted[rows], strict=True)
        return SortedSample(np.array([self._mapped(*pair) for pair in pairs]), paths.probabilities)

    def typical(self, paths: SortedSample) -> SortedSample:
        """Correct each drawn function's outputs (a row of `paths`) by the average quantile map."""
        mapped = self._mapped(paths.values, self.predicted.mean(axis=0))
        return SortedSample(mapped, paths.probabilities)


def _drawn_errors(
    output: Oriented, paths: OutputPaths, runs: LeaveOneOut, rng: np.random.Generator
) -> Array:
    """For each path, a draw of every run's leave-one-out error, of mean 0 and the predicted sd.

    The part that is scatter has the scatter's own shape. Were it drawn as normal, the map would add
    the skew of a noisy output to paths that have it already.
    """
    scores = output.tail.restore(rng.standard_normal((len(paths), len(runs))))
    table = output.posterior.points
    if not (table.index.is_unique and runs.labels.isin(table.index).all()):
        return runs.sd * output.tail.orient(scores)  # a user's posterior need not label its runs
    points = run_points(output.posterior, table.loc[runs.labels])
    values = paths.evaluate(points, Scatter(scores, np.ones((len(paths), 1)), rng))
    scatter = output.tail.orient(values.uncut_with_scatter - values.uncut)
    scatter -= scatter.mean(axis=0)
    scatter *= np.minimum(runs.sd / np.maximum(scatter.std(axis=0), 1e-150), 1)
    rest = np.sqrt(np.maximum(runs.sd**2 - scatter.var(axis=0), 0))
    return scatter + rest * rng.standard_normal(scatter.shape)
