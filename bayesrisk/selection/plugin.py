"""The plug-in fit: point estimates of the hyperparameters, and flat priors on the coefficients."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError
from bayesrisk.gp.model import JITTER, GaussianProcess
from bayesrisk.gp.packed import Normal, Packing, pack
from bayesrisk.gp.solvers.dense import DenseConditional
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.modes import maximise
from bayesrisk.selection.options import Choice, Options
from bayesrisk.selection.structure import ModelStructure

TOO_FEW_FOR_A_PLUGIN = (
    "A plug-in fit needs more runs than basis terms, and runs that tell the terms apart. "
    "Lower the degree or the interaction, or use the default inference, which shrinks them."
)
_LOG_LENGTH_BOUNDS = (np.log(1e-2), np.log(1e3))


PLUGIN_FIT = Check(
    "plugin-fit",
    topic="Inference",
    when='The fit has `inference="plugin"`.',
    fails=True,
    message=(
        "A plug-in fit ignores the uncertainty of its hyperparameters, so its intervals tend to be "
        "too narrow. It is for comparison."
    ),
    remedy="Use the default inference for a decision.",
)


def plugin_fit(
    build: Callable[[Choice], ModelStructure], options: Options, draws: int, *, leave_one_out: bool
) -> tuple[ModelStructure, Draws]:
    """Fit each basis and kernel by point estimates, and keep the one of least leave-one-out error.

    Length scales minimise that error if `leave_one_out`, and otherwise maximise the likelihood. The
    estimate is repeated `draws` times, to take the place of posterior draws.
    """
    fits = []
    for kernel in options.kernels:
        for basis in options.bases:
            structure = replace(build(Choice(*basis, kernel)), is_plugin=True)
            runs, terms = structure.gp.trend.basis_matrix.shape
            if terms < runs and np.linalg.matrix_rank(structure.gp.trend.basis_matrix) == terms:
                logarithms = _best_logarithms(structure, leave_one_out)
                parameters = structure.gp.unpack(np.exp(logarithms))
                errors, _ = DenseConditional(structure.gp, parameters).leave_one_out()
                fits.append((errors @ errors, structure, logarithms))
    if not fits:
        raise InputError(TOO_FEW_FOR_A_PLUGIN)
    _, structure, logarithms = min(fits, key=lambda fit: fit[0])
    return structure, Draws(
        np.tile(logarithms, (1, draws, 1)), {}, findings=(PLUGIN_FIT.finding(),)
    )


def _best_logarithms(structure: ModelStructure, leave_one_out: bool) -> Array:
    gp = structure.gp
    logarithms = np.zeros(gp.size)
    parts = gp.unpack(logarithms)
    lengths = np.empty(0)
    if gp.kriging_parts:
        criterion = PluginCriterion(gp, leave_one_out=leave_one_out)
        dimension = gp.points.shape[1]
        starts = np.log(np.sqrt(dimension) * np.array([0.1, 0.4, 1.6]))
        modes = [maximise(criterion, np.full(dimension, s), _LOG_LENGTH_BOUNDS) for s in starts]
        parts["length_scale"][:] = max(modes, key=lambda mode: mode[1])[0]
        lengths = np.exp(parts["length_scale"])
    _, variance = generalised_least_squares(gp, lengths)
    parts["amplitude" if gp.kriging_parts else "noise"][:] = np.log(variance) / 2
    return logarithms


class PluginCriterion:
    """The objective of a point-estimate fit: maps log length scales to a score and its gradient.

    With `leave_one_out` the score is minus half the number of runs, times the log of the summed
    squared leave-one-out errors (Lee and Kramer's equation 44). Otherwise it is the log likelihood
    at the best coefficients and variance (their equations 18 and 19).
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
        _, derivatives = self._packed(_at_unit_variance(lengths), True)
        return score, derivatives["length_scale"].gradient(in_covariance)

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
        return score, normal.covariance_gradient()

    def _correlation(self, lengths: Array) -> Array:
        points = self._gp.points
        kriging = self._gp.kriging(_at_unit_variance(lengths))
        assert kriging is not None
        return kriging.covariance(points, points) + JITTER * np.eye(len(points))


def _at_unit_variance(lengths: Array) -> dict[str, Array]:
    return {"amplitude": np.ones(1), "length_scale": lengths, "noise": np.ones(1)}


def generalised_least_squares(gp: GaussianProcess, lengths: Array) -> tuple[Array, float]:
    """The trend's coefficients and the residual variance, by generalised least squares.

    `lengths` are the kernel's length scales. See Lee and Kramer's equations 18 and 19. Without a
    kernel, it is ordinary least squares.
    """
    conditional = DenseConditional(gp, _at_unit_variance(lengths))
    return conditional.coefficients, max(float(np.mean(conditional.whitened_residual**2)), 1e-24)
