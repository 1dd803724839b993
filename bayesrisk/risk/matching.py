"""Quantile matching: correcting a model's distribution by how its runs really came out.

Draws from the runs' leave-one-out predictions should be distributed as the runs are. The rising map
that makes them so is applied to the paths too. Values are signed so that the tail is the upper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk._types import Array
from bayesrisk.posterior import Posterior
from bayesrisk.risk.measures import SortedSample
from bayesrisk.runs.transform import Bounds

_MOST_RUNS = 2000  # each path sorts a draw for each
_TYPICAL_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Matching:
    """The runs' outputs in ascending order, and the means and sds of their predictions."""

    observed: Array
    means: Array
    sds: Array

    @classmethod
    def of(
        cls, fit: Posterior, sign: float, bounds: Bounds, scatter: bool | None
    ) -> "Matching | None":
        """None unless the runs show the output's distribution: not cut off, and with no errors."""
        table = fit.leave_one_out
        have_errors = scatter is False or (scatter is None and fit.stated_noise > 0)
        if have_errors or not bounds.are_inside(table["observed"].to_numpy()).all():
            return None
        columns = table[["observed", "mean", "sd"]].to_numpy(float) * [sign, sign, 1]
        columns = columns[np.isfinite(columns).all(axis=1)][:: len(table) // _MOST_RUNS + 1]
        return cls(*columns[np.argsort(columns[:, 0])].T) if len(columns) else None

    def _draws(self, count: int, rng: np.random.Generator) -> Array:
        return np.sort(self.means + self.sds * rng.standard_normal((count, len(self.sds))))

    @cached_property
    def _typical_draw(self) -> Array:
        return self._draws(_TYPICAL_DRAWS, np.random.default_rng(0)).mean(axis=0)

    def _moved(self, values: Array, knots: Array) -> Array:
        """Beyond the runs the map is a shift, so it claims no bound."""
        return values + np.interp(values, knots, self.observed - knots)

    def drawn(self, paths: SortedSample, rng: np.random.Generator) -> SortedSample:
        """Each path under a map of its own. Their spread carries the runs' sampling error."""
        knots = self._draws(len(paths.values), rng)
        return SortedSample(np.array([*map(self._moved, paths.values, knots)]), paths.probabilities)

    def typical(self, paths: SortedSample) -> SortedSample:
        """Every path under the average map."""
        return SortedSample(self._moved(paths.values, self._typical_draw), paths.probabilities)
