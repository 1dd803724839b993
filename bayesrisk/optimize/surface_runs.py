"""The simulator runs behind a risk surface, recorded so that they can be reused after an error."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._convert import are_pairs, standardised
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_count, listing, located
from bayesrisk.findings import Finding, concerning
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.points import Names, as_points, as_runs
from bayesrisk.optimize.collocation import Collocation
from bayesrisk.optimize.fidelity import Fidelity, Integrals
from bayesrisk.optimize.monte_carlo import MonteCarlo
from bayesrisk.optimize.space import Space
from bayesrisk.risk.tail import Tail
from bayesrisk.runs.runs import snap
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.recorder import Recorder
from bayesrisk.simulators.runner import Runner

MAX_RUNS = 2_000_000


@dataclass(frozen=True, eq=False)
class SurfaceRuns:
    """The simulator runs behind a risk surface: each fidelity's designs and integration rule.

    The lowest fidelity is first. The seed decides every point.
    """

    space: Space
    inputs: Inputs
    simulators: list[Simulator]
    rules: list[MonteCarlo | Collocation]
    designs: list[Array]
    recorder: Recorder
    seed: int
    runs_per_call: int | None

    @classmethod
    def checked(
        cls,
        fidelities: Any,
        inputs: Inputs,
        bounds: Any,
        level: float,
        runs_per_call: int | None,
        seed: int,
    ) -> "SurfaceRuns":
        """The runs that a user's arguments call for, with none made yet."""
        check_inputs(inputs)
        space = Space.checked(bounds, inputs)
        fidelities = [fidelities] if isinstance(fidelities, Fidelity) else fidelities
        is_list = isinstance(fidelities, Sequence) and len(fidelities)
        if not is_list or not all(isinstance(fidelity, Fidelity) for fidelity in fidelities):
            raise InputError(
                "Give a list of fidelities, lowest first, such as "
                "[Fidelity(simulator, designs=30, level=2)]."
            )
        counts = [fidelity.designs for fidelity in fidelities]
        if counts != sorted(counts, reverse=True):
            raise InputError(
                f"The fidelities have {counts} designs. List the lowest fidelity first, and give "
                "none more designs than the one before."
            )
        if runs_per_call is not None:
            check_count("runs_per_call", runs_per_call)
        names = _columns(space, inputs)
        rules: list[MonteCarlo | Collocation] = []
        for number, fidelity in enumerate(fidelities):
            with located(f"Fidelity {number}"):
                shared = level, number == len(counts) - 1, (seed, number)
                if fidelity.samples is None:
                    rules.append(Collocation(inputs, fidelity, *shared))
                else:
                    rules.append(MonteCarlo(inputs, fidelity.samples, *shared))
                _check_names(fidelity.simulator, names)
        total = sum(count * rule.size for count, rule in zip(counts, rules, strict=True))
        check_count("The number of runs", total, most=MAX_RUNS)
        simulators = [fidelity.simulator for fidelity in fidelities]
        designs = space.nested(counts, np.random.default_rng(seed))
        recorder = Recorder(names, len(counts))
        return cls(space, inputs, simulators, rules, designs, recorder, seed, runs_per_call)

    def resumed(self, start: Any) -> "SurfaceRuns":
        """Take in the earlier runs in `start`, and any designs that refinement added to them."""
        if not are_pairs(start) or len(start) != len(self.rules):
            raise InputError(f"start needs (X, y) for each of the {len(self.rules)} fidelities.")
        for number, (X, y) in enumerate(start):
            with located(f"start, fidelity {number}"):
                self.recorder.add(number, *as_runs(X, y, self._names))
        are_known = self._are_known(0, self.designs[0])
        if are_known.sum() < min(self.recorder.counts[0], are_known.size) / 2:
            raise InputError(
                "Most runs in start are at no point of this surface. Pass the seed, bounds, inputs "
                "and fidelities that made them, and keep all their digits."
            )
        surface_runs = self
        planned = self.space.to_unit(self.designs[0])
        made = self.recorder.runs[-1][0].iloc[:, : len(self.space.lower)].drop_duplicates()
        for design in made.to_numpy():
            is_new = np.abs(planned - self.space.to_unit(design)).max(axis=1).min() > 1e-7
            if is_new and all(self._are_known(k, design[None]).all() for k in range(len(start))):
                surface_runs = surface_runs.with_design(design)
        return surface_runs

    def with_design(self, design: Array) -> "SurfaceRuns":
        """A copy with one more design at every fidelity. It shares this one's record of runs."""
        return replace(self, designs=[np.vstack([designs, design]) for designs in self.designs])

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """A context for running the simulators, in which an error carries the runs made so far."""
        remedy = f"To go on, call risk_surface again with them as start, and seed={self.seed}."
        with self.recorder.guarded(remedy):
            yield

    def integrals(self, fidelity: int, tail: Tail) -> Integrals:
        """One fidelity's risk at each design, with its errors, after making any missing runs.

        The values have the output's own sign, whichever the `tail`.
        """
        designs = self.designs[fidelity]
        outputs = {}

        def run(random: Array) -> Array:
            points = self._joined(designs, random)
            keys = self._keys(points)
            known = self._known(fidelity)
            lacking = {k: point for k, point in zip(keys, points, strict=True) if k not in known}
            if lacking:
                simulator = _in_order(self.simulators[fidelity], self._names)
                self.recorder.run(
                    simulator, np.array([*lacking.values()]), self.runs_per_call, fidelity
                )
                known = self._known(fidelity)
            outputs.update({key: known[key] for key in keys})
            return tail.orient(np.reshape([known[key] for key in keys], random.shape[:2]))

        risks = self.rules[fidelity].integrate(self.space.to_unit(designs), run)
        failures = _check_failures(fidelity, np.array([*outputs.values()]), risks.values)
        return risks._replace(
            values=tail.restore(risks.values), findings=(*risks.findings, *failures)
        )

    @property
    def _names(self) -> tuple[str, ...]:
        return _columns(self.space, self.inputs)

    def _joined(self, designs: Array, random: Array) -> Array:
        """A simulator's rows: each design beside each of its `(designs, m, d)` random inputs."""
        columns = self.inputs.coordinates.to_columns(np.vstack(list(random)))
        return np.hstack([np.repeat(designs, random.shape[1], axis=0), columns])

    def _keys(self, points: Array) -> list[bytes]:
        """A key for each point that ignores the last digits, which a spreadsheet would change."""
        centres = np.append(self.space.inputs.mean, self.inputs.mean)
        sds = np.append(self.space.inputs.sd, self.inputs.sd)
        return [row.tobytes() for row in snap(standardised(points, centres, sds))]

    def _known(self, fidelity: int) -> dict[bytes, float]:
        """The outputs already known for this fidelity's simulator, by the `_keys` of their points.

        They include those of any other fidelity that has the same simulator.
        """
        return {
            key: value
            for simulator, (X, y) in zip(self.simulators, self.recorder.runs, strict=True)
            if simulator == self.simulators[fidelity]
            for key, value in zip(self._keys(as_points(X, self._names)), y, strict=True)
        }

    def _are_known(self, fidelity: int, designs: Array) -> np.ndarray:
        random = self.rules[fidelity].points(self.space.to_unit(designs))
        known = self._known(fidelity)
        return np.array([key in known for key in self._keys(self._joined(designs, random))])


def _columns(space: Space, inputs: Inputs) -> Names:
    """The names of a simulator's columns: the design variables, then the random inputs."""
    return Names(
        (*space.inputs.names, *inputs.names), inputs.names.categories, (), inputs.names.absences
    )


FAILED_SURFACE_RUNS = Check(
    "failed-surface-runs",
    topic="Risk surfaces",
    when="Any run gave no output.",
    fails=True,
    message=(
        "{count:,} of {total:,} runs failed, which leaves {lacking} of its {designs} designs "
        "without a value. Failed runs may hide the tail."
    ),
    remedy="Mend the fidelity's simulator, and pass the runs as start without the failed ones.",
)


def _check_failures(fidelity: int, outputs: Array, values: Array) -> Iterator[Finding]:
    failed = np.count_nonzero(~np.isfinite(outputs))
    if not failed:
        return
    finding = FAILED_SURFACE_RUNS.finding(
        count=failed, total=outputs.size, lacking=np.isnan(values).sum(), designs=len(values)
    )
    [finding] = concerning(f"Fidelity {fidelity}", [finding])
    if np.isfinite(values).sum() < 2:
        raise InputError(finding.message)
    yield finding


def _check_names(simulator: Simulator, names: tuple[str, ...]) -> None:
    if isinstance(simulator, Runner) and set(simulator.inputs.names) != set(names):
        raise InputError(
            f"its simulator takes {listing(simulator.inputs.names)}. Give it inputs named as the "
            f"design variables and the random inputs: {listing(names)}."
        )


def _in_order(simulator: Simulator, names: tuple[str, ...]) -> Simulator:
    if not isinstance(simulator, Runner):
        return simulator
    columns = [names.index(name) for name in simulator.inputs.names]
    return lambda points: simulator(points[:, columns])
