import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.inputs.marginals import (
    QuantileMap,
    describe_distribution,
    quantile_table,
    restore_distribution,
)

BY_MOMENTS = [br.normal, br.lognormal, br.uniform, br.gumbel, br.weibull, br.gamma, br.triangular]


@given(st.sampled_from(BY_MOMENTS), st.floats(-8, 12), st.floats(0.01, 1.5))
def test_helpers_have_the_stated_mean_and_sd(family, exponent, variation):
    mean = 10**exponent
    distribution = family(mean=mean, sd=variation * mean)
    assert distribution.mean() == pytest.approx(mean, rel=1e-9)
    assert distribution.std() == pytest.approx(variation * mean, rel=1e-8)


def test_bounded_helpers():
    assert br.beta(mean=25, sd=np.sqrt(5), lower=20, upper=30).args == pytest.approx((2, 2, 20, 10))
    assert br.uniform(lower=15, upper=25).support() == (15, 25)
    assert br.triangular(lower=0, mode=1, upper=5).mean() == pytest.approx(2)


@pytest.mark.parametrize("family", [*BY_MOMENTS, br.beta])
def test_parameters_are_keywords_only(family):
    with pytest.raises(TypeError, match="positional"):
        family(500, 270)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (0, np.inf), (-np.inf, -1), (6, 7), (-7, -6)])
def test_truncation_agrees_with_scipy(low, high):
    mean, sd = 2e11, 1e10
    ours = br.normal(mean=mean, sd=sd, lower=mean + low * sd, upper=mean + high * sd)
    theirs = stats.truncnorm(low, high, mean, sd)
    q = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    for method, at in [("ppf", q), ("isf", q), ("cdf", theirs.ppf(q)), ("pdf", theirs.ppf(q))]:
        np.testing.assert_allclose(getattr(ours, method)(at), getattr(theirs, method)(at), 1e-6)
    assert (ours.mean(), ours.std()) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-7)


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (br.normal, {"mean": 0, "sd": 0}, "sd must be greater than 0"),
        (br.normal, {"mean": "1", "sd": 1}, "mean must be a finite number"),
        (br.lognormal, {"mean": -1, "sd": 1}, "mean must be greater than 0"),
        (br.normal, {"mean": 0, "sd": 1, "lower": 2, "upper": 1}, "leaves no probability"),
        (br.normal, {"mean": 0, "sd": 1, "lower": 500}, "leaves no probability"),
        (br.uniform, {"lower": 0, "sd": 1}, "either lower and upper, or mean and sd"),
        (br.uniform, {"lower": 2, "upper": 1}, "less than upper"),
        (br.triangular, {"lower": 0, "mode": 3, "upper": 1}, "must lie between"),
        (br.beta, {"mean": 0.5, "sd": 0.6}, "sd below 0.5"),
    ],
)
def test_impossible_parameters_are_refused(family, arguments, message):
    with pytest.raises(br.InputError, match=message):
        family(**arguments)


@pytest.mark.parametrize("distribution", [stats.lognorm(0.8), stats.beta(0.5, 3), stats.gumbel_r()])
def test_the_quantile_table_matches_the_quantile_function(distribution):
    scores = np.random.default_rng(0).uniform(-5, 5, 500)
    exact = distribution.ppf(stats.norm.cdf(scores))
    np.testing.assert_allclose(QuantileMap(quantile_table(distribution))(scores), exact, 1e-6, 1e-7)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.weibull_min(c=20, scale=210),
        br.gumbel(mean=5, sd=1, upper=7),
        stats.rv_histogram(([1, 3, 2], [0.0, 1, 2, 3]))(),
    ],
)
def test_a_description_restores_the_distribution(distribution):
    q = np.linspace(0.001, 0.999, 50)
    np.testing.assert_allclose(
        restore_distribution(describe_distribution(distribution)).ppf(q),
        distribution.ppf(q),
        0,
        2e-3,
    )


def test_a_description_can_name_nothing_but_a_distribution():
    with pytest.raises(br.InputError, match="no continuous distribution"):
        restore_distribution({"scipy": "describe", "args": [1.0], "keywords": {}})
