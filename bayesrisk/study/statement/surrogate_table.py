"""The model that a study's [surrogate] table states."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

from bayesrisk.errors import InputError, check_number, listing, located
from bayesrisk.gp.priors import Prior
from bayesrisk.inputs.joint import Inputs
from bayesrisk.study.statement.schema import Fidelity, FidelitySurrogate, Output, SurrogateTable
from bayesrisk.surrogates.bifidelity import BiFidelity
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.pce import MultiFidelityPCE
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCE, DDGPCEKriging
from bayesrisk.surrogates.surrogate import Surrogate

FIT_KEYS = tuple(inspect.signature(Settings.checked).parameters)
_SINGLE: dict[str, Any] = {"DDGPCEKriging": DDGPCEKriging, "DDGPCE": DDGPCE}
# Each fidelity's surrogate, the class that joins the fidelities, and that one's own keys.
_SEVERAL: dict[str, tuple[str, Any, tuple[str, ...]]] = {
    "CoKriging": ("DDGPCEKriging", CoKriging, ("rho_degree", "rho", "order", "ordered")),
    "BiFidelity": ("DDGPCEKriging", BiFidelity, ("map_degree",)),
    "MultiFidelityPCE": ("DDGPCE", MultiFidelityPCE, ()),
}
_STRUCTURE_KEYS = tuple(key for key in FidelitySurrogate.model_fields if key != "model")
_GRID_KEYS = ("level", "offset", "grid")


def build_model(table: SurrogateTable, fidelities: Sequence[Fidelity], inputs: Inputs) -> Any:
    """The model that the [surrogate] `table` states for these fidelities; None for model "none".

    The table's basis and kernel settings apply to every fidelity.
    """
    count = len(fidelities)
    name = table.model or ("CoKriging" if count > 1 else "DDGPCEKriging")
    fewest = 2 if name in _SEVERAL else 1
    most = (
        count
        if name in ("CoKriging", "MultiFidelityPCE")
        else 2
        if name in ("BiFidelity", "projection")
        else 1
    )
    if not fewest <= count <= most:
        raise InputError(f"{name} cannot fit {count} [[fidelity]] table(s). Leave model out.")
    with_tables = {"CoKriging": count, "MultiFidelityPCE": count, "BiFidelity": 1}.get(name, 0)
    if any(fidelity.surrogate for fidelity in fidelities[with_tables:]):
        raise InputError(f"{name} takes no surrogate table for each fidelity. Move its keys here.")
    resolutions = [fidelity.resolution for fidelity in fidelities]
    if any(resolutions) and (name != "CoKriging" or not all(resolutions)):
        raise InputError(
            "resolution needs CoKriging, and two or more fidelities that each have one. One mesh "
            "says nothing of its own error."
        )
    if name == "none":
        _allow(name, table.stated(), ())
        return None
    if name == "projection":
        _allow(name, table.stated(), (*_GRID_KEYS, "rho"))
        projection_rho(table)
        return MultiFidelityPCE(inputs, **table.stated(*_GRID_KEYS))

    kind, outer, outer_keys = _SEVERAL.get(name, (name, None, ()))
    _allow(name, table.stated(), (*_STRUCTURE_KEYS, *FIT_KEYS, *outer_keys))
    _check_fit_keys(table, outer)
    kind = "DDGPCE" if outer and table.inference == "plugin" and not table.kernel else kind
    shared = table.stated(*_STRUCTURE_KEYS)
    if outer is None:
        return _surrogate(kind, shared, inputs)
    models = [
        _surrogate(spec.model or kind, shared | spec.stated(*_STRUCTURE_KEYS), inputs)
        for spec in (fidelity.surrogate or FidelitySurrogate() for fidelity in fidelities)
    ]
    options = {key: value for key, value in table.stated().items() if key in outer_keys}
    if any(resolutions):
        options["resolutions"] = resolutions
    if "rho" in options:
        rho = options["rho"]
        options["rho"] = list(map(_prior, rho)) if isinstance(rho, list) else _prior(rho)
    return outer(inputs, model=models[0] if name == "BiFidelity" else models, **options)


def with_bounds(model: Any, output: Output) -> Any:
    """`model`, with any bounds that the output has."""
    if not output.stated("lower", "upper"):
        return model
    if not isinstance(model, Surrogate | CoKriging):
        raise InputError(
            "lower and upper need DDGPCEKriging, DDGPCE or CoKriging. Remove them, or use one."
        )
    return dataclasses.replace(model, bounds=(output.lower, output.upper))


def with_collapse(model: Any, output: Output) -> Any:
    """`model`, with any collapse that the output has."""
    if output.collapse is None:
        return model
    if not isinstance(model, Surrogate):
        raise InputError("collapse needs DDGPCEKriging or DDGPCE. Remove it, or use one.")
    return dataclasses.replace(model, collapse=output.collapse)


def projection_rho(table: SurrogateTable) -> float | None:
    """The multiplier of the low fidelity, `rho`, to pass to `MultiFidelityPCE.project`."""
    if table.rho == "fitted":
        return None
    return 1.0 if table.rho is None else check_number('rho, unless it is "fitted",', table.rho)


def fit_settings(table: SurrogateTable) -> Settings:
    """The settings of inference that the [surrogate] table states, checked."""
    return Settings.checked(**table.stated(*FIT_KEYS))


def _allow(name: str, stated: dict[str, Any], keys: Sequence[str]) -> None:
    others = stated.keys() - {*keys, "model"}
    if others:
        raise InputError(f"{name} takes no {listing(sorted(others))}. Remove that key.")


def _check_fit_keys(table: SurrogateTable, outer: Any) -> None:
    """Refuse invalid inference settings in the [surrogate] `table`, before any run is made.

    `outer` is the class of the multi-fidelity model, or None for one fidelity.
    """
    fit_settings(table)
    if table.inference == "plugin" and outer not in (None, BiFidelity):
        raise InputError('inference = "plugin" goes with one fidelity only, or with BiFidelity.')
    if table.criterion and (outer or table.inference != "plugin"):
        raise InputError(
            'criterion goes with inference = "plugin", and that with one fidelity only.'
        )


def _surrogate(kind: str, keys: dict[str, Any], inputs: Inputs) -> Surrogate:
    _allow(kind, keys, [field.name for field in dataclasses.fields(_SINGLE[kind])])
    with located("priors"):
        priors = {name: _prior(value) for name, value in keys.get("priors", {}).items()}
    return _SINGLE[kind](inputs, **keys | {"priors": priors})


def _prior(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if "distribution" not in given or "name" in given:
        raise InputError('write a prior like { distribution = "HalfNormal", sigma = 1 }.')
    return Prior(given["distribution"], **{k: v for k, v in given.items() if k != "distribution"})
