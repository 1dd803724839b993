"""Applying the method that a study states to its runs."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.adaptive.loop import CONSTANT_FIDELITY, check_width
from bayesrisk.adaptive.studies import (
    adaptive_cvar,
    adaptive_exceedance,
)
from bayesrisk.errors import InputError, listing, located
from bayesrisk.fits.fit import Fit
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.report.results import Along, Results
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.lifetime import Lifetime, over_a_lifetime
from bayesrisk.risk.return_levels import estimate_return_level
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.sensitivity.decay import coefficient_decay
from bayesrisk.sensitivity.sobol import sobol, tail_sobol
from bayesrisk.study.planning import failures, planned_points
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.consistency import costs
from bayesrisk.study.statement.surrogate_table import FIT_KEYS, fit_settings, projection_rho
from bayesrisk.surrogates.model import RunTable
from bayesrisk.surrogates.settings import SAMPLER_KEYS


def estimate(setup: Setup, results: Results, planned: list[Array] | None = None) -> Results:
    """Make one output's runs and estimates, and return `results` with them filled in.

    Any importance sampling is left to the caller. `planned` is each fidelity's points, if they have
    been chosen for all the outputs together.
    """
    study = setup.study
    risk = setup.study.risk
    if setup.reduced:
        options = {**_shared(setup), "pool": risk.pool, "seed": setup.flags.seed}
        bounded = [setup.reduced.cvar(level, **options) for level in risk.levels]
        return replace(
            results, description="A reduced-order model", unfitted=setup.reduced, risks=bounded
        )
    if study.output.columns:
        return _of_a_curve(setup, results)
    tables = tables_at(setup, planned or planned_points(setup))
    fidelities = [(table, table[study.output.name]) for table in tables]
    if setup.model is None:
        return _of_a_sample(setup, fidelities[0][1], results)
    if study.surrogate.model == "projection":
        return _of_a_projection(setup, fidelities, results)
    if study.adaptive and not planned:
        risk = adapted(
            setup, fidelities, study.adaptive.stated() | study.surrogate.stated("inference")
        )
        findings = tuple(f for f in risk.findings if f.code == CONSTANT_FIDELITY.code)
        results = replace(
            results, fit=risk.fit, history=risk.history, findings=findings, spending=risk.spending
        )
        return _as_adapted(setup, of_a_fit(setup, results))
    return of_a_fit(setup, replace(results, fit=fit_tables(setup, tables)))


def tables_at(setup: Setup, planned: list[Array]) -> list[pd.DataFrame]:
    """For each fidelity to be fitted, its table of runs plus new runs at its `planned` points."""
    return [
        fidelity.with_runs_at(points, planned[-1])
        for fidelity, points in zip(setup.fitted, planned, strict=True)
    ]


def fit_tables(setup: Setup, tables: list[pd.DataFrame]) -> Fit:
    """Fit the study's model to `tables`, which has the runs of each fitted fidelity."""
    settings = fit_settings(setup.study.surrogate)
    with fitting(setup):
        return setup.model._fit(run_tables(setup, tables), settings, True, setup.flags.seed)


def run_tables(setup: Setup, tables: list[pd.DataFrame]) -> list[RunTable]:
    """Convert each fidelity's table to a `RunTable`. Only the highest fidelity gets gradients."""
    output = setup.study.output
    runs = []
    for fidelity, table in zip(setup.fitted, tables, strict=True):
        stated = fidelity.spec.noise
        noise = table[stated] if isinstance(stated, str) else stated
        runs.append(RunTable(fidelity.own_inputs(table), table[output.name], noise))
    if output.gradients:
        gradients = {name: tables[-1][column] for name, column in output.gradients.items()}
        runs[-1] = runs[-1]._replace(gradients=gradients)
    return runs


def fitting(setup: Setup) -> AbstractContextManager[None]:
    """A context that adds the names of the study's files of runs to any input error within it."""
    files = " and ".join(file for fidelity in setup.fitted for file in fidelity.spec.runs)
    return located(f"fitting {files or 'the runs'}")


def _of_a_curve(setup: Setup, results: Results) -> Results:
    study = setup.study
    table = setup.fidelities[0].table
    seed = setup.flags.seed
    options = study.surrogate.stated(*FIT_KEYS) | {"noise": setup.fidelities[0].spec.noise}
    curve = setup.model.fit_outputs(
        table, table[study.output.columns], curve=True, seed=seed, **options
    )
    factor = study.risk.safety_factor
    peak = curve.peak(study.output.tail)
    along = curve.cvar(max(study.risk.levels), **_shared(setup), safety_factor=factor, seed=seed)
    return replace(
        _with_tails(setup, peak, results),
        output=f"the peak of {results.output}",
        description=repr(curve).splitlines()[0],
        unfitted=peak,
        along=Along(along, curve.sobol(seed=seed)["shapley"]),
        findings=curve.findings,
    )


def _shared(setup: Setup) -> dict[str, Any]:
    return {"tail": setup.study.output.tail, "ci_prob": setup.study.risk.ci_prob}


def _of_a_sample(setup: Setup, outputs: pd.Series, results: Results) -> Results:
    failed = outputs.index[~np.isfinite(outputs)]
    if len(failed):
        causes = "".join(f" {finding.message}" for finding in failures(setup))
        raise InputError(
            f"A plain sample cannot do without its failed runs, {listing(failed)}.{causes} Run "
            "them again (--retry-failed), or fit a surrogate, which checks what they may hide."
        )
    risks = [sample_cvar(outputs, level, **_shared(setup)) for level in setup.study.risk.levels]
    return replace(
        results,
        description=f"A sample of {len(outputs)} runs",
        unfitted=outputs.to_numpy(),
        risks=risks,
    )


def _of_a_projection(setup: Setup, fidelities: list[Any], results: Results) -> Results:
    study = setup.study
    projection = setup.model.project(fidelities, rho=projection_rho(study.surrogate))
    return replace(
        results,
        description=repr(projection).splitlines()[0],
        of_output=sobol(
            projection, **study.sensitivity.stated("groups", "sets") if study.sensitivity else {}
        ),
        decay=coefficient_decay(projection) if len(fidelities) > 1 else None,
    )


def tail_options(setup: Setup) -> dict[str, Any]:
    """The keyword arguments of `estimate_tails` that the study sets."""
    stated = setup.study.risk.stated("draws", "pool", "scatter", "safety_factor")
    return {**_shared(setup), **stated, "seed": setup.flags.seed}


def _with_tails(setup: Setup, fit: Posterior, results: Results) -> Results:
    risk = setup.study.risk
    options = tail_options(setup)
    tails = estimate_tails(fit, risk.levels, risk.thresholds, **options)
    results = replace(
        results, risks=tails.risks, exceedances=tails.exceedances, buffered=tails.buffered
    )
    table = setup.study.lifetime
    if table is None:
        return results
    lifetime = Lifetime.of(setup.inputs, table.years, table.fixed)
    chances = [
        over_a_lifetime(annual, fit, lifetime, risk.scatter, setup.flags.seed)
        for annual in tails.exceedances
    ]
    levels = [
        estimate_return_level(fit, probability, table.years, table.fixed, **options)
        for probability in table.probabilities
    ]
    return replace(results, over_life=chances, return_levels=levels, fixed_for_life=table.fixed)


def of_a_fit(setup: Setup, results: Results) -> Results:
    """`results`, whose fit is saved, with all that the study asks of that fit."""
    study = setup.study
    risk = setup.study.risk
    seed = setup.flags.seed
    fit = results.fit
    assert fit is not None
    fit.save(setup.flags.out / setup.fit_file)
    posterior = fit.at_resolution(0) if fit._top.meshes else fit
    description = fit.description
    if posterior is not fit:
        description += "\n" + repr(posterior).partition(":")[0]
        results = replace(results, unfitted=posterior)
    shared: dict[str, Any] = {**_shared(setup), "safety_factor": risk.safety_factor, "seed": seed}
    results = replace(
        _with_tails(setup, posterior, results), description=description, fit_file=setup.fit_file
    )
    if study.surrogate.model == "MultiFidelityPCE" and fit.paths(1, seed=0).polynomial:
        results = replace(results, decay=coefficient_decay(fit, ci_prob=risk.ci_prob, seed=seed))
    table = study.sensitivity
    if table:
        shared |= table.stated("groups", "effort")
        of_tails = [tail_sobol(posterior, level, **shared) for level in table.tail_levels]
        del shared["tail"]
        results = replace(
            results,
            of_output=sobol(posterior, sets=table.sets, scatter=risk.scatter, **shared),
            of_tails=of_tails,
        )
    return results


def adapted(setup: Setup, start: list[Any], options: dict[str, Any]) -> Any:
    """Run `adaptive_cvar` or `adaptive_exceedance` on the study's simulators.

    `start` has each fidelity's runs so far. `options` are keyword arguments, including `budget`.
    """
    study = setup.study
    fidelities = setup.fidelities
    options = {k: x for k, x in options.items() if k != "threshold"}
    threshold = study.adaptive_threshold
    high, cheaper, options["budget"] = adaptive_arguments(setup, start, options["budget"])
    with located("[adaptive]"):
        return (adaptive_cvar if threshold is None else adaptive_exceedance)(
            high,
            setup.inputs,
            study.adaptive_level if threshold is None else threshold,
            cheaper=cheaper,
            start=start,
            on_the_way=fidelities[-2].free if fidelities[1:] else None,
            sampler=study.surrogate.stated(*SAMPLER_KEYS),
            model=setup.model,
            noise=[fidelity.spec.noise for fidelity in fidelities],
            seed=setup.flags.seed,
            **_shared(setup),
            **options,
        )


def adaptive_arguments(setup: Setup, start: list[Any], budget: float) -> tuple[Any, Any, float]:
    """The highest-fidelity simulator, the cheaper ones with their costs, and the budget of runs.

    `budget` is raised, if need be, to the cost of `start`: each fidelity's runs so far.
    """
    each = zip(setup.fidelities, costs(setup.study), start, strict=True)
    priced = [(fidelity.runner, cost, len(y)) for fidelity, cost, (_, y) in each if fidelity.runner]
    spent = sum((cost or 0) * count for _, cost, count in priced)
    return priced[-1][0], [(runner, cost) for runner, cost, _ in priced[:-1]], max(budget, spent)


def _as_adapted(setup: Setup, results: Results) -> Results:
    """Put the final estimate in the last row of the adaptive history, and check its interval.

    A finding is added if the interval is wider than the study's [adaptive] table asks for.
    """
    risk = results.leading
    history = results.history
    assert risk is not None
    assert history is not None
    assert setup.study.adaptive is not None
    history.loc[history.index[-1], ["value", "lower", "upper"]] = risk.value, risk.lower, risk.upper
    too_wide = check_width(risk, setup.study.adaptive.width)
    return replace(results, findings=(*results.findings, *too_wide))
