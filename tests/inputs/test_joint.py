import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

import bayesrisk as br
from bayesrisk.inputs.points import as_points

NORMAL = br.normal(mean=0, sd=1)


@given(st.floats(0.05, 0.8), st.floats(0.05, 0.8), st.floats(-0.5, 0.8))
def test_lognormal_copula_has_its_closed_form(first, second, pearson):
    marginals = {
        "a": br.lognormal(mean=2e11, sd=2e11 * first),
        "b": br.lognormal(mean=1, sd=second),
    }
    latent = br.Inputs(marginals, {("a", "b"): pearson}).distribution.latent[0, 1]
    exact = np.log1p(pearson * first * second) / np.sqrt(np.log1p(first**2) * np.log1p(second**2))
    assert latent == pytest.approx(exact, abs=1e-8)


def test_uniform_copula_has_its_closed_form():
    inputs = br.Inputs(dict.fromkeys("ab", br.uniform(lower=0, upper=1)), [[1, 0.7], [0.7, 1]])
    assert inputs.distribution.latent[0, 1] == pytest.approx(2 * np.sin(np.pi * 0.7 / 6), abs=1e-8)


def test_samples_have_the_stated_marginals_and_pearson_correlations():
    marginals = {
        "E": br.lognormal(mean=2.1e11, sd=1.5e11),
        "P": br.gumbel(mean=5e4, sd=7.5e3),
        "t": br.weibull(mean=1e-7, sd=8e-8, upper=3e-7),
        "h": stats.beta(0.7, 2),
    }
    inputs = br.Inputs(marginals, {("E", "P", "t"): 0.5, ("h", "E"): -0.3})
    X = inputs.sample(2**18, method="sobol", seed=0)
    stated = [[1, 0.5, 0.5, -0.3], [0.5, 1, 0.5, 0], [0.5, 0.5, 1, 0], [-0.3, 0, 0, 1]]
    np.testing.assert_allclose(X.corr(), stated, atol=1e-3)
    for name, marginal in marginals.items():
        assert stats.kstest(X[name], marginal.cdf).statistic < 1e-3


def test_a_labelled_matrix_is_matched_by_name():
    table = pd.DataFrame([[1, 0.4, 0], [0.4, 1, 0], [0, 0, 1]], list("cab"), list("cab"))
    assert br.Inputs(dict.fromkeys("abc", NORMAL), table).correlation.loc["a", "c"] == 0.4


@pytest.mark.parametrize(("method", "count"), [("lhs", 50), ("sobol", 64)])
def test_designs_put_one_point_in_each_stratum(pair, method, count):
    strata = np.floor(stats.norm.cdf(pair.sample(count, method=method, seed=1)) * count)
    np.testing.assert_array_equal(np.sort(strata, axis=0).T, [np.arange(count)] * 2)


@pytest.mark.parametrize("method", ["mc", "lhs", "sobol"])
def test_the_seed_decides_the_design(pair, method):
    first, again, other = (pair.sample(20, method=method, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_nested_designs_lie_within_one_another_and_spread_out(pair):
    cheap, middle, dear = pair.sample_nested([100, 30, 10], seed=0)
    assert middle.equals(cheap.loc[middle.index])
    assert dear.equals(middle.loc[dear.index])
    random_gaps = [pdist(cheap.sample(10, random_state=seed)).min() for seed in range(50)]
    assert pdist(dear).min() > max(random_gaps)


def test_contradictory_correlations_name_just_their_inputs():
    correlation = {("a", "b"): 0.9, ("b", "d"): 0.9, ("a", "d"): -0.9, ("c", "e"): 0.2}
    with pytest.raises(br.InputError, match=r"among 'a', 'b', 'd' contradict"):
        br.Inputs(dict.fromkeys("abcde", NORMAL), correlation)


def test_an_unreachable_correlation_names_its_inputs_and_range():
    # Two lognormals with unit log-variance reach down to (1/e - 1) / (e - 1) = -0.368.
    with pytest.raises(br.InputError, match=r"'a' and 'b' cannot .* -0\.368 to 1\.000"):
        br.Inputs(dict.fromkeys("ab", stats.lognorm(1)), {("a", "b"): -0.5})


def test_correlations_that_only_the_copula_cannot_meet_are_refused():
    with pytest.raises(br.InputError, match="'a', 'b', 'c' cannot reach"):
        br.Inputs(dict.fromkeys("abc", stats.lognorm(1)), {("a", "b", "c"): -0.3})


@pytest.mark.parametrize(
    ("marginals", "correlation", "message"),
    [
        ({"load": NORMAL, "b": NORMAL}, {("laod", "b"): 0.1}, "Did you mean 'load'"),
        ({"a": NORMAL, "b": NORMAL}, {("a", "b"): 0.1, ("b", "a"): 0.2}, "stated twice"),
        ({"a": NORMAL, "b": NORMAL}, {("a", "b"): 50}, "strictly between -1 and 1"),
        ({"a": NORMAL, "b": NORMAL}, [[1, 0.5], [0, 1]], "not symmetric"),
        ({"a": NORMAL, "b": NORMAL}, [[4, 1], [1, 4]], "covariance"),
        ({"a": NORMAL, "b": 3}, {("a", "b"): 0.1}, "'a' and 'b' cannot"),
        ({"a": stats.norm}, None, "with its parameters"),
        ({"a": stats.norm(0, -1)}, None, "rejects the parameters of input 'a'"),
        ({"a": stats.cauchy()}, None, "no finite variance"),
        ({"a": 1.0}, None, "Every input is constant"),
        ({}, None, "number of inputs"),
    ],
)
def test_faults_are_named(marginals, correlation, message):
    with pytest.raises(br.InputError, match=message):
        br.Inputs(marginals, correlation)


def test_measured_inputs_give_their_own_rows_without_repeats():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["u", "v"])
    inputs = br.Inputs.from_samples(frame)
    assert len(inputs.sample(25, seed=0).drop_duplicates().merge(frame)) == 25
    np.testing.assert_allclose(inputs.correlation, frame.corr())


def test_points_are_matched_by_name_and_checked():
    frame = pd.DataFrame({"note": ["x", "y"], "b": [3, 4], "a": [1, 2]}, index=[7, 8])
    np.testing.assert_array_equal(as_points(frame, ["a", "b"]), [[1, 3], [2, 4]])
    with pytest.raises(br.InputError, match="no column 'A'. Did you mean 'a'"):
        as_points(frame, ["A", "b"])
    with pytest.raises(br.InputError, match="'b' is nan in row 8"):
        as_points(frame.assign(b=[1, np.nan]), ["a", "b"])
    with pytest.raises(br.InputError, match=r"shape is \(2, 5\)"):
        as_points(np.zeros((2, 5)), ["a", "b"])
