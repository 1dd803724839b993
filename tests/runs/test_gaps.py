"""Runs that cannot see part of the inputs are flagged, and ordinary samples are not."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br
from bayesrisk.checks.catalogue import TOPICS
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.coverage import gaps_among_inputs
from bayesrisk.runs.gaps import beyond_range, joint_gaps, swept
from bayesrisk.runs.runs import read_runs
from bayesrisk.runs.spread import Spread

NAMES = list("abcd")
NORMALS = br.Inputs(dict.fromkeys(NAMES, br.normal(mean=0, sd=1)))
BOX = br.Inputs(dict.fromkeys(NAMES, br.uniform(lower=0, upper=1)))
SMALL = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False}


def found(inputs, X):
    return [each.finding for each in gaps_among_inputs(Spread.of(inputs, np.asarray(X, float)))]


def gap_codes(result):
    codes = {check.code for check in TOPICS["Gaps among the runs"]}
    return codes.intersection(finding.code for finding in result.findings if finding.failed)


def plans():
    X, U = NORMALS.sample(120, seed=0), BOX.sample(120, seed=0)
    grid = pd.DataFrame(itertools.product(np.linspace(0, 1, 4), repeat=4), columns=NAMES)
    sweeps = np.kron(np.eye(4), np.linspace(-3, 3, 15)[:, None])
    linked = br.Inputs(dict.fromkeys(NAMES, stats.norm()), {("b", "d"): -0.9})
    yield "four levels", BOX, grid, "few-values", "only 4 values"
    yield "three settings", NORMALS, X.assign(c=[-3, 0, 3] * 40), "few-values", "'c'"
    yield "one at a time", NORMALS, sweeps, "empty-region", "No run lies"
    yield "a band", NORMALS, X.query("not 0 < b < 0.7"), "gap-between-values", "'b' between"
    yield "an end", BOX, U.query("d > 0.12"), "unexplored-range", "'d' span 0.1"
    yield "a corner", BOX, U.query("b < 0.55 or c > 0.45"), "empty-region", "b = 0.7"
    yield (
        "a hole",
        BOX,
        U.query("abs(a - 0.5) > 0.22 or abs(d - 0.5) > 0.22"),
        "empty-region",
        "d =",
    )
    yield "a plane in all", NORMALS, X.query("a - b + c + d < 1.4"), "empty-region", "No run lies"
    yield "a ball", NORMALS, X.query("a**2 + b**2 + c**2 + d**2 < 7"), "empty-region", "No run"
    yield "another correlation", NORMALS, linked.sample(60, seed=0), "empty-region", "b = "
    milder = br.Inputs(dict.fromkeys(NAMES, stats.norm()), {("a", "b"): 0.7})
    yield "a milder correlation", NORMALS, milder.sample(50, seed=0), "empty-region", "a = "


@pytest.mark.parametrize(
    ("inputs", "X", "code", "words"), [pytest.param(*rest, id=name) for name, *rest in plans()]
)
def test_a_gap_is_found_and_located(inputs, X, code, words):
    first = found(inputs, X)[0]
    assert (first.code, first.failed) == (code, True)
    assert words in first.message


def test_a_gaps_share_is_its_probability():
    X = BOX.sample(400, seed=0)
    assert beyond_range(Spread.of(BOX, X.query("a < 0.8").to_numpy()), 0).share == pytest.approx(
        0.2, abs=0.01
    )
    gaps = joint_gaps(Spread.of(BOX, X.query("a + b < 1.4").to_numpy()))
    assert max(gap.share for gap in gaps) == pytest.approx(0.6**2 / 2, abs=0.02)


@pytest.mark.finds("empty-region")
def test_runs_within_two_sds_of_each_of_many_inputs():
    names = [f"x{i}" for i in range(8)]
    X = br.Inputs(dict.fromkeys(names, br.uniform(lower=-2, upper=2))).sample(100, seed=0)
    [finding] = found(br.Inputs(dict.fromkeys(names, stats.norm())), X)
    assert finding.code == "empty-region"


def test_the_chance_of_one_sweep_is_uniform():
    rng, sample = np.random.default_rng(0), stats.expon.ppf(np.arange(0.5, 4000) / 4000)[:, None]
    chances = [swept(rng.exponential(size=(20, 1)), sample, 20, 1).chance for _ in range(500)]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "runs"), [(2, 30), (5, 100), (12, 60), (36, 110)])
def test_ordinary_samples_are_seldom_flagged(dimension, runs):
    names = tuple(f"x{i}" for i in range(dimension))
    marginals = itertools.cycle([stats.lognorm(0.4), stats.uniform(), stats.gumbel_r()])
    inputs = br.Inputs(dict(zip(names, marginals, strict=False)), {names: 0.3})
    flagged = [
        bool(found(inputs, inputs.sample(runs, method=method, seed=seed)))
        for method in ("lhs", "sobol", "mc")
        for seed in range(40)
    ]
    assert np.mean(flagged) <= 0.03


@pytest.mark.finds("few-values")
def test_an_input_that_takes_few_values_has_no_gap_between_them():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"gear": rng.integers(3, size=3000), "load": rng.normal(size=3000)})
    inputs = br.Inputs.from_samples(rows)
    assert not found(inputs, inputs.sample(60, seed=0))
    assert found(inputs, rows.query("gear != 1")[:60])


def test_runs_that_crowd_the_tail_leave_no_gap_elsewhere():
    crowd = NORMALS.sample(20_000, seed=1).query("a + b > 3.3")[:150]
    assert not found(NORMALS, pd.concat([NORMALS.sample(25, seed=0), crowd]))


@pytest.mark.finds("outputs-cut-off")
def test_runs_filtered_by_their_output(quick):
    inputs = br.Inputs({f"x{i}": br.uniform(lower=0, upper=1) for i in range(12)})
    X = inputs.sample(80, seed=0)
    y = X.sum(axis=1)
    fit = quick(br.DDGPCE(inputs, degree=1), X[y > 5.2], y[y > 5.2])
    assert gap_codes(fit) == {"outputs-cut-off"}
    assert "below every run" in fit.warnings[0]


@pytest.mark.finds("held-out-groups")
def test_crowds_that_give_one_another_away(pair, quick):
    centres = pair.sample(14, seed=0).to_numpy()
    X = centres.repeat(4, axis=0) + 0.01 * np.random.default_rng(0).normal(size=(56, 2))
    fit = quick(br.DDGPCEKriging(pair, **SMALL), X, np.sin(3 * X[:, 0]) * np.cos(2 * X[:, 1]))
    assert fit.diagnostics["loo_q2"] > 0.99
    assert gap_codes(fit) == {"held-out-groups"}


@pytest.mark.parametrize(("spread", "flagged"), [(8, True), (30, False)])
def test_a_crowd_counts_as_one_run(spread, flagged):
    crowd = 0.5 + 0.1 * NORMALS.sample(50, seed=1)
    X = pd.concat([NORMALS.sample(spread, seed=0), crowd], ignore_index=True)
    findings = check_runs(read_runs(NORMALS, X, X.sum(axis=1), None), on_their_own=True)
    assert ("few-crowds" in [finding.code for finding in findings]) == flagged


@pytest.mark.parametrize(("frequency", "expected"), [(1, set()), (25, {"held-out-groups"})])
def test_enough_settings_are_judged_by_leaving_each_out(quick, frequency, expected):
    inputs = br.Inputs(dict.fromkeys("ab", br.uniform(lower=0, upper=1)))
    X = inputs.sample(56, seed=0).assign(a=np.tile(np.linspace(0, 1, 7), 8))
    fit = quick(br.DDGPCEKriging(inputs, **SMALL), X, np.sin(frequency * X["a"]) + X["b"])
    assert fit.diagnostics["loo_q2"] > 0.99
    assert gap_codes(fit) == expected


@pytest.fixture(scope="module")
def yielding(pair):
    """Linear until a - b passes 1, where all the runs stop."""

    def simulator(X):
        return X["a"] - 0.5 * X["b"] + np.logaddexp(0, 3 * (X["a"] - X["b"] - 2))

    return simulator, pair.sample(60, seed=0).query("a - b < 1")


def test_the_verdict_reaches_every_estimate(pair, quick, yielding):
    simulator, X = yielding
    fit, light = quick(br.DDGPCEKriging(pair, **SMALL), X, simulator(X)), {"draws": 40, "seed": 0}
    estimates = [
        br.cvar(fit, pool=2**12, **light),
        br.exceedance(fit, 2, pool=2**12, **light),
        br.sobol(fit, effort=0.25, **light),
    ]
    assert [gap_codes(estimate) for estimate in estimates] == [{"empty-region"}] * 3


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["filtered", "grid"])
def test_next_runs_fills_the_gap_whichever_tail_is_asked_for(pair, quick, yielding, plan):
    simulator, X = yielding
    if plan == "grid":
        X = pd.DataFrame(itertools.product([-2.5, -0.8, 0.8, 2.5], repeat=2), columns=["a", "b"])
    fit = quick(br.DDGPCEKriging(pair), X, simulator(X))
    X = pd.concat([X, br.next_runs(fit, 0.99, 20, tail="lower", seed=0)], ignore_index=True)
    risk = br.cvar(quick(br.DDGPCEKriging(pair), X, simulator(X)), draws=200, seed=0)
    truth = br.sample_cvar(simulator(pair.sample(2**20, method="sobol", seed=0))).value
    assert gap_codes(fit)
    assert not gap_codes(risk)
    assert risk.lower < truth < risk.upper < 1.25 * truth
