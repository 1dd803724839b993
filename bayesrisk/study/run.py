"""A study from its file to its results."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

from bayesrisk.errors import InputError, check_ci_prob, check_number, listing, located
from bayesrisk.findings import unannounced
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.arguments import check_level
from bayesrisk.risk.tails import estimate_tails
from bayesrisk.sensitivity.estimators import check_tail_level, sobol, tail_sobol
from bayesrisk.sensitivity.grouping import read_groups
from bayesrisk.sensitivity.indices import OutputDrivers, TailDrivers
from bayesrisk.study.results import Results, write_json
from bayesrisk.study.schema import Fidelity, Study, build_inputs, read_study
from bayesrisk.study.tables import read_table
from bayesrisk.surrogates.bifidelity import BiFidelity
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.fit import Fit
from bayesrisk.surrogates.models import DDGPCE, DDGPCEKriging

_FIT_KEYS = {"inference", "draws", "target_accept"}
# Each model's surrogate for one level, the class that joins the levels, and that one's own key.
_MODELS: dict[str, tuple[Any, Any, str]] = {
    "DDGPCEKriging": (DDGPCEKriging, None, ""),
    "DDGPCE": (DDGPCE, None, ""),
    "CoKriging": (DDGPCEKriging, CoKriging, "rho_degree"),
    "BiFidelity": (DDGPCE, BiFidelity, "map_degree"),
}


def run_study(path: Path, out: Path, seed: int, *, progressbar: bool) -> Results:
    """Run the study at `path`, and write `fit.nc` and `result.json` into `out`."""
    study = read_study(path)
    with located(path):
        inputs = build_inputs(study)
        model = _model(study, inputs)
        _check(study, inputs)
    output, several = study.output, len(study.fidelity) > 1
    paths = [path.parent / level.runs for level in study.fidelity]
    levels, noises = zip(
        *(_read_level(study, inputs, *pair) for pair in zip(study.fidelity, paths, strict=True)),
        strict=True,
    )
    _check_writable(out)

    options = study.surrogate.model_dump(include=_FIT_KEYS, exclude_none=True)
    with located(f"{path}, fitting {' and '.join(map(str, paths))}"), unannounced():
        runs, noise = ([levels], noises) if several else (levels[0], noises[0])
        fit = model.fit(*runs, noise=noise, progressbar=progressbar, seed=seed, **options)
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
    fit.save(out / "fit.nc")
    results = Results(output.name, seed, fit, tails, *_drivers(study, fit, seed))
    write_json(results, out / "result.json")
    return results


def _drivers(study: Study, fit: Fit, seed: int) -> tuple[OutputDrivers | None, list[TailDrivers]]:
    if (table := study.sensitivity) is None:
        return None, []
    shared = study.risk.model_dump(include={"ci_prob", "safety_factor"})
    options = {**shared, "groups": table.groups, "seed": seed}
    with unannounced():
        tails = [tail_sobol(fit, x, tail=study.output.tail, **options) for x in table.tail_levels]
        return sobol(fit, **options), tails


def _read_level(study: Study, inputs: Inputs, level: Fidelity, path: Path) -> tuple[Any, Any]:
    """The level's `(X, y)` and its noise."""
    name, column = study.output.name, level.noise if isinstance(level.noise, str) else None
    table = read_table(
        path, inputs.names, [name, column] if column else [name], study.output.failed
    )
    return (table, table[name]), table[column] if column else level.noise


def _model(study: Study, inputs: Inputs) -> Any:
    """The model, with the basis and kernel keys going to each level's surrogate."""
    table, count = study.surrogate, len(study.fidelity)
    name = table.model or ("CoKriging" if count > 1 else "DDGPCEKriging")
    stated = table.model_dump(exclude_none=True)
    surrogate, outer, outer_key = _MODELS[name]
    if name == "BiFidelity" and table.kernel:
        surrogate = DDGPCEKriging
    own = {field.name for field in dataclasses.fields(surrogate)}
    with located("[surrogate]"):
        if (outer is None) != (count == 1):
            raise InputError(f"{name} cannot fit {count} [[fidelity]] table(s). Leave model out.")
        if others := stated.keys() - {*own, outer_key, *_FIT_KEYS, "model"}:
            raise InputError(f"{name} takes no {listing(sorted(others))}. Remove that key.")
        model = surrogate(inputs, **{key: stated[key] for key in stated.keys() & own})
        if outer is None:
            return model
        return outer(
            inputs, model=model, **{key: stated[key] for key in stated.keys() & {outer_key}}
        )


def _check(study: Study, inputs: Inputs) -> None:
    """Refuse now what would otherwise be refused after the fit."""
    if study.output.name in inputs.names:
        raise InputError(f"[output] name {study.output.name!r} is also an input. Rename one.")
    with located("[risk]"):
        check_ci_prob(study.risk.ci_prob)
        for level in study.risk.levels:
            check_level(level)
        for threshold in study.risk.thresholds:
            check_number("A threshold", threshold)
    if study.sensitivity is not None:
        with located("[sensitivity]"):
            read_groups(inputs, study.sensitivity.groups)
            for level in study.sensitivity.tail_levels:
                check_tail_level(level)


def _check_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"The results cannot go into {out}: {error.strerror}. Give another folder with --out."
        ) from None
