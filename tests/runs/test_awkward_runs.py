"""The kinds of runs that users bring, and the right answer for each."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.runs import read_runs

NORMAL_CVAR = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01


def said(result, text):
    return any(text in warning for warning in result.warnings)


def risk_of(fit, **options):
    return br.cvar(fit, draws=200, pool=2**16, seed=0, **options)


@pytest.mark.parametrize("gap", [0, 1e-12])
@pytest.mark.slow
@pytest.mark.finds("repeated-runs")
def test_repeated_runs_count_once(pair, wavy, quick, gap):
    X = pair.sample(30, seed=0).to_numpy()
    doubled = np.vstack([X, X[:10] + gap])
    fit, plain = (quick(br.DDGPCEKriging(pair), points, wavy(points)) for points in (doubled, X))
    assert said(fit, "10 repeated run(s)")
    np.testing.assert_allclose(fit.predict(X + 0.1), plain.predict(X + 0.1), atol=1e-6)


@pytest.mark.parametrize("stated", [None, 0])
@pytest.mark.parametrize("gap", [0, 1e-12])
@pytest.mark.slow
@pytest.mark.finds("conflicting-runs")
def test_different_outputs_at_one_point_are_noise(pair, wavy, quick, stated, gap):
    X = pair.sample(30, seed=0).to_numpy()
    X = np.vstack([X, X + gap])
    y = wavy(X) + 0.1 * np.random.default_rng(0).normal(size=60)
    fit = quick(br.DDGPCEKriging(pair), X, y, noise=stated)
    assert said(fit, "treated as noise")
    assert float(fit.idata.posterior["noise"].median()) == pytest.approx(0.1, rel=0.3)


@pytest.mark.finds("input-never-varied")
def test_a_column_that_is_constant_only_in_the_runs(pair, quick):
    X = pair.sample(20, seed=0).assign(b=0.3)
    with pytest.warns(br.BayesriskWarning, match="'b' is constant in the runs"):
        fit = quick(br.DDGPCEKriging(pair), X, np.sin(X["a"]))
    assert not fit.reliable
    assert np.isfinite(fit.predict(pair.sample(50, seed=1))).all(axis=None)


@pytest.mark.parametrize("measured", [False, True])
def test_an_input_that_is_constant_by_nature(quick, measured):
    inputs = br.Inputs({"fixed": 3.3, "x": br.normal(mean=0, sd=1)})
    if measured:
        inputs = br.Inputs.from_samples(inputs.sample(2**14, method="sobol", seed=0))
    X = inputs.sample(20, seed=0)
    fit = quick(br.DDGPCEKriging(inputs), X, X["fixed"] * X["x"])
    assert fit.warnings == ["Input 'fixed' is constant, so the model leaves it out."]
    assert risk_of(fit).value == pytest.approx(3.3 * NORMAL_CVAR, rel=0.005)


@pytest.mark.parametrize("inference", [pytest.param("nuts", marks=pytest.mark.slow), "laplace"])
@pytest.mark.slow
def test_the_answer_is_the_same_in_any_units(inference):
    def estimate(stiffness, thickness, factor, offset):
        marginals = {
            "E": br.lognormal(mean=stiffness, sd=0.1 * stiffness),
            "t": br.normal(mean=thickness, sd=0.05 * thickness),
        }
        inputs = br.Inputs(marginals, {("E", "t"): 0.3})
        X = inputs.sample(20, seed=0)
        y = factor * stiffness / X["E"] * (thickness / X["t"]) ** 3 + offset
        options = {"draws": 50, "tune": 20, "chains": 2, "progressbar": False}
        risk = risk_of(br.DDGPCEKriging(inputs).fit(X, y, inference=inference, seed=0, **options))
        return (np.array([risk.value, risk.lower, risk.upper]) - offset) / factor

    np.testing.assert_allclose(estimate(2e11, 1e-7, 1000, 1e6), estimate(1, 1, 1, 0), rtol=1e-6)


@pytest.mark.parametrize("model", [br.DDGPCE, br.DDGPCEKriging])
@pytest.mark.parametrize("constant", [0.0, 0.1, -7e9])
@pytest.mark.finds("constant-output")
def test_a_constant_output_is_its_own_cvar(pair, model, constant):
    fit = model(pair).fit(pair.sample(12, seed=0), np.full(12, constant), seed=0)
    risk = risk_of(fit)
    assert (risk.value, risk.lower, risk.upper, risk.var) == (constant,) * 4
    assert said(risk, "same output")


def test_a_narrow_input_at_degree_six(quick):
    inputs = br.Inputs({"x": br.normal(mean=10, sd=0.1)})
    X = inputs.sample(30, seed=0)
    fit = quick(br.DDGPCE(inputs, interaction=1, degree=6), X, X["x"])
    coefficients = fit.idata.posterior["coefficients"].values[0]
    np.testing.assert_allclose(np.linalg.norm(coefficients[:, 1:], axis=1), 0.1, rtol=1e-4)
    assert risk_of(fit).value == pytest.approx(10 + 0.1 * NORMAL_CVAR, abs=1e-3)


@pytest.mark.finds("more-terms-than-runs")
def test_more_terms_than_runs_are_shrunk(pair, quick):
    X = pair.sample(20, seed=0)
    fit = quick(br.DDGPCE(pair, interaction=2, degree=7), X, X["a"] + X["b"])
    assert said(fit, "more terms (36) than there are runs (20)")
    assert risk_of(fit).value == pytest.approx(np.sqrt(2) * NORMAL_CVAR, rel=0.01)


def test_thirty_inputs_and_forty_runs_of_a_hard_function(quick):
    inputs = br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(30)})
    X = inputs.sample(40, seed=0).to_numpy()
    fit = quick(br.DDGPCEKriging(inputs), X, np.sin(2 * X).sum(axis=1) + X[:, 0] * X[:, 1])
    assert said(fit, "leave-one-out predictions explain")
    sample = inputs.sample(2**17, seed=1).to_numpy()
    truth = br.sample_cvar(np.sin(2 * sample).sum(axis=1) + sample[:, 0] * sample[:, 1]).value
    risk = br.cvar(fit, draws=200, pool=2**15, seed=0)
    assert risk.lower < truth < risk.upper


def test_an_exact_fit_passes_through_its_runs(pair, wavy, quick):
    X = pair.sample(40, seed=0)
    predicted = quick(br.DDGPCEKriging(pair, kernel="matern52"), X, wavy(X), noise=0).predict(X)
    np.testing.assert_allclose(predicted["mean"], wavy(X), atol=1e-4)
    assert predicted["sd"].between(0, 1e-3).all()


def test_rounding_is_learned_as_noise(pair, wavy, quick):
    X = pair.sample(80, seed=0)
    fit = quick(br.DDGPCEKriging(pair), X, np.round(wavy(X), 1))
    assert float(fit.idata.posterior["noise"].median()) == pytest.approx(0.1 / 12**0.5, rel=0.25)


def test_each_runs_stated_noise_is_used_whatever_the_row_order(pair, quick):
    rng = np.random.default_rng(0)
    table = pair.sample(40, seed=0).assign(sd=np.tile([0.001, 1.0], 20))
    table["y"] = 3 * table["a"] + table["sd"] * rng.normal(size=40)
    new = pair.sample(20, seed=1)
    fit, shuffled = (
        quick(br.DDGPCEKriging(pair), t, t["y"], noise=t["sd"])
        for t in (table, table.iloc[rng.permutation(40)])
    )
    np.testing.assert_allclose(fit.predict(new)["mean"], 3 * new["a"], atol=0.02)
    np.testing.assert_allclose(shuffled.predict(new), fit.predict(new), atol=1e-9)
    pd.testing.assert_frame_equal(shuffled.leave_one_out.sort_index(), fit.leave_one_out)


def test_an_index_in_another_order_is_not_guessed_at(pair):
    X = pair.sample(10, seed=0)
    with pytest.raises(br.InputError, match=r"y\.loc\[X\.index\]"):
        br.DDGPCE(pair).fit(X, X["a"].sort_values())


def test_two_runs_give_a_wide_interval_and_a_warning(pair, wavy, quick):
    X = pair.sample(2, seed=0)
    risk = risk_of(quick(br.DDGPCEKriging(pair), X, wavy(X)))
    assert said(risk, "2 distinct runs are too few")
    assert risk.upper - risk.lower > np.ptp(wavy(X))
    with pytest.raises(br.InputError, match="two or more"):
        quick(br.DDGPCEKriging(pair), X, [1, np.nan])


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.slow
@pytest.mark.finds("wrong-units")
def test_wrong_units_name_the_column(quick, factor):
    inputs = br.Inputs({"span": br.normal(mean=5, sd=0.5), "load": br.normal(mean=0, sd=2)})
    X = inputs.sample(20, seed=0)
    for wrong, right in [("span", "load"), ("load", "span")]:
        runs = X.assign(**{wrong: factor * X[wrong]})
        fit = quick(br.DDGPCEKriging(inputs), runs, X["span"] * X["load"])
        assert not fit.reliable
        assert said(fit, f"The runs of {wrong!r}")
        assert not said(fit, f"The runs of {right!r}")


def test_barely_more_runs_than_inputs_are_too_few(quick):
    inputs = br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(8)})
    X = inputs.sample(12, seed=0)
    assert said(quick(br.DDGPCE(inputs, degree=1), X, X.sum(axis=1)), "Use at least 18")


def test_a_wide_design_is_no_fault(pair, wavy, quick):
    X = 2 * pair.sample(60, seed=0)
    assert not said(quick(br.DDGPCEKriging(pair), X, wavy(X)), "Check the units")


def test_runs_that_leave_much_of_an_input_unexplored(pair, wavy, quick):
    X = pair.sample(25, seed=0) * [0.2, 1]
    fit = quick(br.DDGPCEKriging(pair), X, wavy(X))
    assert not fit.reliable
    assert said(fit, "of its stated distribution unexplored")
    assert not said(fit, "'b'")


@pytest.mark.parametrize("design", ["one at a time", "in step"])
@pytest.mark.finds("confounded-inputs")
def test_designs_that_cannot_show_an_interaction(pair, quick, design):
    sweep = np.linspace(-2.5, 2.5, 12)[:, None]
    X = sweep * [1, 1] if design == "in step" else np.vstack([sweep * [1, 0], sweep * [0, 1]]) + 0.1
    fit = quick(br.DDGPCEKriging(pair), X, X.sum(axis=1) + X.prod(axis=1))
    assert not fit.reliable
    assert said(fit, "cannot show how ('a', 'b') act together")


@pytest.mark.finds("few-crowds")
def test_near_copies_do_not_flatter_the_checks(pair, quick):
    X = pair.sample(12, seed=0).to_numpy()
    X = np.vstack([X, X.round(4)])
    y = np.sin(3 * X[:, 0]) * np.cos(2 * X[:, 1])
    assert said(quick(br.DDGPCEKriging(pair), X, y), "The fit is poor")
    replicates = np.tile(np.arange(4), 5)
    fit = quick(br.DDGPCEKriging(pair), X[replicates], y[replicates], noise=0.01)
    assert said(fit, "4 distinct runs are too few")


def test_stated_noise_that_swamps_the_output_explains_nothing(pair, quick):
    y = np.random.default_rng(0).normal(size=25)
    assert said(quick(br.DDGPCE(pair), pair.sample(25, seed=0), y, noise=2), "The fit is poor")


@pytest.mark.finds("infinite-output")
def test_masked_and_infinite_outputs_are_failed_runs(pair, quick):
    X = pair.sample(25, seed=0)
    y = X["a"].to_numpy().copy()
    y[3] = np.inf
    fit = quick(br.DDGPCE(pair, degree=1), X, np.ma.masked_array(y, np.arange(25) == 7))
    assert fit.failed.index.tolist() == [3, 7]
    assert not fit.reliable
    assert said(fit, "run(s) 3 is infinite")


class TestFailedRuns:
    @pytest.fixture
    def estimate(self, pair, quick):
        X = pair.sample(80, seed=0)
        y = 2 * X["a"] + 0.5 * X["b"]

        def estimate(fails, **options):
            fit = quick(br.DDGPCE(pair, degree=1), X, y.mask(fails(X, y)))
            assert fit.failed.index.tolist() == X.index[fails(X, y)].tolist()
            return risk_of(fit, **options)

        return estimate

    def test_a_few_far_from_the_tail_are_listed(self, estimate):
        risk = estimate(lambda X, y: y.rank().isin([20, 40, 50]))
        assert risk.reliable
        assert said(risk, "3 of 80 runs failed")

    @pytest.mark.finds("failures-in-tail")
    def test_one_in_the_tail_voids_that_tail_only(self, estimate):
        upper, lower = (
            estimate(lambda X, y: y == y.max(), level=0.95, tail=t) for t in ("upper", "lower")
        )
        assert said(upper, "may hide the tail")
        assert not upper.reliable
        assert lower.reliable

    @pytest.mark.finds("clustered-failures")
    def test_a_cluster_voids_the_result(self, estimate):
        risk = estimate(lambda X, y: X["b"] < -1.3)
        assert not risk.reliable
        assert said(risk, "cluster in 'b'")

    @pytest.mark.finds("many-failed-runs")
    def test_very_many_void_the_result(self, estimate):
        assert said(estimate(lambda X, y: X.index % 3 == 0), "So many can bias it")


@pytest.mark.parametrize(
    ("marker", "flagged"),
    [
        (-1, True),
        pytest.param(-999, True, marks=pytest.mark.finds("failure-marker")),
        (1e10, True),
        (3, False),
    ],
)
def test_a_round_output_far_from_the_rest_may_mark_failed_runs(pair, wavy, marker, flagged):
    X = pair.sample(40, seed=0)
    runs = read_runs(pair, X, np.where(X.index < 4, marker, wavy(X)), None)
    assert ("failure-marker" in {f.code for f in check_runs(runs, on_their_own=True)}) == flagged
