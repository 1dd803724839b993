"""Quick inference: the normal approximation at the mode, corrected and checked by weighting."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrisk._compat import smooth_weights
from bayesrisk._types import Array, Indices
from bayesrisk.checks.of_inference import LAPLACE_POOR, LAPLACE_SEVERAL_PEAKS
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.modes import LogDensityFunction, Mode
from bayesrisk.inference.transport import Transport

_MOST_PARETO_K, _LEAST_DRAWS = LAPLACE_POOR.limits["pareto_k"], LAPLACE_POOR.limits["draws"]
_BATCH, _MOST_BATCHES = 150, 8
_DEGREES = 12  # of the Student t that proposes: its tails must be heavier than the posterior's
_MOST_FOR_A_FIRST_TRY = 12  # hyperparameters; with more, the plain approximation never passes
_WALK, _SETTLING, _LEAPS = 90, 10, 4


class _Weighted(NamedTuple):
    positions: Array
    values: Array
    weights: Array
    pareto_k: float

    @property
    def effective(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def accurate(self) -> bool:
        return self.pareto_k <= _MOST_PARETO_K and self.effective >= _LEAST_DRAWS


def laplace(
    density: LogDensityFunction,
    mode: Mode,
    rivals: list[Array],
    draws: int,
    rng: np.random.Generator,
    height: Callable[[Array], float] | None = None,
) -> Draws:
    """Importance resampling from the approximation, reshaped by a short walk if it fits poorly.

    `height` is a quicker way to the log density without its gradient.
    """
    height = height or (lambda position: density(position)[0])
    sample, findings = None, []
    if len(mode.position) <= _MOST_FOR_A_FIRST_TRY:
        sample = _weigh(Transport.linear(mode.position, mode.root), height, rng)
    if sample is None or not sample.accurate:
        positions, values, gradients = _walk(density, mode, rng)
        sample = _weigh(Transport.fitted(positions, gradients), height, rng)
    if sample.accurate:
        positions, values, weights = sample[:3]
    else:
        # Uneven weights would collapse the draws onto a few, and narrow every interval.
        weights = np.full(len(values), 1 / len(values))
        findings.append(LAPLACE_POOR.finding(found_k=sample.pareto_k, effective=sample.effective))
    if rivals:
        findings.append(LAPLACE_SEVERAL_PEAKS.finding())
    chosen = _resample(weights, draws, rng)
    return Draws(
        positions[chosen][None],
        {"lp": values[chosen][None]},
        tuple(findings),
        {"pareto_k": sample.pareto_k, "effective_draws": sample.effective},
    )


def _weigh(
    transport: Transport, height: Callable[[Array], float], rng: np.random.Generator
) -> _Weighted:
    """Batches of proposals, until they are accurate or more of them would not make them so."""
    size, batches = len(transport.shift), []
    for count in range(1, _MOST_BATCHES + 1):
        standard = rng.standard_normal((_BATCH, size))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (_BATCH, 1)) / _DEGREES)
        values = np.array([*map(height, positions := transport(standard))])
        log_proposal = -(_DEGREES + size) / 2 * np.log1p((standard**2).sum(axis=1) / _DEGREES)
        batches.append(
            (positions, values, values + transport.log_jacobian(standard) - log_proposal)
        )
        positions, values, log_weights = map(np.concatenate, zip(*batches, strict=True))
        smoothed = smooth_weights(np.maximum(log_weights - log_weights.max(), -700))
        sample = _Weighted(positions, values, *smoothed)
        if sample.accurate or sample.effective / count < 1.2 * _LEAST_DRAWS / _MOST_BATCHES:
            break
    return sample


def _walk(density: LogDensityFunction, mode: Mode, rng: np.random.Generator) -> tuple[Array, ...]:
    """Hamiltonian Monte Carlo in the mode's scales: positions, log densities and gradients."""
    state, visited = (mode.position, *density(mode.position)), []
    length = 0.9 * len(mode.position) ** -0.25
    for number in range(_SETTLING + _WALK):
        (position, value, gradient), step = state, length * rng.uniform(0.6, 1.4)
        momentum = rng.standard_normal(len(position))
        energy = momentum @ momentum / 2 - value
        for _ in range(_LEAPS):
            momentum = momentum + step / 2 * gradient @ mode.root
            position = position + step * mode.root @ momentum
            value, gradient = density(position)
            momentum = momentum + step / 2 * gradient @ mode.root
        gain = float(energy + value - momentum @ momentum / 2)
        chance = np.exp(min(gain, 0)) if np.isfinite(gain) else 0
        if rng.random() < chance:
            state = position, value, gradient
        length *= np.exp((chance - 0.75) * 2 / (number + 3))
        visited.append(state)
    return tuple(map(np.array, zip(*visited[_SETTLING:], strict=True)))


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling, in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))
