"""A regression of the simulator's outputs on the predictions of the model that chose the runs."""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices


@dataclass(frozen=True)
class Calibration:
    """A straight line from the guiding model's predictions to the simulator's outputs.

    The residuals have the sd `hypot(floor, growth * radius)`, where `radius` is the half-width of
    the model's error band at the point.
    """

    offset: float
    slope: float
    floor: float
    growth: float

    @classmethod
    def of(cls, centre: Array, radius: Array, values: Array, relevance: Array) -> "Calibration":
        """Fit the line by maximum likelihood, weighting each run by its `relevance` to the tail.

        `centre` and `radius` are the guiding model's prediction and the half-width of its error
        band at each run. `values` are the simulator's outputs.
        """
        typical = float(np.median(radius))
        shapes = [(1.0, 0.0)]
        shapes += [(ratio, 1 / typical) for ratio in np.geomspace(0.03, 30, 7) if typical]
        relevance = relevance / relevance.sum()
        fits = []
        for floor, growth in shapes:
            scale = np.hypot(floor, growth * radius)
            weights = relevance / scale**2
            x, y = (np.average(a, weights=weights) for a in (centre, values))
            spread = weights @ (centre - x) ** 2
            # A model that falls where the simulator rises is of no use in this tail.
            slope = max(weights @ ((centre - x) * (values - y)) / spread, 0) if spread else 0.0
            size = max(np.sqrt(weights @ (values - y - slope * (centre - x)) ** 2), 1e-150)
            line = cls(y - slope * x, slope, size * floor, size * growth)
            fits.append((np.log(size) + relevance @ np.log(scale), line))
        return min(fits, key=lambda fit: fit[0])[1]

    def mean(self, centre: Array) -> Array:
        """The simulator's expected output where the guiding model predicts `centre`."""
        return self.offset + self.slope * centre

    def sd(self, radius: Array) -> Array:
        """The simulator's sd about the line, given the half-width of the model's error band."""
        return np.hypot(self.floor, self.growth * radius)


def neighbours(centres: Array, of_runs: Array, count: int) -> Indices:
    """For each prediction in `centres`, the indices of up to `count` runs next to it in rank.

    `of_runs` is the guiding model's prediction at each run.
    """
    order = np.argsort(of_runs)
    count = min(count, len(of_runs))
    first = np.clip(np.searchsorted(of_runs[order], centres) - count // 2, 0, len(order) - count)
    return order[first[:, None] + np.arange(count)]
