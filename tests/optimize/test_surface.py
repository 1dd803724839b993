import numpy as np
import pytest
from scipy import optimize

import bayesrisk as br


@pytest.fixture(scope="module")
def exact(shortfall):
    return lambda x: (x - 1) ** 2 + 0.2 * np.exp(x / 2) * shortfall


@pytest.fixture(scope="module")
def surface(surface_of, bowl):
    """The levels differ in the model and in the rule."""
    cheap = br.Fidelity(lambda X: 0.8 * bowl(X) + X[:, 0], designs=20, samples=30)
    return surface_of([cheap, br.Fidelity(bowl, designs=10, level=2)])


def test_the_surface_is_the_closed_form(surface, exact):
    x = np.linspace(0, 2, 21)
    table = surface.predict({"x": x})
    assert ((table["lower"] <= exact(x)) & (exact(x) <= table["upper"])).all()
    assert (table["upper"] - table["lower"]).max() < 0.03
    assert surface.probability([[0.4]], table["upper"][4]) == pytest.approx(0.975)
    assert surface.fit.levels[0].stated_noise > 0 == surface.fit.stated_noise
    assert "20 + 10 designs, 600 + 250 runs" in repr(surface)


def test_the_least_risk(surface, exact):
    best, truth = surface.optimize(), optimize.minimize_scalar(exact, bounds=(0, 2))
    assert best.design["x"] == pytest.approx(truth.x, abs=0.005)
    assert best.lower <= truth.fun <= best.upper
    assert np.isnan([best.cost, best.probability]).all()


def test_more_confidence_costs_more_and_meets_the_limit(surface, exact):
    edge = optimize.brentq(lambda x: exact(x) - 0.9, 0, 0.8)
    even, sure = (surface.optimize(np.ravel, limit=0.9, confidence=c) for c in (0.5, 0.999))
    assert even.cost == pytest.approx(edge, abs=0.003)
    assert max(edge, even.cost) < sure.cost < edge + 0.02
    assert (even.probability, sure.probability) == pytest.approx((0.5, 0.999), abs=0.01)
    assert even.probability > 0.501  # clear of the edge, where rounding would decide its verdict


@pytest.mark.finds("limit-not-met")
def test_a_limit_out_of_reach_is_not_reliable(surface):
    best = surface.optimize(np.ravel, limit=0.1)
    assert best.probability < 0.01
    assert not best.reliable
    assert "Widen the bounds or ease the limit" in best.warnings[0]


def test_a_lower_tail_in_two_variables(surface_of, shortfall):
    def strength(X):
        return X[:, 0] * X[:, 1] * (1 + 0.1 * X[:, 2])

    bounds = {"x": (1, 4), "y": (1, 4)}
    surface = surface_of(br.Fidelity(strength, designs=16, level=2), bounds, tail="lower")
    best = surface.optimize(lambda designs: designs @ [1, 2], limit=4 * (1 - 0.1 * shortfall))
    np.testing.assert_allclose(best.design, [8**0.5, 2**0.5], rtol=0.02)
    assert best.design.prod() >= 4


@pytest.mark.parametrize("goal", [{}, {"cost": np.ravel, "limit": 0.9}])
@pytest.mark.slow
def test_refinement_runs_near_the_optimum_and_narrows_it(surface_of, bowl, goal):
    surface = surface_of([br.Fidelity(bowl, designs=5, level=2)], warp=False)
    before, after = surface.optimize(**goal), surface.optimize(**goal, refine=2)
    added = after.surface.integrals[0].index.get_level_values("x")[5:]
    assert np.abs(added - after.design["x"]).min() < 0.05
    assert after.upper - after.lower < 0.5 * (before.upper - before.lower)
    assert len(surface.runs[0][1]) == 7 * 25
    surface.optimize(**goal, refine=1)
    rounded = [(X.round(13), y) for X, y in surface.runs]
    again = surface_of([br.Fidelity(never, designs=5, level=2)], start=rounded, seed=surface.seed)
    assert (len(surface.runs[0][1]), len(again.integrals[0])) == (7 * 25, 7)


def test_no_run_is_lost_or_made_twice(surface_of, bowl, scratch):
    made, allowed = [], [50]

    def simulator(X):
        if len(made) >= allowed[0]:
            raise KeyboardInterrupt
        made.extend(map(tuple, X))
        return bowl(X)

    fidelities = [br.Fidelity(simulator, designs=n, level=k) for n, k in ((6, 1), (4, 2))]
    with pytest.raises(KeyboardInterrupt) as caught:
        surface_of(fidelities, runs_per_call=1, seed=7)
    assert sum(len(y) for _, y in caught.value.runs) == 50
    assert "seed=7" in caught.value.__notes__[-1]
    with pytest.raises(br.InputError, match="Pass the seed"):
        surface_of(fidelities, start=caught.value.runs, seed=8)
    allowed[0] = np.inf
    surface_of(fidelities, start=caught.value.runs, seed=7)
    assert len(made) == len(set(made)) == 6 * 5 + 4 * (12 + 8)


def test_a_simulator_with_a_ledger_takes_its_columns_by_name(surface_of, pair, tmp_path, shortfall):
    inputs = br.Inputs({"b": br.normal(mean=0, sd=1), "x": 1.0, "a": br.normal(mean=0, sd=1)})
    simulator = br.Function(inputs, lambda x: 3 * x[1] + x[2], ledger=tmp_path / "runs.db")
    table = surface_of([br.Fidelity(simulator, designs=3, level=1)]).integrals[0].reset_index()
    np.testing.assert_allclose(table["value"], 3 * table["x"] + shortfall, rtol=1e-3)
    with pytest.raises(br.InputError, match="named as the design variables"):
        surface_of([br.Fidelity(br.Function(pair, np.sum), designs=3, level=1)])


@pytest.mark.finds("failed-surface-runs", "few-tail-samples")
def test_failed_runs_and_a_thin_sample_are_not_reliable(surface_of, bowl):
    def failing(X):
        return np.where(X[:, 1] > 1.5, np.nan, bowl(X))

    surface = surface_of([br.Fidelity(failing, designs=12, samples=20)], warp=False)
    assert "Use at least 100, or a grid" in surface.warnings[0]
    assert f"{np.isnan(surface.runs[0][1]).sum()} of 240 runs failed" in surface.warnings[1]


def never(X):
    raise AssertionError("a run was paid for")


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ([{"designs": 5}], {}, "State one rule"),
        ([{"designs": 5, "level": 0.99}], {}, "not the CVaR's"),
        ([{"designs": 5, "level": 1}, {"designs": 9, "level": 2}], {}, "lowest fidelity first"),
        ([{"designs": 2000, "samples": 10**6}], {}, "past the limit"),
        ([{"designs": 5, "level": 1}], {"level": 1 - 1e-7}, "up to level"),
        ([{"designs": 5, "level": 1}], {"sampler": {"draw": 50}}, "Did you mean 'draws'"),
        ([{"designs": 5, "level": 1}], {"sampler": {"target_accept": 99}}, "between 0 and 1"),
        ([], {}, "list of fidelities"),
        ([{"designs": 5, "level": 1}], {"bounds": {"x": (2, 1)}}, "Design variable 'x'"),
        ([{"designs": 5, "level": 1}], {"bounds": {"a": (0, 1)}}, "same name"),
        ([{"designs": 5, "level": 1}], {"bounds": [(0, 1)]}, "must be a dict"),
        ([{"designs": 5, "level": 1}], {"level": 99}, "write 0.99"),
    ],
)
def test_bad_arguments_cost_no_run(surface_of, rules, options, message):
    with pytest.raises(br.InputError, match=message):
        surface_of([br.Fidelity(never, **rule) for rule in rules], **options)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"cost": np.ravel}, "needs a limit"),
        ({"limit": 1, "confidence": 95}, "write 0.95"),
        ({"cost": np.sum, "limit": 1}, "one number for each row"),
    ],
)
def test_bad_goals(surface, goal, message):
    with pytest.raises(br.InputError, match=message):
        surface.optimize(**goal)
    with pytest.raises(br.InputError, match="outside its bounds"):
        surface.predict({"x": 2.5})


def test_the_inflation_grows_with_the_misses_of_the_fit(surface_of, bowl, monkeypatch):
    def half_width(excess):
        monkeypatch.setattr("bayesrisk.risk.inflation._error_in_sds", lambda *_: excess)
        row = surface_of(br.Fidelity(bowl, designs=8, level=2), warp=False).predict([[0.3]])
        return (row["upper"] - row["value"]).item()

    assert half_width(3) == pytest.approx(3 * half_width(1))


def test_a_faulty_model_costs_no_run(pair):
    def unpaid(X):
        raise AssertionError

    fidelities = [br.Fidelity(unpaid, designs=count, level=1) for count in (30, 10)]
    for model, message in [
        (br.CoKriging(pair), "must be a function from the design variables"),
        (br.DDGPCEKriging, "such as lambda designs: br.CoKriging"),
        (lambda x: br.CoKriging(x, model=[br.DDGPCE(x)] * 3), "3 entries for 2"),
        (lambda x: br.CoKriging(x, bounds=(0, None)), "takes no bounds"),
    ]:
        with pytest.raises(br.InputError, match=message):
            br.risk_surface(fidelities, pair, {"x": (0, 1)}, model=model)


def test_a_risk_that_spans_orders_of_magnitude_is_warped_at_each_fidelity(surface_of):
    """The fidelities have floors of their own, and the risk's small values are the ones wanted."""

    def steep(X):
        return (0.2 + X[:, 0]) ** -3

    low = br.Fidelity(lambda X: 0.8 * steep(X) ** 1.1 + 2, designs=12, level=1)
    high = br.Fidelity(steep, designs=6, level=1)
    designs = np.linspace(0, 1, 41)[:, None]
    truth = steep(designs)
    warped, plain = (
        surface_of([low, high], {"x": (0, 1)}, warp=warp).predict(designs) for warp in (True, False)
    )
    assert ((warped["lower"] <= truth) & (truth <= warped["upper"])).all()
    widths = [((table["upper"] - table["lower"]) / truth).mean() for table in (warped, plain)]
    assert widths[0] < widths[1] / 5
