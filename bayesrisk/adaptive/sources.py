"""The simulators of an adaptive study, what they cost, and the runs that it starts from."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayesrisk._convert import are_pairs
from bayesrisk._types import Array, Indices
from bayesrisk.adaptive.spacing import Wide, new_points
from bayesrisk.errors import InputError, check_count, check_number, located
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.points import Names
from bayesrisk.selection.leading import MOST_LEADING
from bayesrisk.simulators.calls import Simulator, check_simulator
from bayesrisk.simulators.ledger import point_key
from bayesrisk.simulators.recorder import Recorder
from bayesrisk.simulators.runner import Runner

Placed: TypeAlias = tuple[Indices, Array]  # runs to make: their fidelities, and their columns

LEAST_INITIAL_RUNS = 4
_LEAST_PRICE = 1e-4  # that is learned; a time so short is mostly the clock's
_INITIAL_SHARE = 0.35
_LOW_FIDELITY_SHARE = 0.1  # of the budget, for the lower fidelities' first runs together


@dataclass(frozen=True, eq=False)
class Sources:
    """An adaptive study's simulators, their prices and their runs, lowest fidelity first.

    A fidelity that has runs but no simulator has an infinite price, and one whose price is still to
    be learned has NaN. `on_the_way` gives the last but one's output where the highest has run.
    """

    inputs: Inputs
    simulators: list[Simulator | None]
    prices: Array
    recorder: Recorder
    on_the_way: Simulator | None = None

    @classmethod
    def checked(
        cls,
        inputs: Inputs,
        simulator: Simulator,
        cheaper: Any,
        start: Any,
        recorder_of: Callable[[Names, int], Recorder] = Recorder,
        on_the_way: Simulator | None = None,
    ) -> "Sources":
        """Build the sources from the arguments of `adaptive_cvar`, checking them.

        `recorder_of` makes the recorder, from the inputs' names and the number of fidelities.
        """
        check_inputs(inputs)
        check_simulator("simulator", simulator)
        if not are_pairs(cheaper):
            raise InputError("cheaper must be a list of (simulator, cost), lowest fidelity first.")
        for function, cost in cheaper:
            check_simulator("Each lower-fidelity simulator", function)
            if cost is not None:
                check_number("Each cost", cost, positive=True)
        costs = [np.nan if cost is None else float(cost) for _, cost in cheaper] + [1.0]
        if (np.diff([cost for cost in costs if cost > 0]) <= 0).any():
            raise InputError(
                f"The costs {costs[:-1]} must rise, and stay below 1: each is a share of the cost "
                "of one high-fidelity run."
            )
        given = start_fidelities(start)
        fixed = max(len(given) - len(costs), 0)
        recorder = recorder_of(inputs.names, fixed + len(costs))
        for fidelity, runs in enumerate(given, len(recorder.counts) - len(given)):
            with located(f"start, fidelity {fidelity}"):
                if runs is not None:
                    recorder.add_given(fidelity, *runs)
                if fidelity < fixed and not any(map(varies, recorder.needed(fidelity))):
                    raise InputError("with no simulator it needs runs that differ. Leave it out.")
        simulators = [*[None] * fixed, *(function for function, _ in cheaper), simulator]
        if on_the_way is not None:
            check_simulator("on_the_way", on_the_way)
            if len(simulators) < 2:
                raise InputError("on_the_way gives a lower fidelity. State that in cheaper too.")
        return cls(inputs, simulators, np.array([np.inf] * fixed + costs), recorder, on_the_way)

    @property
    def spent(self) -> float:
        """The cost so far, in high-fidelity runs; a fidelity without a simulator is free."""
        counts = np.array(self.recorder.counts)
        if self.on_the_way:
            counts[-2] -= are_among(self.recorder.points(-2), self.recorder.points(-1)).sum()
        return float(np.where(np.isfinite(self.prices), self.prices, 0) @ counts)

    def learn_prices(self, rng: np.random.Generator, at_once: int | None) -> None:
        """Fill in the prices that are not stated, from the median times of the runs.

        A ledger has those of the runs so far, and gives the same again when a study resumes. A
        simulator with none makes a few runs now.
        """
        unknown = np.flatnonzero(np.isnan(self.prices)).tolist()
        timed = [*unknown, len(self.prices) - 1]
        made = [self.recorder.points(fidelity) for fidelity in timed]
        counts = [0 if self._recorded_seconds(k) else LEAST_INITIAL_RUNS for k in timed]
        seconds = []
        for fidelity, points in zip(timed, new_points(self.inputs, made, counts, rng), strict=True):
            start = time.perf_counter()
            self._run(fidelity, points, at_once)
            elapsed = (time.perf_counter() - start) / max(len(points), 1)
            seconds.append(self._recorded_seconds(fidelity) or elapsed)
        self.prices[unknown] = np.clip(np.divide(seconds[:-1], seconds[-1]), _LEAST_PRICE, 1)

    def _recorded_seconds(self, fidelity: int) -> float:
        """The median time of one fidelity's runs so far, in its ledger; 0 if that has none."""
        simulator = self.simulators[fidelity]
        if not isinstance(simulator, Runner):
            return 0.0
        keys = set(map(point_key, self.recorder.runs[fidelity][0].to_dict("records")))
        outcomes = [each.outcome for each in simulator.recorded() if point_key(each.point) in keys]
        return float(np.median([each.seconds for each in outcomes if not each.failure] or 0))

    def first_runs(
        self, budget: float, initial: int | None, rng: np.random.Generator, *, wide: Wide
    ) -> Placed:
        """The fidelities and points to run before any fit, from the start of one even sequence.

        `initial` is the number of high-fidelity runs, by default set by `budget`. `wide` spreads
        the points further out, for a rare tail.
        """
        if self.spent > budget * (1 + 1e-9):
            raise InputError(
                f"The runs in start already cost {self.spent:g}, and the budget of {budget:g} "
                "counts them. Raise it by that much."
            )
        runnable = np.flatnonzero(~np.isinf(self.prices))
        dimension = len(self.inputs.coordinates)
        have = np.array([self._count_of_sound(fidelity) for fidelity in runnable.tolist()])
        prices = np.nan_to_num(self.prices[runnable], nan=1)  # the most that it may turn out to be

        def lacking(high: int) -> Indices:
            ample = _LOW_FIDELITY_SHARE * budget / max(len(prices) - 1, 1) / prices[:-1]
            wanted = np.append(np.clip(ample, high, max(high, min(5 * high, 200))), high)
            return np.maximum(wanted.astype(np.intp) - have, 0)

        if initial is None:
            wish = initial_runs(budget, dimension, len(self.prices))
            sizes = range(wish, LEAST_INITIAL_RUNS - 1, -1)
        else:
            check_count("initial", initial, least=LEAST_INITIAL_RUNS)
            sizes = range(initial, initial + 1)
        left = (budget - self.spent) * (1 + 1e-9)
        counts = next((c for c in map(lacking, sizes) if c @ prices <= left), None)
        if counts is None:
            raise InputError(
                f"A budget of {budget:g} does not pay for {sizes[-1]} initial runs at "
                "each fidelity. Raise the budget."
            )
        made = [self.recorder.points(fidelity) for fidelity in runnable.tolist()]
        parts = new_points(self.inputs, made, counts.tolist(), rng, wide=wide)
        return np.repeat(runnable, list(map(len, parts))), np.vstack(parts)

    def _count_of_sound(self, fidelity: int) -> int:
        """How many different points of one fidelity have given every output."""
        are_sound = np.isfinite(self.recorder.needed(fidelity)).all(axis=0)
        return len(np.unique(self.recorder.points(fidelity)[are_sound], axis=0))

    def placed(self, prices: Array, fidelities: Indices, points: Array) -> Placed:
        """Runs as `run` takes them. The `fidelities` count among the highest, of these `prices`."""
        skipped = len(self.prices) - len(prices)
        return fidelities + skipped, self.inputs.coordinates.to_columns(points)

    def guarded(self) -> AbstractContextManager[object]:
        """The context in which runs are made. An error in it carries those that have finished."""
        return self.recorder.guarded("To go on, make the same call again with them as start.")

    def run(self, fidelities: Indices, points: Array, at_once: int | None) -> None:
        """Run the simulators at `points`, at most `at_once` in a call, and record the outputs.

        Lower fidelities go first, so an error in one stops the batch before any expensive run.
        """
        highest = points[fidelities == len(self.simulators) - 1]
        for fidelity in range(len(self.simulators)):
            own = points[fidelities == fidelity]
            if self.on_the_way and fidelity == len(self.simulators) - 2:
                own = own[~are_among(own, highest)]
            self._run(fidelity, own, at_once)
        for fidelity in range(len(self.simulators)):
            self._refuse_if_all_failed(fidelity)

    def _run(self, fidelity: int, points: Array, at_once: int | None) -> None:
        simulator = self.simulators[fidelity]
        if simulator is None or not len(points):
            return
        self.recorder.run(simulator, points, at_once, fidelity)
        self._refuse_if_all_failed(fidelity)
        if self.on_the_way and fidelity == len(self.simulators) - 1:
            new = points[~are_among(points, self.recorder.points(fidelity - 1))]
            self.recorder.run(self.on_the_way, new, at_once, fidelity - 1)

    def _refuse_if_all_failed(self, fidelity: int) -> None:
        if not np.isfinite(self.recorder.needed(fidelity)).any(axis=1).all():
            raise InputError(f"Every run at fidelity {fidelity} failed. Mend its simulator.")


def are_among(points: Array, others: Array) -> np.ndarray:
    """Whether each of `points` is exactly one of the `others`."""
    known = {row.tobytes() for row in others}
    return np.array([row.tobytes() in known for row in points], dtype=bool)


def initial_runs(budget: float, dimension: int, fidelities: int) -> int:
    """The number of high-fidelity runs to make before any fit, if the budget pays for them."""
    # Among very many inputs, a fit can start from fewer runs than inputs, and find those that lead.
    learned = dimension if dimension + 10 < budget else min(dimension, MOST_LEADING)
    enough = 10 + learned * (fidelities == 1)
    return max(min(int(_INITIAL_SHARE * budget), 30 + 10 * dimension), enough)


def varies(outputs: Array) -> bool:
    """Whether the finite `outputs` have at least two different values."""
    return len(set(outputs[np.isfinite(outputs)])) > 1


def start_fidelities(start: Any) -> list[Any]:
    """A user's earlier runs as a list, with `(X, y)` or None for each fidelity."""
    if start is None:
        return []
    if isinstance(start, list) and are_pairs([item for item in start if item is not None]):
        return start
    if are_pairs([start]):
        return [start]
    raise InputError(
        "start must be (X, y), or a list with (X, y) or None for each fidelity, lowest first."
    )
