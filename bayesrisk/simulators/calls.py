"""Calling a simulator, so that no run that it finished is lost."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError

Simulator: TypeAlias = Callable[[Array], Any]
LevelRuns: TypeAlias = tuple[pd.DataFrame, Array]  # X and y


def check_simulator(what: str, given: object) -> None:
    """Refuse what cannot be called."""
    if not callable(given):
        raise InputError(
            f"{what} must be a function from an (n, d) array to n values, not "
            f"{type(given).__name__}."
        )


def call(what: str, simulator: Simulator, points: Array) -> Array:
    """One value for each point. If the output is anything else, the error has it as `output`."""
    output = simulator(points.copy())
    try:
        values = as_floats(f"The output of {what}", output)
        if values.size != len(points) or values.ndim > 2 or np.squeeze(values).ndim > 1:
            raise InputError(
                f"The output of {what} has shape {values.shape} for {len(points)} points. Return "
                "one number for each row, and NaN for a run that failed."
            )
    except InputError as error:
        vars(error).update(points=points, output=output)
        error.add_note("The call's arguments and result are this error's `points` and `output`.")
        raise
    return values.ravel().copy()


class Recorder:
    """The runs so far at each fidelity, cheapest first, with NaN for those that failed."""

    def __init__(self, names: tuple[str, ...], fidelities: int = 1) -> None:
        self._names = list(names)
        self._points = [np.empty((0, len(names)))] * fidelities
        self._values = [np.empty(0)] * fidelities
        self._paid = False

    @property
    def runs(self) -> list[LevelRuns]:
        """`(X, y)` for each fidelity."""
        return [
            (pd.DataFrame(points, columns=self._names, copy=True), values.copy())
            for points, values in zip(self._points, self._values, strict=True)
        ]

    @property
    def counts(self) -> list[int]:
        """The number of runs at each fidelity."""
        return [len(values) for values in self._values]

    def add(self, fidelity: int, points: Array, values: Array) -> None:
        """Take in runs that were made elsewhere."""
        self._points[fidelity] = np.vstack([self._points[fidelity], points])
        self._values[fidelity] = np.append(self._values[fidelity], values)

    def run(self, simulator: Simulator, points: Array, at_once: int | None, fidelity: int) -> None:
        """Run `points`, up to `at_once` in each call."""
        step = at_once or max(len(points), 1)
        for start in range(0, len(points), step):
            block = points[start : start + step]
            self.add(fidelity, block, call("the simulator", simulator, block))
            self._paid = True

    @contextmanager
    def rescuing(self, remedy: str) -> Iterator[None]:
        """On any error or Ctrl-C, hand the runs to the exception and write them to a file."""
        try:
            yield
        except BaseException as error:
            if any(self.counts):
                vars(error)["runs"] = self.runs
                error.add_note(
                    f"The {sum(self.counts)} finished runs are this error's `runs`"
                    f"{self._write() if self._paid else ''}. {remedy}"
                )
            raise

    def _write(self) -> str:
        tables = [
            pd.concat([X, pd.DataFrame({"output": y, "fidelity": fidelity})], axis=1)
            for fidelity, (X, y) in enumerate(self.runs)
        ]
        try:
            with tempfile.NamedTemporaryFile(
                "w", encoding="utf-8", prefix="bayesrisk-runs-", suffix=".csv", delete=False
            ) as file:
                pd.concat(tables).to_csv(file, index=False, lineterminator="\n")
        except OSError as error:
            return f" (they could not be written to a file: {error})"
        return f", and are in {file.name}"
