"""Peaks of a log density, and the normal approximation at one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import optimize

from bayesrisk._types import Array

LogDensityFunction: TypeAlias = Callable[[Array], tuple[float, Array]]

# No prior is much wider than this, so a flatter direction is an error of differencing.
_WIDEST_SD = 2.5


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak, with `root @ root.T` the covariance of the normal distribution that fits there."""

    position: Array
    log_density: float
    root: Array

    @property
    def log_evidence(self) -> float:
        """Laplace's estimate of the integral of the density about this peak."""
        volume = np.linalg.slogdet(self.root)[1] + len(self.position) / 2 * np.log(2 * np.pi)
        return self.log_density + float(volume)


def climb(
    density: LogDensityFunction, start: Array, bounds: tuple[float, float] | None = None
) -> tuple[Array, float]:
    """The peak uphill from `start`, and its log density."""
    if not len(start):
        return start, density(start)[0]

    def loss(position: Array) -> tuple[float, Array]:
        value, gradient = density(position)
        # A finite value makes the line search back off, where an infinite one would end it.
        return (-value, -gradient) if np.isfinite(value) else (1e15, gradient)

    found = optimize.minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if bounds is None else [bounds] * len(start),
        options={"maxfun": 300, "gtol": 0.05, "ftol": 1e-6, "maxcor": 30},
    )
    return found.x, -float(found.fun) if found.fun < 1e15 else -np.inf


def mode_at(density: LogDensityFunction, position: Array) -> Mode:
    """Measure the curvature at a peak, by differences of the gradient."""
    step = 0.01  # large, because the gradient of a nearly singular likelihood is noisy
    value, gradient = density(position)
    rows = [gradient - density(position + shift)[1] for shift in step * np.eye(len(position))]
    curvature = np.reshape(rows, (len(position),) * 2) / step
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root, unlike the eigenvectors, changes smoothly with the curvature.
    root = vectors / np.sqrt(np.maximum(eigenvalues, _WIDEST_SD**-2)) @ vectors.T
    return Mode(position, value, root)
