"""The functions of a bi-fidelity fit: a polynomial map of the low fidelity's output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.paths import SamplePaths

_GRID = np.linspace(-4, 4, 65)  # in sds of the low-fidelity output; the scatter is level beyond it


@dataclass(frozen=True, eq=False)
class MappedFunctions:
    """As `Functions`, for the polynomial `mapping` applied to the `low` fidelity's output."""

    low: Functions
    mapping: Functions

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """A Gauss rule carries the low-fidelity output, taken as normal, through the map."""
        centre, spread = self.low.moments(points, draws, scatter=scatter)
        nodes, weights = special.roots_hermitenorm(self.mapping.structures[0].expansion.degree + 1)
        weights /= weights.sum()
        at_nodes = [
            self.mapping.moments((centre + node * spread)[:, None], draws, scatter=scatter)
            for node in nodes
        ]
        means, sds = np.swapaxes(at_nodes, 0, 1)
        mean = weights @ means
        return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))

    def paths(self, count: int, rng: np.random.Generator) -> "MappedPaths":
        """`count` functions, each a low-fidelity path through a map of its own."""
        expansion = self.mapping.structures[0].expansion
        low = self.low.paths(count, rng)
        maps = self.mapping.paths(count, rng)
        # Each map meets other values of its input, so it is turned into plain powers.
        nodes = np.linspace(-2, 2, expansion.degree + 1)
        points = expansion.centre + expansion.scale * nodes[:, None]
        powers = np.linalg.solve(np.vander(nodes), maps(points).T)[..., None]
        sds = maps.scatter(expansion.centre + expansion.scale * _GRID[:, None])
        sds = np.broadcast_to(sds, (count, len(_GRID)))
        return MappedPaths(low, sds, powers, expansion.centre, expansion.scale, self.mapping.flat)


@dataclass(frozen=True, eq=False)
class MappedPaths:
    """Low-fidelity paths, each passed through a polynomial of its own.

    `powers` is `(degree + 1, paths, 1)`, highest first, in the standardised low-fidelity output.
    `map_scatter` has each path's sds along `_GRID`.
    """

    cheaper: SamplePaths
    map_scatter: Array
    powers: Array
    centre: Array
    scale: Array
    is_plugin: bool

    # Scatter about the map is the part of the high-fidelity output that the low-fidelity one does
    # not determine.
    scatter_is_real = True
    polynomial = None

    def __len__(self) -> int:
        return len(self.cheaper)

    def _standard(self, X: Any) -> Array:
        return (self.cheaper(X) - self.centre) / self.scale

    def __call__(self, X: Any) -> Array:
        return _polynomial(self.powers, self._standard(X))

    def scatter(self, X: Any) -> Array:
        """`(paths, n)` sds: the map's scatter, and the low fidelity's times the map's slope."""
        if self.is_plugin:
            return np.zeros((len(self), 1))
        standard = self._standard(X)
        derivative = self.powers[:-1] * np.arange(len(self.powers) - 1, 0, -1)[:, None, None]
        slope = _polynomial(derivative, standard) / self.scale
        own = [np.interp(x, _GRID, sds) for x, sds in zip(standard, self.map_scatter, strict=True)]
        return np.hypot(own, slope * self.cheaper.scatter(X))


def _polynomial(powers: Array, standard: Array) -> Array:
    values = np.zeros_like(standard)
    for coefficients in powers:
        values = values * standard + coefficients
    return values
