"""Plots along a random field: where the risk comes from, and the most likely failing shape."""

from typing import Any, Literal

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed
from bayesrisk.errors import check_choice
from bayesrisk.inputs.fields.field import Field
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    MANY_POINTS,
    RED,
    Axes,
    axes,
    check_kind,
    finish,
    label,
)
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.tail import Oriented, Tail
from bayesrisk.sensitivity.fields import along_a_field, field_named

_PART = "part in the tail's output"


def field(
    fit: Posterior,
    estimate: Risk | Probability,
    name: str | None = None,
    *,
    kind: Literal["shape", "risk"] = "shape",
    seed: Seed = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot a random field's most likely failing shape, or where along it the risk comes from.

    Parameters
    ----------
    estimate : what `cvar` or `exceedance` returns
        The tail lies beyond its VaR, or its threshold.
    name : str, optional
        The field; by default the first.
    kind : {"shape", "risk"}
        "shape" is the field at the most likely point of the tail; on a line, at that of up to three
        failure regions. "risk" is how much each place adds to the output, on average over the tail.
        A field in three dimensions is seen along its third axis, with the extremes in front.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on: `ax`, or new ones.
    """
    check_kind("estimate", estimate, Risk | Probability, "what cvar or exceedance returns")
    check_choice("kind", kind, ("shape", "risk"))
    name, modes = field_named(fit.inputs, name)
    tail = Tail.of(estimate.tail)
    limit = estimate.var if isinstance(estimate, Risk) else estimate.threshold
    output = Oriented.of(as_posterior(fit), tail)
    parts, shapes = along_a_field(output, tail.orient(limit), name, generator(seed))
    drawn = axes(ax)
    places = modes.field.places
    if places.shape[1] > 1 and kind == "risk":
        return _on_a_map(drawn, places, parts.to_numpy(), 0, _PART)
    if places.shape[1] > 1:
        median = modes.field.marginal.median()
        return _on_a_map(drawn, places, shapes.to_numpy()[0], median, label(name))
    order = np.argsort(places[:, 0])
    if kind == "risk":
        drawn.fill_between(places[order, 0], parts.to_numpy()[order], color=RED, alpha=0.6)
        return finish(drawn, "place", _PART)
    _ordinary_values(drawn, modes.field)
    for (share, shape), colour in zip(shapes.iterrows(), (RED, BLUE, GREEN), strict=False):
        text = f"{share:.0%} of the tail"
        drawn.plot(places[order, 0], shape.to_numpy()[order], color=colour, label=text)
    return finish(drawn, "place", label(name), columns=3)


def _ordinary_values(ax: Axes, field: Field) -> None:
    lower, median, upper = field.marginal.ppf([0.05, 0.5, 0.95])
    ax.axhspan(lower, upper, color=GREY, alpha=0.15, linewidth=0, label="5% to 95% of the field")
    ax.axhline(median, color=GREY, linewidth=0.8)


def _on_a_map(ax: Axes, places: Array, values: Array, centre: float, text: str) -> Axes:
    """Colour the places by their `values`, with white at the `centre`."""
    sizes = np.abs(values - centre)
    order = np.argsort(sizes)
    style: dict[str, Any] = {
        "cmap": "RdBu_r",
        "vmin": centre - sizes.max(),
        "vmax": centre + sizes.max(),
        "s": np.clip(40_000 / len(places), 4, 150),
        "rasterized": len(places) > MANY_POINTS,
    }
    x, y = places[order, :2].T
    marks = ax.scatter(x, y, c=values[order], marker="s", linewidths=0, **style)
    ax.figure.colorbar(marks, ax=ax, label=text)
    return finish(ax, "first axis", "second axis")
