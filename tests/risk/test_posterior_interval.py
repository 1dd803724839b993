"""Every result has the posterior's own interval: the one that a safety factor of 1 gives."""

import numpy as np
import pytest

import bayesrisk as br

ESTIMATORS = {
    "cvar": lambda fit, **options: br.cvar(fit, tail="lower", **options),
    "probability": lambda fit, **options: br.exceedance(fit, 15, **options),
    "lifetime": lambda fit, **options: br.exceedance(fit, 16, years=20, **options),
    "return level": lambda fit, **options: br.return_level(fit, 0.01, **options),
    "difference": lambda fit, **options: (
        br.compare(br.cvar(fit, 0.99, **options), br.cvar(fit, 0.9, **options)).difference
    ),
}


@pytest.fixture(scope="module")
def fit(pair, wavy, quick):
    X = pair.sample(25, seed=0)
    return quick(br.DDGPCEKriging(pair), X, wavy(X))


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_an_estimate_has_and_prints_it(fit, name):
    widened, plain = (ESTIMATORS[name](fit, safety_factor=each, seed=0) for each in (2, 1))
    width = plain.upper - plain.lower
    assert widened.posterior_interval == pytest.approx((plain.lower, plain.upper), abs=0.08 * width)
    assert widened.upper - widened.lower > 1.2 * width
    assert "The posterior's own interval" in repr(widened)


def test_sobol_indices_have_it(fit):
    widened, plain = (br.sobol(fit, safety_factor=each, draws=50, seed=0) for each in (2, 1))
    np.testing.assert_allclose(widened.posterior_interval["total"], plain.total[["lower", "upper"]])


def test_an_estimate_from_a_sample_has_none():
    risk = br.sample_cvar(np.random.default_rng(0).standard_normal(5000), 0.9)
    assert np.isnan(risk.posterior_interval).all()
    assert "own interval" not in repr(risk)
