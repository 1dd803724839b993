"""The limit state: where a fit exceeds a threshold."""

from typing import Any

import numpy as np
from scipy import special

from bayesrisk._convert import normal_reach
from bayesrisk.errors import InputError
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.output import run_points
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report.plots.canvas import BLUE, GREY, RED, Axes, axes, check_kind, finish, label
from bayesrisk.risk.results import Probability
from bayesrisk.risk.tail import Tail

_CELLS = 70


def limit_state(fit: Posterior, probability: Probability, *, ax: "Axes | None" = None) -> Axes:
    """Plot where the fit exceeds a threshold, with its band, in the two most important inputs.

    `probability` is the estimated chance of exceeding that threshold. The other inputs are held at
    the most likely failure point, and the runs are projected onto that plane. With only one
    continuous input, the output is plotted against that input.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("probability", probability, Probability, "what exceedance returns")
    names = fit.inputs.coordinates
    distribution = fit.inputs.distribution
    columns = plotted_columns(fit, probability)
    if not columns:
        raise InputError("This probability has no failure point in continuous inputs to draw.")
    points = as_points(probability.failure_points, names)
    reach = probability.regions["distance"].max() + 1.2
    lines = [
        np.interp(np.linspace(-reach, reach, _CELLS), SCORES, distribution.nodes[i])
        for i in columns
    ]
    grid = np.tile(points[0], (_CELLS ** len(columns), 1))
    grid[:, columns] = np.reshape(np.meshgrid(*lines), (len(columns), -1)).T
    table = fit.predict(names.to_columns(grid, with_rest=False), draws=8)
    ax = axes(ax)
    radius = normal_reach(probability.ci_prob) * table["sd"]
    band = f"{100 * probability.ci_prob:g}% band"
    chances = table["collapse"] if "collapse" in table else 0 * table["mean"]
    will_collapse = (chances > 0.5).tolist()
    if len(columns) == 1:
        ax.plot(lines[0], table["mean"], color=BLUE, label="mean")
        ax.fill_between(
            lines[0],
            table["mean"] - radius,
            table["mean"] + radius,
            color=BLUE,
            alpha=0.2,
            label=band,
        )
        if any(will_collapse):
            shade: dict[str, Any] = {"color": GREY, "alpha": 0.2, "label": "collapses"}
            whole_height = ax.get_xaxis_transform()
            ax.fill_between(lines[0], 0, 1, will_collapse, transform=whole_height, **shade)
        ax.axhline(probability.threshold, color=RED, label="threshold")
        return finish(ax, label(names[columns[0]]), "output", columns=4)
    excess = Tail.of(probability.tail).orient(table["mean"] - probability.threshold)
    # Where it collapses, what the output would have been says nothing.
    margins = special.ndtri(chances.clip(1e-9, 1 - 1e-9))
    layers = [
        (excess.mask(will_collapse), RED, "fails"),
        (margins, GREY, "collapses"),
        ((radius - excess.abs()).mask(will_collapse), BLUE, band),
        (normal_reach(probability.ci_prob) - np.abs(margins), BLUE, band),
    ]
    legend = {}
    for values, colour, text in layers:
        heights = np.ma.masked_invalid(np.reshape(values, (_CELLS, -1)))
        if values.max() > 0:
            ax.contourf(*lines, heights, [0, np.inf], colors=colour, alpha=0.2)
            legend[text] = colour
        if values.min() < 0 < values.max() and text != band:
            ax.contour(*lines, heights, [0], colors=colour, linewidths=1.2)
    for text, colour in legend.items():
        ax.fill([], [], color=colour, alpha=0.2, label=text)
    posterior = as_posterior(fit)
    runs = run_points(posterior)[:2000, columns]
    ax.plot(*runs.T, ".", color=GREY, markersize=3, label="runs")
    if len(posterior.collapsed):
        fallen = run_points(posterior, posterior.collapsed)[:, columns]
        ax.plot(*fallen.T, "x", color=RED, markersize=5, label="collapsed")
    ax.plot(*points[:, columns].T, "*", color="black", markersize=10, label="most likely")
    ax.set(xlim=lines[0][[0, -1]], ylim=lines[1][[0, -1]])
    return finish(ax, label(names[columns[0]]), label(names[columns[1]]), columns=4)


def plotted_columns(fit: Posterior, probability: Probability) -> list[int]:
    """The columns of up to two continuous inputs that matter most in the failure regions."""
    if probability.regions.empty:
        return []
    names = fit.inputs.coordinates
    ranked = (probability.regions["share"] @ probability.importance).nlargest(
        len(fit.inputs.coordinates)
    )
    constants = fit.inputs.sd.index[fit.inputs.sd == 0]
    fixed = {*names.categories, *names.integers, *names.fields, *constants}
    return [names.index(name) for name in ranked.index if name not in fixed][:2]
