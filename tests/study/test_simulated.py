"""Studies that make their own runs: killed and resumed, on Dask, over UM-Bridge, in CalculiX."""

import json
import os
import runpy
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

import bayesrisk as br

ROOT = Path(__file__).parents[2]
STUDY = """
[inputs]
a = {{ distribution = "normal", mean = 0, sd = 1 }}
b = {{ distribution = "normal", mean = 0, sd = 1 }}
[output]
name = "y"
[risk]
levels = 0.9
draws = 100
pool = 16384
[surrogate]
inference = "laplace"
degree = 1
kernel = "gaussian"
additive = false
ridge = false
[[fidelity]]
{}
"""
EXACT = np.sqrt(5) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1  # of a + 2 b
SOLVER = """
import os, sys, time
time.sleep(0.08)
with open(os.path.join(os.path.dirname(__file__), "finished"), "a") as file:
    file.write(" ".join(sys.argv[1:]) + "\\n")
print(float(sys.argv[1]) + 2 * float(sys.argv[2]))
"""
COMMAND = f'command = [{json.dumps(sys.executable)}, "-S", "solver.py", "{{{{a}}}}", "{{{{b}}}}"]\n'
MODELS = """
def point(x): return x[0] + 2 * x[1]
def many(X): return X @ [1, 2]
def cheap(X): return X @ [1, 1.7] + 3
def bound(X): return 3 + 0.3 * abs(X[:, 1])
"""
MANY = 'function = "models.py:many"\nvectorized = true\n'


@pytest.fixture
def write(cli):
    Path("solver.py").write_text(SOLVER)
    Path("models.py").write_text(MODELS)
    Path("finished").touch()
    return lambda keys, study=STUDY: Path("study.toml").write_text(study.format(keys))


def result(folder="results"):
    """Without its audit trail, which has the date."""
    return json.loads(Path(folder, "result.json").read_text()) | {"audit": None, "sha256": None}


def finished():
    return Path("finished").read_text().splitlines()


@pytest.mark.slow
def test_a_study_killed_at_several_moments_loses_and_repeats_nothing(cli, write, wait_for):
    write(COMMAND + "design = 14\n[mfis]\nruns = 30\n[execution]\nworkers = 3")
    cli("run study.toml --out unbroken")
    expected, line = sorted(finished()), [sys.executable, "-m", "bayesrisk", "run", "study.toml"]
    Path("finished").write_text("")
    # In the design; in the fit; and in the importance sampling.
    for count in (4, 14, 30):
        study = subprocess.Popen(line, env=os.environ | {"PYTHONPATH": str(ROOT)}, process_group=0)
        wait_for(lambda: len(finished()) >= count)  # noqa: B023
        os.killpg(study.pid, signal.SIGKILL)
        assert study.wait() == -signal.SIGKILL
    cli("run study.toml")
    assert sorted(finished()) == expected
    assert len(expected) == len(br.read_ledger("results/ledger.sqlite")) == 44
    assert result() == result("unbroken")
    assert result()["cvar"][0]["value"] == pytest.approx(EXACT, rel=0.002)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(cli, write, wait_for):
    write(COMMAND + "design = 24")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim = cluster.workers[0].pid

        def kill():
            wait_for(lambda: len(finished()) >= 5)
            os.kill(victim, signal.SIGKILL)
            return len(finished())

        with ThreadPoolExecutor(1) as thread:
            moment = thread.submit(kill)
            cli(f"run study.toml --scheduler {cluster.scheduler_address}")
    assert moment.result() < 20
    assert len(finished()) == len(set(finished())) == 24
    assert result()["cvar"][0]["value"] == pytest.approx(EXACT, rel=0.002)


SERVER = """
import functools, sys, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1, 1]
    def get_output_sizes(self, config): return [2]
    def supports_evaluate(self): return True
    def __call__(self, inputs, config):
        [a], [b] = inputs
        return [[0, float("nan") if a == 8 else a + config["slope"] * b + 0 / (a - 9)]]

web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Model("forward")], int(sys.argv[1]))
"""


def test_an_umbridge_server(cli, write, wait_for, pair):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    url = "http://{}:{}".format(*address)
    write(f'umbridge = "{url}"\nconfig = {{ slope = 2 }}\nindex = 1\ndesign = 14')

    def answers():
        with socket.socket() as client:
            return not client.connect_ex(address)

    with subprocess.Popen(
        [sys.executable, "-c", SERVER, str(address[1])], stderr=subprocess.DEVNULL
    ) as server:
        try:
            wait_for(answers)
            cli("run study.toml")
            with pytest.warns(br.BayesriskWarning) as caught:
                y = br.UMBridge(pair, url, config={"slope": 1}, index=1)([[8, 0], [9, 0], [1, 1]])
            with pytest.raises(br.InputError, match="Did you mean 'forward'"):
                br.UMBridge(pair, url, "foward").check()
        finally:
            server.kill()
    assert result()["cvar"][0]["value"] == pytest.approx(EXACT, rel=0.002)
    np.testing.assert_array_equal(y, [np.nan, np.nan, 2])
    messages = " ".join(str(warning.message) for warning in caught)
    assert "the output is NaN" in messages
    assert "the server reported an error" in messages
    assert "No UM-Bridge server answers" in cli("check study.toml", 2)
    with pytest.raises(br.InputError, match=f"answers at {url} "):
        br.UMBridge(pair, url.replace("//", "//name:secret@")).check()


@pytest.mark.slow
def test_earlier_runs_serve_a_changed_study(cli, write):
    write(COMMAND + "design = 12")
    assert "12 to make before the fit" in cli("check study.toml")
    assert not finished()
    assert not Path("results").exists()
    cli("run study.toml")
    write(COMMAND + "design = 15")
    assert "12 in the ledger, 3 to make before the fit" in cli("check study.toml --seed 5")
    cli("run study.toml --seed 5")
    assert len(finished()) == len(br.load("results/fit.nc").points) == 15

    Path("solver.py").write_text(SOLVER.replace("2 *", "3 *"))
    assert "has changed since: 'file solver.py'" in cli("run study.toml", 2)
    cli("export --out runs.csv")
    table = pd.read_csv("runs.csv")
    assert table["output"].tolist() == pytest.approx((table["a"] + 2 * table["b"]).tolist())


def test_failures_in_the_tail_reach_the_result(cli, write):
    write('function = "models.py:point"\ndesign = 20')
    Path("models.py").write_text("def point(x):\n    assert x[1] < 1.2, 'buckled'\n    return x[1]")
    assert "of 'dear' failed: it raised AssertionError: buckled" in cli("run study.toml")
    assert not result()["cvar"][0]["reliable"]
    assert result()["failed_runs"]


@pytest.mark.slow
def test_adaptive_runs_at_two_fidelities(cli, write, keeps_the_keys_of):
    cheap = MANY.replace("many", "cheap") + "cost = 0.1\n[[fidelity]]\n"
    write(cheap + MANY + "[adaptive]\nbudget = 15\ninitial = 10")
    cli("run study.toml")
    first, count = result(), len(br.read_ledger("results/ledger.sqlite"))
    assert first["cvar"][0]["value"] == pytest.approx(EXACT, rel=0.002)
    assert [row["cost"] for row in first["history"]] == pytest.approx([11.5, 15], abs=0.5)
    assert first["history"][-1]["upper"] == first["cvar"][0]["upper"]
    assert keeps_the_keys_of("result-adaptive-format-1.json", first)
    cli("run study.toml")
    assert (result(), len(br.read_ledger("results/ledger.sqlite"))) == (first, count)


BARE = STUDY[: STUDY.index("[surrogate]")] + "{}"
REDUCED = '[reduced]\nfunction = "models.py:cheap"\nerror = "models.py:bound"\n'


@pytest.mark.parametrize(
    ("keys", "tolerance", "detail"),
    [
        (f"{REDUCED}[mfis]\nruns = 200\n[[fidelity]]\n{MANY}", 0.02, "variance_reduction"),
        (REDUCED, 0.7, "error_bound"),
        (f'[surrogate]\nmodel = "none"\n[[fidelity]]\n{MANY}design = 2048', 0.01, "var"),
    ],
)
def test_methods_without_a_fit(cli, write, keys, tolerance, detail, keeps_the_keys_of):
    write(f"ci_prob = 0.999\n{keys}", BARE)
    cli("run study.toml")
    [risk] = result()["cvar"]
    assert risk["value"] == pytest.approx(EXACT, rel=tolerance)
    assert risk["lower"] < EXACT < risk["upper"]
    assert risk[detail] > 1
    assert keeps_the_keys_of("result-mfis-format-1.json", result()) == ("[mfis]" in keys)


def test_a_plain_sample_is_of_todays_inputs_whatever_the_ledger_holds(cli, write):
    keys = f'[surrogate]\nmodel = "none"\n[[fidelity]]\n{MANY}design = 1024'
    for shift in (0, 10):
        write(keys, BARE.replace("mean = 0", f"mean = {shift}"))
        cli("run study.toml")
        assert result()["cvar"][0]["value"] == pytest.approx(EXACT + 3 * shift, abs=0.05)


@pytest.mark.slow
def test_trying_failed_runs_again_makes_those_alone(cli, write):
    write('function = "flaky.py:f"\ndesign = 14\n[mfis]\nruns = 30')
    code = "import os\ndef f(x):\n    assert x[0] * 1e4 % 7 > 1 or os.path.exists('mended')\n"
    Path("flaky.py").write_text(code + "    return x[0] + 2 * x[1]")
    cli("run study.toml")
    failures = br.read_ledger("results/ledger.sqlite")["output"].isna()
    assert failures[:14].any()
    assert failures[14:].any()
    assert "0 of 30 high-fidelity runs to make" in cli("check study.toml")
    Path("mended").touch()
    assert "of 'dear' failed" not in cli("run study.toml --retry-failed")
    assert len(br.read_ledger("results/ledger.sqlite")) == 44 + failures.sum()


@pytest.mark.finds("projection")
def test_a_projection(cli, write, keeps_the_keys_of):
    levels = f"[[fidelity]]\n{MANY.replace('many', 'cheap')}[[fidelity]]\n{MANY}"
    write(f'[surrogate]\nmodel = "projection"\nlevel = 2\n{levels}', BARE)
    assert "decays faster" in cli("run study.toml")
    assert keeps_the_keys_of("result-projection-format-1.json", result())
    first = result()["sensitivity"]["first"]
    assert [(row["value"], row["lower"]) for row in first] == [
        (pytest.approx(0.2), None),
        (pytest.approx(0.8), None),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (COMMAND, "has no runs. Add design"),
        (COMMAND + MANY + "design = 9", "only one simulator"),
        (MANY + "design = 9\ntimeout = 5", "'timeout' goes with 'command'"),
        ('function = "models.py:mnay"\ndesign = 9', "Did you mean 'many'"),
        ('function = "absent.py:f"\ndesign = 9', "absent.py cannot be loaded"),
        ('command = "solver {{a}}"\ndesign = 9', "not a shell line"),
        (COMMAND + "[mfis]\nruns = 50", "needs a guide"),
        (COMMAND + 'design = 9\n[mfis]\nruns = 50\nmethod = "regoin"', "Did you mean 'region'"),
        (f"{COMMAND}cost = 2\n[[fidelity]]\n{MANY}[adaptive]\nbudget = 30", "needs a cost"),
        (COMMAND + "design = 9\n[fidelity.surrogate]\ndegre = 1", "Did you mean 'degree'"),
        (COMMAND + "design = 9\n[surrogate.priors]\nnoise = { sigma = 1 }", "write a prior like"),
        (COMMAND + 'design = 9\n[execution]\nscheduler = "absent.json"', "no scheduler file"),
    ],
)
def test_faults_cost_no_run(cli, write, keys, message):
    write(keys)
    assert message in cli("check study.toml", 2)
    assert message in cli("run study.toml", 2)
    assert not finished()


@pytest.mark.skipif(not shutil.which("ccx"), reason="install CalculiX (Debian: calculix-ccx)")
@pytest.mark.slow
def test_the_calculix_example_with_quick_inference(cli):
    study = Path(shutil.copytree(ROOT / "examples" / "bracket", "bracket"), "study.toml")
    quick = 'draws = 200\n[surrogate]\ninference = "laplace"\nadditive = false'
    study.write_text(study.read_text() + quick)
    cli(f"run {study}")
    deflection, stress = result()["outputs"]
    assert (
        len(br.read_ledger("results/ledger.sqlite").dropna(subset=["deflection", "stress"])) == 94
    )
    assert 0 < stress["exceedance"][0]["value"] < 0.1
    [risk], exact = deflection["cvar"], runpy.run_path("bracket/reference.py")["reference"]()
    assert 0.9 * exact < risk["lower"] < exact < risk["upper"] < 1.1 * exact
