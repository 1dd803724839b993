"""The combustor of Heinkenschloss et al., section 5, with its POD-DEIM reduced-order models."""

import functools

import numpy as np
from scipy import interpolate, spatial

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.errors import check_count
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.inputs.families import uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.flame import Flame
from bayesrisk.problems.reference import Reference

CVAR = Reference("combustor", 53.258, 0.001)  # at level 0.95
_AXES = np.linspace(5.5e11, 1.5e13, 10), np.linspace(1.5e3, 9.5e3, 10)
_GRID = np.stack(np.meshgrid(*_AXES, indexing="ij"), axis=-1).reshape(-1, 2)
_flame = functools.cache(Flame.on_grid)


def inputs() -> Inputs:
    """The reaction's pre-exponential factor and activation energy (equation 5.3)."""
    ranges = zip("AE", _AXES, strict=True)
    return Inputs({name: uniform(lower=axis[0], upper=axis[-1]) for name, axis in ranges})


def penalty(X: Array) -> Array:
    """The full model: a penalty on peak temperatures over 2000 K (equation 5.5)."""
    return _penalty_of(np.array(thread_map(_flame().solve, X)))


def reduced_model(modes: int) -> ReducedModel:
    """The reduced-order model with 1 to 4 POD modes.

    As in the paper, its error bound is interpolated between the snapshots.
    """
    model = _Galerkin(check_count("modes", modes, most=4))
    errors = np.abs(model(_GRID) - _penalty_of(_snapshots()))
    error = interpolate.RegularGridInterpolator(
        _AXES, errors.reshape(10, 10), bounds_error=False, fill_value=None
    )
    return ReducedModel(inputs(), model, error)


def _penalty_of(products: Array) -> Array:
    return np.exp((_flame().temperature(products).max(axis=1) - 2000) / 100)


@functools.cache
def _snapshots() -> Array:
    return np.array(thread_map(_flame().solve, _GRID))


def _principal(snapshots: Array, count: int) -> tuple[Array, Array]:
    """The mean of the full model's solutions `snapshots`, and their first `count` POD modes.

    The modes are the principal components about that mean, one per column.
    """
    mean = snapshots.mean(axis=0)
    return mean, np.linalg.svd(snapshots - mean, full_matrices=False)[2][:count].T


def _interpolation_nodes(modes: Array) -> Indices:
    """DEIM's greedy choice: each next node is where the next mode is interpolated worst."""
    nodes: list[int] = []
    for count, mode in enumerate(modes.T):
        known = modes[:, :count]
        misfit = mode - known @ np.linalg.solve(known[nodes], mode[nodes])
        nodes.append(int(np.abs(misfit).argmax()))
    return np.array(nodes)


class _Galerkin:
    """The POD-DEIM model of the flame: `count` modes, and the reaction rate at as many nodes."""

    def __init__(self, count: int) -> None:
        flame = _flame()
        snapshots = _snapshots()
        self._mean, self._modes = _principal(snapshots, count)
        mean_rate, rate_modes = _principal(flame.rate(snapshots, _GRID)[0], count)
        self._nodes = _interpolation_nodes(rate_modes)
        self._spread = self._modes.T @ rate_modes @ np.linalg.inv(rate_modes[self._nodes])
        self._operator = self._modes.T @ (flame.operator @ self._modes)
        self._load = self._modes.T @ (flame.operator @ self._mean + mean_rate)
        self._load -= self._spread @ mean_rate[self._nodes]
        self._starts = (snapshots - self._mean) @ self._modes

    def __call__(self, X: Array) -> Array:
        blocks = np.array_split(X, -(-len(X) // 256))
        return np.concatenate([_penalty_of(self._solve(block)) for block in blocks])

    def _solve(self, X: Array) -> Array:
        """The product's mass fraction at every node for each row of `X`, by Newton's method.

        All the rows are solved at once, each from the snapshot nearest to it.
        """
        span = np.ptp(_GRID, axis=0)
        state = self._starts[spatial.KDTree(_GRID / span).query(X / span)[1]]
        at_nodes = self._modes[self._nodes]
        for _ in range(30):
            product = self._mean[self._nodes] + state @ at_nodes.T
            rate, derivative = _flame().rate(product, X, self._nodes)
            residual = state @ self._operator.T + self._load + rate @ self._spread.T
            jacobian = self._operator + (self._spread * derivative[:, None, :]) @ at_nodes
            step = np.linalg.solve(jacobian, -residual[..., None])[..., 0]
            state = state + step
            if np.abs(step).max() < 1e-10:
                break
        return self._mean + state @ self._modes.T
