"""Reading a text file in whichever encoding it was saved."""

from pathlib import Path

from bayesrisk._encodings import wide_encoding
from bayesrisk.errors import InputError

MAX_BYTES = 200 * 2**20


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
        text = data.decode(wide_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        if not windows_1252 and b"\0" not in data:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text (a table as CSV), in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
