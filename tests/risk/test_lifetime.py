"""Probabilities over many years, and return levels, against direct integration."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayesrisk as br

LOAD = br.gumbel(mean=100, sd=20)
STRENGTH = stats.norm(220, 25)
NODES, WEIGHTS = special.roots_hermitenorm(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
SMALL = {"draws": 100, "seed": 0}


def in_life(limit, years=50):
    """The chance that the load exceeds the strength, which is fixed, by `limit` in any year."""
    return WEIGHTS @ -np.expm1(years * LOAD.logcdf(220 + 25 * NODES + limit))


@pytest.fixture(scope="module")
def excess(quick):
    inputs = br.Inputs({"load": LOAD, "strength": STRENGTH})
    X = inputs.sample(30, seed=0)
    return quick(br.DDGPCE(inputs, degree=1), X, X["load"] - X["strength"])


@pytest.mark.parametrize("limit", [-60, 60])
def test_a_fixed_strength_gives_the_integral_over_it(excess, limit):
    life = br.exceedance(excess, limit, years=50, fixed="strength", **SMALL)
    assert life.value == pytest.approx(in_life(limit), rel=0.01)
    assert life.upper - life.lower < 0.03 * life.value
    assert life.return_period == pytest.approx(1 / in_life(limit, 1), rel=0.01)
    assert "in 50 years" in repr(life)


def test_with_nothing_fixed_the_years_are_independent_and_with_everything_they_are_one(excess):
    apart = br.exceedance(excess, 0, years=50, **SMALL)
    assert apart.draws == pytest.approx(1 - (1 - apart.annual.draws) ** 50)
    alike = br.exceedance(excess, 0, years=50, fixed=["load", "strength"], **SMALL)
    assert alike.draws == pytest.approx(alike.annual.draws, rel=1e-6)


@pytest.mark.slow
def test_a_return_level_is_exceeded_with_its_probability_in_either_tail(excess):
    truth = optimize.brentq(lambda limit: in_life(limit) - 0.1, -200, 200)
    level = br.return_level(excess, 0.1, years=50, fixed="strength", **SMALL)
    assert [level.lower, level.value, level.upper] == pytest.approx([truth] * 3, abs=0.3)
    assert level.return_period == pytest.approx(1 / in_life(truth, 1), rel=0.02)
    margin = br.Fits({"y": excess}).combine(lambda y: -y["y"])
    lowest = br.return_level(margin, 0.1, years=50, fixed="strength", tail="lower", **SMALL)
    assert lowest.value == pytest.approx(-truth, abs=0.3)
    century = optimize.brentq(lambda limit: in_life(limit, 1) - 0.01, -200, 200)
    assert br.return_level(excess, 0.01, **SMALL).value == pytest.approx(century, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("is_conditional", [False, True])
def test_a_yearly_input_may_depend_on_a_fixed_one(excess, is_conditional):
    marginals = {"load": stats.norm(100, 20), "strength": STRENGTH}
    inputs = br.Inputs(marginals, {("load", "strength"): -0.6})
    if is_conditional:
        load = br.conditional(lambda strength: stats.norm(100 - 12 * (strength - 220) / 25, 16))
        inputs = br.Inputs(marginals | {"load": load})
    truth = WEIGHTS @ -np.expm1(50 * special.log_ndtr((120 + 37 * NODES) / 16))
    life = br.exceedance(excess.with_inputs(inputs), 0, years=50, fixed="strength", **SMALL)
    assert life.value == pytest.approx(truth, rel=0.02)


@pytest.mark.slow
def test_real_scatter_is_drawn_each_year(quick):
    inputs = br.Inputs({"strength": STRENGTH})
    X = inputs.sample(400, seed=0)
    y = np.random.default_rng(0).normal(100, 20, 400) - X["strength"]
    fit = quick(br.DDGPCE(inputs, degree=1), X, y, noise=20)
    truth = WEIGHTS @ -np.expm1(50 * special.log_ndtr((70 + 25 * NODES) / 20))
    life = br.exceedance(fit, -50, years=50, fixed="strength", scatter=True, **SMALL)
    assert life.lower < truth < life.upper < 2.5 * life.lower


@pytest.mark.slow
def test_the_interval_carries_the_error_of_measured_loads(excess):
    lives = []
    for seed in range(5):
        load = br.inferred(LOAD.rvs(200, random_state=seed), "gumbel")
        fit = excess.with_inputs(br.Inputs({"load": load, "strength": STRENGTH}))
        lives.append(br.exceedance(fit, 0, years=50, fixed="strength", draws=400, seed=0))
    assert sum(life.lower < in_life(0) < life.upper for life in lives) >= 4
    assert all(2 < life.upper / life.lower < 6 for life in lives)


def test_bad_lifetimes_are_refused(excess):
    strength = br.conditional(lambda load: stats.norm(120 + load, 5))
    tied = excess.with_inputs(br.Inputs({"load": LOAD, "strength": strength}))
    rows = excess.with_inputs(br.Inputs.from_samples(excess.inputs.sample(99, seed=0)))
    for fit, options, message in [
        (excess, {"years": 0.5}, "years must be 1 or more"),
        (excess, {"fixed": "strength"}, "State its years too"),
        (excess, {"years": 50, "fixed": ["strenght"]}, "Did you mean 'strength'"),
        (excess, {"years": 50, "buffered": True}, "is of one year"),
        (tied, {"years": 50, "fixed": "strength"}, "'strength' cannot stay fixed"),
        (rows, {"years": 50, "fixed": "strength"}, "A measured row is drawn whole"),
    ]:
        with pytest.raises(br.InputError, match=message):
            br.exceedance(fit, 0, **options)
    with pytest.raises(br.InputError, match="For the 100-year value"):
        br.return_level(excess, 100)
