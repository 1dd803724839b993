"""Meshes, learned costs and two fidelities from one solve, in a study file."""

import json
from pathlib import Path

import pytest
from scipy import stats

import bayesrisk as br

SOLVER = """
import math, time

def at(h, x):
    return x[0] + h * (2 + math.sin(x[0]))

def coarse(x): return at(0.4, x)
def medium(x): return at(0.2, x)
def fine(x): return at(0.1, x)
def both(x): return {"y": fine(x), "early": medium(x)}

def slow(x):
    time.sleep(0.02)
    return fine(x)
"""
HEAD = """
[inputs]
x = { distribution = "normal", mean = 0, sd = 1 }
[output]
name = "y"
[surrogate]
inference = "laplace"
"""


def study(*fidelities, more=""):
    Path("solver.py").write_text(SOLVER)
    tables = [f'[[fidelity]]\nfunction = "solver.py:{name}"\n{keys}\n' for name, keys in fidelities]
    Path("study.toml").write_text(HEAD + more + "".join(tables))


@pytest.mark.slow
def test_meshes_give_the_converged_tail_and_the_report_says_which_it_is(cli):
    sizes = {"coarse": 0.4, "medium": 0.2, "fine": 0.1}
    study(*((name, f"design = {int(50 * h + 9)}\nresolution = {h}") for name, h in sizes.items()))
    cli("run study.toml --out out --report")
    [risk] = json.loads(Path("out/result.json").read_text())["cvar"]
    assert risk["lower"] < stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 < risk["upper"]
    assert risk["width_shares"]["discretisation"] > 0.5
    assert "of the converged model" in Path("out/report.html").read_text()


def test_one_resolution_is_refused_before_any_run(cli):
    study(("coarse", "design = 9"), ("fine", "design = 9\nresolution = 0.1"))
    assert "each have one" in " ".join(cli("run study.toml --out out", status=2).split())
    assert not Path("out/ledger.sqlite").exists()


@pytest.mark.slow
def test_one_solve_gives_two_fidelities_and_is_paid_for_once(cli):
    study(("medium", "design = 20"), ("both", 'design = 8\non_the_way = { name = "early" }'))
    cli("run study.toml --out out --report")
    assert [len(each.points) for each in br.load("out/fit.nc").levels] == [20, 8]
    assert len(br.read_ledger("out/ledger.sqlite")) == 20
    assert "taken as true" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_cost_is_learned_from_the_ledger_and_a_resumed_study_runs_nothing(cli):
    study(("medium", ""), ("slow", ""), more="[adaptive]\nbudget = 14\n")
    cli("run study.toml --out out")
    low, high = (len(each.points) for each in br.load("out/fit.nc").levels)
    assert low > 2 * high
    cli("run study.toml --out out")
    assert len(br.read_ledger("out/ledger.sqlite")) == low + high
