"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Iterable

_SPACES = " '\u00a0\u2009\u202f\u2019"
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "D": "e", "d": "e", "E": "e"})
_INEQUALITY = re.compile(r"\s*([<>\u2264\u2265])=?")


def _numeral(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}{_SPACES}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?", re.ASCII)


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """The value of `text` when `decimal` is the decimal mark; None if it is no number then."""
    text = text.translate(_SPELLING)
    if len(text) > 5 and text[-4] in "+-":  # Fortran drops the letter before three digits
        text = re.sub(r"(\.\d+)([+-]\d{3})$", r"\1e\2", text)
    if not _NUMERALS[decimal].fullmatch(text):
        return None
    grouping = "," if decimal == "." else "."
    return float(re.sub(f"[{grouping}{_SPACES}]", "", text).replace(",", "."))


def parse_range(text: str, decimal: str) -> tuple[float, float] | None:
    """The ends of a censored value such as "<200" or ">= 950"; None for any other text."""
    sign = _INEQUALITY.match(text)
    limit = parse_number(without_inequality(text), decimal)
    if sign is None or limit is None:
        return None
    return (-math.inf, limit) if sign[1] in "<\u2264" else (limit, math.inf)


def without_inequality(text: str) -> str:
    """`text` without any sign such as "<" or ">=" that it begins with."""
    sign = _INEQUALITY.match(text)
    return text[sign.end() :].strip() if sign else text


def is_number(text: str) -> bool:
    """Whether `text` is a number, with either a point or a comma as its decimal mark."""
    return any(parse_number(text, mark) is not None for mark in _NUMERALS)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells; None if cells such as 1,234 leave it open."""
    votes = {".": 0, ",": 0}
    open_comma = False
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in votes if _NUMERALS[mark].fullmatch(cell.translate(_SPELLING))]
            if len(marks) == 1:
                votes[marks[0]] += 1
            open_comma |= len(marks) == 2 and "," in cell
    if open_comma and not any(votes.values()):
        return None
    return max(votes, key=votes.__getitem__)
