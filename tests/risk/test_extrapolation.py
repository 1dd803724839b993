"""Answers that lie beyond the runs."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")

INPUTS = br.Inputs({"a": stats.norm(), "b": stats.norm()})
QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
LIGHT = {"draws": 200, "pool": 2**15, "seed": 0}


def yielding(X):
    """Exactly linear up to a normal score of 3, and four times as steep from there."""
    elastic = np.asarray(X) @ [0.8, 0.6]
    return elastic + 3 * np.maximum(elastic - 3, 0)


def codes(result):
    return [finding.code for finding in result.findings if finding.failed]


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_perfect_fit_answers_only_for_limits_that_runs_come_near(tail, sign):
    X = INPUTS.sample(40, seed=0)
    fit = br.DDGPCE(INPUTS, degree=1).fit(X, sign * yielding(X), **QUICK)
    worst = yielding(X).max()
    near, far = (
        br.exceedance(fit, sign * (worst + more), tail=tail, **LIGHT) for more in (0.9, 1.1)
    )
    assert (codes(near), codes(far)) == ([], ["remote-tail"])
    assert "about 10 more runs" in far.warnings[0]


@pytest.mark.slow
def test_the_runs_that_the_advice_asks_for_find_the_yield():
    X = INPUTS.sample(40, seed=0).to_numpy()
    truth = stats.norm.sf(3 + (5 - 3) / 4)
    fit = br.DDGPCEKriging(INPUTS).fit(X, yielding(X), **QUICK)
    before = br.exceedance(fit, 5, **LIGHT)
    assert before.upper < truth / 10
    assert not before.reliable

    X = np.vstack([X, br.next_runs(fit, threshold=5, budget=10, seed=0)])
    after = br.exceedance(br.DDGPCEKriging(INPUTS).fit(X, yielding(X), **QUICK), 5, **LIGHT)
    assert "remote-tail" not in codes(after)
    assert after.value == pytest.approx(truth, rel=0.2)


def test_no_limit_beyond_the_runs_is_likelier_than_the_worst_run():
    X = INPUTS.sample(25, seed=0)
    y = np.sin(X["a"]) + X["b"] ** 2
    fit = br.DDGPCEKriging(INPUTS, flexible=False).fit(X, y, **QUICK)
    options = {**LIGHT, "safety_factor": 20}
    at_the_worst = br.exceedance(fit, y.max(), **options)
    assert br.exceedance(fit, y.max() + 2, **options).upper < 1.2 * at_the_worst.upper
