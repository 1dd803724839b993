"""A study from its file to its results."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.adaptive.campaign import adaptive_cvar
from bayesrisk.errors import InputError, located
from bayesrisk.findings import Finding, unannounced
from bayesrisk.inputs.matching import match
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.risk.tails import estimate_tails
from bayesrisk.sensitivity.decay import coefficient_decay
from bayesrisk.sensitivity.estimators import sobol, tail_sobol
from bayesrisk.simulators.runner import failure_findings
from bayesrisk.study import importance
from bayesrisk.study.consistency import costs
from bayesrisk.study.levels import Level
from bayesrisk.study.models import FIT_KEYS, projection_rho
from bayesrisk.study.results import Results, write_json
from bayesrisk.study.setup import Flags, Setup, prepared
from bayesrisk.surrogates.fit import Fit

DRAFT = Finding(
    "The inputs' distributions were guessed from the runs, and the tail depends on them. Correct "
    "them, and remove the line draft = true."
)


def run_study(path: Path, flags: Flags) -> Results:
    """Run the study at `path`, and write `result.json` and any `fit.nc`."""
    with prepared(path, flags, running=True) as setup, unannounced():
        check_writable(flags.out)
        with located(path):
            importance.check_ready(setup)
            findings = [DRAFT] * setup.study.draft + check_simulators(setup)
        study, risk = setup.study, setup.study.risk
        results = Results(study.output.name, flags.seed, study.output.tail, risk.ci_prob)
        with located(path):
            results = _estimate(setup, results)
            if study.mfis:
                results = importance.sample(setup, results)
        for runner in filter(None, (level.runner for level in setup.levels)):
            findings += failure_findings(runner.name, (e.outcome for e in runner.recorded()))
    results = replace(results, findings=(*findings, *results.findings))
    write_json(results, flags.out / "result.json")
    return results


def check_simulators(setup: Setup) -> list[Finding]:
    """Every level's, so that a fault in the dearest shows before the cheap runs are made."""
    return [f for level in setup.levels if level.runner for f in level.runner.check()]


def check_writable(out: Path) -> None:
    """Make the folder, and try it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"The results cannot go into {out}: {error.strerror}. Give another folder with --out."
        ) from None


def planned_points(setup: Setup) -> list[Array]:
    """For each fitted level, where its simulator's runs are wanted before any fit."""
    if setup.study.surrogate.model != "projection":
        return [level.designed(setup.flags.seed) for level in setup.fitted]
    inputs, lacking = setup.inputs, []
    for level, grid in zip(setup.fitted, setup.model.points, strict=False):
        done = level.table.dropna()[list(inputs.names)].to_numpy()
        rows = match(done, grid.to_numpy(), inputs.mean.to_numpy(), inputs.sd.to_numpy())
        lacking.append(np.delete(grid.to_numpy(), rows[rows >= 0], axis=0))
    return lacking


def fit_tables(setup: Setup, tables: list[pd.DataFrame]) -> Fit:
    """The study's model, on a table for each fitted level."""
    name, flags = setup.study.output.name, setup.flags
    levels = [(table, table[name]) for table in tables]
    noises = [
        table[level.spec.noise] if isinstance(level.spec.noise, str) else level.spec.noise
        for level, table in zip(setup.fitted, tables, strict=True)
    ]
    runs, noise = ([levels], noises) if len(levels) > 1 else (levels[0], noises[0])
    options = setup.study.surrogate.stated(*FIT_KEYS)
    files = " and ".join(file for level in setup.fitted for file in level.spec.runs)
    with located(f"fitting {files or 'the runs'}"):
        return setup.model.fit(
            *runs, noise=noise, progressbar=flags.progressbar, seed=flags.seed, **options
        )


def _estimate(setup: Setup, results: Results) -> Results:
    study, risk, seed = setup.study, setup.study.risk, setup.flags.seed
    shared: dict[str, Any] = {"tail": study.output.tail, "ci_prob": risk.ci_prob}
    if setup.reduced:
        bounded = [setup.reduced.cvar(x, pool=risk.pool, seed=seed, **shared) for x in risk.levels]
        return replace(results, description="A reduced-order model", risks=bounded)

    tables = [
        level.with_runs_at(points) if level.runner else level.table
        for level, points in zip(setup.fitted, planned_points(setup), strict=True)
    ]
    levels = [(table, table[study.output.name]) for table in tables]
    if setup.model is None:
        plain = [sample_cvar(levels[0][1], x, **shared) for x in risk.levels]
        return replace(results, description=f"A sample of {len(tables[0])} runs", risks=plain)
    if study.surrogate.model == "projection":
        projection = setup.model.project(levels, rho=projection_rho(study.surrogate))
        groups = study.sensitivity.groups if study.sensitivity else None
        return replace(
            results,
            description=repr(projection).splitlines()[0],
            of_output=sobol(projection, groups=groups),
            decay=coefficient_decay(projection) if len(levels) > 1 else None,
        )

    results = (
        _adapt(setup, levels, results)
        if study.adaptive
        else replace(results, fit=fit_tables(setup, tables))
    )
    fit = results.fit
    assert fit is not None
    fit.save(setup.flags.out / "fit.nc")
    shared |= {"safety_factor": risk.safety_factor, "seed": seed}
    tails = estimate_tails(
        fit, risk.levels, risk.thresholds, **risk.stated("draws", "pool", "scatter"), **shared
    )
    results = replace(
        results,
        description=fit.description,
        risks=tails.risks,
        exceedances=tails.exceedances,
        buffered=tails.buffered,
    )
    if study.surrogate.model == "MultiFidelityPCE" and fit.paths(1, seed=0).polynomial:
        results = replace(results, decay=coefficient_decay(fit, ci_prob=risk.ci_prob, seed=seed))
    if table := study.sensitivity:
        shared |= table.stated("groups", "effort")
        of_tails = [tail_sobol(fit, level, **shared) for level in table.tail_levels]
        del shared["tail"]
        results = replace(results, of_output=sobol(fit, **shared), of_tails=of_tails)
    return results


def _adapt(setup: Setup, start: list[Any], results: Results) -> Results:
    study, levels = setup.study, setup.levels
    assert study.adaptive is not None
    priced: list[tuple[Level, Any]] = list(zip(levels[:-1], costs(study), strict=False))
    with located("[adaptive]"):
        found = adaptive_cvar(
            levels[-1].simulate,
            setup.inputs,
            max(study.risk.levels),
            tail=study.output.tail,
            ci_prob=study.risk.ci_prob,
            cheaper=[(level.simulate, cost) for level, cost in priced if level.runner],
            start=start,
            model=setup.model,
            noise=[level.spec.noise for level in levels],
            progressbar=setup.flags.progressbar,
            seed=setup.flags.seed,
            **study.adaptive.stated(),
            **study.surrogate.stated("inference"),
        )
    return replace(results, fit=found.fit, history=found.history, findings=found.findings)
