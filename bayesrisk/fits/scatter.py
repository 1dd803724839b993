"""The scatter about a fit's functions, beyond a normal one of the learned sd."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.posteriors.functions import Functions, OutputPaths
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.warp import NO_WARP, LearnedWarp, Warp

# A shape's priors are normal with these sds, on a grid. Half of the prior is on the normal shape.
_BEND_SD = 2.0
_ENDS_SD = 1.0
_GRID = np.linspace(-3, 3, 19)


class ScatterShapes:
    """A posterior over the warps that would make the leave-one-out errors normal.

    A warp's `back` gives normal scores the errors' shape.
    """

    def __init__(self, left_out: LeaveOneOut) -> None:
        scores = left_out.errors / left_out.sd
        scores = (scores - scores.mean()) / scores.std()
        nodes = np.array([*itertools.product(_GRID, repeat=2)])
        warps = [LearnedWarp(scores, _BEND_SD * bend, _ENDS_SD * ends, 0) for bend, ends in nodes]
        self._warps = [NO_WARP, *warps]
        # Each warp leaves the scores with an sd of 1, so the likelihood is its Jacobian alone.
        log_priors = np.append(0, special.log_softmax(-(nodes**2).sum(axis=1) / 2))
        log_likelihoods = [warp.forward(scores)[1].sum() for warp in self._warps]
        self._chances = special.softmax(log_priors + log_likelihoods)

    def draw(self, count: int, rng: np.random.Generator) -> list[Warp]:
        """`count` shapes."""
        return [self._warps[i] for i in rng.choice(len(self._warps), count, p=self._chances)]


@dataclass(frozen=True, eq=False)
class OutlierScatter:
    """Outliers as scatter: if they are no faults, other points are as far off, about as often.

    Attributes
    ----------
    errors, chances : (outliers,) arrays
        Each one's error in the output's units, and the chance of that at a new point.
    """

    errors: Array
    chances: Array

    @classmethod
    def of(cls, left_out: LeaveOneOut, labels: list[object]) -> "OutlierScatter":
        """From the runs' predictions, and the outliers' labels."""
        errors = left_out.errors[left_out.labels.isin(labels)]
        return cls(errors, np.full(len(errors), 1 / len(left_out)))

    def draw(self, count: int, rng: np.random.Generator) -> list["OutlierScatter"]:
        """`count` others, whose chances are as unsure as those of things seen once."""
        return [OutlierScatter(self.errors, rng.exponential(self.chances)) for _ in range(count)]

    def at(self, scores: Array) -> Array:
        """For each normal score, an outlier's error with that one's chance, and otherwise 0."""
        edges = special.ndtri(np.minimum(self.chances.cumsum(), 1))
        return np.append(self.errors, 0)[np.searchsorted(edges, scores)]


@dataclass(frozen=True, eq=False)
class StatedNoise:
    """The runs' stated sd, carried to other points: one number, or a posterior of its own."""

    sd: float | Functions

    def at(self, points: Array) -> Array | float:
        """Its root mean square at each point."""
        if not isinstance(self.sd, Functions):
            return self.sd
        return np.hypot(*self.sd.uncut_moments(points, 1, scatter=True))

    def paths(self, count: int, rng: np.random.Generator) -> "StatedNoisePaths":
        """A draw of it for each of `count` paths."""
        if not isinstance(self.sd, Functions):
            return StatedNoisePaths(self.sd)
        return StatedNoisePaths(self.sd.paths(count, rng))


@dataclass(frozen=True, eq=False)
class StatedNoisePaths:
    """Draws of a `StatedNoise`."""

    sd: float | OutputPaths

    def __call__(self, points: Array) -> Array:
        """`(paths, m)` sds, or `(1, 1)` if they are all the same."""
        if not isinstance(self.sd, OutputPaths):
            return np.full((1, 1), self.sd)
        return np.hypot(self.sd.evaluate(points).uncut, self.sd.uncut_scatter(points))
