"""A study from its file to its results."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from bayesrisk._progress import counted
from bayesrisk._types import Array
from bayesrisk.errors import located
from bayesrisk.findings import Finding, unannounced
from bayesrisk.report.page import write_report
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.trail import Trail
from bayesrisk.simulators.ledger import Entry, point_key
from bayesrisk.study import mfis_step
from bayesrisk.study.candidates import candidates
from bayesrisk.study.designing import at_the_design, designed
from bayesrisk.study.joint_methods import adapted_points, any_limit
from bayesrisk.study.methods import estimate
from bayesrisk.study.optimizing import optimize
from bayesrisk.study.out_folder import occupied
from bayesrisk.study.planning import GUESSED_INPUTS, failures, foreseen
from bayesrisk.study.rehearsal import rehearse_study
from bayesrisk.study.reporting import audit
from bayesrisk.study.reporting.buying import more_runs, run_command
from bayesrisk.study.reporting.result_file import write_json
from bayesrisk.study.reporting.verifying import RESULT
from bayesrisk.study.requiring import with_design_values, with_requirement
from bayesrisk.study.setup import Flags, Setup, prepared
from bayesrisk.study.statement.run_tables import MIXED_INTERFACES
from bayesrisk.study.study_fidelity import StudyFidelity
from bayesrisk.study.what_ifs import with_what_ifs

_VOIDING = {GUESSED_INPUTS.code, MIXED_INTERFACES.code}  # these fail every estimate


def run_study(path: Path, flags: Flags) -> Overview:
    """Run the study at `path`, and write its fits, `result.json` and any `report.html`."""
    with (
        prepared(path, flags, running=True) as setup,
        occupied(flags.out, path),
        unannounced(),
    ):
        trail = audit.begun(setup)
        with located(path):
            overview = _overview(setup)
        _write(overview, setup, audit.ended(trail, setup, overview))
    return overview


def _overview(setup: Setup) -> Overview:
    mfis_step.check_ready(setup)
    findings = foreseen(setup)
    are_several = len(setup.outputs) > 1
    rehearse_study(setup)
    best, fits = designed(setup) if setup.problem else (None, [])
    is_shared = are_several and setup.study.adaptive and not best
    planned = adapted_points(setup) if is_shared else None
    each = []
    for number, output in enumerate(counted("The outputs", setup.outputs, len(setup.outputs))):
        with located(f"Output {output.study.output.name!r}") if are_several else nullcontext():
            results = _blank_results(output)
            if best:
                results = at_the_design(output, results, best, fits[number])
            else:
                results = _estimated(output, results, planned)
            results = with_what_ifs(output, results, best._decision.design if best else None)
            results = with_design_values(output, with_requirement(output, results))
            results = replace(results, more_runs=more_runs(output, results))
            each.append(_with_findings(output, results, findings))
    joint = any_limit(setup.outputs, each)
    voiding = [finding for finding in findings if finding.code in _VOIDING]
    if joint:
        joint = replace(joint, findings=(*voiding, *joint.findings))
    if not best:
        return Overview(each, joint)
    if not best.feasible and Overview(each).status == "met":
        # Each interval is on the safe side, but the study asks for more confidence than theirs.
        unmet = best.findings[0]
        each = [replace(x, requirement=x.requirement and x.requirement.voided(unmet)) for x in each]
    best.findings = (*voiding, *best.findings)
    catalogue = candidates(best, each, voiding, setup.flags.seed)
    if catalogue:
        return Overview(each, joint, best, candidates=catalogue)
    trade_off = best.trade_off(seed=setup.flags.seed) if best.estimates else None
    return Overview(each, joint, best, trade_off)


def _write(overview: Overview, setup: Setup, trail: Trail) -> None:
    """Write any report and `result.json`, and remove what is left of an earlier study's.

    After Ctrl-C the earlier report and result still stand together. A report that fails takes no
    result with it.
    """
    out = setup.flags.out
    report = out / "report.html"
    kept = {out / results.fit_file for results in overview.outputs}

    def write_result() -> None:
        for stale in {report, out / "fit.nc", *out.glob("fits/[0-9]*-*.nc")} - kept:
            with suppress(OSError):
                stale.unlink()
        write_json(overview, trail, out / RESULT)

    if setup.flags.report:
        risk = setup.study.risk
        options = {"scatter": risk.scatter, "safety_factor": risk.safety_factor}
        posterior = overview.outputs[0].posterior
        inputs = posterior.inputs if posterior else setup.inputs
        try:
            write_report(overview, inputs, trail, report, **options)
        except Exception:
            write_result()
            raise
        kept.add(report)
        trail = audit.with_report(trail, report)
    write_result()


def _blank_results(setup: Setup) -> Results:
    study = setup.study
    output = setup.study.output
    return Results(
        output.name,
        setup.flags.seed,
        output.tail,
        study.risk.ci_prob,
        limit=output.limit if study.adaptive_threshold is None else study.adaptive_threshold,
        unit=output.unit,
        is_about_limit=study.adaptive_threshold is not None,
        level=output.cvar_level,
        is_of_a_design=study.has_design,
        input_units=study.units,
        command=run_command(setup),
    )


def _estimated(setup: Setup, results: Results, planned: list[Array] | None) -> Results:
    """Run the study's method for one output.

    `planned` is each fidelity's points to run, if they were chosen for all the outputs together.
    """
    if setup.study.has_surface:
        return optimize(setup, results)
    results = estimate(setup, results, planned)
    return mfis_step.sample(setup, results) if setup.study.mfis else results


def _with_findings(setup: Setup, results: Results, findings: list[Finding]) -> Results:
    """`results`, with the study's own `findings` and those of its simulators."""
    results = replace(results, findings=(*findings, *failures(setup), *results.findings))
    results = replace(results, failed_entries=list(map(_failed_entries, setup.fidelities)))
    for finding in findings:
        results = results.voided(finding) if finding.code in _VOIDING else results
    return results


def _failed_entries(fidelity: StudyFidelity) -> dict[str, Entry]:
    entries = fidelity.runner.recorded() if fidelity.runner else []
    return {point_key(entry.point): entry for entry in entries if entry.outcome.failure}
