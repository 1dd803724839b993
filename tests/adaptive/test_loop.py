import numpy as np
import pytest
from scipy import stats

import bayesrisk as br

QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}


@pytest.mark.slow
def test_the_budget_is_spent_and_the_estimate_closes_in(pair, wavy, wavy_cvar, scratch):
    risk = br.adaptive_cvar(wavy, pair, budget=26, batch=7, progressbar=False, seed=0)
    [(X, y)] = risk.runs
    assert (risk.lower, risk.upper) == pytest.approx((wavy_cvar, wavy_cvar), rel=1e-3)
    assert risk.history["runs"].tolist() == [12, 19, 26]
    assert risk.history["value"].iloc[-1] == risk.value
    assert np.array_equal(risk.fit.points, X)
    assert y.tolist() == wavy(X).tolist()
    assert "r_hat" in risk.fit.diagnostics
    assert not list(scratch.glob("bayesrisk*"))


@pytest.mark.slow
def test_a_width_stops_it_early_but_not_before_the_inputs_ends_are_seen(pair):
    options = {"width": 0.05, "initial": 12, "model": br.DDGPCE(pair, degree=1), **QUICK}
    risk = br.adaptive_cvar(lambda X: X[:, 0], pair, budget=200, **options)
    [(X, _)] = risk.runs
    assert len(X) < 30
    exact = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert (risk.lower, risk.upper) == pytest.approx((exact, exact), abs=0.005)
    assert min(X.max().min(), -X.min().max()) > 2.1


def test_it_resumes_after_an_error_without_repeating_a_run(pair, wavy, scratch):
    paid = []

    def simulator(X):
        if len(paid) == 7 and not list(scratch.glob("crashed")):
            (scratch / "crashed").touch()
            raise OSError("the licence server is down")
        paid.extend(map(tuple, X))
        return wavy(X)

    with pytest.raises(OSError, match="licence") as caught:
        br.adaptive_cvar(simulator, pair, budget=15, runs_per_call=1, **QUICK)
    risk = br.adaptive_cvar(simulator, pair, budget=15, start=caught.value.runs, **QUICK)
    assert len(paid) == len(set(paid)) == 15
    assert list(map(tuple, risk.runs[0][0].to_numpy())) == paid


@pytest.mark.slow
def test_a_low_fidelity_simulator_takes_most_of_the_runs(pair, wavy, wavy_cvar):
    model = br.DDGPCEKriging(pair, degree=1, kernel="gaussian", additive=False, ridge=False)
    options = {"cheaper": [(lambda X: 0.5 * wavy(X) - 3, 0.05)], "initial": 10, **QUICK}
    risk = br.adaptive_cvar(wavy, pair, budget=15, model=br.CoKriging(pair, model=model), **options)
    cheap, dear = (len(y) for _, y in risk.runs)
    assert 14 < 0.05 * cheap + dear <= 15
    assert cheap > 3 * dear
    assert risk.value == pytest.approx(wavy_cvar, rel=0.002)


@pytest.mark.slow
def test_an_output_that_starts_flat_is_explored(pair):
    options = {"cheaper": [(lambda X: X[:, 0], 0.05)], "batch": 5, **QUICK}
    risk = br.adaptive_cvar(lambda X: np.maximum(X[:, 0] - 2.2, 0), pair, budget=17, **options)
    outputs = risk.runs[1][1]
    assert not outputs[:10].any()
    assert outputs.any()


@pytest.mark.slow
def test_measured_rows_that_are_mostly_alike_are_each_run_once():
    rows = np.vstack([np.zeros((3000, 2)), np.random.default_rng(0).exponential(size=(14, 2))])
    risk = br.adaptive_cvar(lambda X: X @ [1, 2], br.Inputs.from_samples(rows), budget=40, **QUICK)
    assert len(risk.runs[0][1]) == 15
    assert risk.lower < br.sample_cvar(rows @ [1, 2]).value < risk.upper


@pytest.mark.finds("unresolved-tail")
def test_a_tail_that_crowded_runs_cannot_resolve_is_flagged(pair, quick):
    X = np.vstack([pair.sample(30, seed=0), pair.sample(30, seed=1) * [0.2, 1] + [2.7, 0]])
    y = X[:, 0] + 0.25 * np.sin(1e4 * X[:, 1])
    model = br.DDGPCEKriging(pair, degree=1, kernel="matern52", additive=False, ridge=False)
    for noise, flagged in ((None, True), (0.18, False)):
        risk = br.cvar(quick(model, X, y, noise=noise), draws=50, seed=0)
        assert any("cannot resolve the tail" in text for text in risk.warnings) == flagged


def refuse(X):
    pytest.fail("a high-fidelity run was spent")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 99}, "write 0.99"),
        ({"budget": 3}, "Raise the budget"),
        ({"budget": 5000}, "at most 2,000"),
        ({"width": -1}, "greater than 0"),
        ({"inference": "plugin"}, "Unknown inference"),
        ({"noise": -1}, "0 or more"),
        ({"cheaper": [abs]}, r"list of \(simulator, cost\)"),
        ({"cheaper": [(abs, 20)]}, "stay below 1"),
        ({"cheaper": [(lambda X: np.nan * X[:, 0], 0.1)]}, "Every run at fidelity 0 failed"),
        ({"start": (np.zeros((5, 3)), np.zeros(5))}, "2 column"),
        ({"start": (np.zeros((50, 2)), np.zeros(50)), "budget": 20}, "counts them"),
        ({"model": "kriging"}, "such as DDGPCEKriging"),
    ],
)
def test_bad_arguments_cost_no_run(pair, options, message, scratch):
    with pytest.raises(br.InputError, match=message):
        br.adaptive_cvar(refuse, pair, **options)


def test_a_faulty_model_costs_no_run(pair):
    with pytest.raises(br.InputError, match="3 entries"):
        br.adaptive_cvar(
            refuse, pair, model=br.DDGPCEKriging(pair, priors={"length_scale": [1] * 3})
        )
