"""Running an expensive simulator so that no run that it has returned is lost."""

import csv
import pprint
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrisk._durable import sync
from bayesrisk._types import Array
from bayesrisk.errors import InputError, suggest
from bayesrisk.inputs.points import Names, as_points, as_runs
from bayesrisk.simulators.calls import Simulator, as_named_outputs, as_outputs

FidelityRuns: TypeAlias = tuple[pd.DataFrame, Any]  # X, and y or a table of named outputs


class Recorder:
    """Calls simulators and keeps their runs, by fidelity, lowest first. A failed run is NaN."""

    def __init__(self, names: Sequence[str], fidelities: int = 1) -> None:
        self._names = names if isinstance(names, Names) else Names(names)
        self._points = [np.empty((0, len(names)))] * fidelities
        self._values: list[Any] = [np.empty(0)] * fidelities
        self._folder: Path | None = None

    @property
    def runs(self) -> list[FidelityRuns]:
        """`(X, y)` for each fidelity."""
        return [
            (self._names.frame(points), values.copy())
            for points, values in zip(self._points, self._values, strict=True)
        ]

    @property
    def counts(self) -> list[int]:
        """The number of runs at each fidelity."""
        return [len(values) for values in self._values]

    def needed(self, fidelity: int) -> list[Array]:
        """One fidelity's values of each output that is to be fitted."""
        return [self._values[fidelity]]

    def add(self, fidelity: int, points: Array, values: Array) -> None:
        """Record finished runs at one fidelity, in memory and in any open `runs.csv`."""
        self._points[fidelity] = np.vstack([self._points[fidelity], points])
        self._values[fidelity] = np.append(self._values[fidelity], values)
        self._journal_runs(fidelity, points, values)

    def add_given(self, fidelity: int, X: Any, y: Any) -> None:
        """Record runs that the user made before."""
        self.add(fidelity, *as_runs(X, y, self._names))

    def _read(self, output: Any, count: int) -> Any:
        """What a simulator returned for `count` points, as `add` takes it."""
        return as_outputs("the simulator", output, count)

    def run(self, simulator: Simulator, points: Array, at_once: int | None, fidelity: int) -> None:
        """Run `simulator` on `points`, up to `at_once` per call, and record them under `fidelity`.

        Call this only inside a `with guarded(...)` block.
        """
        assert self._folder is not None
        step = at_once or max(len(points), 1)
        for start in range(0, len(points), step):
            block = points[start : start + step]
            try:
                output = simulator(self._names.for_simulator(block))
            except BaseException as error:
                if len(block) > 1:
                    error.add_note("With runs_per_call=1, every run before a faulty one is kept.")
                raise
            try:
                self.add(fidelity, block, self._read(output, len(block)))
            except InputError as error:
                vars(error).update(points=block, output=output)
                plain = output.to_dict() if isinstance(output, pd.Series | pd.DataFrame) else output
                with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                    text = pprint.pformat({"points": block, "output": plain})
                (self._folder / "refused.txt").write_text(text, encoding="utf-8")
                error.add_note("That call is this error's `points` and `output`, and refused.txt.")
                raise

    @contextmanager
    def guarded(self, remedy: str) -> Iterator[Path]:
        """Yield a temporary folder in whose `runs.csv` each finished run is saved.

        The folder is removed only if the block succeeds. An error or Ctrl-C is raised again with
        the runs as its `runs` attribute, and a note that names the folder and adds the advice
        `remedy`.
        """
        try:
            self._folder = Path(tempfile.mkdtemp(prefix="bayesrisk-runs-"))
        except OSError as error:
            raise InputError(
                f"There is no temporary folder to keep the runs in ({error}). Set TMPDIR to one."
            ) from error
        self._journal_all()
        try:
            yield self._folder
        except BaseException as error:
            vars(error)["runs"] = self.runs
            error.add_note(
                f"The {sum(self.counts)} finished runs are this error's `runs`, and runs.csv in "
                f"{self._folder}. {remedy}"
            )
            raise
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder = None

    def points(self, fidelity: int) -> Array:
        """The `(n, d)` inputs of one fidelity's runs so far, as an array of numbers."""
        return self._points[fidelity]

    @property
    def _outputs(self) -> list[Any]:
        return ["output"]

    def _journal_all(self) -> None:
        self._journal([[*self._names, *self._outputs, "fidelity"]])
        for fidelity, (points, values) in enumerate(zip(self._points, self._values, strict=True)):
            self._journal_runs(fidelity, points, values)

    def _journal_runs(self, fidelity: int, points: Array, values: Any) -> None:
        columns = [self._names.for_simulator(points), values, np.full(len(values), float(fidelity))]
        self._journal(np.column_stack(columns).tolist())

    def _journal(self, rows: list[list[object]]) -> None:
        if self._folder is not None:
            self._folder.mkdir(exist_ok=True)  # a system may clear its temporary files meanwhile
            with (self._folder / "runs.csv").open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
            sync(self._folder / "runs.csv")


class NamedRecorder(Recorder):
    """A `Recorder` of several outputs, whose runs have a DataFrame of them in place of `y`.

    Parameters
    ----------
    wanted : sequence
        The outputs that are to be fitted. Any others that a simulator gives are kept too.
    declared : sequence
        The names of the columns of an array that a simulator returns; empty if not known.
    """

    def __init__(
        self, names: Sequence[str], fidelities: int, wanted: Sequence[Any], declared: Sequence[Any]
    ) -> None:
        super().__init__(names, fidelities)
        self._wanted = list(wanted)
        self._declared = list(declared)
        self._values = [
            pd.DataFrame(columns=self._declared or self._wanted, dtype=float)
        ] * fidelities

    @property
    def _outputs(self) -> list[Any]:
        return list(self._values[0])

    def needed(self, fidelity: int) -> list[Array]:
        return [self._values[fidelity][name].to_numpy() for name in self._wanted]

    def add(self, fidelity: int, points: Array, values: Any) -> None:
        outputs = [*dict.fromkeys([*self._outputs, *values])]
        if outputs != self._outputs:
            self._values = [each.reindex(columns=outputs) for each in self._values]
            if self._folder is not None:
                (self._folder / "runs.csv").unlink(missing_ok=True)
            self._journal_all()
        rows = values.reindex(columns=outputs).to_numpy()
        self._points[fidelity] = np.vstack([self._points[fidelity], points])
        self._values[fidelity] = pd.DataFrame(
            np.vstack([self._values[fidelity], rows]), None, outputs
        )
        self._journal_runs(fidelity, points, rows)

    def add_given(self, fidelity: int, X: Any, y: Any) -> None:
        points = as_points(X, self._names)
        table = self._read(y, len(points))
        self._check_wanted(table)
        self.add(fidelity, points, table)

    def run(self, simulator: Simulator, points: Array, at_once: int | None, fidelity: int) -> None:
        """Run as a `Recorder` does, but alone a first run that shows which outputs there are."""
        is_unknown = not (self._declared or len(self._values[fidelity]))
        for part in np.split(points, [1]) if is_unknown else [points]:
            super().run(simulator, part, at_once, fidelity)
            if len(part):
                self._check_wanted(self._latest)

    def _read(self, output: Any, count: int) -> pd.DataFrame:
        self._latest = as_named_outputs(output, count, self._declared or self._wanted[:1])
        return self._latest

    def _check_wanted(self, table: pd.DataFrame) -> None:
        for name in self._wanted:
            if name not in table:
                known = [str(each) for each in table]
                raise InputError(f"The runs have no output {name!r}. {suggest(name, known)}")
