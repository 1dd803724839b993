"""`adaptive_design` and `best_design`: the cheapest safe design, from one fit of each output."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import show_progress
from bayesrisk._types import Array, Inference, Seed, TailName
from bayesrisk.adaptive.loop import Schedule
from bayesrisk.decisions.designer import Designer, Models, sources_of
from bayesrisk.decisions.limits import Limit, Objective
from bayesrisk.decisions.problem import Problem
from bayesrisk.decisions.results import BestDesign
from bayesrisk.decisions.variables import Variables
from bayesrisk.errors import InputError, check_choice
from bayesrisk.findings import announce
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.runner import Runner


def adaptive_design(
    simulator: Simulator,
    inputs: Inputs | None,
    variables: Mapping[str, Any],
    *,
    cost: Callable[[pd.Series], Any] | None = None,
    limits: Sequence[Limit] = (),
    budget: float = 100,
    objective: Objective | None = None,
    tolerances: Mapping[str, float | str] | None = None,
    confidence: float = 0.95,
    outputs: Sequence[str] | None = None,
    collapse: TailName | Mapping[str, TailName] | None = None,
    bounds: Any = None,
    noise: Any = None,
    model: Any = None,
    ci_prob: float = 0.95,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    cheaper: Sequence[tuple[Simulator, float]] = (),
    start: Any = None,
    initial: int | None = None,
    batch: int | None = None,
    inference: Inference = "auto",
    sampler: Mapping[str, Any] | None = None,
    runs_per_call: int | None = None,
    progressbar: bool = True,
    seed: Seed = None,
) -> BestDesign:
    """The cheapest design that meets every limit, from runs placed to choose it and confirm it.

    Each output gets one fit, over the design variables and the inputs together.

    Parameters
    ----------
    simulator : callable
        From an `(n, k + d)` array, the variables and then the inputs, to a DataFrame or a dict of
        its outputs by name; or to `n` values, if it has one. NaN marks a failed run.
    inputs : Inputs or None
        The random inputs; None if only the `tolerances` are uncertain.
    variables : dict
        Each design variable's range, as `(lower, upper)`; or its catalogue, as a set of numbers or
        a list of texts.
    cost : callable, optional
        From one design, a Series of the variables by name, to a number.
    limits : list of Limit
    objective : Objective, optional
        A statistic of an output, to minimise in place of a `cost`.
    tolerances : dict, optional
        By a variable's name, the sd of the normal error with which it is built: a number, or a
        share of its value such as "5%". The simulator gets what is built.
    confidence : float
        The least posterior probability with which the design meets all the limits.
    outputs : list of str, optional
        The names of the simulator's outputs, so that a misspelt limit is refused before any run.
        They name the columns of an array. If they are not known, the first run is made alone.
    collapse, bounds : optional
        As for `DDGPCEKriging`. Each is for all the outputs, or a dict by their names.
    noise : optional
        As for `adaptive_cvar`, or a dict of that by the outputs' names.
    model : callable, optional
        From the variables and the inputs, as one `Inputs`, to a model; or a dict of such.

    The other options are those of `adaptive_cvar` and `cvar`. Each of `cheaper` needs its cost.

    Returns
    -------
    BestDesign
        The `design`, its `cost`, each limit's risk there with its interval, and the verdict.

    Examples
    --------
    >>> load = br.Inputs({"load": br.normal(mean=10, sd=1.5)})
    >>> limit = br.Limit("stress", 5, reliability_index=3)
    >>> best = br.adaptive_design(
    ...     lambda X: X[:, 1] / X[:, 0], load, {"width": (1, 4)}, cost=lambda d: d["width"],
    ...     limits=[limit], budget=20, inference="laplace", seed=0,
    ... )
    >>> round(best.cost, 1), best.reliable
    (2.9, True)
    """
    space = Variables.checked(variables, tolerances, inputs)
    problem = Problem(space, cost, objective, limits, confidence, ci_prob, scatter, safety_factor)
    schedule = Schedule(budget, batch, runs_per_call)
    declared = _declared_outputs(problem, simulator, outputs)
    sources = sources_of(problem, simulator, cheaper, start, declared)
    models = Models(model, collapse, bounds, noise, inference, sampler)
    designer = Designer(problem, sources, models.fitters(problem, sources, budget), generator(seed))
    first = designer.first_runs(budget, initial)
    announce(problem.findings)
    with sources.guarded(), show_progress(progressbar):
        best = designer.run(schedule, first)
        announce(best.findings, known=problem.findings)
    return best


def best_design(
    runs: Any,
    inputs: Inputs | None,
    variables: Mapping[str, Any],
    *,
    cost: Callable[[pd.Series], Any] | None = None,
    limits: Sequence[Limit] = (),
    objective: Objective | None = None,
    tolerances: Mapping[str, float | str] | None = None,
    confidence: float = 0.95,
    collapse: TailName | Mapping[str, TailName] | None = None,
    bounds: Any = None,
    noise: Any = None,
    model: Any = None,
    ci_prob: float = 0.95,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    inference: Inference = "auto",
    sampler: Mapping[str, Any] | None = None,
    progressbar: bool = True,
    seed: Seed = None,
) -> BestDesign:
    """The cheapest design that meets every limit, from runs that have been made elsewhere.

    Parameters
    ----------
    runs : DataFrame, (X, Y), or a list of either
        A table with a column for each variable, input and output; or the outputs in a table of
        their own. A list has an entry for each fidelity, lowest first.

    The other options are those of `adaptive_design`.

    Returns
    -------
    BestDesign
        Its `next_runs` gives the points to run next.
    """
    space = Variables.checked(variables, tolerances, inputs)
    problem = Problem(space, cost, objective, limits, confidence, ci_prob, scatter, safety_factor)
    tables = runs if isinstance(runs, list) else [runs]
    pairs = [_split(each, space.joint) for each in tables]
    sources = sources_of(problem, _no_simulator, (), pairs, ())
    models = Models(model, collapse, bounds, noise, inference, sampler)
    designer = Designer(problem, sources, models.fitters(problem, sources, 0), generator(seed))
    with show_progress(progressbar):
        best = designer.finish()
    announce(best.findings)
    return best


def _no_simulator(points: Array) -> None:
    raise AssertionError("No run is made from a table.")


def _split(table: Any, inputs: Inputs) -> Any:
    if not isinstance(table, pd.DataFrame):
        return table
    return table, table.drop(columns=list(inputs.names), errors="ignore")


def _declared_outputs(problem: Problem, simulator: object, outputs: Any) -> list[Any]:
    """The names of the simulator's outputs, if they are known; a limit on any other is refused."""
    if outputs is None and isinstance(simulator, Runner):
        outputs = [simulator._chosen] if simulator._chosen else list(simulator.outputs)
        if not outputs and problem.outputs[1:]:
            raise InputError("The limits name several outputs. Give the simulator its outputs=.")
        outputs = outputs or problem.outputs
    if outputs is None:
        return []
    if not isinstance(outputs, list | tuple):
        raise InputError("outputs must be a list of names, such as ['stress', 'sag'].")
    for name in problem.outputs:
        check_choice("output", name, outputs)
    return list(outputs)
