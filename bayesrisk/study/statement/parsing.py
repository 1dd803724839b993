"""Reading a study file, with a plain message for each fault in its keys."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bayesrisk.errors import InputError, check_count, located, suggest
from bayesrisk.inputs.points import MAX_INPUTS
from bayesrisk.study.statement.schema import Labels, Output, Study
from bayesrisk.study.statement.toml_table import Table, leaves
from bayesrisk.surrogates.output_fitting import MAX_OUTPUTS
from bayesrisk.tables.text import read_text

Kind = TypeVar("Kind", bound=Table)


def read_study(path: Path, text: str | None = None) -> Study:
    """Parse the file, or the `text` that it is to have, and check its keys and their types."""
    try:
        entries = tomllib.loads(read_text(path) if text is None else text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes (single ones around "
            "backslashes), numbers a decimal point and no commas, and paths forward slashes."
        ) from None
    with located(path):
        listed = entries["output"] if isinstance(entries.get("output"), list) else []
        check_count("The number of outputs", len(listed), least=0, most=MAX_OUTPUTS)
        if isinstance(entries.get("inputs"), dict):
            check_count("The number of inputs", len(entries["inputs"]), least=0, most=MAX_INPUTS)
        outputs = [validated(Output, x, f"[[output]] number {k}") for k, x in enumerate(listed, 1)]
        study = validated(
            Study, entries | ({"output": outputs[0]} if outputs else {}), "the top level"
        )
        study._labels = _taken_labels(study.inputs)
        for scenario in study.scenario:
            _taken_labels(scenario.inputs)
    study._listed = tuple(outputs)
    return study


def _taken_labels(entries: dict[str, Any]) -> dict[str, Labels]:
    """Remove the keys that only label the inputs from their `entries`, and return those."""
    labels = {}
    for name, entry in entries.items():
        if isinstance(entry, dict):
            stated = {key: entry.pop(key) for key in Labels.model_fields if key in entry}
            labels[name] = validated(Labels, stated, f"[inputs] {name}")
            if list(entry) == ["value"]:  # a constant
                entries[name] = entry["value"]
    return labels


def validated(kind: type[Kind], entries: Any, place: str = "its entry") -> Kind:
    """Check one table of the study file against its schema `kind`; `place` names it in errors."""
    if not isinstance(entries, dict):
        raise InputError(f"{place} must be a table of keys, not {entries!r}.")
    try:
        return kind.model_validate(entries)
    except ValidationError as error:
        raise InputError(_explain(error, kind, place)) from None


def _explain(error: ValidationError, table: Any, place: str) -> str:
    # A misspelt key also shows as a missing one, and the first is the one to mend.
    fault: Any = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key, *rest = fault["loc"]
    while key in table.model_fields and any(isinstance(part, str) for part in rest):
        kinds = leaves(table.model_fields[key].annotation)
        inner = [leaf for leaf in kinds if isinstance(leaf, type) and issubclass(leaf, Table)]
        if not inner:
            break
        heading = f"[[{key}]] number {rest.pop(0) + 1}" if isinstance(rest[0], int) else f"[{key}]"
        place = heading if table is Study else f"{heading} of {place}"
        table = inner[0]
        key = rest.pop(0)
    if fault["type"] == "extra_forbidden":
        return f"{place} has the unknown key {key!r}. {suggest(key, table.model_fields)}"
    if fault["type"] == "missing":
        return f"{place} lacks {key!r}. Add it."
    if fault["type"] == "literal_error":
        words = [x for x in leaves(table.model_fields[key].annotation) if isinstance(x, str)]
        hint = suggest(fault["input"], words)
    elif fault["type"] in ("model_type", "dict_type"):
        hint = "It must be a table of keys."
    else:
        hint = re.sub(r"^\w+ should", "It must", fault["msg"]) + "."
    return f"{key!r} in {place} cannot be {fault['input']!r}. {hint}"
