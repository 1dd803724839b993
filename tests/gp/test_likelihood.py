import functools
import operator
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.packed import Normal, Packing, pack
from bayesrisk.gp.parts.noise import noise_terms
from bayesrisk.inference.modes import maximise, mode_at
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.density import Density
from bayesrisk.selection.structure import ModelStructure


def plain_model(dense):
    """The same model from PyMC's own covariance functions, on [inputs, basis, ridge] columns."""
    pm, d = pymc(), dense.X.shape[1]
    ridge = [] if dense.direction is None else [dense.X @ dense.direction]
    columns = np.column_stack([dense.X, dense.basis(dense.X), *ridge])
    width = columns.shape[1]

    def stationary(lengths, active):
        if dense.kernel == "exponential":
            parts = [
                pm.gp.cov.Matern12(width, lengths[k], active_dims=[i]) for k, i in enumerate(active)
            ]
            return functools.reduce(operator.mul, parts)
        name = {"gaussian": "ExpQuad", "matern52": "Matern52", "matern32": "Matern32"}[dense.kernel]
        return getattr(pm.gp.cov, name)(width, lengths, active_dims=active)

    with pm.Model() as model:
        p = dense.gp.unpack(pm.math.exp(pm.Flat("t", shape=dense.gp.size)))
        covariance = 0 * pm.gp.cov.Linear(width, c=0)
        if dense.kernel:
            covariance += p["amplitude"][0] ** 2 * stationary(p["length_scale"], list(range(d)))
        for i in range(d * dense.additive):
            part = stationary(p["additive_length_scale"][i : i + 1], [i])
            covariance += p["additive_amplitude"][0] ** 2 / d * part
        if dense.direction is not None:
            part = stationary(p["ridge_length_scale"], [width - 1])
            covariance += p["ridge_amplitude"][0] ** 2 * part
            envelope = dense.envelope(dense.X, p["growth"][0], pm.math)
            covariance = pm.gp.cov.ScaledCov(width, covariance, lambda X: envelope)
        covariance += 4 * pm.gp.cov.Linear(width, c=0, active_dims=[d])
        for group in range(2):
            active = list(range(d + 1 + group * d, d + 1 + (group + 1) * d))
            linear = pm.gp.cov.Linear(width, c=0, active_dims=active)
            covariance += p["coefficient_scale"][group] ** 2 / d * linear
        covariance += np.eye(len(dense.y)) * (dense.stated + 1e-10 * covariance(columns).diagonal())
        gp = pm.gp.Marginal(cov_func=covariance)
        gp.marginal_likelihood("y", X=columns, y=dense.y, sigma=p["noise"][0], jitter=0.0)
    return model


@pytest.mark.slow
def test_the_op_has_the_value_and_gradient_of_pm_gp_marginal(dense):
    plain = plain_model(dense)
    import pytensor

    from bayesrisk.inference.op import LogDensity

    logarithms = np.log(np.concatenate(list(dense.parameters.values())))
    t = plain.value_vars[0]
    theirs, ours = plain.logp(), LogDensity(MarginalLikelihood(dense.gp))(t)[0]
    outputs = [theirs, ours, pytensor.grad(3 * theirs, t), pytensor.grad(3 * ours, t)]
    expected, value, expected_gradient, gradient = pytensor.function(
        [t], outputs, mode="FAST_COMPILE"
    )(logarithms)
    # PyMC puts 1e-12 under the root of its distances, which the exponential kernel feels as 1e-6.
    tolerance = 1e-4 if dense.kernel == "exponential" else 2e-6
    assert value == pytest.approx(expected, rel=tolerance)
    np.testing.assert_allclose(gradient, expected_gradient, rtol=tolerance, atol=10 * tolerance)


def test_the_gradient_is_that_of_the_value_when_the_jitter_matters(make_dense):
    dense = make_dense("gaussian", True, runs=40, dimension=1, noise=1e-6)
    likelihood = MarginalLikelihood(dense.gp)
    t = np.log(np.concatenate(list(dense.parameters.values())))
    steps = 0.01 * np.eye(len(t))
    differences = [(likelihood(t + h)[0] - likelihood(t - h)[0]) / 0.02 for h in steps]
    np.testing.assert_allclose(likelihood(t)[1], differences, rtol=0.01, atol=0.02)


def test_noise_that_varies_has_the_normal_density_and_its_gradient(make_dense):
    dense, axes = make_dense("matern32", False), np.array([[1.0, 0.6], [0, 0.8], [0, 0]])
    terms, change = noise_terms(dense.X, axes), np.linspace(-0.4, 0.7, 8)
    gp = replace(dense.gp, noise=replace(dense.gp.noise, axes=axes, terms=terms))
    likelihood = MarginalLikelihood(gp)
    t = np.append(np.log(np.concatenate(list(dense.parameters.values()))), change)
    covariance = dense.K + np.diag(0.05**2 * np.expm1(2 * terms @ change))
    expected = stats.multivariate_normal(cov=covariance).logpdf(dense.y)
    assert likelihood(t)[0] == pytest.approx(expected)
    rises = [likelihood(t + h)[0] - likelihood(t - h)[0] for h in 1e-5 * np.eye(len(t))]
    np.testing.assert_allclose(likelihood(t)[1], np.array(rises) / 2e-5, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("wild", [np.nan, 800.0, -800.0])
def test_a_wild_step_has_no_density(make_dense, wild):
    assert MarginalLikelihood(make_dense("gaussian", False).gp)(np.full(7, wild))[0] == -np.inf


@given(st.integers(1, 12), st.integers(0, 100))
def test_the_packed_density_is_the_normal_one_for_odd_and_even_sizes(n, seed):
    rng = np.random.default_rng(seed)
    root, values = rng.normal(size=(n, n)), rng.normal(size=n)
    matrix = root @ root.T + np.eye(n)
    normal = Normal(Packing(n), pack(matrix), values)
    assert normal.log_density == pytest.approx(stats.multivariate_normal(cov=matrix).logpdf(values))
    np.testing.assert_allclose(matrix @ normal.solved, values, atol=1e-10)
    assert Normal(Packing(n), pack(-matrix), values).log_density == -np.inf
    np.testing.assert_allclose(Packing(n).times(pack(matrix), values), matrix @ values, atol=1e-10)


def test_the_average_information_is_the_curvature_at_the_peak():
    """On a draw from the model itself, against differences of the gradient."""
    inputs = br.Inputs({name: br.normal(mean=0, sd=1) for name in "ab"})
    X, rng = inputs.sample(150, seed=0).to_numpy(), np.random.default_rng(0)
    r = np.sqrt(5) * np.linalg.norm(X[:, None] - X, axis=2)
    y = rng.multivariate_normal(0 * r[0], (1 + r + r**2 / 3) * np.exp(-r) + 0.01 * np.eye(150))
    runs, basis = read_runs(inputs, X, y, None), build_expansion(inputs, 0, 0)
    density = Density(ModelStructure(runs, basis, "matern52"))
    quick = density.mode_near(density.prior_mode())
    exact = mode_at(density, maximise(density, quick.position)[0])
    assert quick.log_density == pytest.approx(exact.log_density, abs=0.15)
    np.testing.assert_allclose(
        np.linalg.svdvals(quick.root), np.linalg.svdvals(exact.root), rtol=0.2
    )
