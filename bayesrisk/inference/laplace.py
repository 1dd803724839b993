"""Quick inference: the normal approximation, or short chains if its weights reject it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrisk._compat import smooth_weights
from bayesrisk._types import Array, Indices
from bayesrisk.checks.of_inference import LAPLACE_POOR, LAPLACE_SEVERAL_PEAKS
from bayesrisk.inference.draws import Draws, mixing
from bayesrisk.inference.modes import Mode
from bayesrisk.inference.sampler import Sampler, Target

_MOST_PARETO_K = LAPLACE_POOR.limits["pareto_k"]
_LEAST_DRAWS = LAPLACE_POOR.limits["draws"]
_BATCH = 75
_MOST_BATCHES = 8
_DEGREES = 12  # of the Student t that proposes: its tails must be heavier than the posterior's
_CHAINS = 4
_LEAST_LENGTH = 50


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
    sampler: Sampler, target: Target, mode: Mode, rivals: list[Array], rng: np.random.Generator
) -> Draws:
    """The `sampler`'s number of draws, as one chain.

    They are resampled from importance-weighted proposals about `mode`. If the weights are poor, or
    there are `rivals` to that peak, they come from short chains.
    """
    sample = _weigh(target, mode, rng)
    count = sampler.draws
    summary = {"pareto_k": sample.pareto_k, "effective_draws": sample.effective}
    if sample.accurate and not rivals:
        chosen = _resample(sample.weights, count, rng)[None]
        return Draws(sample.positions[chosen], {"lp": sample.values[chosen]}, summary=summary)

    short = replace(sampler, draws=max(-(-count // _CHAINS), _LEAST_LENGTH), chains=_CHAINS)
    run = next(short.attempts(target, mode, rivals, rng))
    found = mixing(run.unconstrained)
    divergences = int(run.statistics["diverging"].sum())
    summary |= {"r_hat": found.r_hat, "ess_bulk": found.ess, "divergences": divergences}
    summary["effective_draws"] = found.ess
    findings = []
    if not found.meets(sampler.wanted) or divergences:
        findings += [LAPLACE_POOR.finding(found_r_hat=found.r_hat, found_ess=found.ess)]
        findings += [LAPLACE_SEVERAL_PEAKS.finding()] * bool(rivals)
    run = replace(run, statistics={"lp": run.statistics["lp"]})
    return replace(run.in_one_chain(count), findings=tuple(findings), summary=summary)


def _weigh(target: Target, mode: Mode, rng: np.random.Generator) -> _Weighted:
    """Batches of proposals, until they are accurate or more of them would not make them so."""
    size = len(mode.position)
    batches = []
    for count in range(1, _MOST_BATCHES + 1):
        standard = rng.standard_normal((_BATCH, size))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (_BATCH, 1)) / _DEGREES)
        positions = mode.position + standard @ mode.root.T
        values = np.array([*map(target.value, positions)])
        log_proposal = -(_DEGREES + size) / 2 * np.log1p((standard**2).sum(axis=1) / _DEGREES)
        batches.append((positions, values, values - log_proposal))
        positions, values, log_weights = map(np.concatenate, zip(*batches, strict=True))
        smoothed = smooth_weights(np.maximum(log_weights - log_weights.max(), -700))
        sample = _Weighted(positions, values, *smoothed)
        if sample.accurate or sample.effective / count < 1.2 * _LEAST_DRAWS / _MOST_BATCHES:
            break
    return sample


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling, in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))
