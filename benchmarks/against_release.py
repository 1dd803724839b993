"""Times of whole jobs over those of another version, each pair side by side on all the cores.

Each version first makes a small fit, so imports and loading compiled code are not timed.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import versions
from functions import IN_VIEW, SET_ASIDE, STANDARD, alike

import bayesrisk as br

PROBLEMS = {**IN_VIEW, **SET_ASIDE}
VERSIONS = Path(__file__).absolute().parent / "results" / "versions"
QUIET = {"progressbar": False, "seed": 0}


def warm_up():
    """This and the jobs run under each version, so they keep to the released interface."""
    inputs = alike(2, STANDARD)
    X = inputs.sample(20, seed=0).to_numpy()
    curves = np.outer(np.sin(X.sum(axis=1)), np.arange(30))
    curve = br.DDGPCEKriging(inputs).fit_outputs(X, curves, inference="laplace", **QUIET)
    curve.cvar(seed=0)
    br.cvar(br.DDGPCEKriging(inputs).fit(X, curves[:, 1], **QUIET), seed=0)


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def adaptive(name):
    case = PROBLEMS[name]
    return seconds_of(lambda: br.adaptive_cvar(case.simulator, case.inputs, budget=100, **QUIET))


def curve(points):
    inputs = alike(3, STANDARD)
    X = inputs.sample(40, seed=0).to_numpy()
    times = np.linspace(0, 1, points)
    curves = np.outer(3 + X[:, 0] + 0.2 * X[:, 1] ** 2, np.sin(np.pi * times))
    curves += np.outer(np.sin(X[:, 1]) + X[:, 2], times)
    fit = br.DDGPCEKriging(inputs).fit_outputs(X, pd.DataFrame(curves, columns=times), **QUIET)
    return seconds_of(lambda: fit.cvar(seed=0))


def categories(count):
    labels = [f"supplier {number}" for number in range(count)]
    inputs = br.Inputs({"a": STANDARD, "b": STANDARD, "supplier": br.categorical(labels)})
    X = inputs.sample(150, seed=0)
    offsets = dict(zip(labels, np.random.default_rng(0).normal(0, 0.5, count), strict=True))
    y = X["a"] + np.sin(X["b"]) + X["supplier"].map(offsets).astype(float)
    return seconds_of(lambda: br.cvar(br.DDGPCEKriging(inputs).fit(X, y, **QUIET), seed=0))


def bracket(_):
    """The whole command, in a fresh interpreter. It needs CalculiX."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(versions.CHECKOUT / "examples" / "bracket", folder, dirs_exist_ok=True)
        command = [sys.executable, "-m", "bayesrisk", "run", "study.toml"]
        options = {"cwd": folder, "env": os.environ, "capture_output": True, "check": True}
        return seconds_of(lambda: subprocess.run(command, **options))


JOBS = {
    "adaptive": ["rastrigin", "skewed"],
    "curve": [2000],
    "categories": [50],
    "bracket": [""],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--against", metavar="COMMIT", default="f06a7d2")
    options = parser.parse_args()
    copies = [versions.snapshot(commit, VERSIONS) for commit in (None, options.against)]
    for copy in copies:
        versions.call(copy, "against_release", "warm_up")
    for job in options.jobs:
        for argument in JOBS[job]:
            ours, theirs = (versions.call(c, "against_release", job, argument) for c in copies)
            title = f"{job} {argument}".strip()
            print(f"{title}: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f}", flush=True)


if __name__ == "__main__":
    main()
