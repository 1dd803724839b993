"""What holds for every kind of posterior, under every kind of inputs.

A new kind of posterior joins `POSTERIORS`, and a new kind of inputs joins `INPUTS`.
"""

import functools
import pickle
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesrisk as br
from bayesrisk._compat import inference_data, pymc

QUICK = {"inference": "laplace", "draws": 40, "progressbar": False, "seed": 0}
SMALL = {"draws": 200, "pool": 2**13, "seed": 0}
LEVEL = 0.95
RUNS = 40


def normals(**options):
    return br.Inputs({"a": stats.norm(), "b": stats.norm()}, **options)


def measured_rows():
    return br.Inputs.from_samples(normals().sample(2000, method="mc", seed=1))


def inferred():
    measurements = np.random.default_rng(0).standard_normal(30)
    return br.Inputs({"a": br.inferred(measurements, family="normal"), "b": stats.norm()})


def calibrated():
    draws = np.random.default_rng(0).normal(0, 0.5, (2, 200))
    return br.Inputs({"a": stats.norm(), "b": xr.DataArray(draws, dims=("chain", "draw"))})


def discrete():
    return br.Inputs({"a": stats.norm(), "b": br.categorical([-1, 0, 1])})


def tail_dependent():
    return normals(copula={("a", "b"): br.copula("clayton", tau=0.3)})


def conditional():
    b = br.conditional(lambda a: stats.norm(0.3 * np.tanh(a), 1))
    return br.Inputs({"a": stats.norm(), "b": b})


def heavy_and_censored():
    measurements = np.random.default_rng(0).standard_normal(200)
    censored = stats.CensoredData.left_censored(measurements.clip(min=-1.3), measurements < -1.3)
    # Only its lower tail is left whole, since the exponential of a Student t has no CVaR.
    return br.Inputs({"a": br.inferred(censored, family="student", upper=3.5), "b": stats.norm()})


def paired():
    rows = tail_dependent().sample(200, method="mc", seed=1)
    return br.Inputs({name: br.inferred(rows[name], "normal") for name in rows}, "paired")


def weighted_rows():
    rows = normals().sample(2000, method="mc", seed=1)
    return br.Inputs.from_samples(rows, weights=np.random.default_rng(0).uniform(1, 3, len(rows)))


def rows_beside():
    return br.Inputs(
        {"a": stats.norm()}, samples=normals().sample(2000, method="mc", seed=1)[["b"]]
    )


def field_of_b():
    """`b` is its first place. The two modes leave a little out."""
    columns = ["b", "b2", "b3", "b4"]
    places = [0, 0.1, 0.2, 0.3]
    return br.field(stats.norm(), at=places, length=1, kernel="gaussian", modes=2, columns=columns)


def other_than(inputs, a, b):
    """Inputs that can take the place of `inputs`, with the marginals `a` and, if it may, `b`."""
    if inputs.names.fields:
        return br.Inputs({"a": a, "soil": field_of_b()})
    if inputs.names.categories:
        b = br.categorical({-1: 0.3, 0: 0.3, 1: 0.4})
    return br.Inputs({"a": a, "b": b})


INPUTS = {
    "independent": normals,
    "correlated": lambda: normals(correlation={("a", "b"): 0.5}),
    "measured": measured_rows,
    "inferred": inferred,
    "calibrated": calibrated,
    "discrete": discrete,
    "tail_dependent": tail_dependent,
    "conditional": conditional,
    "heavy_and_censored": heavy_and_censored,
    "paired": paired,
    "weighted_rows": weighted_rows,
    "rows_beside": rows_beside,
    "field": lambda: br.Inputs({"a": stats.norm(), "soil": field_of_b()}),
}


@dataclass(frozen=True)
class Units:
    """The simulator's outputs are reported as `factor * y + offset`."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, outputs):
        return self.factor * outputs + self.offset

    def undo(self, reported):
        return (reported - self.offset) / self.factor

    def bounds(self, lower, upper):
        return tuple(sorted([self(lower), self(upper)]))


@dataclass(frozen=True)
class Case:
    """A posterior, its true bounds, its estimators' options, and what `load` must be given."""

    posterior: object
    bounds: tuple = (-np.inf, np.inf)
    options: dict = field(default_factory=dict)
    to_load: dict = field(default_factory=dict)

    def cvar(self, posterior=None, **options):
        posterior = self.posterior if posterior is None else posterior
        return br.cvar(posterior, LEVEL, **{**SMALL, **self.options, **options})

    def exceedance(self, threshold, posterior=None, **options):
        posterior = self.posterior if posterior is None else posterior
        return br.exceedance(posterior, threshold, **{**SMALL, **self.options, **options})


def smooth(X):
    return X["a"] + 0.4 * np.sin(1.5 * X["b"])


def errors(count, sd):
    return np.random.default_rng(3).normal(0, sd, count)


def plain(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    return Case(br.DDGPCEKriging(inputs).fit(X, units(smooth(X)), **QUICK))


def bounded(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    y = np.clip(smooth(X) + errors(RUNS, 0.2), -1, 1.7)
    bounds = units.bounds(-1, 1.7)
    fit = br.DDGPCEKriging(inputs, bounds=bounds).fit(X, units(y), **QUICK)
    # Most draws of its CVaR lie on the bound, so it takes many to place the interval's other end.
    return Case(fit, bounds, options={"draws": 2000})


def warped(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    fit = br.DDGPCE(inputs, degree=1, flexible=True).fit(X, units(np.exp(X["a"])), **QUICK)
    assert "warped" in fit.description
    return Case(fit)


def noisy(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    y = units(smooth(X) + errors(RUNS, 0.3))
    fit = br.DDGPCEKriging(inputs).fit(X, y, noise=0.3 * abs(units.factor), **QUICK)
    return Case(fit, options={"scatter": True})


def warped_with_stated_noise(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    mean = np.exp(X["a"])
    y = units(mean * (1 + errors(RUNS, 0.01)))
    model = br.DDGPCE(inputs, degree=1, flexible=True)
    fit = model.fit(X, y, noise=0.01 * mean * abs(units.factor), **QUICK)
    assert "warped" in fit.description
    return Case(fit, options={"scatter": True})


def two_fidelities(inputs, units):
    low, high = inputs.sample_nested([RUNS, 14], seed=0)
    return [(low, smooth(low)), (high, units(1.5 * smooth(high) + 0.1 * high["b"]))]


def cokriged(inputs, units):
    model = br.CoKriging(inputs, model=br.DDGPCEKriging(inputs, degree=1, flexible=False))
    return Case(model.fit(two_fidelities(inputs, units), **QUICK))


def converged(inputs, units):
    sizes = [0.4, 0.2, 0.1]
    plans = inputs.sample_nested([RUNS, 20, 14], seed=0)
    runs = [
        (X, units(smooth(X) + h * (1 + 0.2 * X["b"]))) for X, h in zip(plans, sizes, strict=True)
    ]
    own = br.DDGPCEKriging(inputs, degree=1, kernel="gaussian", ridge=False, flexible=False)
    fit = br.CoKriging(inputs, model=own, resolutions=sizes).fit(runs, **QUICK)
    return Case(fit.at_resolution(0))


def mapped(inputs, units):
    return Case(br.BiFidelity(inputs).fit(two_fidelities(inputs, units), **QUICK))


def combined(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    Y = pd.DataFrame({"wear": np.minimum(smooth(X), 1), "rust": np.tanh(X["a"]).clip(upper=0.8)})
    bounds = {"wear": (None, 1), "rust": (None, 0.8)}
    fits = br.DDGPCEKriging(inputs).fit_outputs(X, Y, bounds=bounds, **QUICK)

    def damage(y):
        return units(y["wear"] + y["rust"])

    return Case(fits.combine(damage), units.bounds(-np.inf, 1.8), to_load={"function": damage})


def peak_of_a_curve(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    times = np.linspace(0, 1, 21)
    curves = np.outer(3 + X["a"], np.sin(np.pi * times)) + np.outer(X["b"], times)
    curve = br.DDGPCEKriging(inputs).fit_outputs(X, units(curves), curve=True, **QUICK)
    # Every curve starts at 0, so its peak is no lower.
    return Case(curve.peak("upper" if units.factor > 0 else "lower"), units.bounds(0, np.inf))


def restated(inputs, units):
    X = inputs.sample(RUNS, seed=0)
    before = other_than(inputs, stats.norm(0.2, 1.1), stats.norm(0, 1.1))
    fit = br.DDGPCEKriging(before).fit(X, units(smooth(X)), **QUICK)
    return Case(fit.with_inputs(inputs))


def collapsing(inputs, units):
    """It collapses at the good end, which leaves the CVaR finite. The other tail has laws below."""
    X = inputs.sample(RUNS, seed=0)
    y = units(smooth(X).where(smooth(X) > -1.2))
    model = br.DDGPCEKriging(inputs, collapse="lower" if units.factor > 0 else "upper")
    return Case(model.fit(X, y, **QUICK))


def own_pymc_model(inputs, units):
    """A Gaussian process whose posterior is drawn exactly, on a grid of its amplitude."""
    pm = pymc()
    X = inputs.sample(RUNS, seed=0)
    y = units(smooth(X)).to_numpy()
    size = abs(units.factor)
    with pm.Model() as model:
        amplitude = pm.LogNormal("amplitude", 0, 0.3)
        covariance = (size * amplitude) ** 2 * pm.gp.cov.Matern52(2, ls=3.0)
        process = pm.gp.Marginal(mean_func=pm.gp.mean.Constant(units.offset), cov_func=covariance)
        process.marginal_likelihood("y", X.to_numpy(float), y, sigma=0.01 * size)
    grid = np.linspace(-1.5, 1.5, 200)
    log_density = model.compile_logp(mode="FAST_COMPILE")
    logs = np.array([log_density({"amplitude_log__": value}) for value in grid])
    chances = np.exp(logs - logs.max())
    draws = np.random.default_rng(0).choice(grid, (2, 200), p=chances / chances.sum())
    trace = trace_of({"amplitude": (("chain", "draw"), np.exp(draws))})
    to_load = {"model": model, "output": process}
    return Case(br.from_pymc(inputs, model, trace, process), to_load=to_load)


def trace_of(variables):
    return inference_data({"posterior": xr.Dataset(variables)})


POSTERIORS = {
    kind.__name__: kind
    for kind in (
        plain,
        bounded,
        warped,
        noisy,
        warped_with_stated_noise,
        cokriged,
        converged,
        mapped,
        combined,
        peak_of_a_curve,
        restated,
        own_pymc_model,
        collapsing,
    )
}
QUICK_PAIRS = {("warped", "calibrated"), ("combined", "correlated")}
REFUSED_PAIRS = {("own_pymc_model", "field")}  # by the seventh law


@functools.cache
def inputs_of(kind):
    return INPUTS[kind]()


@functools.cache
def case_of(posterior, inputs, factor=1.0, offset=0.0):
    return POSTERIORS[posterior](inputs_of(inputs), Units(factor, offset))


def pairs():
    """The slow tests take a sixth of them, with two for each posterior; `make laws` takes all."""
    for row, posterior in enumerate(POSTERIORS):
        for column, inputs in enumerate(INPUTS):
            if (posterior, inputs) in REFUSED_PAIRS:
                continue
            if (posterior, inputs) in QUICK_PAIRS:
                marks = []
            elif (row + column) % 6 == 0:
                marks = [pytest.mark.slow]
            else:
                marks = [pytest.mark.slow, pytest.mark.exhaustive]
            yield pytest.param((posterior, inputs), id=f"{posterior}-{inputs}", marks=marks)


@pytest.fixture(scope="module", params=pairs())
def kinds(request):
    return request.param


@pytest.fixture(scope="module")
def case(kinds):
    return case_of(*kinds)


@pytest.fixture(scope="module")
def risk(case):
    return case.cvar()


def ends(estimate):
    return np.array([estimate.lower, estimate.value, estimate.upper])


def failed_codes(result):
    return {finding.code for finding in result.findings if finding.failed}


def assert_same(estimate, other):
    """Equal but for rounding, which may move a point of the pool into another stratum."""
    width = estimate.upper - estimate.lower
    assert ends(other) == pytest.approx(ends(estimate), abs=0.02 * width + 1e-12)
    assert failed_codes(other) == failed_codes(estimate)


def test_combining_by_the_identity_changes_nothing(case, risk):
    identity = br.Fits({"y": case.posterior}).combine(lambda y: y["y"])
    assert_same(risk, case.cvar(identity))
    assert_same(case.exceedance(risk.var), case.exceedance(risk.var, identity))


def test_restating_the_same_inputs_changes_nothing(kinds, case, risk):
    same = case.posterior.with_inputs(INPUTS[kinds[1]]())
    assert_same(risk, case.cvar(same))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_other_estimators_take_it_and_one_year_is_no_lifetime(case, risk):
    posterior = case.posterior
    options = {"draws": 50, "pool": 2**14, "seed": 0}
    annual = br.exceedance(posterior, risk.var, **options)
    assert_same(annual, br.exceedance(posterior, risk.var, years=1, **options))
    level = br.return_level(posterior, 1 - risk.level, **options)
    assert level.lower <= risk.var_upper
    assert risk.var_lower <= level.upper
    for estimator in (br.sobol, functools.partial(br.tail_sobol, level=0.5)):  # short of any bound
        totals = estimator(posterior, draws=20, effort=0.02, seed=0).total["value"]
        assert totals["a"] > 0


def test_a_what_if_can_be_taken_back(case, risk):
    inputs = case.posterior.inputs
    far = case.posterior.with_inputs(other_than(inputs, stats.norm(4), stats.norm()))
    assert "unexplored-range" in failed_codes(far)
    assert_same(risk, case.cvar(far.with_inputs(inputs)))


def test_a_change_of_units_changes_the_answer_by_those_units(kinds, risk):
    """Here the units also turn the output over, so that its upper tail becomes the lower."""
    units = Units(-1000.0, 1e6)
    turned = case_of(*kinds, units.factor, units.offset).cvar(tail="lower")
    # The fit of a mirrored output has other draws, so the two agree only as two seeds would.
    width = risk.upper - risk.lower
    assert units.undo(turned.value) == pytest.approx(risk.value, abs=0.3 * width + 1e-9)
    assert units.undo(ends(turned))[::-1] == pytest.approx(ends(risk), abs=0.6 * width + 1e-9)


def test_nothing_lies_outside_the_bounds(case, risk):
    lower, upper = case.bounds
    posterior = case.posterior
    X = posterior.inputs.sample(200, seed=1)
    X["a"] *= 2
    low = case.cvar(tail="lower")
    figures = [
        posterior.paths(20, seed=0)(X),
        posterior.predict(X)[["mean", "lower", "upper"]],
        posterior.leave_one_out["mean"],
    ]
    for each in (risk, low):
        figures += [ends(each), each.draws, [each.var_lower, each.var, each.var_upper]]
    for values in figures:
        assert lower - 1e-12 <= np.min(values)
        assert np.max(values) <= upper + 1e-12
    assert posterior.bounds == pytest.approx(case.bounds)
    if np.isfinite(upper):
        assert case.exceedance(upper + 1e-9).upper == 0


def test_saving_and_pickling_change_nothing(case, risk, tmp_path):
    """The posterior has been used, for `risk`. One that was just loaded has not."""
    case.posterior.save(tmp_path / "posterior.nc")
    loaded = br.load(tmp_path / "posterior.nc", **case.to_load)
    copies = [pickle.loads(pickle.dumps(each)) for each in (loaded, case.posterior)]
    for copy in (loaded, *copies):
        again = case.cvar(copy)
        assert again.draws == pytest.approx(risk.draws, rel=1e-12)
        assert again.findings == risk.findings
        assert repr(copy) == repr(case.posterior)


def test_estimates_agree_in_order(case, risk):
    assert (np.array([risk.var_lower, risk.var, risk.var_upper]) <= ends(risk)).all()
    milder, worse = br.cvar(case.posterior, [0.9, 0.99], **{**SMALL, **case.options})
    assert (ends(milder) <= ends(worse)).all()
    near, far = (case.exceedance(limit) for limit in (milder.var, worse.var))
    assert (ends(far) <= ends(near)).all()
    assert (ends(near) <= ends(case.exceedance(milder.var, buffered=True))).all()


def test_any_limit_is_at_least_as_likely_as_each(case, risk):
    """The other output is the input `b` itself, which exceeds its limit about as often.

    Separate calls each have a variance inflation of their own, so it is off here. A study, which
    makes these estimates together, keeps the order with it on: see tests/study.
    """
    posterior = case.posterior
    inputs = posterior.inputs
    X = posterior.points
    other = br.DDGPCE(inputs, degree=1).fit(X, X["b"], **QUICK)
    limit = 0.95 * X["b"].max()
    fits = br.Fits({"y": posterior, "b": other})
    either = fits.combine(lambda y: np.maximum(y["y"] - risk.var, y["b"] - limit))
    # These are separate estimates, each with the sampling error of its 200 draws.
    at_least = 1.1 * ends(case.exceedance(0, either, pool=2**17, safety_factor=1))
    assert (ends(case.exceedance(risk.var, safety_factor=1)) <= at_least).all()
    assert (ends(case.exceedance(limit, other, safety_factor=1)) <= at_least).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", INPUTS)
def test_the_laws_hold_in_a_tail_with_collapse(kind, tmp_path):
    case = case_of("collapsing", kind)
    fit = case.posterior
    chance = case.exceedance(-1.5, tail="lower")
    fit.save(tmp_path / "fit.nc")
    alike = [
        br.Fits({"y": fit}).combine(lambda y: y["y"]),
        fit.with_inputs(INPUTS[kind]()),
        br.load(tmp_path / "fit.nc"),
        pickle.loads(pickle.dumps(fit)),
    ]
    for other in alike:
        assert_same(chance, case.exceedance(-1.5, other, tail="lower"))
    turned = br.Fits({"y": fit}).combine(lambda y: 5 - 10 * y["y"])
    width = chance.upper - chance.lower
    assert ends(case.exceedance(20, turned)) == pytest.approx(ends(chance), abs=0.3 * width)
    assert (ends(chance) <= ends(case.exceedance(-0.5, tail="lower"))).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [k for k in INPUTS if ("own_pymc_model", k) not in REFUSED_PAIRS])
@pytest.mark.parametrize("is_exact", [True, False])
def test_a_polynomial_gets_the_same_verdict_by_either_road(kind, is_exact):
    """The copy has the fit's own draws of the coefficients."""
    pm = pymc()
    inputs = inputs_of(kind)
    X = inputs.sample(RUNS, seed=0)
    y = X["a"] + 0.5 * X["b"] + errors(RUNS, 3e-4) if is_exact else np.exp(smooth(X) / 3)
    fit = br.DDGPCE(inputs, interaction=1, degree=2).fit(X, y, progressbar=False, seed=0)
    basis = br.Basis(inputs, interaction=1, degree=2)
    with pm.Model() as model:
        trend = basis.mean_function(pm.Normal("coefficients", sigma=2, shape=len(basis)))
        f = pm.Deterministic("f", trend(pm.Data("X", X.to_numpy(float))))
        pm.Normal("y", f, pm.HalfNormal("noise"), observed=y)
    drawn = fit.idata["posterior"]
    trace = trace_of({name: drawn[name] for name in ("coefficients", "noise")})
    risks = [br.cvar(each, LEVEL, **SMALL) for each in (fit, br.from_pymc(inputs, model, trace))]
    assert [risk.reliable for risk in risks] == [is_exact, is_exact]
    assert failed_codes(risks[0]) & {"polynomial-error"} == (
        failed_codes(risks[1]) & {"polynomial-error"}
    )
