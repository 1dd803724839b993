"""Plots of fits and results. Each draws on the Matplotlib axes `ax`, or new ones, and returns them.

For traces, ranks and model comparison, pass `fit.idata` to ArviZ.
"""

from bayesrisk.report.plots.decision_plots import comparison, design, fragility, trade_off
from bayesrisk.report.plots.driver_plots import decay, drivers
from bayesrisk.report.plots.field_plots import field
from bayesrisk.report.plots.fit_plots import leave_one_out, worth
from bayesrisk.report.plots.input_plots import measurements
from bayesrisk.report.plots.limit_plots import limit_state
from bayesrisk.report.plots.space_plots import region, surface
from bayesrisk.report.plots.tail_plots import distribution, history, posterior

__all__ = [
    "comparison",
    "decay",
    "design",
    "distribution",
    "drivers",
    "field",
    "fragility",
    "history",
    "leave_one_out",
    "limit_state",
    "measurements",
    "posterior",
    "region",
    "surface",
    "trade_off",
    "worth",
]
