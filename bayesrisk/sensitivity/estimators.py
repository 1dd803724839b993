"""`sobol` and `tail_sobol`: which inputs drive the output, and which its tail."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.errors import InputError, check_ci_prob, check_count, check_number
from bayesrisk.findings import Finding, announce
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.posterior import Posterior, Projected
from bayesrisk.risk import checks
from bayesrisk.risk.arguments import check_fit, check_level, level_findings, tail_sign
from bayesrisk.risk.tails import SAFETY_FACTOR, check_safety_factor, real_shares, widened
from bayesrisk.sensitivity import sampling
from bayesrisk.sensitivity.grouping import read_groups, stand_apart
from bayesrisk.sensitivity.indices import KINDS, OutputDrivers, TailDrivers
from bayesrisk.sensitivity.scores import check_copula
from bayesrisk.sensitivity.shares import Shares, exact_shares

MAX_DRAWS = 4000
MAX_EFFORT = 32
_SAMPLE = ("chain", "draw")
_NOTABLE_SCATTER = 0.1  # of the output's sd


def sobol(
    fit: Posterior | Projected,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    ci_prob: float = 0.95,
    draws: int = 1000,
    effort: float = 1,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> OutputDrivers:
    """First-order, total and interaction indices, Shapley effects, and the output's moments.

    They are exact for each draw of a polynomial in independent inputs. Otherwise they come from
    whole paths by conditional sampling, whose own error is in the interval.

    Parameters
    ----------
    fit : Fit or Projection
    groups : dict, optional
        A name for each list of inputs that is to count as one. The other inputs stand alone.
    effort : float
        A factor on the number of points sampled. The time is proportional to it.

    The other options are those of `cvar`.
    """
    if not isinstance(fit, Projected):
        check_fit(fit)
    named, rng = read_groups(fit.inputs, groups), generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    labels, members = list(named), list(named.values())
    apart = stand_apart(fit.inputs, members)
    pairs = np.array(list(itertools.combinations(np.flatnonzero(apart), 2)), np.intp).reshape(-1, 2)

    findings = list(fit.findings)
    if isinstance(fit, Projected):
        exact = True
        whole = own = exact_shares(fit.polynomial, members, pairs)
    else:
        paths = fit.paths(draws, seed=rng)
        if exact := (polynomial := paths.polynomial) is not None:
            assert polynomial is not None
            whole = own = exact_shares(polynomial, members, pairs)
        else:
            question = sampling.Question(fit, paths, members, apart, pairs, effort)
            whole, own = sampling.of_the_output(question, rng)
            findings += check_copula(fit.inputs)
        scatter = paths.scatter(measure_of(fit.inputs).sample(256, "sobol", rng))
        unexplained = real_shares(paths, None, rng) * (scatter**2).mean(axis=1, keepdims=True)
        whole = _with_scatter(whole, unexplained, rng)

    dataset = _indices(whole, own, labels, safety_factor)
    mean = widened(whole.mean, own.mean, safety_factor)
    logs = [np.log(np.maximum(shares.variance, 1e-300)) for shares in (whole, own)]
    variance = np.exp(widened(logs[0], logs[1], safety_factor)) * (whole.variance > 0)
    interaction = _ratio(
        whole.interaction, whole.variance, own.interaction, own.variance, safety_factor
    )
    dataset = dataset.assign(
        interaction=((*_SAMPLE, "pair"), interaction[None]),
        mean=(_SAMPLE, mean.T),
        variance=(_SAMPLE, variance.T),
    ).assign_coords(pair=np.array([f"{labels[i]} x {labels[j]}" for i, j in pairs], object))
    if not (own.variance > 0).any():
        findings.append(Finding("The output is constant: there is no variance to share out.", True))
    announce(f for f in findings if f not in fit.findings)
    return OutputDrivers(
        draws=dataset,
        ci_prob=ci_prob,
        findings=tuple(findings),
        exact=exact,
        pairs=tuple((labels[i], labels[j]) for i, j in pairs),
    )


def tail_sobol(
    fit: Posterior,
    level: float = 0.99,
    *,
    tail: Tail = "upper",
    groups: Mapping[str, Sequence[str]] | None = None,
    ci_prob: float = 0.95,
    draws: int = 1000,
    effort: float = 1,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> TailDrivers:
    """The indices of whether the output lies beyond its VaR; the options are those of `sobol`."""
    check_fit(fit)
    level, sign = check_tail_level(level), tail_sign(tail)
    named, rng = read_groups(fit.inputs, groups), generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    members, no_pairs = list(named.values()), np.empty((0, 2), np.intp)
    paths = fit.paths(draws, seed=rng)
    apart = stand_apart(fit.inputs, members)
    question = sampling.Question(fit, paths, members, apart, no_pairs, effort)
    whole, own, var = sampling.of_the_tail(question, level, sign, rng)
    findings = [
        *checks.check_levels(fit, sign, var, 1 - level),
        *level_findings(level, tail),
        *_check_tail(question, own, rng),
    ]
    announce(findings)
    return TailDrivers(
        draws=_indices(whole, own, list(named), safety_factor),
        ci_prob=ci_prob,
        findings=(*fit.findings, *findings),
        level=level,
        tail=tail,
    )


def check_tail_level(level: float) -> float:
    """A level that leaves something outside the tail."""
    if not (level := check_level(level)):
        raise InputError("At level 0 every outcome is in the tail. For the worst 1%, write 0.99.")
    return level


def _check(ci_prob: float, draws: int, effort: float, safety_factor: float) -> tuple[float, int]:
    if check_number("effort", effort, positive=True) > MAX_EFFORT:
        raise InputError(
            f"effort is {effort:g}, past the limit of {MAX_EFFORT}. Use a smaller one."
        )
    check_safety_factor(safety_factor)
    return check_ci_prob(ci_prob), check_count("draws", draws, least=20, most=MAX_DRAWS)


def _with_scatter(shares: Shares, unexplained: Array, rng: np.random.Generator) -> Shares:
    """Variation that the model missed is some inputs' doing, and may be any one's."""
    claimed = unexplained * rng.beta(0.5, 0.5, shares.total.shape)
    split = unexplained * rng.dirichlet(np.full(shares.total.shape[1], 0.5), len(unexplained))
    scale = shares.variance / np.maximum(shares.shapley.sum(axis=1, keepdims=True), 1e-300)
    return replace(
        shares,
        variance=shares.variance + unexplained,
        first=shares.first + split * rng.beta(0.5, 0.5, split.shape),
        total=shares.total + np.maximum(claimed, split),
        shapley=shares.shapley * scale + split,
    )


def _ratio(whole: Array, of_whole: Array, own: Array, of_own: Array, safety_factor: float) -> Array:
    """Widened shares within 0 and 1; NaN if no draw has any variance."""
    if not (of_own > 0).any():
        return np.full(whole.shape, np.nan)
    shares = (
        np.clip(a / np.maximum(b, 1e-300), -1, 2) for a, b in ((whole, of_whole), (own, of_own))
    )
    return np.clip(widened(next(shares), next(shares), safety_factor), 0, 1)


def _indices(whole: Shares, own: Shares, labels: list[str], safety_factor: float) -> xr.Dataset:
    def ratio(kind: str) -> Array:
        # Shapley effects have their own estimate of the variance, with which they sum to 1.
        a, b = (
            s.shapley.sum(axis=1, keepdims=True) if kind == "shapley" else s.variance
            for s in (whole, own)
        )
        return _ratio(getattr(whole, kind), a, getattr(own, kind), b, safety_factor)[None]

    coords = {"chain": [0], "draw": np.arange(len(own.mean)), "input": np.array(labels, object)}
    return xr.Dataset({kind: ((*_SAMPLE, "input"), ratio(kind)) for kind in KINDS}, coords)


def _check_tail(
    question: sampling.Question, own: Shares, rng: np.random.Generator
) -> Iterator[Finding]:
    measure = measure_of(question.fit.inputs)
    points = measure.sample(256, "sobol", rng)
    scatter = np.sqrt(np.mean(question.paths.scatter(points) ** 2))
    if not (own.variance > 0).any():
        yield Finding("No output lies beyond the VaR: there is no variance to share out.", True)
    elif scatter > _NOTABLE_SCATTER * question.mean(points).std():
        yield Finding(
            f"The runs scatter about the fit with an sd of {scatter:.3g}, which these indices "
            "leave out. If it is noise, state it; if not, add runs.",
            failed=True,
        )
    if isinstance(measure, Measured):
        yield Finding(
            "A Gaussian copula stands in for the measured rows, which cannot show that it holds "
            "in a tail, and the intervals leave out the rows' own error. State distributions.",
            failed=True,
        )
