"""Hyperparameters from a subset of the runs, and predictions from all of them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk._compat import arviz

FIXTURES = Path(__file__).parent.parent / "fixtures"
FORM = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False}
FIXED = {"coefficient_scale": 2.0, "amplitude": 1.5, "length_scale": 2.0, "noise": 0.1}


def noisy(pair, wavy, count):
    X = pair.sample(count, seed=0)
    return X, wavy(X) + 0.1 * np.random.default_rng(0).normal(size=count)


def test_at_given_hyperparameters_a_subset_changes_nothing(pair, wavy, quick):
    runs, X = noisy(pair, wavy, 150), pair.sample(20, seed=1)
    whole, part = (
        quick(br.DDGPCEKriging(pair, priors=FIXED, subset=subset, **FORM), *runs, draws=20)
        for subset in (None, 30)
    )
    pd.testing.assert_frame_equal(part.predict(X), whole.predict(X), rtol=1e-6)
    pd.testing.assert_frame_equal(part.leave_one_out, whole.leave_one_out, rtol=1e-6)
    assert part.idata["log_likelihood"].sizes["run"] == 30


@pytest.mark.slow
@pytest.mark.finds("subset")
def test_a_default_fit_of_many_runs_says_what_it_did(pair, wavy, wavy_cvar, quick, tmp_path):
    fit = quick(br.DDGPCEKriging(pair, subset=80), *noisy(pair, wavy, 700), draws=100)
    assert "inferred from 80 of the 700 runs" in fit.warnings[-1]
    X = pair.sample(500, seed=1)
    # Eighty runs would leave an error near 0.05.
    assert np.median(np.abs(fit.predict(X)["mean"] - wavy(X))) < 0.015
    risk = br.cvar(fit, draws=100, pool=2**15, scatter=False, seed=0)
    assert risk.lower < wavy_cvar < risk.upper < risk.lower + 0.5
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").predict(X), fit.predict(X))
    assert np.isfinite(arviz().loo(fit.idata).pareto_k).any()


@pytest.mark.slow
def test_thousands_of_runs_go_through_inducing_points(pair, wavy, wavy_cvar, quick, tmp_path):
    runs, X = noisy(pair, wavy, 1600), pair.sample(200, seed=1)
    fit = quick(br.DDGPCEKriging(pair, priors=FIXED, **FORM), *runs, draws=20)
    assert "inducing points" in fit.warnings[-1]
    exact = quick(br.DDGPCEKriging(pair, priors=FIXED, subset=600, **FORM), *runs, draws=20)
    assert "inducing points" not in exact.warnings[-1]
    found, expected = (each.predict(X, scatter=False) for each in (fit, exact))
    assert (abs(found["mean"] - expected["mean"]) < 0.3 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.15)
    risk = br.cvar(fit, draws=100, pool=2**16, scatter=False, seed=0)
    assert risk.lower < wavy_cvar < risk.upper < risk.lower + 0.5
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load(tmp_path / "fit.nc").predict(X, scatter=False), found)


def test_a_high_fidelity_on_a_large_low_fidelity_one(pair, wavy, quick, monkeypatch):
    monkeypatch.setattr("bayesrisk.selection.structure._CONDITIONING_WORK", 0)  # the fewest draws
    X1, X = pair.sample(12, seed=1), pair.sample(200, seed=2)
    levels = [noisy(pair, wavy, 300), (X1, 2 * wavy(X1) + X1["a"])]
    model = br.CoKriging(pair, model=br.DDGPCEKriging(pair, subset=60, **FORM))
    fit = model.fit(levels, inference="laplace", draws=100, progressbar=False, seed=0)
    table, paths = fit.predict(X, draws=100, scatter=False), fit.paths(1000, seed=0)(X)
    assert np.median(np.abs(table["mean"] - 2 * wavy(X) - X["a"])) < 0.1
    assert np.median(paths.std(axis=0) / table["sd"]) == pytest.approx(1, abs=0.1)


def test_format_1_with_a_subset_still_predicts_what_it_did():
    fit = br.load(FIXTURES / "subset-format-1.nc")
    then = json.loads((FIXTURES / "subset-format-1.json").read_text())
    predicted = fit.predict(pd.DataFrame(then["X"]), draws=20)
    np.testing.assert_allclose(predicted[["mean", "sd"]].T, [then["mean"], then["sd"]], atol=1e-6)
    assert fit.warnings == then["warnings"]


def test_too_many_runs_are_refused(pair):
    X = pair.sample(12_001, seed=0)
    with pytest.raises(br.InputError, match="past the limit of 12,000"):
        br.DDGPCEKriging(pair).fit(X, X["a"])
    with pytest.raises(br.InputError, match="past the limit of 2,000"):
        br.DDGPCEKriging(pair).fit(X[:2001], X["a"][:2001], inference="plugin")
