"""What a study does for its outputs together: adaptive runs, and the chance of any failure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.adaptive.sources import initial_runs
from bayesrisk.inputs.points import as_points
from bayesrisk.outputs.several import Fits
from bayesrisk.report.results import Results
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.results import Probability, no_less_likely
from bayesrisk.risk.tail import Tail
from bayesrisk.study.methods import adapted, tables_at, tail_options
from bayesrisk.study.planning import planned_points
from bayesrisk.study.setup import Setup


def adapted_points(first: Setup) -> list[Array]:
    """Make adaptive runs for several outputs, and return the points run at each fidelity.

    `first` is the prepared study of the first output, which lists the others. Each output in turn
    spends an equal share of the budget of runs.
    """
    adaptive = first.study.adaptive
    points = planned_points(first)
    assert adaptive is not None
    initial = adaptive.initial or initial_runs(
        adaptive.budget, len(first.inputs.coordinates), len(first.fidelities)
    )
    for number, setup in enumerate(first.outputs, 1):
        budget = adaptive.budget - max(adaptive.budget - initial, 0) * (
            1 - number / len(first.outputs)
        )
        start = [(table, table[setup.study.output.name]) for table in tables_at(setup, points)]
        options = adaptive.stated("batch") | {"budget": budget, "inference": "laplace"}
        risk = adapted(setup, start, options | {"initial": min(initial, int(budget))})
        pairs = zip(risk.runs, setup.fitted, strict=True)
        points = [
            as_points(X, setup.inputs.names)[len(fidelity.table) :] for (X, _), fidelity in pairs
        ]
    return points


def any_limit(setups: list[Setup], each: list[Results]) -> Probability | None:
    """The probability that any output exceeds its limit; None if under two fitted outputs have one.

    `setups` and `each` have every output's prepared study and its results, in the same order.
    """
    posteriors: dict[str, Any] = {}
    margins = {}
    for setup, results in zip(setups, each, strict=True):
        limit = setup.study.output.limit
        if limit is not None and results.posterior:
            posteriors[results.output] = results.posterior
            sd = results.posterior.leave_one_out["observed"].std() or 1
            margins[results.output] = Tail.of(results.tail), limit, sd
    if len(posteriors) < 2:
        return None

    def worst_excess(y: Mapping[str, Array]) -> Array:
        """The largest excess of any output over its limit, in sds of that output."""
        excesses = [
            tail.orient(y[name] - limit) / sd for name, (tail, limit, sd) in margins.items()
        ]
        return np.max(excesses, axis=0)

    options = tail_options(setups[0])
    options["tail"] = "upper"
    worst = Fits(posteriors).combine(worst_excess)
    [either] = estimate_tails(worst, [], [0], **options).exceedances
    for results in each:
        for chance in results.exceedances:
            if results.output in margins and chance.threshold == margins[results.output][1]:
                either = no_less_likely(either, chance)
    return either
