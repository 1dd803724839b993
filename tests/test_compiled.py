"""Where compiled code is kept, tried on a copy of the package with one small function."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrisk as br

pytestmark = pytest.mark.slow

CALLEE = """
from bayesrisk._compiled import compiled_part

@compiled_part
def step(x):
    return x + {}
"""
CALLER = """
from bayesrisk._compiled import compiled
from bayesrisk.callee import step

@compiled
def twice(x):
    return step(step(x))
"""
SCRIPT = "from bayesrisk.caller import twice; print(twice(0), len(twice.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "bayesrisk"
    folder.mkdir()
    for name in ("_compiled.py", "_progress.py"):
        shutil.copy(Path(br.__file__).with_name(name), folder)
    (folder / "__init__.py").touch()
    (folder / "callee.py").write_text(CALLEE.format(1))
    (folder / "caller.py").write_text(CALLER)
    return folder


def result_and_hits(package):
    cache = {"XDG_CACHE_HOME": str(package.parent / "cache"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", SCRIPT]
    printed = subprocess.check_output(command, cwd=package.parent, env=os.environ | cache)
    return tuple(map(int, printed.split()))


def test_it_is_compiled_once_and_again_when_a_callee_changes_or_the_cache_is_damaged(package):
    assert [result_and_hits(package), result_and_hits(package)] == [(2, 0), (2, 1)]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert result_and_hits(package) == (10, 0)
    for path in package.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [result_and_hits(package), result_and_hits(package)] == [(10, 0), (10, 1)]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
def test_a_read_only_package_uses_the_users_cache_or_none(package):
    """A file where a folder should be stops even root from writing."""
    (package / "__pycache__").touch()
    assert [result_and_hits(package), result_and_hits(package)] == [(2, 0), (2, 1)]
    shutil.rmtree(package.parent / "cache")
    (package.parent / "cache").touch()
    assert result_and_hits(package) == (2, 0)
