"""Checks that no test of a feature sets off."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.inference.draws import WANTED, check_chains

LIGHT = {"inference": "laplace", "sampler": {"draws": 20}, "progressbar": False, "seed": 0}


def failed_by_code(result):
    return {finding.code: finding.failed for finding in result.findings}


@pytest.fixture(scope="module")
def plane(pair, quick):
    X = pair.sample(20, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, X["a"] + X["b"], draws=20)


@pytest.mark.finds("constant-input-varies")
def test_an_input_that_is_stated_as_a_number_but_varies(pair, quick):
    X = pair.sample(20, seed=0)
    inputs = br.Inputs({"a": stats.norm(), "b": 0.0})
    fit = quick(br.DDGPCE(inputs, degree=1), X, X["a"], draws=20)
    assert failed_by_code(fit)["constant-input-varies"]


@pytest.mark.finds("dropped-terms")
def test_terms_that_measured_rows_cannot_tell_apart(quick):
    a = np.random.default_rng(0).normal(size=500)
    rows = pd.DataFrame({"a": a, "b": a**2})
    model = br.DDGPCE(br.Inputs.from_samples(rows), interaction=1, degree=2)
    fit = quick(model, rows[:30], a[:30], draws=20)
    assert "keeps 4 of its 5 terms" in " ".join(fit.warnings)


@pytest.mark.finds("divergences")
def test_one_divergence_fails_chains_that_have_mixed():
    figures = {"r_hat": 1.0, "ess_bulk": 1000, "ess_tail": 1000, "divergences": 1}
    [finding] = check_chains(figures, WANTED["auto"])
    assert (finding.code, finding.failed) == ("divergences", True)


@pytest.mark.finds("small-pool")
def test_a_pool_with_few_points_in_the_tail(pair, quick):
    """Discrete inputs get no importance proposal."""
    inputs = br.Inputs({"a": stats.poisson(30), "b": stats.poisson(30)})
    X = inputs.sample(20, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, X["a"] + X["b"], draws=20)
    assert failed_by_code(br.cvar(fit, 0.99, pool=2**10, draws=20, seed=0))["small-pool"]


@pytest.mark.finds("threshold-missed")
def test_sampled_runs_that_all_fall_short_of_the_threshold(plane):
    proposal = br.propose(plane, threshold=3, runs=40, pool=2**12, seed=0)
    chance = proposal.finish(0.1 * proposal.points.sum(axis=1))
    assert failed_by_code(chance)["threshold-missed"]


@pytest.mark.slow
@pytest.mark.finds("measured-tail", "scatter-left-out")
def test_the_drivers_of_a_tail_under_measured_rows_and_large_scatter(pair, quick):
    inputs = br.Inputs.from_samples(pair.sample(2000, seed=1))
    X = inputs.sample(40, seed=0)
    y = X["a"] + np.random.default_rng(0).normal(0, 0.5, 40)
    drivers = br.tail_sobol(quick(br.DDGPCE(inputs, degree=1), X, y, draws=20), 0.9, seed=0)
    assert failed_by_code(drivers)["measured-tail"]
    assert failed_by_code(drivers)["scatter-left-out"]


@pytest.mark.slow
@pytest.mark.finds("constant-fidelity", "width-not-reached")
def test_an_adaptive_study_with_a_dead_fidelity_and_too_small_a_budget(pair, wavy):
    dead = (lambda X: np.zeros(len(X)), 0.1)
    risk = br.adaptive_cvar(wavy, pair, budget=20, cheaper=[dead], width=1e-9, **LIGHT)
    assert not failed_by_code(risk)["constant-fidelity"]
    assert not failed_by_code(risk)["width-not-reached"]
    assert len(risk.fit.levels) == 1
