"""An explicit model is edited as PyMC's own are, and comes back as a whole fit."""

import numpy as np
import pytest
import xarray as xr

import bayesrisk as br
from bayesrisk._compat import inference_data, pymc

PLAIN = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False, "flexible": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")


@pytest.fixture(scope="module")
def runs(pair, wavy):
    X = pair.sample(25, seed=0)
    return X, 1e6 * wavy(X)


@pytest.fixture(scope="module")
def ours(pair, runs):
    return br.DDGPCEKriging(pair, **PLAIN).fit(*runs, draws=100, progressbar=False, seed=0)


@pytest.fixture
def model(pair, runs):
    return br.DDGPCEKriging(pair, **PLAIN).build(*runs, explicit=True)


def trace_from(fit, **more):
    """A fit's own draws, with `more` variables that are multiples of its noise."""
    drawn = xr.Dataset(dict(fit.idata["posterior"].data_vars))
    added = {name: factor * drawn["noise"] for name, factor in more.items()}
    return inference_data({"posterior": drawn.assign(added)})


def codes(fit):
    return {finding.code for finding in fit.findings}


@pytest.mark.parametrize("explicit", [False, True])
def test_a_copy_gives_the_same_fit(pair, runs, ours, explicit):
    model = br.DDGPCEKriging(pair, **PLAIN).build(*runs, explicit=explicit)
    fit = br.from_pymc(pair, model.copy(), trace_from(ours))
    new = pair.sample(5, seed=1)
    np.testing.assert_allclose(fit.predict(new), ours.predict(new), rtol=1e-6)
    assert not codes(fit) & {"added-terms", "edited-trend", "replaced-priors"}
    assert [x for x in repr(fit).split("\n") if "~" in x] == [
        x for x in repr(ours).split("\n") if "~" in x
    ]


@pytest.mark.parametrize("edit", ["do", "observe"])
def test_a_fixed_or_observed_hyperparameter_keeps_its_value(pair, model, ours, edit, tmp_path):
    edited = getattr(pymc(), edit)(model, {"noise": 250.0})
    fit = br.from_pymc(pair, edited, trace_from(ours))
    np.testing.assert_allclose(fit.idata["posterior"].get("noise", 250), 250)
    fit.save(tmp_path / "fit.nc")
    assert "noise = 250" in repr(br.load(tmp_path / "fit.nc"))


@pytest.mark.finds("replaced-priors")
def test_a_replaced_prior_is_printed_or_else_named(pair, model, ours):
    pm = pymc()
    with model:
        pm.HalfNormal("small", 1e3)
    trace = trace_from(ours, small=1)
    fit = br.from_pymc(pair, pm.do(model, {"noise": model["small"].copy()}), trace)
    assert "noise ~ HalfNormal(sigma=1e+03)" in repr(fit)
    fit = br.from_pymc(pair, pm.do(model, {"noise": 2 * model["small"]}), trace)
    assert "replaced-priors" in codes(fit)
    np.testing.assert_allclose(
        fit.idata["posterior"]["noise"], 2 * ours.idata["posterior"]["noise"]
    )
    with pytest.raises(br.InputError, match="noise must be above 0"):
        br.from_pymc(pair, pm.do(model, {"noise": 0.0}), trace)


@pytest.mark.finds("edited-trend")
@pytest.mark.parametrize(("name", "size"), [("coefficients", 3), ("trend", 25)])
def test_an_edit_that_the_fit_cannot_follow_fails_it(pair, model, ours, name, size):
    fit = br.from_pymc(pair, pymc().do(model, {name: np.zeros(size)}), trace_from(ours))
    assert "edited-trend" in {finding.code for finding in fit.findings if finding.failed}


def test_a_potential_on_the_coefficients_fails_it_too(pair, model, ours):
    with model:
        pymc().Potential("flat", -(model["coefficients"][1] ** 2))
    assert "edited-trend" in codes(br.from_pymc(pair, model, trace_from(ours)))


@pytest.mark.finds("added-terms")
def test_an_added_term_is_named(pair, model, ours):
    with model:
        mean, covariance = br.process_of(model).expression({"a": [0.0, 1.0], "b": 0.5})
        pymc().MvNormal("measured", mean, covariance + np.eye(2), observed=[1e6, 2e6])
    assert "added-terms" in codes(br.from_pymc(pair, model, trace_from(ours)))


def test_other_outputs_are_fitted_and_other_points_are_refused(pair, runs, model, ours):
    X, y = runs
    other = np.asarray(y + 3e5 * X["a"])
    fit = br.from_pymc(pair, pymc().observe(model, {"y": other}), trace_from(ours))
    np.testing.assert_allclose(fit.predict(X)["mean"], other, atol=2e4)
    pymc().set_data({"X": X + 1}, model)
    with pytest.raises(br.InputError, match="Build it again"):
        br.from_pymc(pair, model, trace_from(ours))


def test_only_an_explicit_model_has_a_process(ours, model):
    with pytest.raises(br.InputError, match="explicit=True"):
        br.process_of(ours.model)
    with pytest.raises(br.InputError, match="fidelity"):
        br.process_of(model, 1)
    assert isinstance(br.process_of(model).cov_func, pymc().gp.cov.Covariance)


def test_the_graph_reads_as_the_theory_page(model):
    pytest.importorskip("graphviz")
    source = pymc().model_to_graphviz(model).source
    for edge in ("coefficient_scale -> coefficients", "coefficients -> trend", "trend -> y"):
        assert edge in source


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_every_sampler_gives_the_fast_models_cvar(pair, runs, model, sampler):
    pytest.importorskip(sampler)
    options = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    trace = pymc().sample(400, tune=400, model=model, nuts_sampler=sampler, **options)
    ours = br.DDGPCEKriging(pair, **PLAIN).fit(*runs, progressbar=False, seed=0)
    first, second = (br.cvar(x, seed=0) for x in (ours, br.from_pymc(pair, model, trace)))
    width = first.upper - first.lower
    assert second.value == pytest.approx(first.value, abs=0.06 * width)
    assert second.upper - second.lower == pytest.approx(width, rel=0.25)
