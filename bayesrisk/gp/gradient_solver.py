"""Conditioning on runs that come with gradients."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.dense_solver import DenseConditional
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.parts.base import Parameters


class GradientConditional(DenseConditional):
    """The dense solver on the runs and their satellites. A run is left out with its gradient."""

    def __init__(self, gp: GaussianProcess, parameters: Parameters) -> None:
        assert gp.gradients is not None
        self._of_runs = gp
        self._steps = gp.gradients.steps
        self._owners = gp.gradients.runs_of(len(gp.values))
        self._shared = gp.noise.variance(parameters)
        super().__init__(gp.with_satellites, parameters)

    def _with_shared_errors(self, matrix: Array | None) -> Array:
        shared = (self._owners[:, None] == self._owners) * self._shared[self._owners]
        return shared + (np.diag(self._nugget) if matrix is None else matrix)

    def _draw_errors(self, count: int, rng: np.random.Generator) -> Array:
        shared = np.sqrt(self._shared) * rng.standard_normal((count, len(self._shared)))
        return super()._draw_errors(count, rng) + shared[:, self._owners]

    def left_out(self) -> Array:
        return self._of_runs.of_outputs(self.curve, *self.leave_one_out())

    def leave_one_out(self) -> tuple[Array, Array]:
        return next(self.leave_groups_out([np.arange(len(self._shared))]))

    def leave_groups_out(self, groupings: Iterable[Indices]) -> Iterator[tuple[Array, Array]]:
        assert self._whitener is not None
        runs = len(self._shared)
        # From here on the columns are outputs and slopes, whose precisions are of like sizes.
        whitener = self._whitener * np.append(np.ones(runs), self._steps)
        np.add.at(whitener.T, self._owners[runs:], self._whitener.T[runs:])
        weights = self.whitened_residual @ whitener
        explained = self._spread @ self._basis.T @ whitener
        for numbers in groupings:
            errors, variances = np.empty((2, runs))
            for number in np.unique(numbers):
                rows = np.flatnonzero(numbers[self._owners] == number)
                total = whitener[:, rows]
                own = rows[rows < runs]
                precision = total.T @ total - explained[:, rows].T @ explained[:, rows]
                covariance = np.linalg.pinv(precision, 1e-15, hermitian=True)[: len(own)]
                errors[own] = covariance @ weights[rows]
                variances[own] = np.maximum(covariance.diagonal(), self._nugget[own])
            yield errors, variances
