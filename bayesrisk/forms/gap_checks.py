"""Checks that the runs leave no region of real probability emptier than chance would."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.checks.of_gaps import (
    EMPTY_REGION,
    FEW_VALUES,
    GAP_BETWEEN_VALUES,
    OUTPUTS_CUT_OFF,
    UNEXPLORED_RANGE,
)
from bayesrisk.findings import Finding
from bayesrisk.inputs.gaps import Gap, between_values, beyond_range, joint_gaps, swept
from bayesrisk.inputs.spread import Spread

_MOST_NAMED = 4


class Found(NamedTuple):
    """A gap that fails a check."""

    gap: Gap
    finding: Finding


def gaps_among_inputs(spread: Spread) -> list[Found]:
    """Each input's gaps or, if none has any, the largest joint one."""
    found = [each for column in range(len(spread.columns)) for each in _of_input(spread, column)]
    if found or not (gaps := [gap for gap in joint_gaps(spread) if _fails(gap, EMPTY_REGION)]):
        return found
    gap = max(gaps, key=lambda gap: gap.share)
    return [Found(gap, EMPTY_REGION.finding(found=gap.share, where=_where(spread, gap)))]


def gaps_in_output(spread: Spread, at_runs: Array, at_sample: Array) -> list[Found]:
    """Whether a fit's mean goes further among the inputs than among the runs, at either end."""
    signs = np.array([1, -1]) / (at_runs.std() or 1)
    gap = swept(np.outer(at_runs, signs), np.outer(at_sample, signs), spread.count, 2)
    if not _fails(gap, OUTPUTS_CUT_OFF):
        return []
    side = "above" if at_sample[gap.inside][0] > at_runs.max() else "below"
    where = _where(spread, gap)
    return [Found(gap, OUTPUTS_CUT_OFF.finding(found=gap.share, side=side, where=where))]


def _fails(gap: Gap, check: Check) -> bool:
    return gap.share > check.limits["share"] and gap.chance < check.limits["chance"]


def _of_input(spread: Spread, column: int) -> Iterator[Found]:
    name = spread.inputs.names[spread.columns[column]]

    def shown(values: Array) -> list[str]:
        mean = spread.inputs.mean[name]
        sd = spread.inputs.sd[name]
        # Standardising leaves a trace of rounding on a value of 0.
        return [f"{v if abs(v) > 1e-9 * sd else 0:.4g}" for v in mean + sd * values]

    gap = beyond_range(spread, column)
    if _fails(gap, UNEXPLORED_RANGE):
        span = " to ".join(shown(np.quantile(spread.runs[:, column], [0, 1])))
        yield Found(gap, UNEXPLORED_RANGE.finding(name=name, span=span, found=gap.share))
    gap, ends = between_values(spread, column)
    settings = spread.settings(column)
    low, high = shown(ends)
    details = {"name": name, "low": low, "high": high, "found": gap.share}
    if settings is not None and settings.max() + 1 < FEW_VALUES.limits["values"]:
        if gap.share > FEW_VALUES.limits["share"]:
            yield Found(gap, FEW_VALUES.finding(count=settings.max() + 1, **details))
    elif _fails(gap, GAP_BETWEEN_VALUES):
        yield Found(gap, GAP_BETWEEN_VALUES.finding(**details))


def _where(spread: Spread, gap: Gap) -> str:
    """A typical point of the gap, in the inputs that set it apart."""
    inside = spread.sample[gap.inside]
    apart = np.hypot(inside.mean(axis=0), inside.std(axis=0) - 1)
    columns = np.sort(np.argsort(-apart)[: min((apart > apart.max() / 3).sum(), _MOST_NAMED)])
    offsets = inside[:, columns] - np.median(inside[:, columns], axis=0)
    point = spread.points[gap.inside][np.linalg.norm(offsets, axis=1).argmin()]
    return ", ".join(f"{spread.inputs.names[i]} = {point[i]:.4g}" for i in spread.columns[columns])
