"""The plug-in fit against the paper's equations, written out with dense inverses."""

import numpy as np
import pytest
from scipy import optimize

import bayesrisk as br


@pytest.fixture(scope="module")
def runs(pair):
    X = pair.sample(30, seed=1).to_numpy()
    y = np.sin(3 * X[:, 0]) + np.cos(2 * X[:, 1]) + 0.5 * X[:, 0]
    return X, y - y.mean(), br.Basis(pair, interaction=1, degree=2)


def correlation(kernel, A, B, lengths):
    scaled = np.abs(A[:, None] - B[None]) / lengths
    return np.exp(-(scaled**2 / 2 if kernel == "gaussian" else scaled).sum(axis=-1))


def equations_18_and_19(R, A, b):
    coefficients = np.linalg.solve(A.T @ np.linalg.solve(R, A), A.T @ np.linalg.solve(R, b))
    residual = b - A @ coefficients
    return coefficients, residual @ np.linalg.solve(R, residual) / len(b)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential"])
@pytest.mark.parametrize("criterion", ["loo", "likelihood"])
@pytest.mark.finds("plugin-fit")
def test_the_fit_is_the_papers(pair, runs, kernel, criterion):
    X, b, basis = runs
    model = br.DDGPCEKriging(pair, interaction=1, degree=2, kernel=kernel)
    fit = model.fit(X, b, inference="plugin", criterion=criterion, seed=0)
    lengths, A = fit.idata.posterior["length_scale"].values[0, 0], basis(X)

    def matrix(lengths):
        return correlation(kernel, X, X, lengths) + 1e-10 * np.eye(len(X))

    def loss(logarithms):
        R = matrix(np.exp(logarithms))
        if criterion == "likelihood":
            return np.log(equations_18_and_19(R, A, b)[1]) + np.linalg.slogdet(R)[1] / len(b)
        inverse = np.linalg.inv(R)
        return np.log(b @ inverse @ np.diag(np.diag(inverse) ** -2) @ inverse @ b)  # equation 44

    bounds = [np.log([1e-2, 1e3])] * 2
    polished = optimize.minimize(loss, np.log(lengths), method="Nelder-Mead", bounds=bounds)
    assert loss(np.log(lengths)) < polished.fun + 5e-3

    new = pair.sample(15, seed=2).to_numpy()
    R, r = matrix(lengths), correlation(kernel, X, new, lengths)
    coefficients, variance = equations_18_and_19(R, A, b)
    mean = basis(new) @ coefficients + r.T @ np.linalg.solve(R, b - A @ coefficients)
    u = A.T @ np.linalg.solve(R, r) - basis(new).T
    trend = (u * np.linalg.solve(A.T @ np.linalg.solve(R, A), u)).sum(axis=0)
    sd = np.sqrt(variance * (1 - (r * np.linalg.solve(R, r)).sum(axis=0) + trend))
    predicted = fit.predict(new)
    np.testing.assert_allclose(predicted["mean"], mean, atol=1e-5)  # equation 15
    np.testing.assert_allclose(predicted["sd"], sd, rtol=1e-4)  # equation 16
    assert not fit.reliable
    assert "too narrow" in fit.warnings[0]


def test_without_kriging_it_is_least_squares(pair, runs):
    X, b, basis = runs
    fit = br.DDGPCE(pair, interaction=1, degree=2).fit(X, b, inference="plugin", seed=0)
    exact = basis(X) @ np.linalg.lstsq(basis(X), b)[0]
    np.testing.assert_allclose(fit.predict(X)["mean"], exact, atol=1e-6)


def test_it_refuses_more_terms_than_runs(pair, runs):
    X, b, _ = runs
    with pytest.raises(br.InputError, match="more runs than basis terms"):
        br.DDGPCE(pair, interaction=2, degree=8).fit(X, b, inference="plugin")


def test_a_constant_output_is_predicted_as_that(pair, runs):
    X, b, _ = runs
    fit = br.DDGPCEKriging(pair).fit(X, 0 * b + 2, inference="plugin", seed=0)
    np.testing.assert_array_equal(fit.predict(X + 1)[["mean", "sd"]], [[2, 0]] * len(X))
