"""`sobol` and `tail_sobol`: which inputs drive the output, and which its tail."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed, TailName
from bayesrisk.errors import InputError, check_ci_prob, check_count, check_number, check_switch
from bayesrisk.findings import Finding, announce
from bayesrisk.inputs.checks import check_known, check_measurements
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.functions import OutputPaths
from bayesrisk.posteriors.inherited import inherited_findings
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.protocols import Posterior, Projected
from bayesrisk.risk.checks import check_fidelities, check_resolution
from bayesrisk.risk.inflation import SAFETY_FACTOR, Inflation, check_safety_factor
from bayesrisk.risk.path_measures import real_shares
from bayesrisk.risk.pool_checks import check_pool
from bayesrisk.risk.tail import Oriented, Tail, check_level, level_findings
from bayesrisk.sensitivity import sampling
from bayesrisk.sensitivity.checks import check_concentration, check_tail, check_variance
from bayesrisk.sensitivity.groups import Sets, read_groups, stand_apart
from bayesrisk.sensitivity.results import OutputDrivers, TailDrivers
from bayesrisk.sensitivity.shares import (
    Shares,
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
    Monte Carlo on functions drawn from the posterior, and the interval includes that error.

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

    The other options are those of `cvar`. `safety_factor` grows as it does there, by the worse of
    the fit's two tails.

    Returns
    -------
    OutputDrivers
        The tables `first`, `total`, `shapley` and `interaction`, the `mean` and `variance`, each
        with its interval, and the verdict `reliable`.

    Examples
    --------
    >>> br.sobol(fit, seed=0).total["value"].round(1).to_dict()
    {'load': 0.8, 'width': 0.2}
    """
    source = fit if isinstance(fit, Projected) else as_posterior(fit)
    named = read_groups(source.inputs, groups)
    rng = generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    check_switch("scatter", scatter)
    labels = list(named)
    members = list(named.values())
    apart = stand_apart(source.inputs, members)
    pairs = np.array(list(itertools.combinations(np.flatnonzero(apart), 2)), np.intp).reshape(-1, 2)
    asked = sampling.Asked(members, apart, pairs, Sets.read(sets, labels, apart.tolist()))
    if len(pairs) * draws > MAX_PAIR_DRAWS:
        raise InputError(
            f"{len(pairs):,} pairs times {draws:,} draws is past the limit of {MAX_PAIR_DRAWS:,}. "
            "Group the inputs, or use fewer draws."
        )

    if isinstance(source, OutputPosterior):
        shares = _of_posterior(source, asked, draws, effort, scatter, rng)
        factor = Inflation.at_both_ends(source, safety_factor).factor
    else:
        exact = exact_shares(source.polynomial, members, pairs, asked.sets)
        shares = _OutputShares(exact, exact, True, list(check_known(source.inputs)))
        factor = 1.0
    findings = [
        *check_measurements(source.inputs),
        *shares.findings,
        *check_variance(shares.of_paths.variance),
    ]
    announce(findings, known=source.findings)
    inherited = source.findings
    if isinstance(source, OutputPosterior):
        inherited = tuple(inherited_findings(source, scatter))

    named_pairs = tuple((labels[i], labels[j]) for i, j in pairs)
    pair_labels = [" x ".join(pair) for pair in named_pairs]
    indices = index_draws(shares.total, shares.of_paths, labels, factor)
    moments = output_draws(shares.total, shares.of_paths, pair_labels, factor)
    dataset = indices.merge(moments, compat="equals")
    dataset.update(set_draws(shares.total, shares.of_paths, asked.sets, labels, factor))
    return OutputDrivers(
        draws=dataset,
        ci_prob=ci_prob,
        findings=(*inherited, *findings),
        exact=shares.are_exact,
        pairs=named_pairs,
        _own_draws=index_draws(shares.total, shares.of_paths, labels, 1),
    )


class _OutputShares(NamedTuple):
    """The output variance due to each input group, by posterior draw, and any findings about it.

    `total` includes every source of error, and `of_paths` only the surrogate's posterior
    uncertainty.
    """

    total: Shares
    of_paths: Shares
    are_exact: bool
    findings: list[Finding]


def _of_posterior(
    posterior: OutputPosterior,
    asked: sampling.Asked,
    draws: int,
    effort: float,
    scatter: bool | None,
    rng: np.random.Generator,
) -> _OutputShares:
    inputs = posterior.inputs
    functions = posterior.functions.with_scatter_explained()
    if scatter:
        functions = functions.with_stated_noise()
    paths = functions.paths(draws, rng)
    polynomial = None if inputs.distribution.uncertain else paths.polynomial
    findings: list[Finding] = []
    if polynomial:
        total = of_paths = exact_shares(polynomial, asked.members, asked.pairs, asked.sets)
    else:
        question = sampling.Question(inputs, functions, paths, asked, effort)
        total, of_paths, deviations = sampling.of_the_output(question, rng)
        findings += inputs.distribution.check_score_map(inputs.coordinates, in_tail=False)
        findings += check_concentration(deviations)
    real = real_shares(paths, scatter, rng) * _scatter(inputs, paths, rng) ** 2
    stated = posterior.stated_noise**2 if scatter else 0
    total = with_scatter(total, real, stated, asked.pairs, asked.sets, rng)
    return _OutputShares(total, of_paths, bool(polynomial), findings)


def tail_sobol(
    fit: Posterior,
    level: float = 0.99,
    *,
    tail: TailName = "upper",
    groups: Mapping[str, Sequence[str]] | None = None,
    ci_prob: float = 0.95,
    draws: int = DRAWS,
    effort: float = 1,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> TailDrivers:
    """Which inputs drive the tail: the indices of whether the output lies beyond its VaR.

    `level` and `tail` are as for `cvar`, and the other options as for `sobol`. The indices are
    always estimated by Monte Carlo, and leave out variation that the fit does not explain.

    Returns
    -------
    TailDrivers
        The tables `first`, `total` and `shapley`, with intervals, and the verdict `reliable`.

    Examples
    --------
    >>> sorted(br.tail_sobol(fit, level=0.95, draws=100, seed=0).total.index)
    ['load', 'width']
    """
    posterior = as_posterior(fit)
    inputs = posterior.inputs
    level = check_tail_level(level)
    output = Oriented(posterior, Tail.of(tail), posterior.functions.with_scatter_explained())
    named = read_groups(inputs, groups)
    rng = generator(seed)
    ci_prob, draws = _check(ci_prob, draws, effort, safety_factor)
    members = list(named.values())
    asked = sampling.Asked(members, stand_apart(inputs, members))
    paths = output.functions.paths(draws, rng)
    question = sampling.Question(inputs, output.functions, paths, asked, effort)
    total, of_paths, located = sampling.of_the_tail(question, output, level, rng)
    findings = [
        *check_fidelities(output, located.var, 1 - level),
        *check_resolution(output, located.var, located.cvar, 1 - level, located.pool),
        *check_pool(located.pool, 1 - level),
        *level_findings(level, tail),
        *check_known(inputs),
        *check_tail(output, located.var, float(np.median(_scatter(inputs, paths, rng)))),
        *check_variance(of_paths.variance),
    ]
    announce(findings)
    factor = Inflation.of(output, safety_factor).factor
    return TailDrivers(
        draws=index_draws(total, of_paths, list(named), factor),
        _own_draws=index_draws(total, of_paths, list(named), 1),
        ci_prob=ci_prob,
        findings=(*posterior.findings, *findings),
        level=level,
        tail=tail,
    )


def check_tail_level(level: float) -> float:
    """Return the checked `level` for `tail_sobol`. It refuses 0, whose tail is every outcome."""
    level = check_level(level)
    if not level:
        raise InputError("At level 0 every outcome is in the tail. For the worst 1%, write 0.99.")
    return level


def _scatter(inputs: Inputs, paths: OutputPaths, rng: np.random.Generator) -> Array:
    """For each posterior draw, the sd that the fit leaves unexplained, as a `(paths, 1)` array.

    The value is a root mean square over the inputs' distribution.
    """
    sds = paths.scatter_at(inputs.distribution.sample(256, "sobol", rng))
    return np.sqrt((sds**2).mean(axis=1, keepdims=True))


def _check(ci_prob: float, draws: int, effort: float, safety_factor: float) -> tuple[float, int]:
    if check_number("effort", effort, positive=True) > MAX_EFFORT:
        raise InputError(
            f"effort is {effort:g}, past the limit of {MAX_EFFORT}. Use a smaller one."
        )
    check_safety_factor(safety_factor)
    return check_ci_prob(ci_prob), check_count("draws", draws, least=20, most=MAX_DRAWS)
