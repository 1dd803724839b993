"""Runs with no output that count as failures, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")

INPUTS = br.Inputs({"a": stats.norm(), "b": stats.norm()})
QUICK = {"inference": "laplace", "draws": 40, "progressbar": False, "seed": 0}
LIGHT = {"draws": 400, "pool": 2**15, "seed": 0}
BUCKLES = 1.5
COLLAPSES = stats.norm.sf(BUCKLES)
# Of the ends of Wilson's interval, from merely counting the 8 collapses among the 120 runs.
BINOMIAL_RATIO = 3.7


def sway(X):
    """It buckles by `b`, of which the sway itself shows nothing."""
    a, b = np.asarray(X, float).T
    return np.where(b > BUCKLES, np.nan, a)


def either(limit, buckles=BUCKLES):
    return 1 - stats.norm.cdf(limit) * stats.norm.cdf(buckles)


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture(scope="module")
def fit():
    X = INPUTS.sample(120, seed=0)
    return br.DDGPCEKriging(INPUTS, collapse="upper").fit(X, sway(X), **QUICK)


@pytest.mark.finds("collapsed-runs")
def test_the_fit_learns_where_it_collapses():
    X = INPUTS.sample(120, seed=0)
    fit = br.DDGPCEKriging(INPUTS, collapse="upper").fit(X, sway(X), **QUICK)
    assert (codes(fit), len(fit.failed), len(fit.collapsed)) == ({"collapsed-runs"}, 0, 8)
    chances = fit.predict([[0, 0], [0, 2.5]])["collapse"]
    assert chances[0] < 0.01
    assert chances[1] > 0.9


@pytest.mark.parametrize("limit", [1.0, 2.0, 50.0])
def test_a_probability_counts_collapse(fit, limit):
    chance = br.exceedance(fit, limit, **LIGHT)
    assert chance.reliable
    assert chance.lower < either(limit) < chance.upper < BINOMIAL_RATIO * chance.lower
    assert chance.value == pytest.approx(either(limit), rel=0.2)


@pytest.mark.finds("unbounded-tail")
def test_a_cvar_is_unbounded_and_says_so(fit):
    mild, severe = br.cvar(fit, [0.8, 0.99], **LIGHT)
    assert mild.value == mild.upper == severe.var == np.inf
    assert "Collapse makes the mean of this tail unbounded" in repr(mild)
    exact = stats.norm.ppf(0.8 / (1 - COLLAPSES))
    assert stats.norm.ppf(0.8) < mild.var_lower < exact < mild.var_upper < 1.5
    assert br.exceedance(fit, 3, buffered=True, **LIGHT).lower == 1
    with pytest.raises(br.InputError, match="Collapse makes this CVaR infinite"):
        br.plot.distribution(fit, mild)


@pytest.mark.slow
def test_a_collapse_that_no_run_has_met_is_in_the_interval():
    X = INPUTS.sample(30, method="lhs", seed=0)
    buckles = X["b"].max() + 0.05
    fit = br.DDGPCEKriging(INPUTS, collapse="upper").fit(X, X["a"], **QUICK)
    chance = br.exceedance(fit, 2.5, **LIGHT)
    assert chance.lower < either(2.5, np.inf) * 1.05
    assert either(2.5, buckles) < chance.upper < 0.3
    risk = br.cvar(fit, 0.9, **LIGHT)
    assert risk.value == pytest.approx(1.755, abs=0.01)
    assert "No run has collapsed yet" in repr(risk)


def test_the_other_tail_does_not_hold_it(fit):
    assert br.cvar(fit, 0.9, tail="lower", **LIGHT).value == pytest.approx(-1.755, abs=0.01)


def test_with_no_collapsed_run_it_is_an_ordinary_fit():
    X = INPUTS.sample(20, seed=0)
    fits = (br.DDGPCE(INPUTS, degree=1, collapse=side) for side in (None, "upper"))
    plain, stated = (br.cvar(model.fit(X, X["a"], **QUICK), 0.9, **LIGHT) for model in fits)
    assert (stated.draws == plain.draws).all()


def test_an_output_that_is_only_pass_or_fail():
    X = INPUTS.sample(120, seed=0)
    fit = br.DDGPCEKriging(INPUTS, collapse="upper").fit(X, 0 * sway(X), **QUICK)
    chance = br.exceedance(fit, 0.5, **LIGHT)
    assert chance.reliable
    assert chance.lower < COLLAPSES < chance.upper < BINOMIAL_RATIO * chance.lower


@pytest.mark.slow
def test_a_margin_of_several_outputs_collapses_at_its_low_end():
    X = INPUTS.sample(120, seed=0)
    Y = pd.DataFrame({"demand": sway(X), "capacity": 2 + 0.01 * X["b"]})
    fits = br.DDGPCEKriging(INPUTS, collapse="upper").fit_outputs(X, Y, **QUICK)
    margin = fits.combine(lambda y: y["capacity"] - y["demand"])
    chance = br.exceedance(margin, 0, tail="lower", **LIGHT)
    assert chance.lower < either(2) < chance.upper < 3 * chance.lower


@pytest.mark.slow
def test_adaptive_runs_find_a_rare_edge():
    def buckling(X):
        a, b = np.asarray(X, float).T
        return np.where(b > 3.3, np.nan, a)

    model = br.DDGPCEKriging(INPUTS, collapse="upper")
    options = {"inference": "laplace", "progressbar": False, "seed": 0}
    chance = br.adaptive_exceedance(buckling, INPUTS, 4, budget=80, model=model, **options)
    assert chance.reliable
    assert chance.lower < either(4, 3.3) < chance.upper
    assert chance.value == pytest.approx(either(4, 3.3), rel=0.2)


def test_an_unknown_side_is_refused():
    with pytest.raises(br.InputError, match="collapse"):
        br.DDGPCEKriging(INPUTS, collapse=True)
