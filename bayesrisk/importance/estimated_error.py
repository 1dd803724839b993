"""A reduced model's error bound, estimated from a few runs of the full model.

Heinkenschloss et al. (section 3.2) take the largest error among their samples. Few runs seldom
reach the tail, where errors tend to be larger, so here each run's error also grows with the
distance from the middle of the outputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.of_importance import ESTIMATED_BOUND, UNFOUNDED_BOUND
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.risk.safety import SAFETY_FACTOR

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class EstimatedError:
    """From the reduced model's `values` at the runs' `points`, and its absolute `errors` there."""

    points: Array
    values: Array
    errors: Array
    failures: int

    def findings(self, inputs: Inputs) -> Iterator[Finding]:
        """That it is an estimate, and whether the runs can bear it."""
        count = len(self.points)
        limits = UNFOUNDED_BOUND.limits
        measure = measure_of(inputs)
        yield ESTIMATED_BOUND.finding(count=count, error=self.errors.max())
        nodes = measure.nodes.T
        beyond = (nodes < self.points.min(axis=0), nodes > self.points.max(axis=0))
        left_out = np.max([measure.weights @ side for side in beyond], axis=0) * (measure.sd > 0)
        name = inputs.names[left_out.argmax()]
        share = left_out.max()
        doubts = {
            f"there are only {count}": count < limits["runs"],
            f"{self.failures} of them failed, and may hide the tail": self.failures,
            "it matches them all, as if it was built from them": self.errors.max()
            <= _ROUNDING * np.abs(self.values).max(),
            f"{share:.0%} of {name!r} lies beyond them": 2 * len(inputs) * (1 - share) ** count
            < limits["chance"],
        }
        for why in [why for why, applies in doubts.items() if applies][:1]:
            yield UNFOUNDED_BOUND.finding(why=why)

    def _remoteness(self, values: Array) -> Array:
        return 1 + np.abs(values - np.median(self.values)) / (self.values.std() or np.inf)

    def __call__(self, values: Array) -> Array:
        """The bound where the reduced model has these values."""
        rate = (self.errors / self._remoteness(self.values)).max()
        return SAFETY_FACTOR * np.maximum(self.errors.max(), rate * self._remoteness(values))
