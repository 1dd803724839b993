"""The limit state: where a fit exceeds a threshold."""

from typing import Any

import numpy as np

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
    of_collapse = table.get("collapse", 0 * table["mean"]) - 0.5
    will_collapse = (of_collapse > 0).tolist()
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
    layers = [(excess, RED, "fails"), (radius - excess.abs(), BLUE, band)]
    layers += [(of_collapse, GREY, "collapses")] * any(will_collapse)
    for values, colour, text in layers:
        ax.contourf(
            *lines, values.to_numpy().reshape(_CELLS, -1), [0, np.inf], colors=colour, alpha=0.2
        )
        ax.fill([], [], color=colour, alpha=0.2, label=text)
    if excess.min() < 0 < excess.max():
        ax.contour(*lines, excess.to_numpy().reshape(_CELLS, -1), [0], colors=RED, linewidths=1.2)
    runs = run_points(as_posterior(fit))[:2000, columns]
    ax.plot(*runs.T, ".", color=GREY, markersize=3, label="runs")
    ax.plot(*points[:, columns].T, "*", color="black", markersize=10, label="most likely")
    ax.set(xlim=lines[0][[0, -1]], ylim=lines[1][[0, -1]])
    return finish(ax, label(names[columns[0]]), label(names[columns[1]]), columns=len(layers) + 2)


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
