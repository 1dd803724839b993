"""A stochastic simulator whose sds are stated."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br

NORMAL_CVAR = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
LIGHT = {"draws": 200, "pool": 2**16, "seed": 0}


@pytest.fixture(scope="module")
def even(pair, quick):
    """The mean has an sd of 2, and the scatter one of 1.5."""
    X = pair.sample(300, seed=0)
    y = 2 * X["a"] + 1.5 * np.random.default_rng(0).normal(size=300)
    return quick(br.DDGPCE(pair, degree=1), X, y, noise=1.5, draws=50)


@pytest.mark.parametrize(("scatter", "sd"), [(True, 2.5), (False, 2), (None, 2)])
def test_stated_noise_counts_only_when_asked(even, scatter, sd):
    risk = br.cvar(even, scatter=scatter, safety_factor=1, **LIGHT | {"draws": 1000})
    assert risk.lower < sd * NORMAL_CVAR < risk.upper < risk.lower + 1.2
    chance = br.exceedance(even, 2 * sd, scatter=scatter, safety_factor=1, **LIGHT)
    assert chance.lower < stats.norm.sf(2) < chance.upper < 3 * chance.lower


def test_it_takes_its_share_of_the_variance(even):
    first = br.sobol(even, scatter=True, draws=100, seed=0).first.loc["a"]
    assert first["lower"] < 2**2 / 2.5**2 < first["upper"] < 0.8


def test_sds_that_differ_are_carried_to_a_tail_that_the_mean_does_not_show(pair, quick):
    rng = np.random.default_rng(0)

    def runs(X):
        sd = 0.3 * np.exp(0.6 * X["b"])
        return 0.3 * X["a"] + sd * rng.normal(size=len(X)), sd

    X = pair.sample(80, seed=0)
    y, sd = runs(X)
    fit = quick(br.DDGPCE(pair, degree=1), X, y, noise=sd, draws=50)
    truth = br.sample_cvar(runs(pair.sample(2**20, method="sobol", seed=0))[0], tail="lower").value
    risk = br.cvar(fit, tail="lower", scatter=True, **LIGHT)
    assert risk.lower < truth < risk.upper
    assert risk.value == pytest.approx(truth, rel=0.1)
    assert br.cvar(fit, tail="lower", **LIGHT).value > 0.6 * truth
