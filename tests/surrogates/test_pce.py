"""`MultiFidelityPCE` against the tables of Palar et al."""

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.problems import fidelities

QUICK = {"inference": "laplace", "progressbar": False, "seed": 0}
BOREHOLE_FIRST = [0.8289, 0, 0, 0.0414, 0, 0.0414, 0.0393, 0.0095]
BOREHOLE_TOTAL = [0.8668, 0, 0, 0.0541, 0, 0.0541, 0.0521, 0.0127]


def project(inputs, simulators, rho=1.0, **options):
    pce = br.MultiFidelityPCE(inputs, **options)
    levels = [(X, f(X.to_numpy())) for X, f in zip(pce.points, simulators, strict=False)]
    return pce.project(levels, rho=rho)


@pytest.mark.parametrize(
    ("problem", "level", "first", "total"),
    [
        (fidelities.borehole, 4, BOREHOLE_FIRST, BOREHOLE_TOTAL),
        (fidelities.ishigami, 7, [0.3138, 0.4424, 0], [0.5574, 0.4424, 0.2436]),
        (
            fidelities.short_column,
            6,
            [0.5240, 0.2059, 0.0696, 0.0284, 0.0532],
            [0.6257, 0.2708, 0.1143, 0.0346, 0.0799],
        ),
    ],
)
def test_tables_3_5_and_8(problem, level, first, total):
    inputs, (cheap, *_, dear) = problem()
    indices = br.sobol(project(inputs, [cheap, dear], level=level))
    assert indices.first["value"].tolist() == pytest.approx(first, abs=3e-4)
    assert indices.total["value"].tolist() == pytest.approx(total, abs=3e-4)
    if problem is fidelities.ishigami:
        assert indices.interaction["value"].tolist() == pytest.approx([0, 0.2436, 0], abs=3e-4)


@pytest.mark.parametrize(
    ("problem", "r2", "faster"),
    [
        (fidelities.borehole, [0.999], [True]),
        (fidelities.ishigami, [0.9875, 0.8826, 0.8826], [True] * 3),
        pytest.param(
            fidelities.short_column,
            [0.9234, 0.7612, 0.4780, 0.6931, 0.5914],
            [True, False, False, True, False],
            marks=pytest.mark.finds("slow-decay"),
        ),
    ],
)
def test_tables_4_and_7_and_which_corrections_decay_faster(problem, r2, faster):
    inputs, (*cheap, dear) = problem()
    X = inputs.sample(2**17, method="sobol", seed=0).to_numpy()
    assert [np.corrcoef(f(X), dear(X))[0, 1] ** 2 for f in cheap] == pytest.approx(r2, abs=0.005)
    projections = [project(inputs, [f, dear], level=4, offset=1) for f in cheap]
    assert [br.coefficient_decay(p).is_faster for p in projections] == faster
    assert [p.reliable for p in projections] == faster


@pytest.mark.parametrize("options", [{}, {"level": 5}, {"level": 2, "grid": "tensor"}])
def test_a_projection_is_reliable_only_once_its_indices_are_right(options):
    inputs, (cheap, *_, dear) = fidelities.ishigami()
    indices = br.sobol(project(inputs, [cheap, dear], **options))
    error = np.abs(indices.total["value"] - [0.5574, 0.4424, 0.2436]).max()
    assert indices.reliable == (error < 0.05) == (options == {"level": 5})


def test_the_cost_of_borehole_indices():
    inputs, simulators = fidelities.borehole()
    reference = br.sobol(project(inputs, simulators[1:], level=4)).total["value"]

    def error(*args, **options):
        return (br.sobol(project(inputs, *args, **options)).total["value"] - reference).abs().sum()

    assert error(simulators[1:], level=2) > 1e-3 > error(simulators[1:], level=3)
    alone = len(br.MultiFidelityPCE(inputs, level=3).points[0])
    assert error(simulators, level=3, offset=1) < 1e-3
    costs = [br.MultiFidelityPCE(inputs, level=3).cost(1 / k) / alone for k in (32, 16, 8, 4)]
    assert costs == pytest.approx([0.176, 0.208, 0.2707, 0.3957], abs=1e-3)
    assert error(simulators, level=3, offset=2, rho=None) < 1e-4
    assert br.MultiFidelityPCE(inputs, level=3, offset=2).cost(1 / 32) / alone < 0.05


@pytest.fixture(scope="module")
def skewed():
    return br.Inputs({"a": br.gamma(mean=2, sd=1), "c": 3.0, "b": br.normal(mean=0, sd=1)})


def cheap(X):
    return X[:, 0] * X[:, 2] ** 2 + X[:, 1]


def dear(X):
    return 2 * cheap(X) + X[:, 0] - 5


@pytest.mark.parametrize("grid", ["smolyak", "tensor"])
def test_a_polynomial_is_reproduced_on_grids_that_do_not_nest(skewed, grid):
    projection = project(skewed, [cheap, dear], rho=2, level=2, grid=grid)
    X = skewed.sample(20, seed=0)
    assert projection.predict(X)["mean"].to_numpy() == pytest.approx(dear(X.to_numpy()))
    # The output is a (2 b^2 + 1) + 1, and the two factors have mean squares of 5 and 17.
    assert (projection.mean, projection.variance) == pytest.approx((7, 5 * 17 - 36))
    assert projection.coefficients["a"] == pytest.approx(3)


def test_a_heavy_tailed_input_is_expanded_in_its_normal_score():
    inputs = br.Inputs({"a": br.lognormal(mean=500, sd=500), "b": br.normal(mean=0, sd=1)})
    projection = project(inputs, [lambda X: np.log(X[:, 0]) + X[:, 1]])
    assert projection.variance == pytest.approx(np.log(2) + 1)
    assert projection.predict([[100, 1]])["mean"][0] == pytest.approx(np.log(100) + 1, abs=1e-4)


def test_a_projection_shows_no_interval(skewed):
    projection = project(skewed, [cheap, dear], rho=2)
    indices = br.sobol(projection)
    assert indices.first[["lower", "upper"]].isna().all(axis=None)
    assert np.isnan(indices.mean["upper"])
    assert "no interval" in repr(indices).splitlines()[0]
    assert "no posterior" in indices.warnings[0]
    for estimator in (br.cvar, br.tail_sobol):
        with pytest.raises(br.InputError, match="no posterior"):
            estimator(projection)


@pytest.mark.finds("averaged-runs")
def test_runs_may_come_back_in_any_order_but_none_may_be_missing(skewed):
    pce = br.MultiFidelityPCE(skewed, level=2)
    tables = [X.assign(y=f(X.to_numpy())) for X, f in zip(pce.points, (cheap, dear), strict=True)]
    expected = pce.project([(t, t["y"]) for t in tables])
    tables = [t.sample(frac=1, random_state=0).round({"a": 4, "b": 4}) for t in tables]
    assert pce.project([(t, t["y"]) for t in tables]).variance == expected.variance
    again = pd.concat([tables[1], tables[1][:1].assign(y=1e3)], ignore_index=True)
    twice = pce.project([(tables[0], tables[0]["y"]), (again, again["y"])])
    assert any("1 point(s) were run again" in text for text in twice.warnings)
    with pytest.raises(br.InputError, match="check their units"):
        pce.project([(tables[0] * 1.02, tables[0]["y"])])
    tables[1].iloc[0, -1] = np.nan
    with pytest.raises(br.InputError, match=f"Fidelity 1: .* 1 lack one: {tables[1].index[0]}\\."):
        pce.project([(t, t["y"]) for t in tables])


def test_the_bayesian_form_gives_the_same_quantities_with_intervals(skewed, tmp_path):
    pce, designs = br.MultiFidelityPCE(skewed), skewed.sample_nested([40, 12], seed=0)
    fit = pce.fit(
        [(X, f(X.to_numpy())) for X, f in zip(designs, (cheap, dear), strict=True)], **QUICK
    )
    indices, exact = br.sobol(fit, seed=0), br.sobol(project(skewed, [cheap, dear], rho=2))
    assert indices.exact
    assert indices.total["value"].tolist() == pytest.approx(exact.total["value"].tolist(), abs=1e-3)
    assert 6.99 < indices.mean["lower"] < 7 < indices.mean["upper"] < 7.01
    assert 48.8 < indices.variance["lower"] < 49 < indices.variance["upper"] < 49.2
    assert "rho_1" in fit.model.named_vars
    assert pce.cost(0.1, fit) == pytest.approx(16)
    fit.save(tmp_path / "fit.nc")
    decay = br.coefficient_decay(br.load(tmp_path / "fit.nc"), seed=0)
    assert decay.is_faster
    assert decay.correction.loc[1].tolist() == pytest.approx([1, 1, 1], abs=0.02)


def test_bad_settings_are_refused(skewed):
    dependent = br.Inputs(dict.fromkeys("ab", br.normal(mean=0, sd=1)), {("a", "b"): 0.5})
    with pytest.raises(br.InputError, match="needs independent inputs"):
        _ = br.MultiFidelityPCE(dependent).points
    with pytest.raises(br.InputError, match=r"offset \(3\) cannot exceed level \(2\)"):
        br.MultiFidelityPCE(skewed, level=2, offset=3)
    with pytest.raises(br.InputError, match="must be a DDGPCE"):
        br.MultiFidelityPCE(skewed, model=br.DDGPCEKriging(skewed))
