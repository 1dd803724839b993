import json
import re
import runpy
from pathlib import Path

import pytest
import reference
from pages import PAGES, blocks, pictures, run, steps

import bayesrisk as br

ROOT = Path(__file__).parent.parent
NUMBER = r"\d+\.\d+"
BRACKET_CVAR = 0.7877  # by examples/bracket/reference.py


def pattern_of(line):
    """It matches the line with any spacing and any decimal numbers, which it captures."""
    parts = (r"\s*".join(map(re.escape, part.split())) for part in re.split(NUMBER, line))
    return rf"\s*({NUMBER})\s*".join(parts)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else pytest.mark.slow)
        for page in PAGES
        if steps(page)
    ],
)
def test_the_code_prints_and_draws_what_the_page_shows(page, tmp_path):
    printed = run(page, tmp_path)
    if page == PAGES[0]:  # it shows all that is printed, and a tutorial only some lines
        [(_, whole)] = blocks(page, "text")
        assert re.sub(r"\d", "", printed) == re.sub(r"\d", "", whole)
    for line in (line for _, text in blocks(page, "text") for line in text.splitlines()):
        found = re.search(pattern_of(line), printed)
        assert found, line
        printed, numbers = printed[found.end() :], [*map(float, found.groups())]
        shown = [*map(float, re.findall(NUMBER, line))]
        if page == PAGES[0]:
            assert numbers == pytest.approx(shown, rel=1e-3)
        elif shown:  # a tutorial's draws differ between machines
            assert numbers[-3] == pytest.approx(shown[-3], abs=(shown[-1] - shown[-2]) / 2), line
            if "CVaR" in line:
                assert numbers[-2] <= BRACKET_CVAR <= numbers[-1], line
    for name in pictures(page):
        assert (tmp_path / ("results/report.html" if name == "report.png" else name)).exists()


def test_the_reference_pages_are_those_of_the_code():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "Run make reference."


@pytest.mark.slow
def test_the_readmes_brute_force_value():
    setup, rest = blocks(PAGES[0], "python")[0][1].split("X = inputs.sample(30, seed=0)")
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
    folder = ROOT / "benchmarks"
    scripts = {path.stem: runpy.run_path(str(path)) for path in folder.glob("*.py")}
    sections = {path.stem: runpy.run_path(str(path)) for path in folder.glob("sections/[a-z]*.py")}
    assert set(scripts["figures"]["SECTIONS"]) == set(sections)
    assert all("tables" in section for section in sections.values())
