"""The likelihood of the hyperparameters, with the trend's coefficients integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.model import GaussianProcess, is_far_out
from bayesrisk.gp.packed import Derivatives, MatrixStack, Normal, Packing
from bayesrisk.gp.parts.base import Packed, Parameters
from bayesrisk.gp.parts.warp import LatentRuns, WarpDerivatives


class Wanted(NamedTuple):
    """What a likelihood is to compute beside its value."""

    gradient: bool = True
    information: bool = False


class Evaluation(NamedTuple):
    """The log likelihood, with any derivatives in the unconstrained hyperparameters.

    Attributes
    ----------
    information : (p, p) array
        The average information (Gilmour, Thompson and Cullis, 1995). That is near the curvature at
        a mode, never indefinite, and needs no further factorisation.
    """

    value: float
    gradient: Array = np.empty(0)
    information: Array = np.empty((0, 0))


class LatentGradient(NamedTuple):
    """The derivatives of the latent values' log density, as a solver gives them."""

    in_parts: Parameters  # the hyperparameters of all but the noise and the warp
    in_values: Array
    in_variances: Array


class Likelihood(ABC):
    """Maps the unconstrained hyperparameters to the log likelihood and its gradient.

    The runs' latent values are normal, and the warp adds its Jacobian.
    """

    has_information: ClassVar[bool] = False

    def __init__(self, gp: GaussianProcess) -> None:
        self.gp = gp

    def __call__(self, unconstrained: Array) -> tuple[float, Array]:
        value, gradient, *_ = self.evaluate(unconstrained, Wanted())
        return value, gradient

    @abstractmethod
    def evaluate(self, unconstrained: Array, wanted: Wanted) -> Evaluation:
        """The log likelihood at these hyperparameters, and whatever else is `wanted`.

        The value is minus infinity where the covariance has no Cholesky factor.
        """


class NumpyLikelihood(Likelihood):
    """A likelihood that NumPy puts together from the model's parts and a solver."""

    def evaluate(self, unconstrained: Array, wanted: Wanted) -> Evaluation:
        evaluation = None
        if not is_far_out(unconstrained):
            evaluation = self._evaluate(self.gp.named(unconstrained), wanted)
        size = len(unconstrained)
        return evaluation or Evaluation(-np.inf, np.zeros(size), np.zeros((size, size)))

    @abstractmethod
    def _evaluate(self, parameters: Parameters, wanted: Wanted) -> Evaluation | None:
        """The log likelihood at named hyperparameters; None if it is not finite."""

    def _warp_derivatives(
        self, parameters: Parameters, latent: LatentRuns
    ) -> dict[str, WarpDerivatives]:
        gp = self.gp
        return gp.warp.derivatives(parameters, gp.values, latent) if gp.warp else {}

    def _gradient(
        self,
        parameters: Parameters,
        latent: LatentRuns,
        of_warp: Mapping[str, WarpDerivatives],
        solver: LatentGradient,
    ) -> Array:
        """The log likelihood's gradient in all the unconstrained hyperparameters.

        The chain rule carries the `solver`'s derivatives to those of the noise and the warp.
        """
        gp = self.gp
        gradient = {**gp.noise.gradient(parameters, solver.in_variances), **solver.in_parts}
        in_log_derivatives = np.ones(len(latent.values))  # through the Jacobian
        if of_warp and gp.noise.fixed_variance.any():
            stretched = gp.noise.fixed_variance * np.exp(2 * latent.log_derivatives)
            in_log_derivatives += 2 * stretched * solver.in_variances
        for name, change in of_warp.items():
            total = change.values @ solver.in_values + change.log_derivatives @ in_log_derivatives
            gradient[name] = np.array([total])
        return gp.concatenate(gradient)


class MarginalLikelihood(NumpyLikelihood):
    """The likelihood of the hyperparameters, from a dense Cholesky factorisation.

    The latent values have the link's mean, and the covariance
    `(trend + Kriging term) * (1 + jitter on the diagonal) + noise + link`.
    """

    has_information = True

    def __init__(self, gp: GaussianProcess) -> None:
        gp = gp.with_difference_points
        super().__init__(gp)
        self._packing = Packing.of(len(gp.values))
        self._trend = gp.trend.packed(self._packing)
        self._kriging = [part.packed(self._packing, gp.points) for part in gp.kriging_parts]
        self._terms: list[Callable[[Parameters, bool], Packed]] = (
            [self._kriging_term] if self._kriging else []
        )
        if gp.gradients:
            self._terms.append(gp.gradients.packed(self._packing, gp.noise))

    def _evaluate(self, parameters: Parameters, wanted: Wanted) -> Evaluation | None:
        gp = self.gp
        packing = self._packing
        diagonal = packing.diagonal
        latent = gp.latent_runs(parameters)
        matrix, derivatives = self._covariance(parameters, wanted.gradient)
        matrix[diagonal] = matrix[diagonal] * (1 + gp.jitter) + latent.variances
        residuals = latent.values
        if gp.link:
            rho = gp.link.rho_at_runs(parameters)
            residuals = residuals - rho * gp.link.mean
            matrix += gp.link.packed(packing, rho)

        normal = Normal(packing, matrix, residuals)
        value = normal.log_density + latent.log_derivatives.sum()
        if not np.isfinite(value):
            return None
        if not wanted.gradient:
            return Evaluation(value)

        of_warp = self._warp_derivatives(parameters, latent)
        information = np.empty((0, 0))
        if wanted.information:
            information = self._information(parameters, normal, derivatives, of_warp)

        in_covariance = normal.covariance_gradient()  # this overwrites the factor
        in_variances = in_covariance[diagonal]
        in_parts = dict(
            gp.link.gradient(packing, rho, normal.solved, in_covariance) if gp.link else {}
        )
        in_covariance[diagonal] *= 1 + gp.jitter
        for name, derivative in derivatives.items():
            in_parts[name] = derivative.gradient(in_covariance)
        solver = LatentGradient(in_parts, -normal.solved, in_variances)
        gradient = self._gradient(parameters, latent, of_warp, solver)
        return Evaluation(value, gradient, information)

    def _covariance(self, parameters: Parameters, with_derivatives: bool) -> Packed:
        """The packed covariance of the trend, Kriging term and shared errors, with derivatives."""
        matrix, derivatives = self._trend(parameters, with_derivatives)
        for term in self._terms:
            covariance, its_derivatives = term(parameters, with_derivatives)
            matrix += covariance
            derivatives |= its_derivatives
        return matrix, derivatives

    def _kriging_term(self, parameters: Parameters, with_derivatives: bool) -> Packed:
        """The Kriging term's packed covariance and derivatives: its parts, times envelopes."""
        packing = self._packing
        total, derivatives = self._kriging[0](parameters, with_derivatives)
        for part_covariance in self._kriging[1:]:
            covariance, its_derivatives = part_covariance(parameters, with_derivatives)
            total = total + covariance
            derivatives |= its_derivatives
        for part in self.gp.kriging_parts:
            envelope = part.envelope(parameters, self.gp.points)
            if not envelope:
                continue
            factors, log_derivatives = envelope
            of_pairs = packing.symmetric_product(factors, factors / 2)
            if with_derivatives:
                for name, derivative in derivatives.items():
                    derivatives[name] = derivative._replace(factors=(*derivative.factors, of_pairs))
                for name, log_derivative in log_derivatives.items():
                    change = packing.symmetric_product(factors, factors * log_derivative)
                    stack = MatrixStack(packing, total[None])
                    derivatives[name] = Derivatives(np.ones(1), stack, (change,))
            total = total * of_pairs
        return total, derivatives

    def _information(
        self,
        parameters: Parameters,
        normal: Normal,
        derivatives: Mapping[str, Derivatives],
        of_warp: Mapping[str, WarpDerivatives],
    ) -> Array:
        gp = self.gp
        named = dict(gp.noise.information_rows(parameters, normal.solved))
        for name, derivative in derivatives.items():
            named[name] = derivative.information_rows(normal.solved)
        if gp.link:
            named |= gp.link.information_rows()
        for name, change in of_warp.items():
            named[name] = -change.values[None]
        rows = gp.concatenate(named)
        return rows @ normal.solve(rows.T)
