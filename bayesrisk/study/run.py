"""A study from its file to its results."""

import tempfile
from dataclasses import replace
from pathlib import Path

from bayesrisk.errors import InputError, located
from bayesrisk.findings import unannounced
from bayesrisk.study import importance
from bayesrisk.study.methods import estimate
from bayesrisk.study.results import Results, write_json
from bayesrisk.study.runs import failures, foreseen
from bayesrisk.study.setup import Flags, prepared


def run_study(path: Path, flags: Flags) -> Results:
    """Run the study at `path`, and write `result.json` and any `fit.nc`."""
    with prepared(path, flags, running=True) as setup, unannounced():
        _check_writable(flags.out)
        study = setup.study
        with located(path):
            importance.check_ready(setup)
            findings = foreseen(setup)
            results = Results(study.output.name, flags.seed, study.output.tail, study.risk.ci_prob)
            results = estimate(setup, results)
            if study.mfis:
                results = importance.sample(setup, results)
            findings += failures(setup)
    results = replace(results, findings=(*findings, *results.findings))
    write_json(results, flags.out / "result.json")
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
