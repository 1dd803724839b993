from dataclasses import replace

import numpy as np
import pytest

from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.dense import DenseConditional
from bayesrisk.gp.solvers.inducing import InducingConditional, choose_inducing

POINTS = 1.5 * np.random.default_rng(1).normal(size=(8, 3))


def conditioned(dense, rows, anchors=None):
    return InducingConditional(replace(dense.gp, inducing=rows), dense.parameters, anchors)


@pytest.fixture(params=[("gaussian", False), ("matern32", True, True)], ids=str)
def dense(request, make_dense):
    return make_dense(*request.param)


def test_with_every_run_as_an_inducing_point_it_is_exact(dense):
    conditional = conditioned(dense, np.arange(len(dense.y)), POINTS[:3])
    (mean, covariance), found = dense.posterior(POINTS), conditional.moments(QueryPoints(POINTS))
    np.testing.assert_allclose(found[:2], [mean, np.diag(covariance)], atol=1e-6)
    np.testing.assert_allclose(conditional.mean(QueryPoints(POINTS)), mean, atol=1e-6)
    np.testing.assert_allclose(found.cross, covariance[:3], atol=1e-6)
    exact, groups = DenseConditional(dense.gp, dense.parameters), [np.arange(len(dense.y)) % 4]
    np.testing.assert_allclose(conditional.coefficients, exact.coefficients, atol=1e-6)
    np.testing.assert_allclose(conditional.leave_one_out(), exact.leave_one_out(), atol=1e-6)
    [left_out], [expected] = conditional.leave_groups_out(groups), exact.leave_groups_out(groups)
    np.testing.assert_allclose(left_out, expected, atol=1e-6)


def test_with_few_its_paths_have_its_moments_and_absorb_their_covariance(dense, assert_moments):
    conditional, query = conditioned(dense, np.arange(10), POINTS), QueryPoints(POINTS)
    (mean, _, covariance), rng = conditional.moments(query), np.random.default_rng(0)
    draws = [conditional.paths(50, rng)(query) for _ in range(200)]
    assert_moments(np.vstack(draws), mean, covariance, effective=8000)
    group, weights = conditional.paths(2, rng), rng.normal(size=(2, len(POINTS)))
    before = group(query)
    conditional.absorb(group, weights)
    np.testing.assert_allclose(group(query) - before, weights @ covariance, atol=1e-8)


def test_too_few_points_for_a_rough_function_give_wider_bands_that_hold(make_dense):
    dense, rng = make_dense("matern32", False, runs=900, noise=1e-4), np.random.default_rng(1)
    points = rng.normal(size=(600, 3))
    both = np.vstack([dense.X, points])
    truth = np.linalg.cholesky(dense.covariance(both, both)) @ rng.normal(size=len(both))
    dense.gp = replace(dense.gp, values=truth[:900])
    rows = choose_inducing(dense.gp, dense.parameters, 200)
    mean, variance, _ = conditioned(dense, rows).moments(QueryPoints(points))
    assert len(set(rows)) == 200
    assert np.median(variance / np.diag(dense.posterior(points)[1])) > 1.5
    assert 0.7 < np.mean((mean - truth[900:]) ** 2 / variance) ** 0.5 < 1.1


def test_noisy_runs_of_a_smooth_function_need_few_points(make_dense):
    dense = make_dense("gaussian", False, runs=900, noise=0.1, length=2.0)
    rows = choose_inducing(dense.gp, dense.parameters, 800)
    assert len(rows) <= 200
    (mean, covariance), query = dense.posterior(POINTS), QueryPoints(POINTS)
    found, sd = conditioned(dense, rows).moments(query), np.diag(covariance) ** 0.5
    np.testing.assert_allclose((found.mean - mean) / sd, 0, atol=0.2)
    np.testing.assert_allclose(found.variance**0.5, sd, rtol=0.1)
