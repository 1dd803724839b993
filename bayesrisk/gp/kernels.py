"""Stationary correlation functions, and the Kriging term that is made of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._compat import pymc
from bayesrisk._types import Array
from bayesrisk.gp.compiled.correlation import FAR, add_covariance, add_covariance_on_a_line

Profile = Callable[[Array, bool], tuple[Array, Array]]


@dataclass(frozen=True)
class Kernel:
    """A stationary correlation function of `s = sum(|dx / length_scale| ** power)`.

    Attributes
    ----------
    power : int
        2 for the radial kernels; 1 for the exponential, a product over the inputs (equation 14).
    smoothness : float
        The Matern order.
    profile : callable
        Maps `s`, which it overwrites, to the correlation and, if asked, to its derivative in `s`.
    in_pymc : str or None
        Its class in `pm.gp.cov`, which has none for a sum of sizes.
    """

    name: str
    power: int
    smoothness: float
    profile: Profile
    in_pymc: str | None

    def expression(self, dimension: int, length_scale: Any) -> Any:
        """The kernel as a `pm.gp.cov` object."""
        if self.in_pymc:
            return getattr(pymc().gp.cov, self.in_pymc)(dimension, ls=length_scale)
        from bayesrisk.gp.city_block import CityBlockExponential

        return CityBlockExponential(dimension, ls=length_scale)

    def add_covariance(self, variance: float, a: Array, b: Array, total: Array) -> None:
        """Add to `total` the `(len(a), len(b))` covariance of points that are in length scales."""
        variance = float(variance)
        if a.shape[1] == 1:
            positions = a.flatten(), b.flatten()
            add_covariance_on_a_line(self.smoothness, variance, *positions, np.empty(len(b)), total)
            return
        if self.power == 1:
            s = cdist(a, b, "cityblock")
        else:
            # One matrix product gives |a|^2 + |b|^2 - 2 a.b.
            left = np.column_stack([a, (a * a).sum(axis=1), np.ones(len(a))])
            right = np.column_stack([-2 * b, np.ones(len(b)), (b * b).sum(axis=1)])
            s = left @ right.T
        add_covariance(self.smoothness, variance, s.ravel(), total.ravel())


def _capped(s: Array, most: float) -> Array:
    """Cap `s` at `most`, in place.

    It looks first: that takes an eighth of the time of capping, which is seldom needed.
    """
    return np.minimum(s, most, out=s) if s.max(initial=0) > most else s


def _decay(rate: float, s: Array, with_derivative: bool) -> tuple[Array, Array]:
    value = np.exp(np.multiply(_capped(s, FAR / rate), -rate, out=s), out=s)
    return value, -rate * value if with_derivative else value


def _distance_and_decay(s: Array, factor: float) -> tuple[Array, Array]:
    s *= factor
    distance = np.sqrt(_capped(s, FAR**2), out=s)
    decay = np.negative(distance)
    return distance, np.exp(decay, out=decay)


def _matern32(s: Array, with_derivative: bool) -> tuple[Array, Array]:
    value, decay = _distance_and_decay(s, 3)
    value += 1
    value *= decay
    if with_derivative:
        decay *= -3 / 2
    return value, decay


def _matern52(s: Array, with_derivative: bool) -> tuple[Array, Array]:
    value, derivative = _distance_and_decay(s, 5)
    linear = value * derivative
    derivative += linear
    value *= linear
    value *= 1 / 3
    value += derivative
    if with_derivative:
        derivative *= -5 / 6
    return value, derivative


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("gaussian", 2, math.inf, partial(_decay, 0.5), "ExpQuad"),
        Kernel("matern52", 2, 2.5, _matern52, "Matern52"),
        Kernel("matern32", 2, 1.5, _matern32, "Matern32"),
        Kernel("exponential", 1, 0.5, partial(_decay, 1.0), None),
    )
}


@dataclass(frozen=True, eq=False)
class Component:
    """A stationary Gaussian process of `points @ projection`, with unit length scales there."""

    kernel: Kernel
    amplitude: float
    projection: Array


@dataclass(frozen=True, eq=False)
class Kriging:
    """The Kriging term's prior: a sum of stationary processes, times `envelope(points)`."""

    components: list[Component]
    envelope: Callable[[Array], Array]

    def variance(self, points: Array) -> Array:
        """The prior variance at each point."""
        return sum(each.amplitude**2 for each in self.components) * self.envelope(points) ** 2

    def stationary_covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` covariance of the components' sum, without the envelope."""
        if len(a) * len(b) > IN_CACHE and len(a) > 1:
            matrix = np.empty((len(a), len(b)))
            for rows in blocks(len(a), len(b), IN_CACHE):
                matrix[rows] = self.stationary_covariance(a[rows], b)
            return matrix
        total = np.zeros((len(a), len(b)))
        for each in self.components:
            axes = each.projection
            each.kernel.add_covariance(each.amplitude**2, a @ axes, b @ axes, total)
        return total

    def covariance(self, a: Array, b: Array) -> Array:
        """The `(len(a), len(b))` prior covariance between the points `a` and `b`."""
        matrix = self.stationary_covariance(a, b)
        for factors in (self.envelope(a)[:, None], self.envelope(b)):
            if (factors != 1).any():
                matrix *= factors
        return matrix
