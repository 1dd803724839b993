"""What the plots share: axes, colours, and labels that are never parsed as mathematics.

Matplotlib is imported on first use, and none of its settings is changed.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

from bayesrisk.errors import InputError

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, AMBER, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#666666"
WIDTH = 5.2
HEIGHT = 3.7  # inches
MANY_POINTS = 1000  # more are drawn as pixels, to keep a vector file small
_LONGEST_LABEL = 32


def axes(ax: "Axes | None", height: float = HEIGHT) -> Axes:
    """The user's axes, or new ones."""
    from matplotlib.axes import Axes as Given

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    check_kind("ax", ax, Given, "Matplotlib axes")
    return ax


def check_kind(what: str, given: Any, kind: Any, wanted: str) -> None:
    """Refuse the argument `what` unless it is an instance of `kind`, which `wanted` describes."""
    if not isinstance(given, kind):
        raise InputError(f"{what} must be {wanted}, not {type(given).__name__}.")


def label(name: object, most: int = _LONGEST_LABEL) -> str:
    """A user's name as a plot's label: on one line, never read as mathematics, and shortened."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > most:
        text = f"{text[: most // 2]}\N{HORIZONTAL ELLIPSIS}{text[1 - most // 2 :]}"
    return text.replace("$", r"\$")


def finish(ax: Axes, x: str, y: str, *, columns: int = 2) -> Axes:
    """Label the axes with `x` and `y`, and put any legend above the plot, in `columns` columns."""
    from matplotlib.ticker import ScalarFormatter

    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.03)}
        ax.legend(**place, ncols=columns, frameon=False, fontsize="small", borderaxespad=0)
    return ax
