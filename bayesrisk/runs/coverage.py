"""Checks that the runs explore the stated inputs, which leave-one-out cannot show."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import sample_of
from bayesrisk.inputs.points import Names
from bayesrisk.runs.gaps import (
    Gap,
    between_values,
    beyond_range,
    beyond_the_cloud,
    joint_gaps,
    swept,
)
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.spread import Spread

_AS_FOR_RANGE = "As for `unexplored-range`."

_LEAST_SHARE = 0.01

_FILL = "Add runs there: next_runs, or bayesrisk next, places them."

LEAST_RUNS = 10  # below which runs can test neither a model nor their own plan
_LEAST_FOR_A_RANGE = 6
_BEYOND = 0.1  # of a stated distribution's nodes lie past a normal score of 9.6 on either side

_MOST_NAMED = 4


def check_coverage(runs: Runs) -> Iterator[Finding]:
    """Yield findings where the runs fail to cover the inputs' distribution.

    It checks each column against its marginal, then each pair, then any gaps that those do not
    explain.
    """
    distribution = runs.inputs.distribution
    points = runs.points[runs.used]
    findings: list[Finding] = []
    for i, name in enumerate(runs.inputs.coordinates):
        nodes = distribution.nodes[i]
        if name in runs.inputs.coordinates.categories and distribution.sd[i]:
            findings += _categories(
                runs.inputs.coordinates, name, points[:, i], nodes, distribution.weights
            )
            continue
        outside = distribution.weights @ (
            (nodes < points[:, i].min()) | (nodes > points[:, i].max())
        )
        # A few runs may leave that much out by chance.
        unexplored = outside if len(points) >= _LEAST_FOR_A_RANGE else 0
        ends = np.quantile(nodes, [_BEYOND, 1 - _BEYOND])
        findings += _column(
            name, points[:, i], distribution.mean[i], distribution.sd[i], unexplored, ends
        )
    if len(points) >= LEAST_RUNS:
        findings += _pairs(runs)
    yield from findings
    if not any(finding.failed for finding in findings):
        yield from (failed_gap.finding for failed_gap in gaps_among_inputs(runs.spread))


UNSEEN_CATEGORY = Check(
    "unseen-category",
    topic="Gaps among the runs",
    when="No run that has an output is in some category of an input.",
    fails=True,
    message=(
        "No run has {name!r} at {labels}, which has a probability of {found:.2%}. The other "
        "categories say nothing of it, and it may be the whole tail."
    ),
    remedy=_FILL,
)


def _categories(
    names: Names, name: str, column: Array, nodes: Array, weights: Array
) -> Iterator[Finding]:
    codes = names.codes(name)
    unseen = ~np.isin(codes, column)
    if unseen.any():
        labels = listing(np.array(names.categories[name])[unseen].tolist())
        yield UNSEEN_CATEGORY.finding(
            name=name, labels=labels, found=weights @ np.isin(nodes, codes[unseen])
        )


CONSTANT_INPUT = Check(
    "constant-input",
    topic="The runs",
    when="An input is stated as a number.",
    fails=False,
    message="Input {name!r} is constant, so the model leaves it out.",
    remedy="",
)
CONSTANT_INPUT_VARIES = Check(
    "constant-input-varies",
    topic="The runs",
    when="An input is stated as a number, but the runs have other values.",
    fails=True,
    message="Input {name!r} is stated to be the constant {mean:.4g}, but the runs span {span}.",
    remedy="Give it a distribution, or keep only the runs at that value.",
)
INPUT_NEVER_VARIED = Check(
    "input-never-varied",
    topic="The runs",
    when="An input has a distribution, but one value in all the runs.",
    fails=True,
    message=(
        "Input {name!r} is constant in the runs ({value:.4g}) but stated to vary, so its effect is "
        "unknown."
    ),
    remedy="Add runs that vary it, or state it as a number.",
)
WRONG_UNITS = Check(
    "wrong-units",
    topic="The runs",
    when=(
        "Under {near:.0%} of a column lies within {sds} sds of its input's mean; its spread is "
        "over "
        "{spread} times too wide, with values that the input cannot take; or its range misses over "
        "{unexplored:.0%} of the input."
    ),
    limits={"near": 0.1, "sds": 3, "spread": 8, "unexplored": 0.9},
    reason=(
        "A sound plan may be several times wider than the inputs, and lie mostly in a far tail."
    ),
    fails=True,
    message=(
        "The runs of {name!r} span {span}, far from its stated distribution (mean {mean:.4g}, sd "
        "{sd:.4g})."
    ),
    remedy="Check the units of that column.",
)


def _column(
    name: str, column: Array, mean: float, sd: float, unexplored: float, ends: Array
) -> Iterator[Finding]:
    span = f"{column.min():.4g} to {column.max():.4g}"
    limits = WRONG_UNITS.limits
    if sd == 0 and np.allclose(column, mean, rtol=1e-6, atol=0):
        yield CONSTANT_INPUT.finding(name=name)
    elif sd == 0:
        yield CONSTANT_INPUT_VARIES.finding(name=name, mean=mean, span=span)
    elif np.ptp(column) <= 1e-9 * sd:
        yield INPUT_NEVER_VARIED.finding(name=name, value=column[0])
    elif (
        unexplored > limits["unexplored"]
        or np.mean(abs(column - mean) < limits["sds"] * sd) < limits["near"]
        or (column.std() > limits["spread"] * sd and (column != column.clip(*ends)).any())
    ):
        yield WRONG_UNITS.finding(name=name, span=span, mean=mean, sd=sd)


CONFOUNDED_INPUTS = Check(
    "confounded-inputs",
    topic="The runs",
    when=(
        "Two inputs vary in step, or one at a time: in the runs, one input or the pair's product "
        "is linear in the pair to within {in_runs:g} of its variance. Under the stated "
        "distribution, over {in_inputs:g} is left."
    ),
    limits={"in_runs": 1e-4, "in_inputs": 1e-2},
    reason="The second limit exempts inputs that really are dependent.",
    fails=True,
    message="The runs cannot show how {pairs} act together: they vary one at a time, or in step.",
    remedy="Add runs from inputs.sample, which varies all of them at once.",
)


def _pairs(runs: Runs) -> Iterator[Finding]:
    """Yield a finding for input pairs that the runs vary only together, or only one at a time."""
    points = runs.points[runs.used]
    varies = np.ptp(points, axis=0) > 1e-9 * runs.inputs.distribution.sd
    reference = sample_of(runs.inputs, 2048, "mc", 0)
    varies &= (np.ptp(reference, axis=0) > 0) & ~np.isin(
        runs.inputs.coordinates, [*runs.inputs.coordinates.categories]
    )
    blind = _unexplained_variance(points[:, varies]) < CONFOUNDED_INPUTS.limits["in_runs"]
    blind &= _unexplained_variance(reference[:, varies]) > CONFOUNDED_INPUTS.limits["in_inputs"]
    names = np.array(runs.inputs.coordinates)[varies]
    pairs = [tuple(names[pair].tolist()) for pair in np.argwhere(np.triu(blind, 1))]
    if pairs:
        yield CONFOUNDED_INPUTS.finding(pairs=listing(pairs, most=5))


def _unexplained_variance(points: Array) -> Array:
    """A `(d, d)` measure of how freely each pair of columns varies; near 0 if confounded.

    For standardised `a` and `b`, it is the lesser of two variances that a linear fit leaves: that
    of `b` given `a`, and that of `a * b` given both.
    """
    z = (points - points.mean(axis=0)) / points.std(axis=0)
    r = z.T @ z / len(z)
    skew = (z**2).T @ z / len(z)
    product = (z**2).T @ z**2 / len(z)
    apart = np.maximum(1 - r**2, 1e-12)
    return np.minimum(apart, product - r**2 - (skew**2 - 2 * r * skew * skew.T + skew.T**2) / apart)


class FailedGap(NamedTuple):
    """A region with no runs that fails a check, and the finding that reports it."""

    gap: Gap
    finding: Finding


EMPTY_REGION = Check(
    "empty-region",
    topic="Gaps among the runs",
    when=(
        "No run lies in a half-plane or box of two inputs, or off a band or curve in them; or "
        "beyond a plane, box or sphere in all of them. The region holds over {share:.0%} of the "
        "inputs. A random sample would leave less, and thin out less towards it (p < {chance:g} "
        "for each shape)."
    ),
    limits={"share": _LEAST_SHARE, "chance": 0.002},
    reason=_AS_FOR_RANGE,
    fails=True,
    message=(
        "No run lies in a region that holds {found:.0%} of the inputs' probability, as at {where}. "
        "The runs may have been filtered, varied one at a time, or drawn from another distribution."
    ),
    remedy=_FILL,
)


def gaps_among_inputs(spread: Spread) -> list[FailedGap]:
    """The regions without runs that are large enough to fail a check.

    They are those along single inputs or, if there are none, the largest in several inputs at once.
    """
    of_inputs = [
        each for column in range(len(spread.columns)) for each in _of_input(spread, column)
    ]
    if of_inputs:
        return of_inputs
    gaps = [gap for gap in joint_gaps(spread) if _fails(gap, EMPTY_REGION)]
    if not gaps:
        return []
    gap = max(gaps, key=lambda gap: gap.share)
    return [FailedGap(gap, EMPTY_REGION.finding(found=gap.share, where=_where(spread, gap)))]


OUTPUTS_CUT_OFF = Check(
    "outputs-cut-off",
    topic="Gaps among the runs",
    when=(
        "The fit puts over {share:.0%} of the outcomes above all its runs, or below, and more than "
        "a random sample would leave (p < {chance:g})."
    ),
    limits={"share": _LEAST_SHARE, "chance": 0.004},
    reason=_AS_FOR_RANGE,
    fails=True,
    message=(
        "The fit puts {found:.0%} of the outcomes {side} every run, as at {where}. Extreme runs "
        "may have been removed, or the runs may avoid that region."
    ),
    remedy=_FILL,
)


def gaps_in_scenario(spread: Spread, scenario: Array) -> list[FailedGap]:
    """The region of `scenario` far from all the runs, if it is large enough to fail a check.

    `scenario` is a sample from another distribution of the inputs. The list has at most one item.
    """
    standard = spread.inputs.distribution.standardised(scenario)[:, spread.columns]
    moved = replace(spread, sample=standard, points=scenario)
    gap = beyond_the_cloud(spread, standard)
    if not _fails(gap, EMPTY_REGION):
        return []
    return [FailedGap(gap, EMPTY_REGION.finding(found=gap.share, where=_where(moved, gap)))]


def gaps_in_output(
    spread: Spread, at_runs: Array, at_sample: Array, *, error: float = 0.0
) -> list[FailedGap]:
    """The region where a fit predicts outputs beyond those at all its runs, if that fails a check.

    `at_runs` and `at_sample` are the fit's mean at the runs and at `spread.sample`, a large sample
    of the inputs. A mean that is beyond the runs by less than `error`, the fit's typical one, may
    be a mere ripple, and does not count. The list has at most one item.
    """
    signs = np.array([1, -1]) / (at_runs.std() or 1)
    of_runs = np.outer(at_runs, signs) + error * signs[0]
    gap = swept(of_runs, np.outer(at_sample, signs), spread.count, 2)
    if not _fails(gap, OUTPUTS_CUT_OFF):
        return []
    side = "above" if at_sample[gap.inside][0] > at_runs.max() else "below"
    where = _where(spread, gap)
    return [FailedGap(gap, OUTPUTS_CUT_OFF.finding(found=gap.share, side=side, where=where))]


def _fails(gap: Gap, check: Check) -> bool:
    return gap.share > check.limits["share"] and gap.chance < check.limits["chance"]


UNEXPLORED_RANGE = Check(
    "unexplored-range",
    topic="Gaps among the runs",
    when=(
        "Over {share:.0%} of an input lies beyond its runs, and more than a random sample would "
        "leave (p < {chance:g}, over all inputs)."
    ),
    limits={"share": _LEAST_SHARE, "chance": 0.004},
    reason=(
        "Any sample leaves some gaps, which the interval allows for. The chances of all the checks "
        "for gaps add up to about 2% of random samples, and less of Latin hypercubes."
    ),
    fails=True,
    message=(
        "The runs of {name!r} span {span}, which leaves {found:.0%} of its stated distribution "
        "unexplored."
    ),
    remedy=_FILL,
)
FEW_VALUES = Check(
    "few-values",
    topic="Gaps among the runs",
    when=(
        "The runs set an input to fewer than {values} values, and over {share:.0%} of it lies "
        "between two of them."
    ),
    limits={"values": 6, "share": _LEAST_SHARE},
    reason=(
        "The trend may be a cubic, which passes through any four values, and a fifth often agrees "
        "by symmetry. Such a fit is sure of itself, and may be wrong."
    ),
    fails=True,
    message=(
        "The runs set {name!r} to only {count} values, so they cannot show what happens between "
        "them: {found:.0%} of its distribution lies between {low} and {high}."
    ),
    remedy=_FILL,
)
GAP_BETWEEN_VALUES = Check(
    "gap-between-values",
    topic="Gaps among the runs",
    when=(
        "Over {share:.0%} of an input lies between two neighbouring values in the runs, and more "
        "than a random sample would leave (p < {chance:g}, over all inputs)."
    ),
    limits={"share": _LEAST_SHARE, "chance": 0.002},
    reason=_AS_FOR_RANGE,
    fails=True,
    message="No run has {name!r} between {low} and {high}, where {found:.0%} of it lies.",
    remedy=_FILL,
)


def _of_input(spread: Spread, column: int) -> Iterator[FailedGap]:
    name = spread.inputs.coordinates[spread.columns[column]]

    def shown(values: Array) -> list[str]:
        mean = spread.inputs.distribution.mean[spread.columns[column]]
        sd = spread.inputs.distribution.sd[spread.columns[column]]
        # Standardising leaves a trace of rounding on a value of 0.
        return [f"{v if abs(v) > 1e-9 * sd else 0:.4g}" for v in mean + sd * values]

    gap = beyond_range(spread, column)
    if _fails(gap, UNEXPLORED_RANGE):
        span = " to ".join(shown(np.quantile(spread.runs[:, column], [0, 1])))
        yield FailedGap(gap, UNEXPLORED_RANGE.finding(name=name, span=span, found=gap.share))
    gap, ends = between_values(spread, column)
    settings = spread.settings(column)
    low, high = shown(ends)
    details = {"name": name, "low": low, "high": high, "found": gap.share}
    if settings is not None and settings.max() + 1 < FEW_VALUES.limits["values"]:
        if gap.share > FEW_VALUES.limits["share"]:
            yield FailedGap(gap, FEW_VALUES.finding(count=settings.max() + 1, **details))
    elif _fails(gap, GAP_BETWEEN_VALUES):
        yield FailedGap(gap, GAP_BETWEEN_VALUES.finding(**details))


def _where(spread: Spread, gap: Gap) -> str:
    """A typical point of a region without runs, as text, naming only the inputs that locate it."""
    inside = spread.sample[gap.inside]
    apart = np.hypot(inside.mean(axis=0), inside.std(axis=0) - 1)
    columns = np.sort(np.argsort(-apart)[: min((apart > apart.max() / 3).sum(), _MOST_NAMED)])
    offsets = inside[:, columns] - np.median(inside[:, columns], axis=0)
    point = spread.points[gap.inside][np.linalg.norm(offsets, axis=1).argmin()]
    return ", ".join(
        f"{spread.inputs.coordinates[i]} = {point[i]:.4g}" for i in spread.columns[columns]
    )
