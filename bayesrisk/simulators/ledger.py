"""The run ledger: an SQLite file with a row for each run, committed as the run ends."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayesrisk._files import check_format
from bayesrisk.errors import InputError, located
from bayesrisk.simulators.database import Connection, connected
from bayesrisk.simulators.outcomes import Outcome
from bayesrisk.simulators.spare import Spare, set_aside, take_in

FORMAT = 2
Point: TypeAlias = Mapping[str, float | str]
_APPLICATION = int.from_bytes(b"brsk")
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS simulators (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, family TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS definitions (
    definition TEXT PRIMARY KEY, simulator INTEGER NOT NULL REFERENCES simulators
);
CREATE TABLE IF NOT EXISTS runs (
    id INTEGER PRIMARY KEY, simulator INTEGER NOT NULL REFERENCES simulators,
    point TEXT NOT NULL, attempt INTEGER NOT NULL, output REAL, failure TEXT NOT NULL,
    log TEXT NOT NULL, seconds REAL NOT NULL, ended TEXT NOT NULL, tag TEXT NOT NULL,
    outputs TEXT NOT NULL DEFAULT '{{}}', reply TEXT NOT NULL DEFAULT '{{}}',
    UNIQUE (simulator, point, attempt)
);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT}
"""


@dataclass(frozen=True)
class Entry:
    """The latest recorded run at one point. `number` is the row id of the point's first run."""

    number: int
    point: Point
    attempt: int
    outcome: Outcome
    tag: str


def point_text(point: Point) -> str:
    """A point as JSON, the same for any order of the inputs."""
    return json.dumps(dict(point), sort_keys=True, ensure_ascii=False)


def point_key(point: Point) -> str:
    """A key for a point that ignores the last bits, in which two machines' samples may differ."""
    return point_text(
        {k: x if isinstance(x, str) else float(f"{x:.12g}") + 0.0 for k, x in point.items()}
    )


class Ledger:
    """An open SQLite file that records simulators and each of their runs."""

    def __init__(self, connection: Connection, path: Path | None) -> None:
        self._db = connection
        self._path = path
        self._spare: Spare | None = None

    @property
    def _is_format_1(self) -> bool:
        return bool(self._db.execute("PRAGMA user_version").fetchone()[0] == 1)

    @property
    def _readings(self) -> str:
        """The SQL that selects the columns `outputs` and `reply`, or blanks in an older file."""
        return "'{}' AS outputs, '{}' AS reply" if self._is_format_1 else "outputs, reply"

    def _migrate(self) -> None:
        """Upgrade a file of format 1. Only writes call this, so reading never changes a file."""
        if self._is_format_1:
            for column in ("outputs", "reply"):
                self._db.execute(f"ALTER TABLE runs ADD {column} TEXT NOT NULL DEFAULT '{{}}'")
            self._db.execute(f"PRAGMA user_version = {FORMAT}")

    def find(self, definition: Mapping[str, Any]) -> int | None:
        """The id of the simulator with this `definition` (what decides its outputs), or None."""
        query = "SELECT simulator FROM definitions WHERE definition = ?"
        row = self._db.execute(query, [json.dumps(definition, sort_keys=True)]).fetchone()
        return row and row[0]

    def latest(self, name: str) -> tuple[int, dict[str, Any], int] | None:
        """The id, definition and count of successful runs of the last-run simulator of this name.

        None if no simulator of this name has a successful run.
        """
        row = self._db.execute(
            """SELECT simulators.id, definition, count(*) FROM simulators
            JOIN definitions ON definitions.simulator = simulators.id
            JOIN runs ON runs.simulator = simulators.id WHERE name = ? AND failure = ''
            GROUP BY definition ORDER BY max(runs.id) DESC, definitions.rowid DESC""",
            [name],
        ).fetchone()
        return row and (row[0], json.loads(row[1]), row[2])

    def new_simulator(self, name: str, family: str) -> int:
        """Add a simulator to the ledger, and return its number.

        `family` is shared by simulators whose runs differ only in how their output is read.
        """
        query = "INSERT INTO simulators (name, family) VALUES (?, ?)"
        return int(self._db.execute(query, [name, family]).lastrowid or 0)

    def family(self, simulator: int) -> str:
        """The key shared by this simulator and those that differ only in the outputs they read."""
        query = "SELECT family FROM simulators WHERE id = ?"
        return str(self._db.execute(query, [simulator]).fetchone()[0])

    def definitions(self, family: str) -> list[dict[str, Any]]:
        """Every definition that the simulators of this `family` have had."""
        query = """SELECT definition FROM definitions
            JOIN simulators ON simulator = simulators.id WHERE family = ?"""
        return [json.loads(text) for [text] in self._db.execute(query, [family])]

    def define(self, definition: Mapping[str, Any], simulator: int) -> None:
        """Record `definition`, the settings that decide the outputs, for this `simulator` id.

        One simulator may have several definitions.
        """
        with self._db.writing():
            row = json.dumps(definition, sort_keys=True), simulator
            self._db.execute("INSERT OR IGNORE INTO definitions VALUES (?, ?)", row)

    def entries(self, simulator: int | None) -> dict[str, Entry]:
        """A simulator's runs by `point_key`, in the order in which they were first run."""
        return self._entries("simulator = ?", [simulator])

    def entries_of_kin(self, family: str, simulator: int | None) -> dict[str, Entry]:
        """The runs, by `point_key`, of simulators that differ from this one only in what they read.

        Such simulators make the same runs but take other outputs from them, and share the key
        `family`.
        """
        kin = "simulator IN (SELECT id FROM simulators WHERE family = ? AND id IS NOT ?)"
        return self._entries(kin, [family, simulator])

    def _entries(self, condition: str, values: list[Any]) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for (
            number,
            text,
            attempt,
            tag,
            output,
            failure,
            log,
            seconds,
            *readings,
        ) in self._db.execute(
            f"""SELECT id, point, attempt, tag, output, failure, log, seconds, {self._readings}
            FROM runs WHERE {condition} ORDER BY id""",
            values,
        ):
            point = json.loads(text)
            key = point_key(point)
            first = entries.get(key)
            if first:
                number = first.number
                tag = first.tag
            output = math.nan if output is None else output
            log = self._relocated(log)
            outcome = Outcome(output, failure, log, seconds, *map(json.loads, readings))
            entries[key] = Entry(number, point, attempt, outcome, tag)
        return entries

    def first_tagged(self, tag: str) -> float:
        """The number of the first run with this tag; infinite if there is none."""
        number = self._db.execute("SELECT min(id) FROM runs WHERE tag = ?", [tag]).fetchone()[0]
        return math.inf if number is None else number

    def record(self, simulator: int, runs: list[tuple[Point, int, Outcome, str]]) -> None:
        """Commit runs: each a point, its attempt, its outcome and its tag."""
        ended = datetime.now(UTC).isoformat(timespec="seconds")
        rows = [
            (
                *(point_text(point), attempt, o.output, o.failure, o.log, o.seconds),
                *(ended, tag, json.dumps(o.outputs), json.dumps(o.reply)),
            )
            for point, attempt, o, tag in runs
        ]
        if self._spare and self._spare.is_used:
            return self._spare.keep(rows)
        try:
            self._insert(simulator, rows)
        except BaseException:
            if self._spare:
                self._spare.keep(rows)
            raise

    def restore(self, definition: Mapping[str, Any], rows: list[Any]) -> None:
        """Commit `rows`: runs saved in a fallback file when the ledger could not be written.

        They are dropped if the ledger no longer has a simulator with this `definition`.
        """
        simulator = self.find(definition)
        if simulator is not None:
            self._insert(simulator, rows)

    def _insert(self, simulator: int, rows: list[Any]) -> None:
        with self._db.writing():
            self._migrate()
            query = f"INSERT OR IGNORE INTO runs VALUES (NULL{', ?' * 11})"
            self._db.executemany(query, [(simulator, *row) for row in rows])

    @contextmanager
    def expecting(self, simulator: int) -> Iterator[None]:
        """Before runs are made, check that the ledger is writable and open a fallback file.

        If writing a finished run of this `simulator` to the ledger fails, it is saved in that file.
        """
        self._insert(simulator, [])
        query = "SELECT definition FROM definitions WHERE simulator = ?"
        definition = json.loads(self._db.execute(query, [simulator]).fetchone()[0])
        with set_aside(self._path, definition) if self._path else nullcontext() as self._spare:
            yield
        self._spare = None

    def _relocated(self, log: str) -> str:
        """A run's `log`, with its folder's path corrected if that has moved with the ledger."""
        if self._path and "\n" not in log:
            parts = re.split(r"[/\\]", log)
            for start in range(len(parts) - 1, 0, -1):
                moved = self._path.parent.joinpath(*parts[start:])
                if os.path.isdir(moved):
                    return str(moved.absolute())
        return log

    def table(self) -> pd.DataFrame:
        """Every run in the ledger, a row each, with the columns that `read_ledger` lists."""
        cursor = self._db.execute(
            f"""SELECT runs.id AS run, name AS simulator, simulators.id AS definition, point,
            output, failure, attempt, seconds, ended, log, tag, {self._readings}
            FROM runs JOIN simulators ON simulator = simulators.id ORDER BY runs.id"""
        )
        runs = pd.DataFrame(cursor.fetchall(), columns=[name for name, *_ in cursor.description])
        runs = runs.set_index("run").astype({"output": float}).drop(columns="reply")
        runs["log"] = runs["log"].map(self._relocated)
        points, outputs = (
            pd.DataFrame(list(map(json.loads, runs.pop(key))), runs.index)
            for key in ("point", "outputs")
        )
        points = pd.concat([points, outputs.apply(pd.to_numeric, errors="coerce")], axis=1)
        # An input keeps its name, so that the table can be a study's runs.
        runs = runs.rename(columns={n: f"run_{n}" for n in runs.columns if n in points.columns})
        table = pd.concat([runs.iloc[:, :2], points, runs.iloc[:, 2:]], axis=1)
        return table.rename_axis("run_number") if "run" in points.columns else table


@contextmanager
def opened(path: Path | None) -> Iterator[Ledger]:
    """The ledger at `path`, made if need be; without a path, one that lasts for the block."""
    with connected(path) as connection:
        if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            with connection.writing():
                for statement in _SCHEMA.split(";"):
                    connection.execute(statement)
        application, version = (
            connection.execute(f"PRAGMA {key}").fetchone()[0]
            for key in ("application_id", "user_version")
        )
        with located(f"{path} cannot be used as a ledger"):
            check_format(version if application == _APPLICATION else None, FORMAT, "a study")
        ledger = Ledger(connection, path)
        if path is not None:
            take_in(path, ledger.restore)
        yield ledger


def read_ledger(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read every run in a ledger; `to_csv` exports the result.

    Returns
    -------
    DataFrame
        A row for each run. The columns are the `simulator`'s name, a number for its `definition`
        that changes when it does, the inputs, any named outputs, and `output`, `failure`,
        `attempt`, `seconds`, `ended`, `log` and `tag`.
    """
    if not Path(path).is_file() or not Path(path).stat().st_size:
        raise InputError(f"There is no ledger {path}. Check the path.")
    with opened(Path(path)) as ledger:
        return ledger.table()
