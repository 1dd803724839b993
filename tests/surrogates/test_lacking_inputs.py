import numpy as np
import pytest

import bayesrisk as br

OPTIONS = {"inference": "laplace", "progressbar": False, "seed": 0}


@pytest.fixture(scope="module")
def runs():
    inputs = br.Inputs({name: br.lognormal(mean=2, sd=0.4) for name in ("load", "span", "damping")})
    low, high = inputs.sample(40, seed=0), inputs.sample(14, seed=1)

    def coarse(X):
        return np.sin(2 * X["load"]) + X["span"] ** 2

    def fine(X):
        return 1.2 * coarse(X) + 0.8 * X["damping"]

    return inputs, fine, [(low[["span", "load"]], coarse(low)), (high, fine(high))]


@pytest.mark.slow
@pytest.mark.finds("lacking-inputs")
def test_a_low_fidelity_that_lacks_an_input_fits_as_it_is(runs, tmp_path):
    inputs, fine, fidelities = runs
    br.CoKriging(inputs).fit(fidelities, **OPTIONS).save(tmp_path / "fit.nc")
    fit, X = br.load(tmp_path / "fit.nc"), inputs.sample(50, seed=2)
    assert [(f.code, f.failed) for f in fit.findings] == [("lacking-inputs", False)]
    low, paths = fit.levels[0], fit.levels[0].paths(20, seed=0)
    np.testing.assert_allclose(low.predict(X.assign(damping=9)), low.predict(X), atol=1e-6)
    np.testing.assert_allclose(paths(X.assign(damping=9)), paths(X), atol=1e-5)
    truth = br.sample_cvar(fine(inputs.sample(2**19, method="sobol", seed=0))).value
    risk = br.cvar(fit, seed=0)
    assert risk.lower < truth < risk.upper < risk.lower + 0.05 * truth


def test_a_misspelt_column_or_a_lack_at_the_top_is_refused(runs):
    inputs, _, [(low, y), (high, z)] = runs
    with pytest.raises(br.InputError, match="Did you mean 'dampng'"):
        br.CoKriging(inputs).fit([(low.assign(dampng=1), y), (high, z)])
    with pytest.raises(br.InputError, match="Fidelity 1.*no column 'damping'"):
        br.CoKriging(inputs).fit([(low, y), (high[["span", "load"]], z)])
