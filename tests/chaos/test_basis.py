import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk.chaos.terms import multi_indices, term_count, term_labels


@given(st.integers(1, 5), st.integers(0, 5), st.integers(0, 4))
def test_the_index_set_is_equation_39(dimension, interaction, degree):
    every = itertools.product(range(degree + 1), repeat=dimension)
    wanted = {j for j in every if sum(j) <= degree and np.count_nonzero(j) <= interaction}
    found = multi_indices(dimension, interaction, degree)
    assert set(map(tuple, found)) == wanted
    assert len(found) == len(wanted) == term_count(dimension, interaction, degree)


def test_term_counts_are_the_papers():
    # Lee and Kramer's truss takes three runs a term: 111, 219, 327 and 2,109.
    counts = [term_count(36, *basis) for basis in [(1, 1), (1, 2), (1, 3), (36, 2)]]
    assert [3 * count for count in counts] == [111, 219, 327, 2109]


def test_labels_stay_distinct_whatever_the_names():
    labels = term_labels(multi_indices(5, 2, 2), ["a", "b", "a*b", "a^2", "1"])
    assert len(set(labels)) == len(labels)


def test_a_narrow_normal_gives_hermite_polynomials_at_high_degree():
    basis = br.Basis(br.Inputs({"x": br.normal(mean=10, sd=0.1)}), interaction=1, degree=15)
    z = np.linspace(-4, 4, 21)
    exact = [special.eval_hermitenorm(k, z) / math.sqrt(math.factorial(k)) for k in range(16)]
    np.testing.assert_allclose(basis(10 + 0.1 * z).T, exact, atol=1e-7)


def test_a_uniform_in_physical_units_gives_legendre_polynomials():
    basis = br.Basis(br.Inputs({"x": br.uniform(lower=1e11, upper=3e11)}), interaction=1, degree=15)
    t = np.linspace(-1, 1, 21)
    exact = [special.eval_legendre(k, t) * math.sqrt(2 * k + 1) for k in range(16)]
    np.testing.assert_allclose(basis(2e11 + 1e11 * t).T, exact, atol=1e-8)


@pytest.mark.parametrize(
    ("dimension", "interaction", "degree", "tolerance"),
    [(2, 2, 6, 2e-3), (3, 3, 4, 3e-3), (4, 2, 3, 5e-3), (8, 1, 3, 0.01), (10, 2, 2, 0.02)],
)
def test_orthonormal_on_fresh_points_under_correlated_lognormals(
    dimension, interaction, degree, tolerance
):
    means, variation, pearson = np.geomspace(2e11, 1e-7, dimension), 0.15, 0.6
    names = tuple(f"x{i}" for i in range(dimension))
    marginals = {
        n: br.lognormal(mean=m, sd=variation * m) for n, m in zip(names, means, strict=True)
    }
    basis = br.Basis(br.Inputs(marginals, {names: pearson}), interaction=interaction, degree=degree)

    # The points come from the closed-form copula, spread wide and weighted back to reach the tails.
    variance = np.log1p(variation**2)
    latent = np.full((dimension, dimension), np.log1p(pearson * variation**2) / variance)
    np.fill_diagonal(latent, 1)
    spread = 1 + 2.5 / dimension
    cube = stats.qmc.Sobol(dimension, rng=99).random(2**18)
    z = spread * stats.norm.ppf(cube + 2.0**-31)
    weights = np.exp((stats.norm.logpdf(z) - stats.norm.logpdf(z, scale=spread)).sum(axis=1))
    X = means * np.exp(np.sqrt(variance) * z @ np.linalg.cholesky(latent).T - variance / 2)
    values = basis(X)
    gram = values.T @ (values * weights[:, None]) / len(X)
    np.testing.assert_allclose(gram, np.eye(len(basis)), atol=tolerance)


def test_measured_inputs_are_whitened_on_their_rows_and_lose_what_they_cannot_carry():
    rng = np.random.default_rng(0)
    a = rng.normal(size=200)
    rows = np.column_stack([a, a**2 + rng.normal(size=200), rng.integers(2, size=200), 0 * a + 7])
    basis = br.Basis(br.Inputs.from_samples(rows), interaction=2, degree=2)
    np.testing.assert_allclose(basis(rows).T @ basis(rows) / 200, np.eye(9), atol=1e-10)
    assert "x3^2" not in basis.terms

    copies = br.Inputs.from_samples(np.column_stack([a, 2 * a]))
    assert br.Basis(copies, interaction=2, degree=2).terms == ["1", "x1", "x1^2"]


def test_too_large_a_basis_is_refused_before_it_is_built():
    inputs = br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(40)})
    with pytest.raises(br.InputError, match="10,272,278,170 terms, past the limit"):
        br.Basis(inputs, interaction=40, degree=10)


@pytest.mark.slow
def test_the_mean_function_works_in_a_users_own_model():
    pm = pymc()
    marginals = {"E": br.lognormal(mean=2, sd=0.3), "fixed": 4, "P": br.gumbel(mean=5, sd=1)}
    inputs = br.Inputs(marginals, {("E", "P"): 0.5})
    basis = br.Basis(inputs, interaction=2, degree=3)
    X, rng = inputs.sample(12, seed=0).to_numpy(), np.random.default_rng(0)
    y, coefficients = rng.normal(size=12), rng.normal(size=len(basis))
    exact = stats.norm.logpdf(y, basis(X) @ coefficients, np.sqrt(1 + 0.25 + 1e-6)).sum()
    for as_tensor in (False, True):
        with pm.Model() as model:
            mean = basis.mean_function(pm.Flat("c", shape=len(basis)))
            gp = pm.gp.Marginal(mean_func=mean, cov_func=pm.gp.cov.WhiteNoise(1.0))
            gp.marginal_likelihood("y", X=pm.Data("X", X) if as_tensor else X, y=y, sigma=0.5)
        logp = model.compile_fn(model.logp(), mode="FAST_COMPILE")
        assert logp({"c": coefficients}) == pytest.approx(exact, rel=1e-9)
    with pytest.raises(br.InputError, match="10 terms"):
        basis.mean_function(np.zeros(3))
