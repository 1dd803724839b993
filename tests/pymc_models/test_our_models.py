import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import arviz, inference_data, pymc

FIXED = {"coefficient_scale": 1.5, "amplitude": 0.7, "length_scale": [1.0, 2.0]}


@pytest.fixture(scope="module")
def stated(pair, wavy):
    """A model whose noise alone is free, and the covariance of its runs without that."""
    X = pair.sample(12, seed=0).to_numpy()
    structure = {"degree": 1, "kernel": "gaussian", "additive": False, "ridge": False}
    priors = FIXED | {"noise": br.Prior("LogNormal", mu=np.log(0.3), sigma=0.01)}
    model = br.DDGPCEKriging(pair, priors=priors, **structure).build(X, y := wavy(X))
    distances = (((X[:, None] - X) / FIXED["length_scale"]) ** 2).sum(axis=2)
    return model, y, (2 * y.std()) ** 2 + 1.5**2 / 2 * X @ X.T + 0.7**2 * np.exp(-distances / 2)


def test_the_outputs_have_the_density_and_the_draws_of_a_dense_normal(stated):
    (model, y, covariance), pm = stated, pymc()
    normal = stats.multivariate_normal(np.full(12, y.mean()), covariance + 0.3**2 * np.eye(12))
    for values in (y, y[::-1]):
        density = pm.logp(model["y"], values).eval({model["noise"]: 0.3})
        assert density == pytest.approx(normal.logpdf(values), rel=1e-6)
    draws = pm.sample_prior_predictive(1500, model, random_seed=0)["prior_predictive"]["y"]
    assert draws.dims == ("chain", "draw", "run")
    whitened = np.linalg.solve(np.linalg.cholesky(normal.cov), (draws.values[0] - y.mean()).T)
    np.testing.assert_allclose(whitened @ whitened.T / 1500, np.eye(12), atol=0.12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pymc_and_arviz_check_a_default_fit(default_fit):
    pm, az, idata = pymc(), arviz(), default_fit.idata
    drawn = xr.Dataset(dict(idata["posterior"].data_vars))
    few = inference_data({"posterior": drawn.isel(draw=slice(5))})
    replicates = pm.sample_posterior_predictive(few, default_fit.model, progressbar=False)
    assert replicates["posterior_predictive"]["y"].shape == (4, 5, 40)
    theirs = pm.stats.compute_log_prior(few, model=default_fit.model, progressbar=False)
    for name, values in theirs["log_prior"].items():
        np.testing.assert_allclose(idata["log_prior"][name][:, :5], values, rtol=1e-6, atol=1e-6)

    table, is_old = default_fit.leave_one_out, not hasattr(az, "psense")
    chances = az.loo_pit(idata, y="y") if is_old else az.loo_pit(idata)["y"]
    expected = stats.norm.cdf(table["observed"], table["mean"], table["sd"])
    assert np.median(np.abs(chances - expected)) < 0.03
    if not is_old:
        assert np.isfinite(
            az.psense_summary(idata, var_names=["noise"])["prior"].astype(float)
        ).all()


@pytest.mark.slow
def test_sensitivity_to_the_likelihood_rests_on_the_joint_one(default_fit):
    """Its changes between draws are those of the PyMC model's observed variable."""
    joint = default_fit.joint_idata["log_likelihood"]["y"]
    model = default_fit.model
    posterior = default_fit.idata["posterior"]
    density = pymc().logp(model["y"], default_fit.idata["observed_data"]["y"].values)

    def at(draw):
        values = {each: posterior[each.name].values[0, draw] for each in model.free_RVs}
        return density.eval(values, mode="FAST_COMPILE")

    assert joint.dims == ("chain", "draw")
    assert (joint[0, 0] - joint[0, 50]).item() == pytest.approx(at(0) - at(50), abs=1e-3)
    if hasattr(arviz(), "psense"):
        summary = arviz().psense_summary(default_fit.joint_idata, var_names=["amplitude"])
        assert np.isfinite(summary["likelihood"].astype(float)).all()


def test_the_graph_shows_the_observed_outputs(default_fit):
    pytest.importorskip("graphviz")
    source = pymc().model_to_graphviz(default_fit.model).source
    assert "amplitude -> y" in source
    assert "Potential" not in source


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["smc", "nutpie"])
def test_draws_from_another_sampler_give_the_same_fit(pair, wavy, sampler, tmp_path):
    X, pm = pair.sample(25, seed=0), pymc()
    surrogate = br.DDGPCEKriging(pair, degree=1, kernel="matern52", additive=False, ridge=False)
    options = {"model": surrogate.build(X, wavy(X)), "chains": 2, "cores": 1, "random_seed": 0}
    if sampler == "smc":
        trace = pm.sample_smc(400, progressbar=False, **options)
    else:
        pytest.importorskip("nutpie")
        trace = pm.sample(
            400, tune=300, nuts_sampler="nutpie", target_accept=0.95, progressbar=False, **options
        )
    fit = br.from_pymc(pair, options["model"], trace)
    ours = surrogate.fit(X, wavy(X), progressbar=False, seed=0)
    assert fit.description == ours.description
    fit.save(tmp_path / "fit.nc")
    first, second = br.cvar(ours, seed=0), br.cvar(br.load(tmp_path / "fit.nc"), seed=0)
    assert second.value == pytest.approx(first.value, abs=0.1 * (first.upper - first.lower))
    assert second.upper - second.lower == pytest.approx(first.upper - first.lower, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [br.CoKriging, br.BiFidelity])
def test_several_fidelities_go_through_their_model_and_back(pair, wavy, kind):
    low, high = pair.sample_nested([30, 10], seed=0)
    runs = [(low, wavy(low)), (high, 2 * wavy(high) + 0.05 * high["a"])]
    fit = kind(pair).fit(runs, inference="laplace", progressbar=False, seed=0)
    prior = pymc().sample_prior_predictive(5, fit.model, random_seed=0)["prior_predictive"]
    assert (prior["y_0"].shape, prior["y_1"].shape) == ((1, 5, 30), (1, 5, 10))
    again, new = br.from_pymc(pair, fit.model, fit.idata), pair.sample(9, seed=1)
    np.testing.assert_allclose(again.predict(new), fit.predict(new), rtol=1e-5)
    assert set(again.idata["posterior"]) == set(fit.idata["posterior"])


def test_a_markov_field_replicates_its_runs_with_the_stated_variance(quick):
    inputs = br.Inputs({"x": br.uniform(lower=0, upper=1)})
    X, priors = inputs.sample(200, seed=0), {"amplitude": 3.0, "length_scale": 0.3, "noise": 0.1}
    model = br.DDGPCEKriging(inputs, degree=0, kernel="markov", priors=priors).build(
        X, np.sin(X["x"])
    )
    draws = pymc().draw(model["y"], 300, random_seed=0)
    assert draws.var(axis=0).mean() == pytest.approx(9 + 4 * np.sin(X["x"]).var(), rel=0.15)


def test_the_expression_has_the_fits_moments_and_their_gradient(pair, default_fit):
    import pytensor
    import pytensor.tensor as pt

    a, b = pt.dscalar(), np.array([-2.5, 0.3, 0.31, 2.8])
    mean, covariance = default_fit.expression({"a": a, "b": b}, safety_factor=1)
    target = mean.sum() + 30 * pt.sqrt(pt.diag(covariance)).sum()
    function = pytensor.function([a], [mean, covariance, target, pytensor.grad(target, a)])
    mean, covariance, _, slope = function(1.7)
    predicted = default_fit.predict({"a": [1.7] * 4, "b": b}, draws=8)  # as the expression takes
    assert (abs(mean - predicted["mean"]) < 0.25 * predicted["sd"]).all()
    np.testing.assert_allclose(np.sqrt(covariance.diagonal()), predicted["sd"], rtol=0.2)
    assert slope == pytest.approx((function(1.72)[2] - function(1.68)[2]) / 0.04, rel=2e-3)
    with pytest.raises(br.InputError, match="lacks the input 'b'"):
        default_fit.expression({"a": a})
    with pytest.raises(br.InputError, match="a column for each"):
        default_fit.expression(np.ones((4, 3)))
