"""A change of variables under which the posterior is close to a standard normal.

The likelihood of a scale is often a narrow peak beside a long plateau: below some size the scale
stops mattering. No mass matrix suits both. So after the usual linear map, each coordinate passes
through a monotone curve that matches its quantiles. The curve changes how fast the sampler mixes,
never what it converges to.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.inference.modes import LogDensityFunction

_SPACING = 0.6
_KNOTS = _SPACING * np.arange(-3, 4)
_EDGES = _SPACING * (np.arange(-3, 5) - 0.5)
# Slopes that differ by less than this factor's logarithm are put down to sampling error.
_STRAIGHT = 0.8


@dataclass(frozen=True, eq=False)
class Curves:
    """Increasing functions, one a coordinate, whose log slopes are linear between the knots.

    Attributes
    ----------
    middle : (p,) array
        Their values at 0.
    log_slopes : (p, knots) array
    """

    middle: Array
    log_slopes: Array

    @cached_property
    def _pieces(self) -> Array:
        """`(4, p, knots + 1)`: each piece's origin, and there its value, log slope and bend."""
        bends = np.diff(self.log_slopes) / _SPACING
        rises = np.exp(self.log_slopes[:, :-1]) * _SPACING * special.exprel(bends * _SPACING)
        values = np.cumsum(np.pad(rises, ((0, 0), (1, 0))), axis=1)
        values += (self.middle - values[:, len(_KNOTS) // 2])[:, None]
        at_knots = np.array([np.broadcast_to(_KNOTS, values.shape), values, self.log_slopes])
        at_origins = np.pad(at_knots, ((0, 0), (0, 0), (1, 0)), mode="edge")
        return np.concatenate([at_origins, [np.pad(bends, ((0, 0), (1, 1)))]])

    def __call__(self, scores: Array) -> tuple[Array, Array, Array]:
        """Values at `(..., p)` scores, the log slopes there, and the derivatives of those."""
        piece = np.searchsorted(_KNOTS, scores)
        origin, value, log_slope, bend = self._pieces[:, np.arange(len(self.middle)), piece]
        offset = scores - origin
        rise = np.exp(log_slope) * offset * special.exprel(bend * offset)
        return value + rise, log_slope + bend * offset, bend

    def invert(self, values: Array) -> Array:
        """The scores at which the curves take `(..., p)` values."""
        piece = (values[..., None] > self._pieces[1][:, 1:]).sum(axis=-1)
        origin, value, log_slope, bend = self._pieces[:, np.arange(len(self.middle)), piece]
        run = (values - value) * np.exp(-log_slope)
        straight = bend == 0
        return origin + np.where(straight, run, np.log1p(bend * run) / np.where(straight, 1, bend))


@dataclass(frozen=True, eq=False)
class Transport:
    """The map `v -> curves(shift + root @ v)`."""

    curves: Curves
    shift: Array
    root: Array

    @classmethod
    def linear(cls, centre: Array, root: Array) -> "Transport":
        """The map `v -> centre + root @ v`."""
        return cls(Curves(centre, np.zeros((len(centre), len(_KNOTS)))), 0 * centre, root)

    @classmethod
    def fitted(cls, positions: Array, gradients: Array) -> "Transport":
        """The map that suits `(n, p)` draws, given the log density's gradients at them."""
        curves = _matching_curves(positions, gradients)
        scores = curves.invert(positions)
        _, log_slopes, bends = curves(scores)
        gradients = gradients * np.exp(log_slopes) + bends
        return cls(curves, scores.mean(axis=0), _balanced_root(scores, gradients))

    @property
    def is_bent(self) -> bool:
        """Whether any coordinate is mapped nonlinearly."""
        return bool(np.ptp(self.curves.log_slopes, axis=1).any())

    def __call__(self, standard: Array) -> Array:
        return self.curves(self.shift + standard @ self.root.T)[0]

    def log_jacobian(self, standard: Array) -> Array:
        """The logarithm of the map's volume factor at `(n, p)` points, up to a constant."""
        return self.curves(self.shift + standard @ self.root.T)[1].sum(axis=1)

    def invert(self, positions: Array) -> Array:
        """The standard points that map to `(n, p)` positions."""
        return np.linalg.solve(self.root, (self.curves.invert(positions) - self.shift).T).T


@dataclass(frozen=True, eq=False)
class Pulled:
    """`density` in the standard variables of `transport`, up to a constant."""

    density: LogDensityFunction
    transport: Transport

    def __call__(self, standard: Array) -> tuple[float, Array]:
        transport = self.transport
        position, log_slopes, bends = transport.curves(transport.shift + transport.root @ standard)
        value, gradient = self.density(position)
        return value + log_slopes.sum(), (gradient * np.exp(log_slopes) + bends) @ transport.root


def _matching_curves(positions: Array, gradients: Array) -> Curves:
    quantiles = np.quantile(positions, special.ndtr(_EDGES), axis=0).T
    # A chain that stuck leaves tied quantiles; no marginal is much narrower than its conditional.
    least = 0.5 / np.sqrt(np.mean(gradients**2, axis=0) + 1e-2)
    raw = np.log(np.maximum(np.diff(quantiles) / _SPACING, least[:, None]))
    padded = np.pad(raw, ((0, 0), (1, 1)), mode="edge")
    log_slopes = 0.7 * raw + 0.15 * (padded[:, :-2] + padded[:, 2:])
    straight = np.ptp(log_slopes, axis=1) < _STRAIGHT
    log_slopes[straight] = log_slopes[straight].mean(axis=1, keepdims=True)
    return Curves(np.median(positions, axis=0), log_slopes)


def _balanced_root(scores: Array, gradients: Array) -> Array:
    """A root of the geometric mean of the draws' covariance and the gradients' inverse covariance.

    For a normal density the two agree, and their sampling errors cancel (Seyboldt's nutpie).
    """

    def power(matrix: Array, exponent: float) -> Array:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return vectors * np.maximum(eigenvalues, 1e-12) ** exponent @ vectors.T

    count, size = scores.shape
    ridge = size / count * 0.05 * np.eye(size)
    spread, pull = (np.cov(rows.T).reshape(size, size) + ridge for rows in (scores, gradients))
    half, inverse_half = power(pull, 0.5), power(pull, -0.5)
    return power(inverse_half @ power(half @ spread @ half, 0.5) @ inverse_half, 0.5)
