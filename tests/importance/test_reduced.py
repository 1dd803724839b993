"""Reduced-order models and the risk region, on y = a with a standard normal, in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br

QUANTILE = stats.norm.ppf(0.95)
CVAR = stats.norm.pdf(QUANTILE) / 0.05


def first(X):
    return X[:, 0]


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_constant_bound_moves_the_threshold_and_the_edge(pair, tail, sign):
    region = br.risk_region(br.ReducedModel(pair, first, 0.2), 0.95, tail=tail, seed=0)
    assert region.threshold == pytest.approx(sign * (QUANTILE - 0.2), abs=2e-3)
    assert region.probability == pytest.approx(stats.norm.sf(QUANTILE - 0.4), rel=0.01)
    edge = sign * (QUANTILE - 0.4)
    inside = region.contains({"b": [0, 0], "a": [edge - sign * 0.01, edge + sign * 0.01]})
    assert inside.tolist() == [False, True]


def test_samples_follow_the_inputs_within_the_region(pair):
    region = br.risk_region(br.ReducedModel(pair, first, 0.2), 0.95, seed=0)
    X = region.sample(2000, seed=0)
    assert stats.kstest(X["a"], stats.truncnorm(QUANTILE - 0.4, np.inf).cdf).pvalue > 0.01
    assert stats.kstest(X["b"], "norm").pvalue > 0.01


def test_the_three_errors_of_algorithm_3_1():
    inputs = br.Inputs({"a": br.uniform(lower=0, upper=1)})
    risk = br.ReducedModel(inputs, first, lambda X: 0.1 * (1 - X[:, 0])).cvar(0.9, seed=0)
    # The lower edge's VaR is 0.89, which the upper edge reaches from a = 0.79 / 0.9.
    assert (risk.value, risk.var) == pytest.approx((0.95, 0.9), abs=1e-4)
    errors = risk.tail_error, risk.error_bound, risk.largest_error
    assert errors == pytest.approx((0.01, 0.1 * (1 - 0.79 / 0.9), 0.1), abs=1e-4)
    assert (risk.lower, risk.upper) == pytest.approx((0.945, 0.955), abs=1e-4)


@given(st.floats(0.02, 1), st.floats(0, 6), st.floats(-3, 3), st.sampled_from([1, -1]))
def test_theorem_3_3_and_lemma_3_2(pair, size, frequency, phase, sign):
    def error(X):
        return size * np.cos(frequency * X[:, 1] + X[:, 0] + phase)

    model = br.ReducedModel(pair, lambda X: X[:, 0] + error(X), lambda X: np.abs(error(X)))
    options = {"tail": "upper" if sign > 0 else "lower", "pool": 4096, "seed": 0}
    risk = model.cvar(0.95, ci_prob=0.9999, **options)
    assert abs(risk.value - sign * CVAR) <= risk.error_bound + 0.03
    assert risk.lower <= sign * CVAR <= risk.upper
    assert risk.var_lower <= sign * QUANTILE <= risk.var_upper
    tail_points = sign * np.column_stack([np.full(50, QUANTILE + 0.03), np.linspace(-3, 3, 50)])
    assert br.risk_region(model, 0.95, **options).contains(tail_points).all()


def test_the_variance_bound_of_theorem_4_6(pair):
    model = br.ReducedModel(pair, lambda X: X[:, 0] + 0.15 * np.sin(3 * X[:, 1]), 0.15)
    region = br.risk_region(model, 0.95, seed=0)
    runs, repeats = 200, 400
    weights = np.full(runs, region.probability / runs)
    samples = region.sample(runs * repeats, seed=1)["a"].to_numpy().reshape(repeats, runs)
    estimates = [br.sample_cvar(y, 0.95, weights, normalize=False).value for y in samples]
    # The first two moments of the excess over the VaR.
    mean = stats.norm.pdf(QUANTILE) - QUANTILE * 0.05
    square = 0.05 - QUANTILE * mean
    plain = (square - mean**2) / (runs * 0.05**2)
    exact = (region.probability * square - mean**2) / (square - mean**2)
    assert np.var(estimates) / plain == pytest.approx(exact, rel=0.2)
    assert np.var(estimates) / plain < region.probability

    risk = br.mfis(model, first, 0.95, 4000, method="region", seed=0)
    assert risk.variance_reduction == pytest.approx(1 / exact, rel=0.05)
    assert risk.variance_reduction > 1 / region.probability


def test_a_plugin_fits_region_is_equation_23_on_its_band(pair, wavy, quick):
    X, model = pair.sample(14, seed=0), br.DDGPCEKriging(pair, degree=1, kernel="gaussian")
    fit = quick(model, X, wavy(X), inference="plugin")
    region = br.risk_region(fit, 0.95, band_prob=0.99, pool=2**15, seed=0)
    sample = pair.sample(2**15, method="sobol", seed=1)
    band = fit.predict(sample, ci_prob=0.99)
    inside = band["upper"] >= band["lower"].quantile(0.95)
    assert (region.contains(sample) != inside).mean() < 0.001
    assert region.probability == pytest.approx(inside.mean(), rel=0.02)
    assert inside[wavy(sample) > np.quantile(wavy(sample), 0.95)].mean() > 0.95


@pytest.mark.slow
def test_a_fits_region_is_equation_23_on_its_quantiles_and_grows_with_the_inflation(
    pair, wavy, quick
):
    X = pair.sample(24, seed=0)
    fit = quick(br.DDGPCEKriging(pair, ridge=False), X, np.exp(wavy(X) / 2))
    assert "warped" in fit.description
    own = br.risk_region(fit, 0.95, safety_factor=1, pool=2**15, seed=0)
    sample = pair.sample(2**13, method="sobol", seed=1)
    lower, upper = np.quantile(fit.paths(1000, seed=1)(sample), [0.025, 0.975], axis=0)
    inside = upper >= np.quantile(lower, 0.95)
    assert (own.contains(sample) != inside).mean() < 0.1 * inside.mean()
    widened = br.risk_region(fit, 0.95, pool=2**15, seed=0)
    assert widened.probability - 0.05 > 1.5 * (own.probability - 0.05) > 0
    assert widened.contains(sample)[wavy(sample) > np.quantile(wavy(sample), 0.95)].all()


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (3, 0.1, "model must be a function"),
        (first, -1, "cannot be -1"),
        (first, first, "bound not negative"),
        (lambda X: np.where(X[:, 0] > 2, np.nan, 0), 0.1, "must be finite"),
        (lambda X: X, 0.1, "one number for each row"),
    ],
)
def test_a_faulty_model_is_refused(pair, model, error, message):
    with pytest.raises(br.InputError, match=message):
        br.ReducedModel(pair, model, error).cvar(seed=0)


@pytest.mark.slow
def test_a_bound_estimated_from_runs_holds_an_error_that_grows_into_the_tail(pair):
    def full(X):
        return X[:, 0] + 0.02 * X[:, 0] ** 2

    truth = br.sample_cvar(full(pair.sample(2**18, method="sobol", seed=0).to_numpy())).value
    for seed in range(5):
        X = pair.sample(20, method="mc", seed=seed).to_numpy()
        risk = br.ReducedModel(pair, lambda X: X[:, 0], runs=(X, full(X))).cvar(seed=0)
        assert risk.value + 0.1 < truth < risk.upper < 1.25 * truth
        assert "is an estimate, from 20 runs" in risk.warnings[-1]
        assert risk.reliable == (X[:, 0].max() > risk.var)
        X = np.vstack([[2.5, 0], X[1:]])
        risk = br.ReducedModel(pair, lambda X: X[:, 0], runs=(X, full(X))).cvar(seed=0)
        assert risk.value + 0.1 < truth < risk.upper < 1.25 * truth
        assert risk.reliable
    blind = br.ReducedModel(pair, lambda X: X[:, 0], runs=(X[1:], full(X[1:])))
    assert "none of them lies in the tail" in blind.cvar(seed=0).warnings[0]
    assert not br.risk_region(blind, seed=0).reliable
    assert br.mfis(blind, full, runs=200, seed=0).reliable
    for runs, why in [
        ((X[:5], full(X[:5])), "there are only 5"),
        ((X, X[:, 0]), "as if it was built from them"),
        ((X * [1, 0], full(X)), "50% of 'b' lies beyond them"),
        ((X, np.where(X[:, 0] < 1, full(X), np.inf)), "of them failed"),
    ]:
        doubtful = br.ReducedModel(pair, lambda X: X[:, 0], runs=runs)
        assert why in doubtful.cvar(seed=0).warnings[0]
        assert not doubtful.cvar(seed=0).reliable
    assert not br.risk_region(doubtful, seed=0).reliable
    assert br.mfis(doubtful, full, runs=200, seed=0).reliable
    for options in ({}, {"error": 1, "runs": (X, full(X))}):
        with pytest.raises(br.InputError, match="Give either error"):
            br.ReducedModel(pair, full, **options)
