"""A polynomial trend, a Kriging term and noise, on standardised runs (equation 12)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from bayesrisk._types import Array, Indices
from bayesrisk.gp.kernels import Kernel
from bayesrisk.gp.link import Link
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.query import BasisFunction, QueryPoints

# Each run's prior variance grows by this share, which keeps every matrix positive definite.
JITTER = 1e-10
INTERCEPT_SD = 2.0
_STEEPEST = 0.7
_CELLS_AT_ONCE = 2**17  # of a covariance, so that its working arrays stay in the cache

Parameters: TypeAlias = Mapping[str, Array]  # each one-dimensional


@dataclass(frozen=True, eq=False)
class Component:
    """One stationary process of `points @ projection`, whose `(d, k)` columns hold the lengths."""

    kernel: Kernel
    amplitude: float
    projection: Array


def is_wild(unconstrained: Array) -> bool:
    """Whether hyperparameters are NaN, or so far out that only a diverging step reaches them."""
    return not np.abs(unconstrained).max(initial=0) < 30


def envelope(positions: Array, growth: float) -> tuple[Array, Array]:
    """Factors near `growth ** positions`, and the derivatives of their logarithms in `log(growth)`.

    The rate is capped, and far out the factors grow only linearly. A true exponential turns a jump,
    with smooth runs on one side of it, into absurd variances on the other.
    """
    share = np.tanh(np.log(growth) / _STEEPEST)
    exponents = _STEEPEST * share * positions
    return np.exp(np.arcsinh(exponents)), positions * (1 - share**2) / np.hypot(1, exponents)


@dataclass(frozen=True, eq=False)
class Kriging:
    """The Kriging term: a sum of components, times an `envelope` along `direction`."""

    components: list[Component]
    direction: Array | None = None
    growth: float = 1.0

    def envelope(self, points: Array) -> Array:
        """The factor on the sum at each point."""
        if self.direction is None:
            return np.ones(len(points))
        return envelope(points @ self.direction, self.growth)[0]

    def variance(self, points: Array) -> Array:
        """The prior variance at each point."""
        return sum(part.amplitude**2 for part in self.components) * self.envelope(points) ** 2

    def stationary_covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` covariance of the sum, without the envelope."""
        if len(a) * len(b) > _CELLS_AT_ONCE and len(a) > 1:
            matrix, step = np.empty((len(a), len(b))), max(1, _CELLS_AT_ONCE // len(b))
            for start in range(0, len(a), step):
                matrix[start : start + step] = self.stationary_covariance(
                    a[start : start + step], b
                )
            return matrix
        total = None
        for part in self.components:
            term = part.kernel.correlation(a @ part.projection, b @ part.projection)
            term *= part.amplitude**2
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        return total

    def covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` covariance."""
        matrix = self.stationary_covariance(a, b)
        if self.direction is not None:
            matrix *= self.envelope(a)[:, None]
            matrix *= self.envelope(b)
        return matrix


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The runs, and the form of the model for them.

    Attributes
    ----------
    points, values : (n, d) and (n,) arrays
    basis : callable
    design : (n, terms) array
        The basis at the points.
    groups : (terms - 1,) integer array
        For each term after the constant, its entry of `coefficient_scale`. A group's terms share
        that variance equally.
    kernel : Kernel or None
        None for the polynomial alone, and with a mesh.
    additive : bool
        Whether a sum of one-input processes stands beside the process in all inputs.
    direction : (d,) array or None
        The ridge, if any: a further process varies along it alone, and the whole term may grow.
    stated_variance : (n,) array
        Known noise.
    learns_noise : bool
    mesh : Mesh or None
        Makes the Kriging term a Markov field.
    link : Link or None
        The cheaper level.
    """

    points: Array
    values: Array
    basis: BasisFunction
    design: Array
    groups: Indices
    kernel: Kernel | None
    additive: bool
    direction: Array | None
    stated_variance: Array
    learns_noise: bool
    mesh: Mesh | None = None
    link: Link | None = None

    def at(self, rows: Indices) -> "GaussianProcess":
        """The same with only some of the runs."""
        link = self.link and replace(
            self.link, mean=self.link.mean[rows], covariance=self.link.covariance[rows][:, rows]
        )
        kept = ("points", "values", "design", "stated_variance")
        return replace(self, link=link, **{name: getattr(self, name)[rows] for name in kept})

    @cached_property
    def query(self) -> QueryPoints:
        """The runs' points."""
        return QueryPoints(self.points)

    @cached_property
    def on_mesh(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The mesh's `interpolation` and `squares` at the runs."""
        assert self.mesh is not None
        return self.mesh.interpolation(self.points), self.mesh.squares(self.points)

    @cached_property
    def group_sizes(self) -> Indices:
        """The number of terms in each group."""
        return np.bincount(self.groups)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The hyperparameters that this form has, and their lengths."""
        dimension, kriging = self.points.shape[1], bool(self.kernel or self.mesh)
        sizes = {
            "coefficient_scale": len(self.group_sizes),
            "amplitude": int(kriging),
            "length_scale": kriging * dimension,
            "additive_amplitude": int(self.additive),
            "additive_length_scale": self.additive * dimension,
            "ridge_amplitude": int(self.direction is not None),
            "ridge_length_scale": int(self.direction is not None),
            "growth": int(self.direction is not None),
            "noise": int(self.learns_noise),
            "rho": self.query.basis_matrix(self.link.basis).shape[1] if self.link else 0,
        }
        return {name: size for name, size in sizes.items() if size}

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Name the parts of the last axis of `vector`, which follow the order of `sizes`."""
        parts, start = {}, 0
        for name, size in self.sizes.items():
            parts[name] = vector[..., start : start + size]
            start += size
        return parts

    def constrain(self, unconstrained: Array) -> Array:
        """The hyperparameters from their logarithms, along the last axis; rho comes as it is."""
        positive, values = unconstrained.shape[-1] - self.sizes.get("rho", 0), unconstrained.copy()
        np.exp(unconstrained[..., :positive], out=values[..., :positive])
        return values

    def named(self, unconstrained: Array) -> dict[str, Array]:
        """`constrain`, then `unpack`."""
        return self.unpack(self.constrain(unconstrained))

    def coefficient_sd(self, parameters: Parameters) -> Array:
        """The prior sd of each coefficient."""
        scales = parameters.get("coefficient_scale", np.empty(0)) / np.sqrt(self.group_sizes)
        return np.concatenate([[INTERCEPT_SD], scales[self.groups]])

    def kriging(self, parameters: Parameters) -> Kriging | None:
        """The Kriging term, if there is one."""
        if self.kernel is None:
            return None
        axes = np.diag(1 / parameters["length_scale"])
        components = [Component(self.kernel, parameters["amplitude"][0], axes)]
        if self.additive:
            axes = np.diag(1 / parameters["additive_length_scale"])
            amplitude = parameters["additive_amplitude"][0] / np.sqrt(len(axes))
            components += [Component(self.kernel, amplitude, axis[:, None]) for axis in axes]
        if self.direction is None:
            return Kriging(components)
        axes = self.direction[:, None] / parameters["ridge_length_scale"]
        components.append(Component(self.kernel, parameters["ridge_amplitude"][0], axes))
        return Kriging(components, self.direction, parameters["growth"][0])
