"""Quick inference: the normal approximation at the mode, corrected and checked by weighting."""

import numpy as np

from bayesrisk._compat import smooth_weights
from bayesrisk._types import Array, Indices
from bayesrisk.findings import Finding
from bayesrisk.surrogates.draws import Draws
from bayesrisk.surrogates.modes import LogDensityFunction, Mode
from bayesrisk.surrogates.transport import Transport

MOST_PARETO_K = 0.7
LEAST_WEIGHTED_DRAWS = 100
_PROPOSALS = 600
_ROUNDS = 3
_DEGREES = 12  # of the Student t that proposes: its tails must be heavier than the posterior's


def laplace(
    density: LogDensityFunction,
    mode: Mode,
    rivals: list[Array],
    draws: int,
    rng: np.random.Generator,
) -> Draws:
    """Importance resampling from the approximation, refitted while its weights are too uneven."""
    transport = Transport.linear(mode.position, mode.root)
    size = len(mode.position)
    for remaining in reversed(range(_ROUNDS)):
        standard = rng.standard_normal((_PROPOSALS, size))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (_PROPOSALS, 1)) / _DEGREES)
        positions = transport(standard)
        values, gradients = map(np.array, zip(*map(density, positions), strict=True))
        log_proposal = -(_DEGREES + size) / 2 * np.log1p((standard**2).sum(axis=1) / _DEGREES)
        log_weights = values + transport.log_jacobian(standard) - log_proposal
        log_weights = np.maximum(log_weights - log_weights.max(), -700)
        weights, k = smooth_weights(log_weights)
        effective = 1 / (weights**2).sum()
        accurate = k <= MOST_PARETO_K and effective >= LEAST_WEIGHTED_DRAWS
        if accurate or not remaining:
            break
        guide = _resample(_tempered(log_weights), _PROPOSALS, rng)
        transport = Transport.fitted(positions[guide], gradients[guide])

    findings = []
    if not accurate:
        # Uneven weights would collapse the draws onto a few, and narrow every interval.
        weights = _tempered(log_weights)
        findings.append(
            f"The Laplace approximation is poor here (Pareto k {k:.2f}, at most {MOST_PARETO_K} "
            f"wanted; {effective:.0f} effective draws, at least {LEAST_WEIGHTED_DRAWS} wanted)."
        )
    if rivals:
        findings.append("The posterior has several peaks, and the Laplace fit covers only one.")
    chosen = _resample(weights, draws, rng)
    return Draws(
        positions[chosen][None],
        {"lp": values[chosen][None]},
        tuple(
            Finding(f"{text} Fit again with inference='nuts'.", failed=True) for text in findings
        ),
        {"pareto_k": k, "effective_draws": float(effective)},
    )


def _tempered(log_weights: Array) -> Array:
    """The weights, raised to a power small enough to leave a quarter of the draws effective."""
    for power in 0.8 ** np.arange(60):
        weights = np.exp(power * log_weights)
        weights /= weights.sum()
        if 1 / (weights**2).sum() >= len(weights) / 4:
            break
    return weights


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling, in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))
