"""Finding the few inputs that lead, among very many.

A leading input has its own length scale and its own terms in the trend. The rest share one length
scale and one scale for their coefficients, so they still count, but only all together. Beforehand
every number of leading inputs is equally likely, and so is every set of that number. That is a
spike-and-slab prior, whose best set is sought by adding the inputs that score tests point to.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.solvers.dense import DenseConditional
from bayesrisk.selection.candidates import Candidate

MOST_LEADING = 40  # with no more inputs than this, all of them lead
_ON_TRIAL = 3  # inputs that are tried even if their score tests are not significant
_SEARCHES = 3

Leading: TypeAlias = tuple[int, ...]  # positions among a model's columns
Simplest: TypeAlias = Callable[[Leading, Candidate | None], Candidate | None]


def with_leading_inputs(
    simplest: Simplest,
    searched: Callable[[Leading], Candidate],
    start: Leading,
) -> Candidate:
    """The best model, with the best set of leading inputs that holds those in `start`.

    `simplest` fits the simplest structure for a set, from the mode of another fit. `searched` finds
    the best structure, whose smaller errors may show that further inputs matter.
    """
    best = searched(_grown(simplest, start))
    for _ in range(_SEARCHES - 1):
        ranked, significant = _suspects(best)
        if not significant:
            break
        trial = searched(_joined(best, ranked[:significant]))
        if trial.score <= best.score:
            break
        best = trial
    return best


def _grown(simplest: Simplest, start: Leading) -> Leading:
    """`start`, with further inputs for as long as they raise the simplest model's score.

    There is always one.
    """
    best = simplest(start, None)
    if best is None:
        return start or (0,)  # the search proper says why there is no fit
    while True:
        ranked, significant = _suspects(best)
        singles = [[column] for column in ranked[:_ON_TRIAL]]
        additions = [ranked[:significant], *singles] if significant > 1 else singles
        for columns in additions:
            trial = simplest(_joined(best, columns), best)
            if trial and trial.score > best.score:
                best = trial
                break
        else:
            return _leading_of(best) or (ranked[0],)


def _leading_of(candidate: Candidate) -> Leading:
    return tuple(candidate.structure.expansion.own_columns.tolist())


def _joined(candidate: Candidate, columns: list[int]) -> Leading:
    return tuple(sorted([*_leading_of(candidate), *columns]))


def _suspects(candidate: Candidate) -> tuple[list[int], int]:
    """The other inputs that there is room for, likeliest first, and how many are significant."""
    conditional = candidate.at_mode
    assert isinstance(conditional, DenseConditional)
    leading = list(_leading_of(candidate))
    evidence = _score_tests(conditional, leading)
    evidence[leading] = -np.inf
    ranked = np.argsort(-evidence, kind="stable")[: MOST_LEADING - len(leading)]
    return ranked.tolist(), int(np.sum(evidence[ranked] > np.log(len(evidence))))


def _score_tests(conditional: DenseConditional, leading: list[int]) -> Array:
    """For each input, the most that one more term in it would add to the log likelihood.

    The terms are the input, its square, and its product with any other. The best product pays for
    having been picked.
    """
    points = conditional.gp.points
    weights = conditional.weights
    precision = conditional.precision()

    def gains(terms: Array) -> Array:
        variances = (precision @ terms * terms).sum(axis=0)
        return np.asarray((weights @ terms) ** 2 / np.maximum(variances, 1e-300) / 2)

    # Among all the pairs, the precision's diagonal stands in for it; the best are then redone.
    squares = points**2
    rough = (points.T * weights @ points) ** 2 / (
        squares.T * precision.diagonal() @ squares + 1e-300
    )
    with_any = gains(points * points[:, rough.argmax(axis=1)]) - np.log(points.shape[1])
    with_leading = [gains(points * points[:, [other]]) - np.log(len(leading)) for other in leading]
    return np.asarray(np.max([gains(points), gains(squares), with_any, *with_leading], axis=0))
