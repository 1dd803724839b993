from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.solvers.dense import DenseConditional
from bayesrisk.runs.warp import LearnedWarp

RUNS = np.random.default_rng(0).normal(size=30)
SHAPE = {"warp_bend": [1.5], "warp_ends": [-0.6], "warp_power": [0.3]}


@given(st.floats(-6, 6), st.floats(-2, 2), st.floats(-1, 1))
def test_a_curve_rises_and_has_the_slopes_and_inverse_that_it_claims(bend, ends, power):
    curve, outputs = LearnedWarp(RUNS, bend, ends, power), np.linspace(*np.sort(RUNS)[[0, -1]], 50)
    warped, log_derivatives = curve.forward(outputs)
    np.testing.assert_allclose(curve.back(warped), outputs, atol=1e-7)
    rises = curve.forward(outputs + 1e-7)[0] - curve.forward(outputs - 1e-7)[0]
    np.testing.assert_allclose(rises / 2e-7, np.exp(log_derivatives), rtol=1e-3)
    far = curve.back(np.linspace(-200, 200, 401))
    assert np.isfinite(far).all()
    assert (np.diff(far) >= -1e-9).all()


@pytest.mark.parametrize("power", [0, -1, 0.5])
def test_the_curves_include_box_and_coxs(power):
    runs, outputs = np.exp(RUNS), np.array([0.01, 0.5, 3, 40])
    curve = LearnedWarp(runs, (1 - power) * np.ptp(RUNS), 0, -np.log1p(-power))
    theirs = stats.boxcox(runs, power)
    expected = (stats.boxcox(outputs, power) - theirs.mean()) / theirs.std()
    np.testing.assert_allclose(curve.forward(outputs)[0], expected, rtol=1e-6)


def test_the_moments_under_a_logarithm_are_the_lognormal_ones():
    runs = np.exp(RUNS)
    curve = LearnedWarp(runs, np.ptp(RUNS), 0, 0)
    truth = stats.lognorm(0.4 * RUNS.std(), scale=np.exp(RUNS.mean() + 0.5 * RUNS.std()))
    moments = curve.moments(np.array([0.5]), np.array([0.16]))
    np.testing.assert_allclose(np.ravel(moments), truth.stats(), rtol=1e-4)


@pytest.fixture
def warped(make_dense):
    dense = make_dense("matern52", True, True)
    parameters = dense.parameters | {name: np.array(value) for name, value in SHAPE.items()}
    return dense, replace(dense.gp, warp=WarpFamily(dense.y)), parameters


def covariance(dense, log_derivatives):
    """The stated noise is stretched as the outputs are."""
    return dense.K + np.diag(dense.stated * np.expm1(2 * log_derivatives))


def test_the_likelihood_is_the_density_of_the_unwarped_runs(warped):
    dense, gp, parameters = warped
    logs = {k: np.log(v) if gp.hyperparameters[k].positive else v for k, v in parameters.items()}
    likelihood, t = MarginalLikelihood(gp), gp.concatenate(logs)
    values, log_derivatives = gp.warp_at(parameters).forward(dense.y)
    normal = stats.multivariate_normal(cov=covariance(dense, log_derivatives))
    expected = normal.logpdf(values) + log_derivatives.sum()
    assert likelihood(t)[0] == pytest.approx(expected)
    rises = [likelihood(t + h)[0] - likelihood(t - h)[0] for h in 1e-5 * np.eye(len(t))]
    np.testing.assert_allclose(likelihood(t)[1], np.array(rises) / 2e-5, rtol=1e-4, atol=1e-5)


def test_a_left_out_run_has_the_ratio_of_the_joint_densities(warped):
    dense, gp, parameters = warped
    values, log_derivatives = gp.warp_at(parameters).forward(dense.y)
    K = covariance(dense, log_derivatives)
    whole = stats.multivariate_normal(cov=K).logpdf(values)
    others = stats.multivariate_normal(cov=K[1:, 1:]).logpdf(values[1:])
    found = DenseConditional(gp, parameters).left_out().log_densities[0]
    assert found == pytest.approx(whole - others + log_derivatives[0])
