"""A stated prior changes that prior, and the fit says if it changes anything else."""

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk._compat import pymc

POSITIVE = br.Inputs({"a": br.lognormal(mean=1, sd=0.3), "b": br.lognormal(mean=2, sd=0.8)})
X = POSITIVE.sample(20, seed=0)
Y = X["a"] ** 3 / X["b"]


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("LogNormal", {"mu": [0.3, -1], "sigma": 2}),
        ("HalfNormal", {"tau": 4}),
        ("HalfCauchy", {"beta": 3}),
        ("Exponential", {"lam": 4}),
        ("Gamma", {"mu": 2, "sigma": 0.5}),
        ("InverseGamma", {"alpha": 2, "beta": 4}),
    ],
)
def test_a_pymc_distribution_keeps_its_density(family, arguments):
    pm = pymc()
    given = getattr(pm, family).dist(**arguments)
    prior = br.DDGPCEKriging(POSITIVE, priors={"length_scale": given}).priors["length_scale"]
    values = np.array([0.7, 2.5])
    expected = pm.logp(given, values).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(prior.log_density(values), expected, rtol=1e-6)


def test_other_distributions_are_refused_with_the_way_to_have_them():
    pm = pymc()
    for given in (pm.Weibull.dist(2, 1), pm.HalfNormal.dist(pm.HalfNormal.dist(1))):
        with pytest.raises(br.InputError, match=r"pm\.do"):
            br.DDGPCEKriging(POSITIVE, priors={"noise": given})


def test_restating_a_default_prior_changes_nothing(quick):
    restated = pymc().LogNormal.dist(np.log(0.003 * np.std(Y.to_numpy())), 2)
    default, stated = (
        quick(br.DDGPCEKriging(POSITIVE, priors=priors), X, Y)
        for priors in (None, {"noise": restated})
    )
    assert "logarithms" in default.description
    assert stated.description == default.description
    assert "flexible" not in repr(stated)


def test_a_fixed_value_says_what_it_turns_off(quick):
    fit = quick(br.DDGPCEKriging(POSITIVE, priors={"noise": 0.01}), X, Y)
    assert "logarithms" not in fit.description
    assert "flexible=True tries them" in repr(fit)


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
def test_rho_takes_a_pymc_distribution_and_says_that_no_warp_is_tried():
    model = br.CoKriging(POSITIVE, rho=pymc().Normal.dist(2, 0.1))
    fit = model.fit([(X, Y), (X[:8], 2 * Y[:8] + X["a"][:8])], inference="laplace", seed=0)
    assert "rho_1 ~ Normal(mu=2, sigma=0.1)" in repr(fit)
    assert "no warp was tried" in repr(fit)
