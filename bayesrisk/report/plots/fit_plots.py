"""Plots that set a fit against its runs."""

import numpy as np

from bayesrisk._convert import normal_reach
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_count
from bayesrisk.fits.fit import Fit
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report.plots.canvas import (
    BLUE,
    GREY,
    MANY_POINTS,
    RED,
    Axes,
    axes,
    check_kind,
    finish,
    label,
)

_LOGARITHMIC = 100  # the ratio of the greatest output to the least that gets such axes
_WILD = 3  # how many ranges of the other predictions one may lie beyond them


def leave_one_out(
    fit: Posterior,
    *,
    errors: bool = False,
    name: str = "output",
    ci_prob: float = 0.95,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot each run's leave-one-out prediction, with its band, against its output.

    Parameters
    ----------
    errors : bool
        Plot the prediction less the output, which shows more of a good fit.
    name : str
        The output's name, for the axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("fit", fit, Posterior, "a fit")
    table = fit.leave_one_out
    if table.empty:
        raise InputError("This posterior has no leave-one-out predictions. Its warnings say why.")
    observed = table["observed"]
    reach = normal_reach(ci_prob) * table["sd"]
    held = (table["mean"] - observed).abs() <= reach
    heights = table["mean"] - errors * observed
    ax = axes(ax)
    ends = np.array([observed.min(), observed.max()])
    ax.plot(ends, ends * (not errors), color=GREY, linewidth=0.8)
    for rows, colour, marker, text in ((held, BLUE, "o", "inside"), (~held, RED, "s", "outside")):
        ax.errorbar(
            observed[rows].to_numpy(),
            heights[rows].to_numpy(),
            reach[rows].to_numpy(),
            fmt=marker,
            markersize=3,
            elinewidth=0.6,
            color=colour,
            rasterized=len(table) > MANY_POINTS,
            label=f"{rows.sum():,} {text} their {100 * ci_prob:g}% band",
        )
    if 0 < _LOGARITHMIC * ends[0] < ends[1]:
        ax.set(xscale="log", yscale="linear" if errors else "log")
    else:
        _keep_legible(ax, observed.to_numpy(), heights.to_numpy(), reach.to_numpy())
    y = "prediction less output" if errors else "prediction from the other runs"
    return finish(ax, f"{label(name)} of the run", y)


def _keep_legible(ax: Axes, places: Array, heights: Array, reach: Array) -> None:
    """Keep one wild prediction from setting the scale, and mark it at the edge."""
    lower, upper = np.quantile(heights - reach, 0.05), np.quantile(heights + reach, 0.95)
    margin = _WILD * (upper - lower)
    bottom, top = ax.get_ylim()
    if margin > 0:
        bottom, top = ax.set_ylim(max(bottom, lower - margin), min(top, upper + margin))
    for are_out, edge, marker in ((heights < bottom, bottom, "v"), (heights > top, top, "^")):
        if are_out.any():
            ax.plot(places[are_out], [edge] * are_out.sum(), marker, color=RED, clip_on=False)


def worth(
    fit: Fit, fidelity: int | None = None, *, name: str = "output", ax: "Axes | None" = None
) -> Axes:
    """Plot a fidelity's outputs against the fidelity below, with the fitted slope and its interval.

    Parameters
    ----------
    fidelity : int, optional
        The upper of the two, so at least 1; by default the highest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("fit", fit, Fit, "a fit")
    top = len(fit.levels) - 1
    if top == 0:
        raise InputError("This fit has one fidelity. Fit several with CoKriging or BiFidelity.")
    number = top if fidelity is None else check_count("fidelity", fidelity, most=top)
    upper_fit = fit.levels[number]
    row = fit.worth.loc[number]
    high = upper_fit.leave_one_out["observed"]
    low = fit.levels[number - 1].predict(upper_fit.points.loc[high.index])["mean"].to_numpy()
    ax = axes(ax)
    along = np.array([low.min(), low.mean(), low.max()])
    line, lower, upper = (
        high.mean() + row[k] * (along - low.mean()) for k in ("rho", "lower", "upper")
    )
    ax.plot(low, high, "o", markersize=4, color=BLUE, label=f"runs: r = {row['correlation']:.4f}")
    ax.plot(
        along,
        line,
        color=RED,
        linewidth=1,
        label=f"slope rho = {row['rho']:.3g}, with its interval",
    )
    ax.fill_between(along, lower, upper, color=RED, alpha=0.15, linewidth=0)
    return finish(
        ax, f"{label(name)} at fidelity {number - 1}", f"{label(name, 24)} at fidelity {number}"
    )
