"""Inputs whose distribution depends on other inputs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrisk as br

NORMAL = stats.norm()
HEIGHT = br.weibull(mean=3, sd=1.5)


@pytest.fixture(scope="module")
def sea():
    period = br.conditional(lambda Hs: stats.lognorm(0.1, scale=6 + Hs))
    return br.Inputs({"Tp": period, "Hs": HEIGHT})


@pytest.fixture(scope="module")
def joints():
    preload = br.conditional(lambda joint: stats.norm(5, 1) if joint == "bolted" else None)
    return br.Inputs(
        {"joint": br.categorical(["bolted", "welded"]), "preload": preload, "x": NORMAL}
    )


def test_its_moments_and_correlation_are_those_of_the_closed_form(sea):
    growth = np.exp(0.1**2 / 2)
    variance = (81 + 1.5**2) * growth**4 - (9 * growth) ** 2
    assert sea.mean["Tp"] == pytest.approx(9 * growth, rel=1e-4)
    assert sea.sd["Tp"] == pytest.approx(variance**0.5, rel=1e-3)
    assert sea.correlation["Tp"]["Hs"] == pytest.approx(1.5 * growth / variance**0.5, abs=1e-3)
    assert "conditional on Hs" in repr(sea)


@pytest.mark.parametrize("limit", [21, 37])
def test_a_sea_state_s_failure_probability_agrees_with_integration(sea, limit, quick):
    def given(height):
        return HEIGHT.pdf(height) * stats.lognorm.sf(limit - height, 0.1, scale=6 + height)

    X = sea.sample(20, seed=0)
    fit = quick(br.DDGPCE(sea, degree=1), X, X["Hs"] + X["Tp"])
    truth, _ = integrate.quad(given, 0, 25, epsabs=0)
    assert br.exceedance(fit, limit, draws=100, seed=0).value == pytest.approx(truth, rel=0.015)


@pytest.mark.slow
def test_sobol_indices_are_those_of_the_same_pair_stated_by_its_correlation(quick):
    inputs = br.Inputs({"a": NORMAL, "b": br.conditional(lambda a: stats.norm(a / 2, 0.75**0.5))})
    X = inputs.sample(20, seed=0)
    drivers = br.sobol(quick(br.DDGPCE(inputs, degree=1), X, X["a"] + X["b"]), draws=50, seed=0)
    for table, exact in ((drivers.first, 0.75), (drivers.total, 0.25), (drivers.shapley, 0.5)):
        np.testing.assert_allclose(table, exact, atol=0.012)


@pytest.mark.slow
def test_a_chain_with_two_given_inputs_has_the_exact_covariance():
    marginals = {
        "c": br.conditional(
            lambda first, second: stats.norm(first - 2 * second), given=["a 1", "b"]
        ),
        "b": br.conditional(lambda first: stats.norm(first), given="a 1"),
        "a 1": NORMAL,
    }
    rows = br.Inputs(marginals).sample(2**16, method="sobol", seed=0)
    np.testing.assert_allclose(rows.cov(), [[6, -3, -1], [-3, 2, 1], [-1, 1, 1]], atol=0.01)


def test_it_follows_each_draw_of_an_inferred_input():
    measured = br.inferred(NORMAL.rvs(10, random_state=0), "normal")
    inputs = br.Inputs({"a": measured, "b": br.conditional(lambda a: stats.norm(2 * a))})
    points = inputs.distribution.points_under(np.arange(50), np.array([[1.0, 0.5]]))[:, 0]
    assert points[:, 0].std() > 0.2
    np.testing.assert_allclose(points[:, 1], 2 * points[:, 0] + 0.5, atol=1e-6)


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_an_input_of_one_category_may_be_blank_in_the_others(joints, blank, quick, tmp_path):
    X = joints.sample(30, seed=0)
    are_bolted = X["joint"] == "bolted"
    y = X["x"] + (X["preload"] - 5).where(are_bolted, 0)
    X.loc[~are_bolted, "preload"] = blank
    fit = quick(br.DDGPCEKriging(joints), X, y)
    chance = br.exceedance(fit, 2, draws=100, seed=0)
    assert chance.value == pytest.approx((NORMAL.sf(2) + NORMAL.sf(2**0.5)) / 2, rel=0.02)
    assert chance.reliable
    fit.save(tmp_path / "fit.nc")
    for copy in (br.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.predict(X), fit.predict(X))
        pd.testing.assert_frame_equal(copy.inputs.sample(9, seed=1), joints.sample(9, seed=1))


def test_it_may_not_be_blank_where_it_exists(joints, quick):
    X = joints.sample(30, seed=0).assign(preload=np.nan)
    with pytest.raises(br.InputError, match="'preload' is nan in row"):
        quick(br.DDGPCEKriging(joints), X, X["x"])


def test_a_function_may_fail_only_where_it_does_not_matter():
    def spread(a):
        return br.lognormal(mean=a, sd=1)

    assert br.Inputs({"a": stats.norm(6), "b": br.conditional(spread)}).mean["b"] == pytest.approx(
        6, rel=1e-3
    )
    with pytest.raises(br.InputError, match=r"'b' has no distribution at a = -.*truncate"):
        br.Inputs({"a": stats.norm(2), "b": br.conditional(spread)})


def given_a(function, **options):
    return br.Inputs({"a": NORMAL, "b": br.conditional(function)}, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: br.Inputs(
                {k: br.conditional(stats.norm, given=x) for k, x in ("ab", "bc", "ca")}
            ),
            "in a cycle: 'a' on 'b' on 'c' on 'a'",
        ),
        (lambda: given_a(lambda b: stats.norm(b)), "in a cycle: 'b' on 'b'"),
        (lambda: given_a(lambda A: stats.norm(A)), "conditional on: 'A'. Did you mean 'a'"),
        (lambda: given_a(lambda a: stats.norm(a), correlation={("a", "b"): 0.3}), "is conditional"),
        (lambda: given_a(lambda a: stats.poisson(3)), "not a continuous SciPy distribution"),
        (lambda: given_a(lambda a: stats.norm(0, a)), "SciPy rejects its parameters"),
        (lambda: given_a(lambda a: None), "never exists"),
        (lambda: given_a(lambda a: np.sin(300 * a)), "changes too fast"),
        (lambda: br.conditional(NORMAL), "takes a function"),
        (lambda: br.conditional(lambda: NORMAL), "one or more different inputs"),
    ],
)
def test_bad_conditional_inputs_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()
