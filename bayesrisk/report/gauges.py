"""The picture on the report's first screen: each interval against its target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.report.pictures import Picture, stacked
from bayesrisk.report.plots.canvas import AMBER, BLUE, GREEN, RED, Axes, label
from bayesrisk.report.requirements import Gauge
from bayesrisk.report.results import Overview

_MOST_ROWS = 8
_ROW_HEIGHT = 0.8  # inches
_WIDE = 4  # the ratio of two probabilities beyond which their axis is logarithmic
_COLOURS = {"met": GREEN, "not met": RED, "undecided": AMBER}


class _Row(NamedTuple):
    title: str
    gauge: Gauge
    colour: str


def gauges(overview: Overview) -> Picture:
    """A row for each requirement; if there are none, for each output's CVaR beside any limit."""
    rows = _of_requirements(overview) or _of_outputs(overview)
    what = "requirement's" if overview.requirements else "CVaR's"
    caption = f"Each {what} {100 * overview.outputs[0].ci_prob:g}% interval."
    if any(row.gauge.target is not None for row in rows):
        beyond = "target" if overview.requirements else "output's limit"
        caption += f" The hatched side is beyond the {beyond}."
    if len(rows) > _MOST_ROWS:
        caption += f" The table has the other {len(rows) - _MOST_ROWS}."
    rows = rows[:_MOST_ROWS]

    def draw(all_axes: Sequence[Axes]) -> None:
        for row, ax in zip(rows, all_axes, strict=True):
            _draw(row, ax)

    return stacked(draw, len(rows), caption, _ROW_HEIGHT * len(rows))


def _of_requirements(overview: Overview) -> list[_Row]:
    rows = []
    for each in overview.requirements:
        status = each.status if each.estimate.reliable else "not reliable"
        title = f"{label(each.measure, 72)}: {status}"
        rows.append(_Row(title, each.gauge, _COLOURS[each.status]))
    return rows


def _of_outputs(overview: Overview) -> list[_Row]:
    rows = []
    for results in overview.outputs:
        risk = results.leading_risk
        assert risk is not None
        title = f"CVaR {risk.level:g} of {label(results.label)}"
        title += ": not reliable" * (not risk.reliable)
        gauge = Gauge.of("cvar", risk, results.limit)
        rows.append(_Row(title, gauge, BLUE if risk.reliable else AMBER))
    return rows


def _draw(row: _Row, ax: Axes) -> None:
    gauge = row.gauge
    figures = np.array([gauge.value, gauge.lower, gauge.upper, gauge.target], float)
    figures = figures[np.isfinite(figures)]
    if gauge.measure == "probability" and figures.max() > _WIDE * figures.min():
        positive = figures[figures > 0]
        left, right = positive.min() / 4, positive.max() * 4
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter("")
    else:
        left, right = _with_margins(figures)
        ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter("{x:.6g}")
    value, lower, upper = np.clip([gauge.value, gauge.lower, gauge.upper], left, right)
    if gauge.target is not None:
        bad_end = right if gauge.high_is_bad else left
        ax.axvspan(gauge.target, bad_end, fill=False, hatch="///", color="#bbbbbb", linewidth=0)
        ax.axvline(gauge.target, color="black", linewidth=1.5)
    ax.plot([lower, upper], [0, 0], color=row.colour, linewidth=7, solid_capstyle="butt")
    marker = {left: "<", right: ">"}.get(value, "o")  # an arrow where it is off the scale
    ax.plot(value, 0, marker, color=row.colour, markeredgecolor="black", clip_on=False)
    ax.set(xlim=(left, right), yticks=[])
    ax.set_title(row.title, loc="left", fontsize="small")
    ax.tick_params(axis="x", which="both", labelsize="small")
    ax.spines[["top", "left", "right"]].set_visible(False)


def _with_margins(figures: Array) -> tuple[float, float]:
    least, most = (figures.min(), figures.max()) if len(figures) else (0, 0)
    margin = 0.3 * (most - least) or 0.1 * abs(most) or 1
    return least - margin, most + margin
