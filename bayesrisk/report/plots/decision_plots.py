"""Plots for decisions: the best design, what safety costs, fragility, and a comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.decisions.comparing import Comparison
from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import InputError
from bayesrisk.report.plots.canvas import BLUE, GREY, RED, Axes, axes, check_kind, finish, label
from bayesrisk.report.plots.space_plots import chosen_names, filled_contours, mark_optimum
from bayesrisk.report.plots.tail_plots import histogram
from bayesrisk.risk.tail import Tail

_STEPS = 19
_STYLES = ("solid", "dashed", "dotted", "dashdot")


def plotted_variables(best: BestDesign) -> list[str]:
    """The design variables that can be an axis: all but choices of text."""
    return [name for name, value in best.design.items() if not isinstance(value, str)]


def design(
    best: BestDesign, *, names: Sequence[str] | None = None, ax: "Axes | None" = None
) -> Axes:
    """Plot the cost over one or two design variables, with each limit's edge and the best design.

    Parameters
    ----------
    names : one or two names, optional
        By default the first two. The others are held at the best design.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("best", best, BestDesign, "the result of adaptive_design or best_design")
    problem = best._problem
    names = chosen_names(names, plotted_variables(best))
    columns = [list(best.design.index).index(name) for name in names]
    steps = np.linspace(0, 1, _STEPS if names[1:] else 4 * _STEPS)
    grid = np.meshgrid(*(np.unique(problem.variables.by_name[k].at_shares(steps)) for k in names))
    designs = np.tile(best._decision.design, (grid[0].size, 1))
    designs[:, columns] = np.column_stack([axis.ravel() for axis in grid])
    costs, *margins = best._margins(designs, problem.reach).reshape(-1, *grid[0].shape)
    title = "cost"
    if problem.objective:
        costs = best._margins(designs, 0)[0].reshape(grid[0].shape)
        costs, title = Tail.of(problem.objective.tail).restore(costs), label(problem.objective)
    worst = np.arcsinh(np.max([np.full_like(costs, -1e3), *margins], axis=0))

    ax = axes(ax)
    if not names[1:] and problem.variables.by_name[names[0]].catalogue:
        ax.plot(grid[0][worst <= 0], costs[worst <= 0], "o", color=BLUE, label="safe")
        ax.plot(grid[0][worst > 0], costs[worst > 0], "x", color=RED, label="not safe")
        mark_optimum(ax, best.design[names[0]], best.cost)
        return finish(ax, label(names[0]), title, columns=3)
    if not names[1:]:
        ax.plot(grid[0], costs, color=BLUE, label=title)
        shade: dict[str, Any] = {"color": RED, "alpha": 0.15, "linewidth": 0, "label": "not safe"}
        ax.fill_between(grid[0], 0, 1, worst > 0, transform=ax.get_xaxis_transform(), **shade)
        mark_optimum(ax, best.design[names[0]], best.cost)
        return finish(ax, label(names[0]), title)
    filled_contours(ax, grid, costs, title)
    if worst.max() > 0:
        ax.contourf(*grid, worst, [0, worst.max()], colors="white", alpha=0.6)
    for number, (limit, margin) in enumerate(zip(problem.limits, margins, strict=True)):
        if margin.min() < 0 < margin.max():
            style = _STYLES[number % len(_STYLES)]
            ax.contour(*grid, np.arcsinh(margin), [0], colors=RED, linestyles=style)
            ax.plot([], [], color=RED, linestyle=style, label=label(limit.output))
    runs = best.runs[-1][0]
    ends = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.plot(runs[names[0]], runs[names[1]], ".", color=GREY, markersize=4, label="runs")
    mark_optimum(ax, *best.design[names])
    ax.set(**ends)
    return finish(ax, label(names[0]), label(names[1]), columns=3)


def trade_off(table: pd.DataFrame, *, ax: "Axes | None" = None) -> Axes:
    """Plot a limit's risk against the cost, from the table of `BestDesign.trade_off`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    _check_band(table, "trade_off", "cost")
    ax = _band(axes(ax), table["cost"].to_numpy(), table)
    return finish(ax, "cost", label(str(table.index.name).split(" <= ")[0].split(" >= ")[0], 50))


def fragility(table: pd.DataFrame, *, name: str = "estimate", ax: "Axes | None" = None) -> Axes:
    """Plot the curve that `fragility` returns, with its band. `name` labels the vertical axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    _check_band(table, "fragility")
    table = table.sort_index()
    places = [label(each) if isinstance(each, str) else each for each in table.index]
    ax = _band(axes(ax), np.array(places), table)
    return finish(ax, label(table.index.name), label(name, 50))


def _check_band(table: object, source: str, *more: str) -> None:
    columns = {"value", "lower", "upper", "reliable", *more}
    if not isinstance(table, pd.DataFrame) or not columns <= set(table):
        raise InputError(
            f"table must be the one that {source} returns, not {type(table).__name__}."
        )


def _band(ax: Axes, places: Array, table: pd.DataFrame) -> Axes:
    """Draw the estimates with their band; on a log scale if they are all small probabilities."""
    values = table["value"].to_numpy()
    ax.plot(places, values, "o-", color=BLUE, markersize=3, label="estimate, with its band")
    ax.fill_between(places, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
    doubtful = ~table["reliable"].to_numpy(bool)
    if doubtful.any():
        ax.plot(places[doubtful], values[doubtful], "x", color=RED, label="not reliable")
    if 0 < 20 * values.min() < values.max() < 0.3:
        ax.set_yscale("log")
    return ax


def comparison(both: Comparison, *, ax: "Axes | None" = None) -> Axes:
    """Plot the posterior of the difference between two estimates, as `compare` returns it.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("both", both, Comparison, "the result of compare")
    ax = axes(ax)
    histogram(ax, both.difference)
    ax.axvline(0, color=GREY, linewidth=1, label="no difference")
    return finish(ax, "difference", "posterior density")
