"""Finding the delimiter, the header and the wanted columns of a text table."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bayesrisk.errors import InputError, suggest

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 100


@dataclass(frozen=True)
class Layout:
    """How a table is written: `columns` holds the place of each wanted name in the header."""

    delimiter: str
    header_line: int
    width: int
    columns: list[int]


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and its trimmed cells."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A comment may hold an open quote, which would swallow the rows after it.
    lines = [
        line.replace('"', "") if line.count('"') % 2 and line[:1] == "#" else line for line in lines
    ]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split ({error}). Close its quotes.") from None


def find_layout(lines: Sequence[str], names: Sequence[str]) -> Layout:
    """The delimiter and line under which most of `names` appear."""
    best: tuple[int, str, int, list[str], list[list[int]]] = (-1, "", 0, [], [])
    for delimiter, number in itertools.product(_DELIMITERS, range(_LINES_BEFORE_HEADER)):
        if number >= len(lines):
            continue
        for _, cells in split_rows(lines[number : number + 1], delimiter):
            if cells and cells[0][:1] in ("#", "%"):  # as NumPy and Dakota mark a header
                cells[0] = cells[0][1:].strip()
                cells = cells[1:] if delimiter == " " and not cells[0] else cells
            if delimiter == " ":
                cells = [cell for cell in cells if not re.fullmatch(r"\[.*\]|\(.*\)", cell)]
            matches = _match(cells, names)
            # Among equals, the widest line gives the best names to suggest.
            score = 10_000 * sum(map(bool, matches)) + (len(cells) if delimiter != " " else 0)
            if cells and score > best[0]:
                best = score, delimiter, number + 1, cells, matches
    _, delimiter, number, cells, matches = best
    if not cells:
        raise InputError("it is empty. It needs a header of names and a row for each run.")
    taken = {place for places in matches for place in places}
    for name, places in zip(names, matches, strict=True):
        if not places:
            others = [cell for place, cell in enumerate(cells) if place not in taken] or cells
            raise InputError(
                f"its header (line {number}) has no column {name!r}. {suggest(name, others)} "
                "The study's names and the table's must match."
            )
        if len(places) > 1:
            raise InputError(
                f"columns {places[0] + 1} and {places[1] + 1} of its header (line {number}) both "
                f"match {name!r}. Rename or remove one."
            )
    return Layout(delimiter, number, len(cells), [places[0] for places in matches])


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _without_units(name: str) -> str:
    return re.sub(r"\s*(\[[^\[]*\]|\([^(]*\))$", "", _plain(name))


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", _without_units(name).casefold())


def _match(cells: list[str], names: Sequence[str]) -> list[list[int]]:
    """The places that match each name. Exact matches go first, so `E` and `e` stay apart."""
    matches: list[list[int]] = [[] for _ in names]
    free = dict(enumerate(cells))
    keys: tuple[Callable[[str], str], ...] = (_plain, _without_units, _loose)
    for key in keys:
        places: dict[str, list[int]] = {}
        for place, cell in free.items():
            places.setdefault(key(cell), []).append(place)
        for name, found in zip(names, matches, strict=True):
            if not found:
                found += places.pop(key(name), [])
                for place in found:
                    del free[place]
    return matches
