"""The papers' fit: one best value of the hyperparameters, and flat priors on the coefficients."""

from collections.abc import Callable

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.of_inference import PLUGIN_FIT
from bayesrisk.errors import InputError
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import Choice, Options
from bayesrisk.gp.dense_solver import DenseConditional
from bayesrisk.gp.plugin_criteria import PluginCriterion, generalised_least_squares
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.modes import climb

TOO_FEW_RUNS = (
    "A plug-in fit needs more runs than basis terms, and runs that tell the terms apart. "
    "Lower the degree or the interaction, or use the default inference, which shrinks them."
)
_LOG_LENGTH_BOUNDS = (np.log(1e-2), np.log(1e3))


def plugin_fit(
    build: Callable[[Choice], ModelForm], options: Options, draws: int, *, leave_one_out: bool
) -> tuple[ModelForm, Draws]:
    """Fit each basis and kernel on offer, and keep the one of least leave-one-out error."""
    fits = []
    for kernel in options.kernels:
        for basis in options.bases:
            form = build(Choice(*basis, kernel))
            runs, terms = form.gp.trend.basis_matrix.shape
            if terms < runs and np.linalg.matrix_rank(form.gp.trend.basis_matrix) == terms:
                logarithms = _best_logarithms(form, leave_one_out)
                parameters = form.gp.unpack(np.exp(logarithms))
                errors, _ = DenseConditional(form.gp, parameters, flat=True).leave_one_out()
                fits.append((errors @ errors, form, logarithms))
    if not fits:
        raise InputError(TOO_FEW_RUNS)
    _, form, logarithms = min(fits, key=lambda fit: fit[0])
    return form, Draws(np.tile(logarithms, (1, draws, 1)), {}, findings=(PLUGIN_FIT.finding(),))


def _best_logarithms(form: ModelForm, leave_one_out: bool) -> Array:
    gp = form.gp
    logarithms = np.zeros(gp.size)
    parts = gp.unpack(logarithms)
    lengths = np.empty(0)
    if gp.kriging_parts:
        criterion = PluginCriterion(gp, leave_one_out=leave_one_out)
        dimension = gp.points.shape[1]
        starts = np.log(np.sqrt(dimension) * np.array([0.1, 0.4, 1.6]))
        peaks = [climb(criterion, np.full(dimension, s), _LOG_LENGTH_BOUNDS) for s in starts]
        parts["length_scale"][:] = max(peaks, key=lambda peak: peak[1])[0]
        lengths = np.exp(parts["length_scale"])
    _, variance = generalised_least_squares(gp, lengths)
    parts["amplitude" if gp.kriging_parts else "noise"][:] = np.log(variance) / 2
    return logarithms
