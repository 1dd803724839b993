"""Every column of a table whose names and meanings are not known."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrisk._numerals import parse_number
from bayesrisk.errors import InputError, listing, located
from bayesrisk.runs.runs import MAX_RUNS
from bayesrisk.tables.lines import check_rows
from bayesrisk.tables.reading import (
    BOOLEANS,
    is_boolean,
    is_text,
    is_unknown_word,
    read_cells,
    read_header,
    side_by_side,
    table_decimal,
)
from bayesrisk.tables.writing import unescaped


@dataclass(frozen=True, eq=False)
class RawTable:
    """A table in one file, or in two that are joined row for row.

    Attributes
    ----------
    header : list of str
        Every column's name, or "" for one that has none.
    values : DataFrame
        Text for a column of words, and otherwise numbers, with NaN where a cell has none.
    words : dict
        For each numeric column, any text in it other than usual marks of failure such as NaN.
    second : list of str
        The columns of the second file.
    """

    header: list[str]
    values: pd.DataFrame
    words: dict[str, list[str]]
    second: list[str]

    @classmethod
    def read(cls, paths: Sequence[Path], sheet: str | None) -> "RawTable":
        """Read every column of one file, or of a file of inputs and a file of outputs."""
        if len(paths) > 2:
            raise InputError(
                "Give one table; or two, the first of inputs and the second of outputs."
            )
        parts = [_read(path, sheet) for path in paths]
        if len(paths) == 2 and set(parts[1].values) <= set(parts[0].values):
            raise InputError(
                f"{paths[1]} has the columns of {paths[0]}. Draft from one, and list both as runs."
            )
        values = side_by_side(paths, [part.values for part in parts], sheet)
        header = [name for part in parts for name in part.header]
        second = [*parts[-1].values]
        values = values.loc[:, ~values.columns.duplicated()]
        words = parts[0].words | parts[-1].words
        second = [name for name in second if name not in parts[0].values]
        if values.shape[1] < 2:
            raise InputError(f"{paths[0]}: it needs a column for an input, and one for an output.")
        return cls(header, values, words, second)


def _read(path: Path, sheet: str | None) -> RawTable:
    check_rows(path, MAX_RUNS)
    header = read_header(path, sheet)
    with located(path):
        names = [name for name in header if name]
        if not names:
            raise InputError(
                "it has no header, or no numbers. It needs a line of names, and a row for each run."
            )
        twice = sorted({name for name in names if names.count(name) > 1})
        if twice:
            raise InputError(f"two of its columns are named {listing(twice)}. Rename one.")
    rows = read_cells(path, names, sheet)
    columns = {}
    words = {}
    cells = dict(zip(names, zip(*(row for _, row in rows), strict=True), strict=True))
    with located(path):
        decimal = table_decimal(rows)
    for name, column in cells.items():
        if is_text(column):
            columns[name] = np.array([*map(unescaped, column)], object)
        else:
            numbers = {x: BOOLEANS.get(x.casefold(), parse_number(x, decimal)) for x in set(column)}
            columns[name] = np.array([numbers[cell] for cell in column], float)
        if not (is_text(column) or is_boolean(column)):
            words[name] = sorted(
                x for x, n in numbers.items() if n is None and is_unknown_word(x, decimal)
            )
    return RawTable(header, pd.DataFrame(columns), words, [])
