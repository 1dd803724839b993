import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import arviz
from bayesrisk.problems import fidelities
from bayesrisk.selection.density import Density

QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
NORMAL_CVAR = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
FIXTURES = Path(__file__).parent.parent / "fixtures"


def said(result, text):
    return any(text in warning for warning in result.warnings)


def risk_of(fit, **options):
    return br.cvar(fit, draws=200, pool=2**16, seed=0, **options)


def run(designs, simulators):
    return [(X, simulator(np.asarray(X))) for X, simulator in zip(designs, simulators, strict=True)]


def error(fit, simulator):
    X = fit.inputs.sample(1000, seed=9).to_numpy()
    return np.sqrt(np.mean((fit.predict(X)["mean"] - simulator(X)) ** 2))


@pytest.fixture(scope="module")
def forrester():
    inputs, simulators = fidelities.forrester()
    designs = [np.linspace(0, 1, 11)[:, None], np.array([[0], [0.4], [0.6], [1]])]
    return br.CoKriging(inputs).fit(run(designs, simulators), progressbar=False, seed=0)


@pytest.mark.slow
def test_the_forrester_pair_gives_a_rho_near_2(forrester):
    rho = forrester.idata.posterior["rho_1"]
    assert float(rho.median()) == forrester.worth.loc[1, "rho"] == pytest.approx(2, abs=0.15)
    assert forrester.worth.loc[1, "lower"] < 2 < forrester.worth.loc[1, "upper"]
    assert forrester.diagnostics["r_hat"] <= 1.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_arviz_and_pymc_see_every_fidelity(forrester):
    az, idata, model = arviz(), forrester.idata, forrester.model
    assert {"rho_1", "amplitude_0", "amplitude_1", "coefficients_0[1]"} <= set(
        az.summary(idata).index
    )
    assert len(az.loo(idata, pointwise=True).pareto_k) == 4
    names = {variable.name for variable in model.free_RVs}
    assert names == set(idata.posterior.data_vars) - {"coefficients_0", "coefficients_1"}

    # Between two draws, the model's density changes as the levels' own densities do together.
    def densities(draw):
        at = idata.posterior.isel(chain=0, draw=draw)
        point = {f"{name}_log__": np.log(at[name].values) for name in names - {"rho_1"}}
        whole = model.compile_fn(model.logp(), mode="FAST_COMPILE")(
            {**point, "rho_1": at["rho_1"].values}
        )
        low, high = (rows[draw] for rows in forrester.functions.parameters)
        unconstrained = np.log(low), np.append(np.log(high[:-1]), high[-1])
        parts = zip(forrester._fidelities, unconstrained, strict=True)
        return np.array([whole, sum(Density(level.structure)(t)[0] for level, t in parts)])

    change = densities(0) - densities(50)
    assert change[0] == pytest.approx(change[1], abs=1e-3)


@pytest.mark.parametrize("model", [br.CoKriging, br.BiFidelity])
@pytest.mark.slow
def test_the_borehole_from_100_low_fidelity_and_12_high_fidelity_runs(model):
    inputs, simulators = fidelities.borehole()
    levels = run(inputs.sample_nested([100, 12], seed=0), simulators)
    fit = model(inputs).fit(levels, **QUICK)
    truth = br.sample_cvar(simulators[1](inputs.sample(2**19, method="sobol", seed=0).to_numpy()))
    risk = risk_of(fit)
    assert risk.value == pytest.approx(truth.value, rel=0.02)
    assert risk.lower < truth.value < risk.upper
    worth = fit.worth.loc[1]
    assert worth["rho"] == pytest.approx(2 * np.pi / 5, rel=1e-3)
    assert worth["relative_error"] == pytest.approx(0.204, abs=1e-3)
    assert worth["r2"] > 0.999
    assert worth["loo_gain"] > 10


@pytest.mark.slow
def test_three_fidelities_that_share_no_point_each_reproduce_their_runs(pair, wavy):
    simulators = [
        wavy,
        lambda X: 2 * wavy(X) + X[:, 0] ** 2,
        lambda X: X[:, 1] - wavy(X) - X[:, 0] ** 2 / 2,
    ]
    levels = run([pair.sample(n, seed=n) for n in (40, 20, 12)], simulators)
    fit = br.CoKriging(pair).fit(levels, noise=[0, 0, 0], **QUICK)
    for level, (X, y) in zip(fit.levels, levels, strict=True):
        np.testing.assert_allclose(level.predict(X)["mean"], y, atol=2e-3)
    np.testing.assert_allclose(fit.worth["rho"], [2, -0.5], rtol=0.03)
    assert error(fit, simulators[2]) < 0.05


@pytest.mark.slow
def test_four_fidelities_that_are_nearly_proportional():
    inputs, simulators = fidelities.random_function()
    fit = br.CoKriging(inputs).fit(
        run(inputs.sample_nested([80, 40, 10, 5], seed=0), simulators), **QUICK
    )
    assert error(fit, fidelities.random_function_mean) < 0.01


@pytest.mark.slow
def test_a_rho_that_varies(pair, tmp_path):
    simulators = [lambda X: np.sin(2 * X[:, 0]) + np.cos(2 * X[:, 1])]
    simulators.append(lambda X: (2 + 0.4 * X[:, 0]) * simulators[0](X))
    levels = run(pair.sample_nested([60, 14], seed=0), simulators)
    fit = br.CoKriging(pair, rho_degree=1).fit(levels, **QUICK)
    found = fit.idata.posterior["rho_1"].median(("chain", "draw")).to_series().to_dict()
    assert found == pytest.approx({"1": 2, "a": 0.4, "b": 0}, abs=0.02)

    br.CoKriging(pair).fit(levels, **QUICK).save(tmp_path / "fit.nc")
    chosen = br.load(tmp_path / "fit.nc")
    found = chosen.idata.posterior.median(("chain", "draw"))
    assert "varying rho" in chosen.description
    assert float(found["rho_1"]) == pytest.approx(2, abs=0.02)
    slopes = found["rho_slopes_1"].to_series().to_dict()
    assert slopes == pytest.approx({"a": 0.4, "b": 0}, abs=0.02)
    assert error(chosen, simulators[1]) < 1.5 * error(fit, simulators[1])


def test_noisy_fidelities(pair, wavy):
    rng = np.random.default_rng(0)
    X0, X1 = pair.sample(150, seed=0), pair.sample(20, seed=1)
    levels = [
        (X0, wavy(X0) + 0.3 * rng.normal(size=150)),
        (X1, 3 * wavy(X1) + 0.2 * rng.normal(size=20)),
    ]
    fit = br.CoKriging(pair).fit(levels, noise=[None, 0.2], **QUICK)
    assert float(fit.idata.posterior["noise_0"].median()) == pytest.approx(0.3, rel=0.2)
    assert "noise_1" not in fit.idata.posterior
    rho = fit.idata.posterior["rho_1"]
    assert abs(rho.mean() - 3) < 3 * rho.std() < 0.4


@pytest.mark.parametrize("cheap", ["noise", "unrelated"])
@pytest.mark.slow
@pytest.mark.finds("no-link")
def test_a_useless_low_fidelity_does_no_harm_and_is_reported(pair, wavy, cheap):
    X0, X1 = pair.sample(60, seed=0), pair.sample(20, seed=1)
    y0 = np.random.default_rng(0).normal(size=60) if cheap == "noise" else np.cos(3 * X0["a"])
    fit = br.CoKriging(pair).fit([(X0, y0), (X1, wavy(X1))], **QUICK)
    assert error(fit, wavy) < 1.25 * error(br.DDGPCEKriging(pair).fit(X1, wavy(X1), **QUICK), wavy)
    assert said(fit, "no link to the lower fidelity")


@pytest.mark.parametrize("model", [br.CoKriging, br.BiFidelity])
@pytest.mark.slow
def test_fifty_low_fidelity_runs_and_two_high_fidelity_ones(pair, wavy, model):
    levels = run(pair.sample_nested([50, 2], seed=0), [wavy, lambda X: 1.2 * wavy(X) + X[:, 1]])
    risk = risk_of(model(pair).fit(levels, **QUICK))
    assert not risk.reliable
    assert said(risk, "Fidelity 1: 2 distinct runs are too few")
    assert risk.upper - risk.lower > levels[0][1].std()


@pytest.mark.slow
def test_the_answer_is_the_same_in_any_units(pair, wavy):
    (X0, y0), (X1, y1) = run(
        [pair.sample(25, seed=0), pair.sample(10, seed=1)], [wavy, lambda X: wavy(X) ** 1.1]
    )
    first, second = (
        br.CoKriging(pair).fit([(X0, a * y0 + 5), (X1, b * y1 - 7)], **QUICK)
        for a, b in [(1, 1), (1e-3, 1e6)]
    )
    assert (risk_of(second).value + 7) / 1e6 == pytest.approx(risk_of(first).value + 7, rel=1e-5)
    assert second.worth.loc[1, "rho"] == pytest.approx(1e9 * first.worth.loc[1, "rho"], rel=1e-5)


@pytest.mark.finds("better-alone")
def test_a_low_fidelity_that_does_harm_is_reported(pair, wavy):
    levels = run([pair.sample(20, seed=0), pair.sample(30, seed=1)], [lambda X: X[:, 0], wavy])
    fit = br.BiFidelity(pair).fit(levels, **QUICK)
    assert fit.worth.loc[1, "loo_gain"] < 0.5
    assert said(fit, "Fit them alone")


def test_a_prior_or_value_for_rho(pair, wavy):
    levels = run(
        [pair.sample(20, seed=0), pair.sample(10, seed=1)], [wavy, lambda X: 100 * wavy(X)]
    )
    for rho in (-30, br.Prior("Normal", mu=-30, sigma=1e-3)):
        fit = br.CoKriging(pair, model=br.DDGPCE(pair, degree=1), rho=rho).fit(levels, **QUICK)
        np.testing.assert_allclose(fit.idata.posterior["rho_1"], -30, atol=0.01)


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.slow
def test_the_map_learns_a_curve(pair, nested):
    simulators = [
        lambda X: X[:, 0] + X[:, 1],
        lambda X: 1 + X.sum(axis=1) + 0.2 * X.sum(axis=1) ** 2,
    ]
    designs = pair.sample_nested([30, 12], seed=0)
    designs[1] = designs[1] if nested else pair.sample(12, seed=1)
    fit = br.BiFidelity(pair).fit(run(designs, simulators), **QUICK)
    assert "A map of the low-fidelity output: interaction 1, degree 2" in fit.description
    assert error(fit, simulators[1]) < 1e-3


@pytest.mark.finds("map-misses-curve")
def test_a_curve_that_the_map_misses_is_no_scatter(pair):
    simulators = [lambda X: X[:, 0] + X[:, 1], lambda X: np.tanh(X.sum(axis=1) / 3)]
    fit = br.BiFidelity(pair).fit(run(pair.sample_nested([30, 16], seed=1), simulators), **QUICK)
    assert not fit.reliable
    assert said(fit, "a curve that the polynomial map misses")


@pytest.mark.slow
def test_the_map_checks_its_runs_in_the_real_inputs(pair):
    X = pair.sample(40, seed=0)
    dear = (2 * X["a"]).mask(X["b"] > 1)
    assert said(br.BiFidelity(pair).fit([(X, X["a"]), (X, dear)], **QUICK), "cluster in 'b'")
    mirrored = pd.concat([X, X * [1, -1]], ignore_index=True)
    fit = br.BiFidelity(pair).fit(
        [(mirrored, mirrored["a"]), (mirrored, 2 * mirrored["a"])], **QUICK
    )
    assert not said(fit, "repeated")


@pytest.mark.slow
def test_a_failed_low_fidelity_run_in_the_tail_counts(pair, wavy):
    (X0, y0), dear = run([pair.sample(40, seed=0), pair.sample(12, seed=1)], [wavy, wavy])
    fit = br.CoKriging(pair).fit([(X0, np.where(y0 == y0.max(), np.nan, y0)), dear], **QUICK)
    assert said(risk_of(fit, level=0.95), "Fidelity 0: Failed runs may hide the tail")


@pytest.mark.finds("fidelity-order")
def test_fidelities_that_look_swapped_are_reported(pair, wavy):
    levels = run(pair.sample_nested([25, 12], seed=0), [wavy, lambda X: wavy(X) + X[:, 0]])
    assert said(br.CoKriging(pair).fit(levels[::-1], **QUICK), "lowest first")


@pytest.mark.slow
def test_scatter_about_the_map_counts_in_the_tail(pair):
    simulators = [lambda X: X[:, 0], lambda X: X[:, 0] + 0.6 * X[:, 1]]
    levels = run([pair.sample(300, seed=0)] * 2, simulators)
    fit = br.BiFidelity(pair, model=br.DDGPCE(pair), map_degree=1).fit(levels, **QUICK)
    assert risk_of(fit).value == pytest.approx(np.hypot(1, 0.6) * NORMAL_CVAR, rel=0.04)
    assert risk_of(fit, scatter=False).value == pytest.approx(NORMAL_CVAR, rel=0.08)


def test_what_the_low_fidelity_expansion_misses_counts_too(pair):
    simulators = [lambda X: X[:, 0] + 0.3 * np.sin(40 * X[:, 1]), lambda X: 5 * simulators[0](X)]
    levels = run(pair.sample_nested([300, 12], seed=0), simulators)
    fit = br.BiFidelity(pair, model=br.DDGPCE(pair, degree=1)).fit(levels, **QUICK)
    X = pair.sample(20, seed=1)
    paths, predicted = fit.paths(1000, seed=0), fit.predict(X)
    assert paths.scatter(X).mean() == pytest.approx(5 * 0.3 / np.sqrt(2), rel=0.1)
    np.testing.assert_allclose(paths(X).mean(axis=0), predicted["mean"], atol=0.03)
    total = paths(X).var(axis=0) + (paths.scatter(X) ** 2).mean(axis=0)
    np.testing.assert_allclose(np.sqrt(total), predicted["sd"], rtol=0.05)


@pytest.mark.slow
@pytest.mark.finds("markov-tail")
def test_a_markov_field_fits_thousands_of_runs(pair, wavy):
    X = pair.sample(3000, seed=0)
    y = wavy(X) + 0.2 * np.random.default_rng(0).normal(size=3000)
    fit = br.DDGPCEKriging(pair, kernel="markov", cells=20).fit(X, y, draws=100, **QUICK)
    assert float(fit.idata.posterior["noise"].median()) == pytest.approx(0.2, rel=0.05)
    assert error(fit, wavy) < 0.08
    near, far = (said(risk, "beyond its runs") for risk in risk_of(fit, level=[0.99, 0.999]))
    assert (near, far) == (False, True)


@pytest.mark.slow
def test_nuts_on_a_markov_field():
    inputs = br.Inputs({"x": br.uniform(lower=0, upper=6)})
    X = inputs.sample(80, seed=0)
    y = np.sin(2 * X["x"]) + 0.1 * np.random.default_rng(0).normal(size=80)
    options = {"draws": 150, "chains": 2, "progressbar": False, "seed": 0}
    sparse, dense = (
        br.DDGPCEKriging(inputs, degree=1, **structure).fit(X, y, **options).idata.posterior
        for structure in ({"kernel": "markov", "cells": 60}, {"kernel": "matern32"})
    )
    for name in ("length_scale", "amplitude", "noise"):
        assert abs(sparse[name].median() - dense[name].median()) < 0.5 * dense[name].std()


def saved_kinds():
    """A small fit of each kind that has parts of its own in the file."""
    inputs = br.Inputs({"x": br.normal(mean=1, sd=0.5), "u": br.uniform(lower=0, upper=2)})
    simulators = [lambda X: np.sin(2 * X[:, 0]) + X[:, 1]]
    simulators += [lambda X, k=k: k * simulators[0](X) + X[:, 0] * X[:, 1] for k in (2, 3)]
    levels = run([inputs.sample(n, seed=n) for n in (30, 16, 12)], simulators)
    levels[2][1][3] = np.nan
    field = br.DDGPCEKriging(inputs, kernel="markov", cells=5)
    models = [field, br.DDGPCE(inputs), field]
    return {
        "cokriging": (br.CoKriging(inputs, model=models, rho_degree=1), levels),
        "bifidelity": (br.BiFidelity(inputs), levels[::2]),
    }


@pytest.mark.parametrize("kind", [pytest.param("cokriging", marks=pytest.mark.slow), "bifidelity"])
@pytest.mark.slow
def test_saving_and_loading(tmp_path, kind):
    model, levels = saved_kinds()[kind]
    fit = model.fit(levels, draws=20, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded, X = br.load(tmp_path / "fit.nc"), levels[0][0]
    assert repr(loaded) == repr(fit)
    assert loaded.failed.index.tolist() == [3]
    for ours, theirs in zip(loaded.levels, fit.levels, strict=True):
        pd.testing.assert_frame_equal(ours.predict(X), theirs.predict(X))
    np.testing.assert_allclose(loaded.paths(5, seed=0)(X), fit.paths(5, seed=0)(X), atol=1e-6)
    assert set(loaded.model.named_vars) == set(fit.model.named_vars)
    assert "rho_1" in arviz().from_netcdf(tmp_path / "fit.nc").posterior


@pytest.mark.parametrize("kind", ["cokriging", "bifidelity"])
def test_format_1_still_opens_and_predicts_what_it_did(kind):
    fit = br.load(FIXTURES / f"{kind}-format-1.nc")
    then = json.loads((FIXTURES / f"{kind}-format-1.json").read_text())
    predicted = fit.predict(pd.DataFrame(then["X"]), draws=20)
    np.testing.assert_allclose(predicted[["mean", "sd"]].T, [then["mean"], then["sd"]], rtol=1e-6)
    assert fit.warnings == then["warnings"]
    assert fit.worth["rho"].tolist() == then["rho"]


def test_faults_are_named(pair):
    X = pair.sample(10, seed=0)
    good = (X, X["a"])
    wide = br.Inputs({f"x{i}": br.normal(mean=0, sd=1) for i in range(4)})
    for action, message in [
        (lambda: br.CoKriging(pair).fit([good]), "two or more fidelities"),
        (lambda: br.CoKriging(pair).fit(good), "two or more fidelities"),
        (lambda: br.CoKriging(pair).fit([good, (X, [1, 2])]), "Fidelity 1: y must hold one number"),
        (
            lambda: br.CoKriging(pair).fit([(X, 0 * X["a"]), good]),
            "Fidelity 0: every run has the same",
        ),
        (lambda: br.CoKriging(pair).fit([good, good], noise=0.1), "an entry for each of the 2"),
        (lambda: br.CoKriging(pair).fit([good, good], inference="plugin"), "several fidelities"),
        (lambda: br.CoKriging(pair, rho=[1, 2]).fit([good, good]), "2 entries for 1 steps"),
        (lambda: br.CoKriging(pair, model=br.DDGPCE(wide)), "of the same inputs"),
        (lambda: br.CoKriging(pair, rho=br.Prior("HalfNormal", sigma=1)), "Normal Prior"),
        (lambda: br.BiFidelity(pair).fit([good] * 3), "two fidelities, not 3"),
        (lambda: br.DDGPCEKriging(wide, kernel="markov"), "one to three inputs"),
        (lambda: br.DDGPCEKriging(pair, kernel="markov", cells=10**4), "past the limit"),
        (lambda: pair.sample_nested([12, 100]), "largest first"),
    ]:
        with pytest.raises(br.InputError, match=message):
            action()


def test_the_plug_in_map_is_least_squares_twice_with_no_scatter(pair):
    (low, high), new = pair.sample_nested([40, 12], seed=0), pair.sample(5, seed=1)
    cheap, at_high = (np.sin(X["a"]) + X["b"] for X in (low, high))
    dear = np.exp(at_high / 2) + 0.1 * high["a"]
    model = br.BiFidelity(pair, model=br.DDGPCE(pair, degree=1), map_degree=2)
    fit = model.fit([(low, cheap), (high, dear)], inference="plugin", seed=0)
    plane = np.linalg.lstsq(low.assign(one=1), cheap)[0]
    expected = np.polyval(np.polyfit(at_high, dear, 2), new.assign(one=1) @ plane)
    paths = fit.paths(4000, seed=0)
    np.testing.assert_allclose(np.median(paths(new), axis=0), expected, atol=0.01)
    assert not paths.scatter(new).any()
    assert not fit.reliable


@pytest.mark.slow
def test_the_scatter_about_the_map_grows_with_the_output(pair):
    X = pair.sample(120, seed=0)
    sds = 0.05 * np.exp(0.7 * X["a"])
    model = br.BiFidelity(pair, model=br.DDGPCE(pair, degree=1))
    fit = model.fit([(X, X["a"]), (X, X["a"] + sds * X["b"])], **QUICK)
    found = np.median(fit.paths(100, seed=0).scatter([[-1.5, 0], [0, 0], [1.5, 0]]), axis=0)
    np.testing.assert_allclose(found, 0.05 * np.exp([-1.05, 0, 1.05]), rtol=0.35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("counts", [[30, 20], [30, 24, 20]])
def test_on_nested_runs_az_loo_is_the_density_at_new_points(counts):
    """The fidelities differ by a line, so a run's twin all but gives its output away."""
    inputs = br.Inputs(dict.fromkeys("abc", br.uniform(lower=-2, upper=2)))

    def simulator(X, fidelity):
        low = np.sin(2 * X["a"]) * X["b"] + np.cos(X["b"] * X["c"])
        return (1 + fidelity) * low + 0.1 * fidelity * X["a"]

    plans = inputs.sample_nested(counts, seed=0)
    fit = br.CoKriging(inputs).fit([(X, simulator(X, k)) for k, X in enumerate(plans)], **QUICK)
    new = inputs.sample(500, seed=1)
    predicted = fit.predict(new)
    at_new = stats.norm.logpdf(simulator(new, len(counts) - 1), predicted["mean"], predicted["sd"])
    of_runs = arviz().loo(fit.idata, pointwise=True)
    pointwise = of_runs.loo_i if hasattr(of_runs, "loo_i") else of_runs.elpd_i
    assert np.median(pointwise) == pytest.approx(np.median(at_new), abs=0.7)
    assert np.median(-np.log(fit.leave_one_out["sd"])) > np.median(at_new) + 3
