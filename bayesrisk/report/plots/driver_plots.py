"""Plots of how much each input or polynomial term contributes to the output's variance."""

import numpy as np

from bayesrisk.errors import check_count
from bayesrisk.report.plots.canvas import (
    BLUE,
    GREEN,
    HEIGHT,
    RED,
    Axes,
    axes,
    check_kind,
    finish,
    label,
)
from bayesrisk.sensitivity.decay import Decay
from bayesrisk.sensitivity.results import Drivers

MOST_ROWS = 40
_KINDS = {
    "first": (BLUE, "o", "first order"),
    "shapley": (GREEN, "D", "Shapley"),
    "total": (RED, "s", "total"),
}


def height_of(indices: Drivers, most: int = MOST_ROWS) -> float:
    """The height in inches for a legible plot of up to `most` inputs' sensitivity indices."""
    return max(1.1 + 0.25 * min(len(indices.total), most), HEIGHT * 0.75)


def drivers(indices: Drivers, *, most: int = MOST_ROWS, ax: "Axes | None" = None) -> Axes:
    """Plot each input's first-order, total and Shapley indices with intervals, ranked by Shapley.

    Parameters
    ----------
    indices : the result of `sobol` or `tail_sobol`
    most : int
        The inputs to show. Axes of your own need about a quarter of an inch for each.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("indices", indices, Drivers, "the result of sobol or tail_sobol")
    ranks = np.argsort(-indices.shapley["value"].to_numpy(), kind="stable")
    ranks = ranks[: check_count("most", most)]
    ax = axes(ax, height_of(indices, most))
    rows = np.arange(len(ranks))
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    for offset, (kind, (colour, marker, text)) in zip(
        (-0.27, 0, 0.27), _KINDS.items(), strict=True
    ):
        table = getattr(indices, kind).iloc[ranks]
        ax.hlines(rows + offset, table["lower"], table["upper"], color=colour, linewidth=1.2)
        ax.plot(table["value"], rows + offset, marker, color=colour, markersize=3.5, label=text)
    ax.set_yticks(rows, [label(name, 24) for name in indices.total.index[ranks]])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", top=len(rows) > 20, labeltop=len(rows) > 20)
    count = len(indices.total)
    y = "input" + f": the first {len(rows)} of {count}" * (len(rows) < count)
    return finish(ax, "share of the variance", y, columns=3)


def decay(expansions: Decay, *, ax: "Axes | None" = None) -> Axes:
    """Plot the sorted sizes of the coefficients that `coefficient_decay` compares.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("expansions", expansions, Decay, "the result of coefficient_decay")
    ax = axes(ax)
    for kind, text, colour, line in (
        ("cheap", "low fidelity", BLUE, "--"),
        ("dear", "high fidelity", RED, ":"),
        ("correction", "correction", GREEN, "-"),
    ):
        table = getattr(expansions, kind)
        table = table[table["value"] > 1e-12 * expansions.dear["value"].max()]  # not rounding
        ax.plot(table.index, table["value"], line, color=colour, label=text)
        ax.fill_between(
            table.index, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0
        )
    ax.set_yscale("log" if expansions.dear["value"].any() else "linear")
    return finish(ax, "rank of the coefficient", "its size", columns=3)
