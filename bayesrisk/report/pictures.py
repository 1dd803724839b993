"""Plots as images that a page holds within itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bayesrisk.fits.arviz_groups import merged_groups
from bayesrisk.fits.fit import Fit
from bayesrisk.inference.mixing import mixing
from bayesrisk.report.plots.canvas import HEIGHT, WIDTH, Axes

_MOST_TRACES = 4


class Picture(NamedTuple):
    """A captioned image. Its `source` is a data URL, which runs no script and fetches nothing."""

    source: str
    caption: str


def picture(draw: Callable[..., Axes], caption: str, height: float = HEIGHT) -> Picture:
    """The picture that `draw` makes on the axes `ax`."""
    return stacked(lambda rows: draw(ax=rows[0]), 1, caption, height)


def stacked(
    draw: Callable[[Sequence[Axes]], object], rows: int, caption: str, height: float
) -> Picture:
    """The picture that `draw` makes on so many `rows` of axes."""
    from matplotlib.figure import Figure

    with _own_style():
        figure = Figure((WIDTH, height), layout="constrained")
        draw(figure.subplots(rows, squeeze=False)[:, 0].tolist())
        return Picture(_address(figure), caption)


def traces(fit: Fit) -> list[Picture]:
    """A plot of the chains, for the scalar hyperparameters that mix worst."""
    if fit._inference == "laplace" or "r_hat" not in fit.diagnostics:
        return []
    posterior = merged_groups(fit._fidelities)["posterior"]
    scalars = {str(name): each.values for name, each in posterior.items() if each.ndim == 2}
    names = [name for name, chains in scalars.items() if np.ptp(chains)]
    if not names:
        return []
    names.sort(key=lambda name: mixing(scalars[name][..., None]).ess_bulk)
    names = names[:_MOST_TRACES]

    def draw(rows: Sequence[Axes]) -> None:
        for name, row in zip(names, rows, strict=True):
            row.plot(scalars[name].T, linewidth=0.6, alpha=0.7)
            row.set_title(name, fontsize="medium")
            row.set_ylabel("value")
            row.label_outer()
        rows[-1].set_xlabel("draw")

    caption = "The scalar hyperparameters that mix worst. Chains should overlap, with no drift."
    return [stacked(draw, len(names), caption, 0.6 + 1.15 * len(names))]


@contextmanager
def _own_style() -> Iterator[None]:
    """Draw in Matplotlib's default style, not the user's, and leave SVG text to the browser."""
    from matplotlib import style

    settings = {"svg.fonttype": "none", "svg.hashsalt": "bayesrisk"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _address(figure: Any) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
