"""The likelihood of the hyperparameters, with the trend's coefficients integrated out."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.derivatives import Slopes
from bayesrisk.gp.distances import MatrixStack
from bayesrisk.gp.gaussian_process import JITTER, GaussianProcess, is_wild
from bayesrisk.gp.packed import Normal, Packing
from bayesrisk.gp.parts.base import Packed, Parameters


class MarginalLikelihood:
    """Maps the unconstrained hyperparameters to the log likelihood and its gradient.

    The runs, warped if there is a warp, are normal, with the link's mean and the covariance
    `(trend + Kriging term) * (1 + jitter on the diagonal) + noise + link`.
    """

    def __init__(self, gp: GaussianProcess) -> None:
        self.gp = gp
        self._packing = packing = Packing.of(len(gp.values))
        self._trend = gp.trend.packed(packing)
        self._kriging = [part.packed(packing, gp.points) for part in gp.kriging_parts]

    def __call__(self, unconstrained: Array) -> tuple[float, Array]:
        return self._evaluate(unconstrained, 1)[:2]

    def value(self, unconstrained: Array) -> float:
        """The log likelihood alone, in about half of the time."""
        return self._evaluate(unconstrained, 0)[0]

    def curved(self, unconstrained: Array) -> tuple[float, Array, Array]:
        """The value, gradient and average information (Gilmour, Thompson and Cullis, 1995).

        That is near the curvature at a peak, never indefinite, and needs no further factorisation.
        """
        return self._evaluate(unconstrained, 2)

    def _evaluate(self, unconstrained: Array, order: int) -> tuple[float, Array, Array]:
        """The value, and as many of the gradient and the information as `order` says."""
        gp, packing, size = self.gp, self._packing, len(unconstrained)
        nothing = np.zeros(size), np.zeros((size, size) if order > 1 else 0)
        if is_wild(unconstrained):
            return -np.inf, *nothing
        parameters, diagonal = gp.named(unconstrained), packing.diagonal
        values, log_slopes = warped = gp.explained(gp.curve(parameters))
        matrix, slopes = self._trend(parameters, order > 0)
        if self._kriging:
            kriging, kriging_slopes = self._kriging_term(parameters, order > 0)
            matrix += kriging
            slopes |= kriging_slopes
        matrix[diagonal] = matrix[diagonal] * (1 + JITTER) + gp.error_variances(parameters)
        if link := gp.link:
            rho = link.rho_at_runs(parameters)
            values = values - rho * link.mean
            matrix += link.packed(packing, rho)

        normal = Normal(packing, matrix, values)
        value = normal.log_density + log_slopes.sum()
        if not order or not np.isfinite(value):
            return value, *nothing
        solved, information = normal.solved, nothing[1]
        moves, stretches = (
            gp.warp.derivatives(parameters, gp.values, *warped) if gp.warp else ({}, {})
        )
        if order > 1:
            named = {name: slope.information_rows(solved) for name, slope in slopes.items()}
            named |= gp.noise.information_rows(parameters, solved)
            named |= link.information_rows() if link else {}
            named |= {name: -move for name, move in moves.items()}
            information = (rows := gp.concatenate(named)) @ normal.solve(rows.T)
        in_covariance = normal.covariance_gradient()
        gradient = dict(gp.noise.gradient(parameters, in_covariance[diagonal]))
        gradient |= link.gradient(packing, rho, solved, in_covariance) if link else {}
        gradient |= {name: stretches[name] - move @ solved for name, move in moves.items()}
        in_covariance[diagonal] *= 1 + JITTER
        gradient |= {name: slope.gradient(in_covariance) for name, slope in slopes.items()}
        return value, gp.concatenate(gradient), information

    def _kriging_term(self, parameters: Parameters, with_slopes: bool) -> Packed:
        """The sum of its parts, times their envelopes."""
        packing, (total, slopes) = self._packing, self._kriging[0](parameters, with_slopes)
        for covariance in self._kriging[1:]:
            value, further = covariance(parameters, with_slopes)
            total, slopes = total + value, slopes | further
        for part in self.gp.kriging_parts:
            if envelope := part.envelope(parameters, self.gp.points):
                factors, log_slopes = envelope
                pairs = packing.symmetric_product(factors, factors / 2)
                if with_slopes:
                    slopes = {k: s._replace(factors=(*s.factors, pairs)) for k, s in slopes.items()}
                    for name, log_slope in log_slopes.items():
                        changes = packing.symmetric_product(factors, factors * log_slope)
                        slopes[name] = Slopes(
                            np.ones(1), MatrixStack(packing, total[None]), (changes,)
                        )
                total = total * pairs
        return total, slopes
