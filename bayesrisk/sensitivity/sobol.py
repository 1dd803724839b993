"""`sobol` and `tail_sobol`: which inputs drive the output, and which its tail."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_ci_prob, check_count, check_number, check_switch
from bayesrisk.findings import announce
from bayesrisk.inputs.checks import check_known, check_measurements
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posterior import Paths, Posterior, Projected, as_stochastic
from bayesrisk.risk.checks import check_fidelities, check_pool, check_resolution
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.path_measures import real_shares
from bayesrisk.risk.tail import check_fit, check_level, level_findings, tail_sign
from bayesrisk.sensitivity import sampling
from bayesrisk.sensitivity.checks import check_concentration, check_tail
from bayesrisk.sensitivity.groups import Sets, read_groups, stand_apart
from bayesrisk.sensitivity.results import OutputDrivers, TailDrivers
from bayesrisk.sensitivity.shares import (
    exact_shares,
    index_draws,
    output_draws,
    set_draws,
    with_scatter,
)

DRAWS = 1000
MAX_DRAWS = 4000
MAX_EFFORT = 32
MAX_PAIR_DRAWS = 2 * 10**7


NO_VARIANCE = Check(
    "no-variance",
    topic="Sobol indices",
    when="The indices are NaN.",
    fails=True,
    message="The output, or its tail, is constant: there is no variance to share out.",
    remedy="Check the output.",
)


def sobol(
    fit: Posterior | Projected,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    sets: Sequence[Sequence[str]] | Literal["all"] | None = None,
    ci_prob: float = 0.95,
    draws: int = DRAWS,
    effort: float = 1,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> OutputDrivers:
    """First-order, total and interaction indices, Shapley effects, and the output's moments.

    They are exact for each draw of a polynomial in independent inputs. Otherwise they come from
    whole paths by conditional sampling, whose own error is in the interval.

    Parameters
    ----------
    fit : Fit or Projection
        A projection has no posterior: its indices have no interval, and only `groups` and `sets`
        affect them.
    groups : dict, optional
        A name for each list of inputs that is to count as one. The other inputs stand alone.
    sets : list of lists of names, or "all", optional
        Sets of inputs or groups, of any size, whose indices are wanted too. They may overlap.
    effort : float
        A factor on the number of points sampled. The time is proportional to it. Not used where
        the indices are exact.

    The other options are those of `cvar`, though `safety_factor` does not grow.
    """
    if not isinstance(fit, Projected):
        check_fit(fit)
    named = read_groups(fit.inputs, groups)
    rng = generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    check_switch("scatter", scatter)
    labels = list(named)
    members = list(named.values())
    apart = stand_apart(fit.inputs, members)
    pairs = np.array(list(itertools.combinations(np.flatnonzero(apart), 2)), np.intp).reshape(-1, 2)
    stated = Sets.read(sets, labels, apart.tolist())
    if len(pairs) * draws > MAX_PAIR_DRAWS:
        raise InputError(
            f"{len(pairs):,} pairs times {draws:,} draws is past the limit of {MAX_PAIR_DRAWS:,}. "
            "Group the inputs, or use fewer draws."
        )

    findings = [*fit.findings, *check_measurements(fit.inputs)]
    if isinstance(fit, Projected):
        polynomial: Polynomial | None = fit.polynomial
        total = of_paths = exact_shares(fit.polynomial, members, pairs, stated)
        findings += check_known(fit.inputs)
    else:
        paths = (as_stochastic(fit) if scatter else fit).paths(draws, seed=rng)
        polynomial = None if fit.inputs.distribution.uncertain else paths.polynomial
        if polynomial:
            total = of_paths = exact_shares(polynomial, members, pairs, stated)
        else:
            question = sampling.Question(fit, paths, members, apart, pairs, effort, stated)
            total, of_paths, deviations = sampling.of_the_output(question, rng)
            findings += [
                *fit.inputs.distribution.check_score_map(fit.inputs.names, in_tail=False),
                *check_concentration(deviations),
            ]
        real = real_shares(paths, draws, scatter, rng) * _scatter(fit.inputs, paths, rng) ** 2
        total = with_scatter(total, real, fit.stated_noise**2 if scatter else 0, pairs, stated, rng)
    findings += [NO_VARIANCE.finding()] * (not (of_paths.variance > 0).any())
    named_pairs = tuple((labels[i], labels[j]) for i, j in pairs)
    dataset = index_draws(total, of_paths, labels, safety_factor).merge(
        output_draws(total, of_paths, [" x ".join(pair) for pair in named_pairs], safety_factor),
        compat="equals",
    )
    dataset.update(set_draws(total, of_paths, stated, labels, safety_factor))
    announce(f for f in findings if f not in fit.findings)
    return OutputDrivers(
        draws=dataset,
        ci_prob=ci_prob,
        findings=tuple(findings),
        exact=bool(polynomial),
        pairs=named_pairs,
    )


def tail_sobol(
    fit: Posterior,
    level: float = 0.99,
    *,
    tail: Tail = "upper",
    groups: Mapping[str, Sequence[str]] | None = None,
    ci_prob: float = 0.95,
    draws: int = DRAWS,
    effort: float = 1,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> TailDrivers:
    """Which inputs drive the tail: the indices of whether the output lies beyond its VaR.

    `level` and `tail` are as for `cvar`, and the other options as for `sobol`. The indices are
    always sampled, and leave out the runs' scatter about the fit.
    """
    check_fit(fit)
    level = check_tail_level(level)
    sign = tail_sign(tail)
    named = read_groups(fit.inputs, groups)
    rng = generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    members = list(named.values())
    no_pairs = np.empty((0, 2), np.intp)
    paths = fit.paths(draws, seed=rng)
    apart = stand_apart(fit.inputs, members)
    question = sampling.Question(fit, paths, members, apart, no_pairs, effort)
    total, of_paths, found = sampling.of_the_tail(question, level, sign, rng)
    findings = [
        *check_fidelities(fit, sign, found.var, 1 - level),
        *check_resolution(fit, sign, found.var, found.cvar, 1 - level, found.pool),
        *check_pool(found.pool, 1 - level),
        *level_findings(level, tail),
        *check_known(fit.inputs),
        *check_tail(fit, sign, found.var, float(np.median(_scatter(fit.inputs, paths, rng)))),
        *[NO_VARIANCE.finding()] * (not (of_paths.variance > 0).any()),
    ]
    announce(findings)
    return TailDrivers(
        draws=index_draws(total, of_paths, list(named), safety_factor),
        ci_prob=ci_prob,
        findings=(*fit.findings, *findings),
        level=level,
        tail=tail,
    )


def check_tail_level(level: float) -> float:
    """A level that leaves something outside the tail."""
    level = check_level(level)
    if not level:
        raise InputError("At level 0 every outcome is in the tail. For the worst 1%, write 0.99.")
    return level


def _scatter(inputs: Inputs, paths: Paths, rng: np.random.Generator) -> Array:
    """`(paths, 1)`: the root mean square, over the inputs, of what the model could not explain."""
    sds = paths.scatter(inputs.distribution.sample(256, "sobol", rng))
    return np.sqrt((sds**2).mean(axis=1, keepdims=True))


def _check(ci_prob: float, draws: int, effort: float, safety_factor: float) -> tuple[float, int]:
    if check_number("effort", effort, positive=True) > MAX_EFFORT:
        raise InputError(
            f"effort is {effort:g}, past the limit of {MAX_EFFORT}. Use a smaller one."
        )
    check_safety_factor(safety_factor)
    return check_ci_prob(ci_prob), check_count("draws", draws, least=20, most=MAX_DRAWS)
