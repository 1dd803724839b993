import numpy as np
import pytest

from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.linear import inverse_factor
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.dense import DenseConditional


def test_mean_and_variance_are_the_dense_ones(dense):
    points = np.vstack([2 * np.random.default_rng(1).normal(size=(10, 3)), dense.X[:3]])
    mean, covariance = dense.posterior(points)
    found = DenseConditional(dense.gp, dense.parameters).moments(QueryPoints(points))[:2]
    np.testing.assert_allclose(found, [mean, np.diag(covariance)], atol=1e-9)


def test_leave_one_out_is_refitting_without_the_run(dense):
    errors, variances = DenseConditional(dense.gp, dense.parameters).leave_one_out()
    for i in range(len(dense.y)):
        rest = np.arange(len(dense.y)) != i
        weights = np.linalg.solve(dense.K[np.ix_(rest, rest)], dense.K[rest, i])
        assert errors[i] == pytest.approx(dense.y[i] - weights @ dense.y[rest], abs=1e-8)
        assert variances[i] == pytest.approx(dense.K[i, i] - weights @ dense.K[rest, i], abs=1e-9)


def test_leaving_groups_out_is_refitting_without_them(dense):
    groups = np.arange(len(dense.y)) % 11
    [(errors, variances)] = DenseConditional(dense.gp, dense.parameters).leave_groups_out([groups])
    for out in (groups == number for number in range(11)):
        cross = dense.K[np.ix_(~out, out)]
        weights = np.linalg.solve(dense.K[np.ix_(~out, ~out)], cross)
        np.testing.assert_allclose(errors[out], dense.y[out] - dense.y[~out] @ weights, atol=1e-8)
        exact = dense.K.diagonal()[out] - (weights * cross).sum(axis=0)
        np.testing.assert_allclose(variances[out], exact, atol=1e-8)


def test_coefficient_draws_have_the_dense_moments(dense, assert_moments):
    cross = dense.basis(dense.X) * dense.prior_sd**2
    solved = np.linalg.solve(dense.K, cross)
    conditional = DenseConditional(dense.gp, dense.parameters)
    draws = conditional.draw_coefficients(50_000, np.random.default_rng(0))
    assert_moments(draws, solved.T @ dense.y, np.diag(dense.prior_sd**2) - cross.T @ solved, 50_000)


def test_paths_have_the_dense_mean_and_covariance(dense, assert_moments):
    rng = np.random.default_rng(2)
    spread = 1.5 * rng.normal(size=(4, 3))
    points = np.vstack([spread, spread + 0.2, dense.X[:2]])
    conditional = DenseConditional(dense.gp, dense.parameters)
    draws = [conditional.paths(50, rng)(QueryPoints(points)) for _ in range(200)]
    assert_moments(np.vstack(draws), *dense.posterior(points), effective=8000)


@pytest.mark.parametrize(
    ("kernel", "dimension", "runs"),
    [("gaussian", 1, 30), ("gaussian", 2, 80), ("gaussian", 6, 200), ("matern52", 2, 200)],
)
def test_typical_paths_keep_their_variance_where_the_runs_are_dense(
    make_dense, kernel, dimension, runs
):
    """Plain random features get the mean variance right, and the median far too small."""
    dense = make_dense(kernel, False, False, runs, dimension, noise=1e-5, length=2.0)
    rng = np.random.default_rng(3)
    points = 1.3 * rng.normal(size=(40, dimension))
    conditional = DenseConditional(dense.gp, dense.parameters)
    mean, variance = conditional.moments(QueryPoints(points))[:2]
    groups = [conditional.paths(200, rng)(QueryPoints(points)) for _ in range(30)]
    ratios = np.median([((group - mean) ** 2).mean(axis=0) / variance for group in groups], axis=0)
    assert ratios.min() > 0.75
    assert ratios.max() < 1.2


def test_the_inverse_factor_of_a_matrix_large_enough_to_be_halved():
    root = np.random.default_rng(0).normal(size=(131, 131))
    matrix = root @ root.T + np.eye(131)
    whitener = inverse_factor(matrix)
    np.testing.assert_allclose(whitener @ matrix @ whitener.T, np.eye(131), atol=1e-11)


def test_the_compiled_likelihood_gives_what_a_fit_keeps_of_a_draw(dense, assert_moments):
    at_draw = CompiledLikelihood(dense.gp).solved_at(np.log(dense.gp.concatenate(dense.parameters)))
    draws = at_draw.draw_coefficients(500, np.random.default_rng(0))
    exact = DenseConditional(dense.gp, dense.parameters).leave_one_out()
    np.testing.assert_allclose(at_draw.leave_one_out(), exact, rtol=1e-6)
    cross = dense.basis(dense.X) * dense.prior_sd**2
    solved = np.linalg.solve(dense.K, cross)
    assert_moments(draws, solved.T @ dense.y, np.diag(dense.prior_sd**2) - cross.T @ solved, 500)
