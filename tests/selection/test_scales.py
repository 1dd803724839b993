import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import arviz
from bayesrisk.chaos.expansion import build_expansion

SPREADS, POWERS = np.array([0.25, 0.2, 0.15]), np.array([3, -2, 1.5])
LOG_SD = np.linalg.norm(SPREADS * POWERS)
INPUTS = br.Inputs(
    {name: stats.lognorm(spread) for name, spread in zip("abc", SPREADS, strict=True)}
)
X = INPUTS.sample(30, seed=0)
QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}


def product(X):
    return 7 * np.prod(np.asarray(X) ** POWERS, axis=1)


@pytest.fixture(scope="module")
def fit(quick):
    return quick(br.DDGPCEKriging(INPUTS), X, product(X))


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_a_product_of_powers_gets_the_lognormal_cvar_from_30_runs(fit, tail, sign):
    truth = 7 * np.exp(LOG_SD**2 / 2) * stats.norm.cdf(sign * LOG_SD - stats.norm.ppf(0.99)) / 0.01
    risk = br.cvar(fit, tail=tail, seed=0)
    assert "logarithms of" in fit.description
    assert "warped output" in fit.description
    assert risk.lower < truth < risk.upper
    assert risk.upper - risk.lower < 0.05 * truth


def test_everything_is_in_the_users_units(fit, quick):
    new, y = INPUTS.sample(50, seed=1), product(X)
    np.testing.assert_allclose(fit.predict(new)["mean"], product(new), rtol=0.01)
    np.testing.assert_allclose(np.median(fit.paths(40, seed=0)(new), 0), product(new), rtol=0.01)
    np.testing.assert_allclose(fit.leave_one_out["mean"], y, rtol=0.01)
    other = quick(br.DDGPCEKriging(INPUTS), X, 1000 * y)
    change = other.idata.log_likelihood["y"] - fit.idata.log_likelihood["y"]
    np.testing.assert_allclose(change, -np.log(1000))
    assert "warp_bend" in arviz().summary(fit.idata).index
    assert "warp_bend" in fit.model.named_vars


@pytest.mark.slow
def test_sobol_indices_are_those_of_the_output_and_not_of_its_logarithm(fit):
    first = np.expm1((SPREADS * POWERS) ** 2) / np.expm1(LOG_SD**2)
    np.testing.assert_allclose(br.sobol(fit, seed=0).first["value"], first, atol=0.04)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (br.DDGPCEKriging(INPUTS, flexible=False), {}),
        (br.DDGPCEKriging(INPUTS, priors={"noise": 0.01}), {}),
        (br.DDGPCEKriging(INPUTS), {"inference": "plugin"}),
        (br.DDGPCE(INPUTS), {}),
    ],
)
@pytest.mark.slow
def test_these_keep_the_raw_scales(quick, model, options):
    description = quick(model, X, product(X), **options).description
    assert "logarithms" not in description
    assert "warped" not in description


def test_a_polynomial_takes_the_scales_if_asked(quick):
    fit, new = quick(br.DDGPCE(INPUTS, flexible=True), X, product(X)), INPUTS.sample(20, seed=1)
    np.testing.assert_allclose(fit.predict(new)["mean"], product(new), rtol=0.01)
    assert fit.paths(2).polynomial is None


@pytest.mark.slow
def test_a_jump_is_not_warped_to_magnify_its_flat_side(quick, pair):
    points = pair.sample(80, seed=0)
    y = 0.2 * points["b"] + np.where(points["a"] > 1, 3 + points["a"], 0)
    assert "warped" not in quick(br.DDGPCEKriging(pair), points, y).description


def test_the_basis_in_logarithms_is_orthonormal_under_dependence():
    marginals = {"a": stats.lognorm(0.5), "b": stats.gamma(4), "signed": stats.norm()}
    inputs = br.Inputs(marginals, {("a", "b"): 0.6, ("b", "signed"): -0.3})
    basis = build_expansion(inputs, 2, 2, logs=True)
    values = basis(basis.standardise(inputs.sample(2**16, method="sobol", seed=0).to_numpy()))
    assert (basis.floors > 0).tolist() == [True, True, False]
    np.testing.assert_allclose(values.T @ values / len(values), np.eye(len(basis)), atol=0.02)
    assert np.isfinite(basis.standardise(np.array([[-1.0, 0, 0]]))).all()


def test_what_cannot_be_flexible_says_so():
    model = br.DDGPCEKriging(INPUTS, flexible=True)
    with pytest.raises(br.InputError, match="plug-in fit is the papers' model"):
        model.fit(X, product(X), inference="plugin")
    with pytest.raises(br.InputError, match="markov kernel keeps the raw"):
        br.DDGPCEKriging(INPUTS, kernel="markov", flexible=True)
    with pytest.raises(br.InputError, match="flexible"):
        br.DDGPCEKriging(INPUTS, flexible="yes")


@pytest.mark.slow
@pytest.mark.finds("distant-tail")
def test_a_pole_in_the_tail_is_flagged(quick):
    inputs = br.Inputs({"gap": br.normal(mean=1, sd=0.36), "load": br.normal(mean=1, sd=0.05)})
    points = inputs.sample(60, seed=0).query("gap > 0.25")
    risk = br.cvar(quick(br.DDGPCEKriging(inputs), points, points["load"] / points["gap"]), seed=0)
    assert "distant-tail" in [finding.code for finding in risk.findings if finding.failed]


def two_fidelities(sign=1):
    """The higher is about 2 times the lower, and has a third of its runs."""
    few = X[:10]
    return [(X, product(X)), (few, sign * 2 * product(few) * few["a"] ** 0.1)]


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_a_few_high_fidelity_runs_take_their_scales_from_below(tmp_path, tail, sign):
    log_sd = np.linalg.norm(SPREADS * (POWERS + np.array([0.1, 0, 0])))
    truth = 14 * np.exp(log_sd**2 / 2) * stats.norm.cdf(log_sd - stats.norm.ppf(0.99)) / 0.01
    fit = br.CoKriging(INPUTS).fit(two_fidelities(sign), **QUICK)
    risk = br.cvar(fit, tail=tail, draws=200, pool=2**17, seed=0)
    assert risk.lower < sign * truth < risk.upper
    assert risk.value == pytest.approx(sign * truth, rel=0.03)
    assert fit.worth.loc[1, "rho"] == pytest.approx(2 * sign, rel=0.1)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(br.load(tmp_path / "fit.nc").predict(X), fit.predict(X))


@pytest.mark.parametrize(
    "options", [{"rho": 2}, {"model": br.DDGPCEKriging(INPUTS, flexible=False)}]
)
@pytest.mark.slow
def test_co_kriging_can_keep_the_raw_scales(options):
    fit = br.CoKriging(INPUTS, **options).fit(two_fidelities(), draws=20, **QUICK)
    assert not any("warp" in name or "slopes" in name for name in fit.idata.posterior)


@pytest.mark.slow
def test_fidelities_that_differ_by_a_sum_keep_the_raw_scale(pair):
    def low(X):
        return np.exp(X["a"] + 0.5 * X["b"])

    def high(X):
        return low(X) - 0.1 * X["a"]

    many, few = pair.sample(40, seed=1), pair.sample(12, seed=11)
    fit = br.CoKriging(pair).fit([(many, low(many)), (few, high(few))], **QUICK)
    assert "warped" in br.DDGPCEKriging(pair).fit(many, low(many), **QUICK).description
    assert "warped" not in fit.description
    np.testing.assert_allclose(fit.predict(many)["mean"], high(many), atol=0.01)


def test_paths_span_how_an_output_that_levels_off_may_go_on(pair, quick):
    X = pair.sample(25, seed=3)
    X = X[(X["a"] + X["b"]).abs() < 2.2]
    fit = quick(br.DDGPCEKriging(pair), X, np.tanh(0.5 * (X["a"] + X["b"])))
    lower, upper = np.quantile(fit.paths(200, seed=0)([[1.8, 1.8]]), [0.02, 0.98])
    assert "warped output" in fit.description
    assert lower - 0.01 < np.tanh(1.8) < upper < 1.2
