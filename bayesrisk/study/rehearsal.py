"""Refusing, before any run is paid for, what a study's methods would refuse after the runs."""

from contextlib import nullcontext

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._types import Array
from bayesrisk.adaptive.refitting import Fitter
from bayesrisk.adaptive.sources import Sources
from bayesrisk.errors import located
from bayesrisk.importance.allocation import check_enough
from bayesrisk.importance.mfis import check_supply
from bayesrisk.report.results import Results
from bayesrisk.runs.transform import Bounds
from bayesrisk.sensitivity.groups import Sets, read_groups
from bayesrisk.sensitivity.sampling import check_effort
from bayesrisk.sensitivity.sobol import DRAWS
from bayesrisk.study.designing import check_design
from bayesrisk.study.methods import (
    adaptive_arguments,
    estimate,
    fitting,
    run_tables,
)
from bayesrisk.study.planning import planned_points
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.surrogate_table import fit_settings
from bayesrisk.study.study_fidelity import StudyFidelity
from bayesrisk.study.what_ifs import check_what_ifs
from bayesrisk.surrogates.model import made_up_outputs, rehearse


def rehearse_study(first: Setup) -> None:
    """Run each method's checks of its arguments on the planned points, with made-up outputs.

    `first` is the prepared study of the first output, which lists the others.
    """
    study = first.study
    if study.has_surface:
        return
    check_design(first)
    check_what_ifs(first)
    table = study.mfis
    if table:
        with located("[mfis]"):
            check_supply(first.inputs, table.runs, table.method or "defensive")
            pool = study.risk.pool
            if pool and table.method in (None, "defensive"):
                check_enough(1 << (pool - 1).bit_length(), table.runs)
    is_sampled = study.surrogate.model not in ("DDGPCE", "MultiFidelityPCE", "projection")
    asked = study.sensitivity
    if asked:
        with located("[sensitivity]"):
            labels = list(read_groups(first.inputs, asked.groups))
            sets = Sets.read(asked.sets, labels, [True] * len(labels))
            if is_sampled or asked.tail_levels:
                check_effort(
                    len(first.inputs.coordinates), len(labels), DRAWS, asked.effort or 1, sets
                )
    planned = planned_points(first)
    for setup in first.outputs if planned else ():
        name = setup.study.output.name
        with located(f"Output {name!r}") if first.outputs[1:] else nullcontext():
            if study.surrogate.model not in ("none", "projection"):
                _rehearse_fit(setup, _with_first_runs(setup, planned))
            elif not setup.runners:
                estimate(setup, Results(name, 0, study.output.tail, study.risk.ci_prob), planned)


def _with_first_runs(setup: Setup, planned: list[Array]) -> list[Array]:
    table = setup.study.adaptive
    if table is None:
        return planned
    start = [(runs, runs[setup.study.output.name]) for runs in _made_up(setup, planned)]
    high, cheaper, budget = adaptive_arguments(setup, start, table.budget)
    with located("[adaptive]"):
        sources = Sources.checked(setup.inputs, high, cheaper, start)
        Fitter.checked(sources, budget, setup.model, None, "laplace", None)
        fidelities, points = sources.first_runs(budget, table.initial, generator(0), wide=False)
    return [np.vstack([runs, points[fidelities == k]]) for k, runs in enumerate(planned)]


def _rehearse_fit(setup: Setup, planned: list[Array]) -> None:
    tables = run_tables(setup, _made_up(setup, planned))
    with fitting(setup):
        rehearse(setup.model, tables, fit_settings(setup.study.surrogate))


def _made_up(setup: Setup, planned: list[Array]) -> list[pd.DataFrame]:
    return [_with_outputs(*each) for each in zip(setup.fitted, planned, strict=True)]


def _with_outputs(fidelity: StudyFidelity, points: Array) -> pd.DataFrame:
    """A fidelity's table, plus made-up runs at `points` whose outputs vary within any bounds."""
    output = fidelity.output
    if output.columns:
        return fidelity.table.assign(**{output.name: fidelity.outputs})
    bounds = Bounds.checked((output.lower, output.upper))
    return fidelity.with_runs(points, made_up_outputs(bounds, len(points)))
