"""Quantile mapping: correcting a model's distribution by how its runs really came out.

Draws from the runs' leave-one-out predictions should be distributed as the runs are. The rising map
that makes them so is applied to the drawn functions' outputs too. Outputs are signed so that high
values are bad.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk._types import Array
from bayesrisk.risk.measures import SortedSample
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.transform import Bounds

_MOST_RUNS = 2000  # each path sorts a draw for each
_TYPICAL_DRAWS = 200


@dataclass(frozen=True, eq=False)
class QuantileMapping:
    """A rising map of the output, from the runs' predicted quantiles to their observed ones.

    `runs` holds the leave-one-out predictions, in ascending order of the observed output.
    """

    runs: LeaveOneOut
    bounds: Bounds

    @classmethod
    def of(cls, left_out: LeaveOneOut, bounds: Bounds) -> "QuantileMapping | None":
        """The mapping for these runs; None if there are none, or if any lies on a bound."""
        if not bounds.are_inside(left_out.observed).all():
            return None
        runs = left_out.at(np.isfinite(left_out.mean + left_out.sd))
        runs = runs.at(slice(None, None, len(left_out) // _MOST_RUNS + 1))
        return cls(runs.at(np.argsort(runs.observed)), bounds) if len(runs) else None

    def _predicted_quantiles(self, count: int, rng: np.random.Generator) -> Array:
        """Draw every run's output from its leave-one-out prediction, in `count` sorted rows."""
        scores = rng.standard_normal((count, len(self.runs)))
        return np.sort(self.runs.mean + self.runs.sd * scores)

    @cached_property
    def _typical_quantiles(self) -> Array:
        return self._predicted_quantiles(_TYPICAL_DRAWS, np.random.default_rng(0)).mean(axis=0)

    def _mapped(self, values: Array, predicted: Array) -> Array:
        """Apply to `values` the map from the `predicted` quantiles to the observed ones.

        Beyond the runs the map is a shift. A value on a bound stays there.
        """
        mapped = values + np.interp(values, predicted, self.runs.observed - predicted)
        if not self.bounds:
            return mapped
        return np.where(self.bounds.are_inside(values), self.bounds.clip(mapped), values)

    def drawn(self, paths: SortedSample, rng: np.random.Generator) -> SortedSample:
        """Correct each drawn function's outputs (a row of `paths`) by its own random quantile map.

        The maps differ by as much as the limited number of runs leaves them uncertain.
        """
        predicted = self._predicted_quantiles(len(paths.values), rng)
        mapped = [self._mapped(*each) for each in zip(paths.values, predicted, strict=True)]
        return SortedSample(np.array(mapped), paths.probabilities)

    def typical(self, paths: SortedSample) -> SortedSample:
        """Correct each drawn function's outputs (a row of `paths`) by the average quantile map."""
        mapped = self._mapped(paths.values, self._typical_quantiles)
        return SortedSample(mapped, paths.probabilities)
