"""Measured rows with weights or copies, beside distributions, and in a seasonal series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import bayesrisk as br
from bayesrisk.inputs.joint import are_alike, describe_inputs, restore_inputs
from bayesrisk.inputs.record import Record
from bayesrisk.inputs.rows_beside import RowMap
from bayesrisk.inputs.serial import blocks_of_tail

NORMAL = stats.norm()
SMALL = {"draws": 400, "seed": 0}


def table(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((count, 2)), columns=["a", "b"])


@pytest.fixture(scope="module")
def total(quick):
    """An exact fit of the sum of two inputs, from runs that reach far."""
    wide = br.Inputs(dict.fromkeys("ab", stats.norm(0, 2.5)))
    X = wide.sample(200, seed=0)
    return quick(br.DDGPCE(wide, degree=1), X, X["a"] + X["b"])


def codes(result):
    return [finding.code for finding in result.findings if finding.failed]


def test_weighted_rows_give_the_cvar_and_the_error_of_importance_sampling(total):
    rows = table(4000) + 1
    weights = np.exp(1 - rows["a"] - rows["b"])
    inputs = br.Inputs.from_samples(rows.assign(w=weights), weights="w")
    assert inputs.mean.tolist() == pytest.approx(np.average(rows, axis=0, weights=weights))
    risk = br.cvar(total.with_inputs(inputs), **SMALL)
    plain = br.sample_cvar(rows.sum(axis=1), weights=weights, normalize=True)
    assert risk.value == pytest.approx(plain.value, abs=0.01)
    assert risk.upper - risk.lower == pytest.approx(plain.upper - plain.lower, rel=0.25)
    assert risk.reliable


@pytest.mark.finds("few-measured-rows")
def test_copies_of_a_row_count_as_its_weight_does(total):
    rows = table(1000)
    counts = np.random.default_rng(0).integers(10, 30, len(rows))
    copies = rows.loc[rows.index.repeat(counts)]
    each = [
        br.Inputs.from_samples(rows, weights=counts),
        br.Inputs.from_samples(copies),
        br.Inputs.from_samples(copies.sample(frac=1, random_state=0)),
    ]
    weighted, *copied = (br.cvar(total.with_inputs(x), 0.9, **SMALL) for x in each)
    width = weighted.upper - weighted.lower
    for risk in copied:
        assert [risk.lower, risk.upper] == pytest.approx(
            [weighted.lower, weighted.upper], abs=0.15 * width
        )
        assert risk.reliable
    for inputs in each:
        assert codes(br.cvar(total.with_inputs(inputs), 0.99, **SMALL)) == ["few-measured-rows"]


@pytest.mark.parametrize(
    "rows",
    [
        table(5000).round(1),
        table(5000)[["a"]].round(2) * 0.44704,
        table(5000).clip(lower=0),
        pd.DataFrame(np.random.default_rng(0).choice([1, 2.5, 7], (500, 2))),
    ],
    ids=["rounded", "one converted column", "an atom", "discrete"],
)
def test_rows_that_tie_by_chance_count_each(rows):
    record = Record.of(rows.to_numpy(), np.full(len(rows), 1 / len(rows)))
    assert record.independent_rows == pytest.approx(len(rows))


@settings(max_examples=20)
@given(st.integers(2, 60), st.integers(1, 4), st.integers(0, 99))
def test_the_map_from_scores_gives_each_row_its_weight(count, width, seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(count))
    row_map = RowMap(rng.integers(5, size=(count, width)).astype(float), weights)
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(width), rng=seed).random(2**14)
    np.testing.assert_allclose(
        np.bincount(row_map(scores), None, count) / 2**14, weights, atol=2e-3
    )


def test_rows_beside_a_distribution_reach_a_rare_tail_and_carry_their_own_error(total):
    rows = 0.3 * table(2000)[["b"]]
    inputs = br.Inputs({"a": NORMAL}, samples=rows)
    chances = NORMAL.sf(4.5 - rows["b"])
    error = chances.std() / len(rows) ** 0.5
    chance = br.exceedance(total.with_inputs(inputs), 4.5, **SMALL)
    assert chance.value == pytest.approx(chances.mean(), abs=error)
    assert 0.9 < (chance.upper - chance.lower) / (2 * 1.96 * error) < 1.8
    assert chance.reliable
    few = br.Inputs({"a": NORMAL}, samples=rows[:20])
    assert "few-measured-rows" in codes(br.cvar(total.with_inputs(few), **SMALL))


@pytest.mark.slow
def test_sobol_indices_of_rows_beside_a_distribution(quick):
    rows = table(5000) @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    inputs = br.Inputs({"s": NORMAL}, samples=rows)
    X = inputs.sample(20, seed=0)
    drivers = br.sobol(quick(br.DDGPCE(inputs, degree=1), X, X.sum(axis=1)), draws=50, seed=0)
    assert drivers.first["value"].tolist() == pytest.approx([0.25, 0.5625, 0.5625], abs=0.015)
    assert drivers.total["value"].tolist() == pytest.approx([0.25, 0.1875, 0.1875], abs=0.015)


def hourly(years, seed):
    hours = np.arange(years * 8766)
    noise = np.random.default_rng(seed).standard_normal((2, len(hours)))
    spells = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], noise)
    cycles = 2 * np.cos(2 * np.pi * hours / 8766) + np.sin(2 * np.pi * hours / 24)
    return pd.DataFrame({"a": cycles + spells[0], "b": spells[1] / 2})


def test_blocks_for_a_seasonal_tail_give_the_variance_between_records():
    counts, variances = [], []
    for seed in range(60):
        are_in_tail = hourly(5, seed)["a"].to_numpy() > 4
        totals = np.bincount(blocks_of_tail(are_in_tail), are_in_tail)
        counts.append(totals.sum())
        variances.append(len(totals) * totals.var())
    assert 0.8 < np.mean(variances) / np.var(counts) < 1.8


@pytest.mark.slow
def test_ten_years_of_hourly_weather_are_enough_and_one_is_not(total):
    long = np.sort(hourly(200, 99).sum(axis=1))
    truth = long[-len(long) // 100 :].mean()
    risk = br.cvar(total.with_inputs(br.Inputs.from_samples(hourly(10, 0))), **SMALL)
    assert risk.lower < truth < risk.upper < 1.1 * risk.lower
    assert risk.reliable
    short = br.cvar(total.with_inputs(br.Inputs.from_samples(hourly(1, 0))), **SMALL)
    assert "rows-in-series" in codes(short)


def test_a_column_may_be_empty_in_whole_categories():
    rows = table(40).assign(joint=["bolted", "welded"] * 20)
    rows.loc[rows["joint"] == "welded", "a"] = np.nan
    inputs = br.Inputs({"load": NORMAL}, samples=rows, weights=np.arange(40.0))
    X = inputs.sample(20, seed=0)
    assert (X.loc[X["joint"] == "welded", "a"] == rows["a"].median()).all()
    restored = restore_inputs(*describe_inputs(inputs))
    assert are_alike(restored, inputs)
    pd.testing.assert_frame_equal(restored.sample(20, seed=0), X)
    rows.loc[0, "a"] = np.nan
    with pytest.raises(br.InputError, match="'a' is nan in row 0"):
        br.Inputs.from_samples(rows)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.Inputs.from_samples(table(3), weights=[1, -1, 2]), "row 1 is -1.*negative"),
        (lambda: br.Inputs.from_samples(table(3), weights=[1, np.nan, 2]), "row 1 is nan"),
        (lambda: br.Inputs.from_samples(table(3), weights=[0, 0, 2]), "two rows of positive"),
        (lambda: br.Inputs.from_samples(table(3), weights=[1, 2]), "weights"),
        (lambda: br.Inputs.from_samples(table(3), weights="c"), "column of weights 'c'"),
        (lambda: br.Inputs({"a": NORMAL}, samples=table(3)), "Two inputs are named 'a'"),
        (lambda: br.Inputs({"c": NORMAL}, weights=[1, 2]), "Give samples too"),
        (lambda: br.Inputs({"c": NORMAL}, samples=table(3)).quadrature(1), "no Gauss rule"),
    ],
)
def test_bad_rows_are_refused(make, message):
    with pytest.raises(br.InputError, match=message):
        make()
