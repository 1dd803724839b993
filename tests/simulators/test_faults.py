"""No paid run is lost or repeated when the disk, the ledger, a worker or a server lets us down."""

import errno
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from unittest.mock import Mock

import cloudpickle
import numpy as np
import pytest
from distributed import Client

import bayesrisk as br
from bayesrisk.simulators import database, folders, readings
from benchmarks import faults

FIXTURES = Path(__file__).parents[1] / "fixtures"
PYTHON = [sys.executable, "-I", "-S", "-c"]
posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")


@posix
@pytest.mark.slow
@pytest.mark.parametrize("kind", faults.KINDS)
def test_a_study_under_random_faults_equals_an_unbroken_one(kind):
    found = faults.trial(kind, seed=0)
    assert found.pop("faults") >= 4
    assert found.pop("excused") <= 8  # two workers in each of four stops
    assert not any(found.values()), found


@pytest.fixture
def counted(pair, tmp_path):
    """A command whose `calls` are counted, with a ledger in a folder of its own."""
    code = f"import sys; open({str(tmp_path / 'calls')!r}, 'a').write('x'); print(sys.argv[1])"

    def make(folder="results"):
        ledger = tmp_path / folder / "ledger.sqlite"
        return br.Command(pair, [*PYTHON, code, "{{a}}", "{{b}}"], ledger=ledger)

    make.calls = lambda: len((tmp_path / "calls").read_text())
    return make


@pytest.mark.parametrize("name", [".status", "stdout.txt"])
def test_a_run_whose_file_was_emptied_is_made_again_and_no_other(counted, tmp_path, name):
    counted()([[1.25, 0], [2.5, 0]])
    next(tmp_path.glob(f"results/runs/*/{name}")).write_text("")
    (tmp_path / "results/ledger.sqlite").write_text("")
    assert (counted()([[1.25, 0], [2.5, 0]]).tolist(), counted.calls()) == ([1.25, 2.5], 3)


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_logs_go_with_their_folder(counted, tmp_path, carry):
    counted()([[1, 0]])
    carry(tmp_path / "results", tmp_path / "elsewhere")
    [log] = map(Path, br.read_ledger(tmp_path / "elsewhere/ledger.sqlite")["log"])
    assert log.parent == tmp_path / "elsewhere/runs"
    assert counted("elsewhere").recorded()[0].outcome.log == str(log)


@pytest.mark.parametrize("block", [2**10, 2**10 + 7, 2**26])
@pytest.mark.parametrize("after", [0, 100, 101, 102, 5000])
def test_an_answer_is_found_before_any_length_of_log(pair, scratch, monkeypatch, block, after):
    monkeypatch.setattr(readings, "_BLOCK", block)
    (folder := scratch / "run").mkdir()
    (folder / ".status").write_text('{"code": 0, "seconds": 1}')
    (folder / "stdout.txt").write_text("y =\n 1\n" * 500 + "y =\n 2.25\n" + "iterating\n" * after)
    sources = {"": folders.Source(None, r"y =\s+(\S+)")}
    assert folders.FolderRun({"folder": folder}, {}, sources, True, []).outcome().output == 2.25


def test_a_solver_is_told_its_cores(pair, scratch):
    code = "import os; print(os.environ['OMP_NUM_THREADS'])"
    assert br.Command(pair, [*PYTHON, code, "{{a}}", "{{b}}"], cores=8)([[0, 0]]) == [8]


@contextmanager
def interrupted_after(seconds):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    (timer := threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGINT])).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("how", ["patience", pytest.param("Ctrl-C", marks=posix)])
def test_a_run_that_ends_while_the_ledger_is_locked_is_kept(pair, tmp_path, monkeypatch, how):
    ledger, calls = tmp_path / "ledger.sqlite", []
    other = sqlite3.connect(ledger)

    def locking(x):
        calls.append(x[0])
        if len(calls) == 2:
            other.execute("BEGIN EXCLUSIVE")
        return x[0]

    simulator, X = br.Function(pair, locking, ledger=ledger), [[1, 0], [2, 0], [3, 0]]
    if how == "patience":
        monkeypatch.setattr(database, "_PATIENCE", 0.2)
    refused = pytest.raises(br.InputError, match="locked. Close the program")
    with closing(other), refused if how == "patience" else interrupted_after(1):
        simulator(X)
    assert simulator(X).tolist() == calls == [1, 2, 3]
    assert list(tmp_path.iterdir()) == [ledger]


def test_a_ledger_that_cannot_be_written_costs_no_run(counted, tmp_path, monkeypatch):
    counted()([[1, 0]])
    monkeypatch.setattr(database, "_PATIENCE", 0.2)
    with closing(sqlite3.connect(tmp_path / "results/ledger.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(br.InputError, match="locked"):
            counted()([[2, 0]])
    assert counted.calls() == 1


def test_a_spare_file_of_format_1_goes_into_its_own_ledger_only(pair, tmp_path):
    ledger = shutil.copy(FIXTURES / "ledger-format-1.sqlite", tmp_path / "ledger")
    for name in ("ledger", "new"):
        shutil.copy(FIXTURES / "spare-format-1.jsonl", tmp_path / f"{name}-spare-0")
    assert br.read_ledger(ledger)[["a", "output"]].iloc[-1].tolist() == [7, 8]
    assert br.Function(pair, lambda x: 0, ledger=tmp_path / "new")([[7, 8]]) == [0]


def test_a_fit_on_a_full_disk_is_an_error_that_leaves_the_old_one(default_fit, tmp_path):
    with faults.small_disk(disk := tmp_path / "disk") as is_mounted:
        if not is_mounted:
            pytest.skip("only root can mount a small disk")
        default_fit.save(disk / "fit.nc")
        ballast = faults.fill(disk)
        os.truncate(ballast, ballast.stat().st_size - 2**15)
        with pytest.raises(br.InputError, match="No space left on device. Make room"):
            default_fit.save(disk / "fit.nc")
        assert sorted(path.name for path in disk.iterdir()) == ["ballast", "fit.nc"]
        assert br.load(disk / "fit.nc").description == default_fit.description


@pytest.mark.slow
def test_a_worker_that_crashes_takes_no_other_run_with_it(pair, tmp_path):
    def crashing(x):
        (tmp_path / f"began {x[0]}").touch()
        while len(list(tmp_path.glob("began*"))) < 2:
            time.sleep(0.01)
        time.sleep(x[0] / 2)
        return x[0] or os._exit(1)

    with pytest.raises(br.InputError, match="workers were lost"):
        br.Function(pair, crashing, ledger=tmp_path / "ledger", workers=2)([[0, 0], [1, 0]])
    assert br.read_ledger(tmp_path / "ledger")["output"].tolist() == [1]


@pytest.fixture
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with Client(processes=False, protocol="tcp", threads_per_worker=4, **options) as client:
        yield client


def test_on_dask_an_error_lets_the_runs_under_way_finish_and_starts_no_more(pair, tmp_path, dask):
    def fragile(X):
        with (tmp_path / "began").open("a") as file:
            print(X[0, 0], file=file)
        time.sleep(0.3)
        assert X[0, 0] != float((tmp_path / "began").read_text().split()[0])
        time.sleep(0.5)
        return X[:, 0]

    options = {"vectorized": True, "runs_per_call": 1, "executor": dask.get_executor(pure=False)}
    simulator = br.Function(pair, fragile, ledger=tmp_path / "ledger", **options)
    with pytest.raises(br.InputError, match="raised AssertionError"):
        simulator(pair.sample(40, seed=0))
    _, *others = map(float, (tmp_path / "began").read_text().split())
    assert sorted(br.read_ledger(tmp_path / "ledger")["output"]) == sorted(others)
    assert 3 <= len(others) < 12


def test_dask_is_sent_the_templates_once(pair, tmp_path, scratch, dask, monkeypatch):
    (tmp_path / "deck").write_text("{{a}} {{b}}" + " " * 10**6)
    sizes, submit = [], dask.submit

    def weighed(*arguments, **options):
        sizes.append(len(cloudpickle.dumps(arguments)))
        return submit(*arguments, **options)

    monkeypatch.setattr(dask, "submit", weighed)
    options = {"templates": {"in": tmp_path / "deck"}, "executor": dask.get_executor(pure=False)}
    simulator = br.Command(pair, [*PYTHON, "print(open('in').read().split()[1])"], **options)
    assert simulator([[0, 1], [0, 2], [0, 3]]).tolist() == [1, 2, 3]
    assert len(sizes) == 3
    assert max(sizes) < 10**4


def test_a_server_that_raises_or_hangs_makes_a_failed_run(pair, tmp_path):
    released = threading.Event()

    def model(x):
        released.wait(x[1])
        return 1 / x[0]

    with faults.umbridge_server(model) as url:
        simulator = br.UMBridge(pair, url, timeout=1, ledger=tmp_path / "ledger", workers=1)
        np.testing.assert_array_equal(simulator([[0, 0], [1, 60], [2, 0]]), [np.nan, np.nan, 0.5])
        released.set()
    assert br.read_ledger(simulator.ledger)["failure"].tolist() == [
        "the server reported an error",
        "it exceeded its time limit of 1 s",
        "",
    ]


@posix
def test_ctrl_c_leaves_no_thread_that_would_hold_up_the_exit(pair):
    released, before = threading.Event(), set(threading.enumerate())
    with faults.umbridge_server(lambda x: released.wait()) as url:
        with interrupted_after(0.5):
            br.UMBridge(pair, url)([[0, 0]])
        left = set(threading.enumerate()) - before
        released.set()
    assert all(thread.daemon or isinstance(thread, threading.Timer) for thread in left)


def test_a_run_that_ends_leaves_its_twin_in_another_study_alone(pair, tmp_path, wait_for):
    code = f"""
import os, time
if "first" in os.getcwd():
    open({str(tmp_path / "began")!r}, "w")
    while not os.path.exists({str(tmp_path / "go on")!r}):
        time.sleep(0.01)
print(1)
"""
    first, second = (
        br.Command(pair, [*PYTHON, code, "{{a}}", "{{b}}"], ledger=tmp_path / name / "ledger")
        for name in ("first", "second")
    )
    with ThreadPoolExecutor(1) as thread:
        slow = thread.submit(first, [[0, 0]])
        wait_for((tmp_path / "began").exists)
        assert second([[0, 0]]) == [1]
        (tmp_path / "go on").touch()
    assert slow.result() == [1]


def test_a_function_that_meets_a_full_disk_has_not_failed(pair, tmp_path):
    def cramped(x):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(br.InputError, match="Make room"):
        br.Function(pair, cramped, ledger=tmp_path / "ledger")([[0, 0]])
    assert br.read_ledger(tmp_path / "ledger").empty


def test_a_worker_that_cannot_be_made_is_an_error_and_no_wait(pair, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", Mock(side_effect=OSError("no handles")))
    with pytest.raises(br.InputError, match="no handles"):
        br.Function(pair, lambda x: 0, workers=2)([[0, 0], [1, 1]])
