import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br


@pytest.mark.parametrize(
    ("marginal", "classical"),
    [
        (stats.norm(), special.roots_hermitenorm(9)),
        (stats.uniform(-1, 2), special.roots_legendre(9)),
        (stats.gamma(2.5), special.roots_genlaguerre(9, 1.5)),
        (stats.beta(0.7, 3, loc=-1, scale=2), special.roots_jacobi(9, 2, -0.3)),
    ],
    ids=["Hermite", "Legendre", "Laguerre", "Jacobi"],
)
def test_the_classical_gauss_rules(marginal, classical):
    X, weights = br.Inputs({"x": marginal}).quadrature(4)
    assert X["x"].to_numpy() == pytest.approx(classical[0], rel=1e-8, abs=1e-9)
    assert weights == pytest.approx(classical[1] / classical[1].sum(), rel=1e-7)


@pytest.mark.parametrize("marginal", [stats.lognorm(0.3), stats.weibull_min(2), stats.gumbel_r()])
def test_a_rule_of_five_points_has_nine_moments_right(marginal):
    X, weights = br.Inputs({"x": marginal}).quadrature(2)
    moments = [weights @ X["x"] ** k for k in range(10)]
    assert moments == pytest.approx([marginal.moment(k) for k in range(10)], rel=1e-6)


def test_a_heavy_tail_gets_a_rule_that_converges():
    X, weights = br.Inputs({"x": stats.lognorm(0.9, scale=3)}).quadrature(5)
    assert weights @ np.log(X["x"]) == pytest.approx(np.log(3))
    assert weights @ X["x"] == pytest.approx(3 * np.exp(0.9**2 / 2))
    # The widest lognormal that keeps its own rule.
    X, weights = br.Inputs({"x": stats.lognorm(0.45)}).quadrature(5)
    assert weights @ np.log(X["x"]) == pytest.approx(0, abs=1e-3)


def test_the_papers_counts_in_five_inputs():
    inputs = br.Inputs({name: br.uniform(lower=1, upper=2) for name in "abcde"})
    assert [len(inputs.quadrature(level)[0]) for level in (1, 2, 3)] == [11, 71, 341]
    assert len(inputs.quadrature(1, grid="tensor")[0]) == 3**5


@given(st.integers(1, 4), st.integers(0, 3), st.sampled_from(["smolyak", "tensor"]), st.data())
def test_a_grid_is_exact_to_degree_twice_its_level_plus_one(dimension, level, grid, data):
    marginals = [stats.gamma(3), stats.uniform(1, 2), stats.norm(1, 0.5), stats.beta(2, 3)]
    inputs = br.Inputs({"c": 2.0, **dict(zip("wxyz", marginals[:dimension], strict=False))})
    every = itertools.product(range(2 * level + 2), repeat=dimension)
    powers = data.draw(st.sampled_from([p for p in every if sum(p) <= 2 * level + 1]))
    X, weights = inputs.quadrature(level, grid=grid)
    exact = 2 * np.prod([m.moment(k) for m, k in zip(marginals, powers, strict=False)])
    assert weights @ (X ** [1, *powers]).prod(axis=1) == pytest.approx(exact, rel=1e-8)


def test_dependent_inputs_keep_their_correlation():
    marginals = {"a": br.lognormal(mean=2, sd=0.5), "c": 1.0, "b": br.gumbel(mean=1, sd=0.3)}
    X, weights = br.Inputs(marginals, {("a", "b"): 0.6}).quadrature(4)
    assert weights @ (X["a"] * X["b"]) == pytest.approx(2 + 0.6 * 0.5 * 0.3, rel=1e-5)


def test_many_inputs_work_and_too_large_a_grid_is_refused():
    inputs = br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(80)})
    X, weights = inputs.quadrature(1)
    assert weights @ (X**2).sum(axis=1) == pytest.approx(80)
    for options in ({"level": 5}, {"level": 1, "grid": "tensor"}):
        with pytest.raises(br.InputError, match="past the limit"):
            inputs.quadrature(**options)
