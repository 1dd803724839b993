"""The log likelihood, its gradient and its average information, step by step.

`theta` is the unconstrained hyperparameters. The steps are those of `MarginalLikelihood`.
"""

import math

from bayesrisk._compiled import compiled, compiled_part
from bayesrisk._types import Array
from bayesrisk.gp.compiled.algebra import (
    dot,
    dot_each,
    factorise,
    fill,
    invert,
    mirrored_times,
    multiply,
    outer,
    solve,
    weighted_sum,
)
from bayesrisk.gp.compiled.correlation import add_covariance
from bayesrisk.gp.compiled.layout import ABSENT, Layout, Workspace
from bayesrisk.gp.compiled.warp import warp_with_changes
from bayesrisk.gp.model import FAR_OUT
from bayesrisk.gp.parts.ridge import envelope_at

_LOG_TWO_PI = math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@compiled
def evaluate(
    model: Layout, work: Workspace, theta: Array, with_gradient: bool, with_information: bool
) -> float:
    """The log likelihood; minus infinity where the covariance has no Cholesky factor.

    The gradient and the information's rows are left in `work`. Without them, the factor is.
    """
    fill(work.gradient, 0.0)
    for value in theta:
        if not abs(value) < FAR_OUT:
            return -math.inf
    _latent_runs(model, work, theta, with_gradient)
    _kriging_term(model, work, theta)
    _covariance(model, work, theta)
    value = _log_density(model, work)
    if not math.isfinite(value):
        return -math.inf
    if with_information:
        _information_rows(model, work, theta)
    if with_gradient:
        _gradient_in_covariance(model, work)
        _gradient_of_runs(model, work)
        _gradient_of_parts(model, work, theta)
    return value


@compiled
def solve_and_invert(model: Layout, work: Workspace, rows: Array, precisions: Array) -> None:
    """With the factor that `evaluate` left, solve for `rows` and find the inverse's diagonal."""
    solve(work.matrix, rows, work.status)
    invert(work.matrix, len(precisions), work.status)
    for run in range(len(precisions)):
        precisions[run] = work.matrix[model.diagonal[run]]


@compiled_part
def _latent_runs(model: Layout, work: Workspace, theta: Array, with_gradient: bool) -> None:
    """Each run's latent value, its error's variances, its rho and its residual."""
    if model.warp_at != ABSENT:
        changes = 3 if with_gradient else 0
        outputs = model.warp_outputs
        warp = theta[model.warp_at :]
        warp_with_changes(outputs, warp, changes, work.latent, work.log_derivatives)
    noise = math.exp(2 * theta[model.noise_at]) if model.noise_at != ABSENT else 0.0
    for run in range(len(model.values)):
        if model.warp_at == ABSENT:
            work.latent[0, run] = model.values[run]
            work.log_derivatives[0, run] = 0.0
        fixed = model.fixed_variances[run]
        work.fixed_variances[run] = (
            fixed * math.exp(2 * work.log_derivatives[0, run]) if fixed else 0
        )
        change = 0.0
        for term in range(len(model.noise_terms)):
            change += model.noise_terms[term, run] * theta[model.noise_at + 1 + term]
        work.learned_variances[run] = noise * math.exp(2 * change) if change else noise
        work.residuals[run] = work.latent[0, run]
        if model.rho_at != ABSENT:
            rho = 0.0
            for term in range(len(model.rho_basis)):
                rho += model.rho_basis[term, run] * theta[model.rho_at + term]
            work.rho[run] = rho
            work.residuals[run] -= rho * model.link_mean[run]


@compiled_part
def _kriging_term(model: Layout, work: Workspace, theta: Array) -> None:
    """Its stationary covariances with their derivatives, their sum, and its envelope."""
    for axis in range(len(model.length_at)):
        work.weights[axis] = math.exp(-model.power * theta[model.length_at[axis]])
    for amplitude in range(len(model.amplitude_at)):
        fill(work.of_amplitudes[amplitude], 0.0)
    for term in range(len(model.term_shares)):
        first = model.term_ends[term]
        last = model.term_ends[term + 1]
        scaled_distances = work.in_distances[term]
        weighted_sum(model.distances[first:last], work.weights[first:last], scaled_distances)
        amplitude = model.term_amplitudes[term]
        variance = model.term_shares[term] * math.exp(2 * theta[model.amplitude_at[amplitude]])
        add_covariance(model.smoothness, variance, scaled_distances, work.of_amplitudes[amplitude])
    fill(work.weights, 1.0)
    weighted_sum(work.of_amplitudes, work.weights, work.kriging)
    if model.growth_at == ABSENT:
        fill(work.envelope, 1.0)
    else:
        envelope_at(theta[model.growth_at], model.positions, work.factors, work.log_factor_changes)
        outer(model.strips, work.factors, work.envelope)


@compiled_part
def _covariance(model: Layout, work: Workspace, theta: Array) -> None:
    """`(trend + Kriging term) * (1 + jitter on the diagonal) + noise + link`."""
    matrix = work.matrix
    for group in range(len(model.grams)):
        work.weights[group] = math.exp(2 * theta[model.scales_at + group])
    weighted_sum(model.grams, work.weights, matrix)
    for pair in range(len(matrix)):
        matrix[pair] += model.intercept_variance + work.kriging[pair] * work.envelope[pair]
    for run in range(len(model.values)):
        noise = work.fixed_variances[run] + work.learned_variances[run]
        place = model.diagonal[run]
        matrix[place] += matrix[place] * model.jitter + noise + model.censored_variances[run]
    if model.rho_at != ABSENT:
        outer(model.strips, work.rho, work.of_pairs)
        for pair in range(len(matrix)):
            matrix[pair] += work.of_pairs[pair] * model.link_covariance[pair]


@compiled_part
def _log_density(model: Layout, work: Workspace) -> float:
    """That of the residuals under the covariance, with the warp's Jacobian."""
    n = len(model.values)
    if not factorise(work.matrix, n, work.status):
        return -math.inf
    value = -n * _LOG_TWO_PI / 2
    for run in range(n):
        work.solved[0, run] = work.residuals[run]
        value += work.log_derivatives[0, run] - math.log(work.matrix[model.diagonal[run]])
    solve(work.matrix, work.solved, work.status)
    return value - dot(work.residuals, work.solved[0]) / 2


@compiled_part
def _gradient_in_covariance(model: Layout, work: Workspace) -> None:
    """Overwrite the factor with the log likelihood's derivative in each entry of the covariance.

    An entry off the diagonal counts for its mirror too.
    """
    matrix = work.matrix
    invert(matrix, len(model.values), work.status)
    outer(model.strips, work.solved[0], work.of_pairs)
    for pair in range(len(matrix)):
        matrix[pair] = work.of_pairs[pair] - matrix[pair]
    for run in range(len(model.values)):
        matrix[model.diagonal[run]] /= 2
        work.in_variances[run] = matrix[model.diagonal[run]]


@compiled_part
def _gradient_of_runs(model: Layout, work: Workspace) -> None:
    """The gradient in the noise, rho and the warp."""
    gradient = work.gradient
    solved = work.solved[0]
    of_runs = work.of_runs
    if model.noise_at != ABSENT:
        multiply(work.learned_variances, work.in_variances, of_runs)
        gradient[model.noise_at] = 2 * dot(work.learned_variances, work.in_variances)
        for term in range(len(model.noise_terms)):
            gradient[model.noise_at + 1 + term] = 2 * dot(model.noise_terms[term], of_runs)
    if model.rho_at != ABSENT:
        mirrored_times(model.strips, work.matrix, model.link_covariance, work.rho, of_runs)
        for run in range(len(of_runs)):
            of_runs[run] += solved[run] * model.link_mean[run]
        for term in range(len(model.rho_basis)):
            gradient[model.rho_at + term] = dot(model.rho_basis[term], of_runs)
    if model.warp_at != ABSENT:
        for run in range(len(of_runs)):  # through the Jacobian, and the noise that is stretched
            of_runs[run] = 1 + 2 * work.fixed_variances[run] * work.in_variances[run]
        for moved in range(1, len(work.latent)):
            through_values = dot(work.latent[moved], solved)
            through_derivatives = dot(work.log_derivatives[moved], of_runs)
            gradient[model.warp_at + moved - 1] = through_derivatives - through_values


@compiled_part
def _gradient_of_parts(model: Layout, work: Workspace, theta: Array) -> None:
    """The gradient in the trend's scales and the Kriging term's hyperparameters."""
    gradient = work.gradient
    in_covariance = work.matrix
    for place in model.diagonal:
        in_covariance[place] *= 1 + model.jitter
    dot_each(model.grams, in_covariance, work.weights)
    for group in range(len(model.grams)):
        place = model.scales_at + group
        gradient[place] = 2 * math.exp(2 * theta[place]) * work.weights[group]

    if model.growth_at != ABSENT:
        multiply(in_covariance, work.envelope, in_covariance)
        fill(work.other_of_runs, 1.0)
        mirrored_times(model.strips, in_covariance, work.kriging, work.other_of_runs, work.of_runs)
        gradient[model.growth_at] = dot(work.log_factor_changes, work.of_runs)
    for amplitude in range(len(model.amplitude_at)):
        gradient[model.amplitude_at[amplitude]] = 2 * dot(
            work.of_amplitudes[amplitude], in_covariance
        )
    for term in range(len(model.term_shares)):
        first = model.term_ends[term]
        last = model.term_ends[term + 1]
        multiply(work.in_distances[term], in_covariance, work.of_pairs)
        dot_each(model.distances[first:last], work.of_pairs, work.weights[first:last])
    for axis in range(len(model.length_at)):
        place = model.length_at[axis]
        gradient[place] -= model.power * math.exp(-model.power * theta[place]) * work.weights[axis]


@compiled_part
def _information_rows(model: Layout, work: Workspace, theta: Array) -> None:
    """For each hyperparameter, the covariance's derivative times `solved`, over the root of 2.

    Those of rho and the warp are the residuals' derivatives.
    """
    rows = work.rows
    solved = work.solved[0]
    n = len(solved)
    for place in range(len(rows)):
        fill(rows[place], 0.0)

    fill(work.of_pairs, 1.0)
    for group in range(len(model.grams)):
        place = model.scales_at + group
        scale = 2 * math.exp(2 * theta[place])
        _add_product(model, work, model.grams[group], work.of_pairs, solved, scale, rows[place])
    for amplitude in range(len(model.amplitude_at)):
        row = rows[model.amplitude_at[amplitude]]
        _add_product(model, work, work.of_amplitudes[amplitude], work.envelope, solved, 2.0, row)
    for term in range(len(model.term_shares)):
        multiply(work.in_distances[term], work.envelope, work.of_pairs)
        for axis in range(model.term_ends[term], model.term_ends[term + 1]):
            place = model.length_at[axis]
            scale = -model.power * math.exp(-model.power * theta[place])
            _add_product(
                model, work, model.distances[axis], work.of_pairs, solved, scale, rows[place]
            )
    if model.growth_at != ABSENT:
        row = rows[model.growth_at]
        _add_product(model, work, work.kriging, work.envelope, solved, 1.0, row)
        multiply(row, work.log_factor_changes, row)
        multiply(solved, work.log_factor_changes, work.other_of_runs)
        _add_product(model, work, work.kriging, work.envelope, work.other_of_runs, 1.0, row)

    for run in range(n):
        if model.noise_at != ABSENT:
            rise = 2 * _ROOT_HALF * work.learned_variances[run] * solved[run]
            rows[model.noise_at, run] = rise
            for term in range(len(model.noise_terms)):
                rows[model.noise_at + 1 + term, run] = rise * model.noise_terms[term, run]
        for term in range(len(model.rho_basis)):
            rows[model.rho_at + term, run] = model.rho_basis[term, run] * model.link_mean[run]
        if model.warp_at != ABSENT:
            for moved in range(1, len(work.latent)):
                rows[model.warp_at + moved - 1, run] = -work.latent[moved, run]
        for place in range(len(rows)):
            work.solved_rows[place, run] = rows[place, run]
    solve(work.matrix, work.solved_rows, work.status)


@compiled_part
def _add_product(
    model: Layout, work: Workspace, a: Array, b: Array, vector: Array, scale: float, row: Array
) -> None:
    """Add `scale * (a * b) @ vector / sqrt(2)` to `row`, for packed symmetric `a` and `b`."""
    mirrored_times(model.strips, a, b, vector, work.of_runs)
    for run in range(len(row)):
        place = model.diagonal[run]
        row[run] += scale * _ROOT_HALF * (work.of_runs[run] - a[place] * b[place] * vector[run])
