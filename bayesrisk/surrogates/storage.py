"""The fit file: netCDF groups of arrays, and a JSON description in an attribute.

The basis and the priors are stored rather than rebuilt, so that a later version with other
defaults or another quadrature still predicts what this one did.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesrisk._files import replacing
from bayesrisk._version import __version__
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.chaos.polynomials import Products
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import describe_inputs, restore_inputs
from bayesrisk.surrogates.form import Form
from bayesrisk.surrogates.priors import describe_belief, restore_belief
from bayesrisk.surrogates.record import Record
from bayesrisk.surrogates.runs import Runs

FORMAT = 1
_ARRAYS = "model_data"

Result = TypeVar("Result")


def write(record: Record, path: Path) -> None:
    """Write `record`, replacing any file at `path` only once the new one is whole."""
    description, arrays = _describe(record)
    # Each array gets dimensions of its own, and checksums catch a damaged file.
    stored = xr.Dataset(
        {
            name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
            if array is not None
        }
    )
    groups = {**record.groups, _ARRAYS: stored}
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = {
        "bayesrisk_format": FORMAT,
        "bayesrisk_version": __version__,
        "bayesrisk_fit": json.dumps(description),
    }
    encoding = {
        f"/{name}": {key: {"fletcher32": True} for key in group.data_vars if group[key].size}
        for name, group in groups.items()
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read(path: Path, wrap: Callable[[Record], Result]) -> Result:
    """`wrap` the record in a file; any fault in either step is the file's."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get("bayesrisk_format")
            if version is None:
                raise InputError("it was not written by bayesrisk. Give a file from fit.save().")
            if version > FORMAT:
                raise InputError(
                    f"it has format {version}, from a newer bayesrisk; this one ({__version__}) "
                    f"reads up to format {FORMAT}. Upgrade bayesrisk."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            return wrap(_restore(json.loads(tree.attrs["bayesrisk_fit"]), groups))
    except InputError as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be loaded: it is cut off, damaged or not a bayesrisk fit "
            f"({type(error).__name__}: {error}). Copy it again, or fit again."
        ) from error


def _describe(record: Record) -> tuple[dict[str, Any], dict[str, np.ndarray | None]]:
    form = record.form
    runs, expansion = form.runs, form.expansion
    inputs, input_matrix = describe_inputs(runs.inputs)
    description = {
        "model": "single_level",
        "inputs": inputs,
        "run_labels": runs.labels.tolist(),
        "interaction": expansion.interaction,
        "degree": expansion.degree,
        "kernel": form.kernel,
        "additive": form.additive,
        "learns_noise": form.learns_noise,
        "priors": {name: describe_belief(belief) for name, belief in form.beliefs.items()},
        "inference": record.inference,
        "chosen": record.chosen,
        "diagnostics": dict(record.diagnostics),
        "findings": [asdict(finding) for finding in record.findings],
    }
    return description, {
        "input_matrix": input_matrix,
        "points": runs.points,
        "values": runs.values,
        "noise": runs.noise,
        "columns": expansion.columns,
        "centre": expansion.centre,
        "scale": expansion.scale,
        "powers": expansion.products.powers,
        "recurrences": expansion.products.recurrences,
        "whitening": expansion.whitening,
        "direction": form.direction,
    }


def _restore(description: dict[str, Any], groups: dict[str, xr.Dataset]) -> Record:
    arrays = {name: variable.values for name, variable in groups.pop(_ARRAYS).items()}
    labels = description["run_labels"]
    runs = Runs(
        restore_inputs(description["inputs"], arrays["input_matrix"]),
        arrays["points"],
        arrays["values"],
        arrays.get("noise"),
        np.array(labels, dtype=object if isinstance(labels[0], str) else np.int64),
    )
    expansion = Expansion(
        description["interaction"],
        description["degree"],
        arrays["columns"],
        arrays["centre"],
        arrays["scale"],
        Products(arrays["powers"], arrays["recurrences"]),
        arrays.get("whitening"),
    )
    form = Form(
        runs,
        expansion,
        description["kernel"],
        description["additive"],
        description["learns_noise"],
        {name: restore_belief(belief) for name, belief in description["priors"].items()},
        arrays.get("direction"),
    )
    return Record(
        form,
        description["inference"],
        tuple(description["chosen"]),
        groups,
        description["diagnostics"],
        tuple(Finding(**finding) for finding in description["findings"]),
    )
