"""Choosing a batch of runs, one at a time, for what they will teach about one or more outputs."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array, Indices
from bayesrisk.adaptive.spacing import (
    RARE,
    are_new,
    chance_of_success,
    emptiest,
    in_gaps,
    points_out_to,
    towards_the_ends,
)
from bayesrisk.posteriors.functions import OutputPaths
from bayesrisk.posteriors.output import OutputPosterior, run_points

_JITTER = 1e-6  # as a share of a candidate's variance
# Past this many, a low fidelity's runs cost more to fit than they are likely to have cost to make.
MOST_LOW_FIDELITY_RUNS = 500
_EXPLORING_SHARE = 0.15


class Ensemble:
    """A joint normal distribution of targets (what is to be learned) and candidate runs.

    The variance that a run leaves does not depend on its outcome, so a batch can be chosen one run
    at a time before any is made.

    Parameters
    ----------
    targets : (draws, t) array
        Posterior draws of the quantities to be learned.
    weights : (t,) array
        The weight of each target's sd, relative to its present value, in the sum to be lowered.
    candidates : (draws, c) array
        The same draws' outputs at the candidate runs.
    noise : (c,) array
        The noise variance of each candidate run.
    """

    def __init__(self, targets: Array, weights: Array, candidates: Array, noise: Array) -> None:
        targets = targets - targets.mean(axis=0)
        targets /= np.maximum(np.linalg.norm(targets, axis=0), 1e-150)
        self._weights = weights
        self._left = np.ones(len(weights))
        self._candidates = (candidates - candidates.mean(axis=0)) / np.sqrt(len(candidates))
        self._cross = targets.T @ self._candidates
        self._variances = (self._candidates**2).sum(axis=0)
        self._noise = noise + _JITTER * self._variances + 1e-300
        self._explained = np.empty((0, len(noise)))

    def gains(self) -> Array:
        """How much a run at each candidate would lower the weighted sum of the targets' sds."""
        derivatives = self._weights / (2 * np.sqrt(self._left))
        gains = derivatives @ self._cross**2 / (self._variances + self._noise)
        # So many paths show this much by chance, which would make any low-fidelity run look worth
        # having.
        return gains - derivatives @ self._left / max(
            len(self._candidates) - len(self._explained), 1
        )

    def observe(self, candidate: int) -> None:
        """Condition the distribution on a run at this candidate, whose outcome is not needed."""
        sd = np.sqrt(self._variances[candidate] + self._noise[candidate])
        row = self._candidates[:, candidate] @ self._candidates
        row = (row - self._explained[:, candidate] @ self._explained) / sd
        effect = self._cross[:, candidate] / sd
        self._cross -= np.outer(effect, row)
        self._left = np.maximum(self._left - effect**2, _JITTER)
        self._variances = np.maximum(self._variances - row**2, 0)
        self._explained = np.vstack([self._explained, row])


class Lesson(NamedTuple):
    """What a batch is to teach about one output.

    Attributes
    ----------
    values : (draws, c) array
        The `paths` at the candidate points.
    targets, weights
        As in `Ensemble`.
    """

    fit: OutputPosterior
    paths: OutputPaths
    values: Array
    targets: Array
    weights: Array


def choose_batch(
    lessons: Sequence[Lesson],
    points: Array,
    rarity: float,
    budget: float,
    prices: Array,
    rng: np.random.Generator,
) -> tuple[Indices, Array]:
    """Choose runs within `budget`, most of them among `points`; return their fidelities and points.

    `prices` has the cost of a run at each of the fits' highest fidelities, and is infinite for one
    that cannot be run. `rarity` is the probability of the tail that is studied.
    """
    fits = [lesson.fit for lesson in lessons]
    budget *= 1 + 1e-9
    runnable = (np.flatnonzero(np.isfinite(prices)) - len(prices)).tolist()  # -1 is the top
    highest = runnable[-1]
    # The posterior may be sure and wrong where there are no runs, so a share goes to such places.
    affordable = int(budget / prices[highest])
    can_learn = any(lesson.weights.any() for lesson in lessons)
    count = int((_EXPLORING_SHARE if can_learn else 1) * affordable + rng.random())
    filling = max((in_gaps(fit.levels[highest], affordable, rng) for fit in fits), key=len)
    exploring = explore(fits[0].levels[highest], rarity, count - len(filling), rng, made=filling)
    exploring = np.vstack([filling, exploring])

    # Failed runs count as made, so that no more are spent near them.
    made = {fidelity: _failed_in_any(fits, fidelity) for fidelity in runnable}
    made[highest] = np.vstack([made[highest], exploring])
    candidates = _joined([_Candidates.of(fits[0], points, *each) for each in made.items()])
    outcomes = [
        _joined([_Outcomes.of(lesson, points, *each) for each in made.items()])
        for lesson in lessons
    ]
    fidelities = candidates.fidelities
    is_open = candidates.is_open
    counts = np.array([len(each.points) for each in fits[0].levels[-len(prices) :]])
    room = np.minimum(np.maximum(counts // 2, 10), MOST_LOW_FIDELITY_RUNS - counts)
    room[highest] = affordable - len(exploring)
    left = budget - len(exploring) * prices[highest]
    batch = []
    with one_blas_thread():
        ensembles = [
            Ensemble(lesson.targets, lesson.weights, its.values.T, its.noise)
            for lesson, its in zip(lessons, outcomes, strict=True)
        ]

        def observe(column: int) -> None:
            for ensemble in ensembles:
                ensemble.observe(column)

        for column in np.flatnonzero(candidates.is_made).tolist():
            observe(column)
        while True:
            is_affordable = (prices <= left) & (room > 0)
            is_open = is_open & is_affordable[fidelities]
            if not is_open.any():
                break
            gains = [x.gains() * its.success for x, its in zip(ensembles, outcomes, strict=True)]
            worth = np.sum(gains, axis=0) / prices[fidelities]
            column = int(np.where(is_open, worth, -np.inf).argmax())
            observe(column)
            batch.append(column)
            is_open[column] = False
            left -= prices[fidelities[column]]
            room[fidelities[column]] -= 1
    return (
        np.append(fidelities[batch], np.full(len(exploring), highest)) + len(prices),
        np.vstack([candidates.points[batch], exploring]),
    )


def _failed_in_any(fits: Sequence[OutputPosterior], fidelity: int) -> Array:
    levels = [fit.levels[fidelity] for fit in fits]
    failed = np.vstack([run_points(level, level.failed) for level in levels])
    return pd.DataFrame(failed).drop_duplicates().to_numpy()


class _Candidates(NamedTuple):
    """The runs that a batch is chosen from, with a row for each point and fidelity.

    A row `is_made` if it counts as run already, and `is_open` if it may be chosen.
    """

    points: Array
    fidelities: Indices
    is_made: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, fit: OutputPosterior, points: Array, fidelity: int, made: Array) -> "_Candidates":
        points = np.vstack([made, points])
        is_made = np.arange(len(points)) < len(made)
        are_unrun = are_new(fit.inputs, points, run_points(fit.levels[fidelity]))
        return cls(points, np.full(len(points), fidelity), is_made, are_unrun & ~is_made)


class _Outcomes(NamedTuple):
    """What each candidate run may give for one output, with the rows of `_Candidates`.

    `values` has the output under each posterior draw, `noise` its variance, and `success` the
    chance of giving an output off the bounds.
    """

    values: Array
    noise: Array
    success: Array

    @classmethod
    def of(cls, lesson: Lesson, points: Array, fidelity: int, made: Array) -> "_Outcomes":
        its_fit = lesson.fit.levels[fidelity]
        points = np.vstack([made, points])
        paths = lesson.paths
        for _ in range(fidelity, -1):
            assert paths.cheaper is not None
            paths = paths.cheaper
        if paths is lesson.paths:
            values = paths.outcomes(points, np.hstack([paths.at(made), lesson.values]))
        else:
            values = paths.at(points)
        noise = np.full(len(points), its_fit.stated_noise**2)
        noise += (paths.scatter_at(points) ** 2).mean(axis=0)
        # A run that lands on a bound teaches far less than the normal model of a batch supposes.
        inside = (paths.bounds.are_inside(values).sum(axis=0) + 1) / (len(values) + 1)
        runs, failed = run_points(its_fit), run_points(its_fit, its_fit.failed)
        success = inside * chance_of_success(its_fit.inputs, points, runs, failed)
        return cls(values.T, noise, success)


_Rows = TypeVar("_Rows", _Candidates, _Outcomes)


def _joined(of_fidelities: Sequence[_Rows]) -> _Rows:
    return type(of_fidelities[0])(*map(np.concatenate, zip(*of_fidelities, strict=True)))


def explore(
    fit: OutputPosterior,
    rarity: float,
    count: int,
    rng: np.random.Generator,
    *,
    made: Array | None = None,
    ends_only: bool = False,
) -> Array:
    """Up to `count` new points: at input extremes that no run reaches, then far from all runs.

    `rarity` is the probability of the tail studied, and sets how far out the points lie. `made` are
    further points to count as runs. `ends_only` returns only those at the extremes.
    """
    share = float(np.clip(rarity, RARE, 0.02))
    runs = run_points(fit)
    runs = runs if made is None else np.vstack([runs, made])
    points = points_out_to(fit.inputs, rarity, int(20 / share), rng)
    ends = towards_the_ends(points, runs, share if rarity >= RARE else 0.02, count)
    if ends_only:
        return ends
    return np.vstack(
        [ends, emptiest(fit.inputs, points, np.vstack([runs, ends]), count - len(ends))]
    )
