"""The likelihood of the hyperparameters, with the trend's coefficients integrated out."""

from typing import NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.model import GaussianProcess, is_far_out
from bayesrisk.gp.packed import Derivatives, MatrixStack, Normal, Packing
from bayesrisk.gp.parts.base import Packed, Parameters


class _Found(NamedTuple):
    value: float
    gradient: Array
    information: Array
    record: Array


class MarginalLikelihood:
    """Maps the unconstrained hyperparameters to the log likelihood and its gradient.

    The runs, warped if there is a warp, are normal, with the link's mean and the covariance
    `(trend + Kriging term) * (1 + jitter on the diagonal) + noise + link`.
    """

    def __init__(self, gp: GaussianProcess) -> None:
        self.gp = gp = gp.with_difference_points
        self._packing = packing = Packing.of(len(gp.values))
        self._trend = gp.trend.packed(packing)
        self._kriging = [part.packed(packing, gp.points) for part in gp.kriging_parts]
        self._shared = gp.gradients and gp.gradients.packed(packing, gp.noise)

    def __call__(self, unconstrained: Array) -> tuple[float, Array]:
        return self._evaluate(unconstrained)[:2]

    def value(self, unconstrained: Array) -> float:
        """The log likelihood alone, in about half of the time."""
        return self._evaluate(unconstrained, with_gradient=False).value

    def curved(self, unconstrained: Array) -> tuple[float, Array, Array]:
        """The value, gradient and average information (Gilmour, Thompson and Cullis, 1995).

        That is near the curvature at a peak, never indefinite, and needs no further factorisation.
        """
        return self._evaluate(unconstrained, with_information=True)[:3]

    def recorded(
        self, unconstrained: Array, rng: np.random.Generator
    ) -> tuple[float, Array, Array]:
        """The value and gradient, and what else the factor gives at little cost.

        That is a draw of the trend's coefficients, followed by `Conditional.left_out`. Runs with
        gradients give none, since each must be left out with its satellites.
        """
        found = self._evaluate(unconstrained, rng=None if self._shared else rng)
        return found.value, found.gradient, found.record

    def _evaluate(
        self,
        unconstrained: Array,
        *,
        with_gradient: bool = True,
        with_information: bool = False,
        rng: np.random.Generator | None = None,
    ) -> _Found:
        gp = self.gp
        packing = self._packing
        size = len(unconstrained)
        found = _Found(-np.inf, np.zeros(size), np.zeros((size, size)), np.empty(0))
        if is_far_out(unconstrained):
            return found
        parameters = gp.named(unconstrained)
        diagonal = packing.diagonal
        warp = gp.warp_at(parameters)
        values, log_slopes = warped = gp.explained(warp)
        matrix, derivatives = self._trend(parameters, with_gradient)
        if self._kriging:
            kriging, kriging_derivatives = self._kriging_term(parameters, with_gradient)
            matrix += kriging
            derivatives |= kriging_derivatives
        if self._shared:
            shared, error_derivatives = self._shared(parameters, with_gradient)
            matrix += shared
            derivatives |= error_derivatives
        matrix[diagonal] = matrix[diagonal] * (1 + gp.jitter) + gp.error_variances(parameters)
        link = gp.link
        if link:
            rho = link.rho_at_runs(parameters)
            values = values - rho * link.mean
            matrix += link.packed(packing, rho)

        normal = Normal(packing, matrix, values)
        value = normal.log_density + log_slopes.sum()
        if not with_gradient or not np.isfinite(value):
            return found._replace(value=value)
        solved = normal.solved
        information, record = found[2:]
        moves, stretches = (
            gp.warp.derivatives(parameters, gp.values, *warped) if gp.warp else ({}, {})
        )
        if with_information:
            named = dict(gp.noise.information_rows(parameters, solved))
            named |= {name: slope.information_rows(solved) for name, slope in derivatives.items()}
            named |= link.information_rows() if link else {}
            named |= {name: -move for name, move in moves.items()}
            rows = gp.concatenate(named)
            information = rows @ normal.solve(rows.T)
        if rng:
            record = gp.trend.draw_coefficients(parameters, normal, rng)
        in_covariance, precisions = normal.covariance_gradient()
        if rng:
            left_out = gp.of_outputs(warp, solved / precisions, 1 / precisions)
            record = np.append(record, left_out)
        gradient = dict(gp.noise.gradient(parameters, in_covariance[diagonal]))
        gradient |= link.gradient(packing, rho, solved, in_covariance) if link else {}
        gradient |= {name: stretches[name] - move @ solved for name, move in moves.items()}
        in_covariance[diagonal] *= 1 + gp.jitter
        gradient |= {name: slope.gradient(in_covariance) for name, slope in derivatives.items()}
        return _Found(value, gp.concatenate(gradient), information, record)

    def _kriging_term(self, parameters: Parameters, with_derivatives: bool) -> Packed:
        """The sum of its parts, times their envelopes."""
        packing = self._packing
        total, derivatives = self._kriging[0](parameters, with_derivatives)
        for covariance in self._kriging[1:]:
            value, further = covariance(parameters, with_derivatives)
            total = total + value
            derivatives = derivatives | further
        for part in self.gp.kriging_parts:
            envelope = part.envelope(parameters, self.gp.points)
            if envelope:
                factors, log_slopes = envelope
                pairs = packing.symmetric_product(factors, factors / 2)
                if with_derivatives:
                    derivatives = {
                        k: s._replace(factors=(*s.factors, pairs)) for k, s in derivatives.items()
                    }
                    for name, log_slope in log_slopes.items():
                        changes = packing.symmetric_product(factors, factors * log_slope)
                        derivatives[name] = Derivatives(
                            np.ones(1), MatrixStack(packing, total[None]), (changes,)
                        )
                total = total * pairs
        return total, derivatives
