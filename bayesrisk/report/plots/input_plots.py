"""A plot of an input's measurements, against the distribution inferred from them."""

from typing import Any

import numpy as np
from scipy import special

from bayesrisk._convert import normal_reach
from bayesrisk.errors import check_ci_prob
from bayesrisk.inputs.uncertain.estimable import GRID
from bayesrisk.inputs.uncertain.marginals import Inferred
from bayesrisk.report.plots.canvas import (
    BLUE,
    MANY_POINTS,
    RED,
    Axes,
    axes,
    check_kind,
    finish,
    label,
)


def measurements(
    marginal: Inferred, *, name: str = "input", ci_prob: float = 0.95, ax: "Axes | None" = None
) -> Axes:
    """A probability plot of the measurements, with the inferred distribution and its band.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("marginal", marginal, Inferred, "what bayesrisk.inferred returns")
    ci_prob = check_ci_prob(ci_prob)
    ax = axes(ax)
    shown = abs(GRID) < max(3.2, normal_reach(1 - 1 / marginal.count))
    marks = [0.5, 0.5 - ci_prob / 2, 0.5 + ci_prob / 2]
    middle, lower, upper = np.quantile(marginal.tables[:, shown], marks, axis=0)
    ax.plot(middle, GRID[shown], color=BLUE, label="inferred")
    text = f"{100 * ci_prob:g}% band"
    ax.fill_betweenx(GRID[shown], lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=text)
    values = marginal.values
    if values is not None:
        assert marginal._readings is not None
        order = np.argsort(values)
        are_censored = marginal._readings.are_censored[order]
        scores = special.ndtri((np.arange(len(values)) + 0.625) / (len(values) + 0.25))
        style: dict[str, Any] = {
            "color": RED,
            "markersize": 3,
            "rasterized": len(values) > MANY_POINTS,
        }
        for chosen, marker, kind in (
            (~are_censored, "o", "measured"),
            (are_censored, "x", "censored"),
        ):
            if chosen.any():
                ax.plot(values[order][chosen], scores[chosen], marker, label=kind, **style)
    ticks = [0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999]
    ax.set_yticks(special.ndtri(ticks), [f"{tick:g}" for tick in ticks])
    return finish(ax, label(name), "probability of a lower value", columns=3)
