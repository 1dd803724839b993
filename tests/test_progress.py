import io
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk._parallel import on_cores, thread_map
from bayesrisk._progress import say, show_progress

STUDY = """
inputs = { a = { distribution = "normal", mean = 0, sd = 1 } }
output = { name = "y" }
fidelity = [{ runs = "runs.csv" }]
surrogate = { model = "DDGPCE", degree = 1, draws = 100 }
risk = { draws = 20, pool = 4096 }
"""
STAGES = ("Fitting 20 runs", "Choosing the model", "Sampling", "Estimating", "Writing the report")


@pytest.fixture
def command(tmp_path):
    a = np.linspace(-2.5, 2.5, 20)
    rows = np.column_stack([a, a + 0.1 * np.sin(9 * a)])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="a,y", comments="")
    (tmp_path / "study.toml").write_text(STUDY)
    return [sys.executable, "-m", "bayesrisk", "run", tmp_path / "study.toml", "--out", tmp_path]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_terminal_sees_every_stage_and_redirected_results_stay_whole(command):
    ours, theirs = os.openpty()
    environment, seen = {**os.environ, "TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as job:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 4096):
                seen += chunk
        printed = job.stdout.read()
    os.close(ours)
    assert [title for title in STAGES if title.encode() not in seen] == []
    assert b"CVaR 0.99" in printed
    assert b"CVaR 0.99" not in seen


@pytest.mark.slow
def test_nothing_is_shown_off_a_terminal(command):
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert [title for title in STAGES if title in done.stdout] == []


def test_a_fit_needs_no_real_standard_streams(pair, wavy, monkeypatch):
    X = pair.sample(20, seed=0)
    monkeypatch.setattr(sys, "stderr", None)
    assert len(br.DDGPCE(pair, degree=1).fit(X, wavy(X), draws=10, seed=0).points) == 20


def test_threads_share_the_display(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    terminal = Terminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with show_progress(True), on_cores(2):
        thread_map(say, ["from one", "from another"])
    assert "from one" in terminal.getvalue()
    assert "from another" in terminal.getvalue()
