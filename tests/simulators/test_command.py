import os
import signal
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest

import bayesrisk as br

PYTHON = [sys.executable, "-I", "-S"]
SOLVER = """
import sys
a, b = map(float, open("deck.txt").read().split())
open(sys.argv[1] + ".calls", "a").write("x")
open("out.txt", "w").write(f"step 1 stress 0\\nstep 2 stress {a + 2 * b:.16E}\\n".replace("E", "D"))
"""


@pytest.fixture
def make(pair, tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "deck.tpl").write_text("{{a}} {{ b:.12e }}")

    def make(**options):
        defaults = {
            "templates": {"deck.txt": "deck.tpl"},
            "result": "out.txt",
            "pattern": r"stress (\S+)",
            "ledger": tmp_path / "ledger.sqlite",
            "base": tmp_path,
        }
        command = [*PYTHON, "solver.py", str(tmp_path / "solver")]
        return br.Command(pair, command, **defaults | options)

    make.calls = lambda: len((tmp_path / "solver.calls").read_text())
    return make


def script(inputs, code, **options):
    return br.Command(inputs, [*PYTHON, "-c", code, "{{a}}", "{{b}}"], **options)


def test_each_point_is_run_once_in_a_folder_of_its_own(make, tmp_path):
    X = np.array([[1, 2], [0.1, -3], [1, 2]])
    assert make()(X) == pytest.approx(X @ [1, 2])
    assert make()([*X[::-1], [5, 5]]) == pytest.approx([5, -5.9, 5, 15])
    table = br.read_ledger(tmp_path / "ledger.sqlite")
    assert make.calls() == len(table) == len(set(table["log"])) == 3
    assert (Path(table["log"].iloc[-1]) / "deck.txt").read_text() == "5.0 5.000000000000e+00"


def test_a_changed_template_is_noticed_and_its_runs_are_not_mixed(make, tmp_path):
    make()([[1, 2]])
    (tmp_path / "deck.tpl").write_text("{{b}} {{a}}")
    with pytest.raises(br.InputError, match="1 run.* changed since: 'template deck.txt'"):
        make()([[1, 2]])
    assert make(changed="restart")([[1, 2]]) == [4]
    (tmp_path / "solver.py").write_text(SOLVER + "# a remark")
    with pytest.raises(br.InputError, match="'file solver.py'"):
        make().check()
    assert make(changed="keep")([[1, 2]]) == make()([[1, 2]]) == [4]
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "deck.tpl").write_text("{{a}} {{ b:.12e }}")
    assert (make()([[1, 2]]), make.calls()) == ([5], 2)


def test_a_mended_pattern_reads_the_old_runs_again(make):
    assert np.isnan(make(pattern=r"strain (\S+)")([[1, 2], [3, 4]])).all()
    assert (make()([[1, 2], [3, 4]]).tolist(), make.calls()) == ([5, 11], 2)
    assert (make(pattern=r"1 stress (\S+)")([[1, 2]]), make.calls()) == ([0], 2)


def test_a_script_that_is_edited_during_a_study_stops_it(make, tmp_path):
    command = make()
    command([[1, 2]])
    (tmp_path / "solver.py").write_text(SOLVER.replace("a + 2", "a - 2"))
    with pytest.raises(br.InputError, match="solver.py changed meanwhile"):
        command([[3, 4]])
    assert len(br.read_ledger(command.ledger)) == 1


@pytest.mark.skipif(os.name == "nt", reason="it runs a Unix program")
def test_old_outputs_beside_the_study_are_not_read(pair, tmp_path, scratch):
    (tmp_path / "case").mkdir()
    for name in ("field.txt", "case/out.txt"):
        (tmp_path / name).write_text("7.5")
    steps = [["sh", "-c", "echo {{a}} > field.txt"], ["cat", "field.txt"]]
    with pytest.raises(br.InputError, match="wrote field.txt, but was given the older"):
        br.Command(pair, steps, base=tmp_path)([[1, 2]])
    silent = br.Command(
        pair, ["true", "{{a}}"], files=["case"], result="case/out.txt", base=tmp_path
    )
    assert np.isnan(silent([[1, 2]]))


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("import time; time.sleep(60)", {"timeout": 0.3}, "exceeded its time limit of 0.3 s"),
        ("print(1); raise SystemExit(3)", {}, "exited with status 3"),
        ("import os; os.abort()", {}, "ended by signal 6" if os.name == "posix" else "with status"),
        ("print(1)", {"result": "out.txt"}, "wrote no out.txt"),
        ("print('error in line 42')", {}, "last line of its standard output is no number"),
        ("print('1 234')", {}, "is no number"),
        ("print('y')", {"pattern": "y = (.*)"}, "nothing in its standard output matches"),
        ("print(-999)", {"failed": [-999]}, "the output is the marker -999"),
        ("print('y = NaN')", {}, "the output is NaN"),
    ],
)
def test_each_kind_of_failure_has_its_message_and_keeps_its_log(
    pair, scratch, code, options, message
):
    with pytest.warns(br.BayesriskWarning, match=message) as caught:
        assert np.isnan(
            script(
                pair, "import sys; sys.stderr.write('why'); sys.stderr.flush()\n" + code, **options
            )([[1, 2]])
        )
    [folder] = scratch.iterdir()
    assert str(folder) in str(caught[0].message)
    assert (folder / "stderr.txt").read_text().startswith("why")


def test_failed_runs_are_tried_again_only_when_asked(pair, tmp_path):
    mended = str(tmp_path / "mended")
    code = f"import os, sys; print(1 / (float(sys.argv[1]) + os.path.exists({mended!r})))"
    options, X = {"ledger": tmp_path / "ledger.sqlite"}, [[0, 0], [1, 0]]
    script(pair, code, **options)(X)
    (tmp_path / "mended").touch()
    assert np.isnan(script(pair, code, **options)(X)[0])
    assert script(pair, code, retry_failed=True, **options)(X).tolist() == [1, 1]
    assert len(br.read_ledger(options["ledger"])) == 3


@pytest.mark.slow
def test_a_simulator_that_never_works_is_stopped_early(pair, tmp_path):
    command = script(pair, "raise SystemExit(1)", ledger=tmp_path / "ledger.sqlite", workers=2)
    with pytest.raises(br.InputError, match="No run has worked yet.* exited with status 1"):
        command(pair.sample(100, seed=0))
    assert len(br.read_ledger(command.ledger)) < 20


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows detached processes")
@pytest.mark.parametrize("how", ["time-out", "Ctrl-C"])
def test_the_whole_process_tree_ends(pair, tmp_path, wait_for, how):
    pids = tmp_path / "pids"
    code = f"""
import os, signal, time
if not os.fork():
    os.setsid()
    if os.fork():
        os._exit(0)  # the grandchild is now an orphan, in a session of its own
open({str(pids)!r}, "a").write(f"{{os.getpid()}} ")
time.sleep(60)
"""
    options = {"ledger": tmp_path / "ledger.sqlite"}

    def interrupt():
        wait_for(lambda: pids.exists() and len(pids.read_text().split()) == 2)
        os.kill(os.getpid(), signal.SIGINT)

    if how == "time-out":
        script(pair, code, timeout=1.5, **options)([[1, 2]])
    else:
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            script(pair, code, **options)([[1, 2]])
        signal.signal(signal.SIGINT, before)
        assert br.read_ledger(options["ledger"]).empty
    started = list(map(int, pids.read_text().split()))
    assert len(started) == 2
    wait_for(lambda: not any(map(is_running, started)), seconds=2)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_steps_files_and_odd_names_need_no_shell(tmp_path, scratch):
    inputs = br.Inputs({"$(µ); a:b": br.normal(mean=0, sd=1)})
    (tmp_path / "scale.txt").write_text("10")
    (tmp_path / "deck").write_bytes(b"\xe9\r\n" + "{{$(µ); a:b:.5f}}".encode())
    first = "import sys; open('x', 'w').write(sys.argv[1].split('>')[1])"
    second = "assert open('in/deck', 'rb').read() == b'\\xe9\\r\\n0.50000'\n"
    second += "print(float(open('x').read()) * float(open('scale.txt').read()))"
    steps = [[*PYTHON, "-c", first, "; >{{$(µ); a:b}}"], [*PYTHON, "-c", second]]
    options = {"templates": {"in/deck": "deck"}, "files": ["scale.txt"], "base": tmp_path}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert br.Command(inputs, steps, **options)([[0.5]]) == [5]
    assert not list(scratch.glob("bayesrisk*"))


@pytest.mark.finds("rounded-input", "unused-input")
@pytest.mark.skipif(os.name == "nt", reason="it runs a Unix program")
def test_an_input_that_is_left_out_or_rounded_away_is_pointed_out(pair):
    unused, rounded = br.Command(pair, ["echo", "{{a:.0f}}"]).check()
    assert "'b' appear(s) in no template" in unused.message
    assert "The format of 'a'" in rounded.message


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("solver {{a}}", {}, "not a shell line"),
        (["no-such-solver -i", "{{a}}"], {}, "not on the PATH.* item of its own"),
        (["echo", "{{aa}}"], {}, "Did you mean 'a'"),
        (["echo", "{{a:d}}"], {}, "no format for a number"),
        (["echo", "{a}"], {}, "No input appears"),
        (["echo"], {"templates": {"deck": "missing.tpl"}}, "missing.tpl cannot be read"),
        (["echo", "{{a}}"], {"result": "../out"}, "within the run's folder"),
        (["echo", "{{a}}"], {"pattern": "y = .*"}, "one group"),
        (["echo", "{{a}}"], {"executor": "dask"}, "concurrent.futures.Executor"),
    ],
)
def test_faults_show_before_any_run(pair, command, options, message):
    with pytest.raises(br.InputError, match=message):
        br.Command(pair, command, **options).check()
