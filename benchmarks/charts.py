"""The two charts that figures.py draws."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter
from scipy import stats


def coverage(groups):
    """For each group of trials, how often a reliable interval held, and how many were reliable."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    for title, rows in groups.items():
        is_judged = rows["reliable"].any()
        held = rows["held"][rows["reliable"] | ~is_judged]
        ends = stats.binomtest(int(held.sum()), len(held)).proportion_ci(method="wilson")
        colour = "C0" if is_judged else "C7"
        left.plot(ends, [title] * 2, color=colour)
        left.plot(held.mean(), title, "o", color=colour)
        right.barh(title, rows["reliable"].mean(), color=colour, height=0.5)
    left.axvline(0.95, color="black", linestyle=":")
    left.set(xlabel="95% intervals that held, of those marked reliable", xlim=(None, 1.01))
    right.set(xlabel="marked reliable", xlim=(0, 1))
    left.invert_yaxis()
    for axes in (left, right):
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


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
