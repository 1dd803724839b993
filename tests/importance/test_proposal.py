"""`mfis` in two halves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrisk as br

FIXTURE = Path(__file__).parent.parent / "fixtures" / "proposal-format-1.json"
OPTIONS = {"level": 0.8, "runs": 40, "pool": 256, "seed": 0}


def simulator(X):
    # A matrix product would round differently on a DataFrame's layout than on an array's.
    return (np.asarray(X) * [0.96, 0.28]).sum(axis=1)


@pytest.fixture(scope="module")
def guide(pair):
    return br.ReducedModel(pair, lambda X: X[:, 0], 0.5)


@pytest.fixture(scope="module")
def proposal(guide):
    return br.propose(guide, **OPTIONS)


@pytest.mark.parametrize(
    "method",
    ["defensive", pytest.param("region", marks=pytest.mark.finds("outside-band")), "mixture"],
)
def test_two_halves_through_a_file_equal_the_whole(guide, method, tmp_path):
    br.propose(guide, method=method, **OPTIONS).save(tmp_path / "proposal.json")
    loaded = br.load_proposal(tmp_path / "proposal.json")
    halves = loaded.finish(simulator(loaded.points))
    whole = br.mfis(guide, simulator, method=method, **OPTIONS)
    assert repr(halves) == repr(whole)
    assert (halves.value, halves.draws.tolist()) == (whole.value, whole.draws.tolist())


def test_the_weights_are_those_of_importance_sampling(guide):
    proposal = br.propose(guide, 0.9, 3000, seed=0)
    a = proposal.points["a"]
    assert [proposal.weights @ a**power for power in (0, 1, 2)] == pytest.approx(
        [1, 0, 1], abs=0.02
    )


@pytest.mark.finds("failed-samples-in-tail")
def test_runs_may_come_back_shuffled_rounded_and_incomplete(proposal):
    expected = proposal.finish(simulator(proposal.points))
    table = proposal.points.assign(y=simulator(proposal.points)).sample(frac=1, random_state=0)
    table = table.round({"a": 3, "b": 3}).reset_index(drop=True)
    assert proposal.finish(table["y"], X=table).value == expected.value
    retried = pd.concat([table[:3].assign(y=np.nan), table])
    assert proposal.finish(retried["y"], X=retried).value == expected.value
    by_number = pd.Series(simulator(proposal.points), proposal.points.index)[::-1]
    assert proposal.finish(by_number).value == expected.value
    partial = proposal.finish(table["y"][:25], X=table[:25])
    assert not partial.reliable
    assert any("15 of 40 runs have no" in text for text in partial.warnings)


@pytest.mark.finds("unresolved-sampled-tail", "weak-guide")
def test_results_that_do_not_belong_are_refused(proposal):
    table = proposal.points.assign(y=simulator(proposal.points))
    with pytest.raises(br.InputError, match="each of the 40 rows"):
        proposal.finish(table["y"].to_numpy()[:30])
    with pytest.raises(br.InputError, match="different orders"):
        proposal.finish(table["y"].rename_axis(None)[::-1])
    for wrong in (table * 1000, table.iloc[[0, 0, 1, 2, 3]]):
        with pytest.raises(br.InputError, match="match no proposed point, or repeat one"):
            proposal.finish(wrong["y"], X=wrong)
    shuffled = proposal.finish(np.roll(table["y"], 1))
    assert not shuffled.reliable
    assert any("order of the points" in text for text in shuffled.warnings)


def test_format_1_opens_whole():
    proposal, stored = br.load_proposal(FIXTURE), json.loads(FIXTURE.read_text())["plan"]
    assert proposal.points.to_numpy().tolist() == stored["points"]
    assert proposal.weights.tolist() == stored["weights"]
    risk = proposal.finish(simulator(proposal.points))
    assert risk.lower < 1.3998 < risk.upper < risk.lower + 0.5  # a standard normal's CVaR 0.8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "cut off"),
        (lambda text: "[1, 2]", "not written by bayesrisk"),
        (lambda text: text.replace('format": 1', 'format": 3'), "newer bayesrisk"),
        (lambda text: text.replace('"level": 0.8', '"level": 0.9'), "has changed"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(change, message, tmp_path):
    (tmp_path / "proposal.json").write_text(change(FIXTURE.read_text()))
    with pytest.raises(br.InputError, match=message):
        br.load_proposal(tmp_path / "proposal.json")


def test_the_blocks_of_a_series_survive_the_file(tmp_path):
    rows = np.random.default_rng(0).normal(size=(300, 2)).repeat(10, axis=0)
    guide = br.ReducedModel(br.Inputs.from_samples(rows), simulator, 0.01)
    br.propose(guide, 0.8, runs=40, seed=0).save(tmp_path / "proposal.json")
    loaded = br.load_proposal(tmp_path / "proposal.json")
    risk, plain = (
        loaded.finish(simulator(loaded.points)),
        br.sample_cvar(simulator(rows[::10]), 0.8),
    )
    assert risk.upper - risk.lower == pytest.approx(plain.upper - plain.lower, rel=0.25)
