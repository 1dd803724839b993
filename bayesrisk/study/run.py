"""A study from its file to its results."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.adaptive.campaign import adaptive_cvar
from bayesrisk.errors import InputError, listing, located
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
        findings += _failures(setup)
    results = replace(results, findings=(*findings, *results.findings))
    write_json(results, flags.out / "result.json")
    return results


def check_simulators(setup: Setup) -> list[Finding]:
    """Every level's, so that a fault in the dearest shows before the cheap runs are made."""
    findings, faults = [], []
    for runner in filter(None, (level.runner for level in setup.levels)):
        try:
            findings += runner.check()
        except InputError as error:
            faults.append(str(error))
    if faults:  # all at once, since --changed answers for every level
        raise InputError(" Also: ".join(faults))
    return findings


def _failures(setup: Setup) -> list[Finding]:
    runners = filter(None, (level.runner for level in setup.levels))
    return [f for r in runners for f in failure_findings(r.name, (e.outcome for e in r.recorded()))]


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
    seed, name = setup.flags.seed, setup.study.surrogate.model
    if name == "none":
        return [level.sampled(seed) for level in setup.fitted]
    if name != "projection":
        # A run that was tried again changes the fit, and so every adaptive choice after it.
        entries = [e for level in setup.levels if level.runner for e in level.runner.recorded()]
        retried = any(
            e.attempt > 1 or (e.outcome.failure and setup.flags.retry_failed) for e in entries
        )
        replays = not (setup.study.adaptive and retried)
        return [level.designed(seed, before_tag=replays) for level in setup.fitted]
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
        level.with_runs_at(points)
        for level, points in zip(setup.fitted, planned_points(setup), strict=True)
    ]
    levels = [(table, table[study.output.name]) for table in tables]
    if setup.model is None:
        if len(failed := tables[0].index[~np.isfinite(levels[0][1])]):
            causes = "".join(f" {finding.message}" for finding in _failures(setup))
            raise InputError(
                f"A plain sample cannot do without its failed runs, {listing(failed)}.{causes} Run "
                "them again (--retry-failed), or fit a surrogate, which checks what they may hide."
            )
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
    dear = levels[-1].runner
    assert dear is not None
    priced: list[tuple[Level, Any]] = list(zip(levels, costs(study), strict=True))
    spent = sum(len(y) * cost for (x, cost), (_, y) in zip(priced, start, strict=True) if x.runner)
    options = study.adaptive.stated() | study.surrogate.stated("inference")
    options["budget"] = max(study.adaptive.budget, spent)
    with located("[adaptive]"):
        found = adaptive_cvar(
            dear,
            setup.inputs,
            max(study.risk.levels),
            tail=study.output.tail,
            ci_prob=study.risk.ci_prob,
            cheaper=[(level.runner, cost) for level, cost in priced[:-1] if level.runner],
            start=start,
            model=setup.model,
            noise=[level.spec.noise for level in levels],
            progressbar=setup.flags.progressbar,
            seed=setup.flags.seed,
            **options,
        )
    return replace(results, fit=found.fit, history=found.history, findings=found.findings)
