"""Stochastic simulators whose scatter is not stated: it may vary, and be skewed."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrisk as br
from bayesrisk.fits.scatter import ScatterShapes
from bayesrisk.runs.leave_one_out import LeaveOneOut

BOX = br.Inputs(dict.fromkeys("abc", br.uniform(lower=0, upper=1)))
LIGHT = {"scatter": True, "draws": 300, "seed": 0}


def sd_at(X):
    return 2 * 10 ** (X["b"] - 1)


def simulate(X, seed=0):
    return 8 + 3 * X["a"] + sd_at(X) * np.random.default_rng(seed).standard_normal(len(X))


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.slow
def test_scatter_that_changes_tenfold_is_learned_with_or_without_replicates(quick, repeats):
    X = BOX.sample(150 // repeats, seed=0)
    X = X.loc[X.index.repeat(repeats)].reset_index(drop=True)
    fit, new = quick(br.DDGPCEKriging(BOX), X, simulate(X), draws=100), BOX.sample(200, seed=1)
    assert "noise that varies along b" in fit.description
    for sds in (np.median(fit.paths(100, seed=0).scatter(new), axis=0), fit.predict(new)["sd"]):
        assert np.std(np.log(sds / sd_at(new))) < 0.25  # even noise would give 0.66
    truth = br.sample_cvar(simulate(BOX.sample(2**19, seed=2))).value
    risk = br.cvar(fit, **LIGHT)
    assert risk.lower < truth < risk.upper
    assert risk.value == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_even_noise_stays_even_and_so_does_that_of_the_papers_model(quick):
    X = BOX.sample(100, seed=0)
    even = 3 * X["a"] + np.random.default_rng(0).normal(0, 0.5, 100)
    assert "varies" not in quick(br.DDGPCEKriging(BOX), X, even, draws=20).description
    stiff = br.DDGPCEKriging(BOX, flexible=False)
    assert "varies" not in quick(stiff, X, simulate(X), draws=20).description


@pytest.mark.slow
@pytest.mark.finds("large-scatter")
def test_skewed_scatter_lengthens_one_tail_and_shortens_the_other(quick):
    X, gamma = BOX.sample(300, seed=0), stats.gamma(3)
    y = gamma.rvs(300, random_state=0)
    fit = quick(br.DDGPCEKriging(BOX), X, y, draws=50)
    for tail, sign, ends in (("upper", 1, "lb"), ("lower", -1, "ub")):
        truth = gamma.expect(**{ends: gamma.ppf(0.5 + sign * 0.49)}, conditional=True)
        normal = y.mean() + sign * 2.665 * y.std()
        assert abs(br.cvar(fit, tail=tail, **LIGHT).value - truth) < abs(normal - truth) / 2


@pytest.mark.parametrize("family", [stats.norm(), stats.lognorm(0.5), stats.t(4), stats.uniform()])
def test_the_shapes_match_the_quantiles_of_many_errors(family):
    errors = family.ppf((np.arange(2000) + 0.5) / 2000)
    table = LeaveOneOut.of(pd.DataFrame({"observed": errors, "mean": 0, "sd": 1}))
    shares = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    shapes = ScatterShapes(table).draw(50, np.random.default_rng(0))
    found = np.median([shape.back(special.ndtri(shares)) for shape in shapes], axis=0)
    expected = (family.ppf(shares) - errors.mean()) / errors.std()
    np.testing.assert_allclose(found, expected, atol=0.25)


@pytest.mark.slow
def test_a_jump_is_not_written_off_as_noise(quick):
    X = BOX.sample(80, seed=0)
    y = 0.3 * X["c"] + np.where(X["a"] + X["b"] > 1.3, 2 + X["a"], 0)
    assert "varies" not in quick(br.DDGPCEKriging(BOX), X, y, draws=20).description


@pytest.mark.slow
@pytest.mark.finds("wild-runs")
def test_wild_runs_are_named_and_spoil_nothing_else(pair, wavy, wavy_cvar, quick, tmp_path):
    X, new = pair.sample(50, seed=0), pair.sample(200, seed=1)
    y = wavy(X)
    y[[7, 30]] += [6, -4]
    quick(br.DDGPCEKriging(pair), X, y).save(tmp_path / "fit.nc")
    fit, papers = br.load(tmp_path / "fit.nc"), quick(br.DDGPCEKriging(pair, flexible=False), X, y)
    ours, theirs = (np.std(each.predict(new)["mean"] - wavy(new)) for each in (fit, papers))
    assert ours < 0.02 < 0.1 < theirs
    [finding] = [finding for finding in fit.findings if finding.code == "wild-runs"]
    assert fit.diagnostics["loo_q2"] > 0.99
    assert finding.failed
    assert "7, 30" in finding.message

    # If it is real, one point in fifty is 6 higher, which puts most of those past the rest.
    clean, real = (br.cvar(fit, scatter=s, draws=200, pool=2**16, seed=0) for s in (False, True))
    assert clean.value == pytest.approx(wavy_cvar, abs=0.1)
    X = pair.sample(2**16, seed=2)
    # That chance is seen once, so its posterior is exponential, with a median of one in 72.
    truth, median = (
        br.sample_cvar(wavy(X) + 6 * (np.arange(len(X)) % k == 0)).value for k in (50, 72)
    )
    assert clean.upper < real.value == pytest.approx(median, abs=0.4)
    assert real.lower < truth < real.upper


@pytest.mark.slow
def test_noise_that_multiplies_the_output_gets_a_logarithm():
    """The output is lognormal, so its CVaR has a closed form."""
    inputs = br.Inputs({"a": stats.norm(), "b": stats.norm()})
    X = inputs.sample(200, seed=0)
    y = np.exp(0.4 * X["a"] + 0.3 * X["b"] + 0.5 * np.random.default_rng(0).normal(size=200))
    fit = br.DDGPCEKriging(inputs).fit(X, y, progressbar=False, seed=0)
    risk = br.cvar(fit, 0.95, scatter=True, seed=0)
    sd = np.sqrt(0.5)
    truth = np.exp(sd**2 / 2) * stats.norm.cdf(sd - stats.norm.ppf(0.95)) / 0.05
    assert "warped output" in fit.description
    assert (risk.reliable, risk.warnings) == (True, [])
    assert risk.lower < truth < risk.upper < 1.8 * risk.lower
