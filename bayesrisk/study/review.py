"""`bayesrisk check`: all that can be known of a study without spending a run."""

from pathlib import Path

import numpy as np

from bayesrisk.adaptive.spacing import are_new
from bayesrisk.errors import located
from bayesrisk.findings import Finding, concerning, unannounced
from bayesrisk.inputs.points import as_points
from bayesrisk.outputs.several import findings_of
from bayesrisk.risk.tail import level_findings
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.leading import MOST_LEADING
from bayesrisk.study import mfis_step
from bayesrisk.study.optimizing import planned_runs
from bayesrisk.study.out_folder import check_writable
from bayesrisk.study.planning import foreseen, planned_points
from bayesrisk.study.rehearsal import rehearse_study
from bayesrisk.study.setup import Flags, Setup, prepared


def review(path: Path, flags: Flags) -> list[str]:
    """The lines that `bayesrisk check` prints: the study's runs, what it would spend, and warnings.

    A fault raises an `InputError`.
    """
    with prepared(path, flags, running=True) as setup, located(path):
        study = setup.study
        if study.mfis and study.mfis.results:
            mfis_step.check_ready(setup)
        check_writable(flags.out)
        findings = foreseen(setup)
        if study.has_surface:
            return [
                *planned_runs(setup),
                *(f"Warning: {f.message}" for f in findings),
                f"{path} is valid",
            ]
        each = {output.study.output.name: _check_output(output) for output in setup.outputs}
        with unannounced():
            rehearse_study(setup)
        findings += findings_of(each) if len(each) > 1 else each[study.output.name]
        lines = [f"{len(setup.inputs)} input(s), {len(each)} output(s)"]
        planned = planned_points(setup)
        for number, fidelity in enumerate(setup.fidelities):
            line = f"Fidelity {number}: {len(fidelity.table)} run(s) in tables"
            if fidelity.runner:
                recorded = fidelity.recorded(before_tag=False)
                points = planned[number] if number < len(planned) else recorded[:0]
                fresh = int(np.sum(are_new(setup.inputs, points, recorded)))
                line += f", {len(recorded)} in the ledger, {fresh} to make before the fit"
            lines.append(line)
        if study.adaptive:
            lines.append(
                f"Adaptive runs, to a total cost of {study.adaptive.budget:g} high-fidelity runs"
            )
        if study.mfis:
            left = study.mfis.runs
            if mfis_step.proposal_path(setup).exists():
                points = as_points(mfis_step.stored_proposal(setup).points, setup.inputs.names)
                made = setup.fidelities[-1].recorded(before_tag=False)
                left = 0 if study.mfis.results else int(are_new(setup.inputs, points, made).sum())
            lines.append(
                f"Importance sampling: {left} of {study.mfis.runs} high-fidelity runs to make"
            )
    return [*lines, *(f"Warning: {f.message}" for f in findings), f"{path} is valid"]


def _check_output(setup: Setup) -> list[Finding]:
    study = setup.study
    return _check_tables(setup) + [
        f for x in study.risk.levels for f in level_findings(x, study.output.tail)
    ]


def _check_tables(setup: Setup) -> list[Finding]:
    """The warnings that a fit would give about the runs, for fidelities with no runs to come."""
    findings: list[Finding] = []
    if setup.model is None or setup.study.surrogate.model == "projection":
        return findings
    for number, fidelity in enumerate(setup.fitted):
        if not (fidelity.runner and (fidelity.spec.design or setup.study.adaptive)):
            with located(f"Fidelity {number}"):
                points = fidelity.own_inputs(fidelity.table)
                runs = read_runs(setup.inputs, points, fidelity.outputs, None, may_lack=True)
            # Among very many inputs, only a fit can say how many of them lead.
            leading = 1 if runs.standard.shape[1] > MOST_LEADING else None
            of_runs = check_runs(runs, on_their_own=not number, leading=leading)
            findings += concerning(f"Fidelity {number}", of_runs)
    return findings
