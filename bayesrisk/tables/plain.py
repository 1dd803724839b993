"""A fast parser for tables that have only plain numbers in the wanted columns."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bayesrisk._numerals import is_number
from bayesrisk._types import Array
from bayesrisk.tables.layout import Layout


def plain_numbers(
    body: str, layout: Layout, markers: Sequence[set[float | str] | None]
) -> Array | None:
    """The wanted columns of a table's `body` as an array; None if any line needs the full parser.

    `markers` has each wanted column's marks of a failed run, or None for an input, which may not be
    missing.
    """
    words = [{m for m in marks or () if isinstance(m, str)} for marks in markers]
    if '"' in body or "#" in body or any(is_number(m) for marks in words for m in marks):
        return None
    lines = body.rstrip("\n").split("\n")
    delimiter = layout.delimiter.strip(" ") or None
    if any(not line.strip() or len(line.split(delimiter)) != layout.width for line in lines):
        return None
    lenient = {
        place: partial(_number, {"", *marks})
        for place, marks, stated in zip(layout.columns, words, markers, strict=True)
        if stated is not None
    }
    values = _parsed(lines, delimiter, layout.columns, lenient)
    if values is None:
        return None
    gaps = np.isnan(values)
    are_inputs = [marks is None for marks in markers]
    if np.isinf(values).any() or gaps[:, are_inputs].any() or gaps.all(axis=1).any():
        return None
    for column, marks in zip(values.T, markers, strict=True):
        column[np.isin(column, [m for m in marks or () if not isinstance(m, str)])] = np.nan
    return values


def _parsed(
    lines: list[str], delimiter: str | None, columns: list[int], lenient: Any
) -> Array | None:
    """The `columns` of `lines` as an array, by `np.loadtxt`; None if they are not numbers.

    `lenient` has slower converters for some columns, used only if plain parsing fails.
    """
    for converters in (None, lenient):
        with suppress(ValueError):
            return np.loadtxt(lines, float, None, delimiter, converters, usecols=columns, ndmin=2)
    return None


def _number(missing: set[str], cell: str) -> float:
    if "_" in cell or not cell.isascii():  # Python reads more as numbers than a table means so
        raise ValueError(cell)
    return np.nan if cell.strip().casefold() in missing else float(cell)
