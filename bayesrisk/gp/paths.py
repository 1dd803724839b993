"""Posterior sample paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.features import Features
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.kriging import Kriging
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.query import QueryPoints

Term = TypeVar("Term", bound=Callable[[Array], Array] | None)


@dataclass(eq=False)
class PathGroup(Generic[Term]):
    """Posterior functions that share one value of the hyperparameters.

    Sharing lets one kernel matrix and one set of features serve them all.

    Attributes
    ----------
    coefficients : (count, terms) array
    term : callable or None
        The Kriging term's paths.
    lower : PathGroup or None
        The next lower fidelity's paths, which the link carries into these.
    """

    gp: GaussianProcess
    parameters: Parameters
    coefficients: Array
    term: Term
    lower: "PathGroup | None"

    def __len__(self) -> int:
        return len(self.coefficients)

    def __call__(self, query: QueryPoints) -> Array:
        """`(count, m)` values."""
        values = self.coefficients @ query.basis_matrix(self.gp.trend.basis).T
        if self.term is not None:
            values += self.term(query.points)
        if self.lower is not None and (link := self.gp.link):
            values += link.carry_paths(self.parameters, query, self.lower(query))
        return values


class KrigingPaths:
    """Prior draws of the Kriging term, plus `weights` times its covariance with `centres`."""

    def __init__(
        self, kriging: Kriging, centres: Array, count: int, rng: np.random.Generator
    ) -> None:
        self._kriging = kriging
        self._centres = centres
        self._features = Features(kriging.components, rng)
        amplitudes = self._features.amplitudes
        self._wave_weights = amplitudes * rng.standard_normal((count, len(amplitudes)))
        self.weights = np.zeros((count, len(centres)))

    def __call__(self, points: Array) -> Array:
        kriging = self._kriging
        values = np.empty((len(self.weights), len(points)))
        weights = self.weights * kriging.envelope(self._centres)
        corrected = weights.any()  # not yet, when the prior draws are taken at the runs
        step = max(32, 2**16 // max(len(self._centres), self._wave_weights.shape[1]))  # in cache
        for start in range(0, len(points), step):
            block = points[start : start + step]
            term = self._wave_weights @ self._features(block)
            if corrected:
                term += weights @ kriging.stationary_covariance(self._centres, block)
            values[:, start : start + step] = term * kriging.envelope(block)
        return values
