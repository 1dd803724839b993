"""Reading a text file in whichever encoding it was saved."""

import codecs
from pathlib import Path

from bayesrisk.errors import InputError

MAX_BYTES = 200 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, windows_1252: bool = False) -> str:
    """The file's text, with every kind of line end made a newline.

    With `windows_1252`, a file that is not Unicode is read in that encoding instead of refused.
    That is a guess, so allow it only where wrong characters would be noticed.
    """
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB. Keep only the rows "
                "and columns that the study needs."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        if not windows_1252 and b"\0" not in data:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text (a table as CSV), in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # UTF-16 without a mark shows as a zero beside nearly every character.
    for encoding, zeros in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[0:400:2])):
        if zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding)
    return data.decode("utf-8")
