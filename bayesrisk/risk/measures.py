"""Tail statistics (VaR, CVaR and probabilities), and the weighted samples they are taken of.

Values lie along the last axis. Outputs are signed so that high values are bad.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk._types import Array


@dataclass(frozen=True, eq=False)
class SortedSample:
    """Values in descending order, with their probabilities."""

    values: Array
    probabilities: Array

    @classmethod
    def of(cls, values: Array, probabilities: Array) -> "SortedSample":
        """Sort `values` along their last axis, with the `probabilities` that broadcast to them."""
        order = np.argsort(-values, axis=-1)
        places = order + np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
        if np.ndim(probabilities) == 1:
            return cls(values.take(places), probabilities.take(order))
        return cls(values.take(places), np.broadcast_to(probabilities, values.shape).take(places))

    @cached_property
    def _above(self) -> Array:
        return np.cumsum(self.probabilities, axis=-1)

    def _at(self, array: Array, index: np.ndarray) -> Array:
        index = np.minimum(index, self.values.shape[-1] - 1)
        return np.take_along_axis(array, index[..., None], axis=-1)[..., 0]

    def var(self, level: float | Array) -> Array:
        """The `level` quantile (Heinkenschloss et al., Algorithm 2.1, step 3).

        The result has one value for each row of the sample.
        """
        # The slack keeps rounding from moving the quantile when the tail ends exactly on a value.
        share = (1 - np.asarray(level)[..., None]) * (1 + 1e-9)
        return self._at(self.values, (self._above <= share).sum(axis=-1))

    def cvar(self, level: float) -> Array:
        """The mean of the top `1 - level` share. An atom at the VaR is split."""
        var = self.var(level)
        excess = np.maximum(self.values - var[..., None], 0)
        return var + (excess * self.probabilities).sum(axis=-1) / (1 - level)

    def exceedance(self, threshold: float) -> Array:
        """The probability of a value above `threshold`."""
        return np.minimum((self.probabilities * (self.values > threshold)).sum(axis=-1), 1)

    def buffered_exceedance(self, threshold: float) -> Array:
        """The probability of the upper tail whose mean is `threshold` (Rockafellar and Royset)."""
        gaps = self.values - threshold
        surplus = np.cumsum(self.probabilities * gaps, axis=-1)
        # The tail ends within the first value that takes its surplus below zero.
        are_in_tail = (surplus >= 0) | (gaps >= 0)
        end = are_in_tail.argmin(axis=-1)
        whole = are_in_tail.all(axis=-1)
        overshoot = self._at(surplus, end) / np.where(whole, 1, self._at(gaps, end))
        share = np.where(whole, 1, self._at(self._above, end) - overshoot)
        return np.where(gaps[..., 0] > 0, np.clip(share, 0, 1), 0)


class Measure(ABC):
    """A statistic of a tail, such as a CVaR, computed from each drawn function's outputs."""

    @abstractmethod
    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        """The statistic of each row of `sample`.

        `miscounts` is each row's error in the tail's probability, as a number of screened points.
        Screened points make up the large sample from which the pool (the input points that are
        kept) is chosen.
        """

    def to_line(self, values: Array) -> Array:
        """Map values of the statistic to an unbounded scale, on which their spread is widened."""
        return values

    def from_line(self, inflated: Array, totals: Array) -> Array:
        """Map the widened draws `inflated` from the scale of `to_line` back to the statistic's own.

        `totals` holds the draws before widening, a column for each: one row without quantile
        mapping, and perhaps one with it.
        """
        return inflated


@dataclass(frozen=True)
class ValueAtRisk(Measure):
    """The `level` quantile of the output.

    `grain` is the probability of one screened point near that quantile. Screened points make up the
    large sample from which the pool (the input points that are kept) is chosen.
    """

    level: float
    grain: float = 0.0

    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        return sample.var(self.level + miscounts * self.grain)


@dataclass(frozen=True)
class ConditionalValueAtRisk(Measure):
    """The mean of the worst `1 - level` share of outcomes.

    It ignores `miscounts`, small errors in the tail's probability, which have no first-order
    effect.
    """

    level: float

    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        return sample.cvar(self.level)


@dataclass(frozen=True)
class MeanPlusSds(Measure):
    """The mean of the output, plus so many of its `sds`."""

    sds: float

    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        mean = (sample.values * sample.probabilities).sum(axis=-1, keepdims=True)
        variance = ((sample.values - mean) ** 2 * sample.probabilities).sum(axis=-1)
        return mean[..., 0] + self.sds * np.sqrt(variance)


@dataclass(frozen=True)
class Exceedance(Measure):
    """The probability of a value above `cutoff`.

    `grain` is the probability of one screened point near `cutoff`. Screened points make up the
    large sample from which the pool (the input points that are kept) is chosen.
    """

    cutoff: float
    grain: float

    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        is_divided = (sample.values[:, -1] <= self.cutoff) & (self.cutoff < sample.values[:, 0])
        return np.clip(sample.exceedance(self.cutoff) + miscounts * self.grain * is_divided, 0, 1)

    @property
    def least(self) -> float:
        """The least probability that can be told from 0: half that of one screened point.

        Screened points make up the large sample from which the pool (the input points that are
        kept) is chosen.
        """
        return self.grain / 2

    def to_line(self, values: Array) -> Array:
        """The normal scores of the probabilities `values`."""
        return special.ndtri(np.clip(values, self.least, 1 - self.least))

    def from_line(self, inflated: Array, totals: Array) -> Array:
        """The probabilities whose normal scores are `inflated`.

        `totals` holds the probabilities before their spread was widened, a column for each draw. A
        draw that was 0 throughout its column stays at 0, and likewise at 1.
        """
        are_none = (totals < self.least).all(axis=0)
        are_all = (totals > 1 - self.least).all(axis=0)
        return np.select([are_none, are_all], [0, 1], special.ndtr(inflated))


@dataclass(frozen=True)
class BufferedExceedance(Exceedance):
    """The buffered probability: the probability of the upper tail whose mean is `cutoff`."""

    def of(self, sample: SortedSample, miscounts: Array | float = 0.0) -> Array:
        return sample.buffered_exceedance(self.cutoff)
