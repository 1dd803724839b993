"""Writing a table that a spreadsheet opens safely, and that `read_table` reads back."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayesrisk._files import replacing
from bayesrisk.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def _may_be_a_formula(cell: str) -> bool:
    """Whether a spreadsheet might run it, or `unescaped` would change it."""
    return cell.lstrip("' \t\r\n").startswith(_FORMULA_STARTS)


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that `write_table` puts before text that starts a formula."""
    return cell[1:] if cell[:1] == "'" and _may_be_a_formula(cell) else cell


def refuse_existing(paths: Iterable[Path]) -> None:
    """Refuse to replace any of these files: its user may have added outputs or corrections."""
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists, and is not replaced. Give another name with --out.")


def refuse_foreign(path: Path, own_header: str) -> None:
    """Refuse to overwrite a file unless its first line contains the text `own_header`.

    That text marks a file that the same command wrote earlier.
    """
    if path.is_file():
        with path.open("rb") as file:
            if own_header.encode() in file.readline(2**20).replace(b"predicted_", b""):
                return
    refuse_existing([path])


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV. An apostrophe keeps text such as =1+1 from being taken for a formula."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} would be written as CSV. Give --out a name that ends in .csv.")

    def text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _may_be_a_formula(cell) else cell

    table = table.apply(lambda column: column if column.dtype.kind in "fi" else column.map(text))
    header = [text(name) for name in table.columns]
    # Excel needs the mark to read UTF-8, but a solver's script may stumble on it.
    content = table.to_csv(index=False, header=header, lineterminator="\n")
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode("utf-8" if content.isascii() else "utf-8-sig"))
