"""Quick inference: the normal approximation, or short chains if its weights reject it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrisk._compat import smooth_weights
from bayesrisk._types import Array, Indices
from bayesrisk.checks.check import Check
from bayesrisk.inference.draws import WANTED, Draws
from bayesrisk.inference.mixing import mixing
from bayesrisk.inference.modes import COMPARABLE_DENSITY, DISTINCT_SDS, Mode
from bayesrisk.inference.sampler import Sampler, Target

_MOST_PARETO_K = 0.7
_LEAST_DRAWS = 100

LAPLACE_POOR = Check(
    "laplace-poor",
    topic="Inference",
    when=(
        'With `inference="laplace"`, the importance weights have a Pareto k over {pareto_k} or are '
        "worth under {draws} draws; and the short chains that follow diverge, or have an R-hat "
        "over {r_hat} or a bulk ESS under {ess}."
    ),
    limits={
        "pareto_k": _MOST_PARETO_K,
        "draws": _LEAST_DRAWS,
        "r_hat": WANTED["laplace"].r_hat,
        "ess": WANTED["laplace"].ess_bulk,
    },
    reason=(
        "The first is the usual limit of Pareto-smoothed importance sampling, and the third that "
        "of Gelman and Rubin. An estimate's paths use 50 draws by default."
    ),
    fails=True,
    message=(
        "The Laplace approximation is poor here, and the short chains in its place diverged or did "
        "not mix (R-hat {found_r_hat:.2f}, bulk ESS {found_ess:.0f})."
    ),
    remedy="Fit again with the default inference.",
)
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


LAPLACE_SEVERAL_PEAKS = Check(
    "laplace-several-peaks",
    topic="Inference",
    when=(
        "Those chains failed, and the search found another mode within {gap} of the best in log "
        "density, and over {distance} sds from it. With such a mode the chains are always run."
    ),
    limits={"gap": COMPARABLE_DENSITY, "distance": DISTINCT_SDS},
    reason=(
        "A lower mode holds too little mass to matter, and two searches that reach the same mode "
        "end slightly apart."
    ),
    fails=True,
    message="The posterior has several modes, and the quick fit may not weigh them rightly.",
    remedy="Fit again with the default inference.",
)


def laplace(
    sampler: Sampler, target: Target, mode: Mode, other_modes: list[Array], rng: np.random.Generator
) -> Draws:
    """Draw `sampler.draws` positions, as one chain, by the Laplace approximation at `mode`.

    They are resampled from importance-weighted proposals. If the weights are poor, or there are
    `other_modes`, they come from short Markov chains instead.
    """
    sample = _weigh(target, mode, rng)
    count = sampler.draws
    summary = {"pareto_k": sample.pareto_k, "effective_draws": sample.effective}
    if sample.accurate and not other_modes:
        chosen = _resample(sample.weights, count, rng)[None]
        return Draws(sample.positions[chosen], {"lp": sample.values[chosen]}, summary=summary)

    short = replace(sampler, draws=max(-(-count // _CHAINS), _LEAST_LENGTH), chains=_CHAINS)
    run = next(short.attempts(target, mode, other_modes, rng))
    reached = mixing(run.unconstrained)
    divergences = int(run.statistics["diverging"].sum())
    summary |= {"r_hat": reached.r_hat, "ess_bulk": reached.ess_bulk, "divergences": divergences}
    summary["effective_draws"] = reached.ess_bulk
    findings = []
    if not reached.meets(sampler.wanted) or divergences:
        findings += [LAPLACE_POOR.finding(found_r_hat=reached.r_hat, found_ess=reached.ess_bulk)]
        findings += [LAPLACE_SEVERAL_PEAKS.finding()] * bool(other_modes)
    run = replace(run, statistics={"lp": run.statistics["lp"]})
    return replace(run.in_one_chain(count), findings=tuple(findings), summary=summary)


def _weigh(target: Target, mode: Mode, rng: np.random.Generator) -> _Weighted:
    """Draw proposals about `mode`, with their smoothed importance weights.

    Batches are added until the weights are accurate, or more would not make them so.
    """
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
    """`count` indices drawn by their `weights` (systematic resampling), in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))
