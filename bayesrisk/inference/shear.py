"""The step of a transport that straightens a curved ridge in the posterior.

When a fit is nearly exact, a warp's three hyperparameters lie along a thin curve. No linear map
suits that, and a chain sticks where the curve turns away from the map's axis.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array

CORNERS = np.array([-1.2, 0.0, 1.2])  # where a ridge may turn, in sds of its leading coordinate
_LEAST_GAIN = 0.2  # in the log of the draws' variance; less is left straight


def _hinges(leading: Array) -> tuple[Array, Array]:
    """`(..., corners)` rounded absolute distances from each corner, and their derivatives."""
    distances = leading[..., None] - CORNERS
    hinges = np.hypot(1, distances)
    return hinges, distances / hinges


@dataclass(frozen=True, eq=False)
class Shear:
    """Adds a smooth function of the coordinate `leader` to each of the others. It keeps volumes.

    `weights` is `(p, corners)`: each coordinate's weight on each hinge, and 0 in the leader's row.
    """

    leader: int
    weights: Array

    @classmethod
    def none(cls, size: int) -> "Shear":
        """The one that changes nothing."""
        return cls(0, np.zeros((size, len(CORNERS))))

    @classmethod
    def fitted(cls, scores: Array) -> "Shear":
        """The one that, once undone, leaves `(n, p)` draws in the least volume."""
        count, size = scores.shape
        if size < 2 or count < 10 * size:
            return cls.none(size)
        centred = scores - scores.mean(axis=0)
        linear_span = np.linalg.qr(centred)[0]

        def gain(leader: int) -> float:
            """From the canonical correlations of its hinges with the draws, beyond its own."""
            hinges = _hinges(scores[:, leader])[0]
            terms = np.column_stack([np.ones(count), scores[:, leader], hinges])
            beyond_a_line = np.linalg.qr(terms)[0][:, 2:]
            correlations = np.linalg.svdvals(beyond_a_line.T @ linear_span)
            return -float(np.log1p(-np.minimum(correlations**2, 1 - 1e-9)).sum())

        gains = np.array([*map(gain, range(size))])
        leader = int(gains.argmax())
        # The median gain is that of chance, which is larger for short and slow chains.
        if gains[leader] < _LEAST_GAIN + 2 * np.sort(gains)[(size - 1) // 2]:
            return cls.none(size)
        leading = scores[:, leader]
        terms = np.column_stack([np.ones(count), leading, _hinges(leading)[0]])
        # A little shrinkage keeps the hinges from cancelling one another with huge weights.
        shrinkage = np.diag([0, 0, *np.full(len(CORNERS), 1e-4 * count)])
        weights = np.linalg.solve(terms.T @ terms + shrinkage, terms.T @ scores)[2:].T
        weights[leader] = 0
        return cls(leader, weights)

    def __call__(self, straight: Array) -> Array:
        return straight + self._offsets(straight)

    def invert(self, scores: Array) -> Array:
        """The `(..., p)` points that it maps to `scores`."""
        return scores - self._offsets(scores)

    def _offsets(self, points: Array) -> Array:
        return _hinges(points[..., self.leader])[0] @ self.weights.T

    def pulled_back(self, points: Array, gradients: Array) -> Array:
        """A function's gradient before the shear, from its `gradients` after it, at `points`."""
        derivatives = _hinges(points[..., self.leader])[1] @ self.weights.T
        pulled = gradients.copy()
        pulled[..., self.leader] += (gradients * derivatives).sum(axis=-1)
        return pulled
