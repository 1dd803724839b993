import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrisk as br

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "bayesrisk"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
FOLDERS = sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def imports(module):
    """The package's modules that one imports, inside functions and for annotations too."""
    names = []
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    own = {name.removeprefix("bayesrisk.") for name in names if name.startswith("bayesrisk.")}
    return own & MODULES.keys()


def folders_used_by(folder):
    """Directly, or through the modules at the top of the package."""
    used, todo = set(), [module for module in MODULES if module.split(".")[0] == folder]
    while todo:
        found = {name.split(".")[0] for name in imports(todo.pop())} - used
        used |= found
        todo += found - set(FOLDERS)
    return used & set(FOLDERS) - {folder}


def test_a_folder_imports_only_from_those_above_it_on_the_architecture_page():
    page = (ROOT / "docs" / "architecture.md").read_text()
    order = re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)
    assert sorted(order) == FOLDERS
    for rank, folder in enumerate(order):
        assert folders_used_by(folder) <= set(order[:rank]), folder


@pytest.mark.parametrize("folder", ["inference", "risk", "sensitivity", "importance"])
def test_samplers_and_estimators_know_no_surrogate(folder):
    assert not folders_used_by(folder) & {"gp", "selection", "fits", "surrogates"}


def test_there_is_no_import_cycle():
    order = graphlib.TopologicalSorter({name: imports(name) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_the_tests_mirror_the_folders():
    assert [folder for folder in FOLDERS if not list(ROOT.glob(f"tests/{folder}/test_*.py"))] == []


def test_importing_changes_no_global_setting():
    script = """
import logging, os, sys, warnings
import numpy as np, pandas, scipy.stats, threadpoolctl, xarray
def state():
    return (dict(os.environ), list(warnings.filters), np.geterr(), np.get_printoptions(),
            np.random.get_state()[1].tolist(), logging.root.handlers[:], logging.root.level,
            [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
before = state()
from bayesrisk import *
assert state() == before
assert not {"pymc", "pytensor", "arviz", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_help_waits_for_no_numerical_library():
    script = """
import sys
from bayesrisk.cli import app
app(["--help"], standalone_mode=False)
assert not {"numpy", "pandas", "scipy"} & set(sys.modules)
import bayesrisk
assert "cvar" in dir(bayesrisk) and not hasattr(bayesrisk, "nothing")
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_the_manual_names_every_export():
    manual = "".join(path.read_text() for path in sorted(ROOT.glob("docs/*.md")))
    assert set(re.findall(r"::: bayesrisk\.(\w+)\n", manual)) == set(br.__all__) - {"__version__"}
    to_call = re.findall(r"::: bayesrisk\.(\w+)\n", manual.partition("## Results\n")[0])
    assert len(to_call) > 35
    assert [name for name in to_call if not re.search(rf"`(br\.)?{name}\b", manual)] == []
