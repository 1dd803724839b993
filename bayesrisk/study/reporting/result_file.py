"""Writing a study's results as `result.json`."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrisk._files import replacing
from bayesrisk._version import __version__
from bayesrisk.decisions.results import BestDesign
from bayesrisk.report.requirements import Requirement
from bayesrisk.report.results import Candidate, Overview, Results, Scenario
from bayesrisk.report.trail import Trail
from bayesrisk.report.verdict import deciding_step
from bayesrisk.risk.results import Estimate, Probability
from bayesrisk.sensitivity.results import KINDS, Drivers, OutputDrivers, TailDrivers
from bayesrisk.study.reporting.verifying import checksum

FORMAT = 1
_ENDS = "lower", "upper"
# What some kinds of CVaR have beside the usual fields.
_DETAILS = (
    *("runs", "effective_runs", "variance_reduction", "missed_share"),
    *("error_bound", "tail_error", "largest_error"),
)


def write_json(overview: Overview, trail: Trail, path: Path) -> None:
    """Write `result.json`. Keys may be added to a format, but never removed or changed."""
    each = [*map(_of_output, overview.outputs)]
    document: dict[str, Any] = {
        "format": FORMAT,
        "bayesrisk": __version__,
        "seed": overview.outputs[0].seed,
        "status": overview.status,
        "requirements": [_requirement(each) for each in overview.outputs if each.requirement],
    }
    if len(each) == 1:
        document |= each[0]
    else:
        document |= {
            "outputs": each,
            "any_limit": overview.any_limit
            and _entry(overview.any_limit) | _reliability(overview.any_limit),
            "governing": overview.governing and overview.governing.output,
            "warnings": [finding.message for finding in overview.checks],
            "checks": [asdict(finding) for finding in overview.checks],
        }
    if overview.design:
        document["design"] = _design(overview.design, overview.trade_off)
        document["design"]["candidates"] = [*map(_candidate, overview.candidates)]
        document["warnings"] = [finding.message for finding in overview.checks]
        document["checks"] = [asdict(finding) for finding in overview.checks]
    document["audit"] = _audit(trail)
    # As it will be read, since JSON makes text of every key.
    document["sha256"] = checksum(json.loads(json.dumps(document)))
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _audit(trail: Trail) -> dict[str, Any]:
    return trail._asdict() | {
        "simulators": [each._asdict() for each in trail.simulators],
        "read": [each._asdict() for each in trail.read],
        "written": [each._asdict() for each in trail.written],
    }


def _requirement(results: Results) -> dict[str, Any]:
    requirement = results.requirement
    assert requirement is not None
    step = deciding_step(results) if requirement.status == "undecided" else None
    advice = {"next": step and step._asdict(), "sufficient_limit": requirement.sufficient}
    return _judgement(requirement) | advice


def _judgement(requirement: Requirement) -> dict[str, Any]:
    limit = requirement.limit
    gauge = requirement.gauge
    figures = {key: getattr(gauge, key) for key in ("target", "value", "lower", "upper")}
    return {
        "output": limit.output,
        "status": requirement.status,
        "limit": limit.threshold,
        "tail": limit.tail,
        "measure": gauge.measure,
        "level": limit.level,
        "years": requirement.years,
        **_finite(figures),
        "reliable": requirement.estimate.reliable,
    }


def _candidate(candidate: Candidate) -> dict[str, Any]:
    return {
        **_finite({"design": candidate.design, "cost": candidate.cost}),
        "chosen": candidate.is_chosen,
        "requirements": [*map(_judgement, candidate.requirements)],
    }


def _entry(estimate: Estimate, *more: str) -> dict[str, Any]:
    details = _finite({k: getattr(estimate, k) for k in _DETAILS if hasattr(estimate, k)})
    figures = _finite({key: getattr(estimate, key) for key in (*more, "value", "lower", "upper")})
    shares = {"width_shares": estimate.width_shares.to_dict()}
    own = {
        "posterior_interval": _finite(dict(zip(_ENDS, estimate.posterior_interval, strict=True)))
    }
    return figures | {"reliable": estimate.reliable} | own | details | shares


def _design(best: BestDesign, trade_off: pd.DataFrame | None) -> dict[str, Any]:
    figures = {"cost": best.cost, "probability": best.probability}
    return {
        "variables": _finite(best.design.to_dict()),
        **_finite(figures | {"possible_saving": best.possible_saving}),
        "feasible": best.feasible,
        "reliable": best.reliable,
        "objective": best.objective and _entry(best.objective, "title"),
        "limits": _rows(best.limits, "limit"),
        "trade_off": [] if trade_off is None else [*map(_finite, trade_off.to_dict("records"))],
        "history": _rows(best.history, "batch"),
    }


def _scenario(scenario: Scenario) -> dict[str, Any]:
    both = scenario.comparison
    contrasts = {"difference": _entry(both.difference), "ratio": _entry(both.ratio)}
    named = {"name": scenario.name, **_entry(scenario.estimate, "title")}
    return named | contrasts | {"probability_lower": both.probability}


def _reliability(chance: Probability) -> dict[str, Any]:
    lower, upper = chance.reliability_interval
    index = _finite({"value": chance.reliability_index, "lower": lower, "upper": upper})
    return {"reliability_index": index, "regions": [each._asdict() for each in chance._regions]}


def _period(chance: Probability) -> dict[str, Any]:
    lower, upper = chance.return_period_interval
    return {
        "return_period": _finite({"value": chance.return_period, "lower": lower, "upper": upper})
    }


def _of_output(results: Results) -> dict[str, Any]:
    fit = results.fit
    document: dict[str, Any] = {
        "output": results.output,
        "unit": results.unit,
        "tail": results.tail,
        "ci_prob": results.ci_prob,
        "model": results.description,
        "fit": results.fit_file or None,
        "limit": results.limit,
        "cvar": [_entry(risk, "level", "var", "var_lower", "var_upper") for risk in results.risks],
        "exceedance": [_entry(p, "threshold") | _reliability(p) for p in results.exceedances],
        "buffered_exceedance": [_entry(p, "threshold") for p in results.buffered],
        "diagnostics": _finite(fit.diagnostics) if fit else {},
        "worth": _rows(fit.worth, "level") if fit else [],
        "failed_runs": fit.failed.index.tolist() if fit and not results.fit_is_low_fidelity else [],
        "collapsed_runs": fit.collapsed.index.tolist() if fit else [],
        "failed_samples": results.failed_samples.index.tolist(),
        "warnings": results.warnings,
        "checks": [asdict(finding) for finding in results.checks],
    }
    if results.over_life or results.return_levels:
        document["lifetime"] = {
            "exceedance": [_entry(p, "threshold", "years") | _period(p) for p in results.over_life],
            "return_levels": [
                _entry(each, "probability", "years", "return_period")
                for each in results.return_levels
            ],
        }
    if results.design_values is not None:
        rows = results.design_values.reset_index().to_dict("records")
        document["design_values"] = [*map(_finite, rows)]
    if results.of_output:
        document["sensitivity"] = _sensitivity(results.of_output, results.of_tails)
    if results.decay:
        document["decay_ratio"] = _finite(results.decay.ratio.to_dict())
    if results.history is not None:
        document["history"] = _rows(results.history, "batch")
    along = results.along
    if along:
        document["along"] = {
            "cvar": _rows(along.cvar, "position"),
            "shapley": _rows(along.drivers, "position"),
        }
    if results.curves:
        document["fragility"] = [
            {"title": title, "input": table.index.name, "curve": _rows(table, "at")}
            for title, table in results.curves
        ]
    if results.scenarios:
        document["scenarios"] = [*map(_scenario, results.scenarios)]
    optimum = results.optimum
    if optimum:
        figures = _finite({"cost": optimum.cost, "probability": optimum.probability})
        document["optimum"] = _entry(optimum) | figures | {"design": optimum.design.to_dict()}
    return document


def _sensitivity(of_output: OutputDrivers, of_tails: Sequence[TailDrivers]) -> dict[str, Any]:
    def entry(drivers: Drivers) -> dict[str, Any]:
        tables = {kind: _rows(getattr(drivers, kind), "input") for kind in KINDS}
        own = {kind: _rows(drivers.posterior_interval.xs(kind, axis=1), "input") for kind in KINDS}
        return {"reliable": drivers.reliable, **tables, "posterior_interval": own}

    of_sets = of_output.sets.groupby("kind", sort=False)
    sets = {kind: _rows(table.droplevel("kind"), "set") for kind, table in of_sets}
    return {
        **entry(of_output),
        **({"sets": sets} if sets else {}),
        "interaction": _rows(of_output.interaction, "inputs"),
        "mean": _finite(of_output.mean.to_dict()),
        "variance": _finite(of_output.variance.to_dict()),
        "tail": [{"level": drivers.level, **entry(drivers)} for drivers in of_tails],
    }


def _rows(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    rows = zip(table.index.tolist(), table.to_dict("records"), strict=True)
    return [{key: label, **_finite(row)} for label, row in rows]


def _finite(figures: dict[str, Any]) -> dict[str, Any]:
    """The same entries, with None for any number that JSON cannot hold."""
    return {k: x if isinstance(x, str) or math.isfinite(x) else None for k, x in figures.items()}
