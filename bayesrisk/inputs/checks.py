"""Checks that inferred inputs agree with their own measurements."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, blocks_of
from bayesrisk.inputs.uncertain.joint_draws import JointDraws, scores_of_values
from bayesrisk.inputs.uncertain.marginals import Inferred

FAMILY_MISFIT = Check(
    "family-misfit",
    topic="Measurements of the inputs",
    when=(
        "The Anderson-Darling statistic of an input's measurements, against its inferred "
        "distribution, is over {statistic}."
    ),
    limits={"statistic": 1.8},
    reason="With the right family, that happens about once in several thousand samples.",
    fails=True,
    message="The measurements of {name!r} do not look like its distribution ({summary}).",
    remedy=(
        "Look for a wrong value, coarse rounding or mixed batches; leave family out, to try them "
        "all; or, with thousands of rows, use Inputs.from_samples."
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

    It tests each input's family, its measurements' independence, and the correlations of pairs.
    """
    uncertain = inputs.distribution.uncertain
    if not uncertain:
        return
    for column, marginal in uncertain.marginals.items():
        if isinstance(marginal, Inferred) and marginal.values is not None:
            name = inputs.names[column]
            scores = np.interp(marginal.values, marginal.typical, SCORES)
            if _anderson_darling(scores) > FAMILY_MISFIT.limits["statistic"]:
                yield FAMILY_MISFIT.finding(name=name, summary=marginal.summary)
            blocks = blocks_of(marginal.values[:, None])
            if blocks is not None:
                step = int(np.ceil(len(blocks) / (blocks[-1] + 1) / TIMES_IN_A_BLOCK))
                yield MEASUREMENTS_IN_SERIES.finding(name=name, count=len(blocks), step=step)
    yield from _check_pairs(uncertain, inputs.names)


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
        stated = uncertain.latent[group][:, group]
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
