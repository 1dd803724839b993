"""What a study does for its outputs together: adaptive runs, and the chance of any failure."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.adaptive.sources import initial_runs
from bayesrisk.inputs.points import as_points
from bayesrisk.outputs.combined import Combined
from bayesrisk.outputs.several import findings_of
from bayesrisk.report.results import Results
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.results import Probability
from bayesrisk.risk.tail import tail_sign
from bayesrisk.study.methods import adapted, tables_at
from bayesrisk.study.planning import planned_points
from bayesrisk.study.setup import Setup


def adapted_points(first: Setup) -> list[Array]:
    """Adaptive runs for several outputs: each in turn spends an equal share of the budget."""
    table = first.study.adaptive
    points = planned_points(first)
    assert table is not None
    initial = table.initial or initial_runs(table.budget, len(first.inputs), len(first.fidelities))
    for number, setup in enumerate(first.outputs, 1):
        budget = table.budget - max(table.budget - initial, 0) * (1 - number / len(first.outputs))
        start = [(own, own[setup.study.output.name]) for own in tables_at(setup, points)]
        options = table.stated("batch") | {"budget": budget, "inference": "laplace"}
        found = adapted(setup, start, options | {"initial": min(initial, int(budget))})
        pairs = zip(found.runs, setup.fitted, strict=True)
        points = [as_points(X, setup.inputs.names)[len(own.table) :] for (X, _), own in pairs]
    return points


def any_limit(setups: list[Setup], each: list[Results]) -> Probability | None:
    """The chance that any output passes its limit, if two or more that are fitted have one."""
    limited = [
        (own, limit, tail_sign(results.tail) / (own.leave_one_out["observed"].std() or 1))
        for setup, results in zip(setups, each, strict=True)
        if (limit := setup.study.output.limit) is not None and (own := results.posterior)
    ]
    if len(limited) < 2:
        return None
    parts, limits, scales = zip(*limited, strict=True)
    shifts, factors = np.reshape([limits, scales], (2, -1, 1, 1))
    names = [results.output for results in each if results.posterior in parts]
    findings = findings_of({name: part.findings for name, part in zip(names, parts, strict=True)})
    worst = Combined(
        "", parts, lambda y: ((y - shifts) * factors).max(axis=0), findings, len(parts)
    )
    risk = setups[0].study.risk
    options = risk.stated("draws", "pool", "scatter", "safety_factor", "ci_prob")
    return estimate_tails(
        worst, [], [0], tail="upper", seed=setups[0].flags.seed, **options
    ).exceedances[0]
