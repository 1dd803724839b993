"""A study from its file to its results."""

import tempfile
import warnings
from pathlib import Path

from bayesrisk.errors import InputError, check_ci_prob, check_number, listing
from bayesrisk.findings import BayesriskWarning
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.arguments import check_level
from bayesrisk.risk.tails import estimate_tails
from bayesrisk.study.results import Results, write_json
from bayesrisk.study.schema import Study, build_inputs, located, read_study
from bayesrisk.study.tables import read_table
from bayesrisk.surrogates.models import DDGPCE, DDGPCEKriging, Surrogate


def run_study(path: Path, out: Path, seed: int, *, progressbar: bool) -> Results:
    """Run the study at `path`, and write `fit.nc` and `result.json` into `out`."""
    study = read_study(path)
    with located(path):
        inputs = build_inputs(study)
        model = _model(study, inputs)
        _check(study, inputs)
    level, output = study.fidelity[0], study.output
    table_path = path.parent / level.runs
    outputs = [output.name, *([level.noise] if isinstance(level.noise, str) else [])]
    table = read_table(table_path, inputs.names, outputs, output.failed)
    _check_writable(out)

    options = study.surrogate.model_dump(
        include={"inference", "draws", "target_accept"}, exclude_none=True
    )
    noise = table[level.noise] if isinstance(level.noise, str) else level.noise
    with located(f"{path}, fitting {table_path}"), warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesriskWarning)  # the results list them
        fit = model.fit(
            table, table[output.name], noise=noise, progressbar=progressbar, seed=seed, **options
        )
    risk = study.risk
    tails = estimate_tails(
        fit,
        risk.levels,
        risk.thresholds,
        tail=output.tail,
        ci_prob=risk.ci_prob,
        safety_factor=risk.safety_factor,
        seed=seed,
    )
    results = Results(output.name, seed, fit, tails)
    fit.save(out / "fit.nc")
    write_json(results, out / "result.json")
    return results


def _model(study: Study, inputs: Inputs) -> Surrogate:
    table = study.surrogate
    basis = table.model_dump(include={"interaction", "degree"})
    kriging = table.model_dump(include={"kernel", "additive", "ridge"}, exclude_none=True)
    with located("[surrogate]"):
        if table.model == "DDGPCEKriging":
            return DDGPCEKriging(inputs, **basis, **kriging)
        if kriging:
            raise InputError(f"DDGPCE takes no {listing(kriging)}. Remove that, or change model.")
        return DDGPCE(inputs, **basis)


def _check(study: Study, inputs: Inputs) -> None:
    """Refuse now what would otherwise be refused after the fit."""
    if len(study.fidelity) > 1:
        raise InputError(
            f"it has {len(study.fidelity)} [[fidelity]] tables, and this version fits one. Keep "
            "the most accurate."
        )
    if study.output.name in inputs.names:
        raise InputError(f"[output] name {study.output.name!r} is also an input. Rename one.")
    with located("[risk]"):
        check_ci_prob(study.risk.ci_prob)
        for level in study.risk.levels:
            check_level(level)
        for threshold in study.risk.thresholds:
            check_number("A threshold", threshold)


def _check_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"The results cannot go into {out}: {error.strerror}. Give another folder with --out."
        ) from None
