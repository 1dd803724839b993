"""Running many trials on every core, so that an interrupted benchmark goes on where it stopped."""

import json
import multiprocessing
import os
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import threadpoolctl

from bayesrisk._parallel import available_cores

RESULTS = Path(__file__).parent / "results"
FIRST_SEED = 3000  # the defaults were chosen on lower seeds


def _keep_to_one_core(cores):
    """Or each worker's threads and chains would contend with the other workers."""
    threadpoolctl.threadpool_limits(1)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[cores.get()]})


def _attempt(trial, key):
    warnings.simplefilter("ignore")
    start = time.process_time()
    return {"key": key, **trial(*key), "core seconds": round(time.process_time() - start, 2)}


def run_trials(name, trial, keys):
    """A row for each of `keys`, from `trial(*key)` or from `results/NAME.jsonl`."""
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    rows = {tuple(row["key"]): row for row in map(json.loads, lines)}
    missing = [key for key in keys if key not in rows]
    cores, count = multiprocessing.Queue(), available_cores()
    for core in range(count):
        cores.put(core)
    with multiprocessing.Pool(count, _keep_to_one_core, [cores]) as pool, path.open("a") as file:
        for row in pool.imap_unordered(partial(_attempt, trial), missing):
            rows[row["key"]] = row
            print(json.dumps(row, default=lambda value: value.item()), file=file, flush=True)
    return pd.DataFrame([rows[key] for key in keys])


def repeated(name, trial, cases, count, first_seed):
    """A row for each case and each of `count` seeds, from `trial(*case, seed)`.

    The column "case" has the case's first entry.
    """
    keys = [(*case, first_seed + number) for number in range(count) for case in cases]
    return run_trials(name, trial, keys).assign(case=[key[0] for key in keys])
