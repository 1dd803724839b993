"""Fragility curves and comparisons, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.inputs.scenarios import given, preceded

NORMALS = {"a": stats.norm(), "b": stats.norm()}


def holds(table, truths):
    return (table["lower"] <= truths) & (truths <= table["upper"])


@pytest.fixture(scope="module")
def plane(pair, quick):
    X = pair.sample(20, seed=0)
    return quick(br.DDGPCE(pair, degree=1), X, X["a"] + X["b"], draws=40)


@pytest.fixture(scope="module")
def rough(pair, wavy, quick):
    X = pair.sample(12, seed=0)
    return quick(br.DDGPCEKriging(pair), X, wavy(X))


def test_a_curve_of_probabilities_and_one_of_cvars(plane):
    values = np.array([-1.0, 0, 1])
    curve = br.fragility(plane, "a", values, threshold=1.5, seed=0)
    assert curve.index.name == "a"
    assert curve["value"].to_numpy() == pytest.approx(stats.norm.sf(1.5 - values), rel=0.05)
    assert curve["reliable"].all()
    cvars = br.fragility(plane, "a", values, level=0.9, tail="lower", seed=0)
    assert cvars["value"].to_numpy() == pytest.approx(values - 1.755, abs=0.02)
    assert br.plot.fragility(curve).get_xlabel() == "a"


def test_a_value_beyond_the_runs_is_not_reliable(plane):
    with pytest.warns(br.BayesriskWarning, match="At a = 6"):
        curve = br.fragility(plane, "a", [0, 6], level=0.9, seed=0)
    assert curve["reliable"].tolist() == [True, False]
    assert "unexplored-range" in curve["failed_checks"][6]


def test_correlated_inputs_follow_the_one_that_is_held():
    marginals = {"a": br.lognormal(mean=1, sd=0.5), "b": stats.norm(), "c": stats.norm()}
    inputs = br.Inputs(marginals, {("a", "b"): 0.6, ("a", "c"): -0.4, ("b", "c"): 0.2})
    sample = inputs.sample(2**19, method="sobol", seed=0)
    near = sample[(sample["a"] - 1.5).abs() < 0.03]
    held = given(inputs, "a", 1.5)
    assert held.mean.to_numpy() == pytest.approx(near.mean().to_numpy(), abs=0.02)
    assert held.sd[1:].to_numpy() == pytest.approx(near.std()[1:].to_numpy(), rel=0.02)
    assert held.correlation.loc["b", "c"] == pytest.approx(near.corr().loc["b", "c"], abs=0.02)


def test_a_conditional_input_and_a_category_follow_too():
    inputs = br.Inputs(
        {
            "soil": br.categorical(["clay", "sand"]),
            "height": br.weibull(mean=3, sd=1),
            "period": br.conditional(lambda height: stats.norm(6 + height, 0.5)),
        }
    )
    assert given(inputs, "height", 4).mean["period"] == pytest.approx(10, abs=0.01)
    assert set(given(inputs, "soil", "sand").sample(20, seed=0)["soil"]) == {"sand"}


def test_further_inputs_leave_every_kind_of_input_as_it_was(pair):
    inputs = br.Inputs(
        {
            "soil": br.field(stats.norm(), at=[0, 1, 2], length=2),
            "p": stats.norm(),
            "q": stats.norm(),
        },
        copula={("p", "q"): br.copula("clayton", tau=0.5)},
        samples=pair.sample(50, seed=0),
    )
    both = preceded(inputs, {"width": br.uniform(lower=1, upper=2)})
    assert both.names == ("width", *inputs.names)
    assert both.correlation.iloc[1:, 1:].to_numpy() == pytest.approx(inputs.correlation.to_numpy())


@pytest.mark.slow
def test_a_noisy_simulator_of_one_input(quick):
    inputs = br.Inputs({"pga": br.lognormal(mean=0.3, sd=0.18)})
    X = inputs.sample(200, seed=0)
    y = 200 * X["pga"] * np.exp(0.3 * np.random.default_rng(0).standard_normal(200))
    values = np.array([0.25, 0.35, 0.5, 0.7])
    fit = quick(br.DDGPCEKriging(inputs, bounds=(0, None)), X, y)
    curve = br.fragility(fit, "pga", values, threshold=100, scatter=True, seed=0)
    assert holds(curve, stats.norm.cdf(np.log(2 * values) / 0.3)).all()
    assert (curve["upper"] - curve["lower"]).max() < 0.3


@pytest.mark.slow
def test_collapse_is_part_of_the_curve(pair, quick):
    X = pair.sample(120, seed=0)
    y = X["b"].where(X["a"] + X["b"] < 1.5)
    fit = quick(br.DDGPCEKriging(pair, collapse="upper"), X, y)
    values = np.array([0, 1, 1.5])
    curve = br.fragility(fit, "a", values, threshold=3, seed=0)
    assert holds(curve, stats.norm.sf(1.5 - values)).all()
    assert curve["value"].to_numpy() == pytest.approx(stats.norm.sf(1.5 - values), abs=0.1)


@pytest.mark.parametrize(
    ("name", "values", "options", "message"),
    [
        ("c", [0], {"level": 0.9}, "Unknown input 'c'"),
        ("a", [], {"level": 0.9}, "values must be"),
        ("a", [np.nan], {"level": 0.9}, "finite"),
        ("a", [0], {}, "Give a threshold"),
    ],
)
def test_a_faulty_curve_is_refused(plane, name, values, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fragility(plane, name, values, **options)


def width(estimate):
    return estimate.upper - estimate.lower


def test_scenarios_with_no_seed_share_their_functions(rough):
    shifted = rough.with_inputs(br.Inputs(NORMALS | {"a": stats.norm(0.1)}))
    assert br.compare(*(br.cvar(each, 0, draws=20, pool=2**10) for each in (shifted, rough))).paired


def test_the_common_error_of_two_scenarios_cancels(rough):
    shifted = rough.with_inputs(br.Inputs(NORMALS | {"a": stats.norm(0.1)}))
    first, second = (br.cvar(each, 0, seed=0) for each in (shifted, rough))
    both = br.compare(first, second)
    assert both.paired
    assert width(both.difference) < width(first) / 2
    assert both.difference.value == pytest.approx(0.2, abs=width(both.difference))
    assert both.ratio.value == pytest.approx(1.02, abs=width(both.ratio))
    assert both.probability < 0.025


@pytest.mark.finds("unshared-draws")
def test_other_draws_or_another_fit_share_no_error(rough, pair, wavy, quick):
    X = pair.sample(12, seed=1)
    other = quick(br.DDGPCEKriging(pair), X, wavy(X))
    first = br.cvar(rough, 0.5, pool=2**14, seed=0)
    for second in (br.cvar(rough, 0.5, pool=2**14, seed=1), br.cvar(other, 0.5, seed=0)):
        both = br.compare(first, second)
        assert not both.paired
        spread = np.hypot(first.draws.std(), second.draws.std())
        assert both.difference.draws.std() == pytest.approx(spread, rel=0.05)


@pytest.mark.slow
def test_inferred_inputs_cancel_only_if_they_are_the_same(plane):
    def mean_under(measurements, shift):
        inputs = br.Inputs(
            {"a": br.inferred(measurements, family="normal"), "b": stats.norm(shift)}
        )
        return br.cvar(plane.with_inputs(inputs), 0, seed=0)

    these, those = np.random.default_rng(0).normal(size=(2, 15))
    base = mean_under(these, 0)
    assert width(br.compare(mean_under(these, 0.2), base).difference) < width(base) / 5
    assert width(br.compare(mean_under(those, 0.2), base).difference) > width(base)


def test_plain_samples_and_tails_that_no_point_reached(plane):
    rng = np.random.default_rng(0)
    first, second = (br.sample_cvar(rng.normal(mean, size=4000), 0) for mean in (0, 1))
    both = br.compare(first, second)
    assert width(both.difference) == pytest.approx(2 * 1.96 * np.sqrt(2 / 4000), rel=0.1)
    assert br.plot.comparison(both).get_xlabel() == "difference"
    never = br.exceedance(plane, 100, seed=0)
    assert br.compare(never, never).difference.lower < 0
    with pytest.raises(br.InputError, match="two of a kind"):
        br.compare(first, never)
