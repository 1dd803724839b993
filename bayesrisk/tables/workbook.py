"""An Excel workbook's sheets as lines of tab-separated text, a line for each row."""

import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

from bayesrisk.errors import InputError, check_choice
from bayesrisk.tables.text import MAX_BYTES

MAX_CELLS = 20_000_000
MAX_UNPACKED = 5 * MAX_BYTES
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"


def is_workbook(path: Path) -> bool:
    """Whether a file's first bytes are those of a workbook, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_EXCEL)
    except OSError:
        return False


def read_sheets(path: Path, only: str | None, most: int | None) -> dict[str, list[str]]:
    """The lines of each sheet or of the `only` one, up to `most`, by the sheet's title.

    A formula gives the value that was saved with it, or else its own text.
    """
    import openpyxl  # it takes a while, and most tables are text

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise InputError("it unpacks to over 1 GB. Keep only the sheet that is needed.")
            if "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read(
                "xl/workbook.xml"
            ):
                raise InputError(
                    "it is a Strict Open XML workbook. Save it as an Excel Workbook, or as CSV."
                )
        with path.open("rb") as one, path.open("rb") as other, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it skips
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=saved)
                for file, saved in ((one, True), (other, False))
            )
            titles = [sheet.title for sheet in values.worksheets]
            if only is not None:
                check_choice("sheet", only, titles)
            return {t: _lines(values[t], formulas[t], most) for t in titles if only in (None, t)}
    except InputError:
        raise
    except Exception as error:  # its XML and zip readers raise many kinds
        raise InputError(
            f"it is damaged, locked by a password, or not an .xlsx workbook "
            f"({type(error).__name__}). Save it as .xlsx or CSV."
        ) from error


def _lines(values: Any, formulas: Any, most: int | None) -> list[str]:
    lines = []
    cells = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size
    for row, written in itertools.islice(zip(values.rows, formulas.values, strict=True), most):
        cells = cells + len(row) + 1
        if cells > MAX_CELLS:
            raise InputError(f"a sheet has over {MAX_CELLS:,} cells. Keep only what is needed.")
        lines.append("\t".join(map(_text, row, written)) + "\n")
    return lines


def _text(cell: Any, written: Any) -> str:
    # A formula that gave empty text has no value either, but it has that type.
    value = written if cell.value is None and cell.data_type != "str" else cell.value
    if isinstance(value, float):
        return f"{value:.16e}"  # which no other cell's decimal comma can make ambiguous
    return "" if value is None else '"' + " ".join(str(value).split()).replace('"', '""') + '"'
