"""Reading a table of runs."""

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesrisk.errors import InputError, located
from bayesrisk.study.layout import Layout, find_layout, split_rows
from bayesrisk.study.numerals import decimal_mark, parse_number
from bayesrisk.study.text import read_text

_NO_VALUE = re.compile(r"|[+-]?nan|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)

Row = tuple[int, list[str]]


def read_table(
    path: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    failed: Sequence[float | str] = (),
) -> pd.DataFrame:
    """The named columns as numbers, with rows labelled by their lines in the file.

    An output is NaN where its cell is empty, says NaN or the like, or is one of `failed`.
    """
    # A misread name matches no column, and numbers are the same in every code page.
    lines = io.StringIO(read_text(path, windows_1252=True)).readlines()
    names = [*inputs, *outputs]
    with located(path):
        rows = _data_rows(lines, find_layout(lines, names))
        decimal = decimal_mark(cell for _, cells in rows for cell in cells)
        if decimal is None:
            line, cell = next((n, cell) for n, cells in rows for cell in cells if "," in cell)
            raise InputError(
                f"line {line} has {cell!r}, and nothing in the table tells whether that comma "
                "marks thousands or decimals. Save the numbers without thousands separators and "
                "with a decimal point."
            )
        markers = {m.strip().casefold() if isinstance(m, str) else m for m in failed}
        values = [
            [
                _value(cell, decimal, markers if name in outputs else None, line, name)
                for name, cell in zip(names, cells, strict=True)
            ]
            for line, cells in rows
        ]
    return pd.DataFrame(values, [f"line {line}" for line, _ in rows], names, dtype=float)


def _data_rows(lines: list[str], layout: Layout) -> list[Row]:
    """The wanted cells of each run, without blank lines, comments, units or repeated headers."""
    rows: list[Row] = []
    header = None
    for offset, cells in split_rows(lines[layout.header_line - 1 :], layout.delimiter):
        line = offset + layout.header_line - 1
        if header is None:
            header = cells
            continue
        if any("\n" in cell and cell.count(layout.delimiter) >= layout.width - 1 for cell in cells):
            raise InputError(f"line {line} opens a quote that takes in the next lines. Close it.")
        wanted = [cells[place] if place < len(cells) else "" for place in layout.columns]
        numbers = sum(any(parse_number(c, mark) is not None for mark in ".,") for c in wanted)
        is_comment = cells and cells[0].startswith("#") and not _is_cell(cells[0], layout)
        if not any(cells) or is_comment or cells == header or (not rows and not numbers):
            continue
        # Spaces cannot show which cell is missing, and an extra cell shifts the ones after it.
        if any(cells[layout.width :]) or (layout.delimiter == " " and len(cells) < layout.width):
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header has {layout.width}. Write "
                "NaN for a missing value, and quote any cell that holds the delimiter."
            )
        rows.append((line, wanted))
    if not rows:
        raise InputError(
            f"it has no numbers below its header (line {layout.header_line}). Add runs."
        )
    return rows


def _is_cell(first: str, layout: Layout) -> bool:
    """Whether a first cell that starts with # is data: a run's number, or a spreadsheet's error."""
    return bool(re.fullmatch(r"#\d+", first) and 0 not in layout.columns) or (
        bool(_NO_VALUE.fullmatch(first)) and (first[-1] in "!?" or "/" in first)
    )


def _value(
    cell: str, decimal: str, markers: set[float | str] | None, line: int, name: str
) -> float:
    """`markers` is None for an input, which may not be missing."""
    number = parse_number(cell, decimal)
    if markers is not None and cell.casefold() not in markers and _INFINITE.fullmatch(cell):
        return float(cell)
    if markers is not None and (
        number in markers or cell.casefold() in markers or _NO_VALUE.fullmatch(cell)
    ):
        return math.nan
    if number is not None and math.isfinite(number):
        return number
    if parse_number(cell, "," if decimal == "." else ".") is not None and number is None:
        remedy = f"The rest of the table has {decimal!r} as its decimal mark; use one throughout."
    elif markers is None:
        remedy = "Every run needs all of its inputs: correct the cell, or remove the line."
    else:
        remedy = "If that marks a failed run, list it under [output] failed."
    found = f"{cell!r} is not a number" if cell else "the cell is empty"
    raise InputError(f"line {line}, column {name!r}: {found}. {remedy}")
