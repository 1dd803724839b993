import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import bayesrisk as br
from bayesrisk.risk.measures import SortedSample

WEIGHTED = st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 5)), min_size=1, max_size=12)
NORMAL_VAR = stats.norm.ppf(0.95)
NORMAL_CVAR = stats.norm.pdf(NORMAL_VAR) / 0.05


def test_atoms_are_split():
    risk = br.sample_cvar([0, 0, 0, 10], level=0.5)
    assert (risk.value, risk.var) == (5, 0)
    assert not risk.reliable


@given(WEIGHTED, st.floats(0, 0.999))
def test_cvar_is_rockafellar_and_uryasevs_minimum(sample, level):
    values, weights = np.array(sample, dtype=float).T
    excess = np.maximum(values - values[:, None], 0) @ weights / weights.sum()
    exact = (values + excess / (1 - level)).min()
    assert br.sample_cvar(values, level, weights).value == pytest.approx(exact, abs=1e-7)
    assert br.sample_cvar(-values, level, weights, tail="lower").value == pytest.approx(
        -exact, abs=1e-7
    )
    repeated = np.repeat(values, weights.astype(int))
    assert br.sample_cvar(repeated, level).value == pytest.approx(exact, abs=1e-7)


@given(WEIGHTED, st.floats(-10, 10).filter(lambda t: abs(t - round(t)) > 1e-3))
def test_buffered_probability_is_mafusalov_and_uryasevs_minimum(sample, threshold):
    values, weights = np.array(sample, dtype=float).T
    weights /= weights.sum()
    slopes = [0, *(1 / (threshold - v) for v in values if v < threshold)]
    exact = min(weights @ np.maximum(a * (values - threshold) + 1, 0) for a in slopes)
    ranked = SortedSample.of(values, weights)
    assert ranked.buffered_exceedance(threshold) == pytest.approx(exact, abs=1e-9)
    assert ranked.exceedance(threshold) <= exact + 1e-9


@pytest.mark.finds("small-sample")
def test_one_value_that_carries_the_tail_is_not_reliable():
    assert not br.sample_cvar(np.append(np.zeros(9999), 100)).reliable


def test_var_where_the_tail_ends_exactly_on_a_value():
    risk = br.sample_cvar(np.arange(1, 101), level=0.9)
    assert (risk.var, risk.value) == pytest.approx((90, 95.5))


@pytest.mark.parametrize("kind", ["plain", "normalized", "as they stand"])
@pytest.mark.slow
def test_the_intervals_hold_the_truth_95_times_in_100(kind):
    rng, held, n = np.random.default_rng(0), [], 4000
    for _ in range(400):
        shift = 0 if kind == "plain" else 1.0
        x = rng.normal(shift, size=n)
        weights = None if kind == "plain" else np.exp(shift**2 / 2 - shift * x) / n
        risk = br.sample_cvar(x, 0.95, weights, normalize=kind != "as they stand")
        held.append(
            [risk.lower < NORMAL_CVAR < risk.upper, risk.var_lower < NORMAL_VAR < risk.var_upper]
        )
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.03)


def test_levels_that_are_likely_mistakes():
    values = np.arange(1000.0)
    with pytest.raises(br.InputError, match="for 99%, write 0.99"):
        br.sample_cvar(values, 99)
    with pytest.raises(br.InputError, match="worst 1%, write 0.99"):
        br.sample_cvar(values, 1)
    mean = br.sample_cvar(values, 0)
    assert (mean.value, mean.warnings) == (pytest.approx(499.5), [])
    with pytest.warns(br.BayesriskWarning, match="level=0.99, with tail='lower'"):
        assert br.sample_cvar(values, 0.01).value == pytest.approx(504.5)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, np.nan, 3], {}, "at 1. Failed runs may hide the tail"),
        (np.ma.masked_equal([1, 9999], 9999), {}, "missing or infinite entries, at 1"),
        ([1, 2j], {}, "complex"),
        ([], {}, "one column of numbers"),
        ([1, 2], {"weights": [1, -1]}, "none negative"),
        ([1, 2], {"weights": [1e-4, 1e-4], "normalize": False}, "does not reach the VaR"),
        ([1, 2], {"tail": "low"}, "Did you mean 'lower'"),
        ([1, 2], {"ci_prob": 95}, "write 0.95"),
    ],
)
def test_faults_are_named(values, options, message):
    with pytest.raises(br.InputError, match=message):
        br.sample_cvar(values, **options)


def coverage(draw, truth, level):
    rng = np.random.default_rng(0)
    risks = [br.sample_cvar(draw(rng), level) for _ in range(300)]
    return np.mean([risk.lower < truth < risk.upper for risk in risks]), risks


def test_the_interval_leans_with_a_skewed_tail():
    truth = np.exp(0.5) * stats.norm.cdf(1 - NORMAL_VAR) / 0.05
    held, risks = coverage(lambda rng: rng.lognormal(size=1000), truth, 0.95)
    assert held >= 0.92
    assert all(risk.upper - risk.value > risk.value - risk.lower for risk in risks)


@pytest.mark.finds("rows-in-series")
@pytest.mark.slow
def test_values_in_a_series_are_taken_in_blocks():
    def series(rng):
        return signal.lfilter([0.6], [1, -0.8], rng.normal(size=8000))[50:]

    held, risks = coverage(series, NORMAL_CVAR, 0.95)
    assert 0.91 <= held <= 0.98
    assert (risks[0].findings[0].code, risks[0].reliable) == ("rows-in-series", True)
    assert not br.sample_cvar(series(np.random.default_rng(0))[:1500], 0.95).reliable


@pytest.mark.parametrize(("count", "reliable"), [(200, False), (5000, True)])
@pytest.mark.finds("tied-tail")
def test_a_tied_tail_is_not_exact(count, reliable):
    """Of a die that shows 7 once in 2 * count throws, which this sample has not seen."""
    risk = br.sample_cvar(1 + np.arange(count) % 6, 0.95)
    assert risk.lower == pytest.approx(6)
    assert 6 + 0.5 / count / 0.05 < risk.upper < 6 + 400 / count
    assert (risk.findings[0].code, risk.reliable) == ("tied-tail", reliable)
    assert not br.sample_cvar(np.zeros(count), 0.95).reliable
