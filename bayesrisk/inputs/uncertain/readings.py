"""`Readings`: measurements of one input, each of them exact or censored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from bayesrisk._convert import as_floats
from bayesrisk._numerals import parse_range
from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.marginals import Distribution

LEAST_MEASUREMENTS = 3
MAX_MEASUREMENTS = 100_000
_MOST_GROUPS = 100


@dataclass(frozen=True, eq=False)
class Readings:
    """Measurements, each known to lie from `low` to `high`. An exact one has both ends equal."""

    low: Array
    high: Array

    @classmethod
    def of(cls, given: Any) -> "Readings":
        """Read and check a user's numbers, `scipy.stats.CensoredData`, or cells such as "<200"."""
        if isinstance(given, stats.CensoredData):
            readings = cls(*_ends_of_censored_data(given))
        else:
            readings = cls(*_ends_of_cells(given))
        readings._check()
        return readings

    def __len__(self) -> int:
        return len(self.low)

    @property
    def are_censored(self) -> np.ndarray:
        """Whether each measurement is known only to lie in a range."""
        return self.low < self.high

    @property
    def exact(self) -> Array:
        """The measurements that are not censored."""
        return self.low[~self.are_censored]

    @cached_property
    def values(self) -> Array:
        """A number for each measurement: its value, its one limit, or the middle of its range."""
        low = np.where(np.isfinite(self.low), self.low, self.high)
        high = np.where(np.isfinite(self.high), self.high, self.low)
        return low + (high - low) / 2

    def censored_above(self, limit: float) -> "Readings":
        """The readings of a gauge that saturates at `limit`."""
        are_above = self.low > limit
        return Readings(np.minimum(self.low, limit), np.where(are_above, np.inf, self.high))

    def log_likelihood(self, members: Distribution) -> Array:
        """The `(k,)` log likelihoods of a SciPy distribution whose parameters are `(k, 1)`."""
        values, counts = self._exact_groups
        total = members.logpdf(values) @ counts
        if self.are_censored.any():
            (low, high), counts = self._censored_groups
            # The difference keeps its digits on the side of the nearer tail.
            chances = np.maximum(
                members.cdf(high) - members.cdf(low), members.sf(low) - members.sf(high)
            )
            total += np.log(chances) @ counts
        return np.asarray(total)

    @cached_property
    def _exact_groups(self) -> tuple[Array, Array]:
        return grouped(self.exact)

    @cached_property
    def _censored_groups(self) -> tuple[Array, Array]:
        ranges = np.array([self.low, self.high])[:, self.are_censored]
        distinct, counts = np.unique(ranges, axis=1, return_counts=True)
        return distinct, counts.astype(float)

    def _check(self) -> None:
        missing = np.flatnonzero(np.isnan(self.low) | (self.low == np.inf) | (self.high == -np.inf))
        if len(missing):
            raise InputError(
                f"The measurements at {listing(missing.tolist())} are missing or infinite. Fill "
                "them in, or remove them."
            )
        count = len(self)
        if not LEAST_MEASUREMENTS <= count <= MAX_MEASUREMENTS:
            remedy = "Measure more, or state a distribution"
            raise InputError(
                f"A distribution is inferred from {LEAST_MEASUREMENTS} to {MAX_MEASUREMENTS:,} "
                f"measurements, not {count:,}. "
                f"{remedy if count < LEAST_MEASUREMENTS else 'Use Inputs.from_samples'}."
            )
        exact = self.exact
        if len(exact) < LEAST_MEASUREMENTS:
            raise InputError(
                f"{count - len(exact):,} of the {count:,} measurements are censored, and "
                f"{LEAST_MEASUREMENTS} exact ones are needed to show a distribution's spread. "
                "Measure with a wider range, or state a distribution."
            )
        if np.ptp(exact) <= 1e-9 * np.abs(exact).max():
            raise InputError(
                f"Every measurement{' that is not censored' * (len(exact) < count)} is "
                f"{exact[0]:g}. Give that number as a constant input, or measure with more digits."
            )


def grouped(values: Array) -> tuple[Array, Array]:
    """Many values as a few hundred points and their counts, for a quick likelihood.

    Each group of neighbours becomes two points that keep its mean and sd. The groups are equally
    wide in normal scores, so the most extreme values stay single.
    """
    if len(values) <= 2 * _MOST_GROUPS:
        return values, np.ones(len(values))
    ordered = np.sort(values)
    scores = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    cells = np.floor(_MOST_GROUPS * scores / np.ptp(scores))
    _, starts, counts = np.unique(cells, return_index=True, return_counts=True)
    means = np.add.reduceat(ordered, starts) / counts
    sds = np.sqrt(np.add.reduceat((ordered - means.repeat(counts)) ** 2, starts) / counts)
    points = np.clip([means - sds, means + sds], ordered[starts], ordered[starts + counts - 1])
    return points.ravel(), np.tile(counts / 2, 2)


def _ends_of_censored_data(data: Any) -> tuple[Array, Array]:
    # SciPy has no public way to read these.
    exact, below, above, ranges = data._uncensored, data._left, data._right, data._interval
    low = np.concatenate([exact, np.full(len(below), -np.inf), above, ranges[:, 0]])
    high = np.concatenate([exact, below, np.full(len(above), np.inf), ranges[:, 1]])
    return low, high


def _ends_of_cells(given: Any) -> tuple[Array, Array]:
    cells = np.array(given, object)
    if cells.shape not in {(cells.size,), (cells.size, 1)}:
        raise InputError(
            f"Give the measurements of one input, as a list or a column; the shape is "
            f"{cells.shape}. For several, infer each, and state correlation='paired' in Inputs."
        )
    cells = cells.ravel()
    ranges = {i: parse_range(cell, ".") for i, cell in enumerate(cells) if isinstance(cell, str)}
    censored = {place: ends for place, ends in ranges.items() if ends}
    cells[list(censored)] = 0.0
    low = as_floats("The measurements", cells.tolist() if censored else given).flatten()
    high = low.copy()
    for place, ends in censored.items():
        low[place], high[place] = ends
    return low, high
