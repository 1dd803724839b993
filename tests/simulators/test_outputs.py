import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

FIXTURES = Path(__file__).parents[1] / "fixtures"
POINTS = [[1.0, 2.0], [3.0, 4.0], [-1.0, 5.0]]
SOLVER = """import sys
a, b = map(float, sys.argv[1:3])
open(sys.argv[3], "a").write("x")
print("sum =", a + b)
if a > 0:
    open("more.txt", "w").write(f"product = {a * b}")
"""
BOTH = {"sum": r"sum = (\S+)", "product": {"result": "more.txt"}}


def expected():
    return pd.DataFrame({"sum": [3.0, 7, 4], "product": [2, 12, np.nan]})


@pytest.fixture
def command(pair, tmp_path):
    """Makes the simulator; the length of `count` is the number of runs so far."""
    (tmp_path / "solver.py").write_text(SOLVER)
    line = [
        sys.executable,
        "-S",
        "solver.py",
        "{{a}}",
        "{{b}}",
        str(tmp_path / "runs.log") + "{{a}}",
    ]
    return lambda **keys: br.Command(
        pair, line, base=tmp_path, ledger=tmp_path / "ledger.sqlite", **keys
    )


def runs_made(folder):
    return sum(len(path.read_text()) for path in folder.glob("runs.log*"))


def test_one_run_gives_every_output_and_one_may_fail_alone(command, tmp_path):
    with pytest.warns(br.BayesriskWarning, match="output product.*wrote no more.txt"):
        pd.testing.assert_frame_equal(command(outputs=BOTH)(POINTS), expected())
    np.testing.assert_array_equal(command(outputs=BOTH).output("sum")(POINTS), [3, 7, 4])
    assert runs_made(tmp_path) == 3
    table = br.read_ledger(tmp_path / "ledger.sqlite").sort_values("b", ignore_index=True)
    pd.testing.assert_frame_equal(table[["sum", "product"]], expected())


@pytest.mark.parametrize("folders_are_kept", [True, False])
def test_an_output_added_later_repeats_no_run(command, tmp_path, folders_are_kept):
    command(pattern=BOTH["sum"])(POINTS)
    if not folders_are_kept:
        shutil.rmtree(tmp_path / "runs")
    assert len(command(outputs=BOTH).recorded()) == 3
    wanted = expected() if folders_are_kept else expected().assign(product=np.nan)
    pd.testing.assert_frame_equal(command(outputs=BOTH)(POINTS), wanted)
    assert runs_made(tmp_path) == 3
    pd.testing.assert_frame_equal(command(outputs=BOTH, retry_failed=True)(POINTS), expected())


def test_an_output_that_never_works_holds_the_runs_back(command, pair, tmp_path):
    with pytest.raises(br.InputError, match="output typo.*nothing in its standard output"):
        command(outputs={"sum": None, "typo": r"summ = (\S+)"}, workers=1)(pair.sample(30, seed=0))
    assert runs_made(tmp_path) < 12


def both(x):
    a, b = np.transpose(x)
    return a + b, np.where(a > 0, a * b, np.nan)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "function",
    [both, lambda x: np.transpose(both(x)), lambda x: dict(zip(BOTH, both(x), strict=True))],
)
def test_a_function_gives_its_outputs_by_name_or_in_order(pair, function, vectorized):
    simulator = br.Function(pair, function, outputs=list(BOTH), vectorized=vectorized)
    pd.testing.assert_frame_equal(simulator(POINTS), expected())


@pytest.mark.finds("simulator-failures")
def test_all_that_a_function_returned_is_kept_for_later(pair, tmp_path, monkeypatch):
    def function(x):
        return {"note": "fine", **dict(zip(BOTH, both(x), strict=True))}

    br.Function(pair, function, outputs=["sum"], ledger=(ledger := tmp_path / "l"))(POINTS)
    monkeypatch.setattr("bayesrisk.simulators.function._one", None)
    pd.testing.assert_frame_equal(
        br.Function(pair, function, outputs=list(BOTH), ledger=ledger)(POINTS), expected()
    )


def test_labels_and_counts_reach_templates_functions_and_the_ledger(tmp_path):
    inputs = br.Inputs({"bolts": stats.randint(3, 7), "alloy": br.categorical(["soft", "h\xe4rd"])})
    (tmp_path / "deck").write_text("{{bolts}} {{bolts:03d}} {{alloy}}")
    line = [sys.executable, "-c", "print(int(open('in', 'rb').read() == b'4 004 h\\xc3\\xa4rd'))"]
    simulator = br.Command(
        inputs, line, templates={"in": "deck"}, base=tmp_path, ledger=tmp_path / "l"
    )
    X = pd.DataFrame({"bolts": [4, 4], "alloy": ["h\xe4rd", "soft"]})
    assert simulator(X).tolist() == [1, 0]
    assert set(br.read_ledger(tmp_path / "l")["alloy"]) == {"soft", "h\xe4rd"}
    assert br.Function(inputs, lambda x: x[0] * (x[1] == "soft"))(X).tolist() == [0, 4]


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_ledger_of_format_1_is_migrated_whole_and_only_by_a_write(pair, tmp_path):
    path = shutil.copy(FIXTURES / "ledger-format-1.sqlite", tmp_path)
    before = br.read_ledger(path)
    assert version_of(path) == 1
    br.Function(pair, both, outputs=list(BOTH), ledger=path, name="new")(POINTS)
    assert version_of(path) == 2
    pd.testing.assert_frame_equal(br.read_ledger(path).loc[before.index, before.columns], before)


def test_the_stored_ledger_of_format_2_opens():
    table = br.read_ledger(FIXTURES / "ledger-format-2.sqlite")
    pd.testing.assert_frame_equal(table[list(BOTH)].reset_index(drop=True), expected())


def test_faulty_outputs_are_refused(command, pair):
    for make, message in [
        (lambda: br.Function(pair, both, outputs="sum"), "must list names"),
        (lambda: br.Function(pair, both, outputs=["a"]), "no other output or input"),
        (lambda: command(outputs=["sum", "product"]), "read from one place"),
        (lambda: command(outputs={"sum": {"patern": "(x)"}}), "Did you mean 'pattern'"),
        (lambda: command(outputs=BOTH).output("summ"), "Did you mean 'sum'"),
    ]:
        with pytest.raises(br.InputError, match=message):
            make()


def test_a_second_try_that_fails_loses_no_output(command, tmp_path):
    command(outputs=BOTH)(POINTS)
    (tmp_path / "runs.log-1.0").unlink()
    (tmp_path / "runs.log-1.0").mkdir()  # which the solver cannot write to
    pd.testing.assert_frame_equal(command(outputs=BOTH, retry_failed=True)(POINTS), expected())
    assert command(outputs={"sum": BOTH["sum"]})(POINTS)["sum"].tolist() == [3, 7, 4]


def test_outputs_told_by_their_places_are_never_mixed_up_or_run_again(pair, tmp_path):
    def simulator(function, names, **keys):
        return br.Function(pair, function, outputs=names, ledger=tmp_path / "l", **keys)

    simulator(np.sum, [])(POINTS)
    with pytest.raises(br.InputError, match="name that output alone"):
        simulator(both, list(BOTH), changed="keep")(POINTS)
    simulator(np.sum, ["sum"])(POINTS)
    found = simulator(lambda x: (0, 0), ["product", "sum"], changed="keep")(POINTS)
    assert (found["sum"].tolist(), found["product"].isna().all()) == ([3, 7, 4], True)
    simulator(both, list(BOTH), version="2")(POINTS)
    with pytest.raises(br.InputError, match="had other places"):
        simulator(both, ["product", "sum"], version="2")(POINTS)


def test_as_many_points_as_outputs_are_not_transposed(pair):
    simulator = br.Function(pair, lambda X: list(both(X)), outputs=list(BOTH), vectorized=True)
    pd.testing.assert_frame_equal(simulator(POINTS[:2]), expected()[:2])
