"""A study's fidelities: the runs in their tables, and their simulators."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.adaptive.sources import are_among
from bayesrisk.adaptive.spacing import new_points
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.inputs.plans import SamplingMethod
from bayesrisk.inputs.points import as_points
from bayesrisk.simulators.bridge import UMBridge
from bayesrisk.simulators.code import FileFunction
from bayesrisk.simulators.command import Command
from bayesrisk.simulators.function import Function
from bayesrisk.simulators.ledger import point_key
from bayesrisk.simulators.runner import Runner
from bayesrisk.study.statement.schema import Fidelity, Output

_KEYS = {
    "function": ("vectorized", "runs_per_call"),
    "command": ("templates", "files", "result", "pattern", "timeout"),
    "umbridge": ("model", "config", "index", "timeout"),
}


@dataclass(frozen=True, eq=False)
class StudyFidelity:
    """One [[fidelity]] section of a study, with its simulator and the runs read from its files.

    `table` has those runs' inputs, outputs and any noise columns. `free` gives this fidelity's
    output from a run of the highest, if that passes it on the way.
    """

    spec: Fidelity
    inputs: Inputs
    output: Output
    table: pd.DataFrame
    runner: Runner | None
    free: Runner | None = None

    @property
    def outputs(self) -> pd.Series:
        """The output of each run in the table; for an output that is a curve, its highest value."""
        return self.table[self.output.columns or [self.output.name]].max(axis=1, skipna=False)

    def _ledger(self, *, before_tag: bool) -> Array:
        """The simulator's recorded runs as rows of inputs and output, sorted by point.

        With `before_tag`, only those of earlier studies. Runs made with another value of an input
        that is now constant are left out.
        """
        names = self.inputs.names
        entries = self.runner.recorded(before_tag=before_tag) if self.runner else []
        # So are those in a category that is no longer stated.
        entries = [e for e in entries if all(e.point[k] in v for k, v in names.categories.items())]
        entries.sort(key=lambda entry: point_key(entry.point))
        points = as_points(pd.DataFrame([e.point for e in entries], columns=list(names)), names)
        table = np.column_stack([points, [entry.outcome.output for entry in entries]])
        same = np.isclose(table[:, :-1], self.inputs.mean.to_numpy(), rtol=1e-9, atol=0)
        return table[same[:, self.inputs.sd.to_numpy() == 0].all(axis=1)]

    def recorded(self, *, before_tag: bool) -> Array:
        """The points of the simulator's recorded runs.

        With `before_tag`, only the runs of earlier studies are included.
        """
        return self._ledger(before_tag=before_tag)[:, :-1]

    def designed(self, seed: int, *, before_tag: bool = True) -> Array:
        """The points to fit: those of recorded runs, plus new ones up to the count `spec.design`.

        With `before_tag`, only the runs of earlier studies count as recorded.
        """
        earlier = self.recorded(before_tag=before_tag)
        made = np.vstack([self.table[list(self.inputs.names)], earlier])
        lacking = max((self.spec.design or 0) - len(earlier), 0) * (self.runner is not None)
        return np.vstack([earlier, *new_points(self.inputs, [made], [lacking], seed)])

    def sampled(self, seed: int) -> Array:
        """`spec.design` points drawn from the inputs' distribution, ignoring any recorded runs."""
        if not (self.runner and self.spec.design):
            return np.empty((0, len(self.inputs)))
        method: SamplingMethod = "mc" if np.isfinite(self.inputs.distribution.size) else "sobol"
        points = sample_of(self.inputs, self.spec.design, method, seed)
        return self.inputs.coordinates.to_columns(points)

    def with_runs_at(self, points: Array, highest: Array | None = None) -> pd.DataFrame:
        """The fidelity's table, with rows added by running its simulator at `points`.

        Any `free` outputs are added at the `highest` fidelity's points, which it does not run.
        """
        shared = highest if self.free and highest is not None else points[:0]
        own = points[~are_among(points, shared)]
        pairs = [(x, f) for x, f in ((own, self.runner), (shared, self.free)) if f and len(x)]
        if not pairs:
            return self.table
        values = np.concatenate([runner(x) for x, runner in pairs])
        return self.with_runs(np.vstack([x for x, _ in pairs]), values)

    def with_recorded_runs(self) -> pd.DataFrame:
        """The fidelity's table, with the ledger's runs added below it. No run is made."""
        rows = self._ledger(before_tag=False)
        return self.with_runs(rows[:, :-1], rows[:, -1])

    def own_inputs(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with only the columns of the inputs that this fidelity has."""
        return table[[name for name in self.inputs.names if name not in self.spec.lacks]]

    def with_runs(self, points: Array, values: Array) -> pd.DataFrame:
        """The fidelity's table, with rows added for these `points` and their output `values`."""
        if not len(points):
            return self.table
        labels = [f"point {number + 1}" for number in range(len(points))]
        columns = [*self.inputs.names, self.output.name]
        made = pd.DataFrame(np.column_stack([points, values]), labels, columns)
        return pd.concat([self.table, made]) if len(self.table) else made


def build_runner(
    spec: Fidelity, inputs: Inputs, named: Sequence[Output], base: Path, options: dict[str, Any]
) -> Runner | None:
    """Build the simulator that a [[fidelity]] table states; None if it states none.

    `named` lists the outputs that it gives by name, if any. `options` are those that every
    simulator takes.
    """
    kinds = list(spec.stated(*_KEYS))
    if len(kinds) > 1:
        raise InputError(f"it has {listing(kinds)}, and can have only one simulator. Keep one.")
    for kind, keys in _KEYS.items():
        stray = [k for k in spec.stated(*keys) if not (kinds and k in _KEYS[kinds[0]])]
        if stray:
            raise InputError(f"{listing(stray)} goes with {kind!r}, which it lacks. Add that.")
    if not kinds:
        return None
    if any(isinstance(noise, str) for noise in (spec.noise, *(each.noise for each in named))):
        raise InputError("a simulator gives no column of noise. State noise as a number.")
    options = options | spec.stated("version", *_KEYS[kinds[0]])
    places = {output.name: output.stated("result", "pattern", "index") for output in named}
    for name, place in places.items():
        stray = sorted(place.keys() - _KEYS[kinds[0]])
        if stray:
            raise InputError(
                f"{listing(stray)} of the output {name!r} does not go with its {kinds[0]}. Remove "
                "that."
            )
    options["outputs"] = places
    if spec.umbridge is not None:
        if len(places) > 1 and not all(places.values()):
            raise InputError("each output needs its index among the model's. Add that.")
        options["outputs"] = {k: place.get("index", spec.index or 0) for k, place in places.items()}
        return UMBridge(inputs, spec.umbridge, **options)
    if spec.function is None:
        return Command(inputs, spec.command, base=base, **options)
    return Function(inputs, FileFunction.named(spec.function, base), **options)
