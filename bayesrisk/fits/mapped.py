"""The functions of a bi-fidelity fit: a polynomial map of the cheap level's output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.fits.functions import Functions, SamplePaths


@dataclass(frozen=True, eq=False)
class MappedFunctions:
    """`mapping`, whose one input is the output of `cheap`. It answers as `Functions` does."""

    cheap: Functions
    mapping: Functions

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The cheap output is taken as normal, and a Gauss rule carries it through the map."""
        centre, spread = self.cheap.moments(points, draws, scatter=scatter)
        nodes, weights = special.roots_hermitenorm(self.mapping.forms[0].expansion.degree + 1)
        weights /= weights.sum()
        at_nodes = [
            self.mapping.moments((centre + node * spread)[:, None], draws, scatter=scatter)
            for node in nodes
        ]
        means, sds = np.swapaxes(at_nodes, 0, 1)
        mean = weights @ means
        return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))

    def paths(self, count: int, rng: np.random.Generator) -> "MappedPaths":
        """`count` functions, each a cheap path through a map of its own."""
        expansion = self.mapping.forms[0].expansion
        cheap, maps = self.cheap.paths(count, rng), self.mapping.paths(count, rng)
        # Each map meets other values of its input, so it is turned into plain powers.
        nodes = np.linspace(-2, 2, expansion.degree + 1)
        at_nodes = maps(expansion.centre + expansion.scale * nodes[:, None])
        powers = np.linalg.solve(np.vander(nodes), at_nodes.T)[..., None]
        return MappedPaths(cheap, maps.scatter(None), powers, expansion.centre, expansion.scale)


@dataclass(frozen=True, eq=False)
class MappedPaths:
    """`powers` is `(degree + 1, paths, 1)`, highest first, in the standardised cheap output."""

    cheaper: SamplePaths
    map_scatter: Array
    powers: Array
    centre: Array
    scale: Array

    # Scatter about the map is the part of the dear output that the cheap one does not determine.
    scatter_is_real = True
    polynomial = None

    def __len__(self) -> int:
        return len(self.cheaper)

    def _polynomial(self, powers: Array, X: Any) -> Array:
        standard = (self.cheaper(X) - self.centre) / self.scale
        values = np.zeros_like(standard)
        for coefficients in powers:
            values = values * standard + coefficients
        return values

    def __call__(self, X: Any) -> Array:
        return self._polynomial(self.powers, X)

    def scatter(self, X: Any) -> Array:
        """`(paths, n)`: the map's own scatter, and the cheap expansion's through its slope."""
        derivative = self.powers[:-1] * np.arange(len(self.powers) - 1, 0, -1)[:, None, None]
        slope = self._polynomial(derivative, X) / self.scale
        return np.hypot(self.map_scatter, slope * self.cheaper.scatter(X))
