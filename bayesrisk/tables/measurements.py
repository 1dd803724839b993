"""Reading one input's column of measurements, some of which may be censored."""

import math
from pathlib import Path

from bayesrisk._numerals import parse_number, parse_range, without_inequality
from bayesrisk.errors import InputError, located
from bayesrisk.tables.reading import is_missing, read_cells, table_decimal


def read_measurements(path: Path, name: str, sheet: str | None) -> list[float | str]:
    """The column's numbers, with text such as "<200.0" for a censored one, as `inferred` takes it.

    Columns of measurements may differ in length, so an empty cell is skipped.
    """
    rows = [row for row in read_cells(path, [name], sheet) if not is_missing(row[1][0])]
    with located(path):
        decimal = table_decimal([(line, [without_inequality(cell)]) for line, [cell] in rows])
        return [
            _measurement(cell, decimal, f"line {line}, column {name!r}") for line, [cell] in rows
        ]


def _measurement(cell: str, decimal: str, place: str) -> float | str:
    number = parse_number(cell, decimal)
    if number is not None:
        return number
    ends = parse_range(cell, decimal)
    if ends is not None:
        return f"<{ends[1]!r}" if math.isinf(ends[0]) else f">{ends[0]!r}"
    remedy = "Write a plain number; or one such as <200 or >950, if it is only known to be beyond."
    if parse_number(without_inequality(cell), "," if decimal == "." else ".") is not None:
        remedy = f"The rest of the column has {decimal!r} as its decimal mark; use one throughout."
    elif cell.startswith("="):
        remedy = "It is a formula with no saved value. Open the workbook, and save it again."
    raise InputError(f"{place}: {cell!r} is not a number. {remedy}")
