"""Outputs that cannot leave their bounds, and runs that sit on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrisk as br
from bayesrisk.runs.transform import Bounds

LIGHT = {"draws": 200, "pool": 2**17, "seed": 0}


def damage(X):
    """Zero four times in five. Before the cut it is normal, with a mean of -0.84 and an sd of 1."""
    return np.maximum(np.asarray(X) @ [0.8, 0.6] - 0.84, 0)


@pytest.fixture(scope="module")
def fit(pair, quick):
    X = pair.sample(70, seed=0)
    return quick(br.DDGPCEKriging(pair, bounds=(0, None)), X, damage(X), draws=100)


def test_an_output_that_is_mostly_zero_gets_its_chance_of_being_positive(fit):
    chance = br.exceedance(fit, 0, **LIGHT)
    assert chance.lower < special.ndtr(-0.84) < chance.upper < chance.lower + 0.005
    # A tail that reaches down into the zeros counts them as zeros.
    risk, excess = br.cvar(fit, 0.5, **LIGHT), stats.norm.pdf(0.84) - 0.84 * special.ndtr(-0.84)
    assert risk.lower < 2 * excess < risk.upper < risk.lower + 0.005
    assert risk.var == risk.var_upper == 0


@pytest.mark.finds("threshold-on-bound")
def test_nothing_leaves_the_bounds(fit, pair):
    X = pair.sample(300, seed=1)
    np.testing.assert_allclose(fit.predict(X)["mean"], damage(X), atol=0.01)
    assert fit.paths(20, seed=0)(X).min() == fit.predict(X)["lower"].min() == 0
    assert fit.leave_one_out["mean"].min() == 0
    best, negative = (
        br.cvar(fit, tail="lower", **LIGHT),
        br.exceedance(fit, 0, tail="lower", **LIGHT),
    )
    assert best.lower == best.upper == negative.upper == 0
    assert best.warnings == fit.warnings
    assert [f.code for f in negative.findings if f not in fit.findings] == ["threshold-on-bound"]


def test_a_censored_run_has_a_probability_for_its_likelihood(pair, quick):
    X = pair.sample(60, seed=0)
    y = np.minimum(1000 * (X["a"] + np.random.default_rng(0).normal(0, 0.5, 60)), 500)
    fit = quick(br.DDGPCE(pair, degree=1, bounds=(None, 500)), X, y, draws=100)
    chances = np.exp(fit.idata.log_likelihood["y"].values[0]).mean(axis=0)[y == 500]
    np.testing.assert_allclose(chances, special.ndtr((X["a"][y == 500] - 0.5) / 0.5), atol=0.15)


def test_the_coefficients_are_those_of_a_censored_regression(pair, quick):
    """Against the exact posterior, by weighting draws with the Tobit likelihood."""
    X, rng = pair.sample(40, seed=0), np.random.default_rng(0)
    y = np.clip(X["a"] + rng.normal(0, 0.5, 40), 0, 1.2).to_numpy()
    model = br.DDGPCE(
        pair, degree=1, bounds=(0, 1.2), priors={"noise": 0.5, "coefficient_scale": 9}
    )
    draws = quick(model, X, y, draws=2000).idata.posterior["coefficients"].values[0]
    tried = rng.uniform(-0.8, 0.8, (200_000, 3)) + np.array([0, 1, 0])
    scores = (tried[:, :1] + tried[:, 1:] @ X.to_numpy().T - y) / 0.5
    ends = special.log_ndtr(np.where(y == 0, -scores, scores))
    weights = special.softmax(np.where((y == 0) | (y == 1.2), ends, -(scores**2) / 2).sum(axis=1))
    sds = np.sqrt(np.diag(np.cov(tried.T, aweights=weights)))
    np.testing.assert_allclose((draws.mean(axis=0) - weights @ tried) / sds, 0, atol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), sds, rtol=0.1)


@pytest.mark.parametrize("repeats", [1, 10])
def test_scatter_is_added_before_the_cut_and_replicated_zeros_all_count(pair, quick, repeats):
    X = pair.sample(200 // repeats, seed=0)
    X = X.loc[X.index.repeat(repeats)].reset_index(drop=True)
    y = np.maximum(X["a"] - 1 + np.random.default_rng(0).normal(size=200), 0)
    fit = quick(br.DDGPCE(pair, degree=1, bounds=(0, None)), X, y, draws=100)
    chance = br.exceedance(fit, 0, scatter=True, **LIGHT)
    assert chance.value == pytest.approx(special.ndtr(-1 / np.sqrt(2)), abs=0.04)


@given(st.floats(-50, 50), st.floats(0, 5), st.sampled_from([(0, None), (None, 2), (-1, 0.5)]))
def test_the_moments_are_those_of_a_cut_off_normal(mean, sd, ends):
    bounds = Bounds.checked(ends)
    values = bounds.clip(mean + sd * special.ndtri((np.arange(100_000) + 0.5) / 100_000))
    found = bounds.moments(np.array([mean]), np.array([sd]))
    np.testing.assert_allclose(np.ravel(found), [values.mean(), values.std()], atol=1e-9 + sd / 500)


@pytest.mark.slow
def test_a_markov_field_and_co_kriging_take_bounds(pair, quick):
    low, high = pair.sample(200, seed=0), pair.sample(30, seed=1)
    markov = br.DDGPCEKriging(pair, kernel="markov", cells=6, bounds=(0, None))
    levels = [(low, 0.7 * damage(low + 0.1)), (high, damage(high))]
    for fit in (
        quick(markov, low, damage(low), draws=50),
        br.CoKriging(pair, bounds=(0, None)).fit(levels, inference="laplace", draws=50, seed=0),
    ):
        assert br.exceedance(fit, 0, **LIGHT).value == pytest.approx(special.ndtr(-0.84), abs=0.01)


@pytest.mark.slow
def test_adaptive_runs_keep_to_the_bounds(pair):
    model = br.DDGPCEKriging(pair, bounds=(0, None))
    risk = br.adaptive_cvar(damage, pair, budget=40, model=model, inference="laplace", seed=0)
    assert risk.value == pytest.approx(2.665 - 0.84, abs=0.01)


def test_next_runs_keep_away_from_where_the_output_is_known_to_saturate(pair, quick, wavy):
    X = pair.sample(30, seed=0)
    fit = quick(br.DDGPCEKriging(pair, bounds=(None, 12)), X, np.minimum(wavy(X), 12), draws=50)
    assert (wavy(br.next_runs(fit, 0.6, 10, seed=0)) > 12.5).sum() <= 3


@pytest.mark.finds("few-inside-bounds")
def test_hardly_any_runs_inside_fail(pair, quick):
    X = pair.sample(40, seed=0)
    fit = quick(br.DDGPCEKriging(pair, bounds=(0, None)), X, damage(X - 0.6), draws=20)
    assert "few-inside-bounds" in [finding.code for finding in fit.findings if finding.failed]


@pytest.mark.parametrize("bounds", [0, (0,), (1, 0), (0, 0), ("0", 1), (np.nan, 1), (np.inf, None)])
def test_bad_bounds_are_refused(pair, bounds):
    for model in (br.DDGPCEKriging, br.CoKriging):
        with pytest.raises(br.InputError, match="bound"):
            model(pair, bounds=bounds)


def test_runs_outside_the_bounds_are_named_but_rounding_is_not(pair, quick):
    X, model = pair.sample(20, seed=0), br.DDGPCE(pair, degree=1, bounds=(0, np.inf))
    y = damage(X + 1)
    y[3] = -0.2
    with pytest.raises(br.InputError, match=r"run\(s\) 3 lies outside .* -0.2 .* Widen"):
        model.fit(X, y)
    y[3:5] = -1e-14, 1e-14
    assert f"{(y < 1e-9).sum()} runs on them" in quick(model, X, y, draws=20).description


@pytest.mark.finds("threshold-on-plateau")
def test_a_threshold_on_a_floor_that_is_not_stated_is_flagged(pair, quick):
    X = pair.sample(30, seed=0)
    fit = quick(br.DDGPCEKriging(pair, ridge=False), X, np.maximum(X["a"], 0.3))
    for threshold in (0.3, 1):
        chance = br.exceedance(fit, threshold, draws=20, pool=2**12, seed=0)
        assert ("threshold-on-plateau" in {f.code for f in chance.findings}) == (threshold == 0.3)
