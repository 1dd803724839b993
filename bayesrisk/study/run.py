"""A study from its file to its results."""

import hashlib
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from bayesrisk._progress import counted
from bayesrisk._types import Array
from bayesrisk.errors import located
from bayesrisk.findings import Finding, unannounced
from bayesrisk.report.page import write_report
from bayesrisk.report.results import Overview, Results
from bayesrisk.study import mfis_step
from bayesrisk.study.joint_methods import adapted_points, any_limit
from bayesrisk.study.methods import estimate
from bayesrisk.study.optimizing import optimize
from bayesrisk.study.out_folder import occupied
from bayesrisk.study.planning import GUESSED_INPUTS, failures, foreseen
from bayesrisk.study.rehearsal import rehearse_study
from bayesrisk.study.result_file import write_json
from bayesrisk.study.run_tables import MIXED_INTERFACES
from bayesrisk.study.setup import Flags, Setup, prepared

_VOIDING = {GUESSED_INPUTS.code, MIXED_INTERFACES.code}  # these fail every estimate


def run_study(path: Path, flags: Flags) -> Overview:
    """Run the study at `path`, and write its fits, `result.json` and any `report.html`."""
    with (
        prepared(path, flags, running=True) as setup,
        occupied(flags.out, path),
        unannounced(),
    ):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        with located(path):
            overview = _overview(setup)
        _write(overview, setup, f"{path.name}, SHA-256 {digest}")
    return overview


def _overview(setup: Setup) -> Overview:
    mfis_step.check_ready(setup)
    findings = foreseen(setup)
    are_several = len(setup.outputs) > 1
    rehearse_study(setup)
    planned = adapted_points(setup) if are_several and setup.study.adaptive else None
    each = []
    for output in counted("The outputs", setup.outputs, len(setup.outputs)):
        with located(f"Output {output.study.output.name!r}") if are_several else nullcontext():
            each.append(_results(output, planned, findings))
    joint = any_limit(setup.outputs, each)
    if joint:
        voiding = [finding for finding in findings if finding.code in _VOIDING]
        joint = replace(joint, findings=(*voiding, *joint.findings))
    return Overview(each, joint)


def _write(overview: Overview, setup: Setup, source: str) -> None:
    """Write `result.json` and any report, and remove an earlier study's report and fits."""
    out = setup.flags.out
    risk = setup.study.risk
    report = out / "report.html"
    kept = {out / results.fit_file for results in overview.outputs}
    for stale in {report, out / "fit.nc", *out.glob("fits/[0-9]*-*.nc")} - kept:
        with suppress(OSError):
            stale.unlink()
    write_json(overview, out / "result.json")
    if setup.flags.report:
        options = {"scatter": risk.scatter, "safety_factor": risk.safety_factor}
        write_report(overview, setup.inputs, source, report, **options)


def _results(setup: Setup, planned: list[Array] | None, findings: list[Finding]) -> Results:
    """Run the study's method for one output, and add the study's own `findings` to the results.

    `planned` is each fidelity's points to run, if they were chosen for all the outputs together.
    """
    study = setup.study
    output = setup.study.output
    results = Results(
        output.name,
        setup.flags.seed,
        output.tail,
        study.risk.ci_prob,
        limit=output.limit if study.adaptive_threshold is None else study.adaptive_threshold,
        unit=output.unit,
        is_about_limit=study.adaptive_threshold is not None,
    )
    results = optimize(setup, results) if study.optimize else estimate(setup, results, planned)
    if study.mfis:
        results = mfis_step.sample(setup, results)
    results = replace(results, findings=(*findings, *failures(setup), *results.findings))
    for finding in findings:
        results = results.voided(finding) if finding.code in _VOIDING else results
    return results
