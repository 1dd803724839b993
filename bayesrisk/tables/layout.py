"""Finding the delimiter, the header and the wanted columns of a text table."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bayesrisk._numerals import is_number
from bayesrisk.errors import InputError, suggest
from bayesrisk.tables.writing import unescaped

_DELIMITERS = (",", ";", "\t", "|", " ")  # of two that do as well, the earlier wins
_LINES_BEFORE_HEADER = 100
HEAD = 3 * _LINES_BEFORE_HEADER  # the lines that decide a table's layout


@dataclass(frozen=True)
class Layout:
    """How a table is written: `columns` holds the place of each wanted name in the header.

    `header_line` is 0 for a table of numbers alone, whose columns are "column 1" and so on.
    """

    delimiter: str
    header_line: int
    width: int
    columns: list[int]


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row of a text table as its first line's number and its trimmed cells."""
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


def find_layout(lines: Sequence[str], names: Sequence[str], known: str | None = None) -> Layout:
    """Find a table's delimiter, unless it is `known`, and the header line that has `names`."""
    best: tuple[int, str, int, list[str], list[list[int]]] = (-1, "", 0, [], [])
    delimiters = [known] if known else _possible_delimiters(lines)
    for delimiter, number in itertools.product(delimiters, range(_LINES_BEFORE_HEADER)):
        if number >= len(lines):
            continue
        for _, cells in split_rows(lines[number : number + 1], delimiter):
            cells = _header(cells, delimiter)
            matches = _match(cells, names)
            # Among equals, the widest line gives the best names to suggest.
            score = 10_000 * sum(map(bool, matches)) + (len(cells) if delimiter != " " else 0)
            if cells and score > best[0]:
                best = score, delimiter, number + 1, cells, matches
    _, delimiter, number, cells, matches = best
    if not cells:
        raise InputError("it is empty. It needs a header of names and a row for each run.")
    bare = _bare_columns(lines, known)
    if bare and not any(matches):
        delimiter, cells = bare
        if not set(names) <= set(cells):
            raise InputError(
                "it has no header. Add a first line that names its columns, or call them "
                "'column 1', 'column 2' and so on in the study."
            )
        return Layout(delimiter, 0, len(cells), [cells.index(name) for name in names])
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


def _possible_delimiters(lines: Sequence[str]) -> list[str]:
    """All, but a space only if it may part the rows. Else it would find a word of a name."""
    rows = [line.split() for line in lines[:HEAD] if re.search(r"\d", line)]
    are_whole = [len(cells) == 1 for cells in rows]
    is_unspaced = 2 * sum(are_whole) > len(rows) > 2
    return [each for each in _DELIMITERS if each != " " or not is_unspaced]


def _bare_columns(lines: Sequence[str], known: str | None) -> tuple[str, list[str]] | None:
    """The delimiter and the numbered columns of a table whose first line is numbers alone."""
    # A comma comes last, since beside another delimiter it is a decimal mark.
    for delimiter in known or sorted(_DELIMITERS, key=lambda each: each == ","):
        for _, cells in split_rows(lines[:1], delimiter):
            if len(cells) > 1 and all(map(is_number, cells)):
                return delimiter, [f"column {number}" for number in range(1, len(cells) + 1)]
    is_one_number = bool(lines) and is_number(lines[0].strip())
    return (known or ";", ["column 1"]) if is_one_number else None


def guess_columns(lines: Sequence[str], known: str | None = None) -> list[str]:
    """The names of the columns that hold numbers, in a table whose names are not known.

    `known` is the delimiter, if that is known.
    """
    return max((_numeric_columns(lines, d) for d in known or _DELIMITERS), key=len)


def header_of(lines: Sequence[str], known: str | None = None) -> list[str]:
    """Every cell of a table's header, found without knowing the column names.

    The result is empty if the table has no numbers. `known` is the delimiter, if that is known.
    """
    numeric = guess_columns(lines, known)
    if not numeric:
        bare = _bare_columns(lines, known)
        return bare[1] if bare else []
    layout = find_layout(lines, numeric, known)
    [(_, cells)] = split_rows([lines[layout.header_line - 1]], layout.delimiter)
    return _header(cells, layout.delimiter)


def columns_named(wanted: Sequence[str], header: Sequence[str]) -> list[str]:
    """The header's names that `wanted` selects: by name, number, `first:last` or comma list."""

    def place(text: str) -> int:
        [matches] = _match(list(header), [text])
        if not matches and not (text.strip().isdigit() and 0 < int(text) <= len(header)):
            raise InputError(f"it has no column {text!r}. {suggest(text, header)}")
        return matches[0] if matches else int(text) - 1

    def places(text: str) -> list[int]:
        if _match(list(header), [text]) == [[]] and "," in text:
            return [k for part in text.split(",") for k in places(part)]
        if _match(list(header), [text]) == [[]] and ":" in text:
            first, last = sorted(map(place, text.split(":", 1)))
            return [*range(first, last + 1)]
        return [place(text)]

    return [*dict.fromkeys(header[k] for text in wanted for k in places(text))]


def _numeric_columns(lines: Sequence[str], delimiter: str) -> list[str]:
    start = lines[:HEAD]
    rows = [cells for line in start for _, cells in split_rows([line], delimiter)]
    places = [{i for i, cell in enumerate(row) if is_number(cell)} for row in rows]
    most = max(map(len, places), default=0)
    body = [number for number, numeric in enumerate(places) if 2 * len(numeric) > most]
    if not body:
        return []
    counts = Counter(i for number in body for i in places[number])
    filled = Counter(i for number in body for i, cell in enumerate(rows[number]) if cell)
    columns = sorted(i for i, count in counts.items() if 2 * count > filled[i])
    width = max(len(rows[number]) for number in body)
    # A title is narrower or wider than the numbers, and a row of units comes after the names.
    headers = [_header(row, delimiter) for row in rows[: body[0]]]
    headers.sort(key=lambda cells: len(cells) != width)
    if columns and columns[0] not in places[body[0]]:  # names, and then positions along a curve
        headers.append(_header(rows[body[0]], delimiter))
    for cells in headers:
        names = [cells[i] for i in columns if i < len(cells) and cells[i]]
        if len(set(names)) == len(names) >= max(len(columns) - 1, 1):
            return names
    return []


def _header(cells: list[str], delimiter: str) -> list[str]:
    if cells and cells[0][:1] in ("#", "%"):  # as NumPy and Dakota mark a header
        cells = [cells[0][1:].strip(), *cells[1:]]
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    if delimiter == " ":
        cells = [cell for cell in cells if not re.fullmatch(r"\[.*\]|\(.*\)", cell)]
    return [unescaped(cell) for cell in cells]


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _without_units(name: str) -> str:
    return re.sub(r"\s*(\[[^\[]*\]|\([^(]*\))$", "", _plain(name))


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", _without_units(name).casefold())


def _match(cells: list[str], names: Sequence[str]) -> list[list[int]]:
    """For each of `names`, the positions of the header `cells` that match it.

    Exact matches go first, so `E` and `e` stay apart. Then units, case and spacing are ignored.
    """
    matches: list[list[int]] = [[] for _ in names]
    free = dict(enumerate(cells))
    keys: tuple[Callable[[str], str], ...] = (_plain, _without_units, _loose)
    for key in keys:
        places: dict[str, list[int]] = {}
        for place, cell in free.items():
            places.setdefault(key(cell), []).append(place)
        for name, matched in zip(names, matches, strict=True):
            if not matched:
                matched += places.pop(key(name), [])
                for place in matched:
                    del free[place]
    return matches
