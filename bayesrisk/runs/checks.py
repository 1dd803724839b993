"""Checks of the runs, before any model is fitted."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.runs.coverage import LEAST_RUNS, check_coverage
from bayesrisk.runs.runs import Runs

CONSTANT_OUTPUT = Check(
    "constant-output",
    topic="The runs",
    when="The output never varies.",
    fails=True,
    message=(
        "Every run has the same output, {value:g}, so the fit is that constant. The runs cannot "
        "rule out rare larger or smaller values."
    ),
    remedy="Check the output column, and add runs in the inputs' tails.",
)
FEW_INSIDE_BOUNDS = Check(
    "few-inside-bounds",
    topic="The runs",
    when="Without the runs that sit on a bound, the runs would be too few.",
    fails=True,
    message="Only {count} run(s) lie inside the bounds, and at least {least:g} are wanted.",
    remedy="Add runs where the output leaves its bound, with next_runs or adaptive_cvar.",
)
LACKING_INPUTS = Check(
    "lacking-inputs",
    topic="Several fidelities",
    when="A lower fidelity's table has no column for some inputs.",
    fails=False,
    message="It lacks {names}, and is taken not to depend on that.",
    remedy="",
)


TOO_FEW_RUNS = Check(
    "too-few-runs",
    topic="The runs",
    when=(
        "There are fewer distinct points than {runs} plus the number of inputs, or of the "
        "[leading ones](fields.md#hundreds-of-inputs); for any fidelity but the lowest, fewer than "
        "{runs}."
    ),
    limits={"runs": LEAST_RUNS},
    reason="A plane through barely more runs than inputs passes leave-one-out by luck too often.",
    fails=True,
    message="{count} distinct runs are too few to check a model against. Use at least {least}.",
    remedy="Aim for about ten runs for each input that matters.",
)


def check_runs(runs: Runs, *, on_their_own: bool, leading: int | None = None) -> Iterator[Finding]:
    """Yield every finding that the runs give, whatever the fit.

    `on_their_own` is true if no fidelity lies below them. `leading` is the number of inputs that a
    model treats singly, if not all.
    """
    if runs.lacking:
        yield LACKING_INPUTS.finding(
            names=listing(runs.inputs.coordinates[i] for i in runs.lacking)
        )
        runs = runs.in_own_inputs
    least = TOO_FEW_RUNS.limits["runs"] + on_their_own * (leading or runs.standard.shape[1])
    yield from check_coverage(runs)
    yield from _repeats(runs)
    yield from _collapses(runs) if runs.collapse else _failures(runs)
    yield from _markers(runs)
    distinct = runs.twins.max() + 1
    inside = np.count_nonzero(runs.sides == 0)
    if runs.transform.is_constant and not runs.have_collapsed:  # which makes it pass or fail
        yield CONSTANT_OUTPUT.finding(value=runs.transform.centre)
    elif distinct < least:
        yield TOO_FEW_RUNS.finding(count=distinct, least=least)
    elif inside < min(least, len(runs.used)):
        yield FEW_INSIDE_BOUNDS.finding(count=inside, least=least)
    elif on_their_own:
        yield from _clusters(runs, least)


FEW_CROWDS = Check(
    "few-crowds",
    topic="Gaps among the runs",
    when=(
        "Most runs lie in clusters, as an optimiser leaves them. With each cluster as one run, the "
        "lowest fidelity would fail `too-few-runs`."
    ),
    fails=True,
    message=(
        "The {total} runs lie at only {count} places, which are too few to check a model against. "
        "Use at least {least}."
    ),
    remedy="Add runs between them: next_runs, or bayesrisk next, places them.",
)


def _clusters(runs: Runs, least: float) -> Iterator[Finding]:
    clusters = runs.spread.clusters()
    if clusters is None:
        return
    count = len(set(clusters))
    if count < least:
        yield FEW_CROWDS.finding(total=len(clusters), count=count, least=least)


REPEATED_RUNS = Check(
    "repeated-runs",
    topic="The runs",
    when="Runs are alike in inputs and output.",
    fails=False,
    message="{count} repeated run(s), alike in inputs and output, are counted once.",
    remedy="",
)
CONFLICTING_RUNS = Check(
    "conflicting-runs",
    topic="The runs",
    when="One point has different outputs, and no stated noise explains them.",
    fails=False,
    message=(
        "Runs {runs} repeat a point with different outputs. The differences are treated as noise, "
        "whose size is learned."
    ),
    remedy="",
)


def _repeats(runs: Runs) -> Iterator[Finding]:
    copies = len(runs.values) - len(runs.failed) - len(runs.used)
    if copies:
        yield REPEATED_RUNS.finding(count=copies)
    if len(runs.conflicting):
        yield CONFLICTING_RUNS.finding(runs=listing(runs.labels[runs.conflicting].tolist()))


FAILURE_MARKER = Check(
    "failure-marker",
    topic="The runs",
    when=(
        "{runs} or more runs share one round output, beside {others} or more other values. It lies "
        "beyond those by {ranges:g} times their range, or alone is negative."
    ),
    limits={"runs": 2, "others": 8, "ranges": 1},
    reason="Solvers write values such as -1, -999 or 1e10 for a run that failed.",
    fails=True,
    message="{count} runs have the output {value:g}, far from the rest. It may mark failed runs.",
    remedy=(
        "If it does, make it NaN, or list it under [output] failed. If it is a limit of the real "
        "output, state it as a bound."
    ),
)


def suspected_marker(outputs: Array) -> float | None:
    """The output value that seems to mark failed runs, such as -999; None if none does.

    It is a round number that several runs share, at one end and far from all the rest.
    """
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


RUN_AGAIN = (
    'If the solver fails because the structure does, state collapse = "upper", or "lower", for the '
    "output. Otherwise find the cause, and run them again."
)
FAILED_RUNS = Check(
    "failed-runs",
    topic="The runs",
    when="Some runs gave no output.",
    fails=False,
    message=(
        "{count} of {total} runs failed and are left out of the fit: {runs}. The estimate assumes "
        "that they would have followed the pattern of the others."
    ),
    remedy="",
)
MANY_FAILED_RUNS = Check(
    "many-failed-runs",
    topic="The runs",
    when="Over {share:.0%} of the runs gave no output.",
    limits={"share": 0.2},
    reason=(
        "Runs seldom fail at random, and past this share the rest no longer stand for the inputs."
    ),
    fails=True,
    message=(
        "{count} of {total} runs failed and are left out of the fit: {runs}. So many can bias it."
    ),
    remedy=RUN_AGAIN,
)
INFINITE_OUTPUT = Check(
    "infinite-output",
    topic="The runs",
    when="An output is infinite.",
    fails=True,
    message=(
        "The output of run(s) {runs} is infinite. If that is true, so is the CVaR on that side."
    ),
    remedy="If the runs merely failed, mark them NaN.",
)
CLUSTERED_FAILURES = Check(
    "clustered-failures",
    topic="The runs",
    when=(
        "A rank test finds the failed runs at an end or in the middle of an input (p < {chance:g}, "
        "over all inputs)."
    ),
    limits={"chance": 0.02},
    reason="Failures that are truly random are then flagged in about one fit of fifty.",
    fails=True,
    message="The failed runs cluster in {names}, so the fit knows little of that region.",
    remedy=RUN_AGAIN,
)


COLLAPSED_RUNS = Check(
    "collapsed-runs",
    topic="The runs",
    when="With `collapse`, some runs gave no output.",
    fails=False,
    message=(
        "{count} of {total} runs gave no output, and count as beyond every {side} limit: {runs}. "
        "Predictions and Sobol indices are of an output that does not collapse."
    ),
    remedy="Run again any that failed for another cause, such as a licence or a time limit.",
)


def _collapses(runs: Runs) -> Iterator[Finding]:
    if len(runs.failed):
        labels = listing(runs.labels[runs.failed].tolist())
        yield COLLAPSED_RUNS.finding(
            count=len(runs.failed), total=len(runs.values), side=runs.collapse, runs=labels
        )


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
    names = np.tile(np.array(runs.inputs.coordinates)[runs.inputs.distribution.sd > 0], 2)
    clustered = names[p_values < CLUSTERED_FAILURES.limits["chance"] / len(p_values)]
    if len(clustered):
        yield CLUSTERED_FAILURES.finding(names=listing(dict.fromkeys(clustered.tolist())))
