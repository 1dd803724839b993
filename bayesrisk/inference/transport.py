"""A change of variables under which the posterior is close to a standard normal.

The likelihood of a scale is often a narrow mode beside a long plateau: below some size the scale
stops mattering. No mass matrix suits both. So after the usual linear map, each coordinate passes
through a monotone curve that stretches the plateau. The curve changes how fast the sampler mixes,
never what it converges to.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.inference.shear import Shear

_SPACING = 0.6
KNOTS = _SPACING * np.arange(-3, 4)
# The log derivatives on offer: level, or a soft step of some height, place and width.
_SHAPES = np.array(
    [0 * KNOTS]
    + [
        height * (np.tanh((KNOTS - place) / width) + np.tanh(place / width))
        for height in (-1.2, -0.9, -0.6, -0.3, 0.3, 0.6, 0.9, 1.2)
        for place, width in ((-1, 0.9), (0, 0.9), (1, 0.9), (0, 2))
    ]
)
_BEND_COST = 0.03  # a curve must beat chance by this, for each unit between its log derivatives
_MOST_FITTED = 2000  # draws
_BINS = 500
_BIN_WIDTH = 0.02  # in the inverse hyperbolic sine of sds from the median
# Beside a plateau there is often a wall, whose gradient would fling a leapfrog step far away. Any
# force will do for a leapfrog, since steps are accepted by the true density.
MOST_FORCE = 4.0


@dataclass(frozen=True, eq=False)
class Curves:
    """An increasing curve for each coordinate, with a piecewise linear log derivative.

    Attributes
    ----------
    middle : (p,) array
        Their values at 0.
    log_derivatives : (p, knots) array
        The logarithms of their derivatives at the knots.
    """

    middle: Array
    log_derivatives: Array

    @cached_property
    def pieces(self) -> Array:
        """The curves' pieces, as a `(4, p, knots + 1)` table.

        It has each piece's origin, the value and log derivative there, and the bend: the rate at
        which the log derivative changes.
        """
        bends = np.diff(self.log_derivatives) / _SPACING
        rises = np.exp(self.log_derivatives[:, :-1]) * _SPACING * special.exprel(bends * _SPACING)
        values = np.cumsum(np.pad(rises, ((0, 0), (1, 0))), axis=1)
        values += (self.middle - values[:, len(KNOTS) // 2])[:, None]
        at_knots = np.array([np.broadcast_to(KNOTS, values.shape), values, self.log_derivatives])
        at_origins = np.pad(at_knots, ((0, 0), (0, 0), (1, 0)), mode="edge")
        return np.concatenate([at_origins, [np.pad(bends, ((0, 0), (1, 1)))]])

    def __call__(self, scores: Array) -> tuple[Array, Array, Array]:
        """The curves' values at `(..., p)` scores, their log derivatives, and their bends."""
        piece = np.searchsorted(KNOTS, scores)
        origin, value, log_derivative, bend = self.pieces[:, np.arange(len(self.middle)), piece]
        offset = scores - origin
        rise = np.exp(log_derivative) * offset * special.exprel(bend * offset)
        return value + rise, log_derivative + bend * offset, bend

    def invert(self, values: Array) -> Array:
        """The arguments at which the curves take these `(..., p)` values."""
        piece = (values[..., None] > self.pieces[1][:, 1:]).sum(axis=-1)
        origin, value, log_derivative, bend = self.pieces[:, np.arange(len(self.middle)), piece]
        run = (values - value) * np.exp(-log_derivative)
        straight = bend == 0
        return origin + np.where(straight, run, np.log1p(bend * run) / np.where(straight, 1, bend))


@dataclass(frozen=True, eq=False)
class Transport:
    """From nearly standard normal `v` to hyperparameters: `curves(shear(shift + root @ v))`."""

    curves: Curves
    shear: Shear
    shift: Array
    root: Array

    @classmethod
    def linear(cls, centre: Array, root: Array) -> "Transport":
        """The map `v -> centre + root @ v`."""
        size = len(centre)
        return cls(Curves(centre, np.zeros((size, len(KNOTS)))), Shear.none(size), 0 * centre, root)

    @classmethod
    def fitted(cls, positions: Array, gradients: Array) -> "Transport":
        """The transport that best makes `(..., p)` draws normal, given the gradients at them."""
        size = positions.shape[-1]
        every = -(-positions.size // size // _MOST_FITTED)
        positions, gradients = (x.reshape(-1, size)[::every] for x in (positions, gradients))
        curves = _best_curves(positions, gradients)
        scores = curves.invert(positions)
        _, log_derivatives, bends = curves(scores)
        gradients = gradients * np.exp(log_derivatives) + bends
        shear = Shear.fitted(scores)
        straight = shear.invert(scores)
        root = _balanced_root(straight, shear.pulled_back(scores, gradients))
        return cls(curves, shear, straight.mean(axis=0), root)

    @property
    def is_bent(self) -> bool:
        """Whether any coordinate is mapped nonlinearly."""
        return bool(np.ptp(self.curves.log_derivatives, axis=1).any())

    def __call__(self, standard: Array) -> Array:
        return self.curves(self.shear(self.shift + standard @ self.root.T))[0]

    def invert(self, positions: Array) -> Array:
        """The standard points that map to `(n, p)` positions."""
        straight = self.shear.invert(self.curves.invert(positions))
        return np.linalg.solve(self.root, (straight - self.shift).T).T


@dataclass(frozen=True, eq=False)
class Pulled:
    """A log density in the standard variables of `transport`, up to a constant, with its force.

    The force is the gradient, capped. `leapfrog.py` has the same steps compiled.
    """

    density: Callable[[Array], tuple[float, Array]]
    transport: Transport

    def __call__(self, standard: Array) -> tuple[float, Array]:
        transport = self.transport
        scores = transport.shear(transport.shift + transport.root @ standard)
        position, log_derivatives, bends = transport.curves(scores)
        value, gradient = self.density(position)
        in_scores = gradient * np.exp(log_derivatives) + bends
        gradient = transport.shear.pulled_back(scores, in_scores) @ transport.root
        return value + log_derivatives.sum(), gradient.clip(-MOST_FORCE, MOST_FORCE)


def _best_curves(positions: Array, gradients: Array) -> Curves:
    """For each coordinate of the draws, the curve under which it is most nearly normal.

    The variance of any variable times that of its gradient is at least 1, and only a normal's is 1.
    Unlike quantiles, gradients show a plateau that a short chain has only just entered.
    """
    lower, middle, upper = np.quantile(positions, special.ndtr([-1, 0, 1]), axis=0)
    # A chain that stuck leaves tied quantiles; no marginal is narrower than its conditional.
    least = 1 / np.sqrt(np.mean(gradients**2, axis=0) + 1e-2)
    sds = np.maximum((upper - lower) / 2, least)

    # Every coordinate has the same shapes on offer, so its draws are summed up in the same bins.
    places = np.arcsinh((positions - middle) / sds) / _BIN_WIDTH + _BINS / 2
    bins = places.clip(0, _BINS - 1).astype(np.intp) + _BINS * np.arange(len(sds))

    def binned(values: Array) -> Array:
        totals = np.bincount(bins.ravel(), values.ravel(), _BINS * len(sds))
        return totals.reshape(-1, _BINS) / len(positions)

    shares = binned(np.ones(positions.shape))
    scaled = gradients * sds
    scores, derivatives, bends = _shapes_at_bins()
    variances = shares @ scores**2 - (shares @ scores) ** 2
    pulls = binned(scaled**2) @ derivatives**2 + 2 * binned(scaled) @ (derivatives * bends)
    pulls += shares @ bends**2
    losses = variances * pulls * np.exp(_BEND_COST * np.ptp(_SHAPES, axis=1))
    return Curves(middle, np.log(sds)[:, None] + _SHAPES[losses.argmin(axis=1)])


@functools.cache
def _shapes_at_bins() -> tuple[Array, Array, Array]:
    """`(bins, shapes)` tables: the score at each bin's centre, and its derivative and bend."""
    centres = np.sinh((np.arange(_BINS) + 0.5 - _BINS / 2) * _BIN_WIDTH)
    curves = Curves(np.zeros(len(_SHAPES)), _SHAPES)
    scores = curves.invert(np.tile(centres[:, None], len(_SHAPES)))
    _, log_derivatives, bends = curves(scores)
    return scores, np.exp(log_derivatives), bends


def _balanced_root(scores: Array, gradients: Array) -> Array:
    """A square root of the covariance with which to precondition the sampler.

    That is the geometric mean of the draws' covariance and the gradients' inverse covariance.

    For a normal density the two agree, and their sampling errors cancel (Seyboldt's nutpie).
    """

    def power(matrix: Array, exponent: float) -> Array:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        return vectors * np.maximum(eigenvalues, 1e-12) ** exponent @ vectors.T

    count, size = scores.shape
    ridge = size / count * 0.05 * np.eye(size)
    spread, pull = (np.cov(rows.T).reshape(size, size) + ridge for rows in (scores, gradients))
    half = power(pull, 0.5)
    inverse_half = power(pull, -0.5)
    return power(inverse_half @ power(half @ spread @ half, 0.5) @ inverse_half, 0.5)
