"""Random Fourier features with importance-sampled frequencies.

What the runs leave unknown of a smooth process lies in rare, high frequencies. Plain random
features seldom draw one, so nearly all of their paths are too close to the posterior mean, though
the variance is right on average. Here half of the frequencies come from far out in the spectrum,
and weights keep the covariance unbiased.
"""

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.gp.process import Component

_FREQUENCIES = 256
_FREQUENCIES_IN_ONE_INPUT = 48
_RAREST = 1e-13  # frequencies rarer than this carry less variance than the jitter


class Features:
    """Functions whose sum, with standard normal weights, is a draw of the components' sum."""

    def __init__(
        self, components: list[Component], dimension: int, rng: np.random.Generator
    ) -> None:
        turns, amplitudes = [], []
        for component in components:
            frequencies, weights = _spectrum(component, rng)
            block = np.zeros((len(weights), dimension))
            block[:, component.columns] = frequencies / component.lengths / (2 * np.pi)
            turns.append(block)
            amplitudes.append(component.amplitude * np.sqrt(weights))
        self._turns = np.concatenate(turns)
        self.amplitudes = np.tile(np.concatenate(amplitudes), 2)

    def __call__(self, points: Array) -> Array:
        """`(features, n)` cosines and sines, to be multiplied by `amplitudes`."""
        turns = self._turns @ points.T
        turns -= np.rint(turns)
        # Single precision is fifteen times faster, and its 1e-7 is far below the jitter's 1e-5.
        angles = turns.astype(np.float32)
        angles *= np.float32(2 * np.pi)
        waves = np.empty((2 * len(angles), len(points)))
        waves[: len(angles)], waves[len(angles) :] = np.cos(angles), np.sin(angles)
        return waves


def _spectrum(component: Component, rng: np.random.Generator) -> tuple[Array, Array]:
    """Frequencies `(k, d)` for unit length scales, and `(k,)` weights that sum to about 1."""
    kernel, dimension = component.kernel, len(component.lengths)
    count = _FREQUENCIES if dimension > 1 else _FREQUENCIES_IN_ONE_INPUT
    degrees = 2 * kernel.smoothness
    if dimension == 1:
        tails, weights = _tail_probabilities(count, rng)
        quantiles = (
            special.ndtri(tails / 2) if np.isinf(degrees) else special.stdtrit(degrees, tails / 2)
        )
        return quantiles[:, None], weights
    if np.isinf(degrees):
        return _stretched_normal(count, component.lengths, rng)
    if kernel.power == 1:
        # A process this rough keeps enough of its variance in common frequencies.
        return rng.standard_cauchy((2 * count, dimension)), np.full(2 * count, 0.5 / count)
    # A Matern spectrum is a Student t: a normal over the root of a gamma, whose small values count.
    tails, weights = _tail_probabilities(count, rng)
    gammas = special.gammaincinv(kernel.smoothness, tails) / kernel.smoothness
    return rng.standard_normal((count, dimension)) / np.sqrt(gammas)[:, None], weights


def _tail_probabilities(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Stratified probabilities, half uniform and half log-uniform, with their weights."""
    half = count // 2
    even, logarithmic = (np.arange(half) + rng.random((2, half))) / half
    tails = np.concatenate([np.maximum(even, _RAREST), _RAREST**logarithmic])
    return tails, 1 / (half * (1 - 1 / (tails * np.log(_RAREST))))


def _stretched_normal(count: int, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Normal frequencies, half of them stretched along the 1, 2, 4, ... most active inputs."""
    dimension = len(lengths)
    rank = np.argsort(np.argsort(lengths))
    reaches = np.unique(np.minimum(2 ** np.arange(dimension.bit_length() + 1), dimension))
    stretches = np.array(
        [np.ones(dimension)] + [np.where(rank < k, 1 + 2.5 / k**0.7, 1) for k in reaches]
    )
    source = np.append(np.zeros(count // 2, int), 1 + np.arange(count // 2) % len(reaches))
    frequencies = rng.standard_normal((count, dimension)) * stretches[source]
    log_ratios = 0.5 * frequencies**2 @ (1 - stretches**-2).T - np.log(stretches).sum(axis=1)
    return frequencies, np.exp(-special.logsumexp(log_ratios, b=np.bincount(source), axis=1))
