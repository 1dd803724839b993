"""Pick-and-freeze sampling under any dependence, and the variances that it estimates.

Each row has two independent points, A and B. A *mix* keeps some inputs at A's values and draws the
others given those, with B's randomness. Then `f(A) * (f(mix) - f(B))` has the mean `Var(E[f | the
kept inputs])` (Kucherenko, Tarantola and Annoni, 2012), and is small where they matter little.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.inputs.dependence.redrawing import redrawn
from bayesrisk.inputs.distribution import ScoreMap
from bayesrisk.sensitivity.groups import Sets
from bayesrisk.sensitivity.shares import Shares

_MOST_ENUMERATED = 5  # groups, for which every subset gets a mix
_ORDERS = 32  # of the groups, in one replicate


def mix_count(groups: int) -> int:
    """The number of points evaluated for one row of a pick-and-freeze sample of `groups` groups.

    They are two independent points, and the points that take some groups of inputs from each.
    """
    return (
        2
        + 2 * groups
        + (len(_middle_subsets(groups)) if groups <= _MOST_ENUMERATED else groups - 1)
    )


def _middle_subsets(groups: int) -> list[tuple[int, ...]]:
    sizes = range(2, groups - 1)
    return [s for size in sizes for s in itertools.combinations(range(groups), size)]


@dataclass(frozen=True, eq=False)
class Mixes:
    """The points of a pick-and-freeze sample, in normal scores.

    A and B are independent points. A mix keeps some groups of inputs from A and redraws the rest.
    Along the first axis come A, B, and the mixes that keep: each group alone, all but each
    group, the subsets for the Shapley effects, and the subsets for the `sets`.

    Attributes
    ----------
    scores : (mixes, rows, d) array
    ranks : (rows, groups) integer array or None
        Each group's place in its row's order, along which the last mixes keep ever more groups.
        None if they are all the remaining subsets.
    """

    scores: Array
    groups: int
    ranks: Indices | None
    sets: Sets

    @classmethod
    def of(
        cls,
        a: Array,
        b: Array,
        factor: Array,
        members: list[Indices],
        sets: Sets,
        rng: np.random.Generator,
    ) -> "Mixes":
        """Build pick-and-freeze points from two independent `(rows, d)` standard normal samples.

        Each point keeps some groups of inputs from `a` and redraws the rest using `b`. `members`
        has each group's columns, and `factor` is the Cholesky factor of the copula's correlation.
        """
        groups = len(members)
        gap = a - b

        def kept(chosen: tuple[int, ...]) -> Array:
            inputs = [i for group in chosen for i in members[group]]
            axes = np.linalg.qr(factor[inputs].T)[0]
            return b + gap @ axes @ axes.T

        subsets: list[tuple[int, ...]] = [(i,) for i in range(groups)]
        subsets += [tuple(j for j in range(groups) if j != i) for i in range(groups)]
        if groups <= _MOST_ENUMERATED:
            mixes = map(kept, [*subsets, *_middle_subsets(groups), *sets.kept])
            return cls(np.array([a, b, *mixes]), groups, None, sets)

        # An order and its reverse err in opposite ways, so they come in pairs.
        halves = rng.permuted(np.tile(np.arange(groups), (_ORDERS // 2, 1)), axis=1)
        orders = np.stack([halves, halves[:, ::-1]], axis=1).reshape(_ORDERS, groups)
        steps = np.empty((groups - 1, *a.shape))
        for number, order in enumerate(orders):
            rows = slice(number, None, _ORDERS)
            axes = np.linalg.qr(factor[np.concatenate([members[i] for i in order])].T)[0]
            moves = np.cumsum((gap[rows] @ axes).T[:, :, None] * axes.T[:, None, :], axis=0)
            steps[:, rows] = b[rows] + moves[np.cumsum([len(members[i]) for i in order])[:-1] - 1]
        ranks = np.argsort(orders)[np.arange(len(a)) % _ORDERS]
        scores = np.array([a, b, *map(kept, subsets), *steps, *map(kept, sets.kept)])
        return cls(scores, groups, ranks, sets)

    def points(self, score_map: ScoreMap, rng: np.random.Generator) -> Array:
        """The inputs at all the mixes, as one `(mixes * rows, d)` array."""
        dimension = self.scores.shape[-1]
        points = score_map.to_points(self.scores.reshape(-1, dimension))
        if not score_map.linked:
            return points
        a, b = self.scores[:2]
        # In a linked block, a mix has each score whole from A or from B.
        are_kept = (np.abs(self.scores - a) < np.abs(self.scores - b)).reshape(-1, dimension)
        of_a = np.tile(points[: len(a)], (len(self.scores), 1))
        return redrawn(score_map, points, of_a, are_kept, rng)

    def shares(
        self, values: Array, weights: Array, apart: np.ndarray, pairs: Indices, *, rare: bool
    ) -> Shares:
        """Estimate each group's part of the variance from the `(draws, mixes, rows)` outputs.

        The outputs should be near 0 on average, and may be those of only the first rows.

        Parameters
        ----------
        weights : (rows,) array
        apart : (groups,) boolean array
            Whether each group is independent of the rest, so the two base samples can be swapped.
        pairs : (pairs, 2) integer array
            The groups whose interaction is wanted.
        rare : bool
            Whether rows with an output of 0 in the first base sample were omitted. Only estimators
            to which such rows add nothing are then used.
        """
        groups = self.groups
        values, of_sets = np.split(values, [mix_count(groups)], axis=1)
        a, b, alone, others = np.split(values[:, : 2 + 2 * groups], [1, 2, 2 + groups], axis=1)
        closed = a * (values - b)
        first = closed[:, 2 : 2 + groups] @ weights
        variance = closed[:, :1] @ weights
        shapley = self._shapley(closed, weights)
        if rare:
            total = (a * (a - others)) @ weights
            return Shares(a @ weights, variance, first, total, shapley, *np.empty((2, len(a), 0)))

        from_a = others - a
        from_b = alone - b
        total = from_a**2 @ weights / 2
        first = np.where(apart, (first + (b * from_a) @ weights) / 2, first)
        total = np.where(apart, (total + from_b**2 @ weights / 2) / 2, total)
        # Swapping i into A and j into B leaves the two with only their interaction in common.
        joint = (from_a * weights) @ from_b.mT
        interaction = (joint + joint.mT)[:, pairs[:, 0], pairs[:, 1]] / 2
        mean = (a + b) @ weights / 2
        variance = (a - b) ** 2 @ weights / 2
        of_sets = self.sets.shares(a, b, of_sets, weights)
        return Shares(mean, variance, first, total, shapley, interaction, of_sets)

    def _shapley(self, closed: Array, weights: Array) -> Array:
        """Each group's Shapley effect: its mean gain in explained variance, over all group orders.

        `closed` has each row's estimate of the variance explained by each subset of groups.
        """
        groups = self.groups
        if self.ranks is not None:
            along = np.concatenate([closed[:, 1:2], closed[:, 2 + 2 * groups :], closed[:, :1]], 1)
            ranks = self.ranks[: len(weights)].T[None]
            return np.take_along_axis(np.diff(along, axis=1), ranks, axis=1) @ weights
        everything = set(range(groups))
        subsets = [everything, set(), *({i} for i in everything)]
        subsets += [*(everything - {i} for i in everything), *map(set, _middle_subsets(groups))]
        factors = np.zeros((len(subsets), groups))
        for row, subset in enumerate(subsets):
            if subset and subsets.index(subset) == row:
                for i in everything:
                    before = len(subset - {i})
                    sign = 1 if i in subset else -1
                    factors[row, i] = sign / (groups * math.comb(groups - 1, before))
        return closed @ weights @ factors
