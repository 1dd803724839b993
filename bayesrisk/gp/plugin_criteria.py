"""The papers' criteria for one best value of the length scales."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.dense_solver import DenseConditional
from bayesrisk.gp.gaussian_process import JITTER, GaussianProcess
from bayesrisk.gp.packed import Normal, Packing, pack


class PluginCriterion:
    """Maps log length scales to a score, higher being better, and its gradient.

    With `leave_one_out` the score is minus the logarithm of equation 44, times `n / 2`; otherwise
    it is the log likelihood at the coefficients and variance of equations 18 and 19.
    """

    def __init__(self, gp: GaussianProcess, *, leave_one_out: bool) -> None:
        [interaction] = gp.kriging_parts
        self._gp = gp
        self._leave_one_out = leave_one_out
        self._packing = Packing(len(gp.values))
        self._packed = interaction.packed(self._packing, gp.points)

    def __call__(self, log_lengths: Array) -> tuple[float, Array]:
        lengths = np.exp(log_lengths)
        try:
            score, in_covariance = (self._loo if self._leave_one_out else self._likelihood)(lengths)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(lengths)
        _, slopes = self._packed(_at_unit_variance(lengths), True)
        return score, slopes["length_scale"].gradient(in_covariance)

    def _loo(self, lengths: Array) -> tuple[float, Array]:
        gp = self._gp
        inverse = np.linalg.inv(self._correlation(lengths))
        solved = inverse @ gp.values
        precision = np.diag(inverse)
        errors = solved / precision
        total = float(errors @ errors)
        cross = np.outer(inverse @ (errors / precision), solved)
        derivative = 2 * (inverse * errors**2 / precision) @ inverse - cross - cross.T
        return -len(errors) / 2 * np.log(total), -len(errors) / total * pack(derivative)

    def _likelihood(self, lengths: Array) -> tuple[float, Array]:
        gp = self._gp
        coefficients, variance = generalised_least_squares(gp, lengths)
        # Both estimates maximise the likelihood, so their own change adds nothing to its gradient.
        residual = (gp.values - gp.trend.basis_matrix @ coefficients) / np.sqrt(variance)
        normal = Normal(self._packing, pack(self._correlation(lengths)), residual)
        if not np.isfinite(normal.log_density):
            raise np.linalg.LinAlgError
        score = normal.log_density - len(residual) / 2 * np.log(variance)
        return score, normal.covariance_gradient()[0]

    def _correlation(self, lengths: Array) -> Array:
        points = self._gp.points
        kriging = self._gp.kriging(_at_unit_variance(lengths))
        assert kriging is not None
        return kriging.covariance(points, points) + JITTER * np.eye(len(points))


def _at_unit_variance(lengths: Array) -> dict[str, Array]:
    return {"amplitude": np.ones(1), "length_scale": lengths, "noise": np.ones(1)}


def generalised_least_squares(gp: GaussianProcess, lengths: Array) -> tuple[Array, float]:
    """The coefficients and variance of equations 18 and 19; without a kernel, ordinary ones."""
    conditional = DenseConditional(gp, _at_unit_variance(lengths), flat=True)
    return conditional.coefficients, max(float(np.mean(conditional.whitened_residual**2)), 1e-24)
