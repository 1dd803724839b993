"""Posterior sample paths: prior draws, corrected at the runs (Matheron's rule)."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.features import Features


class PathGroup:
    """`count` posterior functions that share one value of the hyperparameters.

    Sharing lets one kernel matrix and one set of features serve them all.
    """

    def __init__(self, conditional: Conditional, count: int, rng: np.random.Generator) -> None:
        process = conditional.process
        self.noise = conditional.noise
        self._kriging, self._runs = conditional.kriging, process.points
        self._coefficients = conditional.draw_coefficients(count, rng)
        if self._kriging is None:
            return
        self._features = Features(self._kriging.components, rng)
        amplitudes, envelope = self._features.amplitudes, self._kriging.envelope(self._runs)
        self._wave_weights = amplitudes * rng.standard_normal((count, len(amplitudes)))
        prior_runs = (
            self._coefficients @ process.design.T
            + self._wave_weights @ self._features(self._runs) * envelope
            + np.sqrt(conditional.nugget) * rng.standard_normal((count, len(process.values)))
        )
        self._run_weights = conditional.solve((process.values - prior_runs).T).T * envelope

    def __len__(self) -> int:
        return len(self._coefficients)

    def __call__(self, points: Array, design: Array) -> Array:
        """`(count, m)` values at `(m, d)` points with `(m, terms)` basis values."""
        values = self._coefficients @ design.T
        if kriging := self._kriging:
            step = max(32, 2**16 // max(len(self._runs), self._wave_weights.shape[1]))  # in cache
            for start in range(0, len(points), step):
                block = points[start : start + step]
                term = self._wave_weights @ self._features(block)
                term += self._run_weights @ kriging.stationary_covariance(self._runs, block)
                values[:, start : start + step] += term * kriging.envelope(block)
        return values
