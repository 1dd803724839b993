"""The design problem that a study's [optimize] table and its outputs' limits state."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrisk.decisions.limits import Limit, Objective
from bayesrisk.decisions.problem import Problem
from bayesrisk.decisions.variables import Variables
from bayesrisk.errors import InputError, check_choice, located
from bayesrisk.inputs.joint import Inputs
from bayesrisk.study.statement.formula import Formula
from bayesrisk.study.statement.inputs_table import build_inputs
from bayesrisk.study.statement.schema import TARGET_KEYS, Choices, OptimizeTable, Output, Study


def stated_limit(output: Output) -> Limit | None:
    """The output's limit with its stated target; None if it has no target."""
    target = output.stated(*TARGET_KEYS)
    if not target:
        return None
    if output.limit is None or len(target) > 1:
        raise InputError(
            f"Output {output.name!r} needs a limit, and just one of probability, reliability_index "
            "and cvar_level."
        )
    [(key, value)] = target.items()
    return Limit(output.name, output.limit, tail=output.tail, **{key.removeprefix("cvar_"): value})


def random_inputs(study: Study, base: Path) -> Inputs | None:
    """A design study's random inputs; None if it states none."""
    return build_inputs(study, base) if study.inputs or study.samples else None


def build_problem(study: Study, base: Path) -> Problem:
    """The problem of a study that `has_design`."""
    table = study.optimize
    assert table is not None
    random = random_inputs(study, base)
    with located("[optimize]"):
        stated = {name: _values(each) for name, each in table.variables.items()}
        variables = Variables.checked(stated, table.tolerances, random)
        limits = [_limit(study, each) for each in study.outputs if each.limit is not None]
        options = table.stated("confidence")
        options |= study.risk.stated("ci_prob", "scatter", "safety_factor")
        return Problem(variables, _cost(table), _objective(study), limits, **options)


def _values(entry: list[float] | Choices) -> Any:
    if isinstance(entry, Choices):
        choices = list(entry.choices)
        return choices if isinstance(choices[0], str) else set(choices)
    if len(entry) != 2:
        raise InputError(
            f"{entry} is no pair of bounds. For a catalogue, write {{ choices = [...] }}."
        )
    return tuple(entry)


def _level(study: Study, output: Output) -> float:
    return max(output.levels or study.risk.levels)


def _limit(study: Study, output: Output) -> Limit:
    """With no target, a limit is on the output's CVaR."""
    assert output.limit is not None
    on_cvar = Limit(output.name, output.limit, level=_level(study, output), tail=output.tail)
    return stated_limit(output) or on_cvar


def _cost(table: OptimizeTable) -> Callable[[Any], Any] | None:
    if table.cost is None:
        return None
    formula = Formula.of("cost", "design variable", table.cost)
    numbers = {}
    for name in formula.names:
        entry = table.variables.get(name)
        if isinstance(entry, Choices) and isinstance(entry.choices, dict):
            numbers[name] = entry.choices
        elif isinstance(entry, Choices) and isinstance(next(iter(entry.choices)), str):
            raise InputError(
                f"cost uses {name!r}, whose choices are names. Give each its number, as in "
                "choices = { IPE200 = 22.4, IPE220 = 26.2 }."
            )

    def cost(design: pd.Series) -> Any:
        of_names = {name: by_choice[design[name]] for name, by_choice in numbers.items()}
        return formula(design.to_dict() | of_names)

    return cost


def _objective(study: Study) -> Objective | None:
    table = study.optimize
    assert table is not None
    by_name = {output.name: output for output in study.outputs}
    if table.objective:
        check_choice("output in objective:", table.objective.output, by_name)
        return Objective(**table.objective.stated(), tail=by_name[table.objective.output].tail)
    if table.cost is not None:
        return None
    if len(by_name) > 1:
        raise InputError(
            'with several outputs, state what to minimise: cost = "a formula in the variables", or '
            'objective = { output = "its name" }.'
        )
    output = study.output
    return Objective(output.name, level=_level(study, output), tail=output.tail)
