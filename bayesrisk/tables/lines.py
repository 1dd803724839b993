"""A table's lines, from a text file or from a workbook's sheets."""

import itertools
import re
from pathlib import Path

from bayesrisk.errors import InputError, located
from bayesrisk.tables.layout import HEAD
from bayesrisk.tables.text import read_text
from bayesrisk.tables.workbook import is_workbook, read_sheets

MAX_LINES = 2_000_000
_LINE = re.compile(r".*\n|.+")
_WITH_A_NUMBER = re.compile(r"^[^#\n\d]*\d", re.MULTILINE)


def read_sheets_or_text(
    path: Path, sheet: str | None, most: int | None = None
) -> dict[str, list[str]]:
    """The lines of each sheet, by its name. A text file counts as one sheet with no name.

    `sheet` selects one sheet of a workbook, and `most` limits the lines read from each.
    """
    if is_workbook(path):
        with located(path):
            return read_sheets(path, sheet, most)
    return {"": lines_of(table_text(path), most)}


def table_text(path: Path) -> str:
    """The text of a table that is no workbook."""
    # A misread name matches no column, and numbers are the same in every code page.
    text = read_text(path, windows_1252=True)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is past the limit of {MAX_LINES:,} lines. Keep only some rows.")
    return text


def lines_of(text: str, most: int | None) -> list[str]:
    """The lines of `text`, or the first `most`, with their line ends."""
    return [line[0] for line in itertools.islice(_LINE.finditer(text), most)]


def check_rows(path: Path, most: int) -> None:
    """Refuse a text table of far more than `most` runs, without parsing it."""
    if not is_workbook(path):
        rows = _WITH_A_NUMBER.finditer(table_text(path))
        if next(itertools.islice(rows, most + HEAD, None), None):
            raise InputError(
                f"{path} has more than {most:,} runs, the limit of any fit. Keep a random subset. "
                'For runs that are a Monte Carlo sample, write model = "none" under [surrogate].'
            )
