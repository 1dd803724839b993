"""A study's results, as `result.json` and as a printed table."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table

from bayesrisk._files import replacing
from bayesrisk._version import __version__
from bayesrisk.findings import Checked
from bayesrisk.risk.estimates import Estimate, shown
from bayesrisk.risk.tails import TailEstimates
from bayesrisk.sensitivity.indices import KINDS, Drivers, OutputDrivers, TailDrivers
from bayesrisk.surrogates.fit import Fit

FORMAT = 1


@dataclass(frozen=True)
class Results:
    """The fit to the output named `output`, and the estimates made from it."""

    output: str
    seed: int
    fit: Fit
    tails: TailEstimates
    of_output: OutputDrivers | None = None
    of_tails: Sequence[TailDrivers] = ()

    @property
    def estimates(self) -> list[Estimate]:
        """Every estimate."""
        return [*self.tails.risks, *self.tails.exceedances, *self.tails.buffered]

    @property
    def drivers(self) -> list[Drivers]:
        """Every set of indices."""
        return [self.of_output, *self.of_tails] if self.of_output else []

    @property
    def warnings(self) -> list[str]:
        """Every estimate's warnings, each once."""
        checked: list[Checked] = [*self.estimates, *self.drivers]
        return list(dict.fromkeys(text for result in checked for text in result.warnings))


def write_json(results: Results, path: Path) -> None:
    """Write `result.json`. Keys may be added to a format, but never removed or changed."""

    def entry(estimate: Estimate, *more: str) -> dict[str, Any]:
        return {
            key: getattr(estimate, key) for key in (*more, "value", "lower", "upper", "reliable")
        }

    tails, first = results.tails, results.estimates[0]
    worth = results.fit.worth.iterrows()
    document = {
        "format": FORMAT,
        "bayesrisk": __version__,
        "seed": results.seed,
        "output": results.output,
        "tail": first.tail,
        "ci_prob": first.ci_prob,
        "model": results.fit.description,
        "cvar": [entry(risk, "level", "var", "var_lower", "var_upper") for risk in tails.risks],
        "exceedance": [entry(p, "threshold") for p in tails.exceedances],
        "buffered_exceedance": [entry(p, "threshold") for p in tails.buffered],
        "diagnostics": _finite(results.fit.diagnostics),
        "worth": [{"level": level, **_finite(row.to_dict())} for level, row in worth],
        "failed_runs": results.fit.failed.index.tolist(),
        "warnings": results.warnings,
    }
    if results.of_output:
        document["sensitivity"] = _sensitivity(results.of_output, results.of_tails)
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _sensitivity(of_output: OutputDrivers, of_tails: Sequence[TailDrivers]) -> dict[str, Any]:
    def rows(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
        return [{key: label, **_finite(row.to_dict())} for label, row in table.iterrows()]

    def entry(drivers: Drivers) -> dict[str, Any]:
        tables = {kind: rows(getattr(drivers, kind), "input") for kind in KINDS}
        return {"reliable": drivers.reliable, **tables}

    return {
        **entry(of_output),
        "interaction": rows(of_output.interaction, "inputs"),
        "mean": _finite(of_output.mean.to_dict()),
        "variance": _finite(of_output.variance.to_dict()),
        "tail": [{"level": drivers.level, **entry(drivers)} for drivers in of_tails],
    }


def _finite(figures: dict[str, float]) -> dict[str, float | None]:
    return {key: value if math.isfinite(value) else None for key, value in figures.items()}


def plain_console() -> Console:
    """A console on which the user's names stay text."""
    return Console(markup=False, emoji=False, highlight=False)


def print_results(results: Results) -> None:
    """Print the model, its checks, the table of estimates and the warnings."""
    console, first = plain_console(), results.estimates[0]
    console.print(results.fit.description)
    console.print(", ".join(f"{k} {v:.5g}" for k, v in results.fit.diagnostics.items()))
    table = Table(title=f"{results.output}, {first.tail} tail", title_justify="left")
    for heading in ("measure", "value", f"{100 * first.ci_prob:g}% interval", "reliable"):
        table.add_column(heading, overflow="fold")

    def add(measure: str, estimate: Estimate, *numbers: float) -> None:
        value, lower, upper = shown(*(numbers or (estimate.value, estimate.lower, estimate.upper)))
        table.add_row(measure, value, f"{lower} to {upper}", "yes" if estimate.reliable else "NO")

    for risk in results.tails.risks:
        add(f"CVaR {risk.level:g}", risk)
        add(f"VaR {risk.level:g}", risk, risk.var, risk.var_lower, risk.var_upper)
    for probability in (*results.tails.exceedances, *results.tails.buffered):
        add(probability.title, probability)
    console.print(table)
    for drivers in results.drivers:
        console.print(_drivers_table(drivers))
    if len(results.fit.worth):
        console.print(_worth_table(results.fit))
    for text in results.warnings:
        console.print(f"Warning: {text}")


def _drivers_table(drivers: Drivers) -> Table:
    table = Table(
        title=drivers.title + ": NOT RELIABLE" * (not drivers.reliable), title_justify="left"
    )
    for heading in ("input", *KINDS):
        table.add_column(heading, overflow="fold")
    for name, row in drivers.cells().iterrows():
        table.add_row(str(name), *row)
    return table


def _worth_table(fit: Fit) -> Table:
    table = Table(title="What each level gains from the one below", title_justify="left")
    for heading in ("level", "rho (95%)", "correlation", "r2", "relative error", "LOO gain"):
        table.add_column(heading, overflow="fold")
    for level, row in fit.worth.iterrows():
        rho = "{} ({} to {})".format(*shown(row["rho"], row["lower"], row["upper"]))
        agreement = f"{row['correlation']:.4f}", f"{row['r2']:.4f}", f"{row['relative_error']:.1%}"
        table.add_row(str(level), rho, *agreement, f"{row['loo_gain']:.3g}x")
    return table
