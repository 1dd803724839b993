"""Designs whose optima have closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

LOAD = br.Inputs({"load": br.normal(mean=10, sd=1.5)})
QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
WIDTH = {"width": (1, 5)}
STRESS = br.Limit("stress", 5, reliability_index=3)
LEAST_WIDTH = (10 + 3 * 1.5) / 5


def bar(X):
    width, load = X.T
    return pd.DataFrame({"stress": load / width, "mass": 2 * width})


def width_of(design):
    return design["width"]


def size(simulator=bar, variables=WIDTH, inputs=LOAD, **options):
    options = {"cost": width_of, "limits": [STRESS], "budget": 20, **QUICK, **options}
    return br.adaptive_design(simulator, inputs, variables, **options)


def never(X):
    pytest.fail("a run was made")


@pytest.fixture(scope="module")
def best():
    return size()


def test_the_design_is_the_least_that_is_safe(best):
    assert LEAST_WIDTH <= best.design["width"] == best.cost < 1.005 * LEAST_WIDTH
    assert best.reliable
    assert best.feasible
    assert best.probability >= 0.975
    assert 0 <= best.possible_saving < 0.01 * best.cost
    [row] = best.limits.itertuples()
    truth = stats.norm.sf(5 * best.cost, 10, 1.5)
    assert row.lower <= truth <= row.upper <= row.target == pytest.approx(stats.norm.sf(3))
    assert row.binds
    assert "P(stress > 5) <= 0.00135" in repr(pickle.loads(pickle.dumps(best)))


def test_every_run_is_kept_with_all_its_outputs(best):
    [(X, Y)] = best.runs
    assert len(X) == 20 == best.history["runs"].iloc[-1]
    pd.testing.assert_frame_equal(Y, bar(X.to_numpy()))


def test_any_design_can_be_asked_about(best):
    chance = br.exceedance(best.at({"width": 2.5})["stress"], 5, seed=0)
    assert chance.value == pytest.approx(stats.norm.sf(12.5, 10, 1.5), rel=0.02)


@pytest.mark.slow
def test_the_trade_off_has_each_designs_true_risk(best):
    table = best.trade_off(seed=0)
    truths = stats.norm.sf(5 * table["width"], 10, 1.5)
    assert truths.max() > 5 * STRESS.rarity > 25 * truths.min()
    assert table["value"].to_numpy() == pytest.approx(truths, rel=0.1)
    assert ((table["lower"] <= truths) & (truths <= table["upper"])).sum() >= len(table) - 1
    assert br.plot.trade_off(table).get_xlabel() == "cost"
    assert br.plot.design(best).get_xlabel() == "width"


@pytest.mark.slow
def test_two_outputs_a_cvar_a_lower_tail_and_a_limit_that_does_not_bind():
    def beam(X):
        width, depth, load = X.T
        return {"margin": width * depth**2 - load, "shear": load / width}

    limits = [
        br.Limit("margin", 0, probability=1e-4, tail="lower"),
        br.Limit("shear", 8, level=0.99),
        br.Limit("shear", 30, probability=0.01),
    ]
    best = size(
        beam, {"width": (1, 4), "depth": (1, 4)}, cost=lambda d: d.prod(), limits=limits, budget=40
    )
    width = (10 + 1.5 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01) / 8
    depth = np.sqrt(stats.norm.isf(1e-4, 10, 1.5) / width)
    assert width * depth <= best.cost < 1.01 * width * depth
    assert best.design["width"] >= width
    assert best.limits["binds"].tolist() == [True, True, False]
    assert best.reliable
    assert br.plot.design(best).get_ylabel() == "depth"


@pytest.mark.slow
def test_a_catalogue_of_numbers_and_one_of_texts():
    strengths = {"pine": 1.0, "oak": 1.5, "steel": 4.0}
    prices = {"pine": 1.0, "oak": 1.2, "steel": 5.0}

    def strut(X):
        return np.array([load / width / strengths[kind] for width, kind, load in X])

    variables = {"width": {1, 1.5, 2, 2.5, 3, 4}, "kind": list(strengths)}
    best = size(strut, variables, cost=lambda d: d["width"] * prices[d["kind"]], budget=40)
    assert best.design.to_dict() == {"width": 2, "kind": "oak"}
    assert best.reliable
    assert best.limits["binds"].all()
    assert set(best.runs[0][0]["width"]) <= variables["width"]


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "least"), [(0.1, 2.3), ("5%", 2 / 0.85)])
def test_a_tolerance_may_be_all_that_is_uncertain(tolerance, least):
    best = size(lambda X: 10 / X[:, 0], inputs=None, tolerances={"width": tolerance})
    assert least <= best.cost < 1.005 * least


@pytest.mark.slow
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_an_objective_of_the_mean_and_some_sds(tail, sign):
    def drag(X):
        angle, wind = X.T
        return sign * ((angle - 3) ** 2 + angle * (wind - 10) / 1.5)

    objective = br.Objective("drag", sds=2, tail=tail)
    best = size(drag, {"angle": (0.5, 4)}, cost=None, limits=[], objective=objective)
    assert best.design["angle"] == pytest.approx(2, abs=0.05)
    assert best.cost == best.objective.value == pytest.approx(5 * sign, rel=0.01)


@pytest.mark.slow
@pytest.mark.finds("limit-not-met")
def test_if_no_design_is_safe_enough_the_nearest_is_given():
    best = size(variables={"width": (1, 2.5)})
    assert not best.feasible
    assert not best.reliable
    assert best.design["width"] == pytest.approx(2.5, rel=1e-3)
    assert repr(best).startswith("No design is safe enough")


@pytest.mark.slow
def test_collapse_counts_as_exceeding_the_limit():
    def strut(X):
        stress = X[:, 1] / X[:, 0]
        return np.where(stress > 4, np.nan, stress)

    limit = br.Limit("stress", 5, probability=0.01)
    best = size(strut, limits=[limit], collapse="upper", budget=50)
    least = stats.norm.isf(0.01, 10, 1.5) / 4
    assert least <= best.cost < 1.1 * least


@pytest.mark.slow
def test_a_cheaper_fidelity_and_measured_rows():
    loads = stats.norm.rvs(10, 1.5, size=4000, random_state=0)
    inputs = br.Inputs.from_samples({"load": loads})
    limit = br.Limit("stress", 5, level=0.9)
    cheaper = [(lambda X: 0.8 * bar(X) + 0.3, 0.1)]
    best = size(inputs=inputs, limits=[limit], cheaper=cheaper)
    least = br.sample_cvar(loads, 0.9).value / 5
    assert least < best.cost < 1.02 * least
    assert len(best.fits["stress"].levels) == len(best.runs) == 2


@pytest.mark.slow
def test_a_table_of_runs_and_the_runs_to_make_next():
    X = br.Inputs({"width": br.uniform(lower=1, upper=5), "load": stats.norm(10, 2)}).sample(
        25, seed=0
    )
    table = pd.concat([X, bar(X.to_numpy())], axis=1).assign(note="by hand")
    best = br.best_design(table, LOAD, WIDTH, cost=width_of, limits=[STRESS], **QUICK)
    assert LEAST_WIDTH <= best.cost < 1.01 * LEAST_WIDTH
    batch = best.next_runs(6, seed=0)
    assert list(batch) == ["width", "load"]
    assert len(batch) == 6
    assert np.median(batch["load"] / batch["width"]) == pytest.approx(5, rel=0.1)


@pytest.mark.slow
def test_runs_that_were_made_before_an_error_are_not_made_again(scratch):
    calls = []

    def faulty(X):
        if len(calls) == 2:
            raise RuntimeError("no licence")
        calls.append(len(X))
        return bar(X)

    with pytest.raises(RuntimeError) as caught:
        size(faulty)
    [journal] = scratch.glob("bayesrisk-runs-*/runs.csv")
    assert list(pd.read_csv(journal)) == ["width", "load", "stress", "mass", "fidelity"]
    assert len(pd.read_csv(journal)) == sum(calls)
    size(lambda X: calls.append(len(X)) or bar(X), start=caught.value.runs)
    assert sum(calls) == 20


def test_an_unknown_output_of_a_plain_function_costs_one_run_which_is_kept(scratch):
    with pytest.raises(br.InputError, match="no output 'stres'. Did you mean 'stress'") as caught:
        size(limits=[br.Limit("stres", 5, level=0.9)])
    [(X, Y)] = caught.value.runs
    assert Y["stress"].tolist() == (X["load"] / X["width"]).tolist()
    assert len(X) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": {"width": (2, 2)}}, "'width': its range, 2 to 2, is empty"),
        ({"variables": {"width": (3, 1)}}, "is empty"),
        ({"variables": {"width": (1, np.inf)}}, "finite"),
        ({"variables": {"width": {2}}}, "two or more"),
        ({"variables": {"width": 2}}, "give a range"),
        ({"variables": {}}, "number of design variables"),
        ({"variables": {"load": (1, 2)}}, "same name"),
        ({"tolerances": {"with": 0.1}}, "Did you mean 'width'"),
        ({"tolerances": {"width": -1}}, "tolerance"),
        ({"tolerances": {"width": "some%"}}, "tolerance"),
        ({"inputs": None}, "Nothing is uncertain"),
        ({"outputs": ["stres", "mass"]}, "Unknown output 'stress'"),
        ({"cost": lambda d: np.log(d["width"] - 2)}, "cost is not finite"),
        ({"cost": lambda d: 1 / (d["width"] - 1)}, "cost is not finite"),
        ({"cost": lambda d: d["depth"]}, "KeyError"),
        ({"cost": None}, "Give a cost"),
        ({"limits": []}, "needs a limit"),
        ({"limits": [("stress", 5)]}, "limits must be"),
        ({"confidence": 95}, "write 0.95"),
        ({"noise": {"mas": 1}}, "Unknown output in noise"),
        ({"budget": 2}, "Raise the budget"),
    ],
)
def test_a_fault_is_refused_before_any_run(options, message):
    with pytest.raises(br.InputError, match=message):
        size(never, **options)


def test_a_simulator_that_names_its_outputs_is_checked_before_any_run():
    both = br.Inputs({"width": br.uniform(lower=1, upper=5), "load": stats.norm(10, 1.5)})
    with pytest.raises(br.InputError, match="Unknown output 'stress'"):
        size(br.Function(both, never, outputs=["sag", "mass"]))


@pytest.mark.parametrize(
    "options", [{}, {"probability": 0.999}, {"probability": 0.1, "level": 0.9}, {"level": 99}]
)
def test_a_limit_needs_one_sound_target(options):
    with pytest.raises(br.InputError):
        br.Limit("stress", 5, **options)
