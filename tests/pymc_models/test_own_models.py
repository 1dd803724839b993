import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk.gp.model import JITTER

NOISE = 0.05
TAIL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01  # the CVaR of a standard normal


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture(scope="module")
def line(pair):
    """Runs of a plane, and exact draws of its coefficients under a flat prior."""
    rng, X = np.random.default_rng(0), pair.sample(60, seed=0).to_numpy()
    terms = np.column_stack([np.ones(60), X])
    y = terms @ [1, 2, -1] + NOISE * rng.standard_normal(60)
    covariance = NOISE**2 * np.linalg.inv(terms.T @ terms)
    return X, y, rng.multivariate_normal(np.linalg.lstsq(terms, y)[0], covariance, 2000)


def plane(X, y, output=lambda X, c: c[0] + X @ c[1:]):
    pm = pymc()
    with pm.Model() as model:
        f = pm.Deterministic("f", output(pm.Data("X", X), pm.Flat("c", shape=3)))
        pm.Normal("y", f, NOISE, observed=y)
    return model


@pytest.mark.finds("checks-not-run")
def test_a_regression_gives_the_closed_form_posterior_of_its_cvar(pair, line, trace_of):
    X, y, draws = line
    posterior = br.from_pymc(pair, plane(X, y), trace_of(c=draws))
    assert isinstance(posterior, br.Posterior)
    assert posterior.reliable
    assert codes(posterior) == {"checks-not-run"}
    exact = draws[:, 0] + TAIL * np.linalg.norm(draws[:, 1:], axis=1)
    risk = br.cvar(posterior, safety_factor=1, scatter=False, seed=0)
    np.testing.assert_allclose(
        [risk.lower, risk.value, risk.upper], np.quantile(exact, [0.025, 0.5, 0.975]), atol=0.008
    )
    terms = np.column_stack([np.ones(60), X])
    leverage = np.einsum("ij,ji->i", terms, np.linalg.pinv(terms))
    errors = (y - terms @ np.linalg.lstsq(terms, y)[0]) / (1 - leverage)
    np.testing.assert_allclose(posterior.leave_one_out["mean"], y - errors, atol=0.003)


@pytest.mark.slow
def test_every_estimator_takes_it(pair, line, trace_of):
    X, y, draws = line
    posterior, sd = br.from_pymc(pair, plane(X, y), trace_of(c=draws)), np.sqrt(5)
    chance = br.exceedance(posterior, 1 + 2.5 * sd, seed=0)
    assert chance.lower < stats.norm.sf(2.5) < chance.upper < 2 * chance.lower
    np.testing.assert_allclose(br.sobol(posterior, seed=0).total["value"], [0.8, 0.2], atol=0.01)
    assert 0.01 < br.risk_region(posterior, seed=0).probability < 0.015
    sampled = br.mfis(posterior, lambda X: 1 + X @ [2, -1], runs=60, seed=0)
    assert sampled.value == pytest.approx(1 + sd * TAIL, rel=0.005)
    assert len(br.next_runs(posterior, budget=3, seed=0)) == 3


def test_each_input_may_have_data_of_its_own(pair, line, trace_of):
    (X, y, draws), pm = line, pymc()
    with pm.Model() as model:
        c, b, a = pm.Flat("c", shape=3), pm.Data("second", X[:, 1]), pm.Data("first", X[:, 0])
        pm.Normal("y", mean := c[0] + c[1] * a + c[2] * b, NOISE, observed=y)
    posterior = br.from_pymc(pair, model, trace_of(c=draws), mean, {"b": "second", "a": "first"})
    assert posterior.predict({"a": 3, "b": 1})["mean"].item() == pytest.approx(6, abs=0.05)


def test_faults_in_the_model_or_the_trace_are_named(pair, line, trace_of):
    X, y, draws = line
    model, trace = plane(X, y), trace_of(c=draws)
    centred = plane(X, y, lambda X, c: c[0] + (X - X.mean(axis=0)) @ c[1:])
    per_run = plane(X, y, lambda X, c: X @ c[1:] + c[0] * np.arange(60))
    for arguments, message in [
        ((model, trace, "g"), "no variable 'g'"),
        ((model, trace, "f", "x"), "no variable 'x'.*Did you mean 'X'"),
        ((model, trace, "y"), "random variable"),
        ((model, trace, "f", "c"), "must name the model's pm.Data"),
        ((model, trace_of(d=draws)), "no draws of 'c'.*another model"),
        ((model, trace_of(c=draws[:, :2])), r"shape \(3,\) in the model"),
        ((model, trace_of(c=draws, f=np.zeros((2000, 60)))), "not what this model gives"),
        ((model, draws), "no posterior group"),
        ((trace, trace), "must be a pm.Model"),
        ((plane(X.astype(int), y), trace), "new points would be rounded"),
        ((centred, trace), "depends on the other points"),
        ((per_run, trace), "cannot be evaluated at new points"),
    ]:
        with pytest.raises(br.InputError, match=message):
            br.from_pymc(pair, *arguments)


@pytest.mark.finds(
    "overconfident", "own-chains", "poor-fit", "rough-leave-one-out", "runs-untested"
)
def test_the_checks_that_can_run_do_and_the_rest_are_named(pair, line, trace_of):
    (X, y, draws), pm = line, pymc()
    stuck = np.sort(draws, axis=0)
    assert "own-chains" in codes(br.from_pymc(pair, plane(X, y), trace_of(c=stuck)))
    curved = br.from_pymc(pair, plane(X, y + X[:, 0] ** 2), trace_of(c=draws))
    assert {"poor-fit", "overconfident"} <= codes(curved)
    assert "outliers-set-aside" not in codes(curved)
    with pm.Model() as rescaled:
        c = pm.Flat("c", shape=3)
        pm.Deterministic("f", 10 * (mean := c[0] + pm.Data("X", X) @ c[1:]))
        pm.Normal("y", mean, NOISE, observed=y)
    risk = br.cvar(br.from_pymc(pair, rescaled, trace_of(c=draws)), draws=100, seed=0)
    assert "runs-untested" in codes(risk)
    assert not risk.reliable
    assert risk.value == pytest.approx(10 * (1 + np.sqrt(5) * TAIL), rel=0.02)


@pytest.mark.slow
@pytest.mark.finds("outliers-set-aside", "polynomial-error")
def test_a_student_t_regression_sets_wild_runs_aside(pair, line):
    (X, y, _), pm = line, pymc()
    with pm.Model() as model:
        c = pm.Normal("c", sigma=5, shape=3)
        f = pm.Deterministic("f", c[0] + pm.Data("X", X) @ c[1:])
        spoiled = y + 9 * np.isin(np.arange(60), [5, 21])
        pm.StudentT("y", nu=3, mu=f, sigma=pm.HalfNormal("scale", 0.2), observed=spoiled)
        trace = pm.sample(3000, tune=300, chains=2, cores=1, random_seed=0, progressbar=False)
    risk = br.cvar(br.from_pymc(pair, model, trace), seed=0)
    failed = [finding.code for finding in risk.findings if finding.failed]
    assert failed == ["outliers-set-aside", "polynomial-error"]  # the second as `DDGPCE` would get
    assert "run(s) 5, 21 for outliers" in " ".join(risk.warnings)
    assert risk.lower < 1 + np.sqrt(5) * TAIL < risk.upper < risk.lower + 0.3


@pytest.mark.finds("hsgp-boundary")
def test_an_hsgp_is_the_function_that_pymc_predicts(pair, wavy, trace_of):
    X, pm, rng = pair.sample(30, seed=0).to_numpy(), pymc(), np.random.default_rng(0)
    with pm.Model() as model:
        gp = pm.gp.HSGP(m=[4, 4], L=[7, 7], cov_func=pm.gp.cov.ExpQuad(2, pm.Gamma("ls", 9, 3)))
        pm.Normal("y", gp.prior("f", pm.Data("X", X)), 1, observed=wavy(X))
    trace = trace_of(ls=rng.gamma(9, 1 / 3, 20), f_hsgp_coeffs=rng.standard_normal((20, 16)))
    posterior, new = br.from_pymc(pair, model, trace), pair.sample(7, seed=1).to_numpy()
    with model:
        gp.conditional("g", new)
        theirs = pm.compute_deterministics(trace["posterior"], var_names=["g"], progressbar=False)
    np.testing.assert_allclose(posterior.paths(20, seed=0)(new), theirs["g"].values.reshape(20, 7))
    assert "hsgp-boundary" not in codes(posterior)
    wider = br.Inputs({"a": br.normal(mean=0, sd=1), "b": br.normal(mean=0, sd=2)})
    assert "hsgp-boundary" in codes(br.from_pymc(wider, model, trace))


def copy_of(fit, X, y, kernel):
    """One of our models, written again with pm.gp."""
    pm, basis = pymc(), br.Basis(fit.inputs, interaction=1, degree=1)

    class Trend(pm.gp.cov.Covariance):
        def full(self, A, B=None):
            B = A if B is None else B
            return (2 * y.std()) ** 2 + scale[0] ** 2 / (len(basis) - 1) * (A @ B.T)

        def diag(self, A):
            return (2 * y.std()) ** 2 + scale[0] ** 2 / (len(basis) - 1) * (A**2).sum(axis=1)

    with pm.Model() as model:
        scale, lengths = pm.Flat("coefficient_scale", shape=1), pm.Flat("length_scale", shape=2)
        covariance = Trend(2) + pm.Flat("amplitude") ** 2 * kernel(2, ls=lengths)
        variances = pm.Flat("noise") ** 2 + JITTER * covariance(X, diag=True).mean()
        gp = pm.gp.Marginal(mean_func=pm.gp.mean.Constant(y.mean()), cov_func=covariance)
        gp.marginal_likelihood("y", X, y, sigma=variances**0.5, jitter=0)
    return model, gp


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "theirs"), [("matern32", "Matern32"), ("gaussian", "ExpQuad")])
def test_a_marginal_gp_copy_gives_our_cvar_and_interval(pair, wavy, ours, theirs):
    X = pair.sample(25, seed=0).to_numpy()
    structure = {"degree": 1, "kernel": ours, "additive": False, "ridge": False, "flexible": False}
    fit = br.DDGPCEKriging(pair, **structure).fit(X, wavy(X), progressbar=False, seed=0)
    model, gp = copy_of(fit, X, wavy(X), getattr(pymc().gp.cov, theirs))
    copy = br.from_pymc(pair, model, fit.idata, gp)
    risks = [[br.cvar(each, safety_factor=1, seed=k) for k in range(4)] for each in (fit, copy)]
    first, second = ends = np.array([[(r.lower, r.value, r.upper) for r in own] for own in risks])
    errors = ends.std(axis=1, ddof=1).mean(axis=0) / 2  # of a mean over the seeds
    assert (abs(second - first).mean(axis=0) < 0.05 * np.ptp(first) + 2 * errors).all()
    np.testing.assert_allclose(copy.leave_one_out["sd"], fit.leave_one_out["sd"], rtol=0.35)

    paths, new = copy.paths(3000, seed=1), 1.5 * pair.sample(40, seed=2)
    np.testing.assert_allclose(np.hstack([paths(new[:7]), paths(new[7:])]), paths(new), atol=1e-4)
    ratios = paths(new).std(axis=0) / fit.predict(new, draws=200, scatter=False)["sd"]
    np.testing.assert_allclose(ratios, 1, atol=0.2)


@pytest.mark.finds("standardised-data")
def test_data_that_were_standardised_outside_the_model_are_flagged(line, trace_of):
    X, y, draws = line
    cube = br.Inputs({name: br.uniform(lower=0, upper=1) for name in "ab"})
    posterior = br.from_pymc(cube, plane(stats.zscore(X), y), trace_of(c=draws))
    found = {finding.code: finding for finding in posterior.findings}["standardised-data"]
    assert found.failed
    assert "'a', 'b' as z-scores" in found.message


def test_standardised_outputs_only_warn_and_a_posterior_has_its_plot(pair, line, trace_of):
    X, y, draws = line
    scaled = trace_of(c=(draws - [y.mean(), 0, 0]) / y.std())
    posterior = br.from_pymc(pair, plane(X, stats.zscore(y)), scaled)
    assert "standardised-data" in codes(posterior)
    assert posterior.reliable
    inside, _ = br.plot.leave_one_out(posterior, ax=Figure().subplots()).containers
    np.testing.assert_allclose(inside.lines[0].get_xdata(), stats.zscore(y))
