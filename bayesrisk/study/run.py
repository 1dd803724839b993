"""A study from its file to its results."""

import hashlib
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bayesrisk.checks.of_studies import GUESSED_INPUTS
from bayesrisk.errors import InputError, located
from bayesrisk.findings import unannounced
from bayesrisk.report.page import write_report
from bayesrisk.report.results import Results
from bayesrisk.study import mfis_step
from bayesrisk.study.methods import estimate
from bayesrisk.study.planning import failures, foreseen
from bayesrisk.study.result_file import write_json
from bayesrisk.study.setup import Flags, prepared


def run_study(path: Path, flags: Flags) -> Results:
    """Run the study at `path`, and write any `fit.nc`, `result.json` and `report.html`."""
    with prepared(path, flags, running=True) as setup, unannounced():
        _check_writable(flags.out)
        study, digest = setup.study, hashlib.sha256(path.read_bytes()).hexdigest()
        with located(path):
            mfis_step.check_ready(setup)
            findings = foreseen(setup)
            results = Results(study.output.name, flags.seed, study.output.tail, study.risk.ci_prob)
            results = estimate(setup, results)
            if study.mfis:
                results = mfis_step.sample(setup, results)
            findings += failures(setup)
    results = replace(results, findings=(*findings, *results.findings))
    results = results.voided(GUESSED_INPUTS.finding()) if study.draft else results
    report = flags.out / "report.html"
    for stale in [report] + [flags.out / "fit.nc"] * (results.fit is None):
        with suppress(OSError):
            stale.unlink()
    write_json(results, flags.out / "result.json")
    if flags.report:
        options = {"scatter": study.risk.scatter, "safety_factor": study.risk.safety_factor}
        write_report(results, setup.inputs, f"{path.name}, SHA-256 {digest}", report, **options)
    return results


def _check_writable(out: Path) -> None:
    """Make the folder, and try it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"The results cannot go into {out}: {error.strerror}. Give another folder with --out."
        ) from None
