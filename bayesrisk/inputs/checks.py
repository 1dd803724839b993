"""Checks that inferred inputs agree with their own measurements."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inputs.dependence.paired import GAUSSIAN
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, blocks_of
from bayesrisk.inputs.uncertain.heavy import PARETO
from bayesrisk.inputs.uncertain.joint_draws import JointDraws
from bayesrisk.inputs.uncertain.marginals import Inferred
from bayesrisk.inputs.uncertain.pairing import scores_of_values

_NEIGHBOURS = 3  # distinct values next to an extreme one, which show how often values tie there

FAMILY_MISFIT = Check(
    "family-misfit",
    topic="Measurements of the inputs",
    when=(
        "The Anderson-Darling statistic of an input's measurements, against its inferred "
        "distribution, is over {statistic}. Or, had no family been stated, the stated ones would "
        "have a posterior probability under {probability}. With over {inputs} inferred inputs, "
        "that limit falls in proportion."
    ),
    limits={"statistic": 1.8, "probability": 0.02, "inputs": 3},
    reason=(
        "With the right family, the first happens about once in several thousand samples, and the "
        "second about once in a hundred."
    ),
    fails=True,
    message="The measurements of {name!r} do not look like its distribution ({summary}){rival}.",
    remedy=(
        "Look for a wrong value, coarse rounding or mixed batches; leave family out, to try them "
        "all; or, with thousands of rows, use Inputs.from_samples."
    ),
)
PILED_MEASUREMENTS = Check(
    "piled-measurements",
    topic="Measurements of the inputs",
    when=(
        "More measurements equal the greatest, or the least, than rounding explains "
        "(p < {chance:g}), and they are not declared as censored."
    ),
    limits={"chance": 0.01},
    reason="Two equal extremes among 60 measurements that have all their digits are enough.",
    fails=True,
    message=(
        "{count} measurements of {name!r} are exactly {value:g}, the {end} of all, as if a gauge "
        "had saturated or a test had been stopped. The true values may be {sign}{value:g}."
    ),
    remedy=(
        "If so, write them as inequalities, or give a scipy.stats.CensoredData. If the input "
        "cannot go further, state that value as its lower or upper."
    ),
)
MEASUREMENTS_IN_SERIES = Check(
    "measurements-in-series",
    topic="Measurements of the inputs",
    when="An input's measurements are correlated with those before them, as a logged record's are.",
    fails=True,
    message=(
        "The {count:,} measurements of {name!r} are not independent: they stay alike over about "
        "{step} rows."
    ),
    remedy="Keep only one in so many, or use Inputs.from_samples.",
)


def check_measurements(inputs: Inputs) -> Iterator[Finding]:
    """Yield findings where inferred inputs disagree with their measurements.

    It tests each input's family, its measurements' independence, and the dependence of pairs.
    """
    uncertain = inputs.distribution.uncertain
    if not uncertain:
        return
    measured = {
        inputs.coordinates[column]: marginal
        for column, marginal in uncertain.marginals.items()
        if isinstance(marginal, Inferred) and marginal.values is not None
    }
    for name, marginal in measured.items():
        assert marginal._readings is not None
        exact = marginal._readings.exact
        yield from _check_family(name, marginal, len(measured))
        yield from _check_piles(name, exact, marginal._ends)
        blocks = blocks_of(exact[:, None])
        if blocks is not None:
            step = int(np.ceil(len(blocks) / (blocks[-1] + 1) / TIMES_IN_A_BLOCK))
            yield MEASUREMENTS_IN_SERIES.finding(name=name, count=len(blocks), step=step)
    yield from _check_pairs(uncertain, inputs.coordinates)
    yield from _check_copulas(uncertain, inputs.coordinates)


def _check_family(name: str, marginal: Inferred, count: int) -> Iterator[Finding]:
    """Yield a finding if the measurements contradict the family of one of `count` such inputs."""
    limits = FAMILY_MISFIT.limits
    rivals = marginal._rivals
    are_stated = rivals.index.isin(marginal.families.index)
    least = limits["probability"] * min(limits["inputs"] / count, 1)
    # A Pareto tail has the record itself below it, and no rival.
    if rivals[are_stated].sum() < least and PARETO not in marginal.families:
        rival = f": {rivals.index[0]!r} explains them far better"
        yield FAMILY_MISFIT.finding(name=name, summary=marginal.summary, rival=rival)
    elif _anderson_darling(_scores_of(marginal)) > limits["statistic"]:
        yield FAMILY_MISFIT.finding(name=name, summary=marginal.summary, rival="")


def _scores_of(marginal: Inferred) -> Array:
    """The measurements' normal scores. Censored ones are spread evenly over their ranges."""
    readings = marginal._readings
    assert readings is not None
    low, high = np.interp([readings.low, readings.high], marginal.typical, SCORES)
    ties = pd.Series(low).groupby([low, high])
    places = ((ties.cumcount() + 0.5) / ties.transform("size")).to_numpy()
    within = special.ndtr(low) + places * (special.ndtr(high) - special.ndtr(low))
    return np.where(readings.are_censored, special.ndtri(within.clip(1e-15, 1 - 1e-15)), low)


def _check_piles(name: str, exact: Array, ends: tuple[float, float]) -> Iterator[Finding]:
    """Yield a finding for each extreme value that repeats too often, unless it is a stated end."""
    values, counts = np.unique(exact, return_counts=True)
    resolution = np.diff(values).min()
    sides = (("least", "<", 1), ("greatest", ">", -1))
    for (end, sign, step), stated in zip(sides, ends, strict=True):
        value, *next_values = values[::step][: _NEIGHBOURS + 1]
        count, *next_counts = counts[::step][: _NEIGHBOURS + 1]
        by_rounding = resolution * len(next_values) / abs(next_values[-1] - value)
        ties = max(next_counts) - 1 + by_rounding
        chance = stats.poisson.sf(count - 2, ties)
        if chance < PILED_MEASUREMENTS.limits["chance"] and value != stated:
            yield PILED_MEASUREMENTS.finding(
                name=name, count=count, value=value, end=end, sign=sign
            )


UNCERTAIN_INPUTS_LEFT_OUT = Check(
    "uncertain-inputs-left-out",
    topic="Measurements of the inputs",
    when=(
        "`tail_sobol`, `risk_surface`, `mfis` for a probability, a curve's `cvar`, a projection or "
        "a `ReducedModel` has uncertain inputs."
    ),
    fails=True,
    message=(
        "This takes the widened input distribution as true, so its interval leaves out that the "
        "distribution is uncertain."
    ),
    remedy="Fit a model and use cvar, exceedance or sobol; or state the distributions.",
)


def check_known(inputs: Inputs) -> list[Finding]:
    """A finding if the input distribution is uncertain, for a method that takes it as known."""
    return [UNCERTAIN_INPUTS_LEFT_OUT.finding()] * bool(inputs.distribution.uncertain)


def _anderson_darling(scores: Array) -> float:
    scores = np.sort(scores)
    count = len(scores)
    logs = special.log_ndtr(scores) + special.log_ndtr(-scores[::-1])
    return float(-count - (2 * np.arange(count) + 1) @ logs / count)


MEASUREMENTS_GO_TOGETHER = Check(
    "measurements-go-together",
    topic="Measurements of the inputs",
    when=(
        "Two inputs have as many measurements, whose correlation row for row is neither 0 nor "
        "the stated one (p < {chance:g}, over all pairs)."
    ),
    limits={"chance": 1e-3},
    reason="Lists that were made apart agree by chance that seldom.",
    fails=True,
    message=(
        "The measurements of {first!r} and {second!r} have a correlation of {found:.2f} row for "
        "row, but {stated:.2f} is stated."
    ),
    remedy=(
        "If they were made together, state their correlation as 'paired'. If the lists are only "
        "sorted, shuffle one."
    ),
)


def _check_pairs(uncertain: JointDraws, names: tuple[str, ...]) -> Iterator[Finding]:
    for group in uncertain.alike():
        scores = scores_of_values([uncertain.marginals[i] for i in group])
        first, second = np.triu_indices(len(group), 1)
        measured = (scores @ scores.T)[first, second] / scores.shape[1]
        stated = uncertain.dependence.latent[group][:, group]
        seen, expected = np.arctanh(np.array([measured, stated[first, second]]) * (1 - 1e-12))
        errors = np.minimum(abs(seen), abs(seen - expected)) * np.sqrt(scores.shape[1] - 3)
        worst = errors.argmax()
        chance = 2 * len(errors) * special.ndtr(-errors[worst])
        if chance < MEASUREMENTS_GO_TOGETHER.limits["chance"]:
            yield MEASUREMENTS_GO_TOGETHER.finding(
                first=names[group[first[worst]]],
                second=names[group[second[worst]]],
                found=measured[worst],
                stated=np.tanh(expected[worst]),
            )


TAIL_DEPENDENCE = Check(
    "tail-dependence",
    topic="Measurements of the inputs",
    when=(
        "Two inputs' measurements bear out their dependence row for row, but give the family "
        "of their copula a posterior probability under {probability}, divided by the number of "
        "pairs that are tested. The {pairs} most strongly dependent ones are."
    ),
    limits={"probability": 0.02, "pairs": 10},
    reason="With the right family, that happens about once in a hundred samples or less.",
    fails=True,
    message=(
        "The measurements of {first!r} and {second!r} have another tail dependence than their "
        "{stated} copula: row for row, a {found} copula explains them far better."
    ),
    remedy="State that copula, or give just these two the correlation 'paired'.",
)


def _check_copulas(uncertain: JointDraws, names: tuple[str, ...]) -> Iterator[Finding]:
    dependence = uncertain.dependence
    pairs = [
        (i, j)
        for group in (*uncertain.paired, *uncertain.measured_together())
        for i, j in itertools.combinations(group, 2)
        if dependence.latent[i, j] and (i, j) not in dependence.paired
    ]
    pairs.sort(key=lambda pair: -abs(dependence.latent[pair]))
    tested = pairs[: int(TAIL_DEPENDENCE.limits["pairs"])]
    for pair in tested:
        group = next((each for each in dependence.joins if set(pair) <= set(each)), None)
        first, second = sorted(pair, key=group.index) if group else pair
        stated = dependence.joins[group].name if group else GAUSSIAN
        shares = uncertain.copula_of(first, second).families
        # A Student copula with many degrees of freedom is much like a Gaussian one.
        share = shares.get(stated, 0) + shares[GAUSSIAN] * (stated == "student")
        if share < TAIL_DEPENDENCE.limits["probability"] / len(tested):
            yield TAIL_DEPENDENCE.finding(
                first=names[first], second=names[second], stated=stated, found=shares.index[0]
            )
