"""The study file: its keys, and plain messages for its faults."""

import inspect
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bayesrisk._types import Tail
from bayesrisk.errors import InputError, check_choice, listing, located, suggest
from bayesrisk.inputs.distributions import Distribution
from bayesrisk.inputs.families import FAMILIES
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.tails import SAFETY_FACTOR
from bayesrisk.study.text import read_text

_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Correlation(_Table):
    between: list[str]
    value: float


class Output(_Table):
    name: Annotated[str, Field(min_length=1)]
    tail: Tail = "upper"
    failed: Annotated[list[float | str], _Listed] = []


class Fidelity(_Table):
    runs: str
    noise: float | str | None = None


class RiskTable(_Table):
    levels: Annotated[list[float], _Listed, Field(min_length=1)] = [0.99]
    thresholds: Annotated[list[float], _Listed] = []
    ci_prob: float = 0.95
    safety_factor: Annotated[float, Field(ge=1, allow_inf_nan=False)] = SAFETY_FACTOR


class SensitivityTable(_Table):
    groups: dict[str, list[str]] = {}
    tail_levels: Annotated[list[float], _Listed] = []


class SurrogateTable(_Table):
    """Keys left out take the defaults of the model and of its `fit`."""

    model: Literal["DDGPCEKriging", "DDGPCE", "CoKriging", "BiFidelity"] | None = None
    interaction: int | None = None
    degree: int | None = None
    kernel: str | None = None
    additive: bool | None = None
    ridge: bool | None = None
    cells: int | None = None
    rho_degree: int | None = None
    map_degree: int | None = None
    inference: Literal["nuts", "laplace", "plugin"] | None = None
    draws: int | None = None
    target_accept: float | None = None


class Study(_Table):
    inputs: dict[str, Any]
    correlation: Annotated[list[Correlation], _Listed] = []
    output: Output
    fidelity: Annotated[list[Fidelity], _Listed, Field(min_length=1)]
    risk: RiskTable = RiskTable()
    sensitivity: SensitivityTable | None = None
    surrogate: SurrogateTable = SurrogateTable()


def read_study(path: Path) -> Study:
    """Parse the file, and check its keys and their types."""
    text = read_text(path)
    try:
        return Study.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and paths forward slashes."
        ) from None
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the first is the one to mend.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(dict(fault))}") from None


def _explain(fault: dict[str, Any]) -> str:
    first, *rest = fault["loc"]
    table: Any = Study
    key, place = first, "the top level"
    if keys := [part for part in rest if isinstance(part, str)]:
        key, table = keys[0], Study.model_fields[first].annotation
        table = (get_args(table) or [table])[0]
        place = f"[[{first}]] number {rest[0] + 1}" if isinstance(rest[0], int) else f"[{first}]"
    if fault["type"] == "extra_forbidden":
        return f"{place} has the unknown key {key!r}. {suggest(key, table.model_fields)}"
    if fault["type"] == "missing":
        return f"{place} lacks {key!r}. Add it."
    if fault["type"] == "literal_error":
        hint = suggest(fault["input"], get_args(_literal(table.model_fields[key].annotation)))
    elif fault["type"] in ("model_type", "dict_type"):
        hint = "It must be a table of keys."
    else:
        hint = re.sub(r"^\w+ should", "It must", fault["msg"]) + "."
    return f"{key!r} in {place} cannot be {fault['input']!r}. {hint}"


def _literal(annotation: Any) -> Any:
    first = get_args(annotation)[0]
    return annotation if isinstance(first, str) else first


def build_inputs(study: Study) -> Inputs:
    """The joint distribution that [inputs] and [[correlation]] state."""
    marginals = {}
    for name, entry in study.inputs.items():
        with located(f"[inputs] {name}"):
            marginals[name] = _marginal(entry)
    with located("[inputs]"):
        inputs = Inputs(marginals)
    if not study.correlation:
        return inputs
    with located("[[correlation]]"):
        groups: dict[tuple[str, ...], float] = {}
        for entry in study.correlation:
            if groups.setdefault(tuple(entry.between), entry.value) != entry.value:
                raise InputError(f"{listing(entry.between)} are given two values. Keep one.")
        return Inputs(marginals, groups)


def _marginal(entry: Any) -> Distribution | float:
    if isinstance(entry, int | float) and not isinstance(entry, bool):
        return float(entry)
    example = 'Write it like { distribution = "normal", mean = 10, sd = 1 }.'
    if not isinstance(entry, dict):
        raise InputError(f"{entry!r} is no distribution. {example}")
    arguments = dict(entry)
    if "distribution" not in arguments:
        raise InputError(
            f"it has {listing(arguments) or 'nothing'} but no 'distribution'. {example}"
        )
    family = str(arguments.pop("distribution")).strip().lower()
    check_choice("distribution", family, FAMILIES)
    parameters = inspect.signature(FAMILIES[family]).parameters
    for key in arguments:
        check_choice(f"key of a {family} distribution:", key, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"a {family} distribution needs {key!r}. Add it.")
    return FAMILIES[family](**arguments)
