"""Finding what matters among many inputs: the few that lead, and the ridge's directions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import bayesrisk as br
from bayesrisk.adaptive.spacing import new_points
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.runs.coverage import gaps_among_inputs
from bayesrisk.runs.spread import Spread

ROTATION = np.linalg.qr(np.random.default_rng(1).normal(size=(12, 2)))[0]


def normals(count):
    return br.Inputs({f"x{k}": stats.norm() for k in range(count)})


MANY = normals(60)


def of_three(X):
    """One acts through its square alone, and one only together with another."""
    return X["x7"] + 0.5 * X["x21"] ** 2 + 0.5 * X["x7"] * np.tanh(X["x40"])


def tail_mean(function, inputs):
    outputs = np.sort(function(inputs.sample(2**17, method="sobol", seed=1)))
    return outputs[-len(outputs) // 100 :].mean()


def leading(fit):
    return set(fit.idata.posterior["input"].to_numpy())


@pytest.fixture(scope="module")
def sparse(quick):
    X = MANY.sample(55, seed=0)
    return quick(br.DDGPCEKriging(MANY), X, of_three(X))


def test_a_few_inputs_are_found_from_fewer_runs_than_inputs(sparse):
    assert {"x7", "x21", "x40"} <= leading(sparse)
    assert len(leading(sparse)) <= 5
    risk, truth = br.cvar(sparse, draws=200, pool=2**16, seed=0), tail_mean(of_three, MANY)
    assert risk.reliable
    assert risk.lower <= truth <= risk.upper < 1.3 * risk.lower


@pytest.mark.parametrize("likelihood_of", [MarginalLikelihood, CompiledLikelihood])
def test_the_shared_length_scale_has_a_dense_models_likelihood(sparse, likelihood_of):
    gp = sparse._top.structure.gp
    at = np.linspace(-1, 2, gp.size)
    parameters = gp.named(at)
    basis = gp.trend.basis_matrix * gp.trend.coefficient_sd(parameters)
    covariance = basis @ basis.T + gp.kriging(parameters).covariance(gp.points, gp.points)
    covariance += np.diag(gp.noise.variance(parameters))
    likelihood = likelihood_of(gp)
    value, gradient = likelihood(at)
    assert value == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(gp.values))
    steps = 1e-5 * np.eye(gp.size)
    differences = [(likelihood(at + h)[0] - likelihood(at - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, differences, atol=1e-5)


def test_coefficients_that_outnumber_the_runs_have_their_exact_posterior(sparse):
    gp = sparse._top.structure.gp
    assert gp.trend.basis_matrix.shape[1] > len(gp.values)
    at = np.linspace(-1, 0, gp.size)
    draws = CompiledLikelihood(gp).solved_at(at).draw_coefficients(20_000, np.random.default_rng(0))
    exact = condition([(gp, gp.named(at))])
    scores = linalg.solve(exact._spread.T, (draws - exact.coefficients).T)
    np.testing.assert_allclose(scores @ scores.T / len(draws), np.eye(len(scores)), atol=0.05)


@pytest.mark.slow
def test_a_sparse_fit_is_saved_whole(sparse, tmp_path):
    sparse.save(tmp_path / "fit.nc")
    X = MANY.sample(5, seed=1)
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").predict(X), sparse.predict(X))
    assert "rest_length_scale" in sparse.model.named_vars


@pytest.mark.slow
def test_many_weak_inputs_stay_in_the_interval(quick):
    """They have half of the variance, and the runs are too few to tell which does what."""
    inputs = normals(120)
    X = inputs.sample(60, seed=0)
    slopes = np.append(1, np.random.default_rng(0).choice([-1, 1], 119) / np.sqrt(119))
    risk = br.cvar(quick(br.DDGPCEKriging(inputs), X, X @ slopes), seed=0)
    truth = np.sqrt(2) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert risk.lower <= truth <= risk.upper < 2.5 * risk.lower


def test_a_stated_basis_or_prior_keeps_every_input(quick):
    X = MANY.sample(20, seed=0)
    model = br.DDGPCEKriging(MANY, kernel="gaussian", additive=False, ridge=False)
    stated = replace(model, degree=1, priors={"length_scale": np.full(60, 20.0)})
    assert "led by" not in quick(stated, X, of_three(X), draws=10).description


@pytest.mark.slow
def test_leading_inputs_go_with_categories_correlations_and_fidelities(quick):
    marginals = {name: stats.norm() for name in MANY.names[:45]}
    inputs = br.Inputs(marginals | {"kind": br.categorical(["a", "b", "c"])}, {("x7", "x8"): 0.5})

    def coarse(X):
        return of_three(X) + (X["kind"] == "b")

    def fine(X):
        return 1.2 * coarse(X) + 0.2 * X["x3"]

    low, high = inputs.sample_nested([120, 30], seed=0)
    runs = [(low, coarse(low)), (high, fine(high))]
    fit = br.CoKriging(inputs).fit(runs, inference="laplace", draws=50, progressbar=False, seed=0)
    risk = br.cvar(fit, draws=200, seed=0)
    assert risk.lower <= tail_mean(fine, inputs) <= risk.upper < 1.2 * risk.lower


def of_two_directions(X):
    first, second = (np.asarray(X) @ ROTATION).T
    return np.exp(0.4 * first) + 0.4 * second**2


def angle_to_the_truth(fit):
    [ridge] = fit._top.structure.optional_parts
    return linalg.subspace_angles(ridge.directions, ROTATION).max()


@pytest.mark.slow
def test_a_ridge_learns_two_directions(quick):
    inputs = normals(12)
    X = inputs.sample(100, seed=0)
    fit = quick(br.DDGPCEKriging(inputs, additive=False), X, of_two_directions(X))
    assert "ridge part along 2 directions" in fit.description
    assert angle_to_the_truth(fit) < 0.02
    risk = br.cvar(fit, draws=200, seed=0)
    assert risk.value == pytest.approx(tail_mean(of_two_directions, inputs), rel=0.02)


@pytest.mark.slow
def test_gradients_show_the_directions_from_few_runs(quick):
    inputs = normals(12)
    X = inputs.sample(14, seed=0)
    first, second = (X.to_numpy() @ ROTATION).T
    gradients = np.column_stack([0.4 * np.exp(0.4 * first), 0.8 * second]) @ ROTATION.T
    model = br.DDGPCEKriging(inputs, additive=False)
    assert angle_to_the_truth(quick(model, X, of_two_directions(X), gradients=gradients)) < 0.02


@pytest.mark.slow
def test_a_tail_on_a_smaller_sphere_is_found_in_many_inputs(quick):
    """The output falls with the distance from the origin, so no shift of a normal reaches it."""
    X = MANY.sample(150, seed=0)
    fit = quick(br.DDGPCEKriging(MANY), X, (X**2).sum(axis=1))
    limit = special.chdtri(60, 1 - 1e-5)
    chance = br.exceedance(fit, limit, tail="lower", draws=200, seed=0)
    assert chance.lower <= 1e-5 <= chance.upper < 1.15 * chance.lower


@pytest.mark.parametrize(("count", "first", "later"), [(300, 150, 0), (100, 110, 190)])
def test_a_studys_own_runs_leave_no_gap_in_many_inputs(count, first, later):
    """The later runs lie about a failure point, as adaptive ones do."""
    inputs = normals(count)
    [plan] = new_points(inputs, [np.empty((0, count))], [first], seed=1)
    near_failure = np.random.default_rng(1).normal(3.5 / count**0.5, 1, (later, count))
    assert not gaps_among_inputs(Spread.of(inputs, np.vstack([plan, near_failure])))
    [shorter] = new_points(inputs, [np.empty((0, count))], [20], seed=1)
    np.testing.assert_array_equal(shorter, plan[:20])


@pytest.mark.finds("outputs-cut-off")
def test_runs_that_avoid_the_tail_are_flagged_in_many_inputs(quick):
    X = MANY.sample(150, seed=0)
    X = X[X.sum(axis=1) < 0.5 * 60**0.5]
    assert not quick(br.DDGPCEKriging(MANY), X, X.sum(axis=1), draws=20).reliable
