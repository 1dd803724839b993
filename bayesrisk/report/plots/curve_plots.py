"""Plots of results along an output that is a curve, such as a time series."""

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.report.plots.canvas import RED, Axes, axes, finish, label

_MOST_DRIVERS = 6


def cvar(table: pd.DataFrame, *, ax: "Axes | None" = None) -> Axes:
    """Plot the CVaR along a curve with its interval, from the table of `CurveFit.cvar`."""
    ax = axes(ax)
    positions, title = _positions(table)
    ax.plot(positions, table["value"], color=RED, label="CVaR")
    ax.fill_between(
        positions,
        table["lower"],
        table["upper"],
        color=RED,
        alpha=0.2,
        linewidth=0,
        label="interval",
    )
    return finish(ax, title, "output")


def drivers(table: pd.DataFrame, *, ax: "Axes | None" = None) -> Axes:
    """Plot the main inputs' sensitivity indices along a curve, from a table of `CurveFit.sobol`."""
    ax = axes(ax)
    positions, title = _positions(table)
    for name in table.max().nlargest(_MOST_DRIVERS).index:
        ax.plot(positions, table[name], label=label(name))
    return finish(ax, title, "share of the variance", columns=3)


def _positions(table: pd.DataFrame) -> tuple[Array, str]:
    """The x values of a curve's positions, and the axis's title.

    They are the numbers that the labels end in, if those rise, and otherwise 1, 2, 3 and so on.
    """
    numbers = table.index.astype(str).str.extract(r"(-?[\d.]+(?:e[+-]?\d+)?)\D*$", expand=False)
    values = np.asarray(pd.to_numeric(numbers, errors="coerce"), float)
    return (
        (values, "position")
        if (np.diff(values) > 0).all()
        else (np.arange(1.0, len(values) + 1), "column")
    )
