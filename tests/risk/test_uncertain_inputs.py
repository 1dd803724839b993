from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesrisk as br
from bayesrisk.inputs.dependence.paired import _PRIOR

FIXTURES = Path(__file__).parent.parent / "fixtures"
MARKS, COUNT = [0.025, 0.5, 0.975], 15
TAIL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01  # the CVaR of a standard normal
ROWS = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], COUNT)


def line(X):
    return np.asarray(X) @ [2.0, 1.0]


def ends(estimate):
    return [estimate.lower, estimate.value, estimate.upper]


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture(scope="module")
def exact(pair, quick):
    """A fit that knows `line` all but exactly."""
    X = 2 * pair.sample(40, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, line(X))


@pytest.fixture(scope="module")
def paired(exact):
    """With all the prior on the Gaussian copula, for which alone there is a closed form."""
    marginals = {"a": br.inferred(ROWS[:, 0], "normal"), "b": br.inferred(ROWS[:, 1], "normal")}
    with mock.patch.dict(_PRIOR, student=1e-30, archimedean=1e-30):
        yield exact.with_inputs(br.Inputs(marginals, "paired"))


def conjugate_cvar():
    """The outputs at the measured rows are a normal sample, so this is a noncentral t."""
    factors = stats.nct.ppf(MARKS, COUNT - 1, TAIL * COUNT**0.5) / COUNT**0.5
    return line(ROWS).mean() + line(ROWS).std(ddof=1) * factors


def test_the_conjugate_normal_case_matches_its_closed_form(paired):
    expected, risk = conjugate_cvar(), br.cvar(paired, seed=0)
    np.testing.assert_allclose(ends(risk), expected, atol=0.05 * np.ptp(expected))
    assert risk.reducible < 0.01
    assert risk.advice.startswith("15 more measurements of 'a', 'b' would narrow this by 29%")

    rng, outputs = np.random.default_rng(0), line(ROWS)
    sds = outputs.std(ddof=1) * np.sqrt((COUNT - 1) / rng.chisquare(COUNT - 1, 10**5))
    chances = stats.norm.cdf(-4, rng.normal(outputs.mean(), sds / COUNT**0.5), sds)
    found = ends(br.exceedance(paired, -4, tail="lower", seed=0))
    np.testing.assert_allclose(
        stats.norm.ppf(found), stats.norm.ppf(np.quantile(chances, MARKS)), atol=0.1
    )


def test_the_width_is_split_as_a_first_order_analysis_splits_it(exact):
    counts = {"a": 800, "b": 100}
    inputs = br.Inputs({k: br.normal(mean=0, sd=1, measurements=n) for k, n in counts.items()})
    slopes = np.array([2.0, 1.0])
    variances = (slopes**2 + TAIL**2 * slopes**4 / 5 / 2) / [*counts.values()]
    shares = br.cvar(exact.with_inputs(inputs), seed=0).width_shares
    found = shares[["measurements of 'a'", "measurements of 'b'"]]
    np.testing.assert_allclose(found, variances / variances.sum(), atol=0.08)
    assert shares.sum() == pytest.approx(1)


def test_few_runs_and_many_measurements_ask_for_runs(wavy, quick):
    inputs = br.Inputs({k: br.normal(mean=0, sd=1, measurements=50_000) for k in "ab"})
    X = inputs.sample(12, seed=0)
    risk = br.cvar(quick(br.DDGPCEKriging(inputs), X, wavy(X)), draws=200, seed=0)
    assert risk.width_shares.index[0] == "runs"
    assert risk.advice.startswith("Runs could narrow this by up to")


def test_a_calibrated_input_widens_the_interval_and_not_the_tail(exact, pair):
    draws = xr.DataArray(np.random.default_rng(0).normal(1, 0.5, (4, 1000)), dims=("chain", "draw"))
    risk = br.cvar(exact.with_inputs(br.Inputs({"a": draws, "b": br.normal(mean=0, sd=1)})), seed=0)
    np.testing.assert_allclose(ends(risk), stats.norm.ppf(MARKS, 2, 1) + TAIL, atol=0.15)
    assert risk.width_shares["calibration of 'a'"] > 0.99


@pytest.mark.slow
def test_importance_sampling_and_sobol_carry_the_measurements_too(paired, exact, tmp_path):
    proposal, expected = br.propose(paired, runs=60, seed=0), conjugate_cvar()
    proposal.save(tmp_path / "proposal.json")
    risk = br.load_proposal(tmp_path / "proposal.json").finish(line(proposal.points))
    np.testing.assert_allclose(ends(risk), expected, atol=0.06 * np.ptp(expected))
    assert risk.width_shares["measurements of 'a', 'b'"] > 0.98

    inputs = br.Inputs({k: br.normal(mean=0, sd=1, measurements=30) for k in "ab"})
    ratios = 4 * stats.f.ppf(MARKS, 29, 29)
    found = br.sobol(exact.with_inputs(inputs), seed=0).first.loc["a", ["lower", "value", "upper"]]
    np.testing.assert_allclose(found, ratios / (1 + ratios), atol=0.08)


@pytest.mark.finds("uncertain-inputs-left-out")
def test_methods_that_cannot_carry_them_say_so(paired):
    risk = br.ReducedModel(paired.inputs, line, 0.0).cvar(seed=0)
    assert "uncertain-inputs-left-out" in codes(risk)
    assert not risk.reliable


@pytest.mark.finds("family-misfit", "measurements-go-together", "measurements-in-series")
@pytest.mark.slow
def test_measurements_that_contradict_their_statement_are_flagged(exact):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 300))
    drift = np.convolve(rng.standard_normal(319), np.ones(20) / 20**0.5, "valid")
    cases = {"family-misfit": np.exp(a) / 2 - 1, "measurements-go-together": (a + b) / 1.5}
    for code, values in (cases | {"measurements-in-series": drift, None: a}).items():
        inputs = br.Inputs({"a": br.inferred(values, "normal"), "b": br.inferred(b, "normal")})
        risk = br.cvar(exact.with_inputs(inputs), draws=20, pool=2**12, level=0.9, seed=0)
        assert (code in codes(risk)) if code else codes(risk) == codes(exact)


@pytest.mark.finds("unexplored-range")
def test_other_inputs_are_checked_against_the_runs(exact, pair):
    moved = br.Inputs({"a": br.normal(mean=6, sd=1), "b": br.normal(mean=0, sd=1)})
    assert "unexplored-range" in codes(exact.with_inputs(moved))
    halved = br.Inputs({"a": br.normal(mean=0, sd=0.5), "b": br.normal(mean=0, sd=1)})
    indices = br.sobol(exact.with_inputs(halved), draws=50, effort=0.25, seed=0)
    np.testing.assert_allclose(indices.first["value"], 0.5, atol=0.02)
    with pytest.raises(br.InputError, match="must be 'a', 'b'"):
        exact.with_inputs(br.Inputs({"a": br.normal(mean=0, sd=1)}))


def test_inferred_inputs_are_saved_with_the_fit(paired, tmp_path):
    paired.save(tmp_path / "fit.nc")
    options = {"draws": 100, "pool": 2**14, "seed": 0}
    first, second = (br.cvar(fit, **options) for fit in (paired, br.load(tmp_path / "fit.nc")))
    np.testing.assert_allclose(second.draws, first.draws)


def test_stored_files_with_inferred_inputs_open():
    expected = conjugate_cvar()
    proposal = br.load_proposal(FIXTURES / "proposal-format-2.json")
    risks = (
        proposal.finish(line(proposal.points)),
        br.cvar(br.load(FIXTURES / "inferred-format-2.nc"), seed=0),
    )
    for risk in risks:
        np.testing.assert_allclose(ends(risk), expected, atol=0.06 * np.ptp(expected))


@pytest.mark.finds("gap-between-values")
def test_narrowing_one_input_hides_no_gap_among_the_others(quick):
    marginals = {name: br.normal(mean=0, sd=1) for name in "kab"}
    inputs = br.Inputs(marginals, {("a", "b"): 0.9})
    X = inputs.sample(80, seed=0)
    fit, narrow = (
        quick(br.DDGPCE(inputs, degree=1), X, X.sum(axis=1)),
        {"k": br.normal(mean=0, sd=0.01)},
    )
    assert fit.with_inputs(br.Inputs(marginals | narrow, {("a", "b"): 0.9})).reliable
    assert "empty-region" in codes(fit.with_inputs(br.Inputs(marginals | narrow)))


@pytest.mark.slow
def test_an_inferred_input_that_acts_through_the_scatter_widens_the_interval(pair, quick):
    """With b fixed the output is scatter alone, so each distribution of a has a known CVaR."""

    def sd_at(a):
        return 0.3 * np.exp(0.7 * a)

    rng = np.random.default_rng(0)
    X = pair.sample(150, seed=0)
    y = 3 * X["b"] + sd_at(X["a"]) * rng.standard_normal(150)
    fit = quick(br.DDGPCEKriging(pair), X, y, noise=sd_at(X["a"]))
    few = br.Inputs({"a": br.normal(mean=0, sd=0.5, measurements=6), "b": 0.0})
    risk = br.cvar(fit.with_inputs(few), 0.99, scatter=True, seed=0)

    sds = 0.5 * np.sqrt(5 / rng.chisquare(5, 1000))
    means = sds * rng.standard_normal(1000) / np.sqrt(6)
    scores, errors = rng.standard_normal((2, 50_000))
    samples = (sd_at(mean + sd * scores) * errors for mean, sd in zip(means, sds, strict=True))
    cvars = [np.sort(sample)[-500:].mean() for sample in samples]
    lower, upper = np.quantile(cvars, [0.025, 0.975])
    assert risk.lower == pytest.approx(lower, rel=0.2)
    assert risk.upper == pytest.approx(upper, rel=0.25)
