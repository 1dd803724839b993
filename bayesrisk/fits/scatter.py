"""The noise (scatter) about a fit's functions: its skewed shape, outliers, and stated sd."""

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
    """A posterior over the shape of the noise's distribution, from the leave-one-out errors.

    Each shape is a warp: a rising transform that would make those errors normal. Its inverse,
    `back`, turns standard normal values into noise of that shape.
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
        """Draw `count` shapes of the noise, each as the transform that would make it normal."""
        return [self._warps[i] for i in rng.choice(len(self._warps), count, p=self._chances)]


@dataclass(frozen=True, eq=False)
class OutlierScatter:
    """Rare large errors at new points, of the sizes and frequency of the runs' outliers.

    Unless the outliers are mistakes, new points will miss the fit by as much, about as often.

    Attributes
    ----------
    errors, chances : (outliers,) arrays
        Each one's error in the output's units, and the chance of that at a new point.
    """

    errors: Array
    chances: Array

    @classmethod
    def of(cls, left_out: LeaveOneOut, labels: list[object]) -> "OutlierScatter":
        """The rare errors implied by the leave-one-out errors of the outlying runs `labels`."""
        errors = left_out.errors[left_out.labels.isin(labels)]
        return cls(errors, np.full(len(errors), 1 / len(left_out)))

    def draw(self, count: int, rng: np.random.Generator) -> list["OutlierScatter"]:
        """Draw `count` copies with random chances, since each outlier was seen only once."""
        return [OutlierScatter(self.errors, rng.exponential(self.chances)) for _ in range(count)]

    def at(self, scores: Array) -> Array:
        """Turn standard normal `scores` into errors: each outlier's with its chance, and else 0.

        The error rises with the score, so that correlated scores give correlated errors.
        """
        errors = np.append(self.errors, 0)
        chances = np.append(self.chances, max(1 - self.chances.sum(), 0))
        order = np.argsort(errors)
        edges = special.ndtri(np.minimum(chances[order].cumsum()[:-1], 1))
        return errors[order][np.searchsorted(edges, scores)]


@dataclass(frozen=True, eq=False)
class StatedNoise:
    """The noise sd stated for the runs, at any point: one number, or a posterior over sds."""

    sd: float | Functions

    def at(self, points: Array) -> Array | float:
        """The stated noise's sd at each point, as a root mean square over its posterior."""
        if not isinstance(self.sd, Functions):
            return self.sd
        return np.hypot(*self.sd.uncut_moments(points, 1, scatter=True))

    def paths(self, count: int, rng: np.random.Generator) -> "StatedNoisePaths":
        """Draw the noise's sd `count` times, each as a function of the inputs."""
        if not isinstance(self.sd, Functions):
            return StatedNoisePaths(self.sd)
        return StatedNoisePaths(self.sd.paths(count, rng))


@dataclass(frozen=True, eq=False)
class StatedNoisePaths:
    """Draws of the stated noise's sd as a function of the inputs, or one number if constant."""

    sd: float | OutputPaths

    def __call__(self, points: Array) -> Array:
        """The noise sds, a row for each draw and a column for each point; `(1, 1)` if constant."""
        if not isinstance(self.sd, OutputPaths):
            return np.full((1, 1), self.sd)
        return np.hypot(self.sd.evaluate(points).uncut, self.sd.uncut_scatter(points))
