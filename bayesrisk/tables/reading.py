"""Reading a table of runs."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesrisk._numerals import decimal_mark, is_number, parse_number
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, listing, located
from bayesrisk.findings import announce
from bayesrisk.inputs.points import Names, as_points, code_of
from bayesrisk.tables.layout import HEAD, Layout, find_layout, header_of, split_rows
from bayesrisk.tables.lines import lines_of, read_sheets_or_text, table_text
from bayesrisk.tables.plain import plain_numbers
from bayesrisk.tables.workbook import is_workbook
from bayesrisk.tables.writing import unescaped

_NO_VALUE = re.compile(r"|[+-]?nan|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
# Units also begin with digits: 1/s, 10^3 kN and 1e6 Pa.
_WORDY_VALUE = re.compile(
    r"(?!1 ?/|10 ?(\^|\*\*)|1e[+-]?\d)"
    r"((about|around|approx|ca|circa|over|under)\.? ?|[<>=~\u2248\u2264\u2265 ]*)"
    r"[+\-\u2212]?[.,]?\d",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(mean|average|avg|median|sum|total|count|min|max|minimum|maximum|sd|std|std?\.? ?dev"
    r"|standard deviation|variance)[.:]?",
    re.IGNORECASE,
)

SKIPPED_ROWS = Check(
    "skipped-rows",
    topic="Studies and simulators",
    when="A table has rows of text just below its header, or rows of numbers above it.",
    fails=False,
    message="Line(s) {lines} of {path} were taken for units or a title, and are left out.",
    remedy="If they are data, correct them. A line that starts with # is left out with no warning.",
)

BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

Row = tuple[int, list[str]]
Markers = Sequence[float | str] | Mapping[str, Sequence[float | str]]  # for all outputs, or each


def read_table(
    path: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    failed: Markers = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """The named columns as numbers, with rows labelled by their lines in the file.

    An output is NaN where its cell is empty, says NaN or the like, or is one of `failed`. A text
    label of a categorical input is read as its index among that input's categories.
    """
    names = [*inputs, *outputs]
    texts = inputs.texts if isinstance(inputs, Names) else {}
    stated = failed if isinstance(failed, Mapping) else dict.fromkeys(outputs, failed)
    markers = {
        name: {m.strip().casefold() if isinstance(m, str) else m for m in stated.get(name, ())}
        for name in outputs
    }
    absences = inputs.absences if isinstance(inputs, Names) else ()
    table = None if texts or absences else _read_plain(path, names, markers)
    if table is not None:
        return table
    rows = read_cells(path, names, sheet)

    def value(cell: str, line: int, name: str) -> float:
        if is_missing(cell) and any(name == absence.name for absence in absences):
            return math.nan
        if name not in texts:
            return _value(cell, decimal, markers.get(name), line, name)
        with located(f"line {line}"):
            return code_of(name, unescaped(cell), texts[name])

    with located(path):
        decimal = table_decimal(rows)
        values = [
            [value(c, line, name) for name, c in zip(names, cells, strict=True)]
            for line, cells in rows
        ]
        table = pd.DataFrame(values, [f"line {line}" for line, _ in rows], names, dtype=float)
        if absences:
            table[list(inputs)] = as_points(table, inputs)
    return table


def _read_plain(
    path: Path, names: list[str], markers: Mapping[str, set[float | str]]
) -> pd.DataFrame | None:
    """Read a table of plain numbers quickly, as `read_table` would; None for any other table.

    `markers` has, for each column, the values that mark a failed run; or None for an input.
    """
    if is_workbook(path):
        return None
    text = table_text(path)
    with located(path):
        head = lines_of(text, HEAD)
        layout = find_layout(head, names)
    if not layout.header_line:
        return None
    *_, header = above = head[: layout.header_line]
    last = re.split(rf"\s*[{layout.delimiter}\t]\s*", text.rstrip().rpartition("\n")[2].strip())
    if header.count('"') % 2 or any(map(_SUMMARY.fullmatch, last)) or _numbers_above(head, layout):
        return None
    body = text[sum(map(len, above)) :]
    values = plain_numbers(body, layout, [markers.get(name) for name in names])
    if values is None:
        return None
    lines = range(layout.header_line + 1, layout.header_line + 1 + len(values))
    return pd.DataFrame(values, [f"line {line}" for line in lines], names)


def read_tables(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str],
    failed: Markers = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Any number of tables as one; with several, a row's label names its file.

    Two files of which one has the inputs and the other the outputs are joined, row for row.
    """
    order = _halves(paths, inputs, outputs, sheet) if len(paths) == 2 else ()
    if order:
        halves = (
            read_table(order[0], inputs, [], sheet=sheet),
            read_table(order[1], [], outputs, failed, sheet),
        )
        return side_by_side(order, halves, sheet)
    tables = [read_table(path, inputs, outputs, failed, sheet) for path in paths]
    if len(tables) > 1:
        pairs = zip(tables, paths, strict=True)
        return pd.concat([table.add_prefix(f"{path.name}, ", axis=0) for table, path in pairs])
    return tables[0] if tables else pd.DataFrame(columns=[*inputs, *outputs], dtype=float)


def side_by_side(
    paths: Sequence[Path], tables: Sequence[pd.DataFrame], sheet: str | None
) -> pd.DataFrame:
    """The files' tables, joined row for row and labelled as the first."""
    if len(set(map(len, tables))) > 1:
        sizes = " and ".join(f"{p} has {len(t):,} rows" for p, t in zip(paths, tables, strict=True))
        raise InputError(f"{sizes}, so they cannot be joined. Write NaN for a run that failed.")
    first, last = (read_header(path, sheet) for path in (paths[0], paths[-1]))
    shared = [name for name in first if name and name in last]
    if len(paths) > 1 and shared:
        for (line, cells), (_, other_cells) in zip(
            *(read_cells(p, shared, sheet) for p in paths), strict=True
        ):
            for name, a, b in zip(shared, cells, other_cells, strict=True):
                if not _agree(a, b):
                    raise InputError(
                        f"{name!r} is {a} on line {line} of {paths[0]}, but {b} in that row of "
                        f"{paths[1]}. Sort the two files alike."
                    )
    return pd.concat([table.set_axis(tables[0].index) for table in tables], axis=1)


def _agree(first: str, second: str) -> bool:
    """Whether two cells have the same text, or the same number but for rounding."""
    if first == second:
        return True
    a = parse_number(first, ".")
    b = parse_number(second, ".")
    return a is not None and b is not None and math.isclose(a, b, rel_tol=1e-4)


def _halves(
    paths: Sequence[Path], inputs: Sequence[str], outputs: Sequence[str], sheet: str | None
) -> Sequence[Path]:
    """The two `paths`, ordered as the file of inputs and then the file of outputs.

    The result is empty unless one file has just the `inputs` and the other just the `outputs`.
    """
    has = [[has_columns(path, names, sheet) for names in (inputs, outputs)] for path in paths]
    apart = [[True, False], [False, True]]
    return paths if has == apart else paths[::-1] if has[::-1] == apart else ()


def has_columns(path: Path, names: Sequence[str], sheet: str | None) -> bool:
    """Whether the header of the table at `path` has all of `names`."""
    for title, lines in read_sheets_or_text(path, sheet, HEAD).items():
        with suppress(InputError):
            return bool(find_layout(lines, names, "\t" if title else None))
    return False


def read_header(path: Path, sheet: str | None) -> list[str]:
    """The names of all a table's columns. A workbook's are those of its widest sheet."""
    sheets = read_sheets_or_text(path, sheet, HEAD)
    with located(path):
        return max((header_of(lines, "\t" if t else None) for t, lines in sheets.items()), key=len)


def read_samples(path: Path, names: Sequence[str], sheet: str | None) -> pd.DataFrame:
    """Read a table of measured inputs. A column of labels becomes a pandas category."""
    rows = read_cells(path, names, sheet)
    columns = dict(zip(names, zip(*(cells for _, cells in rows), strict=True), strict=True))
    texts = {
        name: sorted(set(map(unescaped, cells)))
        for name, cells in columns.items()
        if is_text(cells)
    }
    # An input may exist in only some categories, which `Inputs.from_samples` checks.
    with_gaps = [name for name, cells in columns.items() if texts and any(map(is_missing, cells))]
    with_gaps = [name for name in with_gaps if name not in texts]
    whole = Names([name for name in names if name not in with_gaps], texts)
    numbers = read_table(path, whole, with_gaps, sheet=sheet)[list(names)]
    table = Names(names, texts).frame(numbers.to_numpy(), numbers.index)
    return table.astype(dict.fromkeys(texts, "category"))


def is_text(cells: Sequence[str]) -> bool:
    """Whether a column's cells are labels: words, or a few grades such as 316 and 316L.

    A column of true and false is not.
    """
    counts = Counter(cells)
    words = [cell for cell in counts if not is_number(cell)]
    if not words or "" in counts or is_boolean(cells):
        return False
    are_grades = all(counts[word] > 1 and is_unknown_word(word, ".") for word in words)
    return len(words) == len(counts) or (are_grades and len(counts) <= min(12, len(cells) / 3))


def is_boolean(cells: Sequence[str]) -> bool:
    """Whether every cell says true, false, yes or no."""
    return {cell.casefold() for cell in set(cells)} <= BOOLEANS.keys()


def read_cells(path: Path, names: Sequence[str], sheet: str | None) -> list[Row]:
    """Each run's line and its cells under `names`, from the one sheet that has those columns."""
    sheets = read_sheets_or_text(path, sheet)
    layouts = {}
    faults = []
    for title, lines in sorted(sheets.items(), key=lambda item: -len(item[1])):
        try:
            with located(f"{path}, sheet {title!r}" if title else path):
                layouts[title] = find_layout(lines, names, "\t" if title else None)
        except InputError as error:
            faults.append(error)
    if not layouts:
        raise faults[0]
    if len(layouts) > 1:
        raise InputError(
            f"{path}: the sheets {listing(layouts)} all have these columns. State sheet."
        )
    [(title, layout)] = layouts.items()
    with located(f"{path}, sheet {title!r}" if title else path):
        rows, skipped = _data_rows(sheets[title], layout)
        skipped = [*_numbers_above(sheets[title], layout), *skipped]
        if skipped:
            announce([SKIPPED_ROWS.finding(path=path.name, lines=listing(skipped))])
        # Where decimal commas are at home, one column's points say nothing of another's commas.
        if (title or layout.delimiter == ";") and table_decimal(rows) == ".":
            table_decimal([(line, [c for c in cells if "," in c]) for line, cells in rows])
        return rows


def table_decimal(rows: list[Row]) -> str:
    """The table's decimal mark."""
    decimal = decimal_mark(cell for _, cells in rows for cell in cells)
    if decimal is None:
        line, cell = next((n, cell) for n, cells in rows for cell in cells if "," in cell)
        raise InputError(
            f"line {line} has {cell!r}, and nothing in the table tells whether that comma marks "
            "thousands or decimals. Save the numbers without thousands separators and with a "
            "decimal point."
        )
    return decimal


def is_unknown_word(cell: str, decimal: str) -> bool:
    """Whether a cell is neither a number nor a usual mark of failure, such as NaN or inf."""
    known = _NO_VALUE.fullmatch(cell) or _INFINITE.fullmatch(cell)
    return not known and parse_number(cell, decimal) is None


def _numbers_above(lines: list[str], layout: Layout) -> list[int]:
    """The lines above the header that have a number in every wanted column, as a run would."""
    rows = (split_rows([line], layout.delimiter) for line in lines[: layout.header_line][:-1])
    return [
        line
        for line, row in enumerate(rows, 1)
        for _, cells in row
        if all(place < len(cells) and is_number(cells[place]) for place in layout.columns)
    ]


def _data_rows(lines: list[str], layout: Layout) -> tuple[list[Row], list[int]]:
    """The wanted cells of each run, and the lines that were taken for units.

    Blank lines, comments and repeated headers are in neither.
    """
    rows: list[Row] = []
    leading: list[Row] = []  # they have no number but 1, as a row of units has
    labels: list[list[str]] = []
    header = None if layout.header_line else list[str]()
    above = max(layout.header_line - 1, 0)
    for offset, cells in split_rows(lines[above:], layout.delimiter):
        line = offset + above
        if header is None:
            header = cells
            continue
        if any("\n" in cell and cell.count(layout.delimiter) >= layout.width - 1 for cell in cells):
            raise InputError(f"line {line} opens a quote that takes in the next lines. Close it.")
        wanted = [cells[place] if place < len(cells) else "" for place in layout.columns]
        is_comment = cells and cells[0].startswith("#") and not _is_cell(cells[0], layout)
        if not any(cells) or is_comment or cells == header:
            continue
        ones = any(map(_is_word, wanted[:-1])) * wanted.count("1") if not rows else None
        if sum(map(is_number, wanted)) == ones and not _are_values(wanted):
            leading.append((line, wanted))
            continue
        # Spaces cannot show which cell is missing, and an extra cell shifts the ones after it.
        if any(cells[layout.width :]) or (layout.delimiter == " " and len(cells) < layout.width):
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header has {layout.width}. Write "
                "NaN for a missing value, and quote any cell that holds the delimiter."
            )
        rows.append((line, wanted))
        labels.append(
            [c for i, c in enumerate(cells) if i not in layout.columns and _SUMMARY.fullmatch(c)]
        )
    if not rows:
        raise InputError(
            f"it has no numbers below its header (line {layout.header_line}). Add runs."
        )
    if labels[-1] and not any(labels[: -(-len(labels) // 2)]):
        raise InputError(
            f"line {rows[-1][0]} is labelled {labels[-1][0]!r}, and seems to sum up the runs. "
            "Remove such rows, or start them with #."
        )
    runs = [row for row in leading if _is_run(row[1], rows[:HEAD])]
    return runs + rows, [row[0] for row in leading if row not in runs and any(row[1])]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says NaN, N/A or the like."""
    return bool(_NO_VALUE.fullmatch(cell))


def _are_values(cells: list[str]) -> bool:
    """Whether the cells are values with something added, such as <200 or 215 MPa, and no units."""
    filled = [cell for cell in cells if cell]
    return bool(filled) and all(_WORDY_VALUE.match(x) or _INFINITE.fullmatch(x) for x in filled)


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not _NO_VALUE.fullmatch(cell)


def _is_run(cells: list[str], below: list[Row]) -> bool:
    """Whether a row of mostly text, just under the header, is a run and not a row of units.

    A failed run with categorical inputs also has few numbers, so its `cells` are compared with the
    rows `below`.
    """
    columns = zip(cells, zip(*(row for _, row in below), strict=True), strict=True)
    words = [(cell, column) for cell, column in columns if _is_word(cell)]
    labels = [(cell, column) for cell, column in words if all(map(_is_word, column))]
    has_value = any(cell == "1" or cell.casefold() == "nan" for cell in cells)
    return any(cell in column for cell, column in labels) or (has_value and labels == words)


def _is_cell(first: str, layout: Layout) -> bool:
    """Whether a first cell that starts with # is data: a run's number, or a spreadsheet's error."""
    return bool(re.fullmatch(r"#\d+", first) and 0 not in layout.columns) or (
        bool(_NO_VALUE.fullmatch(first)) and (first[-1] in "!?" or "/" in first)
    )


def _value(
    cell: str, decimal: str, markers: set[float | str] | None, line: int, name: str
) -> float:
    """A cell's number; NaN if it is one of `markers`, the values that mark a failed run.

    `markers` is None for an input, which may not be missing. `decimal` is the decimal mark. `line`
    and the column's `name` are for error messages.
    """
    number = parse_number(cell, decimal)
    number = BOOLEANS.get(cell.casefold()) if number is None and markers is None else number
    if markers is not None and cell.casefold() not in markers and _INFINITE.fullmatch(cell):
        return float(cell)
    if markers is not None and (
        number in markers or cell.casefold() in markers or _NO_VALUE.fullmatch(cell)
    ):
        return math.nan
    if number is not None and math.isfinite(number):
        return number
    if parse_number(cell, "," if decimal == "." else ".") is not None and number is None:
        remedy = f"The rest of the table has {decimal!r} as its decimal mark; use one throughout."
    elif cell.startswith("="):
        remedy = "It is a formula with no saved value. Open the workbook, and save it again."
    elif markers is None:
        remedy = "Every run needs all of its inputs: correct the cell, or remove the line."
    else:
        remedy = "If that marks a failed run, list it under [output] failed."
    fault = f"{cell!r} is not a number" if cell else "the cell is empty"
    raise InputError(f"line {line}, column {name!r}: {fault}. {remedy}")
