"""The functions of a bi-fidelity fit: a polynomial map of the low fidelity's output.

The map's residual is the part of the high-fidelity output that the low-fidelity one does not
determine. Over the whole input distribution, it can be treated as random variation (scatter). It is
really a function of the inputs, which `with_scatter_explained` fits.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.fits.functions import (
    FitFunctions,
    auxiliary_functions,
    auxiliary_runs,
    stated_noise_of,
)
from bayesrisk.fits.paths import FitPaths
from bayesrisk.fits.scatter import StatedNoise, StatedNoisePaths
from bayesrisk.posteriors.functions import Functions, Moments, NormalScatterPaths
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import UNBOUNDED, natural_bounds

_GRID = np.linspace(-4, 4, 65)  # in sds of the low-fidelity output; the scatter is level beyond it
_REMAINDER_DRAWS = 32


@dataclass(eq=False)
class MappedFunctions(Functions):
    """A bi-fidelity posterior: the polynomial `mapping` of the `low` fidelity's output.

    Attributes
    ----------
    runs : Runs
        The high-fidelity runs.
    remainder : FitFunctions, optional
        A fit, over the inputs, of the residuals of one central estimate of the map. If given, the
        map is held at that estimate, since this fit covers the map's errors too.
    """

    low: FitFunctions
    mapping: FitFunctions
    runs: Runs
    stated: StatedNoise | None = None
    remainder: FitFunctions | None = None

    def __post_init__(self) -> None:
        self.inputs = self.runs.inputs
        self.bounds = UNBOUNDED
        self.natural_bounds = natural_bounds(self.runs.values[self.runs.used])
        self._expansion = self.mapping.structures[0].expansion
        self._is_plugin = self.mapping.structures[0].is_plugin

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """The high-fidelity output's mean and sd at `points`.

        The low-fidelity output is taken as normal, and the polynomial map of it is integrated by
        Gauss-Hermite quadrature.
        """
        low = self.low.uncut_moments(points, draws, scatter=scatter)
        nodes, weights = special.roots_hermitenorm(self._expansion.degree + 1)
        weights /= weights.sum()
        at_nodes = [self._of_map(low.mean + node * low.sd, draws, scatter) for node in nodes]
        means, sds = np.swapaxes(at_nodes, 0, 1)
        mean = weights @ means
        variance = weights @ (sds**2 + (means - mean) ** 2)
        if self.remainder:
            remainder = self.remainder.uncut_moments(points, draws, scatter=scatter)
            mean += remainder.mean
            variance += remainder.sd**2
        if scatter and self.stated:
            variance += self.stated.at(points) ** 2
        return Moments(mean, np.sqrt(variance))

    def _of_map(self, outputs: Array, draws: int, scatter: bool) -> Moments:
        if self.remainder:
            return Moments(self.mapping.uncut_typical(outputs[:, None]), np.zeros(len(outputs)))
        return self.mapping.uncut_moments(outputs[:, None], draws, scatter=scatter)

    def uncut_typical(self, points: Array) -> Array:
        mapped = self.mapping.uncut_typical(self.low.uncut_typical(points)[:, None])
        return mapped + self.remainder.uncut_typical(points) if self.remainder else mapped

    def paths(self, count: int, rng: np.random.Generator) -> "MappedPaths":
        """Draw `count` functions, each a drawn polynomial map of a drawn low-fidelity function."""
        low = self.low.paths(count, rng)
        # Each map meets other values of its input, so it is turned into plain powers.
        nodes = np.linspace(-2, 2, self._expansion.degree + 1)
        if self.remainder:
            at_nodes = np.tile(self.mapping.uncut_typical(self._outputs(nodes)), (count, 1))
            sds = np.zeros((count, 1))
        else:
            maps = self.mapping.paths(count, rng)
            at_nodes = maps(self._outputs(nodes))
            sds = maps.uncut_scatter(self._outputs(_GRID))
        maps_drawn = _Maps(
            powers=np.linalg.solve(np.vander(nodes), at_nodes.T)[..., None],
            sds=np.broadcast_to(sds, (count, len(_GRID))),
            centre=float(self._expansion.centre[0]),
            scale=float(self._expansion.scale[0]),
        )
        remainder = self.remainder.paths(count, rng) if self.remainder else None
        stated = self.stated.paths(count, rng) if self.stated else None
        return MappedPaths(self.runs, low, maps_drawn, remainder, stated, self._is_plugin)

    def _outputs(self, standard: Array) -> Array:
        """Convert standardised low-fidelity outputs to an `(n, 1)` array in their own units."""
        return self._expansion.centre + self._expansion.scale * standard[:, None]

    def with_stated_noise(self) -> "MappedFunctions":
        return self._with_stated_noise

    def with_scatter_explained(self) -> "MappedFunctions":
        return self if self.remainder or self._is_plugin else self._with_remainder

    @cached_property
    def _with_stated_noise(self) -> "MappedFunctions":
        return replace(self, stated=stated_noise_of(self.runs))

    @cached_property
    def _with_remainder(self) -> "MappedFunctions":
        errors = self.runs.values - self.uncut_typical(self.runs.points)
        remainder = auxiliary_runs(self.runs, errors, self.runs.noise)
        if remainder.transform.is_constant:
            return self
        return replace(self, remainder=auxiliary_functions(remainder, _REMAINDER_DRAWS))


@dataclass(frozen=True, eq=False)
class _Maps:
    """Drawn polynomial maps from the low-fidelity output to the high, one per function (path).

    Their variable is `(low - centre) / scale`.

    Attributes
    ----------
    powers : (degree + 1, paths, 1) array
        The coefficients, highest power first.
    sds : (paths, len(_GRID)) array
        The sd of the residuals about each map, at the points of `_GRID`.
    """

    powers: Array
    sds: Array
    centre: float
    scale: float

    def __call__(self, outputs: Array) -> Array:
        return _polynomial(self.powers, (outputs - self.centre) / self.scale)

    def derivatives(self, outputs: Array) -> Array:
        exponents = np.arange(len(self.powers) - 1, 0, -1)[:, None, None]
        standard = (outputs - self.centre) / self.scale
        return _polynomial(exponents * self.powers[:-1], standard) / self.scale

    def scatter(self, outputs: Array) -> Array:
        pairs = zip((outputs - self.centre) / self.scale, self.sds, strict=True)
        return np.array([np.interp(standard, _GRID, sds) for standard, sds in pairs])


class MappedPaths(NormalScatterPaths):
    """Functions drawn from a bi-fidelity fit.

    Each is a polynomial map of a drawn low-fidelity function, plus a drawn `remainder` if the map's
    residuals were fitted too.
    """

    def __init__(
        self,
        runs: Runs,
        low: FitPaths,
        maps: _Maps,
        remainder: FitPaths | None,
        stated: StatedNoisePaths | None,
        is_plugin: bool,
    ) -> None:
        super().__init__(runs.inputs, UNBOUNDED, len(low))
        self._low = low
        self._maps = maps
        self._remainder = remainder
        self._stated = stated
        self._is_plugin = is_plugin

    @property
    def scatter_is_real(self) -> bool:
        """True: the residuals of the low-to-high map are real variation, not errors in the runs."""
        return True

    @property
    def cheaper(self) -> FitPaths:
        """The drawn low-fidelity functions that these are maps of."""
        return self._low

    def _uncut(self, points: Array) -> Array:
        mapped = self._maps(self._low.evaluate(points).uncut)
        return mapped + self._remainder.evaluate(points).uncut if self._remainder else mapped

    def uncut_scatter(self, points: Array) -> Array:
        """The sd of the unexplained variation about each drawn function at `points`.

        It combines the residual sd of the low-to-high map, the low fidelity's noise times the map's
        derivative, the noise of any fit to the residuals, and any stated noise.
        """
        if self._is_plugin:
            return np.zeros((len(self), 1))
        low = self._low.evaluate(points).uncut
        carried = self._maps.derivatives(low) * self._low.uncut_scatter(points)
        variance = self._maps.scatter(low) ** 2 + carried**2
        if self._remainder:
            variance += self._remainder.uncut_scatter(points) ** 2
        if self._stated:
            variance += self._stated(points) ** 2
        return np.sqrt(variance)


def _polynomial(powers: Array, standard: Array) -> Array:
    values = np.zeros_like(standard)
    for coefficients in powers:
        values = values * standard + coefficients
    return values
