"""Inferred inputs with heavy tails or censored measurements, and the checks of their families."""

import functools
import json

import numpy as np
import pytest
from scipy import special, stats

import bayesrisk as br
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.inputs.joint import describe_inputs, restore_inputs
from bayesrisk.inputs.uncertain.averaging import PARAMETRIC, draw_uniforms
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE, GRID
from bayesrisk.inputs.uncertain.heavy import extreme_value_shape
from bayesrisk.inputs.uncertain.readings import Readings

FLOODS = stats.genextreme(-0.25, loc=1000, scale=300)
LOAD = br.gumbel(mean=100, sd=25)
UNIFORMS = draw_uniforms()[:2]


def quantile_draws(marginal, probability):
    return np.array([np.interp(special.ndtri(probability), GRID, t) for t in marginal.tables])


def codes(marginal):
    return [finding.code for finding in check_measurements(br.Inputs({"x": marginal}))]


def saturated(count, seed):
    values = LOAD.rvs(count, random_state=seed)
    limit = LOAD.ppf(0.9)
    return stats.CensoredData.right_censored(np.minimum(values, limit), values > limit)


@pytest.mark.parametrize("name", ESTIMABLE)
@pytest.mark.parametrize("count", [4, 5000])
def test_importance_sampling_agrees_with_the_closed_forms(name, count):
    readings = Readings.of(LOAD.rvs(count, random_state=0))
    exact = ESTIMABLE[name].weigh(readings, UNIFORMS)
    sampled = ESTIMABLE[name].sampled(readings, UNIFORMS)
    assert sampled.evidence == pytest.approx(exact.evidence, abs=0.1)
    for found, wanted in zip(sampled.parameters, exact.parameters, strict=True):
        ends = np.quantile(wanted, [0.05, 0.5, 0.95])
        assert np.quantile(found, [0.05, 0.5, 0.95]) == pytest.approx(ends, abs=0.04 * np.ptp(ends))
        assert stats.spearmanr(found, wanted).statistic > 0.97


def test_a_gev_with_censored_values_has_the_posterior_of_a_dense_grid():
    values = FLOODS.rvs(30, random_state=0)
    are_cut = values > 1800
    locations = np.linspace(700, 1600, 61)[:, None, None, None]
    logs = np.linspace(4.5, 7, 61)[:, None, None]
    scores = np.linspace(-4, 4, 61)[:, None]
    members = stats.genextreme(-extreme_value_shape(scores), locations, np.exp(logs))
    density = members.logpdf(values[~are_cut]).sum(axis=-1, keepdims=True)
    density += are_cut.sum() * members.logsf(1800) + stats.norm.logpdf(scores)
    cell = 15 * (2.5 / 60) * (8 / 60)
    data = stats.CensoredData.right_censored(np.minimum(values, 1800), are_cut)
    found = PARAMETRIC["gev"].weigh(Readings.of(data), UNIFORMS)
    assert are_cut.sum() >= 2
    assert found.evidence == pytest.approx(special.logsumexp(density) + np.log(cell), abs=0.03)
    mean_shape = (special.softmax(density) * extreme_value_shape(scores)).sum()
    assert found.parameters[2].mean() == pytest.approx(mean_shape, abs=0.005)


@pytest.mark.parametrize(
    ("family", "true"),
    [("gev", FLOODS), ("student", stats.t(4, 10, 2)), ("pareto", stats.t(4, 10, 2))],
)
def test_a_long_record_finds_a_quantile_beyond_itself(family, true):
    marginal = br.inferred(true.rvs(3000, random_state=2), family)
    for probability in (2e-4, 0.5, 1 - 2e-4):
        lower, upper = np.quantile(quantile_draws(marginal, probability), [0.005, 0.995])
        assert lower < true.ppf(probability) < upper
        assert upper - lower < 2 * abs(true.ppf(probability) - true.ppf(0.6))
    assert codes(marginal) == []


def test_a_record_that_no_family_fits_gets_a_pareto_tail():
    rng = np.random.default_rng(0)
    calm_and_storms = np.append(rng.weibull(2, 3600), 2 + stats.genpareto(0.2).rvs(400, rng))
    marginal = br.inferred(rng.permutation(calm_and_storms))
    assert marginal.families.index[0] == "pareto"
    lower, upper = np.quantile(quantile_draws(marginal, 0.99), [0.025, 0.975])
    assert lower < 2 + stats.genpareto(0.2).isf(0.1) < upper
    assert marginal.tables.min() >= 0
    assert codes(marginal) == []


def test_cells_and_scipy_s_censored_data_say_the_same():
    cells = br.inferred([210, "<200", "233", 251, " >= 300", 244], "lognormal")
    data = br.inferred(
        stats.CensoredData([210, 233, 251, 244], left=[200], right=[300]), "lognormal"
    )
    np.testing.assert_allclose(cells.tables, data.tables, rtol=1e-9)
    assert (cells.count, cells.censored) == (6, 2)
    assert "2 of them censored" in repr(cells)


def test_censored_measurements_agree_with_scipy_s_likelihood():
    data = saturated(2000, 0)
    best = stats.gumbel_r(*stats.gumbel_r.fit(data))
    marginal = br.inferred(data, "gumbel")
    assert np.median(quantile_draws(marginal, 0.99)) == pytest.approx(best.ppf(0.99), rel=1e-3)
    assert codes(marginal) == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: br.inferred(saturated(40, 0)),
        lambda: br.inferred(FLOODS.rvs(300, random_state=0), ["pareto", "gev"]),
    ],
)
def test_they_are_restored_whole(make):
    marginal = make()
    description, matrix = describe_inputs(br.Inputs({"x": marginal}))
    again = restore_inputs(json.loads(json.dumps(description, allow_nan=False)), matrix)
    [restored] = again.distribution.marginals.values()
    np.testing.assert_array_equal(restored.tables, marginal.tables)
    assert repr(restored) == repr(marginal)
    assert restored.idata["posterior"]["tail_index"].size == len(marginal.tables)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gev", "student", "lognormal"])
def test_the_pymc_model_has_scipy_s_likelihood(family):
    data = saturated(40, 0)
    model = br.inferred(data, family).model
    point = {name: 0.1 + value for name, value in model.initial_point().items()}
    names = [name for name in ("location", "scale", "tail_index") if name in model.named_vars]
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    evaluate = functools.partial(
        model.compile_fn, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    member = PARAMETRIC[family].distribution(*evaluate(outputs)(point))
    expected = member.logpdf(data._uncensored).sum() + member.logsf(data._right).sum()
    assert evaluate(model.datalogp)(point) == pytest.approx(expected)


@pytest.mark.finds("family-misfit")
def test_a_stated_family_that_another_beats_is_flagged_and_a_true_one_is_not():
    samples = [LOAD.rvs(60, random_state=seed) for seed in range(8)]
    assert sum("family-misfit" in codes(br.inferred(x, "normal")) for x in samples) >= 5
    assert not any(codes(br.inferred(x, "gumbel")) for x in samples)


@pytest.mark.finds("piled-measurements")
def test_a_pile_at_an_extreme_is_flagged_unless_it_is_declared_or_rounding():
    values = LOAD.rvs(60, random_state=0)
    limit = np.sort(values)[-3]
    assert "piled-measurements" in codes(br.inferred(np.minimum(values, limit)))
    assert "piled-measurements" in codes(br.inferred(np.maximum(values, np.sort(values)[3])))
    assert "piled-measurements" not in codes(br.inferred(np.minimum(values, limit), upper=limit))
    for seed in range(5):
        rounded = 5 * np.round(LOAD.rvs(60, random_state=seed) / 5)
        assert "piled-measurements" not in codes(br.inferred(rounded, "gumbel"))


@pytest.mark.finds("infinite-mean")
def test_an_input_that_may_have_no_mean_opens_only_the_cvar_that_it_drives(quick):
    true = stats.genextreme(-0.9, loc=10, scale=1)
    peaks = br.inferred(true.rvs(60, random_state=1), "gev")
    inputs = br.Inputs({"x": br.lognormal(mean=15, sd=15)})
    X = inputs.sample(30, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, 2 * X["x"])
    fit = fit.with_inputs(br.Inputs({"x": peaks}))
    risk = br.cvar(fit, 0.9, draws=200, seed=0)
    assert risk.upper == np.inf
    assert not risk.reliable
    assert "infinite-mean" in [finding.code for finding in risk.findings]
    assert risk.var_lower < 2 * true.ppf(0.9) < risk.var_upper < np.inf
    chance = br.exceedance(fit, 2 * true.ppf(0.9), draws=200, seed=0)
    assert chance.lower < 0.1 < chance.upper
    for estimate in (chance, br.cvar(fit, 0.9, tail="lower", draws=200, seed=0)):
        assert "infinite-mean" not in [finding.code for finding in estimate.findings]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.inferred(["<1", "<2", ">3", "<1"]), "4 of the 4 measurements are censored"),
        (lambda: br.inferred(stats.CensoredData(right=[1, 2, 3])), "exact ones are needed"),
        (lambda: br.inferred([1, 2, 3, "<about 4"]), "must be real numbers"),
        (lambda: br.inferred(np.arange(50.0), "pareto"), "needs 10 measurements or more over"),
        (lambda: br.inferred(np.arange(50.0), "gev", threshold=30), "goes with the family"),
        (lambda: br.inferred(saturated(300, 0), "pareto"), "takes no censored"),
        (
            lambda: br.Inputs({k: br.inferred([1, 2, 4, 3, ">5"]) for k in "ab"}, "paired"),
            "cannot be paired",
        ),
    ],
)
def test_bad_measurements_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()
