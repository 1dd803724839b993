"""Our statistics of chains against ArviZ's, and default fits against ArviZ's limits."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import bayesrisk as br
from bayesrisk._compat import arviz
from bayesrisk.inference.draws import WANTED, check_chains, wanted_of
from bayesrisk.inference.mixing import mixing


@given(
    chains=st.integers(2, 5),
    length=st.integers(40, 401),
    memory=st.floats(-0.6, 0.98),
    decimals=st.sampled_from([0, 9]),
    seed=st.integers(0, 1000),
)
def test_the_figures_are_arvizs(chains, length, memory, decimals, seed):
    noise = np.random.default_rng(seed).normal(size=(chains, length, 2))
    draws = signal.lfilter([3], [1, -memory], noise, axis=1).round(decimals)  # some are tied
    az = arviz()
    data = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    ours = mixing(draws)
    assert ours.r_hat == pytest.approx(az.rhat(data)["x"].values.max(), rel=1e-9)
    assert ours.ess_bulk == pytest.approx(az.ess(data, method="bulk")["x"].values.min(), rel=1e-6)
    tails = [az.ess(data, method="tail", prob=pair)["x"] for pair in [(0.05, 0.95), (0.11, 0.89)]]
    assert ours.ess_tail == pytest.approx(np.min(tails), rel=1e-3)


@pytest.mark.finds("not-converged")
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"r_hat": 1.011}, "R-hat is 1.011"),
        ({"ess_bulk": 399.9}, "bulk ESS is 399"),
        ({"ess_tail": 399.9}, "tail ESS is 399"),
        ({"e_bfmi": 0.29}, "E-BFMI is 0.290"),
    ],
)
def test_each_of_arvizs_limits_fails_a_fit(fault, words):
    sound = {"r_hat": 1.01, "ess_bulk": 400, "ess_tail": 400, "e_bfmi": 0.3, "divergences": 0}
    assert not list(check_chains(sound, WANTED["auto"]))
    [finding] = check_chains(sound | fault, WANTED["auto"])
    assert finding.failed
    assert words in finding.message


def test_more_chains_need_more_effective_draws():
    assert [wanted_of("auto", chains).ess_bulk for chains in (1, 4, 8)] == [400, 400, 800]


def assert_arviz_raises_nothing(fit):
    az = arviz()
    summary = az.summary(fit.idata, round_to="none")
    assert summary["r_hat"].max() <= 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    statistics = fit.idata["sample_stats"]
    assert not statistics["diverging"].any()
    assert "tree_depth" not in statistics
    if hasattr(az, "diagnose"):
        assert not az.diagnose(fit.idata, show_diagnostics=False)
    else:
        assert az.bfmi(fit.idata).min() >= 0.3


def test_arviz_passes_a_default_fit(default_fit):
    assert_arviz_raises_nothing(default_fit)


@pytest.mark.slow
def test_arviz_passes_a_default_fit_of_two_fidelities(pair, wavy):
    low, high = pair.sample_nested([40, 14], seed=0)
    runs = [(low, wavy(low)), (high, 1.3 * wavy(high) + 0.2 * high["a"] ** 2)]
    assert_arviz_raises_nothing(br.CoKriging(pair).fit(runs, progressbar=False, seed=0))
