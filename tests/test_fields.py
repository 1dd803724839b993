"""A random field with every method. The output is linear in it, so the answers are closed forms."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.risk.tail import Oriented, Tail
from bayesrisk.sensitivity.fields import along_a_field

PLACES = np.arange(12.0)
COVARIANCE = np.exp(-((PLACES[:, None] - PLACES) ** 2) / 2 / 4**2)
INFLUENCE = stats.norm.pdf(PLACES, 3, 1.5)
OF_THE_FIELD = INFLUENCE @ COVARIANCE @ INFLUENCE
SD = np.sqrt(OF_THE_FIELD + 0.5**2)
CVAR = SD * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
QUICK = {"inference": "laplace", "draws": 50, "progressbar": False, "seed": 0}


def inputs_with(**options):
    soil = br.field(stats.norm(), at=PLACES, length=4, kernel="gaussian", **options)
    return br.Inputs({"soil": soil, "load": stats.norm()})


INPUTS = inputs_with()
X = INPUTS.sample(40, seed=0)


def settlement(X):
    return np.asarray(X) @ np.append(INFLUENCE, 0.5)


def holds(estimate, truth, within):
    is_near = estimate.value == pytest.approx(truth, rel=within)
    return is_near and estimate.lower <= truth <= estimate.upper


@pytest.fixture(scope="module")
def fit():
    return br.DDGPCEKriging(INPUTS).fit(X, settlement(X), **QUICK)


def test_a_fit_keeps_the_runs_columns_and_finds_the_tail(fit):
    assert len(INPUTS.coordinates) < len(INPUTS)
    np.testing.assert_array_equal(fit.points, X)
    risk = br.cvar(fit, seed=0)
    assert risk.reliable
    assert holds(risk, CVAR, 0.01)


@pytest.mark.slow
def test_what_the_modes_leave_out_is_in_the_interval():
    inputs = inputs_with(modes=1)
    X = inputs.sample(150, seed=0)
    fit = br.DDGPCEKriging(inputs).fit(X, settlement(X), noise=0, **QUICK)
    assert holds(br.cvar(fit, scatter=True, seed=0), CVAR, 0.08)
    assert holds(br.cvar(fit, seed=0), CVAR, 0.08)
    assert br.cvar(fit, scatter=False, seed=0).value < 0.93 * CVAR


@pytest.mark.slow
def test_a_field_is_one_input_in_indices_and_failure_points(fit):
    share = OF_THE_FIELD / SD**2
    indices = br.sobol(fit, draws=50, seed=0)
    assert indices.first["value"].to_dict() == pytest.approx(
        {"soil": share, "load": 1 - share}, abs=0.02
    )
    chance = br.exceedance(fit, 3 * SD, seed=0)
    assert chance.importance["soil"].item() == pytest.approx(share, abs=0.01)
    shape = 3 * COVARIANCE @ INFLUENCE / SD
    np.testing.assert_allclose(chance.failure_points.iloc[0, :12], shape, atol=0.05)
    assert "soil = its failing shape" in repr(chance)


def test_the_risk_comes_from_where_the_influence_is(fit):
    output = Oriented.of(fit, Tail.of("upper"))
    parts, _ = along_a_field(output, stats.norm.ppf(0.99) * SD, "soil", np.random.default_rng(0))
    expected = INFLUENCE * (COVARIANCE @ INFLUENCE) * CVAR / SD**2
    assert parts.sum() == pytest.approx(expected.sum(), rel=0.03)
    np.testing.assert_allclose(parts, expected, atol=0.15 * expected.max())


@pytest.mark.slow
def test_gradients_in_the_columns_reach_the_modes():
    inputs = br.Inputs({"soil": br.field(br.lognormal(mean=1, sd=0.3), at=PLACES, length=4)})
    few, others = inputs.sample(5, seed=0), inputs.sample(50, seed=1)
    model = br.DDGPCEKriging(inputs)
    fit = model.fit(few, np.log(few) @ INFLUENCE, gradients=INFLUENCE / few, **QUICK)
    np.testing.assert_allclose(fit.predict(others)["mean"], np.log(others) @ INFLUENCE, atol=2e-3)


@pytest.mark.slow
def test_a_field_may_be_fixed_for_life(fit):
    def in_50_years(soil):
        return -np.expm1(50 * stats.norm.logcdf(3, soil, 0.5))

    truth = stats.norm(0, OF_THE_FIELD**0.5).expect(in_50_years)
    assert holds(br.exceedance(fit, 3, years=50, fixed="soil", seed=0), truth, 0.05)


@pytest.mark.slow
def test_adaptive_runs_keep_their_columns_and_repeat_none(tmp_path):
    seen = []

    def simulator(x):
        seen.append(x.copy())
        return settlement(x)

    runner = br.Function(INPUTS, simulator, ledger=tmp_path / "runs.sqlite")
    options = {"inference": "laplace", "progressbar": False, "seed": 0}
    risk = br.adaptive_cvar(runner, INPUTS, budget=45, start=(X[:25], runner(X[:25])), **options)
    assert holds(risk, CVAR, 0.01)
    np.testing.assert_array_equal(risk.runs[0][0], seen)
    runner(risk.fit.points)
    assert len(seen) == 45


@pytest.mark.slow
@pytest.mark.parametrize("method", ["defensive", "region", "mixture"])
def test_importance_sampling_runs_whole_fields(fit, method, tmp_path):
    br.propose(fit, runs=100, method=method, seed=0).save(tmp_path / "proposal.json")
    proposal = br.load_proposal(tmp_path / "proposal.json")
    assert proposal.finish(settlement(proposal.points)).value == pytest.approx(CVAR, rel=0.05)


@pytest.mark.slow
def test_a_reduced_model_and_a_risk_surface_take_a_field():
    reduced = br.ReducedModel(INPUTS, settlement, runs=(X, settlement(X) + 1e-3))
    assert holds(reduced.cvar(seed=0), CVAR, 0.03)
    fidelity = br.Fidelity(lambda X: X[:, 0] + settlement(X[:, 1:]), designs=6, samples=2000)
    surface = br.risk_surface([fidelity], INPUTS, {"x": (0, 1)}, 0.99, progressbar=False, seed=0)
    assert surface.predict({"x": 0.5})["value"].item() == pytest.approx(0.5 + CVAR, rel=0.06)


@pytest.mark.slow
def test_a_lower_fidelity_may_lack_an_input_beside_a_field():
    low = (X.drop(columns="load"), X.iloc[:, :12] @ INFLUENCE)
    fit = br.CoKriging(INPUTS).fit([low, (X[:15], settlement(X[:15]))], **QUICK)
    assert holds(br.cvar(fit, seed=0), CVAR, 0.02)


def test_a_fit_refuses_another_field(fit):
    other = br.field(stats.norm(1), at=PLACES, length=4, kernel="gaussian")
    with pytest.raises(br.InputError, match="fit the same runs again"):
        fit.with_inputs(br.Inputs({"soil": other, "load": stats.norm()}))


@pytest.mark.slow
@pytest.mark.parametrize("axes", [2, 3])
def test_a_field_in_space_is_drawn_as_a_map(axes):
    places = np.random.default_rng(0).uniform(size=(60, axes))
    inputs = br.Inputs({"f": br.field(stats.norm(), at=places, length=2, kernel="gaussian")})
    X = inputs.sample(40, seed=0)
    fit = br.DDGPCEKriging(inputs).fit(X, X["f_7"], **QUICK)
    ax = br.plot.field(fit, br.exceedance(fit, 2.5, seed=0), seed=0)
    [marks] = ax.collections
    np.testing.assert_allclose(marks.get_offsets()[-1], places[7, :2])
    assert marks.get_array()[-1] == pytest.approx(2.5, abs=0.05)


STUDY = """
[inputs]
load = {{ distribution = "normal", mean = 0, sd = 1 }}

[inputs.soil]
distribution = "normal"
mean = 0
sd = 1
at = "places.csv"
axes = "x"
length = 4
kernel = "gaussian"
columns = "spring"

[output]
name = "settlement"

[surrogate]
inference = "laplace"

[[fidelity]]
{fidelity}
"""
SOLVER = f"""
import sys
soil = [float(line) for line in open("soil.txt")]
print(sum(a * b for a, b in zip(soil, {INFLUENCE.tolist()})) + 0.5 * float(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", ["table", "command"])
def test_a_study_takes_a_field_from_a_table_of_places(source, tmp_path, cli):
    names = [f"k{k}" for k in range(12)]
    pd.DataFrame({"spring": names, "x": PLACES}).to_csv(tmp_path / "places.csv", index=False)
    runs = X.set_axis([*names, "load"], axis=1).assign(settlement=settlement(X))
    runs.to_csv(tmp_path / "runs.csv", index=False)
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "soil.in").write_text("{{soil:.12e}}\n")
    command = json.dumps([sys.executable, "solver.py", "{{load}}"])
    fidelity = {
        "table": 'runs = "runs.csv"',
        "command": f'command = {command}\ntemplates = {{ "soil.txt" = "soil.in" }}\ndesign = 30',
    }
    (tmp_path / "study.toml").write_text(STUDY.format(fidelity=fidelity[source]))
    cli("run study.toml --report")
    result = json.loads((tmp_path / "results" / "result.json").read_text())
    assert result["cvar"][0]["value"] == pytest.approx(CVAR, rel=0.01)
    assert "most likely shape in the tail" in (tmp_path / "results" / "report.html").read_text()
    cli("next study.toml")
    assert list(pd.read_csv(tmp_path / "next.csv")) == ["load", *names, "settlement"]


@pytest.mark.slow
def test_indices_of_a_tail_a_curve_and_runs_for_a_collapse(fit):
    totals = br.tail_sobol(fit, 0.9, draws=20, effort=0.05, seed=0).total["value"]
    assert totals["soil"] > totals["load"]

    model = br.DDGPCE(INPUTS, degree=1)
    curves = np.outer(settlement(X), np.linspace(1, 2, 25))
    along = model.fit_outputs(X, curves, curve=True, **QUICK).cvar(0.99, seed=0)
    np.testing.assert_allclose(along["value"], np.linspace(1, 2, 25) * CVAR, rtol=0.03)

    standing = np.where(settlement(X) < 1.3 * SD, settlement(X), np.nan)
    falling = br.DDGPCEKriging(INPUTS, collapse="upper").fit(X, standing, **QUICK)
    batch = br.next_runs(falling, budget=6, threshold=3 * SD, seed=0)
    assert np.median(settlement(batch)) > SD
