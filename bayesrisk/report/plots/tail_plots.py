"""Plots of the output's tail, and of the estimate of it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._convert import as_floats
from bayesrisk._types import Array, Seed
from bayesrisk.adaptive.studies import AdaptiveProbability, AdaptiveRisk
from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import InputError
from bayesrisk.importance.reduced import ReducedModel, reduced_pool_size, reduced_screen
from bayesrisk.inputs.joint import sample_of
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    RED,
    Axes,
    axes,
    check_kind,
    finish,
    label,
)
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.pool import DEFAULT_POOL
from bayesrisk.risk.results import Estimate, Risk
from bayesrisk.risk.tail import Tail

LIGHT: dict[str, Any] = {"draws": 200, "pool": DEFAULT_POOL // 8}  # enough for a picture
_BAR: dict[str, Any] = {"linewidth": 4, "solid_capstyle": "butt"}


def distribution(
    fit: Posterior | ReducedModel | Any,
    risk: Risk,
    *,
    name: str = "output",
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the probability of an outcome worse than each value, with the VaR and the CVaR.

    Parameters
    ----------
    fit : Fit, ReducedModel or array
        The source of the plotted probabilities. A reduced model's band is its error bound, and a
        plain sample's is that of its order statistics.
    risk : Risk
        The result whose VaR and CVaR are marked. It also sets which tail is plotted, and the band's
        probability.
    name : str
        The output's name, for the axis.

    The other options are those of `cvar`. Only a fit uses `scatter` and `safety_factor`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    _check_finite(risk)
    rarity = 1 - risk.level
    tail = Tail.of(risk.tail)
    # The pool is sparse on the good side of the median, so only a low level takes the curve there.
    first, last = special.ndtri([min(max(2 * rarity, 0.5), 0.95), rarity / 8])
    shares = special.ndtr(np.linspace(first, last, 12))
    if isinstance(fit, Posterior):
        options: dict[str, Any] = {"scatter": scatter, "safety_factor": safety_factor, "seed": seed}
        curve, lower, upper = quantile_curve(fit, risk, shares, **options)
    elif isinstance(fit, ReducedModel):
        points = sample_of(fit.inputs, reduced_pool_size(risk.level), "lhs", seed)
        values, errors = reduced_screen(fit, tail)(points)
        edges = [values, values - errors, values + errors]
        curve, lower, upper = tail.restore(np.quantile(edges, 1 - shares, axis=1).T)
    else:
        values = tail.orient(as_floats("Unless it is a fit, the first argument", fit).ravel())
        shares = shares[shares * len(values) >= 0.5]
        curve, lower, upper = tail.restore(_order_statistics(values, shares, risk.ci_prob))

    ax = axes(ax)
    percent = f"{100 * risk.ci_prob:g}%"
    ax.plot(curve, shares, color=BLUE, label="estimate")
    band = "error bound" if isinstance(fit, ReducedModel) else f"{percent} band"
    ax.fill_betweenx(shares, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
    ends = [[risk.var - risk.var_lower], [risk.var_upper - risk.var]]
    if risk.level:
        ax.errorbar(
            risk.var, rarity, xerr=np.abs(ends), fmt="o", color=GREEN, label=f"VaR {risk.level:g}"
        )
    ax.axvline(risk.value, color=RED, label=f"CVaR {risk.level:g}, with its interval")
    ax.axvspan(risk.lower, risk.upper, color=RED, alpha=0.15, linewidth=0)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    worse = "higher" if tail is Tail.UPPER else "lower"
    return finish(ax, label(name, 50), f"probability of a {worse} value")


def quantile_curve(fit: Posterior, risk: Risk, shares: Array, **options: Any) -> Array:
    """The outputs that are exceeded with the probabilities `shares`, and the ends of their band.

    They have the tail and the band's probability of `risk`. `options` are those of `cvar`.
    """
    options |= {"tail": risk.tail, "ci_prob": risk.ci_prob, **LIGHT}
    tails = estimate_tails(fit, [risk.level], [], traced=(1 - shares).tolist(), **options)
    return np.transpose(tails.curve)


def _check_finite(risk: Risk) -> None:
    check_kind("risk", risk, Risk, "a CVaR, as cvar returns it")
    if not np.isfinite(risk.value):
        raise InputError("Collapse makes this CVaR infinite. Plot the limit state instead.")


def _order_statistics(values: Array, shares: Array, ci_prob: float) -> Array:
    """The values that the fractions `shares` of a sample exceed, with their confidence intervals.

    The three rows are the estimates, the lower ends and the upper ends. The ends are order
    statistics, so they assume no distribution and stay within the sample.
    """
    ranks = stats.binom.ppf(
        [[0.5], [0.5 - ci_prob / 2], [0.5 + ci_prob / 2]], len(values), 1 - shares
    )
    ranks[:2] -= 1
    return np.sort(values)[np.clip(ranks, 0, len(values) - 1).astype(int)]


def posterior(risk: Risk, *, ax: "Axes | None" = None) -> Axes:
    """Plot the CVaR's draws and interval, and how narrow the interval would be with unlimited runs.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    _check_finite(risk)
    ax = axes(ax)
    histogram(ax, risk)
    if np.isfinite(risk.reducible):
        left = risk.value + (1 - risk.reducible) * (np.array([risk.lower, risk.upper]) - risk.value)
        text = f"with unlimited runs: {risk.reducible:.0%} narrower"
        ax.plot(left, [-0.17] * 2, color=GREEN, marker="|", markersize=9, label=text, **_BAR)
    return finish(ax, risk.title, "posterior density" if len(risk.draws) else "interval")


def histogram(ax: Axes, risk: Estimate) -> None:
    """Draw an estimate's draws, with its value, and its interval below them."""
    value = risk.value
    lower = risk.lower
    upper = risk.upper
    if len(risk.draws) and upper - lower > 1e-12 * abs(value):
        # A few far draws would otherwise squeeze all the others into one bar.
        ends = max(risk.draws.min(), 2 * lower - value), min(risk.draws.max(), 2 * upper - value)
        counts, edges = np.histogram(risk.draws, 30, ends)
        ax.stairs(
            counts / counts.max(), edges, fill=True, color=BLUE, alpha=0.35, label="posterior"
        )
    ax.plot(
        [lower, upper], [-0.07] * 2, color=RED, label=f"{100 * risk.ci_prob:g}% interval", **_BAR
    )
    ax.axvline(value, color=RED, linewidth=1, label="estimate")
    ax.set(yticks=[], ylim=(-0.25, 1.05))


def history(
    risk: AdaptiveRisk | AdaptiveProbability | BestDesign | pd.DataFrame,
    *,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot an adaptive study's estimate after each batch. Pass the result, or its `history`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    is_result = isinstance(risk, AdaptiveRisk | AdaptiveProbability | BestDesign)
    table: Any = risk.history if is_result else risk
    check_kind("risk", table, pd.DataFrame, "an adaptive result")
    ax = axes(ax)
    ends = np.abs(table[["lower", "upper"]].T - table["value"])
    ax.axhline(table["value"].iloc[-1], color=GREY, linewidth=0.8, label="final estimate")
    text = "after each batch, with its interval"
    ax.errorbar(table["cost"], table["value"], ends, fmt="o-", color=BLUE, capsize=3, label=text)
    final = table["value"].iloc[-1]
    if table["lower"].min() >= 0 and table["upper"].max() > 20 * final > 0:
        ax.set_yscale("log")
    return finish(ax, "cost so far, in high-fidelity runs", "estimate")
