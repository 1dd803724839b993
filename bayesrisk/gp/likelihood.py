"""The likelihood of the hyperparameters, with the coefficients integrated out."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.kernels import Kernel
from bayesrisk.gp.packed import Packing, pack
from bayesrisk.gp.process import INTERCEPT_SD, JITTER, Parameters, Process, envelope, is_wild

Pullback = Callable[[Array], Array]


def product_covariance(
    kernel: Kernel, distances: Array, amplitude: float, lengths: Array
) -> tuple[Array, Pullback]:
    """The packed covariance of the process in all inputs, and its pullback.

    The pullback maps a derivative in the packed entries to one in the logarithms of the amplitude
    and the lengths.
    """
    rates = lengths**-kernel.power
    value, slope = kernel.profile(rates @ distances, True)
    value *= amplitude**2

    def pullback(sensitivity: Array) -> Array:
        along = distances @ (slope * sensitivity)
        return np.append(2 * (value @ sensitivity), -kernel.power * amplitude**2 * rates * along)

    return value, pullback


def additive_covariance(
    kernel: Kernel, distances: Array, amplitude: float, lengths: Array
) -> tuple[Array, Pullback]:
    """As `product_covariance`, for the sum of one-input processes."""
    rates, variance = lengths**-kernel.power, amplitude**2 / len(lengths)
    value, slopes = np.zeros(distances.shape[1]), np.empty_like(distances)
    for rate, distance, out in zip(rates, distances, slopes, strict=True):  # a row fits the cache
        term, slope = kernel.profile(rate * distance, True)
        value += term
        np.multiply(slope, distance, out=out)
    value *= variance

    def pullback(sensitivity: Array) -> Array:
        along = slopes @ sensitivity
        return np.append(2 * (value @ sensitivity), -kernel.power * variance * rates * along)

    return value, pullback


class MarginalLikelihood:
    """Maps the unconstrained hyperparameters to the log likelihood and its gradient."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self._packing = Packing(len(process.values))
        self._grams = np.empty((len(process.group_sizes), len(self._packing.rows)))
        for group, size in enumerate(process.group_sizes):
            block = process.design[:, 1:][:, process.groups == group]
            self._grams[group] = pack(block @ block.T / size)
        if process.link:
            self._inherited = pack(process.link.covariance)
        self._parts: dict[str, Callable[[float, Array], tuple[Array, Pullback]]] = {}
        if (kernel := process.kernel) is not None:
            distances = self._packing.distances(process.points, kernel.power)
            self._parts[""] = partial(product_covariance, kernel, distances)
            if process.additive:
                self._parts["additive_"] = partial(additive_covariance, kernel, distances)
            if process.direction is not None:
                self._positions = process.points @ process.direction
                distances = self._packing.distances(self._positions[:, None], kernel.power)
                self._parts["ridge_"] = partial(additive_covariance, kernel, distances)

    def __call__(self, unconstrained: Array) -> tuple[float, Array]:
        process, diagonal = self.process, self._packing.diagonal
        if is_wild(unconstrained):
            return -np.inf, np.zeros_like(unconstrained)
        parameters = process.named(unconstrained)
        group_variances = parameters.get("coefficient_scale", np.empty(0)) ** 2
        noise_variance = parameters.get("noise", np.empty(0)) ** 2

        matrix = group_variances @ self._grams
        matrix += INTERCEPT_SD**2
        if self._parts:
            kriging, pullback = self._kriging(parameters)
            matrix += kriging
        matrix[diagonal] *= 1 + JITTER
        matrix[diagonal] += process.stated_variance + noise_variance.sum()

        values = process.values
        if link := process.link:
            design = process.site.design(link.basis)
            rho = design @ parameters["rho"]
            values = values - rho * link.mean
            matrix += self._packing.symmetric_product(rho, rho / 2) * self._inherited

        log_likelihood, sensitivity, solved = self._packing.normal_log_density(matrix, values)
        last = [2 * noise_variance * sensitivity[diagonal].sum()]
        if link:
            in_covariance = self._packing.mirrored_times(sensitivity * self._inherited, rho)
            last.append((solved * link.mean + in_covariance) @ design)
        sensitivity[diagonal] *= 1 + JITTER
        trend_gradient = 2 * group_variances * (self._grams @ sensitivity)
        kriging_gradient = pullback(sensitivity) if self._parts else np.empty(0)
        return log_likelihood, np.concatenate([trend_gradient, kriging_gradient, *last])

    def _kriging(self, parameters: Parameters) -> tuple[Array, Pullback]:
        """As `product_covariance`, for the whole Kriging term."""
        values, pullbacks = zip(
            *(
                part(parameters[prefix + "amplitude"][0], parameters[prefix + "length_scale"])
                for prefix, part in self._parts.items()
            ),
            strict=True,
        )
        total = sum(values[1:], values[0])

        def stationary_pullback(sensitivity: Array) -> Array:
            return np.concatenate([pullback(sensitivity) for pullback in pullbacks])

        if "growth" not in parameters:
            return total, stationary_pullback
        factors, log_slopes = envelope(self._positions, parameters["growth"][0])
        pairs = self._packing.symmetric_product(factors, factors / 2)

        def pullback(sensitivity: Array) -> Array:
            changes = self._packing.symmetric_product(factors, factors * log_slopes)
            along = (changes * total) @ sensitivity
            return np.append(stationary_pullback(sensitivity * pairs), along)

        return total * pairs, pullback
