"""VaR, CVaR and exceedance of weighted samples: the upper tail, along the last axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrisk._types import Array


@dataclass(frozen=True, eq=False)
class SortedSample:
    """Values in descending order, with their probabilities."""

    values: Array
    probabilities: Array

    @classmethod
    def of(cls, values: Array, probabilities: Array) -> "SortedSample":
        """Sort `values`; `probabilities` broadcasts against them."""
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
        """The `level` quantile (Heinkenschloss et al., Algorithm 2.1, step 3)."""
        # The slack keeps rounding from moving the quantile when the tail ends exactly on a value.
        share = (1 - np.asarray(level)[..., None]) * (1 + 1e-9)
        return self._at(self.values, (self._above <= share).sum(axis=-1))

    def cvar(self, level: float) -> Array:
        """The mean of the top `1 - level` share. This form splits the atom at the VaR."""
        var = self.var(level)
        excess = np.maximum(self.values - var[..., None], 0)
        return var + (excess * self.probabilities).sum(axis=-1) / (1 - level)

    def exceedance(self, threshold: float) -> Array:
        """The probability of a value above `threshold`."""
        return np.minimum((self.probabilities * (self.values > threshold)).sum(axis=-1), 1)

    def buffered_exceedance(self, threshold: float) -> Array:
        """The share of the upper tail whose mean is `threshold` (Rockafellar and Royset, 2010)."""
        gaps = self.values - threshold
        surplus = np.cumsum(self.probabilities * gaps, axis=-1)
        # The tail ends within the first value that takes its surplus below zero.
        end = ((surplus >= 0) | (gaps >= 0)).sum(axis=-1)
        whole = end == self.values.shape[-1]
        overshoot = self._at(surplus, end) / np.where(whole, 1, self._at(gaps, end))
        share = np.where(whole, 1, self._at(self._above, end) - overshoot)
        return np.where(gaps[..., 0] > 0, np.clip(share, 0, 1), 0)
