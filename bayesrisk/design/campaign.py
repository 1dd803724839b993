"""The runs behind a risk surface. None is made twice, and none is lost."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._convert import are_pairs
from bayesrisk._types import Array
from bayesrisk.design.fidelity import Fidelity
from bayesrisk.design.rules import Collocation, MonteCarlo, rule_of
from bayesrisk.design.space import Space
from bayesrisk.errors import InputError, check_count, listing, located
from bayesrisk.inputs.joint import Inputs, as_runs, measure_of
from bayesrisk.simulators.calls import Simulator
from bayesrisk.simulators.recorder import Recorder
from bayesrisk.simulators.runner import Runner

MAX_RUNS = 2_000_000


@dataclass(frozen=True, eq=False)
class Campaign:
    """Each fidelity's designs and rule, cheapest first. The seed decides every point."""

    space: Space
    simulators: list[Simulator]
    rules: list[MonteCarlo | Collocation]
    designs: list[Array]
    names: tuple[str, ...]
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
    ) -> "Campaign":
        """From a user's arguments, with no run made yet."""
        measure_of(inputs)
        space = Space.checked(bounds, inputs)
        fidelities = [fidelities] if isinstance(fidelities, Fidelity) else fidelities
        is_list = isinstance(fidelities, Sequence) and len(fidelities)
        if not is_list or not all(isinstance(fidelity, Fidelity) for fidelity in fidelities):
            raise InputError(
                "Give a list of fidelities, cheapest first, such as "
                "[Fidelity(simulator, designs=30, level=2)]."
            )
        counts = [fidelity.designs for fidelity in fidelities]
        if counts != sorted(counts, reverse=True):
            raise InputError(
                f"The fidelities have {counts} designs. Put the cheapest first, and give none more "
                "than the one before."
            )
        if runs_per_call is not None:
            check_count("runs_per_call", runs_per_call)
        names, rules = (*space.inputs.names, *inputs.names), []
        for number, fidelity in enumerate(fidelities):
            with located(f"Fidelity {number}"):
                rules.append(rule_of(fidelity, inputs, level, (seed, number)))
                _check_names(fidelity.simulator, names)
        total = sum(count * rule.size for count, rule in zip(counts, rules, strict=True))
        check_count("The number of runs", total, most=MAX_RUNS)
        simulators = [fidelity.simulator for fidelity in fidelities]
        designs = space.nested(counts, np.random.default_rng(seed))
        recorder = Recorder(names, len(counts))
        return cls(space, simulators, rules, designs, names, recorder, seed, runs_per_call)

    def resumed(self, start: Any) -> "Campaign":
        """A copy that has these runs instead of its own."""
        if not are_pairs(start) or len(start) != len(self.rules):
            raise InputError(f"start needs (X, y) for each of the {len(self.rules)} fidelities.")
        campaign = replace(self, recorder=Recorder(self.names, len(start)))
        for number, (X, y) in enumerate(start):
            with located(f"start, fidelity {number}"):
                campaign.recorder.add(number, *as_runs(X, y, self.names))
        known = campaign._known(0)
        if known and not any(point.tobytes() in known for point in self._points(0)):
            raise InputError(
                "No run in start is at a point of this surface. Pass the seed, bounds, inputs and "
                "fidelities that made them."
            )
        return campaign

    def with_design(self, design: Array) -> "Campaign":
        """With one more design at every fidelity; the runs are shared."""
        return replace(self, designs=[np.vstack([designs, design]) for designs in self.designs])

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """The block within which `outputs` may run the simulators."""
        remedy = f"To go on, call risk_surface again with them as start, and seed={self.seed}."
        with self.recorder.guarded(remedy):
            yield

    def outputs(self, fidelity: int) -> Array:
        """`(designs, runs for each)`, after making the runs that are lacking."""
        points, known = self._points(fidelity), self._known(fidelity)
        lacking = {point.tobytes(): point for point in points if point.tobytes() not in known}
        if lacking:
            simulator = _in_order(self.simulators[fidelity], self.names)
            self.recorder.run(
                simulator, np.array([*lacking.values()]), self.runs_per_call, fidelity
            )
            known = self._known(fidelity)
        return np.reshape([known[p.tobytes()] for p in points], (len(self.designs[fidelity]), -1))

    def _points(self, fidelity: int) -> Array:
        rule, designs = self.rules[fidelity], self.designs[fidelity]
        random = np.vstack([rule.points(number) for number in range(len(designs))])
        return np.hstack([np.repeat(designs, rule.size, axis=0), random])

    def _known(self, fidelity: int) -> dict[bytes, float]:
        """The outputs by point, from every fidelity that has this one's simulator."""
        return {
            point.tobytes(): value
            for simulator, (X, y) in zip(self.simulators, self.recorder.runs, strict=True)
            if simulator == self.simulators[fidelity]
            for point, value in zip(X.to_numpy(), y, strict=True)
        }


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
