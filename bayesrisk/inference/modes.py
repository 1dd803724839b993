"""Finding the modes of a log density, and the normal approximation at each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import optimize

from bayesrisk._types import Array

LogDensityFunction: TypeAlias = Callable[[Array], tuple[float, Array]]

# No prior is much wider than this, so a flatter direction is an error of differencing.
_WIDEST_SD = 2.5
_LONGEST_STEP = 2.0
_CLOSE_ENOUGH = 0.1  # to a mode, in log density
# Another mode counts if its log density is this near the best's, and it lies this far from it.
COMPARABLE_DENSITY = 3.0
DISTINCT_SDS = 1.5
_DAMPINGS = np.append(0, 2.0 ** np.arange(-3, 30))


@dataclass(frozen=True, eq=False)
class Mode:
    """A mode of a density, with the covariance `root @ root.T` of its normal approximation."""

    position: Array
    log_density: float
    root: Array

    @property
    def log_evidence(self) -> float:
        """The logarithm of the density's integral about this mode, by Laplace's method."""
        volume = np.linalg.slogdet(self.root)[1] + len(self.position) / 2 * np.log(2 * np.pi)
        return self.log_density + float(volume)

    def competes_with(self, other: "Mode") -> bool:
        """Whether `other` is a different mode that may hold a like share of the mass."""
        offsets = np.linalg.solve(self.root, other.position - self.position)
        is_comparable = other.log_density > self.log_density - COMPARABLE_DENSITY
        return bool(is_comparable and np.abs(offsets).max(initial=0) > DISTINCT_SDS)


def maximise(
    density: LogDensityFunction, start: Array, bounds: tuple[float, float] | None = None
) -> tuple[Array, float]:
    """The mode that L-BFGS-B reaches from `start`, and its log density."""
    if not len(start):
        return start, density(start)[0]

    def loss(position: Array) -> tuple[float, Array]:
        value, gradient = density(position)
        # A finite value makes the line search back off, where an infinite one would end it.
        return (-value, -gradient) if np.isfinite(value) else (1e15, gradient)

    result = optimize.minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if bounds is None else [bounds] * len(start),
        options={"maxfun": 300, "gtol": 0.05, "ftol": 1e-6, "maxcor": 30},
    )
    return result.x, -float(result.fun) if result.fun < 1e15 else -np.inf


def maximise_scaled(density: LogDensityFunction, start: Array, root: Array) -> tuple[Array, float]:
    """The mode reached from `start` and its log density, optimising in rescaled variables.

    A unit step in those goes as far as a column of `root`.
    """

    def scaled(v: Array) -> tuple[float, Array]:
        value, gradient = density(root @ v)
        return value, gradient @ root

    mode, height = maximise(scaled, np.linalg.solve(root, start))
    return root @ mode, height


def mode_at(density: LogDensityFunction, position: Array, root: Array | None = None) -> Mode:
    """The normal approximation at the mode `position`, from differences of the gradient.

    They are taken along the columns of `root`, a guess at a square root of the covariance. Along
    the axes, a very narrow direction would spill its errors into the wide ones.
    """
    value, gradient = density(position)
    root = np.eye(len(position)) / 10 if root is None else root
    changes = np.empty_like(root)
    for index, axis in enumerate(root.T):
        # A long step, since a nearly singular likelihood has a noisy gradient, unless it would
        # leave a narrow mode.
        for step in (1e-1, 1e-2, 1e-3):
            changes[index] = (gradient - density(position + step * axis)[1]) @ root / step
            if abs(changes[index, index]) * step**2 < 0.02:
                break
    inverse = np.linalg.inv(root)
    return _mode(position, value, *_axes(inverse.T @ changes @ inverse))


def _axes(curvature: Array) -> tuple[Array, Array]:
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return np.maximum(eigenvalues, _WIDEST_SD**-2), vectors


def _mode(position: Array, value: float, eigenvalues: Array, vectors: Array) -> Mode:
    # The symmetric root, unlike the eigenvectors, changes smoothly with the curvature.
    return Mode(position, value, vectors / np.sqrt(eigenvalues) @ vectors.T)


def ascend(curved: Callable[[Array], tuple[float, Array, Array]], start: Array) -> Mode:
    """Find a mode from `start`, by Newton's method within a trust region.

    `curved` gives the log density, its gradient and its curvature.
    """
    position = start
    value, gradient, curvature = curved(start)
    axes = _axes(curvature)
    reach = _LONGEST_STEP
    for _ in range(60):
        eigenvalues, vectors = axes
        along = gradient @ vectors
        if along**2 @ (1 / eigenvalues) < 2 * _CLOSE_ENOUGH or reach < 1e-3:
            break
        steps = along / (eigenvalues + _DAMPINGS[:, None]) @ vectors.T
        step = steps[np.argmax(np.append(np.abs(steps[:-1]).max(axis=1) <= reach, True))]
        tried = curved(position + step)
        gain = tried[0] - value
        expected = step @ gradient - step @ curvature @ step / 2
        if gain > 0:
            position = position + step
            value, gradient, curvature = tried
            axes = _axes(curvature)
        reach = np.abs(step).max() / 3 if gain < expected / 4 else min(2 * reach, _LONGEST_STEP)
    return _mode(position, value, *axes)


def polished_mode(density: LogDensityFunction, position: Array, root: Array | None = None) -> Mode:
    """The normal approximation at a mode, optimising further if `position` falls short of it."""
    mode = mode_at(density, position, root)
    for _ in range(3):
        if np.linalg.norm(density(mode.position)[1] @ mode.root) < 1:
            break
        mode = mode_at(density, maximise_scaled(density, mode.position, mode.root)[0], mode.root)
    return mode
