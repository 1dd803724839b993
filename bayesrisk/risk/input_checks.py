"""Checks that inferred inputs agree with their own measurements."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.checks.of_measurements import (
    FAMILY_MISFIT,
    MEASUREMENTS_GO_TOGETHER,
    MEASUREMENTS_IN_SERIES,
    UNCERTAIN_INPUTS_LEFT_OUT,
)
from bayesrisk.findings import Finding
from bayesrisk.inputs.distributions import SCORES
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, blocks_of
from bayesrisk.inputs.uncertain.joint_draws import JointDraws, scores_of_values
from bayesrisk.inputs.uncertain.marginals import Inferred


def check_measurements(inputs: Inputs) -> Iterator[Finding]:
    """Each input's family and order of measurements, then their correlations."""
    uncertain = measure_of(inputs).uncertain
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


def check_known(inputs: Inputs) -> list[Finding]:
    """A finding if the input distribution is uncertain, for a method that cannot carry that."""
    return [UNCERTAIN_INPUTS_LEFT_OUT.finding()] * bool(measure_of(inputs).uncertain)


def _anderson_darling(scores: Array) -> float:
    scores, count = np.sort(scores), len(scores)
    logs = special.log_ndtr(scores) + special.log_ndtr(-scores[::-1])
    return float(-count - (2 * np.arange(count) + 1) @ logs / count)


def _check_pairs(uncertain: JointDraws, names: tuple[str, ...]) -> Iterator[Finding]:
    for group in uncertain.alike():
        scores = scores_of_values([uncertain.marginals[i] for i in group])
        first, second = np.triu_indices(len(group), 1)
        found = (scores @ scores.T)[first, second] / scores.shape[1]
        stated = uncertain.latent[group][:, group]
        seen, expected = np.arctanh(np.array([found, stated[first, second]]) * (1 - 1e-12))
        errors = np.minimum(abs(seen), abs(seen - expected)) * np.sqrt(scores.shape[1] - 3)
        worst = errors.argmax()
        chance = 2 * len(errors) * special.ndtr(-errors[worst])
        if chance < MEASUREMENTS_GO_TOGETHER.limits["chance"]:
            yield MEASUREMENTS_GO_TOGETHER.finding(
                first=names[group[first[worst]]],
                second=names[group[second[worst]]],
                found=found[worst],
                stated=np.tanh(expected[worst]),
            )
