"""The fit file: netCDF groups of arrays, and a JSON description in an attribute."""

import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from bayesrisk._files import check_format, replacing
from bayesrisk._version import __version__
from bayesrisk.errors import InputError
from bayesrisk.fits.encoding import Arrays, decode, encode
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.merging import merged_groups

FORMAT = 2
_ARRAYS = "model_data"

Result = TypeVar("Result")


def write(records: Sequence[FittedFidelity], path: Path) -> None:
    """Write a fit's fidelities, replacing any file at `path` only once the new one is whole."""
    groups = merged_groups(records)
    fidelities = []
    for record, prefix in zip(records, _prefixes(len(records)), strict=True):
        entry, arrays = encode(record)
        fidelities.append(entry)
        groups |= {prefix + k: v for k, v in {**record.groups, _ARRAYS: _dataset(arrays)}.items()}
    description = {"model": "multi_level", "levels": fidelities}
    if len(fidelities) == 1:
        description = {"model": "single_level", **fidelities[0]}
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = {
        "bayesrisk_format": FORMAT,
        "bayesrisk_version": __version__,
        "bayesrisk_fit": json.dumps(description),
    }
    # Checksums catch a damaged file.
    encoding = {
        f"/{name}": {key: {"fletcher32": True} for key in group.data_vars if group[key].size}
        for name, group in groups.items()
    }
    image = io.BytesIO()  # HDF5 crashes the process if a write to its file fails
    tree.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getvalue())


def read(path: Path, wrap: Callable[[list[FittedFidelity]], Result]) -> Result:
    """Read the fidelities in a file and pass them to `wrap`. Any fault is put down to the file."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            check_format(tree.attrs.get("bayesrisk_format"), FORMAT, "fit.save()")
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            return wrap(_restore(json.loads(tree.attrs["bayesrisk_fit"]), groups))
    except InputError as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be loaded: it is cut off, damaged or not a bayesrisk fit "
            f"({type(error).__name__}: {error}). Copy it again, or fit again."
        ) from error


def _prefixes(count: int) -> list[str]:
    return [f"level{number}_" for number in range(count)] if count > 1 else [""]


def _dataset(arrays: Arrays) -> xr.Dataset:
    """Each array gets dimensions of its own."""
    return xr.Dataset(
        {
            name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
            if array is not None
        }
    )


def _restore(description: dict[str, Any], groups: dict[str, xr.Dataset]) -> list[FittedFidelity]:
    fidelities = description["levels"] if description["model"] == "multi_level" else [description]
    records: list[FittedFidelity] = []
    for entry, prefix in zip(fidelities, _prefixes(len(fidelities)), strict=True):
        own = {k.removeprefix(prefix): group for k, group in groups.items() if k.startswith(prefix)}
        arrays = {str(name): variable.values for name, variable in own.pop(_ARRAYS).items()}
        records.append(decode(entry, arrays, own, records[0].runs.inputs if records else None))
    return records
