import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrisk as br
from bayesrisk.outputs.tail_means import fill_tail_means
from bayesrisk.risk.measures import SortedSample

OPTIONS = {"inference": "laplace", "progressbar": False, "seed": 0}
TAIL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01  # the CVaR of a standard normal


def outputs(X):
    return pd.DataFrame(
        {
            "stress": 100 * np.exp(0.2 * X["a"]),
            "drift": 0.01 + 0.002 * X["b"],
            "noise": np.sin(1e3 * X["a"]),
        }
    )


@pytest.fixture(scope="module")
def fits(pair):
    Y = outputs(X := pair.sample(30, seed=0))
    Y.loc[X["a"].abs().add(X["b"].abs()).idxmin(), "drift"] = np.nan
    model = br.DDGPCE(pair, flexible=False)
    return model.fit_outputs(X, Y, bounds={"stress": (0, None)}, **OPTIONS)


def test_each_output_has_its_own_fit_bounds_and_failures(fits, pair):
    assert list(fits) == ["stress", "drift", "noise"]
    assert [len(fit.failed) for fit in fits.values()] == [0, 1, 0]
    assert [fit.reliable for fit in fits.values()] == [True, True, False]
    assert "bounds (0.0, None)" in fits["stress"].description
    assert fits["drift"].inputs is pair
    assert "Output 'noise': The fit is poor" in repr(fits)


def test_two_failure_modes_are_joined_path_by_path(fits):
    worst = fits.combine(
        lambda y: np.maximum(y["stress"] / (100 * np.exp(0.5)), y["drift"] / 0.016)
    )
    chance = br.exceedance(worst, 1, draws=300, pool=2**18, seed=0)
    assert chance.reliable
    assert (
        chance.lower
        < 1 - stats.norm.cdf(2.5) * stats.norm.cdf(3)
        < chance.upper
        < 1.1 * chance.lower
    )
    assert len(worst.failed) == 1
    assert not fits.combine(lambda y: np.sum(y, axis=0)).reliable


def test_the_fits_are_the_same_on_any_number_of_cores(pair):
    X, model = pair.sample(20, seed=0), br.DDGPCE(pair, degree=2)
    first, second = (
        model.fit_outputs(X, outputs(X).to_numpy()[:, :2], cores=k, **OPTIONS) for k in (1, 2)
    )
    pd.testing.assert_frame_equal(first[1].predict(X), second[1].predict(X))


@pytest.mark.slow
def test_every_estimator_takes_a_combination_of_co_kriged_outputs(pair):
    low, high = pair.sample_nested([30, 10], seed=0)
    runs = [
        (X, pd.DataFrame({"p": k * X["a"], "q": k * X["b"] + 1}))
        for k, X in ((0.8, low), (1, high))
    ]
    total = br.CoKriging(pair).fit_outputs(runs, **OPTIONS).combine(lambda y: 2 * y["p"] + y["q"])
    assert br.cvar(total, seed=0).value == pytest.approx(1 + 5**0.5 * TAIL, rel=0.003)
    np.testing.assert_allclose(
        br.sobol(total, draws=50, seed=0).first["value"], [0.8, 0.2], atol=0.01
    )
    assert br.next_runs(total, budget=2, costs=[0.2, 1], seed=0).shape[1] == 2


def test_faults_name_the_output(fits, pair):
    X, model = pair.sample(20, seed=0), br.DDGPCE(pair, degree=1)
    for make, message in [
        (lambda: fits["stres"], "Did you mean 'stress'"),
        (lambda: fits.combine(lambda y: y["drif"]), "Did you mean 'drift'"),
        (lambda: fits.combine(lambda y: y["stress"].max()), "must work on each entry"),
        (lambda: model.fit_outputs(X, X["a"]), "For one output, use fit"),
        (lambda: model.fit_outputs(X, X, bounds={"c": (0, 1)}), "bounds: There is no output 'c'"),
        (lambda: model.fit_outputs(X, X.assign(b=np.nan), **OPTIONS), "Output 'b': A fit needs"),
        (lambda: model.fit_outputs(X, X, curve=True, noise=0.1), "takes no bounds or noise"),
    ]:
        with pytest.raises(br.InputError, match=message):
            make()


TIMES = np.linspace(0, np.pi, 101)


def waves(X):
    return pd.DataFrame(
        np.outer(2 * X["a"], np.sin(TIMES)) + np.outer(X["b"], np.cos(TIMES)), columns=TIMES
    )


@pytest.fixture(scope="module")
def curve(pair):
    Y = waves(X := pair.sample(30, seed=0))
    Y.iloc[X["a"].abs().add(X["b"].abs()).idxmin(), 40:] = np.nan
    return br.DDGPCE(pair, degree=1).fit_outputs(X, Y, **OPTIONS)


def test_along_a_curve_the_cvar_and_the_drivers_match_their_closed_forms(curve, pair):
    assert (len(curve.components), len(curve.peak().failed)) == (2, 1)
    variances = 4 * np.sin(TIMES) ** 2 + np.cos(TIMES) ** 2
    found, exact = curve.cvar(tail="lower", seed=0), -TAIL * np.sqrt(variances)
    np.testing.assert_allclose(found["value"], exact, rtol=0.01)
    assert np.mean((found["lower"] < exact) & (exact < found["upper"])) > 0.85
    np.testing.assert_allclose(
        curve.sobol(seed=0)["total"]["b"], np.cos(TIMES) ** 2 / variances, atol=0.01
    )
    np.testing.assert_allclose(curve.predict(X := pair.sample(3, seed=1)), waves(X), atol=1e-3)


def test_the_peak_and_one_position_are_posteriors(curve, pair):
    options = {"draws": 100, "pool": 2**16, "seed": 0}
    truth = br.sample_cvar(waves(pair.sample(2**16, method="sobol", seed=0)).max(axis=1)).value
    assert br.cvar(curve.peak(), **options).value == pytest.approx(truth, rel=0.005)
    assert br.cvar(curve[TIMES[50]], **options).value == pytest.approx(2 * TAIL, rel=0.005)


def test_what_the_components_leave_out_is_in_the_interval(pair, monkeypatch):
    monkeypatch.setattr("bayesrisk.outputs.components.MAX_COMPONENTS", 1)
    X = pair.sample(30, seed=0)
    curve = br.DDGPCE(pair, degree=1).fit_outputs(X, waves(X), **OPTIONS)
    first = curve.cvar(seed=0).iloc[0]
    assert first["lower"] < TAIL < first["upper"]
    assert "poor-fit" in {finding.code for finding in curve.findings}
    # A fit to that position alone does better, and so is taken.
    assert br.cvar(curve[0.0], draws=100, pool=2**16, seed=0).value == pytest.approx(TAIL, rel=0.01)


@given(st.integers(1, 300), st.floats(0.01, 0.9), st.integers(0, 100))
def test_compiled_tail_means_are_those_of_a_sorted_sample(points, share, seed):
    rng = np.random.default_rng(seed)
    samples = rng.lognormal(size=(3, points)).round(1)  # some are tied
    probabilities = rng.dirichlet(np.ones(points))
    means = np.empty(3)
    fill_tail_means(samples, probabilities, share, means)
    expected = SortedSample.of(samples, probabilities).cvar(1 - share)
    np.testing.assert_allclose(means, expected, atol=2**-16 * samples.max())
