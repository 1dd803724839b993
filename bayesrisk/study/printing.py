"""A study's results as printed tables."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Table

from bayesrisk.risk.estimates import Estimate, shown
from bayesrisk.sensitivity.indices import KINDS, Drivers
from bayesrisk.study.results import Results
from bayesrisk.surrogates.fit import Fit


def plain_console() -> Console:
    """A console on which the user's names stay text."""
    return Console(markup=False, emoji=False, highlight=False)


def print_results(results: Results) -> None:
    """Print the model, its checks, the tables of estimates and the warnings."""
    console, fit = plain_console(), results.fit
    console.print(results.description)
    if fit:
        console.print(", ".join(f"{key} {value:.5g}" for key, value in fit.diagnostics.items()))
    if results.risks:
        console.print(_estimates(results))
    for drivers in results.drivers:
        console.print(_drivers(drivers))
    if fit and len(fit.worth):
        console.print(_worth(fit))
    if results.decay:
        console.print(repr(results.decay))
    for text in results.warnings:
        console.print(f"Warning: {text}", soft_wrap=True)


def _table(title: str, headings: Iterable[str]) -> Table:
    table = Table(title=title, title_justify="left")
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table


def _estimates(results: Results) -> Table:
    headings = ("measure", "value", f"{100 * results.ci_prob:g}% interval", "reliable")
    table = _table(f"{results.output}, {results.tail} tail", headings)

    def add(measure: str, estimate: Estimate, *numbers: float) -> None:
        value, lower, upper = shown(*(numbers or (estimate.value, estimate.lower, estimate.upper)))
        table.add_row(measure, value, f"{lower} to {upper}", "yes" if estimate.reliable else "NO")

    for risk in results.risks:
        add(f"CVaR {risk.level:g}", risk)
        add(f"VaR {risk.level:g}", risk, risk.var, risk.var_lower, risk.var_upper)
    for probability in (*results.exceedances, *results.buffered):
        add(probability.title, probability)
    return table


def _drivers(drivers: Drivers) -> Table:
    table = _table(drivers.title + ": NOT RELIABLE" * (not drivers.reliable), ("input", *KINDS))
    for name, row in drivers.cells().iterrows():
        table.add_row(str(name), *(cell.replace(" (", "\n(") for cell in row))
    return table


def _worth(fit: Fit) -> Table:
    headings = ("level", "rho (95%)", "correlation", "r2", "relative error", "LOO gain")
    table = _table("What each level gains from the one below", headings)
    for level, row in fit.worth.iterrows():
        rho = "{} ({} to {})".format(*shown(row["rho"], row["lower"], row["upper"]))
        agreement = f"{row['correlation']:.4f}", f"{row['r2']:.4f}", f"{row['relative_error']:.1%}"
        table.add_row(str(level), rho, *agreement, f"{row['loo_gain']:.3g}x")
    return table
