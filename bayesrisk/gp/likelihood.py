"""The likelihood of the hyperparameters, with the coefficients integrated out."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.distances import Squares, Stored, distances_of
from bayesrisk.gp.gaussian_process import (
    INTERCEPT_SD,
    JITTER,
    GaussianProcess,
    Parameters,
    envelope,
    is_wild,
)
from bayesrisk.gp.kernels import Kernel
from bayesrisk.gp.packed import Normal, Packing, pack

_CELLS_IN_CACHE = 2**15


class Slopes(NamedTuple):
    """A packed covariance's derivatives in some hyperparameters' logarithms.

    The k-th, which is seldom worth forming, is the k-th of `rows` times `scales[k]` and `factors`.
    """

    scales: Array
    rows: Stored | Squares
    factors: tuple[Array, ...] = ()

    def pullback(self, sensitivity: Array) -> Array:
        """A function's gradient, from its derivative in the packed entries."""
        for factor in self.factors:
            sensitivity = sensitivity * factor
        return self.scales * self.rows.against(sensitivity)

    def times(self, vector: Array) -> Array:
        """`(k, n)`: each derivative, as a matrix, times `vector`."""
        factor = reduce(np.multiply, self.factors) if self.factors else 1.0
        return self.scales[:, None] * self.rows.times(factor, vector)


Part = tuple[Array, list[Slopes]]
_TWO = np.array([2.0])


def product_covariance(
    kernel: Kernel,
    distances: Stored | Squares,
    amplitude: float,
    lengths: Array,
    sloped: bool = True,
) -> Part:
    """The packed covariance of the process in all inputs; if `sloped`, its derivatives too."""
    rates = lengths**-kernel.power
    value, slope = kernel.profile(distances.weighted(rates), sloped)
    value *= amplitude**2
    along = Slopes(-kernel.power * amplitude**2 * rates, distances, (slope,))
    return value, [Slopes(_TWO, Stored(distances.packing, value[None])), along]


def additive_covariance(
    kernel: Kernel, distances: Stored, amplitude: float, lengths: Array, sloped: bool = True
) -> Part:
    """As `product_covariance`, for the sum of one-input processes."""
    rates, variance = lengths**-kernel.power, amplitude**2 / len(lengths)
    value, slopes = np.zeros(distances.rows.shape[1]), np.empty_like(distances.rows)
    step = max(1, _CELLS_IN_CACHE // len(value))
    for rows in (slice(start, start + step) for start in range(0, len(rates), step)):
        terms, slope = kernel.profile(rates[rows, None] * distances.rows[rows], sloped)
        value += terms[0] if len(terms) == 1 else terms.sum(axis=0)
        if sloped:
            np.multiply(slope, distances.rows[rows], out=slopes[rows])
    value *= variance
    return value, [
        Slopes(_TWO, Stored(distances.packing, value[None])),
        Slopes(-kernel.power * variance * rates, Stored(distances.packing, slopes)),
    ]


class MarginalLikelihood:
    """Maps the unconstrained hyperparameters to the log likelihood and its gradient."""

    def __init__(self, gp: GaussianProcess) -> None:
        self.gp = gp
        self._packing = packing = Packing.of(len(gp.values))
        self._grams = Stored(packing, np.empty((len(gp.group_sizes), len(packing.rows))))
        for group, size in enumerate(gp.group_sizes):
            block = gp.design[:, 1:][:, gp.groups == group]
            self._grams.rows[group] = pack(block @ block.T / size)
        if gp.link:
            self._inherited = pack(gp.link.covariance)
            self._rho_design = gp.query.basis_matrix(gp.link.basis)
        self._parts: dict[str, Callable[[float, Array, bool], Part]] = {}
        if (kernel := gp.kernel) is not None:
            distances = distances_of(packing, gp.points, kernel.power)
            self._parts[""] = partial(product_covariance, kernel, distances)
            if gp.additive:
                stored = Stored(packing, packing.distances(gp.points, kernel.power))
                self._parts["additive_"] = partial(additive_covariance, kernel, stored)
            if gp.direction is not None:
                self._positions = gp.points @ gp.direction
                distances = distances_of(packing, self._positions[:, None], kernel.power)
                self._parts["ridge_"] = partial(product_covariance, kernel, distances)

    def __call__(self, unconstrained: Array) -> tuple[float, Array]:
        return self._evaluate(unconstrained, 1)[:2]

    def value(self, unconstrained: Array) -> float:
        """The log likelihood alone, in about half of the time."""
        return self._evaluate(unconstrained, 0)[0]

    def curved(self, unconstrained: Array) -> tuple[float, Array, Array]:
        """With the average information (Gilmour, Thompson and Cullis, 1995).

        That is near the curvature at a peak, never indefinite, and needs no further factorisation.
        """
        return self._evaluate(unconstrained, 2)

    def _evaluate(self, unconstrained: Array, order: int) -> tuple[float, Array, Array]:
        gp, packing, size = self.gp, self._packing, len(unconstrained)
        nothing = np.zeros(size), np.zeros((size, size) if order > 1 else 0)
        if is_wild(unconstrained):
            return -np.inf, *nothing
        parameters = gp.named(unconstrained)
        noise_variance = parameters.get("noise", np.empty(0)) ** 2
        matrix, slopes = self._covariance(parameters, order > 0)
        nugget = gp.stated_variance + noise_variance.sum()
        matrix[packing.diagonal] = matrix[packing.diagonal] * (1 + JITTER) + nugget
        values = gp.values
        if link := gp.link:
            rho = self._rho_design @ parameters["rho"]
            values = values - rho * link.mean
            matrix += packing.symmetric_product(rho, rho / 2) * self._inherited

        normal = Normal(packing, matrix, values)
        if not order or not np.isfinite(normal.log_density):
            return normal.log_density, *nothing
        solved, information = normal.solved, nothing[1]
        if order > 1:
            changes = [slope.times(solved) / np.sqrt(2) for slope in slopes]
            changes.append(np.sqrt(2) * np.outer(noise_variance, solved))
            changes += [self._rho_design.T * link.mean] if link else []
            information = (rows := np.vstack(changes)) @ normal.solve(rows.T)
        sensitivity = normal.spend_on_sensitivity()
        last = [2 * noise_variance * sensitivity[packing.diagonal].sum()]
        if link:
            in_covariance = packing.mirrored_times(sensitivity * self._inherited, rho)
            last.append((solved * link.mean + in_covariance) @ self._rho_design)
        sensitivity[packing.diagonal] *= 1 + JITTER
        gradient = np.concatenate([slope.pullback(sensitivity) for slope in slopes] + last)
        return normal.log_density, gradient, information

    def _covariance(self, parameters: Parameters, sloped: bool) -> Part:
        """Of the trend and the Kriging term."""
        variances = parameters.get("coefficient_scale", np.empty(0)) ** 2
        matrix = self._grams.weighted(variances)
        matrix += INTERCEPT_SD**2
        trend = [Slopes(2 * variances, self._grams)]
        if not self._parts:
            return matrix, trend
        parts = [
            part(parameters[prefix + "amplitude"][0], parameters[prefix + "length_scale"], sloped)
            for prefix, part in self._parts.items()
        ]
        kriging = sum((value for value, _ in parts[1:]), parts[0][0])
        slopes = [slope for _, own in parts for slope in own]
        if "growth" in parameters:
            factors, log_slopes = envelope(self._positions, parameters["growth"][0])
            pairs = self._packing.symmetric_product(factors, factors / 2)
            if sloped:
                changes = self._packing.symmetric_product(factors, factors * log_slopes)
                slopes = [Slopes(scales, rows, (*own, pairs)) for scales, rows, own in slopes]
                slopes.append(Slopes(np.ones(1), Stored(self._packing, kriging[None]), (changes,)))
            kriging = kriging * pairs
        matrix += kriging
        return matrix, trend + slopes
