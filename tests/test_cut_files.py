"""A file that is cut off at any length gives its whole content, or a refusal."""

import sqlite3

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk.simulators.database import connected


@pytest.fixture(scope="module")
def files(pair, wavy, default_fit, tmp_path_factory):
    """By its kind: each file, and a function that reads it as text."""
    folder = tmp_path_factory.mktemp("whole")
    br.Function(pair, lambda x: x[0], ledger=folder / "ledger")(pair.sample(64, seed=0))
    default_fit.save(folder / "fit")
    br.propose(default_fit, runs=40, seed=0).save(folder / "proposal")
    return {
        "ledger": (folder / "ledger", lambda path: br.read_ledger(path).to_csv()),
        "fit": (folder / "fit", lambda path: br.load(path).leave_one_out.to_csv()),
        "proposal": (folder / "proposal", lambda path: br.load_proposal(path).points.to_csv()),
    }


@pytest.mark.parametrize("kind", ["ledger", "fit", "proposal"])
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lost=st.integers(1, 4096) | st.floats(0, 1))
def test_a_cut_file_is_whole_or_refused(files, kind, tmp_path, lost):
    path, read = files[kind]
    content = path.read_bytes()
    kept = len(content) - lost if isinstance(lost, int) else int(lost * len(content))
    (tmp_path / "cut").write_bytes(content[: max(kept, 0)])
    try:
        found = read(tmp_path / "cut")
    except br.InputError:
        return
    assert found == read(path)


def test_a_commit_syncs_the_removal_of_its_journal(tmp_path):
    with connected(tmp_path / "ledger") as db:
        assert isinstance(db, sqlite3.Connection)
        assert db.execute("PRAGMA synchronous").fetchone() == (3,)  # EXTRA


def test_a_fit_loads_while_its_file_is_locked(files):
    fcntl = pytest.importorskip("fcntl")
    path, read = files["fit"]
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert read(path)
