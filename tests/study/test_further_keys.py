"""Gradients, sets of inputs, an estimated bound and a surface's model, from a study file."""

import json
from pathlib import Path

import pytest
from scipy import stats

import bayesrisk as br

HEAD = """
[inputs]
a = { distribution = "normal", mean = 0, sd = 1 }
b = { distribution = "normal", mean = 0, sd = 1 }
c = { distribution = "normal", mean = 0, sd = 1 }
[output]
name = "y"
unit = "mm"
"""
TAIL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01


@pytest.fixture
def run(cli):
    X = br.Inputs({name: br.normal(mean=0, sd=1) for name in "abc"}).sample(12, seed=0)
    X.eval("y = a + a * b * c\nda = 1 + b * c\ndb = a * c\ndc = a * b").to_csv("runs.csv")

    def run(keys):
        Path("study.toml").write_text(HEAD + keys)
        cli("check study.toml")
        cli("run study.toml")
        return json.loads(Path("results/result.json").read_text())

    return run


def test_twelve_runs_with_gradients_give_a_third_order_index(run, cli):
    found = run(
        'gradients = { a = "da", b = "db", c = "dc" }\n[[fidelity]]\nruns = "runs.csv"\n'
        '[surrogate]\nmodel = "DDGPCE"\ndegree = 3\ninteraction = 3\ninference = "laplace"\n'
        '[risk]\ndraws = 50\npool = 16384\n[sensitivity]\nsets = [["a", "b", "c"]]'
    )
    cli("design study.toml --runs 3")
    assert Path("design.csv").read_text().splitlines()[0].endswith("y,da,db,dc")
    [row] = found["sensitivity"]["sets"]["interaction"]
    assert (row["set"], row["value"]) == ("a x b x c", pytest.approx(0.5, abs=0.005))


@pytest.mark.finds("estimated-bound", "unfounded-bound")
def test_a_reduced_models_bound_is_estimated_from_a_table(run):
    Path("model.py").write_text("def f(X):\n    return X[:, 0] + X.prod(axis=1) + 0.01")
    found = run('[reduced]\nfunction = "model.py:f"\nruns = "runs.csv"')
    [risk] = found["cvar"]
    assert 0.02 <= risk["error_bound"] < 0.2 * risk["value"]
    assert found["unit"] == "mm"
    assert "is an estimate, from 12 runs" in json.dumps(found)


@pytest.mark.slow
def test_a_surface_with_a_markov_field_at_its_low_fidelity(run):
    Path("model.py").write_text("def f(X):\n    return (X[:, 0] - 3) ** 2 + X[:, 1]")
    fidelity = '[[fidelity]]\nfunction = "model.py:f"\nvectorized = true\nlevel = 1\ndesigns = '
    found = run(
        '[optimize]\nvariables = { x = [1, 6] }\n[surrogate]\ninference = "laplace"\n'
        f'{fidelity}200\n[fidelity.surrogate]\nkernel = "markov"\n{fidelity}12'
    )
    assert found["optimum"]["design"]["x"] == pytest.approx(3, abs=0.05)
    assert found["optimum"]["value"] == pytest.approx(TAIL, rel=0.02)
