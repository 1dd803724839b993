"""Checks of the runs, before any model is fitted."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.checks.of_fidelities import LACKING_INPUTS
from bayesrisk.checks.of_gaps import FEW_CROWDS
from bayesrisk.checks.of_runs import (
    CLUSTERED_FAILURES,
    CONFLICTING_RUNS,
    CONSTANT_OUTPUT,
    FAILED_RUNS,
    FAILURE_MARKER,
    FEW_INSIDE_BOUNDS,
    INFINITE_OUTPUT,
    MANY_FAILED_RUNS,
    REPEATED_RUNS,
    TOO_FEW_RUNS,
)
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.forms.coverage_checks import check_coverage
from bayesrisk.forms.runs import Runs


def check_runs(runs: Runs, *, on_their_own: bool) -> Iterator[Finding]:
    """Everything that the runs show before a fit; `on_their_own` if no fidelity lies below."""
    if runs.lacking:
        yield LACKING_INPUTS.finding(names=listing(runs.inputs.names[i] for i in runs.lacking))
        runs = runs.in_own_inputs
    least = TOO_FEW_RUNS.limits["runs"] + on_their_own * runs.standard.shape[1]
    yield from check_coverage(runs)
    yield from _repeats(runs)
    yield from _failures(runs)
    yield from _markers(runs)
    if runs.centre_and_scale[1] == 0:
        yield CONSTANT_OUTPUT.finding(value=runs.centre_and_scale[0])
    elif (distinct := runs.clusters.max() + 1) < least:
        yield TOO_FEW_RUNS.finding(count=distinct, least=least)
    elif (inside := np.count_nonzero(runs.sides == 0)) < min(least, len(runs.used)):
        yield FEW_INSIDE_BOUNDS.finding(count=inside, least=least)
    elif on_their_own:
        yield from _crowds(runs, least)


def _crowds(runs: Runs, least: float) -> Iterator[Finding]:
    crowds = runs.spread.crowds()
    if crowds is not None and (count := len(set(crowds))) < least:
        yield FEW_CROWDS.finding(total=len(crowds), count=count, least=least)


def _repeats(runs: Runs) -> Iterator[Finding]:
    copies = len(runs.values) - len(runs.failed) - len(runs.used)
    if copies:
        yield REPEATED_RUNS.finding(count=copies)
    if len(runs.conflicting):
        yield CONFLICTING_RUNS.finding(runs=listing(runs.labels[runs.conflicting].tolist()))


def suspected_marker(outputs: Array) -> float | None:
    """A round output that several runs share, at one end and far from all the rest."""
    limits = FAILURE_MARKER.limits
    values, counts = np.unique(outputs, return_counts=True)
    if len(values) < limits["others"] + 1:
        return None
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        value = values[end]
        gap = np.abs(rest - values[end]).min()
        is_round = bool(re.fullmatch(r"-?(\d0*|9+)(\.9*)?(e[+-]\d+)?", f"{value:.7g}"))
        is_far = gap > limits["ranges"] * np.ptp(rest) or (
            value < 0 < rest.min() and gap > rest.std()
        )
        if is_round and is_far and counts[end] >= limits["runs"]:
            return float(value)
    return None


def _markers(runs: Runs) -> Iterator[Finding]:
    outputs = runs.values[runs.used][runs.sides == 0]
    value = suspected_marker(outputs)
    if value is not None:
        yield FAILURE_MARKER.finding(value=value, count=np.count_nonzero(outputs == value))


def _failures(runs: Runs) -> Iterator[Finding]:
    failed = runs.failed
    total = len(runs.values)
    if not len(failed):
        return
    are_many = len(failed) / total > MANY_FAILED_RUNS.limits["share"]
    yield (MANY_FAILED_RUNS if are_many else FAILED_RUNS).finding(
        count=len(failed), total=total, runs=listing(runs.labels[failed].tolist(), most=20)
    )
    infinite = np.flatnonzero(np.isinf(runs.values))
    if len(infinite):
        yield INFINITE_OUTPUT.finding(runs=listing(runs.labels[infinite].tolist()))
    # Failures may gather at one end of an input, at both ends, or in the middle.
    standard = np.hstack([runs.standard, np.abs(runs.standard)])
    p_values = stats.mannwhitneyu(standard[failed], standard[runs.used]).pvalue
    names = np.tile(np.array(runs.inputs.names)[runs.inputs.sd > 0], 2)
    clustered = names[p_values < CLUSTERED_FAILURES.limits["chance"] / len(p_values)]
    if len(clustered):
        yield CLUSTERED_FAILURES.finding(names=listing(dict.fromkeys(clustered.tolist())))
