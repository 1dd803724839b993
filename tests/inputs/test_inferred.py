import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk.inputs.dependence import paired
from bayesrisk.inputs.joint import describe_inputs, restore_inputs
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE, GRID

MARKS = [0.025, 0.5, 0.975]
VALUES = stats.norm(10, 2).rvs(12, random_state=0)


def quantile_draws(marginal, probability):
    return np.array([np.interp(special.ndtri(probability), GRID, t) for t in marginal.tables])


@pytest.mark.parametrize("from_moments", [False, True])
def test_a_normal_input_has_the_conjugate_posterior(from_moments):
    mean, sd, count = VALUES.mean(), VALUES.std(ddof=1), len(VALUES)
    marginal = br.inferred(VALUES, "normal")
    if from_moments:
        marginal = br.normal(mean=mean, sd=sd, measurements=count)
    tolerance = 0.15 * sd if from_moments else 0.04 * sd
    factors = stats.nct.ppf(MARKS, count - 1, special.ndtri(0.99) * count**0.5) / count**0.5
    found = np.quantile(quantile_draws(marginal, 0.99), MARKS)
    np.testing.assert_allclose(found, mean + sd * factors, atol=tolerance)
    predictive = stats.t(count - 1, mean, sd * (1 + 1 / count) ** 0.5)
    marks = [0.005, 0.3, 0.995]
    np.testing.assert_allclose(marginal.ppf(marks), predictive.ppf(marks), atol=tolerance)


@pytest.mark.parametrize("name", ESTIMABLE)
def test_the_location_is_integrated_out_exactly(name):
    family, scale = ESTIMABLE[name], np.array([0.3 if ESTIMABLE[name].is_logged else 2.5])
    y = np.log(VALUES) if family.is_logged else VALUES
    locations = y.mean() + scale * np.linspace(-5, 5, 4001)
    densities = family.distribution(locations[:, None], scale).pdf(VALUES).prod(axis=1)
    masses = integrate.cumulative_trapezoid(
        densities * VALUES.prod() ** family.is_logged, locations
    )
    assert family.log_evidence(y - y.mean(), scale) == pytest.approx(np.log(masses[-1]), abs=1e-4)
    found = y.mean() + family.location(y - y.mean(), scale, np.array([0.9]))
    assert np.interp(found, locations[1:], masses / masses[-1]) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMABLE)
@pytest.mark.parametrize("from_moments", [False, True])
def test_intervals_on_a_quantile_are_calibrated(name, from_moments):
    helper, ranks = getattr(br, name), []
    true = helper(mean=10, sd=4)
    for values in true.rvs((30, 8), random_state=1):
        moments = {"mean": values.mean(), "sd": values.std(ddof=1), "measurements": 8}
        marginal = helper(**moments) if from_moments else br.inferred(values, name)
        ranks.append(np.mean(quantile_draws(marginal, 0.99) < true.ppf(0.99)))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_its_pymc_model_has_the_same_posterior():
    import pytensor

    marginal = br.inferred(VALUES, "weibull")
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        trace = pymc().sample(
            1000, tune=300, chains=1, model=marginal.model, random_seed=0, progressbar=False
        )
    location, scale = (trace["posterior"][name].values.ravel() for name in ("location", "scale"))
    sds = ESTIMABLE["weibull"].distribution(location, scale).std()
    ours = marginal.idata["posterior"]["sd"]
    np.testing.assert_allclose(
        np.quantile(sds, [0.1, 0.5, 0.9]), np.quantile(ours, [0.1, 0.5, 0.9]), rtol=0.06
    )


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull"])
def test_enough_measurements_find_their_family(name):
    values = getattr(br, name)(mean=10, sd=2).rvs(2000, random_state=0)
    shares = br.inferred(values).families
    assert shares.index[0] == name
    # A family with a shape can come close to each of these, and keeps a share.
    assert shares[name] > 0.95 * shares.filter(ESTIMABLE).sum()
    assert len(br.inferred(values[:10]).families) == 7


def test_positive_measurements_give_a_positive_input_unless_that_is_lifted():
    values = [0.5, 3.0, 1.2, 2.2, 4.1]
    assert br.inferred(values).ppf(1e-6) >= 0 > br.inferred(values, lower=-np.inf).ppf(0.01)
    assert br.inferred(values, "normal", upper=5).tables.max() <= 5


@settings(max_examples=12)
@given(st.integers(3, 40), st.floats(-7, 0.5), st.floats(-12, 12), st.integers(0, 99))
def test_any_measurements_give_a_finite_plan_in_their_own_units(count, spread, unit, seed):
    values = np.exp(10**spread * np.random.default_rng(seed).standard_normal(count))
    plans = [
        br.Inputs({"x": br.inferred(k * values)}).sample(20, seed=0)["x"] for k in (1, 10**unit)
    ]
    assert plans[0].min() < np.median(values) < plans[0].max() < np.inf
    np.testing.assert_allclose(plans[1] / 10**unit, plans[0], atol=0.05 * plans[0].std())


def joint(correlation, count=20, names="ab"):
    covariance = 0.7 + 0.3 * np.eye(len(names))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(len(names)), covariance, count)
    marginals = {name: br.inferred(x, "normal") for name, x in zip(names, rows.T, strict=True)}
    return br.Inputs(marginals, correlation), rows


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, -1, 0]])
def test_a_sum_of_paired_inputs_has_the_posterior_of_its_own_measurements(weights, monkeypatch):
    """That is so under the Gaussian copula, whose inputs are then jointly normal."""
    for family in ("student", "archimedean"):
        monkeypatch.setitem(paired._PRIOR, family, 1e-30)
    inputs, rows = joint("paired", names="abc")
    axes = np.vstack([np.zeros(3), np.eye(3)])
    sums = inputs.distribution.points_under(np.arange(1024), axes) @ weights
    means, sds = sums[:, 0], np.linalg.norm(sums[:, 1:] - sums[:, :1], axis=1)
    mean, sd = (rows @ weights).mean(), (rows @ weights).std(ddof=1)
    expected = (
        stats.t.ppf(MARKS, 19, mean, sd / 20**0.5),
        sd * (19 / stats.chi2.isf(MARKS, 19)) ** 0.5,
    )
    np.testing.assert_allclose(np.quantile([means, sds], MARKS, axis=1).T, expected, atol=0.07 * sd)


def test_inputs_with_a_stated_correlation_err_together_only_if_measured_together():
    together, rows = joint({("a", "b"): 0.7})
    apart = {"a": br.inferred(rows[:, 0], "normal"), "b": br.inferred(rows[::-1, 1], "normal")}
    for inputs, expected in [(together, 0.7), (br.Inputs(apart, {("a", "b"): 0.7}), 0)]:
        means = inputs.distribution.points_under(np.arange(1024), np.zeros((1, 2)))[:, 0]
        assert np.corrcoef(means.T)[0, 1] == pytest.approx(expected, abs=0.08)


def test_they_are_described_and_restored_whole():
    a, b = np.random.default_rng(0).normal(5, 1, (2, 30))
    marginals = {"a": br.inferred(a), "b": br.inferred(a + b, ["normal", "gamma"], upper=20)}
    marginals |= {"c": br.gumbel(mean=1, sd=1, measurements=5), "d": br.normal(mean=0, sd=1)}
    marginals["e"] = xr.DataArray(b.reshape(2, 15), dims=("chain", "draw"))
    inputs = br.Inputs(marginals, {("a", "b"): "paired", ("c", "d"): 0.4})
    restored, scores = restore_inputs(*describe_inputs(inputs)), np.ones((1, 5))
    assert repr(restored) == repr(inputs)
    points = (each.distribution.points_under(np.arange(9), scores) for each in (inputs, restored))
    np.testing.assert_array_equal(*points)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.inferred([1, 2]), "from 3 to 100,000 measurements, not 2"),
        (lambda: br.normal(mean=1, sd=1, measurements=2), "at least 3"),
        (lambda: br.inferred([1, -2, 3], "lognormal"), "lognormal input is positive.*at 1 is -2"),
        (lambda: br.inferred([1, np.nan, 3, 4]), "at 1 are missing"),
        (lambda: br.inferred([2, 2, 2]), "Every measurement is 2"),
        (lambda: br.inferred(VALUES, "lognorm"), "Did you mean 'lognormal'"),
        (lambda: br.inferred(VALUES, upper=11), "lies outside"),
        (lambda: br.inferred(pd.DataFrame({"a": VALUES, "b": VALUES})), "of one input"),
        (lambda: br.lognormal(mean=1, sd=3, measurements=5), "No 5 positive measurements"),
        (lambda: joint("paired", count=4, names="abc"), "need 5 paired measurements"),
        (lambda: joint({("a", "b"): "paired", ("b", "c"): 0.2}, names="abc"), "'b' is paired"),
        (
            lambda: br.Inputs({"a": br.inferred(VALUES), "b": br.inferred(VALUES[1:])}, "paired"),
            "row for row",
        ),
        (
            lambda: br.Inputs({"a": br.inferred(VALUES), "b": 1.0}, {("a", "b"): "paired"}),
            "no measurements",
        ),
        (lambda: br.Inputs({"a": xr.DataArray(np.ones((2, 3)))}), "select one entry"),
    ],
)
def test_bad_measurements_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()


def test_a_fit_still_covers_its_own_paired_inputs_when_it_is_given_them_again(quick):
    rows = np.random.default_rng(0).multivariate_normal([10, 10], [[1, 0.95], [0.95, 1]], 40)
    marginals = {name: br.inferred(rows[:, k], "normal") for k, name in enumerate("ab")}
    inputs = br.Inputs(marginals, "paired")
    X = inputs.sample(60, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, X["a"] + X["b"])
    assert fit.with_inputs(inputs).reliable
    assert not fit.with_inputs(br.Inputs(marginals)).reliable
