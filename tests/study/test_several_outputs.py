import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

TAIL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01  # the CVaR of a standard normal
INPUTS = """
[inputs]
a = { distribution = "norm", loc = "0", scale = 1 }
b = { distribution = "normal", mean = 0, sd = 1 }
"""
QUICK = """
[surrogate]
model = "ddgpce"
degree = 1
inference = "Laplace"
[risk]
draws = 100
pool = "65536"
"""
FIRST = '[[output]]\nname = "stress"\nlimit = 15\n'
SECOND = '[[output]]\nname = "gap"\ntail = "lower"\nlevels = 0.95\nlimit = -2\nfailed = -99\n'
MODEL = """
def solve(x):
    open("count", "a").write("x")
    return {"stress": 10 + 2 * x[0], "gap": -99 if abs(x[0] - 0.3) < 0.06 else x[1]}
"""
SIMULATOR = '[[fidelity]]\nfunction = "model.py:solve"\n'


def result():
    """Without its audit trail, which has the date."""
    return json.loads(Path("results/result.json").read_text()) | {"audit": None, "sha256": None}


@pytest.mark.slow
def test_outputs_share_runs_and_one_added_later_needs_none(cli):
    Path("model.py").write_text(MODEL)
    Path("s.toml").write_text(INPUTS + FIRST + SIMULATOR + "design = 30\n" + QUICK)
    cli("run s.toml")
    assert result()["cvar"][0]["value"] == pytest.approx(10 + 2 * TAIL, rel=0.003)
    Path("s.toml").write_text(INPUTS + FIRST + SECOND + SIMULATOR + "design = 30\n" + QUICK)
    assert "30 in the ledger, 0 to make" in cli("check s.toml")
    assert "The limit on gap governs" in cli("run s.toml")
    assert len(Path("count").read_text()) == 30

    stress, gap = (found := result())["outputs"]
    assert (stress["failed_runs"], len(gap["failed_runs"]) > 0) == ([], True)
    assert gap["cvar"][0]["value"] == pytest.approx(-2.0627, rel=0.003)
    exact = 1 - stats.norm.cdf(2.5) * stats.norm.cdf(2)
    assert found["any_limit"]["value"] == pytest.approx(exact, rel=0.02)
    assert br.load(Path("results", gap["fit"])).predict([[0, 1]])["mean"].item() == pytest.approx(1)
    assert not Path("results/fit.nc").exists()
    cli("next s.toml --runs 4")
    assert list(points := pd.read_csv("next.csv")) == ["a", "b", "stress", "gap"]
    assert (len(points), points["a"].max() > 2, points["b"].min() < -1.5) == (4, True, True)


@pytest.mark.slow
def test_adaptive_runs_serve_every_output_and_resume(cli):
    Path("model.py").write_text(
        MODEL.replace("x[1]}", "x[1] - 0.1 * x[1] ** 2}").replace("2 * x[0]", "1.5 ** x[0]")
    )
    Path("s.toml").write_text(
        INPUTS
        + FIRST
        + SECOND
        + SIMULATOR
        + '[adaptive]\nbudget = 28\n[surrogate]\ninference = "laplace"'
    )
    cli("run s.toml --report")
    runs, first = br.read_ledger("results/ledger.sqlite"), result()
    assert (len(runs), (runs["a"] > 2).sum() >= 3, (runs["b"] < -1.5).sum() >= 3) == (
        28,
        True,
        True,
    )
    page = Path("results/report.html").read_text()
    assert (page.count("<details>"), "The chance that any limit is exceeded" in page) == (2, True)
    cli("run s.toml")
    assert (len(Path("count").read_text()), result()) == (28, first)


@pytest.mark.slow
def test_a_curve_in_a_table_gives_its_peak_and_its_course(cli, pair):
    X, times = pair.sample(30, seed=0), np.linspace(0, np.pi, 71)
    curves = pd.DataFrame(np.outer(5 + X["a"], np.sin(times)) + np.outer(X["b"], np.ones(71)))
    pd.concat([X, curves.add_prefix("t")], axis=1).to_csv("runs.csv", index=False)
    assert "t1 to t70 (70)" in cli("init runs.csv")
    draft = Path("study.toml").read_text()
    assert 'columns = "t0:t70"' in draft
    Path("s.toml").write_text(
        INPUTS + draft[draft.index("[output]") : draft.index("[risk]")] + QUICK
    )
    cli("run s.toml --report")
    assert result()["cvar"][0]["value"] == pytest.approx(5 + 2**0.5 * TAIL, rel=0.005)
    along = pd.DataFrame(result()["along"]["cvar"])["value"]
    np.testing.assert_allclose(
        along, 5 * np.sin(times) + np.hypot(np.sin(times), 1) * TAIL, rtol=0.01
    )
    assert "Along the curve" in Path("results/report.html").read_text()


@pytest.mark.slow
def test_categories_and_a_fidelity_that_lacks_one_go_through_a_study(cli):
    shares = '{ soft = 0.5, "=x" = 0.3, hard = 0.2 }'
    alloy = f'alloy = {{ distribution = "categorical", categories = {shares} }}\n'
    fidelities = '[[fidelity]]\nruns = "design-0.csv"\nlacks = "alloy"\n'
    fidelities += '[[fidelity]]\nruns = "design-1.csv"\n'
    Path("s.toml").write_text(
        INPUTS
        + alloy
        + '[output]\nname = "y"\n'
        + fidelities
        + '[surrogate]\ninference = "laplace"'
    )
    cli("design s.toml --runs 30 --runs 16")
    low, high = (pd.read_csv(f"design-{k}.csv") for k in (0, 1))
    low.assign(y=low["a"] + low["b"]).drop(columns="alloy").to_csv("design-0.csv", index=False)
    high.assign(y=high["a"] + high["b"] + 9 * (high["alloy"] == "hard")).to_csv(
        "design-1.csv", index=False
    )
    assert "It lacks 'alloy'" in cli("run s.toml --report")
    assert result()["cvar"][0]["value"] == pytest.approx(9 + 2**0.5 * 2.0627, rel=0.01)
    cli("predict results/fit.nc design-1.csv")
    assert list(pd.read_csv("predictions.csv")["alloy"]) == list(high["alloy"])


OPTIMIZE = """
[output]
name = "y"
limit = 2
[optimize]
variables = { depth = [2, 8] }
cost = "2 * depth^2"
[[fidelity]]
function = "model.py:solve"
designs = 10
level = 1
[surrogate]
inference = "laplace"
"""


@pytest.mark.slow
def test_a_study_finds_the_cheapest_design_under_a_limit(cli):
    Path("model.py").write_text("def solve(x):\n    return (5 + x[1] + x[2]) / x[0]")
    Path("s.toml").write_text(INPUTS + OPTIMIZE)
    assert "10 designs of" in cli("check s.toml")
    cli("run s.toml --report")
    optimum, depth = result()["optimum"], (5 + 2**0.5 * TAIL) / 2
    assert optimum["design"]["depth"] == pytest.approx(depth, rel=0.02)
    assert optimum["cost"] == pytest.approx(2 * optimum["design"]["depth"] ** 2)
    assert "The best design is at depth" in Path("results/report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIRST + FIRST + SIMULATOR, "also another output's"),
        (
            FIRST + SECOND.replace("tail", "tale") + SIMULATOR,
            "[[output]] number 2 has the unknown key",
        ),
        (
            FIRST + SECOND + SIMULATOR + "[mfis]\nruns = 30",
            "Several outputs cannot be used with '[mfis]'",
        ),
        (FIRST + 'pattern = "(x)"\n' + SIMULATOR + "design = 9", "does not go with its function"),
        (FIRST + SIMULATOR + 'design = 9\nlacks = "b"', "highest fidelity has every input"),
        (FIRST + SIMULATOR + "designs = 9", "goes with [optimize]"),
        (OPTIMIZE.replace("depth^2", "dept"), "Did you mean 'depth'"),
        (OPTIMIZE.replace("depth^2", "print(1)"), "cost cannot have 'print(1)'"),
        (OPTIMIZE.replace("limit = 2", ""), "limit"),
        (
            'c = { distribution = "poisson", lam = 3 }\n' + FIRST + SIMULATOR,
            "key of SciPy's poisson",
        ),
    ],
)
def test_faults_are_refused_before_any_run(cli, text, message):
    Path("model.py").write_text(MODEL)
    Path("s.toml").write_text(INPUTS + text)
    assert message in " ".join(cli("run s.toml", 2).split())
    assert not Path("count").exists()
