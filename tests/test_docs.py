import json
import re
import runpy
import sys
from pathlib import Path
from unittest.mock import Mock

import matplotlib
import pytest

import bayesrisk as br

matplotlib.use("agg")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def numbers(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else pytest.mark.slow)
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_the_code_runs_and_prints_what_the_page_shows(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    for shown in blocks(page, "text"):
        assert numbers(printed) == pytest.approx(numbers(shown), rel=1e-3)
        assert re.sub(r"\d", "", printed) == re.sub(r"\d", "", shown)


@pytest.mark.slow
def test_the_readmes_brute_force_value():
    setup, rest = blocks(PAGES[0], "python")[0].split("X = inputs.sample(30, seed=0)")
    formula, scope = rest.splitlines()[1], {}
    exec(f'{setup}X = inputs.sample(2**23, method="sobol", seed=0)\n{formula}', scope)
    assert f"gives {br.sample_cvar(scope['y']).value:.3f}." in PAGES[0].read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.name)
def test_a_notebook_is_stored_with_its_pictures_and_no_error(path):
    cells = [c for c in json.loads(path.read_text())["cells"] if c["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # A warning would name the folders of the machine that ran it.
    assert not re.search(r"Warning:|site-packages|Traceback", json.dumps(outputs))


def test_every_benchmark_imports(monkeypatch):
    """The figures cite these scripts, and nothing else runs them."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    for peer in ("SALib", "SALib.analyze.sobol", "SALib.sample.sobol"):
        monkeypatch.setitem(sys.modules, peer, Mock())
    scripts = [runpy.run_path(str(path)) for path in (ROOT / "benchmarks").glob("*.py")]
    assert sum("main" in script for script in scripts) >= 10
