"""Plots as images that a page holds within itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from bayesrisk._compat import trace_figure
from bayesrisk.fits.fit import Fit
from bayesrisk.inference.draws import mixing
from bayesrisk.report.canvas import HEIGHT, WIDTH, Axes

_MOST_TRACES = 4


class Picture(NamedTuple):
    """A captioned image. Its `source` is a data URL, which runs no script and fetches nothing."""

    source: str
    caption: str


def picture(draw: Callable[..., Axes], caption: str, height: float = HEIGHT) -> Picture:
    """The picture that `draw` makes on the axes `ax`."""
    from matplotlib.figure import Figure

    with _own_style():
        figure = Figure((WIDTH, height), layout="constrained")
        draw(ax=figure.add_subplot())
        return Picture(_address(figure), caption)


def traces(fit: Fit) -> list[Picture]:
    """ArviZ's plot of the chains, for the scalar hyperparameters that mix worst."""
    from matplotlib import pyplot

    posterior = fit.idata["posterior"]
    names = [k for k, v in posterior.data_vars.items() if v.ndim == 2 and v.min() < v.max()]
    if fit._inference == "laplace" or "r_hat" not in fit.diagnostics or not names:
        return []
    names.sort(key=lambda name: mixing(posterior[name].values[..., None])[1])
    names = names[:_MOST_TRACES]
    with _own_style(), pyplot.ioff():
        figure = trace_figure(fit.idata, names, (WIDTH, 0.6 + 1.15 * len(names)))
        try:
            caption = (
                "The scalar hyperparameters that mix worst. Chains should overlap, with no drift."
            )
            return [Picture(_address(figure), caption)]
        finally:
            pyplot.close(figure)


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
