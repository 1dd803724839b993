import ast
import re
import subprocess
import sys
from pathlib import Path

import bayesrisk as br

ROOT = Path(__file__).parent.parent
LAYERS = [
    "inputs",
    "chaos",
    "gp",
    "inference",
    "polynomial",
    "posterior",
    "forms",
    "fits",
    "surrogates",
    "simulators",
    "risk",
    "sensitivity",
    "importance",
    "adaptive",
    "optimize",
    "tables",
    "problems",
    "report",
    "study",
    "cli",
]


def imported_layers(path):
    modules = [
        n.module for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
    ]
    return {m.split(".")[1] for m in modules if m.startswith("bayesrisk.")} & set(LAYERS)


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        paths = [*ROOT.glob(f"bayesrisk/{layer}/*.py"), *ROOT.glob(f"bayesrisk/{layer}.py")]
        allowed = set(LAYERS[: rank + 1]) - (
            {"surrogates", "gp"} if layer in ("risk", "sensitivity") else set()
        )
        assert paths
        for path in paths:
            assert imported_layers(path) <= allowed, path


def test_importing_changes_no_global_setting():
    script = """
import logging, os, sys, warnings
import numpy as np, pandas, scipy.stats, threadpoolctl, xarray
def state():
    return (dict(os.environ), list(warnings.filters), np.geterr(), np.get_printoptions(),
            np.random.get_state()[1].tolist(), logging.root.handlers[:], logging.root.level,
            [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
before = state()
import bayesrisk
assert state() == before
assert not {"pymc", "pytensor", "arviz", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_the_manual_names_every_export():
    manual = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    assert set(re.findall(r"::: bayesrisk\.(\w+)\n", manual)) == set(br.__all__) - {"__version__"}
    assert [name for name in br.__all__ if not re.search(rf"`(br\.)?{name}\b", manual)] == []
