from dataclasses import replace

import numpy as np
import pytest

from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.additive import Additive
from bayesrisk.gp.parts.interaction import Interaction
from bayesrisk.gp.parts.noise import Noise
from bayesrisk.gp.parts.ridge import Ridge
from bayesrisk.gp.parts.trend import Trend


class Dense:
    """A small model, and the textbook formulas for it, written without the package's code."""

    def __init__(self, kernel, additive, ridge=False, runs=25, dimension=3, noise=0.05, length=1.5):
        rng = np.random.default_rng(0)
        self.kernel, self.additive = kernel, additive
        self.direction = np.linspace(0.8, -0.3, dimension) if ridge else None
        self.X = rng.normal(size=(runs, dimension))
        self.y = np.sin(self.X.sum(axis=1)) + self.X[:, 0]
        self.stated = rng.uniform(0, noise**2, runs)
        parts = [Interaction(KERNELS[kernel], dimension)] if kernel else []
        parts += [Additive(KERNELS[kernel], dimension)] if additive else []
        parts += [Ridge(KERNELS[kernel], dimension, self.direction[:, None])] if ridge else []
        trend = Trend(
            self.basis, self.basis(self.X), np.repeat([0, 1], dimension), np.array([1, 2])
        )
        self.gp = GaussianProcess(self.X, self.y, trend, parts, Noise(self.stated, is_learned=True))
        every = {
            "coefficient_scale": [0.9, 0.3],
            "amplitude": [0.8],
            "length_scale": length * np.linspace(1, 2, dimension),
            "additive_amplitude": [0.5],
            "additive_length_scale": length * np.linspace(0.6, 0.9, dimension),
            "ridge_amplitude": [0.4],
            "ridge_length_scale": [length],
            "growth": [1.4],
            "noise": [noise],
        }
        self.parameters = {name: np.array(every[name]) for name in self.gp.hyperparameters}
        self.prior_sd = np.append(2, np.repeat([0.9, 0.3], dimension) / np.sqrt(dimension))
        self.K = self.covariance(self.X, self.X) + np.diag(self.stated + noise**2)
        self.K += 1e-10 * np.diag(np.diag(self.covariance(self.X, self.X)))

    def basis(self, X):
        return np.column_stack([np.ones(len(X)), X, X**2 - 1])

    def moved_to(self, X, **changes):
        """Its Gaussian process with runs at other points."""
        trend = replace(self.gp.trend, basis_matrix=self.basis(X))
        return replace(self.gp, points=X, trend=trend, **changes)

    def correlation(self, differences):
        r = np.linalg.norm(differences, axis=-1)
        return {
            "gaussian": np.exp(-(r**2) / 2),
            "matern52": (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
            "matern32": (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
            "exponential": np.exp(-np.abs(differences).sum(axis=-1)),
        }[self.kernel]

    def covariance(self, A, B):
        trend, total = (self.basis(A) * self.prior_sd**2) @ self.basis(B).T, 0
        differences, p = A[:, None] - B[None], self.parameters
        if self.kernel:
            total += p["amplitude"] ** 2 * self.correlation(differences / p["length_scale"])
        if self.additive:
            each = self.correlation((differences / p["additive_length_scale"])[..., None])
            total += p["additive_amplitude"] ** 2 * each.mean(axis=-1)
        if self.direction is not None:
            along = (differences @ self.direction / p["ridge_length_scale"])[..., None]
            total += p["ridge_amplitude"] ** 2 * self.correlation(along)
            total *= np.outer(self.envelope(A, p["growth"][0]), self.envelope(B, p["growth"][0]))
        return trend + total

    def envelope(self, X, growth, library=np):
        x = 0.7 * library.tanh(library.log(growth) / 0.7) * (X @ self.direction)
        return x + library.sqrt(1 + x**2)

    def posterior(self, points):
        cross = self.covariance(self.X, points)
        solved = np.linalg.solve(self.K, cross)
        return solved.T @ self.y, self.covariance(points, points) - cross.T @ solved


@pytest.fixture(scope="session")
def make_dense():
    return Dense


@pytest.fixture(
    params=[(None, False), *((name, full, full) for name in KERNELS for full in (False, True))],
    ids=str,
)
def dense(request):
    return Dense(*request.param)


@pytest.fixture
def assert_moments():
    def check(draws, mean, covariance, effective):
        """Within 4.5 standard errors of `effective` independent normal draws."""
        sd, error = np.sqrt(np.diag(covariance)), 4.5 / np.sqrt(effective)
        np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=error)
        scaled = (np.cov(draws.T) - covariance) / np.outer(sd, sd)
        np.testing.assert_allclose(scaled, 0, atol=np.sqrt(2) * error)

    return check
