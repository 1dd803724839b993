"""Running an expensive simulator so that no run that it has returned is lost."""

import csv
import pprint
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesrisk._durable import sync
from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.inputs.points import Names
from bayesrisk.simulators.calls import Simulator, as_outputs

FidelityRuns: TypeAlias = tuple[pd.DataFrame, Array]  # X and y


class Recorder:
    """Calls simulators and keeps their runs, by fidelity, lowest first. A failed run is NaN."""

    def __init__(self, names: Sequence[str], fidelities: int = 1) -> None:
        self._names = names if isinstance(names, Names) else Names(names)
        self._points = [np.empty((0, len(names)))] * fidelities
        self._values = [np.empty(0)] * fidelities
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

    def add(self, fidelity: int, points: Array, values: Array) -> None:
        """Record finished runs at one fidelity, in memory and in any open `runs.csv`."""
        self._points[fidelity] = np.vstack([self._points[fidelity], points])
        self._values[fidelity] = np.append(self._values[fidelity], values)
        self._journal_runs(fidelity, points, values)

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
                self.add(fidelity, block, as_outputs("the simulator", output, len(block)))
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
        self._journal([[*self._names, "output", "fidelity"]])
        for fidelity, (points, values) in enumerate(zip(self._points, self._values, strict=True)):
            self._journal_runs(fidelity, points, values)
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

    def _journal_runs(self, fidelity: int, points: Array, values: Array) -> None:
        columns = [self._names.for_simulator(points), values, np.full(len(values), float(fidelity))]
        self._journal(np.column_stack(columns).tolist())

    def _journal(self, rows: list[list[object]]) -> None:
        if self._folder is not None:
            self._folder.mkdir(exist_ok=True)  # a system may clear its temporary files meanwhile
            with (self._folder / "runs.csv").open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
            sync(self._folder / "runs.csv")
