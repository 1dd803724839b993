"""The tables of runs that a study's fidelities name."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_choice, listing, located
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.runs.runs import MAX_RUNS
from bayesrisk.study.statement.schema import Fidelity, Output, Study
from bayesrisk.tables.layout import columns_named
from bayesrisk.tables.lines import check_rows
from bayesrisk.tables.reading import has_columns, read_cells, read_header, read_tables

_INTERFACE = "interface"  # Dakota's column for the model that made a run
_NOT_RUN = "N/A"  # and its mark where one of several models made none


def with_columns(output: Output, study: Study, base: Path) -> Output:
    """`output`, with ranges such as `first:last` in its `columns` expanded to column names.

    The names are read from a file of the study's runs, whose path is relative to `base`.
    """
    if not (output.columns and study.fidelity and study.fidelity[-1].runs):
        return output
    spec = study.fidelity[-1]
    path = base / spec.runs[-1]
    with located(path):
        return output.model_copy(
            update={"columns": columns_named(output.columns, read_header(path, spec.sheet))}
        )


def read_runs_of(
    studies: Sequence[Study], number: int, inputs: Inputs, base: Path, lenient: bool
) -> pd.DataFrame:
    """Read the tables of fidelity `number`, with the columns that every output's study needs.

    If `lenient`, a file that does not exist is skipped.
    """
    spec = studies[0].fidelity[number]
    markers = dict[str, Sequence[float | str]]()
    for study in studies:
        noise = study.fidelity[number].noise
        columns = [
            *(study.output.columns or [study.output.name]),
            *[noise] * isinstance(noise, str),
            *study.output.gradients.values(),
        ]
        markers |= dict.fromkeys(map(str, columns), study.output.failed)
    paths = [base / file for file in spec.runs if not lenient or (base / file).exists()]
    for path in paths if spec.interface is None and studies[0].surrogate.model != "none" else ():
        check_rows(path, MAX_RUNS)
    input_names = inputs.names.among(name for name in inputs.names if name not in spec.lacks)
    if spec.column is None:
        table = read_tables(paths, input_names, list(markers), markers, spec.sheet)
    else:
        table = _of_its_column(paths, input_names, markers, spec)
    for name in spec.lacks:  # any value will do, since the fit does not see it
        table[name] = np.quantile(
            inputs.distribution.nodes[inputs.coordinates.index(name)], 0.5, method="lower"
        )
    if spec.interface is None or not paths:
        return table
    interfaces = [name for path in paths for name in _interfaces(path, spec)]
    if len(interfaces) != len(table):
        raise InputError(f"{paths[0]} has no column {_INTERFACE!r}. Remove the key interface.")
    with located(paths[0]):
        check_choice(_INTERFACE, spec.interface, sorted(set(interfaces)))
    return table[np.array(interfaces) == spec.interface]


def _of_its_column(
    paths: Sequence[Path],
    inputs: Sequence[str],
    markers: Mapping[str, Sequence[float | str]],
    spec: Fidelity,
) -> pd.DataFrame:
    """A fidelity's runs, from tables that have its one output in `spec.column`."""
    assert spec.column is not None
    if len(markers) > 1 or spec.interface is not None:
        raise InputError(
            "column goes with one output, and no noise column or interface. Remove one."
        )
    [(name, failed)] = markers.items()
    table = read_tables(paths, inputs, [spec.column], failed, spec.sheet)
    holding = [path for path in paths if has_columns(path, [*inputs, spec.column], spec.sheet)]
    rows = [row for path in holding for row in read_cells(path, [*inputs, spec.column], spec.sheet)]
    were_run = [cells[-1] != _NOT_RUN for _, cells in rows] or [True] * len(table)
    return table.loc[were_run].rename(columns={spec.column: name})


MIXED_INTERFACES = Check(
    "mixed-interfaces",
    topic="Studies and simulators",
    when="A Dakota table has rows of several interfaces, and its fidelity names none.",
    fails=True,
    message="{file} has rows of the interfaces {names}, which are fitted as one simulator's.",
    remedy="Give each its own [[fidelity]], with the key interface.",
)


def mixed_interfaces(specs: Sequence[Fidelity], base: Path) -> Iterator[Finding]:
    """A finding for each table that holds the runs of several of Dakota's models."""
    for spec in specs:
        for file in spec.runs if spec.interface is None else ():
            names = sorted(set(_interfaces(base / file, spec)))
            if len(names) > 1:
                yield MIXED_INTERFACES.finding(file=file, names=listing(names))


def _interfaces(path: Path, spec: Fidelity) -> list[str]:
    names = ["eval_id", _INTERFACE]
    if not has_columns(path, names, spec.sheet):
        return []
    return [cells[1] for _, cells in read_cells(path, names, spec.sheet)]
