"""What a user waits for, on all the cores and from a fresh interpreter, each as a ratio in one run.

The truss and the tables need BAYESRISK_DATA.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import versions
from real_tables import REAL, read

import bayesrisk as br
from bayesrisk.problems import fidelities

VERSIONS = Path(__file__).absolute().parent / "results" / "versions"


def seconds_of(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def run_study(path):
    """The seconds that `bayesrisk run` takes, and its highest CVaR."""
    with tempfile.TemporaryDirectory() as out:
        seconds = seconds_of("-m", "bayesrisk", "run", path, "--out", out)
        return seconds, json.loads(Path(out, "result.json").read_text())["cvar"][-1]


def report(title, ours, theirs):
    print(f"{title}: {ours:.2f} s against {theirs:.2f} s, ratio {ours / theirs:.2f}", flush=True)


def usage(_):
    commands = ("-m", "bayesrisk", "--help"), ("-c", "import pandas")
    rounds = [[seconds_of(*command) for command in commands] for _ in range(7)]
    report("--help, against importing pandas", *map(min, zip(*rounds, strict=True)))


def truss(_):
    import peer_speed

    _, theirs = peer_speed.truss_by(peer_speed.by_smt)
    ours, risk = run_study(Path(os.environ["BAYESRISK_DATA"], "truss", "study.toml"))
    report(f"The truss study (CVaR {risk['value']:.5g}), against SMT", ours, theirs)


def tables(_):
    for name in ("weld/delta_sig", "ports/throughput_Rotterdam"):
        case, found = REAL[name], []
        rows, inputs = read(case.table)
        with tempfile.TemporaryDirectory() as folder:
            rows.to_csv(Path(folder, "all.csv"), index=False)
            rows.sample(200, random_state=0).to_csv(Path(folder, "few.csv"), index=False)
            for runs in ("all.csv", "few.csv"):
                (study := Path(folder, "study.toml")).write_text(
                    f'samples = {{ table = "all.csv", columns = {list(inputs.names)} }}\n'
                    f'output = {{ name = "{case.output}", tail = "{case.tail}" }}\n'
                    f'fidelity = [{{ runs = "{runs}" }}]\n'
                    f"risk = {{ levels = [{case.level}] }}\n"
                )
                found.append(run_study(study))
        (ours, risk), (theirs, _) = found
        report(f"{name}, {len(rows):,} rows against 200", ours, theirs)
        print(f"  {risk}\n  The table's own: {case.reference()['truth']:.6g}")


def fit_borehole(count):
    """This runs under each version, so it keeps to the released interface."""
    inputs, (_, simulator) = fidelities.borehole()
    X, start = inputs.sample(count, seed=0).to_numpy(), time.perf_counter()
    br.cvar(br.DDGPCEKriging(inputs).fit(X, simulator(X), progressbar=False, seed=0), seed=0)
    return time.perf_counter() - start


def under_both(commit, function, argument):
    for version in (None, commit):
        yield versions.call(versions.snapshot(version, VERSIONS), "whole_jobs", function, argument)
        versions.end_workers()


def borehole(commit):
    report(f"300 borehole runs, against {commit}", *under_both(commit, "fit_borehole", 300))


JOBS = {job.__name__: job for job in (usage, truss, tables, borehole)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", choices=list(JOBS))
    parser.add_argument("--against", metavar="COMMIT", default="8fb67d7")
    options = parser.parse_args()
    for job in options.jobs:
        JOBS[job](options.against)
