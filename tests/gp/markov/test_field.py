from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.gp.markov.dissection import SparseFactor
from bayesrisk.gp.markov.field import MarkovField
from bayesrisk.gp.markov.mesh import Mesh, padded_axis
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.gp.solvers.sparse import MarkovLikelihood


def full(mesh, values):
    matrix = np.zeros((mesh.size, mesh.size))
    matrix[mesh.rows, mesh.columns] = values
    return matrix


def constant(dimension):
    """The basis of a scalar rho."""
    inputs = br.Inputs(dict.fromkeys("ab"[:dimension], br.normal(mean=0, sd=1)))
    return build_expansion(inputs, 0, 0)


@given(st.sampled_from([(260,), (7, 40), (19, 17), (7, 6, 9), (3, 3)]), st.integers(0, 9))
def test_the_sparse_factor_agrees_with_dense_algebra(shape, seed):
    rng = np.random.default_rng(seed)
    mesh = Mesh([np.cumsum(rng.uniform(0.5, 1.5, n)) for n in shape])
    values, log_determinant = mesh.precision(0.7, rng.uniform(1, 3, len(shape)))
    matrix, factor = full(mesh, values), SparseFactor(mesh.dissection, values)
    inverse = np.linalg.inv(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-7)
    assert log_determinant == pytest.approx(factor.log_determinant, abs=1e-7)
    np.testing.assert_allclose(factor.solve(np.eye(mesh.size)), inverse, atol=1e-9)
    np.testing.assert_allclose(
        factor.inverse_entries(), inverse[mesh.rows, mesh.columns], atol=1e-9
    )
    root = factor.colour(np.eye(mesh.size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-9)


def on_mesh(make_dense, dimension, cells, field_covariance):
    """A dense reference whose Kriging term has the given covariance, and the process on a mesh."""
    dense = make_dense("matern32", False, dimension=dimension, noise=0.2)
    mesh = Mesh([padded_axis(-3, 3, cells, 5)] * dimension)
    p = dense.parameters

    def covariance(A, B):
        trend = (dense.basis(A) * dense.prior_sd**2) @ dense.basis(B).T
        return trend + field_covariance(mesh, p["amplitude"][0], p["length_scale"], A, B)

    dense.covariance = covariance
    dense.K = covariance(dense.X, dense.X) + np.diag(dense.stated + 0.2**2 + 1e-8)
    return dense, replace(dense.gp, kriging_parts=(), field=MarkovField(mesh))


def matern(mesh, amplitude, lengths, A, B):
    order = 2 - A.shape[1] / 2
    r = np.sqrt(2 * order) * np.linalg.norm((A[:, None] - B) / lengths, axis=-1) + 1e-12
    return amplitude**2 * 2 ** (1 - order) / special.gamma(order) * r**order * special.kv(order, r)


def discretised(mesh, amplitude, lengths, A, B):
    precision = full(mesh, mesh.precision(amplitude, lengths)[0])
    return mesh.interpolation(A) @ np.linalg.solve(precision, mesh.interpolation(B).toarray().T)


def test_a_field_in_three_inputs_has_the_matern_covariance_at_its_nodes():
    mesh, lengths = Mesh([padded_axis(-3, 3, 12, 3)] * 3), np.array([1.5, 2.0, 2.5])
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [-1, 1, 2], [2, 0, -0.5]])
    factor = SparseFactor(mesh.dissection, mesh.precision(0.8, lengths)[0])
    found = mesh.interpolation(points) @ factor.solve(mesh.interpolation(points).T.toarray())
    np.testing.assert_allclose(found, matern(mesh, 0.8, lengths, points, points), atol=0.06)


@pytest.mark.parametrize(("dimension", "cells", "tolerance"), [(1, 200, 0.005), (2, 100, 0.02)])
def test_the_field_agrees_with_the_dense_matern_model(make_dense, dimension, cells, tolerance):
    dense, gp = on_mesh(make_dense, dimension, cells, matern)
    points = np.random.default_rng(1).uniform(-2, 2, (30, dimension))
    mean, covariance = dense.posterior(points)
    sd = np.sqrt(np.diag(covariance))
    found = condition([(gp, dense.parameters)]).moments(QueryPoints(points))
    np.testing.assert_allclose((found.mean - mean) / sd, 0, atol=2 * tolerance)
    np.testing.assert_allclose(np.sqrt(found.variance) / sd, 1, atol=tolerance)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_sparse_posterior_is_exact_for_its_own_prior(make_dense, assert_moments, dimension):
    dense, gp = on_mesh(make_dense, dimension, 12, discretised)
    rng = np.random.default_rng(1)
    points = 1.5 * rng.normal(size=(10, dimension))
    mean, covariance = dense.posterior(points)
    level = condition([(gp, dense.parameters)], points[:4])
    for found, exact in zip(
        level.moments(QueryPoints(points)), (mean, np.diag(covariance), covariance[:4]), strict=True
    ):
        np.testing.assert_allclose(found, exact, atol=1e-8)
    inverse = np.linalg.inv(dense.K)
    left_out = inverse @ dense.y / np.diag(inverse), 1 / np.diag(inverse)
    np.testing.assert_allclose(level.leave_one_out(), left_out, atol=1e-8)
    assert_moments(level.paths(20_000, rng)(QueryPoints(points)), mean, covariance, 20_000)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_likelihood_and_its_gradient(make_dense, dimension):
    dense, gp = on_mesh(make_dense, dimension, 12, discretised)
    rng = np.random.default_rng(0)
    link = Link(
        constant(dimension), dense.X, 0.0, 1.0, rng.normal(size=25), rng.uniform(0, 0.1, 25)
    )
    likelihood = MarkovLikelihood(replace(gp, link=link))
    t = np.append(np.log(np.concatenate(list(dense.parameters.values()))), 0.8)
    exact = stats.multivariate_normal(0.8 * link.mean, dense.K + np.diag(0.64 * link.covariance))
    assert likelihood(t)[0] == pytest.approx(exact.logpdf(dense.y), rel=1e-9)
    differences = [
        (likelihood(t + h)[0] - likelihood(t - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(t))
    ]
    np.testing.assert_allclose(likelihood(t)[1], differences, atol=1e-5)


@pytest.mark.parametrize("kinds", ["md", "dm", "dmd", "mmd"])
def test_paths_have_the_predicted_moments_with_fields_at_any_fidelity(
    make_dense, assert_moments, kinds
):
    dense, field = on_mesh(make_dense, 2, 12, discretised)
    rng, levels = np.random.default_rng(0), []
    for kind in kinds:
        X = rng.normal(size=(25, 2))
        link = (
            Link(constant(2), X, 0.3, 1.2, rng.normal(size=25), np.full(25, 0.01))
            if levels
            else None
        )
        sparse = {"kriging_parts": (), "field": field.field} if kind == "m" else {}
        gp = dense.moved_to(X, link=link, **sparse)
        levels.append((gp, {**dense.parameters, "rho": np.array([1.5])}))
    points = np.vstack([rng.normal(size=(5, 2)), X[:3]])
    mean, _, covariance = condition(levels, points).moments(QueryPoints(points))
    top = condition(levels)
    draws = np.vstack([top.paths(100, rng)(QueryPoints(points)) for _ in range(80)])
    assert_moments(draws, mean, covariance, effective=6000)


def test_the_gradient_under_a_warp_with_stated_noise(make_dense):
    dense, gp = on_mesh(make_dense, 2, 12, discretised)
    noise = replace(gp.noise, stated_variance=np.full(len(dense.y), 0.02))
    likelihood = MarkovLikelihood(replace(gp, warp=WarpFamily(dense.y), noise=noise))
    t = np.append(np.log(np.concatenate(list(dense.parameters.values()))), [1.5, -0.6, 0.3])
    differences = [
        (likelihood(t + h)[0] - likelihood(t - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(t))
    ]
    np.testing.assert_allclose(likelihood(t)[1], differences, rtol=1e-4, atol=1e-4)
