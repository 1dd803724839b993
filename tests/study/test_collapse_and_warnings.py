"""A study whose output collapses, and how a study lists its warnings."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from bayesrisk.cli import app

INPUTS = """
[inputs]
a = { distribution = "normal", mean = 0, sd = 1 }
b = { distribution = "normal", mean = 0, sd = 1 }

[[fidelity]]
runs = "runs.csv"

[surrogate]
inference = "laplace"
"""


@pytest.fixture
def run(tmp_path):
    def run(study, output, *flags, count=100):
        rng = np.random.default_rng(0)
        table = pd.DataFrame(rng.normal(size=(count, 2)), columns=["a", "b"])
        table.assign(**output(table, rng)).to_csv(tmp_path / "runs.csv", index=False)
        (tmp_path / "study.toml").write_text(INPUTS + study)
        arguments = ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"), *flags]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        path = tmp_path / "out" / "result.json"
        return done, json.loads(path.read_text()) if path.exists() else None

    return run


def buckling(table, rng):
    return {"y": table["a"].where(table["b"] < 1.3)}


COLLAPSING = '[output]\nname = "y"\nlimit = 2\ncollapse = "upper"\n'


@pytest.mark.slow
def test_collapse_is_in_the_result_and_the_report(run, tmp_path):
    done, result = run(COLLAPSING, buckling)
    [chance] = result["exceedance"]
    assert done.exit_code == 0
    assert chance["lower"] < 1 - stats.norm.cdf(2) * stats.norm.cdf(1.3) < chance["upper"]
    assert result["cvar"][0]["value"] is None
    assert result["collapsed_runs"]
    assert not result["failed_runs"]
    report = (tmp_path / "out" / "report.html").read_text()
    assert "The probability that y is above 2, or of a collapse, is" in report
    assert "Counted as collapse" in report


def test_collapse_is_refused_with_importance_sampling(run):
    done, _ = run(COLLAPSING + "[mfis]\nruns = 10\n", buckling)
    assert done.exit_code == 2
    assert "Importance sampling does not count collapse" in done.output


def test_each_warning_stands_once_with_its_estimates_and_failed_checks_come_first(run):
    def noisy(table, rng):
        return {"y": table["a"] + 0.5 * rng.normal(size=len(table))}

    study = """
    [output]
    name = "y"
    [risk]
    levels = [0.9, 0.99999]
    thresholds = [5]
    draws = 100
    pool = 16384
    scatter = true
    """
    _, result = run(study, noisy, "--no-report", count=40)
    codes = [check["code"] for check in result["checks"]]
    failed = [check["failed"] for check in result["checks"]]
    assert len(codes) == len(set(codes))
    assert failed == sorted(failed, reverse=True)
    assert not {"large-scatter", "poor-fit"} & set(codes)
    remote = result["warnings"][codes.index("remote-tail")]
    assert remote.startswith("CVaR 0.99999, upper tail: No run comes near this tail.")
    assert "Likewise for P(y > 5)" in remote
