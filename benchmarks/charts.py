"""The charts of the figures page."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from trials import FIRST_SEED

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"


def save(figure, name, first_seed):
    """Put a chart on the page, if it is of the page's own seeds."""
    if first_seed == FIRST_SEED:
        figure.savefig(PICTURES / name, dpi=100)


def speed(timings):
    """Seconds against runs on the borehole, and against the error on the truss."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for (tool, rows), marker in zip(timings.groupby("tool", sort=False), "osD^", strict=True):
        borehole, truss = (rows[rows["case"] == case] for case in ("borehole", "truss"))
        left.loglog(borehole["runs"], borehole["seconds"], marker=marker, label=tool)
        right.plot(truss["error %"], truss["seconds"], marker=marker, markersize=9)
    runs = np.unique(timings.loc[timings["case"] == "borehole", "runs"])
    left.set(title="A borehole, 8 inputs", xlabel="runs", ylabel="seconds", xticks=runs)
    right.set(title="A truss, 200 runs", xlabel="error of the CVaR, %", xlim=(0, None))
    right.legend(*left.get_legend_handles_labels())
    for axis in (left.xaxis, left.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    return figure


def error_against_cost(trials):
    """For each problem, the CVaR's root mean square error with and without a low fidelity."""
    problems = trials.groupby("name")
    figure = Figure(figsize=(9, 3.5), layout="constrained")

    def errors(rows, column):
        return np.sqrt((rows[column] ** 2).groupby(rows["cost"]).mean())

    for axes, (name, rows) in zip(figure.subplots(1, len(problems)), problems, strict=True):
        axes.semilogy(errors(rows, "error alone"), "ko-", label="one fidelity")
        colours = {ratio: f"C{k}" for k, ratio in enumerate(sorted(set(rows["ratio"])))}
        for (strength, ratio), its in rows.groupby(["strength", "ratio"]):
            style = "o-" if strength == "strong" else "o--"
            label = f"{strength}, {ratio} times cheaper"
            axes.semilogy(errors(its, "error"), style, color=colours[ratio], label=label)
        axes.set(title=name, xlabel="cost, in high-fidelity runs", xticks=sorted(set(rows["cost"])))
    figure.axes[0].set_ylabel("error, in sds of the output")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure
