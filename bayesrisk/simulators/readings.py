"""Finding a number in what a solver wrote."""

import re
from collections.abc import Iterator
from pathlib import Path

from bayesrisk._encodings import wide_encoding
from bayesrisk._numerals import parse_number
from bayesrisk.simulators.outcomes import Reading

_BLOCK = 2**26  # bytes of an output file, which may be a solver's whole log, that are read at once
_NOT_FINITE = r"[+-]?(?:nan|inf|infinity)"
_OVERFLOW = r"\*{3,}"  # Fortran's, for a number that is too wide


def read_output(path: Path, pattern: str | None, source: str) -> Reading:
    """The number in a file, or text that says why there is none. `source` names the file there.

    It is the last match of the regular expression `pattern` or, with None, the last line.
    """
    blocks = _backwards(path)
    try:
        if pattern is None:
            last = next(filter(None, map(str.strip, blocks)), "").rpartition("\n")[2]
            cell = last.rpartition("=")[2]
            missing = f"the last line of {source} is no number, and there is no pattern"
        else:
            matches = next(filter(None, map(_with_divergence(pattern).findall, blocks)), [])
            if not matches:
                return f"nothing in {source} matches the pattern"
            cell = matches[-1]
            missing = f"what the pattern matches in {source} is no number"
    except OSError:
        return f"it wrote no {source}"
    cell = cell.strip()
    if re.fullmatch(_NOT_FINITE, cell, re.IGNORECASE):
        return float(cell)
    # Spaces or commas here part two numbers, and do not group one's thousands.
    number = None if re.search(r"[\s,]", cell) else parse_number(cell, ".")
    return missing if number is None else number


def _with_divergence(pattern: str) -> re.Pattern[str]:
    """`pattern`, whose one group also matches what a solver prints once it has diverged.

    A group of digits alone would pass over that, and find an earlier iteration.
    """
    for opening in re.finditer(r"\((\?P<\w+>|(?!\?))", pattern):
        before, after = pattern[: opening.start()], pattern[opening.end() :]
        try:
            is_the_group = not re.compile(f"{before}(?:{after}").groups
        except re.error:
            continue
        if is_the_group:
            # With no label before it, a row of stars is more likely a banner.
            has_label = re.search(r"(?<!\\)[^\W\d]{2}|(?<![?<])[=:]", before)
            diverged = rf"(?i:(?<![a-z]){_NOT_FINITE}\b)|" + f"{_OVERFLOW}|" * bool(has_label)
            return re.compile(before + opening[0] + diverged + after, re.MULTILINE)
    return re.compile(pattern, re.MULTILINE)


def _backwards(path: Path) -> Iterator[str]:
    """Yield a file's text in blocks of whole lines, the last block first.

    The blocks overlap, for a match that spans several lines.
    """
    with path.open("rb") as file:
        encoding = wide_encoding(file.read(400))
        if encoding:  # as PowerShell writes it; its lines cannot be told from its bytes
            file.seek(0)
            yield file.read().decode(encoding, errors="replace").replace("\r\n", "\n")
            return
        end = file.seek(0, 2)
        overlap = _BLOCK // 64
        while True:
            start = max(end - _BLOCK, 0)
            file.seek(start)
            if start:
                file.readline(overlap // 2)
            data = file.read(end - file.tell()) + file.readline(overlap)
            yield _decoded(data).replace("\r\n", "\n")
            if not start:
                return
            end = start + overlap


def _decoded(data: bytes) -> str:
    """UTF-8, or else Windows-1252. One damaged character must not turn the one into the other."""
    text = data.decode("utf-8-sig", errors="replace")
    is_windows = "\ufffd" in text and text.replace("\ufffd", "").isascii()
    return data.decode("cp1252", errors="replace") if is_windows else text
