"""The output is a plane in normal inputs, so every index and design value has a closed form."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrisk as br

# The margin R - S has a mean of 10 and an sd of 5: an index of 2.
STUDY = """
[inputs]
R = { distribution = "normal", mean = 30, sd = 3, unit = "kN", characteristic = "5%" }
S = { distribution = "normal", mean = 20, sd = 4, unit = "kN", characteristic = 24 }
[surrogate]
model = "DDGPCE"
degree = 1
inference = "laplace"
[risk]
draws = 100
pool = 16384
[output]
name = "margin"
unit = "kN"
tail = "lower"
"""
TABLE = '[[fidelity]]\nruns = "runs.csv"\n'
SIMULATOR = '[[fidelity]]\nfunction = "model.py:margin"\nvectorized = true\n'
INPUTS = br.Inputs({"R": br.normal(mean=30, sd=3), "S": br.normal(mean=20, sd=4)})
EXITS = {"met": 0, "not met": 4, "undecided": 5}


@pytest.fixture
def study(cli):
    X = INPUTS.sample(60, seed=0)
    X.assign(margin=X["R"] - X["S"]).to_csv("runs.csv", index=False)
    Path("model.py").write_text("def margin(X):\n    return X[:, 0] - X[:, 1]\n")

    def run(keys, status, flags="", text=STUDY, source=TABLE):
        Path("study.toml").write_text(f"{text}{keys}\n{source}")
        printed = cli(f"run study.toml {flags}", EXITS[status])
        result = json.loads(Path("results/result.json").read_text())
        assert result["status"] == status
        assert f"{status.upper()}. " in printed
        return result

    return run


@pytest.mark.parametrize(
    ("keys", "status", "measure", "truth"),
    [
        ("limit = 0\nreliability_index = 1.9", "met", "reliability_index", 2),
        ("limit = 0\nprobability = 0.02", "not met", "probability", stats.norm.cdf(-2)),
        ("limit = -0.5\ncvar_level = 0.95", "met", "cvar", 10 - 5 * 2.0627),
        ("limit = 0\ncvar_level = 0.95", "not met", "cvar", 10 - 5 * 2.0627),
    ],
)
def test_the_whole_interval_decides(study, keys, status, measure, truth):
    [required] = study(keys, status)["requirements"]
    assert (required["status"], required["measure"], required["next"]) == (status, measure, None)
    assert required["lower"] <= truth <= required["upper"]
    assert (required["sufficient_limit"] is None) == (status == "met")


def test_the_limit_that_would_be_met_is_the_allowed_quantile(study):
    [required] = study("limit = 0\nprobability = 0.01", "not met")["requirements"]
    quantile = stats.norm(10, 5).ppf(0.01)
    assert quantile - 0.1 < required["sufficient_limit"] < quantile


def test_a_target_is_for_the_whole_lifetime(study):
    [required] = study("limit = 0\nprobability = 0.1\n[lifetime]\nyears = 10", "not met")[
        "requirements"
    ]
    assert required["years"] == 10
    assert required["lower"] <= 1 - stats.norm.cdf(2) ** 10 <= required["upper"]


def test_a_limit_beyond_the_runs_is_met_by_the_level_of_the_allowed_probability(study):
    result = study("limit = -25\nprobability = 0.02", "met")
    assert not result["exceedance"][0]["reliable"]
    [required] = result["requirements"]
    assert (required["measure"], required["target"]) == ("return_level", -25)
    assert required["lower"] <= stats.norm(10, 5).ppf(0.02) <= required["upper"]


def test_nothing_is_met_on_guessed_inputs(study):
    scenario = '[[scenario]]\nname = "light"\ninputs = { S = 18 }'
    keys = f"limit = -25\nprobability = 0.02\n{scenario}"
    result = study(keys, "undecided", text=f"draft = true{STUDY}")
    assert {each["reliable"] for each in result["scenarios"]} == {False}
    [required] = result["requirements"]
    assert required["next"]["action"].endswith("remove the line draft = true.")
    assert required["next"]["command"] == "bayesrisk run study.toml"


@pytest.mark.slow
def test_undecided_gives_a_command_whose_runs_decide_it(study, cli):
    keys = "limit = -12\nreliability_index = 4.2"
    Path("next.csv").write_text("in use")
    [required] = study(keys, "undecided")["requirements"]
    assert required["lower"] > 4.2  # but no run is near
    command = required["next"]["command"]
    assert command == "bayesrisk next study.toml --runs 30 --out next2.csv"
    cli(shlex.join(shlex.split(command)[1:]))
    points = pd.read_csv("next2.csv")
    points.assign(margin=points["R"] - points["S"]).to_csv("next2.csv", index=False)
    both = '[[fidelity]]\nruns = ["runs.csv", "next2.csv"]\n'
    [required] = study(keys, "met", source=both)["requirements"]
    assert required["lower"] <= 4.4 <= required["upper"]


@pytest.mark.slow
def test_a_simulator_is_told_to_adapt_and_its_runs_then_go_to_the_limit(study):
    keys = "limit = -12\nreliability_index = 4.6"
    [required] = study(keys, "undecided", source=f"{SIMULATOR}design = 14")["requirements"]
    budget = re.search(r"\[adaptive\] table with (budget = 24)", required["next"]["action"])[1]
    study(keys, "not met", source=f"{SIMULATOR}[adaptive]\n{budget}")
    assert len(br.read_ledger("results/ledger.sqlite")) == 24


def test_few_measurements_are_what_to_buy(study):
    values = 20 + 4 * stats.norm.ppf((np.arange(12) + 0.5) / 12)
    pd.DataFrame({"S": values}).to_csv("loads.csv", index=False)
    text = STUDY.replace("mean = 20, sd = 4", 'table = "loads.csv"')
    [required] = study("limit = 4\nprobability = 0.12", "undecided", text=text)["requirements"]
    assert required["reliable"]
    assert "add 12 more measurements of 'S'" in required["next"]["action"]
    assert required["next"]["command"] == "bayesrisk run study.toml"


def test_a_plain_sample_can_meet_a_limit_on_its_cvar(study):
    text = re.sub(r"(?s)model = .*\[risk\]", 'model = "none"\n[risk]', STUDY)
    keys = "limit = -3\ncvar_level = 0.9"
    result = study(keys, "met", text=text, source=f"{SIMULATOR}design = 2048")
    assert [each["level"] for each in result["cvar"]] == [0.9]


@pytest.mark.slow
def test_the_worst_of_several_requirements_opens_the_report(study):
    runs = pd.read_csv("runs.csv")
    runs.assign(load=runs["S"] + 0, other=runs["R"] + 0).to_csv("runs.csv", index=False)
    keys = 'limit = 0\nprobability = 0.1\n[[output]]\nname = "load"\nlimit = 27\ncvar_level = 0.95'
    text = STUDY.replace("[output]", "[[output]]")
    result = study(f'{keys}\n[[output]]\nname = "other"', "not met", "--report", text)
    assert [each["status"] for each in result["requirements"]] == ["met", "not met"]
    page = Path("results/report.html").read_text(encoding="utf-8")
    opening = page[page.index("<body>") : page.index("The estimates")]
    assert re.search(r"Not met.*1 of 2 requirements.*for load.*No target.*other", opening, re.S)
    assert opening.count("<img") == 1
    assert not re.search(r"\bpass", re.sub(r'src="[^"]*"', "", page))


def test_design_values_and_partial_factors(study, keeps_the_keys_of):
    result = study("limit = 0\nreliability_index = 1.9", "met")
    strength, load = result["design_values"]
    design = 30 - 2 * 0.6 * 3  # the index times the direction's cosine, in sds
    assert (strength["role"], load["role"]) == ("resistance", "load")
    assert strength["characteristic"] == pytest.approx(stats.norm(30, 3).ppf(0.05), rel=1e-5)
    assert strength["factor"] == pytest.approx(strength["characteristic"] / design, rel=1e-3)
    assert load["factor"] == pytest.approx(design / 24, rel=1e-3)
    assert keeps_the_keys_of("result-requirement-format-1.json", result)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"5%"', '"105%"', "a fractile such as"),
        ('"5%"', '"low"', "a fractile such as"),
        ('"5%"', "true", "'characteristic' in [inputs] R cannot be True"),
        ('unit = "kN", char', "unit = 3, char", "'unit' in [inputs] R cannot be 3"),
        ('"normal", mean = 30, sd = 3', '"categorical", categories = [1, 2]', "no one design"),
        ('tail = "lower"', "probability = 0.1", "needs a limit"),
        ('tail = "lower"', 'collapse = "upper"\nlimit = 1\ncvar_level = 0.9', "a CVaR infinite"),
    ],
)
def test_bad_keys_are_refused_before_any_run(study, cli, old, new, message):
    Path("study.toml").write_text(f"{STUDY.replace(old, new, 1)}{SIMULATOR}design = 14")
    assert message in cli("run study.toml", 2)
    assert not Path("results/ledger.sqlite").exists()


def test_too_few_measured_rows_do_not_call_for_runs(study):
    rows = '[samples]\ntable = "runs.csv"\ncolumns = ["R", "S"]\n'
    text = rows + STUDY[STUDY.index("[surrogate]") :]
    [required] = study("limit = -9\nprobability = 1e-4", "undecided", text=text)["requirements"]
    assert required["next"]["command"] == "bayesrisk run study.toml"
