"""Designs, fragility curves and scenarios from a study file."""

import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

SOLVER = """
def bar(x):
    return {"stress": x[1] / x[0], "mass": 2 * x[0] + 0.01 * x[1]}
"""
PROBLEM = """
[inputs]
load = { distribution = "normal", mean = 10, sd = 1.5 }
[[output]]
name = "stress"
limit = 5
reliability_index = 3
[[output]]
name = "mass"
[surrogate]
inference = "laplace"
[optimize]
variables = { width = [1, 5] }
cost = "2 * width"
"""
ADAPTIVE = '[adaptive]\nbudget = 20\n[[fidelity]]\nfunction = "solver.py:bar"\n'
WHAT_IFS = """
[[fragility]]
input = "load"
values = [12, 16]
[[scenario]]
name = "heavier"
inputs = { width = 3, load = { distribution = "normal", mean = 12, sd = 1.5 } }
"""


def write(study):
    Path("solver.py").write_text(SOLVER)
    Path("study.toml").write_text(study)


def result():
    return json.loads(Path("results/result.json").read_text())


@pytest.mark.slow
def test_a_design_with_its_curves_scenarios_and_report_and_no_run_made_twice(cli):
    write(PROBLEM + ADAPTIVE + WHAT_IFS)
    assert "is valid" in cli("check study.toml")
    assert "The best design has width = 2.9" in cli("run study.toml --report")
    design = result()["design"]
    stress = result()["outputs"][0]
    assert 2.9 <= design["variables"]["width"] == design["cost"] / 2 < 2.92
    assert design["reliable"]
    assert stress["exceedance"][0]["value"] == design["limits"][0]["value"]
    assert [round(row["value"]) for row in stress["fragility"][0]["curve"]] == [0, 1]
    ratio = stress["scenarios"][1]["ratio"]
    assert ratio["value"] == pytest.approx(
        stats.norm.sf(2) / stress["exceedance"][0]["value"], 0.05
    )
    page = Path("results/report.html").read_text()
    for title in ("The design", "Cost and risk", "Fragility along load", "Scenarios"):
        assert f"<h2>{title}</h2>" in page
    cli("run study.toml")
    assert result()["design"] == design
    assert len(br.read_ledger("results/ledger.sqlite")) == 20


@pytest.mark.slow
def test_the_lighter_of_named_designs_is_chosen_only_if_it_is_safe(cli):
    catalogue = "{ section = { choices = { heavy = 9, light = 4, medium = 6 } } }"
    study = PROBLEM.replace("{ width = [1, 5] }", catalogue).replace("2 * width", "section")
    write(study.replace('[[output]]\nname = "mass"\n', "") + ADAPTIVE.replace("20", "30"))
    widths = {"light": 2.5, "medium": 3, "heavy": 3.3}
    Path("solver.py").write_text(f"def bar(x):\n    return {{'stress': x[1] / {widths}[x[0]]}}")
    assert "for the design section = medium; cost 6" in cli("run study.toml --report")
    candidates = result()["design"]["candidates"]
    assert [(each["cost"], each["chosen"]) for each in candidates] == [(4, 0), (6, 1), (9, 0)]
    requirements = [each["requirements"][0] for each in candidates]
    assert [each["status"] for each in requirements] == ["not met", "met", "met"]
    for each, width in zip(requirements, widths.values(), strict=True):
        assert each["value"] == pytest.approx((5 * width - 10) / 1.5, abs=0.03)
    assert "The candidates" in Path("results/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_design_that_lacks_its_confidence_is_not_met(cli):
    """The widest bar has an index of 3.33. Noise leaves that unsure, but for an interval of 10%."""
    study = PROBLEM.replace("[1, 5]", "[2, 3]").replace("index = 3", "index = 3.2\nnoise = 0.1")
    write(f"{study}confidence = 0.9999\n[risk]\nci_prob = 0.1\n{ADAPTIVE}")
    cli("run study.toml", 5)
    [required] = result()["requirements"]
    assert not result()["design"]["feasible"]
    assert required["lower"] > 3.2


@pytest.mark.slow
def test_a_simulator_that_runs_elsewhere(cli):
    def solve(source, goal):
        table = pd.read_csv(source)
        table = table.assign(stress=table["load"] / table["width"], mass=2 * table["width"])
        table.to_csv(goal, index=False)

    write(PROBLEM + '[[fidelity]]\nruns = "first.csv"\n')
    cli("design study.toml --runs 14")
    solve("design.csv", "first.csv")
    cli("next study.toml --runs 6")
    solve("next.csv", "second.csv")
    write(PROBLEM + '[[fidelity]]\nruns = ["first.csv", "second.csv"]\n')
    cli("run study.toml")
    assert result()["design"]["variables"]["width"] == pytest.approx(2.91, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1, 5]", "[5, 5]", "is empty"),
        ("[1, 5]", "[1, 2, 3]", "choices"),
        ("2 * width", "log(width - 2)", "not finite"),
        ("2 * width", "2 * depth", "Unknown design variable"),
        ('cost = "2 * width"', 'objective = { output = "weight" }', "Unknown output"),
        ("[1, 5]", '{ choices = ["a", "b"] }', "Give each its number"),
        ('cost = "2 * width"', "", "state what to minimise"),
        ("limit = 5", "", "needs a limit"),
        ("reliability_index = 3", 'cvar_level = 0.9\ncollapse = "upper"', "infinite"),
        ('input = "load"', 'input = "lod"', "Did you mean 'load'"),
        ("width = 3,", "with = 3,", "Did you mean 'width'"),
    ],
)
def test_a_fault_is_refused_before_any_run(cli, old, new, message):
    write((PROBLEM + ADAPTIVE + WHAT_IFS).replace(old, new))
    assert message in " ".join(cli("run study.toml", 2).split())
    assert not Path("results/ledger.sqlite").exists()
