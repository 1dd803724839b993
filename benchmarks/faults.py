"""Studies under random kills, interrupts, second studies, emptied files and a full disk.

The simulator notes each run that it finishes, outside the study's folder. A run that it finishes
twice is `excused` only if nothing could have told of the first: it had no folder and ended as the
study was stopped, its solver was being stopped, or its folder was emptied or on the full disk.
The full disk is a small tmpfs, which only root can mount.
"""

import argparse
import json
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import filelock
import pandas as pd

import bayesrisk as br

KINDS = ("command", "function", "umbridge", "dask")
FAULTS = ("kill", "interrupt", "second study", "emptied files", "full disk")
RUNS = 24
INSTANT = 0.5  # seconds from a run's end until the ledger must have it
STUDY = """
[inputs]
a = {{ distribution = "normal", mean = 0, sd = 1 }}
b = {{ distribution = "normal", mean = 0, sd = 1 }}
[output]
name = "y"
[risk]
draws = 100
pool = 16384
[surrogate]
model = "DDGPCE"
degree = 1
inference = "laplace"
[execution]
{}
[[fidelity]]
design = {}
{}
"""
SOLVER = """
import os, sys, time
def solve(x, say=float):
    time.sleep(0.15)
    say(y := float(x[0]) + 2 * float(x[1]))
    with open(os.path.join(os.path.dirname(__file__), "finished"), "a") as file:
        file.write(f"{float(x[0])!r} {time.time()}\\n")
    return y
if __name__ == "__main__":
    solve(sys.argv[1:], lambda y: print(y, flush=True))
    os._exit(0)
"""


@contextmanager
def umbridge_server(model):
    """Its URL. As the C++ server does, it answers an exception with status 500 and no text."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(lambda: {"protocolVersion": 1.0, "models": ["forward"]})

        def do_POST(self):
            asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path == "/Evaluate":
                return self.answer(lambda: {"output": [[model(*asked["input"])]]})
            self.answer(lambda: {"inputSizes": [2], "outputSizes": [1]})

        def answer(self, reply):
            try:
                status, body = 200, json.dumps(reply()).encode()
            except ArithmeticError:
                status, body = 500, b""
            with suppress(OSError):
                self.send_response(status)
                self.send_header("Content-Length", len(body))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield "http://{}:{}".format(*server.server_address)
        finally:
            server.shutdown()


@contextmanager
def small_disk(folder):
    """Whether `folder` could be made one."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    is_mounted = sys.platform == "linux" and not subprocess.call(mount, stderr=subprocess.DEVNULL)
    try:
        yield is_mounted
    finally:
        if is_mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    """The file that takes up all the room."""
    with suppress(OSError), (folder / "ballast").open("wb", buffering=0) as file:
        while file.write(bytes(4096)):
            pass
    return folder / "ballast"


def command_line(folder, out, log):
    from bayesrisk.cli import app

    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = sys.stderr = open(folder / log, "w")  # noqa: SIM115
    app(["run", str(folder / "study.toml"), "--out", str(out), "--no-report"])


def start(folder, out, log="log"):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["bayesrisk.study.run", "distributed"])
    (process := context.Process(target=command_line, args=(folder, out, log))).start()
    return process


def finish(process, folder, statuses, log="log"):
    process.join(120)
    process.kill()
    text = (folder / log).read_text()
    assert process.exitcode in statuses, (process.exitcode, text)
    # SciPy prints an interrupt that comes while it loads its tables.
    assert "Traceback" not in text or "_sobol.pyx" in text, text
    return text


def undated(result):
    """A result without its audit trail, which has the date."""
    return json.loads(result.read_text()) | {"audit": None, "sha256": None}


def finished(folder):
    """When each run was finished, by its first input."""
    times = defaultdict(list)
    for line in (folder / "finished").read_text().splitlines():
        times[float(line.split()[0])].append(float(line.split()[1]))
    return times


def write_study(kind, folder, stack):
    (folder / "solver.py").write_text(SOLVER)
    execution, keys = "workers = 2", 'function = "solver.py:solve"'
    if kind in ("command", "dask"):
        keys = "command = " + json.dumps([sys.executable, "-S", "solver.py", "{{a}}", "{{b}}"])
    if kind == "umbridge":
        exec(SOLVER, module := {"__name__": "solver", "__file__": str(folder / "solver.py")})
        keys = f'umbridge = "{stack.enter_context(umbridge_server(module["solve"]))}"'
    if kind == "dask":
        from distributed import LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
        execution = f'scheduler = "{stack.enter_context(cluster).scheduler_address}"'
    (folder / "study.toml").write_text(STUDY.format(execution, RUNS, keys))


def suffer(fault, kind, folder, out, rng):
    """Run the study into one fault. Gives the times from and until which a run is excused."""
    has_folders, made = kind in ("command", "dask"), len(finished(folder))
    study, goal = start(folder, out), min(made + rng.randint(1, 4), RUNS)
    while len(finished(folder)) < goal and study.is_alive():
        time.sleep(0.005)
    time.sleep(rng.uniform(0, 0.6 if goal == RUNS else 0.2))
    moment, excused = time.time(), (0, 0)
    if fault == "full disk":
        ballast = fill(out.parent)
        finish(study, folder, (0, 2))
        ballast.unlink()
        return (moment - INSTANT, time.time()) if has_folders else excused
    if fault == "second study":
        with suppress(ProcessLookupError):
            os.kill(study.pid, signal.SIGSTOP)  # so that it cannot end before the second starts
        second = start(folder, out, "second log")
        text = finish(second, folder, (0, 2), "second log")
        assert f"process {study.pid}" in text if second.exitcode else made + 4 >= RUNS, text
        with suppress(ProcessLookupError):
            os.kill(study.pid, signal.SIGCONT)
        time.sleep(INSTANT)
        moment = time.time()
    is_kill = fault in ("kill", "emptied files")
    with suppress(ProcessLookupError):
        os.killpg(study.pid, signal.SIGKILL if is_kill else signal.SIGINT)
    finish(study, folder, (0, -signal.SIGKILL) if is_kill else (0, 130, -signal.SIGINT))
    time.sleep(INSTANT * (fault == "emptied files" or not has_folders))
    if not has_folders:
        excused = moment - INSTANT, time.time()
    elif not is_kill:
        excused = moment, time.time()
    if fault == "emptied files":
        for path in out.glob("runs/*/.lock"):  # a power cut empties no file of a run that goes on
            with filelock.FileLock(path):
                pass
        files = sorted(p for p in out.rglob("*") if p.is_file() and "ledger" not in p.name)
        newest = sorted(files, key=lambda path: path.stat().st_mtime)[-8:]
        for path in rng.sample(files, len(files) // 3) + rng.sample(newest, len(newest) // 2):
            path.write_bytes(b"")
        excused = moment - INSTANT, time.time()
    return excused


def trial(kind, seed, rounds=1):
    """One study through each kind of fault in a random order, against an unbroken one."""
    rng = random.Random(seed)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_study(kind, folder, stack)
        finish(start(folder, folder / "unbroken"), folder, [0])
        (folder / "finished").write_text("")
        can_fill = stack.enter_context(small_disk(folder / "disk"))
        out, faults = folder / "disk" / "results", list(FAULTS[: 4 + can_fill]) * rounds
        rng.shuffle(faults)
        spans = [suffer(fault, kind, folder, out, rng) for fault in faults]
        finish(start(folder, out), folder, [0])
        ledger, times = br.read_ledger(out / "ledger.sqlite"), finished(folder)
        results = [undated(each / "result.json") for each in (out, folder / "unbroken")]
    repeats = Counter(
        any(first <= time <= last for first, last in spans)
        for own in times.values()
        for time in own[:-1]
    )
    return {
        "faults": len(faults),
        "lost": len(times.keys() - set(ledger.dropna(subset="output")["a"])),
        "recorded twice": len(ledger) - RUNS,
        "repeated": repeats[False],
        "excused": repeats[True],
        "other results": int(results[0] != results[1]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    keys = [(kind, seed) for seed in range(parser.parse_args().trials) for kind in KINDS]
    (path := Path(__file__).parent / "results" / "faults.jsonl").parent.mkdir(exist_ok=True)
    with path.open("a+") as file:  # `run_trials` will not do: its workers can start no process
        file.seek(0)
        rows = {tuple(row.pop("key")): row for row in map(json.loads, file)}
        for key in (key for key in keys if key not in rows):
            rows[key] = trial(*key)
            print(json.dumps({"key": key, **rows[key]}), file=file, flush=True)
    table = pd.DataFrame([rows[key] for key in keys], [kind for kind, _ in keys])
    print(table.groupby(level=0, sort=False).sum())


if __name__ == "__main__":
    main()
