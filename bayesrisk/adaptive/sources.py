"""The simulators of an adaptive study, what they cost, and the runs that it starts from."""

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
from bayesrisk.simulators.recorder import Recorder

Placed: TypeAlias = tuple[Indices, Array]  # runs to make: their fidelities, and their columns

LEAST_INITIAL_RUNS = 4
_INITIAL_SHARE = 0.35
_LOW_FIDELITY_SHARE = 0.1  # of the budget, for the lower fidelities' first runs together


@dataclass(frozen=True, eq=False)
class Sources:
    """An adaptive study's simulators, their prices and their runs, lowest fidelity first.

    A fidelity that has runs but no simulator has an infinite price.
    """

    inputs: Inputs
    simulators: list[Simulator | None]
    prices: Array
    recorder: Recorder

    @classmethod
    def checked(
        cls,
        inputs: Inputs,
        simulator: Simulator,
        cheaper: Any,
        start: Any,
        recorder_of: Callable[[Names, int], Recorder] = Recorder,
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
            check_number("Each cost", cost, positive=True)
        costs = [float(cost) for _, cost in cheaper] + [1.0]
        if (np.diff(costs) <= 0).any():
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
        return cls(inputs, simulators, np.array([np.inf] * fixed + costs), recorder)

    @property
    def spent(self) -> float:
        """The cost so far, in high-fidelity runs; a fidelity without a simulator is free."""
        return float(np.where(np.isfinite(self.prices), self.prices, 0) @ self.recorder.counts)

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
        runnable = np.flatnonzero(np.isfinite(self.prices))
        dimension = len(self.inputs.coordinates)
        have = np.array([self._count_of_sound(fidelity) for fidelity in runnable.tolist()])
        prices = self.prices[runnable]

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
        for fidelity, simulator in enumerate(self.simulators):
            if simulator is not None:
                self.recorder.run(simulator, points[fidelities == fidelity], at_once, fidelity)
            if not np.isfinite(self.recorder.needed(fidelity)).any(axis=1).all():
                raise InputError(f"Every run at fidelity {fidelity} failed. Mend its simulator.")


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
