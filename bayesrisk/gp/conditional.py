"""The process given the runs, for one value of the hyperparameters (equations 15 to 18)."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayesrisk._types import Array, Indices
from bayesrisk.gp.process import JITTER, Parameters, Process


def inverse_factor(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor.

    Products with it, unlike SciPy's triangular solves, release the interpreter lock.
    """
    return _invert_lower(np.linalg.cholesky(matrix))


def _invert_lower(factor: Array) -> Array:
    # Halving turns the work into matrix products, which OpenBLAS does faster than its own dtrtri.
    half = len(factor) // 2
    if half < 24:
        return lapack.dtrtri(factor, lower=True)[0]
    inverse = np.zeros_like(factor)
    first = inverse[:half, :half] = _invert_lower(factor[:half, :half])
    second = inverse[half:, half:] = _invert_lower(factor[half:, half:])
    inverse[half:, :half] = -second @ (factor[half:, :half] @ first)
    return inverse


class Conditional:
    """The exact Gaussian posterior of the coefficients and the Kriging term.

    Parameters
    ----------
    flat : bool
        Give the coefficients a flat prior, as the papers do, in place of their normal one.

    Attributes
    ----------
    coefficients : (terms,) array
        Their posterior mean.
    nugget : (n,) array
        The variance of each run about the function: noise and jitter.
    """

    def __init__(self, process: Process, parameters: Parameters, *, flat: bool = False) -> None:
        self.process = process
        self.kriging = process.kriging(parameters)
        self.noise = float(parameters["noise"][0]) if process.learns_noise else 0.0
        variance = self.kriging.variance(process.points) if self.kriging else 0
        design, terms = process.design, process.design.shape[1]
        prior_sd = np.ones(terms) if flat else process.coefficient_sd(parameters)
        prior_variance = variance + (0 if flat else design**2 @ prior_sd**2)
        self.nugget = process.stated_variance + self.noise**2 + JITTER * prior_variance

        self._whitener = None
        if self.kriging:
            matrix = self.kriging.covariance(process.points, process.points)
            np.fill_diagonal(matrix, variance + self.nugget)
            self._whitener = inverse_factor(matrix)
        self._design, values = self._whiten(design), self._whiten(process.values[:, None])[:, 0]

        scaled = self._design * prior_sd
        precision = scaled.T @ scaled + (0 if flat else np.eye(terms))
        self._spread = inverse_factor(precision) * prior_sd  # spread.T @ spread is the covariance
        self.coefficients = self._spread.T @ (self._spread @ (values @ self._design))
        # The normal equations square the condition number; one refinement wins the digits back.
        excess = (values - self._design @ self.coefficients) @ self._design
        excess -= 0 if flat else self.coefficients / prior_sd**2
        self.coefficients += self._spread.T @ (self._spread @ excess)
        self.whitened_residual = values - self._design @ self.coefficients

    def _whiten(self, columns: Array, *, transposed: bool = False) -> Array:
        if self._whitener is None:
            return columns / np.sqrt(self.nugget)[:, None]
        return (self._whitener.T if transposed else self._whitener) @ columns

    def solve(self, columns: Array) -> Array:
        """The inverse covariance of the runs about the trend, times `(n, k)` columns."""
        return self._whiten(self._whiten(columns), transposed=True)

    @cached_property
    def _weights(self) -> Array:
        return self._whiten(self.whitened_residual[:, None], transposed=True)[:, 0]

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """`(count, terms)` exact draws."""
        return self.coefficients + rng.standard_normal((count, len(self._spread))) @ self._spread

    def predict(self, points: Array, design: Array) -> tuple[Array, Array]:
        """The function's mean and variance at `(m, d)` points with `(m, terms)` basis values."""
        mean, variance = design @ self.coefficients, np.zeros(len(points))
        if self.kriging:
            cross = self.kriging.covariance(self.process.points, points)
            mean += self._weights @ cross
            cross = self._whiten(cross)
            variance = self.kriging.variance(points) - np.einsum("ij,ij->j", cross, cross)
            variance = np.maximum(variance, 0)
            design = design - cross.T @ self._design
        trend = design @ self._spread.T
        return mean, variance + np.einsum("ij,ij->i", trend, trend)

    def leave_clusters_out(self, clusters: Indices) -> Array:
        """Each run's error when predicted without any run of the same number in `clusters`."""
        explained = self._whiten(self._design @ self._spread.T, transposed=True)
        precision = self.solve(np.eye(len(clusters))) - explained @ explained.T
        errors = np.empty(len(clusters))
        for rows in (np.flatnonzero(clusters == number) for number in np.unique(clusters)):
            errors[rows] = np.linalg.lstsq(precision[np.ix_(rows, rows)], self._weights[rows])[0]
        return errors

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's error when predicted from the others, and that error's variance.

        The coefficients are estimated anew without the run (Dubrule, 1983).
        """
        total = 1 / self.nugget if self._whitener is None else (self._whitener**2).sum(axis=0)
        explained = self._whiten(self._design @ self._spread.T, transposed=True)
        precision = np.maximum(total - (explained**2).sum(axis=1), 1e-14 * total)
        return self._weights / precision, 1 / precision
