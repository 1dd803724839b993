"""Scatter about a fit's functions: its skewed shape, outliers, and stated noise."""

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
    """A posterior over the shape of the scatter, learned from the leave-one-out errors.

    Each shape is a warp that would make those errors normal.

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
        """Draw `count` shapes of the scatter from their posterior, each as a warp."""
        return [self._warps[i] for i in rng.choice(len(self._warps), count, p=self._chances)]


@dataclass(frozen=True, eq=False)
class OutlierScatter:
    """Rare large errors at new points, of the sizes and frequency of the runs' outliers.

    If the outliers are no faults, other points are as far off, about as often.

    Attributes
    ----------
    errors, chances : (outliers,) arrays
        Each one's error in the output's units, and the chance of that at a new point.
    """

    errors: Array
    chances: Array

    @classmethod
    def of(cls, left_out: LeaveOneOut, labels: list[object]) -> "OutlierScatter":
        """The scatter of the outliers named by `labels`, from their leave-one-out errors."""
        errors = left_out.errors[left_out.labels.isin(labels)]
        return cls(errors, np.full(len(errors), 1 / len(left_out)))

    def draw(self, count: int, rng: np.random.Generator) -> list["OutlierScatter"]:
        """Draw `count` copies with random chances, since each outlier was seen only once."""
        return [OutlierScatter(self.errors, rng.exponential(self.chances)) for _ in range(count)]

    def at(self, scores: Array) -> Array:
        """The error for each normal score: an outlier's, with its chance, and otherwise 0.

        It rises with the score, as all scatter does, so that correlated scores mean like errors.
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
        """Draw the noise's sd, as a function of the inputs, for each of `count` paths."""
        if not isinstance(self.sd, Functions):
            return StatedNoisePaths(self.sd)
        return StatedNoisePaths(self.sd.paths(count, rng))


@dataclass(frozen=True, eq=False)
class StatedNoisePaths:
    """The stated noise's sd as a function of the inputs, drawn once for each path."""

    sd: float | OutputPaths

    def __call__(self, points: Array) -> Array:
        """The `(paths, m)` noise sds at `points`; `(1, 1)` if the sd is one number."""
        if not isinstance(self.sd, OutputPaths):
            return np.full((1, 1), self.sd)
        return np.hypot(self.sd.evaluate(points).uncut, self.sd.uncut_scatter(points))
