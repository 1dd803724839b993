"""Posterior sample paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._types import Array
from bayesrisk.gp.compiled.waves import fill_waves
from bayesrisk.gp.kernels import Component, Kriging
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.query import QueryPoints

Term = TypeVar("Term", bound=Callable[[Array], Array] | None)

_FREQUENCIES = 256
_FREQUENCIES_IN_ONE_INPUT = 48
_RAREST = 1e-13  # frequencies rarer than this carry less variance than the jitter


@dataclass(eq=False)
class PathGroup(Generic[Term]):
    """Posterior functions that share one value of the hyperparameters.

    Sharing lets one kernel matrix and one set of features serve them all.

    Attributes
    ----------
    coefficients : (count, terms) array
    term : callable or None
        The Kriging term's paths.
    lower : PathGroup or None
        The next lower fidelity's paths, which the link carries into these.
    """

    gp: GaussianProcess
    parameters: Parameters
    coefficients: Array
    term: Term
    lower: "PathGroup | None"

    def __len__(self) -> int:
        return len(self.coefficients)

    def __call__(self, query: QueryPoints) -> Array:
        """The paths' `(count, m)` latent values at the query points."""
        values = self.coefficients @ query.basis_matrix(self.gp.trend.basis).T
        if self.term is not None:
            values += self.term(query.points)
        link = self.gp.link
        if self.lower is not None and link:
            values += link.carry_paths(self.parameters, query, self.lower(query))
        return values


class KrigingPaths:
    """Kriging paths: prior draws, plus `weights` times the covariance with `centres`."""

    def __init__(
        self, kriging: Kriging, centres: Array, count: int, rng: np.random.Generator
    ) -> None:
        self._kriging = kriging
        self._centres = centres
        self._features = Features(kriging.components, rng)
        amplitudes = self._features.amplitudes
        self._wave_weights = amplitudes * rng.standard_normal((count, len(amplitudes)))
        self.weights = np.zeros((count, len(centres)))

    def __call__(self, points: Array) -> Array:
        kriging = self._kriging
        values = np.empty((len(self.weights), len(points)))
        weights = self.weights * kriging.envelope(self._centres)
        corrected = weights.any()  # not yet, when the prior draws are taken at the runs
        width = max(len(self._centres), self._wave_weights.shape[1])
        for block in blocks(len(points), width, IN_CACHE, least=32):
            term = self._wave_weights @ self._features(points[block])
            if corrected:
                term += weights @ kriging.stationary_covariance(self._centres, points[block])
            values[:, block] = term
        values *= kriging.envelope(points)
        return values


class Features:
    """Random Fourier features, whose sum with normal weights is a prior draw of the Kriging term.

    What the runs leave unknown of a smooth process lies in rare, high frequencies. Plain random
    features seldom draw one, so nearly all of their paths are too close to the posterior mean,
    though the variance is right on average. Here half of the frequencies come from far out in the
    spectrum, and weights keep the covariance unbiased.
    """

    def __init__(self, components: list[Component], rng: np.random.Generator) -> None:
        turns = []
        amplitudes = []
        for component in components:
            frequencies, weights = _spectrum(component, rng)
            turns.append(frequencies @ component.projection.T / (2 * np.pi))
            amplitudes.append(component.amplitude * np.sqrt(weights))
        self._turns = np.concatenate(turns)
        self.amplitudes = np.tile(np.concatenate(amplitudes), 2)

    def __call__(self, points: Array) -> Array:
        """`(features, n)` cosines and sines, to be multiplied by `amplitudes`."""
        turns = self._turns @ points.T
        waves = np.empty((2, turns.size))
        fill_waves(turns.ravel(), waves[0], waves[1])
        return waves.reshape(2 * len(turns), len(points))


def _spectrum(component: Component, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw `(k, d)` frequencies from a kernel's spectrum, with weights that sum to about 1.

    The frequencies are for unit length scales.
    """
    kernel = component.kernel
    dimension = component.projection.shape[1]
    count = _FREQUENCIES if dimension > 1 else _FREQUENCIES_IN_ONE_INPUT
    order = kernel.smoothness
    if dimension > 1 and np.isinf(order):
        return _stretched_normal(count, 1 / np.linalg.norm(component.projection, axis=0), rng)
    if dimension > 1 and kernel.power == 1:
        # A process this rough keeps enough of its variance in common frequencies.
        return rng.standard_cauchy((2 * count, dimension)), np.full(2 * count, 0.5 / count)
    # The spectrum is a normal or a Student t, whose squared radius is a chi-square or an F.
    tails, weights = _tail_probabilities(count, rng)
    if np.isinf(order):
        squares = special.chdtri(dimension, tails)
    else:
        squares = 2 * order * (1 / special.betaincinv(order, dimension / 2, tails) - 1)
    directions = rng.standard_normal((count, dimension))
    return directions * np.sqrt(squares / (directions**2).sum(axis=1))[:, None], weights


def _tail_probabilities(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Stratified probabilities, half uniform and half log-uniform, with their weights."""
    half = count // 2
    even, logarithmic = (np.arange(half) + rng.random((2, half))) / half
    tails = np.concatenate([np.maximum(even, _RAREST), _RAREST**logarithmic])
    return tails, 1 / (half * (1 - 1 / (tails * np.log(_RAREST))))


def _stretched_normal(count: int, lengths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw weighted frequencies of the Gaussian kernel, with extra ones far out.

    Half are stretched along the 1, 2, 4, ... inputs of the shortest `lengths`.
    """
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
