"""A fit's fidelities seen as one: names get a number, and diagnostics their worst value."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesrisk.findings import Finding, concerning
from bayesrisk.fits.fidelity import FittedFidelity

_SHARED = ("chain", "draw", "input")
_WORST = {
    "r_hat": max,
    "ess_bulk": min,
    "divergences": sum,
    "pareto_k": max,
    "effective_draws": min,
}


def suffixes(count: int) -> list[str]:
    """The suffix of each of `count` fidelities' variables, such as the `_1` of `rho_1`."""
    return [f"_{number}" for number in range(count)] if count > 1 else [""]


def numbered(name: str, suffix: str) -> str:
    """A variable's or dimension's name within the whole fit."""
    return name if name in _SHARED else name + suffix


def merged_groups(records: Sequence[FittedFidelity]) -> dict[str, xr.Dataset]:
    """ArviZ's groups: every fidelity's draws, and the highest fidelity's data and likelihood."""
    groups = {k: v.copy() for k, v in records[-1].groups.items() if k != "leave_one_out"}
    posteriors = []
    for record, suffix in zip(records, suffixes(len(records)), strict=True):
        posterior = record.groups["posterior"]
        posteriors.append(
            posterior.rename({n: numbered(str(n), suffix) for n in posterior.variables})
        )
    groups["posterior"] = xr.merge(posteriors, join="exact", compat="equals")
    statistics = [r.groups["sample_stats"] for r in records if "sample_stats" in r.groups]
    if statistics:
        groups["sample_stats"] = last = statistics[-1].copy()
        if "diverging" in last:
            last["diverging"] = ("chain", "draw"), np.any([s["diverging"] for s in statistics], 0)
    return groups


def merged_findings(records: Sequence[FittedFidelity]) -> tuple[Finding, ...]:
    """Every fidelity's findings, each saying whose it is."""
    if len(records) == 1:
        return records[0].findings
    return tuple(
        finding
        for number, record in enumerate(records)
        for finding in concerning(f"{record.warning_prefix} {number}", record.findings)
    )


def merged_diagnostics(records: Sequence[FittedFidelity]) -> dict[str, float]:
    """The inference's worst figures over the fidelities, and the highest one's leave-one-out."""
    figures = dict(records[-1].diagnostics)
    for key, worst in _WORST.items():
        values = [record.diagnostics[key] for record in records if key in record.diagnostics]
        if values:
            figures[key] = worst(values)  # type: ignore[operator]
    return figures
