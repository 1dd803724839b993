import numpy as np
import pytest

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk.gp.priors import JointPrior, rescale
from bayesrisk.selection.density import Density

PRIORS = [
    br.Prior("LogNormal", mu=-1, sigma=0.7),
    br.Prior("HalfNormal", sigma=2),
    br.Prior("HalfCauchy", beta=0.3),
    br.Prior("Exponential", lam=4),
    br.Prior("Gamma", alpha=2.5, beta=3),
    br.Prior("InverseGamma", alpha=3, beta=0.5),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_densities_are_pymcs_in_any_units(prior):
    pm, t = pymc(), np.linspace(-3, 2, 6)
    exact = pm.logp(getattr(pm, prior.name).dist(**prior.arguments), np.exp(t))
    joint = JointPrior([(prior, 6)])
    value, slope = joint(t)
    assert value == pytest.approx((exact.eval(mode="FAST_COMPILE") + t).sum(), abs=1e-6)
    differences = [(joint(t + h)[0] - joint(t - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(slope, differences, atol=1e-6)
    assert JointPrior([(rescale(prior, 50), 6)])(t + np.log(50))[0] == pytest.approx(
        value, abs=1e-8
    )


def test_the_sampled_density_is_the_pymc_models(pair, wavy, quick):
    priors = {"amplitude": PRIORS[1], "noise": PRIORS[3], "additive_length_scale": [1.0, 2.0]}
    X = pair.sample(20, seed=0)
    y = 100 * wavy(X)
    fit = quick(br.DDGPCEKriging(pair, degree=2, additive=True, priors=priors), X, y)
    model, structure = fit.model, fit._top.structure
    density, rng = Density(structure), np.random.default_rng(0)
    point = {v.name: rng.normal(size=v.eval(mode="FAST_COMPILE").shape) for v in model.free_RVs}
    standard = np.concatenate([np.ravel(point[k] - np.log(structure.unit(k))) for k in point])
    values = {f"{name}_log__": value for name, value in point.items()}
    logp, dlogp = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")(values)
    value, gradient = density(standard)
    assert logp == pytest.approx(value - len(y) * np.log(y.std()), rel=1e-7)
    np.testing.assert_allclose(dlogp, gradient, rtol=1e-5)


def test_overrides_are_printed_and_obeyed_in_the_outputs_units(pair, wavy, quick):
    priors = {"noise": br.Prior("LogNormal", mu=np.log(70), sigma=0.001), "length_scale": 1.5}
    model = br.DDGPCEKriging(pair, additive=False, priors=priors)
    X = pair.sample(20, seed=0)
    fit = quick(model, X, 100 * wavy(X))
    for text in (repr(model), repr(fit)):
        assert "noise ~ LogNormal(mu=4.25, sigma=0.001)" in text
        assert "length_scale = 1.5" in text
        assert "amplitude ~ LogNormal" in text
    np.testing.assert_allclose(fit.idata.posterior["noise"], 70, rtol=0.01)
    np.testing.assert_allclose(fit.idata.posterior["length_scale"], 1.5)


def test_faults_in_priors_are_named(pair, quick):
    with pytest.raises(br.InputError, match="Did you mean 'length_scale'"):
        br.DDGPCEKriging(pair, priors={"lengthscale": 1})
    with pytest.raises(br.InputError, match="Did you mean 'HalfNormal'"):
        br.Prior("halfnormal", sigma=1)
    with pytest.raises(br.InputError, match="takes the arguments 'mu', 'sigma'"):
        br.Prior("LogNormal", mean=1, sd=1)
    with pytest.raises(br.InputError, match="greater than 0"):
        br.DDGPCE(pair, priors={"noise": -1})
    X = pair.sample(10, seed=0)
    with pytest.raises(br.InputError, match="3 entries where the model has 2"):
        quick(br.DDGPCEKriging(pair, priors={"length_scale": [1, 2, 3]}), X, X["a"])
