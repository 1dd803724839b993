"""The estimators on a posterior whose answers are known, which is no surrogate at all."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesrisk as br
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.inflation import inflated, overconfidence
from bayesrisk.risk.proposal import RAREST
from bayesrisk.runs.leave_one_out import LeaveOneOut

UNMATCHED = {"scatter": False, "seed": 0}  # for leave-one-out tables that are no real runs


def normal_cvar(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


class Ramp:
    """y = offset + the inputs' sum over the root of their number, with a normal offset."""

    findings, extrapolates, stated_noise = (), True, 0.0
    failed = pd.DataFrame()
    leave_one_out = pd.DataFrame({"observed": [], "mean": [], "sd": []})

    def __init__(self, inputs, sd=0.0, scatter=0.0, screen=1.0):
        self.inputs, self.sd, self.noise, self.screen = inputs, sd, scatter, screen
        self.levels = [self]
        self.points = pd.DataFrame([inputs.mean + reach * inputs.sd for reach in (-9, 0, 9)])

    def ramp(self, X):
        return np.asarray(X).sum(axis=1) / np.sqrt(len(self.inputs))

    def predict(self, X, draws=1):
        return pd.DataFrame(
            {"mean": self.screen * self.ramp(X), "sd": np.hypot(self.sd, self.noise)}
        )

    def paths(self, count, seed=None):
        offsets = self.sd * np.random.default_rng(seed).normal(size=(count, 1))

        def paths(X):
            return offsets + self.ramp(X)

        paths.scatter, paths.scatter_is_real = lambda X: np.full((count, 1), self.noise), False
        return paths


def normals(count):
    return br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(count)})


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_several_levels_in_either_tail(tail, sign):
    levels = [0, 0.9, 0.999]
    risks = br.cvar(Ramp(normals(3)), levels, tail=tail, draws=100, seed=0)
    for level, risk in zip(levels, risks, strict=True):
        assert risk.value == pytest.approx(sign * normal_cvar(level), abs=0.005)
        assert risk.lower < risk.value < risk.upper
        assert (risk.level, risk.tail, risk.reliable, len(risk.draws)) == (level, tail, True, 100)
    assert risks[2].var == pytest.approx(sign * stats.norm.ppf(0.999), abs=0.01)


@pytest.mark.parametrize(("sd", "options"), [(0.3, {"safety_factor": 1}), (0.15, {})])
def test_the_interval_is_the_posteriors_times_the_safety_factor(pair, sd, options):
    risk = br.cvar(Ramp(pair, sd=sd), ci_prob=0.8, draws=4000, seed=0, **options)
    exact = stats.norm(normal_cvar(0.99), 0.3).ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose([risk.lower, risk.value, risk.upper], exact, atol=0.025)


@pytest.mark.parametrize("screen", [1.0, -1.0], ids=["good screen", "misleading screen"])
@pytest.mark.slow
def test_the_interval_carries_the_error_of_the_pool(screen):
    fit = Ramp(normals(8), screen=screen)
    risks = [br.cvar(fit, 0.95, draws=200, pool=2**14, seed=seed) for seed in range(60)]
    errors = np.array([risk.value - normal_cvar(0.95) for risk in risks])
    assert np.mean([r.lower < normal_cvar(0.95) < r.upper for r in risks]) >= 0.87
    assert np.mean([r.upper - r.lower for r in risks]) < 6 * np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("rows", [3000, 60_000])
def test_measured_inputs_carry_the_error_of_their_number(rows):
    x = np.random.default_rng(0).normal(size=(rows, 1))
    risk = br.cvar(Ramp(br.Inputs.from_samples(x)), 0.95, seed=0)
    plain = br.sample_cvar(x, 0.95)
    assert risk.value == pytest.approx(plain.value, abs=0.1 * (plain.upper - plain.lower))
    assert risk.upper - risk.lower == pytest.approx(plain.upper - plain.lower, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_with_an_exact_fit_the_pools_intervals_hold(dimension):
    fit, held = Ramp(normals(dimension)), []
    for seed, share in enumerate(np.geomspace(0.2, 0.002, 100)):
        var, options = stats.norm.isf(share), {"draws": 200, "pool": 2**16, "seed": seed}
        tails = estimate_tails(fit, [1 - share], [var], tail="upper", **options)
        [risk], [chance] = tails.risks, tails.exceedances
        held.append(
            [
                risk.lower <= normal_cvar(1 - share) <= risk.upper,
                risk.var_lower <= var <= risk.var_upper,
                chance.lower <= share <= chance.upper,
            ]
        )
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.045)


@pytest.mark.slow
def test_measured_rows_in_a_series_are_worth_fewer():
    """Each row is the mean of ten draws, nine of them shared, so ten rows are worth one."""
    x = signal.convolve(np.random.default_rng(0).normal(size=30_009), np.ones(10), "valid")[:, None]
    series, shuffled = (
        br.cvar(Ramp(br.Inputs.from_samples(rows)), 0, seed=0)
        for rows in (x, np.random.default_rng(0).permutation(x))
    )
    ratio = (series.upper - series.lower) / (shuffled.upper - shuffled.lower)
    assert ratio == pytest.approx(10**0.5, rel=0.15)
    assert [(f.code, f.failed) for f in series.findings] == [("rows-in-series", False)]
    assert not br.cvar(Ramp(br.Inputs.from_samples(x[:4000])), 0.99, draws=20, seed=0).reliable


def test_stated_noise_that_cannot_be_carried_is_refused(pair):
    fit = Ramp(pair)
    fit.stated_noise = 0.5
    with pytest.raises(br.InputError, match="cannot carry this posterior's stated noise"):
        br.cvar(fit, scatter=True)


def test_too_few_measured_rows_for_the_level():
    inputs = br.Inputs.from_samples(np.random.default_rng(0).normal(size=(200, 1)))
    risk = br.cvar(Ramp(inputs), 0.99, seed=0)
    assert not risk.reliable
    assert "2 of the 200 measured rows" in risk.warnings[0]


def test_unexplained_scatter_may_or_may_not_be_real(pair):
    fit, without = Ramp(pair, scatter=0.5), normal_cvar(0.99)
    with_it = without * np.hypot(1, 0.5)
    assert br.cvar(fit, scatter=False, seed=0).value == pytest.approx(without, rel=0.002)
    assert br.cvar(fit, scatter=True, seed=0).value == pytest.approx(with_it, rel=0.005)
    either = br.cvar(fit, seed=0)
    assert either.lower < without < with_it < either.upper


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_both_probabilities_have_their_closed_forms(pair, tail, sign):
    threshold = normal_cvar(0.99)
    plain, buffered = (
        br.exceedance(Ramp(pair), sign * threshold, tail=tail, buffered=b, draws=100, seed=0)
        for b in (False, True)
    )
    assert plain.value == pytest.approx(stats.norm.sf(threshold), rel=0.02)
    assert buffered.value == pytest.approx(0.01, rel=0.02)


def test_the_probabilities_use_the_paths_of_the_cvar(pair):
    fit = Ramp(pair, sd=0.3)
    risk = br.cvar(fit, draws=200, seed=4)
    buffered = br.exceedance(fit, risk.value, buffered=True, draws=200, seed=4)
    assert stats.spearmanr(risk.draws, buffered.draws).statistic > 0.999
    assert buffered.value == pytest.approx(0.01, rel=0.03)


def test_a_threshold_that_no_point_reaches_is_not_called_impossible(pair):
    probability = br.exceedance(Ramp(pair), 30.0, draws=50, pool=2**14, seed=0)
    assert probability.value == 0
    # No event among as many points as the proposal is worth: the upper end of a Poisson interval.
    assert probability.upper == pytest.approx(stats.beta.ppf(0.975, 1, 1 / RAREST), rel=1e-3)
    assert not probability.reliable


def test_a_default_fit_holds_the_brute_force_value(pair, wavy, default_fit):
    truth = br.sample_cvar(wavy(pair.sample(2**20, method="sobol", seed=0))).value
    risk = br.cvar(default_fit, level=0.99, seed=0)
    assert risk.reliable
    assert risk.lower < truth < risk.upper
    assert risk.upper - risk.lower < 0.01 * truth


def test_faults_are_named(pair):
    with pytest.raises(br.InputError, match="for 99%, write 0.99"):
        br.cvar(Ramp(pair), 99)
    with pytest.raises(br.InputError, match="use bayesrisk.sample_cvar"):
        br.cvar(np.ones(5))
    with pytest.raises(br.InputError, match="past the limit"):
        br.cvar(Ramp(pair), pool=10**12)
    with pytest.raises(br.InputError, match="scatter must be True, False or None"):
        br.cvar(Ramp(pair), scatter=-1)
    with pytest.warns(br.BayesriskWarning, match="tail='lower'"):
        br.cvar(Ramp(pair), 0.01, draws=20, pool=2**10, seed=0)


@pytest.mark.parametrize(("tail", "factor"), [("upper", 6), ("lower", 2)])
def test_the_safety_factor_grows_with_the_misses_of_the_worst_runs(pair, tail, factor):
    fit, observed = Ramp(pair, sd=0.1), np.arange(50.0)
    fit.leave_one_out = pd.DataFrame(
        {"observed": observed + 3 * (observed >= 40), "mean": observed, "sd": 1.0}
    )
    for options, expected in (({}, factor), ({"safety_factor": 1}, 1)):
        risk = br.cvar(fit, tail=tail, **UNMATCHED, **options)
        assert risk.draws.std() == pytest.approx(0.1 * expected, rel=0.07)


def test_the_extreme_runs_of_a_calibrated_noisy_model_are_no_sign_of_overconfidence():
    rng = np.random.default_rng(0)
    mean = 0.5 * rng.normal(size=300)
    runs = LeaveOneOut(pd.RangeIndex(300), mean + rng.normal(size=300), mean, np.ones(300))
    assert overconfidence(runs) < 1.25 < 1.5 < overconfidence(runs, runs.observed)


def test_only_the_spread_that_reaches_the_observed_measure_is_inflated():
    of_paths, scatter = np.random.default_rng(0).normal(size=(2, 20_000))
    assert inflated(of_paths + scatter, of_paths, 3).var() == pytest.approx(9 + 1, rel=0.03)
    diluted = inflated(0.2 * of_paths + scatter, of_paths, 3)
    assert diluted.var() == pytest.approx(0.6**2 + 1, rel=0.03)


@pytest.mark.parametrize("slope", [1, -1])
@pytest.mark.parametrize(
    ("tail", "factor", "mapped"),
    [("upper", 2 * (1.5 + 3 - 1), 2 * 3), ("lower", 2 * 1.5, 2)],
)
def test_the_misses_of_a_low_fidelity_add_to_it_where_the_high_fidelity_output_is_worst(
    pair, slope, tail, factor, mapped
):
    fit, cheap, steps = Ramp(pair, sd=0.1), Ramp(pair), np.linspace(-9, 9, 50)
    fit.levels = [cheap, fit]
    fit.leave_one_out = pd.DataFrame({"observed": steps[:5], "mean": steps[:5] - 1.5, "sd": 1.0})
    cheap.points = pd.DataFrame(np.outer(steps, pair.sd))
    cheap.leave_one_out = pd.DataFrame(
        {"observed": slope * steps, "mean": slope * steps - 3 * (steps > 5.5), "sd": 1.0}
    )
    assert br.cvar(fit, tail=tail, **UNMATCHED).draws.std() == pytest.approx(0.1 * factor, rel=0.07)
    # The highest fidelity's runs cannot answer for them, however well they match.
    fit.leave_one_out = pd.DataFrame({"observed": steps, "mean": steps, "sd": 1e-6})
    assert br.cvar(fit, tail=tail, seed=0).draws.std() == pytest.approx(0.1 * mapped, rel=0.07)


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize(("missed", "warns"), [(slice(0, 3), True), (slice(-6, None), False)])
def test_runs_in_the_tail_count_for_the_probability_that_they_stand_for(tail, sign, missed, warns):
    """The first three stand for about half of the tail, and the last six for a thousandth."""
    fit, observed = Ramp(normals(2)), np.linspace(2.35, 5, 27)
    predicted = observed.copy()
    predicted[missed] += 0.25
    fit.leave_one_out = pd.DataFrame(
        {"observed": sign * observed, "mean": sign * predicted, "sd": 1.0}
    )
    risk = br.cvar(fit, tail=tail, draws=20, seed=0)
    chance = br.exceedance(fit, sign * 2.326, tail=tail, draws=20, seed=0)
    for estimate in (risk, chance):
        assert ("unresolved-tail" in [finding.code for finding in estimate.findings]) == warns


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize(("miss", "last"), [(1.0, 1.0), (1.5, 1.0), (1.5, 6.0)])
@pytest.mark.slow
def test_the_factor_grows_most_on_the_bad_side_where_the_tail_lies_beyond_the_runs(
    tail, sign, miss, last
):
    fit = Ramp(br.Inputs({"x": br.normal(mean=0, sd=1), "fixed": 2.0}), sd=0.02)
    fit.ramp = lambda X: np.asarray(X)[:, 0]
    runs = sign * np.array([-6.0, last, 7.0])
    fit.points = pd.DataFrame({"x": runs, "fixed": 2.0})
    fit.failed = fit.points.iloc[2:]  # and so is no run to lean on
    predicted = runs[:2] - sign * miss
    fit.leave_one_out = pd.DataFrame({"observed": runs[:2], "mean": predicted, "sd": 1.0})
    reach = stats.truncnorm(stats.norm.ppf(0.99), np.inf).expect(lambda x: np.clip(x - last, 0, 2))
    raised = np.array([2 * miss + reach, 2 * miss + 2 * reach])
    for options, expected in (({}, raised), ({"safety_factor": 1}, np.ones(2))):
        risk = br.cvar(fit, tail=tail, draws=8000, **UNMATCHED, **options)
        sides = np.array([risk.value - risk.lower, risk.upper - risk.value])[::sign]
        np.testing.assert_allclose(sides, 1.96 * 0.02 * expected, rtol=0.07)
        is_remote = "remote-tail" in [finding.code for finding in risk.findings]
        assert is_remote == (last < 1.33)  # one score short of the VaR


def test_a_tail_is_not_remote_for_an_input_that_adds_little_to_it():
    fit = Ramp(normals(36))
    fit.points = fit.inputs.sample(110, seed=0).clip(upper=0.5)
    fit.leave_one_out = pd.DataFrame({"observed": [0, 2.4], "mean": [0, 2.4], "sd": 1.0})
    assert br.cvar(fit, draws=20, pool=2**13, seed=0).warnings == []


@pytest.mark.slow
def test_a_small_separate_tail_is_not_screened_away():
    """A spike far from the main tail, which the quadratic that spares the fit cannot follow."""
    fit = Ramp(normals(3))
    fit.ramp = lambda X: X[:, 0] + 8.0 * (np.abs(X - [-1, 0, 0]).max(axis=1) < 0.2)
    fit.points.loc[3] = [-1.0, 0, 0]
    exact = br.sample_cvar(fit.ramp(fit.inputs.sample(2**21, method="sobol", seed=1).to_numpy()))
    risk = br.cvar(fit, draws=50, seed=0)
    assert risk.value == pytest.approx(exact.value, rel=0.02)
    assert risk.value > normal_cvar(0.99) + 0.5


def misshapen(shape, count, seed):
    """A sure model of a normal output, with runs whose output is really `shape` of that."""
    fit, rng = Ramp(normals(1), sd=0.2, scatter=0.1), np.random.default_rng(seed)
    x = rng.normal(size=count)
    observed = shape(x + 0.1 * rng.normal(size=count))
    fit.leave_one_out = pd.DataFrame({"observed": observed, "mean": x, "sd": 0.1})
    return fit


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_a_wrong_shape_is_matched_to_the_runs(tail, sign):
    def shape(x):
        return np.where(sign * x > 0, 2 * np.tanh(x / 2), x)

    fit, options = misshapen(shape, 3000, 0), {"tail": tail, "scatter": True, "seed": 0}
    var = stats.norm(scale=np.hypot(1, 0.1)).ppf(0.9)
    truth = stats.norm(scale=np.hypot(1, 0.1)).expect(lambda x: 2 * np.tanh(x / 2), lb=var) / 0.1
    risk = br.cvar(fit, 0.9, **options)
    assert sign * risk.value == pytest.approx(truth, abs=0.04)
    assert sign * risk.var == pytest.approx(2 * np.tanh(var / 2), abs=0.04)
    assert br.exceedance(fit, risk.var, **options).value == pytest.approx(0.1, abs=0.015)
    for unmatched in ({"safety_factor": 1}, {"scatter": False}):
        found = br.cvar(fit, 0.9, **options | unmatched).value
        assert sign * found == pytest.approx(normal_cvar(0.9), abs=0.1)


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
@pytest.mark.slow
def test_matching_leaves_a_right_model_where_it_is():
    options = {"scatter": True, "draws": 2000, "pool": 2**14}
    fits = [misshapen(np.positive, 50, seed) for seed in range(10)]
    values = [br.cvar(fit, 0.9, seed=k, **options).value for k, fit in enumerate(fits)]
    np.testing.assert_allclose(values, np.hypot(1, 0.1) * normal_cvar(0.9), atol=0.08)
