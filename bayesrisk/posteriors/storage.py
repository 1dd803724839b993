"""The file of any posterior: netCDF groups of arrays, and a JSON description in an attribute."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesrisk._files import check_format, replacing
from bayesrisk._version import __version__
from bayesrisk.errors import InputError

FORMAT = 3
ARRAYS = "model_data"  # the group that holds plain arrays

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Stored:
    """A posterior as plain data.

    Attributes
    ----------
    description : dict
        JSON. Its "model" says what kind of posterior it is.
    groups : dict of datasets
    parts : sequence of Stored
        The posteriors that it is made of.
    """

    description: dict[str, Any]
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    parts: Sequence["Stored"] = ()

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays in the group `ARRAYS`, by name."""
        return {str(name): variable.values for name, variable in self.groups[ARRAYS].items()}


def array_group(arrays: Mapping[str, np.ndarray | None]) -> xr.Dataset:
    """Named arrays as a dataset, each with dimensions of its own. Any that is None is left out."""
    variables = {}
    for name, array in arrays.items():
        if array is not None:
            variables[name] = [f"{name}_{axis}" for axis in range(array.ndim)], array
    return xr.Dataset(variables)


def write_file(stored: Stored, path: Path) -> None:
    """Write a posterior's netCDF file, replacing any at `path` only once the new one is whole."""
    description, groups = _flattened(stored, "")
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = {
        "bayesrisk_format": FORMAT,
        "bayesrisk_version": __version__,
        "bayesrisk_fit": json.dumps(description),
    }
    checksums = {
        f"/{name}": {key: {"fletcher32": True} for key in group.data_vars if group[key].size}
        for name, group in groups.items()
    }
    image = io.BytesIO()  # HDF5 crashes the process if a write to its file fails
    tree.to_netcdf(image, engine="h5netcdf", encoding=checksums)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getvalue())


def read_file(path: Path, restore: Callable[[Stored], Result]) -> Result:
    """Read a posterior's file, and return what `restore` makes of its contents.

    A fault in either step raises an `InputError` that names the file.
    """
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        image = io.BytesIO(path.read_bytes())  # HDF5 would lock the file, which NFS may refuse
        with xr.open_datatree(image, engine="h5netcdf", phony_dims="sort") as tree:
            check_format(tree.attrs.get("bayesrisk_format"), FORMAT, "fit.save()")
            stored = _nested(json.loads(tree.attrs["bayesrisk_fit"]), tree)
        return restore(stored)
    except InputError as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be loaded: it is cut off, damaged or not a bayesrisk fit "
            f"({type(error).__name__}: {error}). Copy it again, or fit again."
        ) from error


def _flattened(stored: Stored, prefix: str) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """A posterior and its parts as one description, and one dict of groups by their paths.

    The parts are the posteriors that it is made of. Their groups are under `part0/`, `part1/` and
    so on.
    """
    description = dict(stored.description)
    groups = {prefix + name: group for name, group in stored.groups.items()}
    for number, part in enumerate(stored.parts):
        its_description, its_groups = _flattened(part, f"{prefix}part{number}/")
        description.setdefault("made_of", []).append(its_description)
        groups |= its_groups
    return description, groups


def _nested(description: dict[str, Any], node: xr.DataTree) -> Stored:
    """Rebuild a `Stored` with its parts, from a file's description and its tree of groups."""
    children = dict(node.children)
    parts = [
        _nested(its_description, children.pop(f"part{number}"))
        for number, its_description in enumerate(description.pop("made_of", []))
    ]
    groups = {name: child.to_dataset().load() for name, child in children.items()}
    return Stored(description, groups, parts)
