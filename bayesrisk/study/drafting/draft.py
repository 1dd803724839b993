"""Writing a draft study file, and saying which role was guessed for each column of the table."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrisk._files import replacing
from bayesrisk.errors import InputError, listing, located
from bayesrisk.risk.pool_checks import FEW_MEASURED_ROWS
from bayesrisk.runs.checks import suspected_marker
from bayesrisk.study.drafting import guessing
from bayesrisk.study.drafting.raw_table import RawTable
from bayesrisk.study.drafting.roles import INPUT, LEFT_OUT, NOISE, OUTPUT, Role, roles_of
from bayesrisk.study.setup import Flags, prepared
from bayesrisk.study.statement.inputs_table import build_inputs
from bayesrisk.study.statement.parsing import read_study
from bayesrisk.surrogates.fitting import MAX_DENSE_RUNS
from bayesrisk.tables.layout import columns_named
from bayesrisk.tables.lines import read_sheets_or_text
from bayesrisk.tables.writing import refuse_existing

_LEAST_ROWS = 600  # for the rows to serve as the distribution: 30 lie in a tail of 5%
_OF_A_MODEL = re.compile(r"_M\d+$")  # Dakota's suffix on an output
_MOST_CORRELATIONS = 30
_MOST_OUTPUTS = 60  # more in a row are taken for one curve


def write_draft(
    paths: Sequence[Path],
    inputs: Sequence[str],
    outputs: Sequence[str],
    sheet: str | None,
    out: Path,
) -> list[str]:
    """Draft a study file from a table of runs, and return lines that say what was guessed."""
    refuse_existing([out])
    table = RawTable.read(paths, sheet)
    with located(paths[0]):
        roles = roles_of(table, *(columns_named(each, table.header) for each in (inputs, outputs)))
    files = [_as_seen_from(out.absolute().parent, path.absolute()) for path in paths]
    rows = table.values[[name for name, role in roles.items() if role.kind == INPUT]]
    where = {"sheet": sheet} if sheet else {}
    columns = _columns_of_fidelities(table, roles)
    rest = [*_outputs(table, roles, columns)]
    for its_column in [{"column": column} for column in columns] or [{}]:
        runs = {"runs": files if files[1:] else files[0], **where, **its_column}
        rest += ["", "[[fidelity]]", *_keys(runs)]

    if len(rows) > MAX_DENSE_RUNS:
        why = f"more than {MAX_DENSE_RUNS:,} runs cannot be fitted, and are taken as a sample"
        rest += ["", "[surrogate]", f'model = "none"  # {why}']

    def text(lines: list[str], level: float) -> str:
        first = "draft = true  # the distributions are guesses: correct them, and remove this line"
        return "\n".join([first, "", *lines, *rest, "", "[risk]", f"levels = [{level}]", ""])

    entries = {name: guessing.marginal(rows[name])[0] for name in rows}
    pairs = guessing.correlations(rows)
    why = guessing.misfit(rows)
    draft = text(["[inputs]", *_keys(entries), *_correlations(pairs)], 0.99)
    note = f"The distributions are guesses from the runs{f', and {why}' * bool(why)}: correct them."
    if len(rows) < _LEAST_ROWS or not why:
        why = _obstacle(draft, out, len(pairs))
    if why:
        level = 0.99 if 0.01 * len(rows) >= FEW_MEASURED_ROWS.limits["points"] else 0.95
        keys = _keys({"table": files[0], "columns": list(rows), **where})
        draft = text([f"[samples]  # {why}", *keys], level)
        entries = {
            name: {"distribution": "its rows" + ", as categories" * (rows[name].dtype.kind != "f")}
            for name in rows
        }
        note = f"The rows themselves stand for the inputs' distribution, since {why}."
    with prepared(out, Flags(out.parent), running=False, text=draft), replacing(out) as scratch:
        scratch.write_text(draft, encoding="utf-8")
    remarks = [*_unread_sheets(paths, sheet)]
    if columns:
        remarks.append(f"The fidelities are {listing(columns)}, lowest first: check that order.")
    return [*_account(table.header, roles, entries), *remarks, f"Wrote {out}. {note}"]


def _columns_of_fidelities(table: RawTable, roles: Mapping[str, Role]) -> list[str]:
    """The columns of one output at Dakota's several models, that with the most runs first."""
    names = [name for name, role in roles.items() if role.kind == OUTPUT]
    stems = {_OF_A_MODEL.sub("", name) for name in names}
    if len(names) < 2 or len(stems) > 1:
        return []
    return sorted(names, key=lambda name: -table.values[name].count())


def _unread_sheets(paths: Sequence[Path], sheet: str | None) -> Iterator[str]:
    for path in paths:
        titles = [title for title, lines in read_sheets_or_text(path, sheet, 2).items() if lines]
        if len(titles) > 1:
            yield f"{path} has the sheets {listing(titles)}. The widest was read; --sheet chooses."


def _as_seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # it is on another drive
        return path.as_posix()


def _obstacle(draft: str, out: Path, pairs: int) -> str:
    """Why the inputs cannot be stated as distributions with correlations; empty if they can.

    `draft` is the study's text, `out` its path, and `pairs` the number of correlated pairs.
    """
    if pairs > _MOST_CORRELATIONS:
        return f"{pairs} pairs of them are correlated"
    try:
        build_inputs(read_study(out, draft), out.parent)
    except InputError:
        return "no copula has their correlations"
    return ""


def _correlations(pairs: list[tuple[str, str, float]]) -> Iterator[str]:
    for *between, value in pairs:
        yield from ["", "[[correlation]]", *_keys({"between": between, "value": value})]


def _outputs(
    table: RawTable, roles: Mapping[str, Role], of_fidelities: Sequence[str]
) -> Iterator[str]:
    names = [name for name, role in roles.items() if role.kind == OUTPUT]
    noises = {role.of: name for name, role in roles.items() if role.kind == NOISE}
    entries: list[dict[str, Any]] = [{"name": name} for name in names]
    if of_fidelities:
        entries = [{"name": _OF_A_MODEL.sub("", names[0])}]
    elif len(names) > _MOST_OUTPUTS:
        span = f"{names[0]}:{names[-1]}"
        is_whole = columns_named([span], table.header) == names
        entries = [{"name": "curve", "columns": span if is_whole else names}]
    for entry in entries:
        columns = names if "columns" in entry or of_fidelities else [entry["name"]]
        failed = sorted({word for name in columns for word in table.words[name]})
        marker = suspected_marker(table.values[columns].stack().dropna().to_numpy())
        more = {
            "failed": [*failed, *[marker] * (marker is not None)],
            "noise": noises.get(entry["name"]),
        }
        yield from ["", "[[output]]" if len(entries) > 1 else "[output]", *_keys(entry)]
        yield 'tail = "upper"  # "lower" if low is bad'
        yield "# Add limit = NUMBER here for the probability of exceeding it."
        yield from _keys({key: value for key, value in more.items() if value})


def _keys(entries: Mapping[str, Any]) -> list[str]:
    """`entries` as lines of TOML, one `key = value` for each."""

    def key(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]*", name) else written(name)

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(_keys(value))} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        if isinstance(value, float):
            return f"{value:g}" if float(f"{value:g}") == value else repr(value)
        return json.dumps(value, ensure_ascii=False)

    return [f"{key(name)} = {written(value)}" for name, value in entries.items()]


def _account(header: list[str], roles: Mapping[str, Role], entries: Mapping[str, Any]) -> list[str]:
    """The printed lines that give each column's role and the reason for it.

    Very many neighbouring columns with the same role and reason share one line.
    """
    rows = []
    for name in header:
        role = roles.get(name, Role(LEFT_OUT, "it has no name"))
        entry = entries.get(name)
        rows.append(
            (name, role.kind, entry["distribution"] if isinstance(entry, dict) else role.why)
        )
    table = pd.DataFrame(rows, columns=["column", "role", "why"])
    groups = table.groupby(
        (table[["role", "why"]] != table[["role", "why"]].shift()).any(axis=1).cumsum()
    )
    lines: list[tuple[str, ...]] = [("column", "role", "why, or its guessed distribution")]
    for _, group in groups:
        span = (
            f"{group['column'].iloc[0]} to {group['column'].iloc[-1]} ({len(group)})",
            *group.iloc[0, 1:],
        )
        lines += [span] if len(group) > _MOST_OUTPUTS else group.itertuples(index=False, name=None)
    width = min(max(len(name) for name, _, _ in lines), 44)
    return [f"{name:{width}}  {kind:8}  {why}".rstrip() for name, kind, why in lines]
