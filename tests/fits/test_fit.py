import tracemalloc

import matplotlib
import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import arviz, pymc


def test_the_default_fit_converges_and_predicts(pair, wavy, default_fit):
    assert default_fit.reliable
    assert "chosen from the data: basis, kernel, additive part" in default_fit.description
    new = pair.sample(500, seed=1)
    predicted, truth = default_fit.predict(new), wavy(new)
    assert list(predicted) == ["mean", "sd", "lower", "upper"]
    assert np.sqrt(np.mean((predicted["mean"] - truth) ** 2)) < 0.02 * truth.std()
    assert ((predicted["lower"] < truth) & (truth < predicted["upper"])).mean() > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_takes_the_idata_as_it_is(pair, wavy, default_fit, quick):
    az, idata = arviz(), default_fit.idata
    rows = set(az.summary(idata).index)
    assert {"coefficients[1]", "coefficients[a]", "length_scale[b]", "amplitude", "noise"} <= rows
    assert float(az.rhat(idata)["length_scale"].max()) <= default_fit.diagnostics["r_hat"] <= 1.05
    assert not idata.sample_stats["diverging"].any()
    X = pair.sample(40, seed=0)
    np.testing.assert_array_equal(idata.observed_data["y"], wavy(X))

    line = quick(br.DDGPCE(pair, degree=1), X, wavy(X))
    assert az.compare({"line": line.idata, "kriging": idata}).index[0] == "kriging"
    matplotlib.use("agg")
    assert az.plot_trace(idata) is not None


def test_az_loo_is_refitting_without_each_run(pair, quick):
    X = pair.sample(15, seed=0)
    y = 50 * (X["a"] + 0.3 * np.random.default_rng(0).normal(size=15))
    fit = quick(br.DDGPCE(pair, degree=1, priors={"coefficient_scale": 60}), X, y, draws=2000)

    # With one free hyperparameter, each refit is a sum over a grid.
    prior, design = fit._top.structure.priors["noise"].arguments, np.column_stack([np.ones(15), X])
    trend = design * [4 * y.var(ddof=0), 1800, 1800] @ design.T
    grid = np.linspace(1, 4.5, 120)

    def evidence(rows):
        block = trend[np.ix_(rows, rows)]
        covariances = (block + np.exp(2 * t) * np.eye(len(rows)) for t in grid)
        densities = [stats.multivariate_normal.pdf(y[rows] - y.mean(), cov=c) for c in covariances]
        return np.log(densities @ stats.norm.pdf(grid, prior["mu"], prior["sigma"]))

    every = np.arange(15)
    exact = [evidence(every) - evidence(np.delete(every, i)) for i in every]
    loo = arviz().loo(fit.idata, pointwise=True)
    np.testing.assert_allclose(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i, exact, atol=0.1)


def test_coefficients_are_in_the_outputs_units(pair, quick):
    X = pair.sample(30, seed=0)
    y = 100 + 3 * X["a"] + 2 * X["b"] ** 2 - X["a"] * X["b"]
    fit = quick(br.DDGPCE(pair), X, y)
    assert "interaction 2, degree 2" in fit.description
    found = fit.idata.posterior["coefficients"].mean(("chain", "draw")).to_series()
    exact = {"1": 102, "a": 3, "b": 0, "a^2": 0, "b^2": 2 * np.sqrt(2), "a*b": -1}
    assert found.to_dict() == pytest.approx(exact, abs=1e-4)


@pytest.mark.finds("missed-runs")
def test_a_polynomial_is_reliable_only_if_it_leaves_no_error(pair, quick):
    X = pair.sample(40, seed=0)
    rough, fine = (quick(br.DDGPCE(pair, degree=m), X, np.exp(0.1 * X["a"])) for m in (1, 4))
    assert not rough.reliable
    assert any("errors grow in the tails" in text for text in rough.warnings)
    assert not any("errors grow in the tails" in text for text in fine.warnings)


@pytest.mark.slow
def test_the_data_choose_a_kernel_and_parts_that_suit_them(pair, quick):
    X = pair.sample(100, seed=0)
    a, b = X["a"], X["b"]
    separate = quick(br.DDGPCEKriging(pair), X, np.sin(5 * a) + np.cos(4 * b)).description
    assert "gaussian kernel, additive part" in separate
    assert "gaussian" not in quick(br.DDGPCEKriging(pair), X, np.abs(a - b) ** 0.7).description


@pytest.mark.slow
def test_pm_sample_runs_on_the_model(pair, wavy, quick):
    pm = pymc()
    import pytensor

    X = pair.sample(30, seed=0)
    fit = quick(br.DDGPCE(pair, degree=1), X, wavy(X))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        trace = pm.sample(
            300, tune=200, chains=1, model=fit.model, random_seed=0, progressbar=False
        )
    ours = fit.idata.posterior["noise"]
    assert abs(trace.posterior["noise"].mean() - ours.mean()) < 0.4 * ours.std()


def test_paths_are_functions_with_the_predicted_moments(pair, default_fit):
    X = 1.5 * pair.sample(300, seed=3)
    paths = default_fit.paths(5000, seed=0)
    values, predicted = paths(X), default_fit.predict(X, draws=200, scatter=False)
    np.testing.assert_allclose(np.hstack([paths(X[:7]), paths(X[7:])]), values, atol=1e-8)
    np.testing.assert_array_equal(default_fit.paths(5000, seed=0)(X), values)
    np.testing.assert_allclose((values.mean(0) - predicted["mean"]) / predicted["sd"], 0, atol=0.15)
    np.testing.assert_allclose(values.std(0) / predicted["sd"], 1, atol=0.2)


@pytest.mark.finds("not-converged")
def test_the_seed_decides_the_fit_and_no_global_state_is_used(pair, wavy):
    X, state = pair.sample(15, seed=0), np.random.get_state()[1].copy()  # noqa: NPY002
    options = {"draws": 20, "tune": 10, "chains": 2, "cores": 1, "progressbar": False}
    fits = [br.DDGPCE(pair, degree=1).fit(X, wavy(X), seed=seed, **options) for seed in (1, 1, 2)]
    first, again, other = (fit.idata.posterior["coefficients"] for fit in fits)
    assert first.equals(again)
    assert not first.equals(other)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002

    risk = br.cvar(fits[0], draws=50, seed=0)
    assert not risk.reliable
    assert any("chains have not converged" in text for text in risk.warnings)


def test_a_million_predictions_take_bounded_memory(pair, default_fit):
    X = pair.sample(1_000_000, method="mc", seed=0).to_numpy()
    tracemalloc.start()
    predicted = default_fit.predict(X, draws=2)
    mode_near = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mode_near < 150e6  # one kernel matrix for all the points would take 320 MB
    assert (predicted["sd"] > 0).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"kernel": "matern"}, {}, "Did you mean 'matern"),
        ({"degree": 2.5}, {}, "degree must be a whole number"),
        ({"interaction": -1}, {}, "interaction must be a whole number"),
        ({}, {"inference": "laplce"}, "Did you mean 'laplace'"),
        ({"ridge": False, "priors": {"growth": 1}}, {}, "With ridge=False there is no 'growth'"),
        ({}, {"seed": -1}, "seed, unless"),
        ({}, {"noise": -1}, "standard deviation"),
        ({}, {"noise": [1, 2]}, "one number for each of the 10 rows"),
        ({}, {"target_accept": 90}, "between 0 and 1"),
    ],
)
def test_faults_in_options_are_named(pair, model, options, message):
    X = pair.sample(10, seed=0)
    with pytest.raises(br.InputError, match=message):
        br.DDGPCEKriging(pair, **model).fit(X, X["a"], **options)
