"""Plots over the inputs, and over the design variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesrisk._convert import generator
from bayesrisk._types import Seed
from bayesrisk.errors import InputError, check_choice, check_number
from bayesrisk.importance.region import RiskRegion
from bayesrisk.inputs.points import as_points
from bayesrisk.optimize.surface import Optimum, RiskSurface
from bayesrisk.report.plots.canvas import BLUE, GREY, RED, Axes, axes, check_kind, finish, label
from bayesrisk.risk.tail import Tail


def region(
    region: RiskRegion,
    X: Any = None,
    *,
    names: Sequence[str] | None = None,
    seed: Seed = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the input points with the worst outputs (the risk region), among ordinary ones.

    Any runs are marked by whether they lie in the region.

    Parameters
    ----------
    X : DataFrame (by name) or array (by order), optional
        Runs, such as `fit.points` or the `X` of `mfis`.
    names : one or two names, optional
        The inputs to plot; by default, those in which the region differs most from the rest. A
        single input is plotted against the model's output.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("region", region, RiskRegion, "the result of risk_region")
    inputs = region.inputs
    rng = generator(seed)
    everywhere = inputs.sample(1000, method="mc", seed=rng)
    inside = region.sample(400, seed=rng)
    gaps = pd.Series(stats.ks_2samp(everywhere, inside, method="asymp").statistic, inputs.names)
    names = chosen_names(names, gaps[inputs.sd > 0].sort_values(ascending=False).index.tolist())

    drawn = axes(ax)

    def plot(points: Any, marker: str, text: str, **style: Any) -> None:
        points = as_points(points, inputs.names)
        columns = [points[:, inputs.names.index(name)] for name in names]
        if len(columns) == 1 and len(points):
            columns.append(
                Tail.of(region.tail).restore(region._band(inputs.coordinates.of_columns(points))[0])
            )
        drawn.plot(columns[0], columns[-1], marker, label=text, **style)

    plot(everywhere, ".", "the inputs", color="0.8", markersize=4)
    text = f"risk region: probability {region.probability:.2g}"
    plot(inside, ".", text, color=RED, alpha=0.4, markersize=5, markeredgewidth=0)
    if X is not None:
        points = as_points(X, inputs.names)
        within = region.contains(points)
        plot(
            points[~within],
            "o",
            f"{(~within).sum()} runs outside",
            color=BLUE,
            markersize=4,
            fillstyle="none",
        )
        plot(points[within], "^", f"{within.sum()} runs inside", color="black", markersize=4)
    return finish(
        drawn, label(names[0]), label(names[1]) if len(names) > 1 else "the model's output"
    )


def surface(
    surface: RiskSurface | Optimum,
    *,
    limit: float | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the risk over one or two design variables, with the designs run and any optimum.

    Parameters
    ----------
    surface : the result of `risk_surface`, or of its `optimize`
    limit : float, optional
        The designs at which the risk equals this value are marked.
    names : one or two names, optional
        By default the first two. The others are held at the optimum, or midway.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    best = surface if isinstance(surface, Optimum) else None
    risks: Any = best.surface if best else surface
    check_kind("surface", risks, RiskSurface, "the result of risk_surface or of its optimize")
    limit = None if limit is None else check_number("limit", limit)
    bounds = risks.bounds
    highest = risks.integrals[-1]
    names = chosen_names(names, list(bounds))
    grid = np.meshgrid(*(np.linspace(bounds[name][0], bounds[name][1], 41) for name in names))
    held = dict(best.design) if best else {name: np.mean(ends) for name, ends in bounds.items()}
    table = risks.predict(held | {k: axis.ravel() for k, axis in zip(names, grid, strict=True)})
    made = [highest.index.get_level_values(name) for name in names]
    spot = [held[name] for name in names]

    ax = axes(ax)
    is_slice = len(names) < len(bounds)
    if len(names) == 1:
        ax.plot(grid[0], table["value"], color=BLUE, label="estimate, with its 95% band")
        ax.fill_between(grid[0], table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
        made = [*made, highest["value"]]
        spot = [*spot, best.value if best else np.nan]
        if limit is not None:
            ax.axhline(limit, color=RED, label=f"limit {limit:g}")
    else:
        values = table["value"].to_numpy().reshape(grid[0].shape)
        filled_contours(ax, grid, values, risks.title)
        if limit is not None and values.min() < limit < values.max():
            ax.contour(*grid, values, [limit], colors=RED, linestyles="solid")
            ax.plot([], [], color=RED, label=f"limit {limit:g}")
    if not is_slice:
        style: dict[str, Any] = {"markerfacecolor": "white", "markersize": 5, "clip_on": False}
        ax.plot(*made, "o", color=GREY, label="highest-fidelity designs", **style)
    if best:
        mark_optimum(ax, *spot)
    return finish(ax, label(names[0]), label(names[1]) if len(names) > 1 else risks.title)


def mark_optimum(ax: Axes, x: float, y: float) -> None:
    """Draw a star at the best design."""
    style: dict[str, Any] = {"markeredgecolor": "black", "markersize": 13, "clip_on": False}
    ax.plot(x, y, "*", color=RED, label="optimum", **style)


def filled_contours(ax: Axes, grid: Sequence[np.ndarray], values: np.ndarray, title: str) -> None:
    """Draw filled contours of `values` with a colour bar.

    Each colour covers an equal area, since a risk may span orders of magnitude.
    """
    from matplotlib import colors

    levels = np.unique(np.quantile(values, np.linspace(0, 1, 9)))
    if len(levels) > 2:
        shades = colors.BoundaryNorm(levels, 200)
        filled = ax.contourf(*grid, values, levels, cmap="Blues", norm=shades)
        ax.figure.colorbar(filled, ax=ax, label=title, format="{x:.4g}")


def chosen_names(names: Sequence[str] | None, ranked: list[str]) -> list[str]:
    """The one or two `names` that a user gives for the axes; by default the first `ranked`."""
    names = ranked[:2] if names is None else [names] if isinstance(names, str) else list(names)
    if not 1 <= len(set(names)) == len(names) <= 2:
        raise InputError(f"names must be one name or two different ones, not {names}.")
    for name in names:
        check_choice("name", name, ranked)
    return names
