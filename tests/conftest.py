import os
import shlex
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import optimize, special, stats
from typer.testing import CliRunner

import bayesrisk as br
from bayesrisk.checks.check import Check
from bayesrisk.cli import app

SKIPPED = pytest.StashKey[bool]()

# The tests already run on every core. Workers that start later inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def finds(request, monkeypatch):
    """Fail a test that is marked `finds` unless each of those checks gave a finding in it."""
    wanted = {code for marker in request.node.iter_markers("finds") for code in marker.args}
    make_finding = Check.finding

    def noted(check, **details):
        wanted.discard(check.code)
        return make_finding(check, **details)

    if wanted:
        monkeypatch.setattr(Check, "finding", noted)
    yield
    assert not wanted or request.node.stash.get(SKIPPED, False), f"it did not find {wanted}"


def pytest_runtest_makereport(item, call):
    if call.excinfo and call.excinfo.errisinstance(pytest.skip.Exception):
        item.stash[SKIPPED] = True


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("BAYESRISK_DATA")
    if not folder:
        pytest.skip("set BAYESRISK_DATA to the folder of public simulator data")
    return Path(folder)


@pytest.fixture(scope="session")
def pair():
    """Two independent standard normal inputs."""
    return br.Inputs({"a": br.normal(mean=0, sd=1), "b": br.normal(mean=0, sd=1)})


@pytest.fixture(scope="session")
def wavy():
    """A smooth function of `pair` that no low polynomial fits."""

    def simulator(X):
        a, b = np.asarray(X).T
        return 10 + 2 * a + np.sin(1.5 * b) + 0.3 * a * b

    return simulator


@pytest.fixture(scope="session")
def default_fit(pair, wavy):
    X = pair.sample(40, seed=0)
    return br.DDGPCEKriging(pair).fit(X, wavy(X), progressbar=False, seed=0)


@pytest.fixture(scope="session")
def quick():
    """Fit by the Laplace approximation, for tests that are not about the sampler."""

    def fit(model, X, y, **options):
        options = {"inference": "laplace", "progressbar": False, "seed": 0, **options}
        return model.fit(X, y, **options)

    return fit


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, where a study that breaks off leaves its runs."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path


@pytest.fixture(scope="session")
def wavy_cvar():
    """At level 0.99. Given b the output is normal, so one Gauss rule gives its excess."""
    b, weights = special.roots_hermitenorm(80)
    mean, sd = 10 + np.sin(1.5 * b), np.abs(2 + 0.3 * b)

    def bound(var):
        z = (mean - var) / sd
        excess = sd * (stats.norm.pdf(z) + z * stats.norm.cdf(z))
        return var + excess @ weights / weights.sum() / 0.01

    return optimize.minimize_scalar(bound, (12, 18)).fun


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """The command line, in an empty folder; it must end with the stated status.

    A report takes seconds, so a study writes one only with --report.
    """
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        if line.startswith("run ") and "--report" not in line:
            line += " --no-report"
        done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.output

    return invoke


@pytest.fixture
def pythons_own_interrupt():
    """Importing dask-jobqueue replaces the handler, and a shell's background job has none."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
