"""A polynomial trend, a Kriging term and noise, on standardised runs (equation 12)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.kernels import Kernel

# Each run's prior variance grows by this share, which keeps every matrix positive definite.
JITTER = 1e-10
INTERCEPT_SD = 2.0

Parameters: TypeAlias = Mapping[str, Array]  # each one-dimensional, and positive


@dataclass(frozen=True, eq=False)
class Component:
    """One stationary process in some of the inputs."""

    kernel: Kernel
    columns: slice
    amplitude: float
    lengths: Array

    def scaled(self, points: Array) -> Array:
        """This component's inputs, in length scales."""
        return points[:, self.columns] / self.lengths


def covariance(components: list[Component], a: Array, b: Array) -> Array:
    """The `(len(a), len(b))` covariance of a sum of one or more components."""
    total = None
    for component in components:
        term = component.kernel.correlation(component.scaled(a), component.scaled(b))
        term *= component.amplitude**2
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    return total


@dataclass(frozen=True, eq=False)
class Process:
    """The runs, and the form of the model for them.

    Attributes
    ----------
    points, values : (n, d) and (n,) arrays
    design : (n, terms) array
        The basis at the points.
    groups : (terms - 1,) integer array
        For each term after the constant, its entry of `coefficient_scale`. A group's terms share
        that variance equally.
    kernel : Kernel or None
        None for the polynomial alone.
    additive : bool
        Whether a sum of one-input processes stands beside the process in all inputs.
    stated_variance : (n,) array
        Known noise.
    learns_noise : bool
    """

    points: Array
    values: Array
    design: Array
    groups: Indices
    kernel: Kernel | None
    additive: bool
    stated_variance: Array
    learns_noise: bool

    @cached_property
    def group_sizes(self) -> Indices:
        """The number of terms in each group."""
        return np.bincount(self.groups)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The hyperparameters that this form has, and their lengths."""
        dimension, kriging = self.points.shape[1], self.kernel is not None
        sizes = {
            "coefficient_scale": len(self.group_sizes),
            "amplitude": int(kriging),
            "length_scale": kriging * dimension,
            "additive_amplitude": int(self.additive),
            "additive_length_scale": self.additive * dimension,
            "noise": int(self.learns_noise),
        }
        return {name: size for name, size in sizes.items() if size}

    def unpack(self, vector: Array) -> dict[str, Array]:
        """Name the parts of the last axis of `vector`, which follow the order of `sizes`."""
        parts, start = {}, 0
        for name, size in self.sizes.items():
            parts[name] = vector[..., start : start + size]
            start += size
        return parts

    def coefficient_sd(self, parameters: Parameters) -> Array:
        """The prior sd of each coefficient."""
        scales = parameters.get("coefficient_scale", np.empty(0)) / np.sqrt(self.group_sizes)
        return np.concatenate([[INTERCEPT_SD], scales[self.groups]])

    def components(self, parameters: Parameters) -> list[Component]:
        """The Kriging term, as a sum."""
        if self.kernel is None:
            return []
        amplitude, lengths = parameters["amplitude"][0], parameters["length_scale"]
        components = [Component(self.kernel, slice(None), amplitude, lengths)]
        if self.additive:
            lengths = parameters["additive_length_scale"]
            amplitude = parameters["additive_amplitude"][0] / np.sqrt(len(lengths))
            for columns in (slice(i, i + 1) for i in range(len(lengths))):
                components.append(Component(self.kernel, columns, amplitude, lengths[columns]))
        return components
