"""Copulas, conditional inputs, censored cells, weighted rows and lifetimes in a study file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrisk as br
from bayesrisk.inputs.joint import are_alike
from bayesrisk.study.statement.inputs_table import build_inputs
from bayesrisk.study.statement.parsing import read_study
from bayesrisk.tables.measurements import read_measurements

NORMAL = '{ distribution = "normal", mean = 10, sd = 1 }'
JOINT = 'joint = { distribution = "categorical", categories = ["bolted", "welded", "glued"] }'
REST = '[output]\nname = "y"\n[[fidelity]]\nruns = "runs.csv"\n'
QUICK = '[surrogate]\nmodel = "DDGPCE"\ndegree = 1\ninference = "laplace"\n'


@pytest.fixture
def inputs_of(tmp_path):
    def build(*lines):
        (tmp_path / "study.toml").write_text("\n".join([*lines, REST]))
        return build_inputs(read_study(tmp_path / "study.toml"), tmp_path)

    return build


def copula_of(between, family="clayton", more=""):
    return f'[[copula]]\nbetween = {between}\nfamily = "{family}"\ntau = 0.5\n{more}'


def test_a_copula_is_the_one_that_python_states(inputs_of):
    stated = inputs_of(
        "[inputs]",
        f"a = {NORMAL}",
        f"b = {NORMAL}",
        copula_of(["b", "a"], "Gumbel", "rotation = 90"),
    )
    marginals = dict.fromkeys("ab", br.normal(mean=10, sd=1))
    copula = br.copula("gumbel", tau=-0.5, rotation=90)
    assert are_alike(stated, br.Inputs(marginals, copula={("b", "a"): copula}))


def test_formulas_and_cases_make_conditional_inputs(inputs_of):
    inputs = inputs_of(
        "[inputs]",
        f"load = {NORMAL}",
        JOINT,
        'slip = { distribution = "normal", mean = "load^2 / 10", sd = "0.1 * sqrt(abs(load))" }',
        '[inputs.preload]\ngiven = "joint"',
        'cases.bolted = { distribution = "uniform", lower = 4, upper = 6 }\ncases.glued = 0',
    )
    rows = inputs.sample(4096, method="sobol", seed=0)
    scores = (rows["slip"] - rows["load"] ** 2 / 10) / (0.1 * rows["load"] ** 0.5)
    assert stats.kstest(scores, "norm").statistic < 0.005
    ranges = rows.groupby("joint")["preload"].agg(["min", "max"])
    np.testing.assert_allclose(
        ranges.loc[["bolted", "glued", "welded"]], [[4, 6], [0, 0], [5, 5]], atol=0.01
    )


def test_weighted_rows_stand_beside_distributions(inputs_of, tmp_path):
    (tmp_path / "weather.csv").write_text("sky;sun;hours\nclear;0,8;1\nclear;0,6;3\nnight;;4\n")
    samples = '[samples]\ntable = "weather.csv"\ncolumns = ["sky", "sun"]\nweights = "hours"'
    inputs = inputs_of("[inputs]", f"soiling = {NORMAL}", samples)
    assert inputs.names == ("soiling", "sky", "sun")
    assert inputs.mean["sun"] == pytest.approx((0.8 + 3 * 0.6 + 4 * 0.7) / 8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n<200\n215\n> 950\n\n230\n", ["<200.0", 215, ">950.0", 230]),
        ("id;x\n;MPa\nA;<2,5\nB;3\nC;\u22654\nD;N/A\n", ["<2.5", 3, ">4.0"]),
        ("x\n1/s\n2\n3\n", [2, 3]),
    ],
)
def test_censored_cells_are_read_in_any_row(tmp_path, text, expected):
    (tmp_path / "x.csv").write_text(text, encoding="utf-8")
    assert read_measurements(tmp_path / "x.csv", "x", None) == expected


@pytest.mark.parametrize("cell", ["212*", "215 MPa", "about 1271", "~200", "inf"])
@pytest.mark.parametrize("line", [2, 4])
def test_a_measurement_that_is_no_number_is_refused_by_its_line(tmp_path, cell, line):
    cells = ["x", "201", "202", "203", "204"]
    cells[line - 1] = cell
    (tmp_path / "x.csv").write_text("\n".join(cells))
    with pytest.raises(br.InputError, match=f"line {line}, column 'x'"):
        read_measurements(tmp_path / "x.csv", "x", None)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([f"b = {NORMAL}", copula_of(["a", "b"]), copula_of(["a", "b"], "gumbel")], "two values"),
        ([f"b = {NORMAL}", copula_of(["a", "b"]), copula_of(["b", "a"])], "contradict"),
        (['b = { distribution = "normal", mean = "b + a", sd = 1 }'], "in a cycle"),
        (['b = { distribution = "normal", mean = "a + Q", sd = 1 }'], "conditional on: 'Q'"),
        (['b = { distribution = "normal", mean = "sin(a)", sd = 1 }'], "cannot have 'sin"),
        (['b = { given = "a", cases = { high = 1 } }'], "'a' has no categories"),
        ([JOINT, 'b = { given = "joint", cases = { boltd = 1 } }'], "Did you mean 'bolted'"),
    ],
)
def test_bad_inputs_are_refused(inputs_of, lines, message):
    with pytest.raises(br.InputError, match=message):
        inputs_of("[inputs]", f"a = {NORMAL}", *lines)


@pytest.mark.slow
def test_a_study_of_a_lifetime_with_an_input_of_one_category(cli):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(rng.normal(10, 2, (120, 2)), columns=["load", "strength"])
    runs["joint"] = ["bolted", "welded", "glued"] * 40
    runs["preload"] = np.where(runs["joint"] == "bolted", rng.uniform(4, 6, 120), np.nan)
    runs.assign(y=runs["load"] - runs["strength"]).to_csv("runs.csv", index=False)
    Path("study.toml").write_text(
        f"[inputs]\nload = {NORMAL}\nstrength = {NORMAL}\n{JOINT}\n"
        '[inputs.preload]\ngiven = "joint"\n'
        'cases.bolted = { distribution = "uniform", lower = 4, upper = 6 }\n'
        f"{REST}{QUICK}[risk]\nthresholds = 4\n[lifetime]\nyears = 50\nprobabilities = 0.1\n"
        'fixed = ["strength", "joint", "preload"]\n'
    )
    printed = cli("run study.toml --out out --report")
    lifetime = json.loads(Path("out/result.json").read_text())["lifetime"]
    nodes, weights = special.roots_hermitenorm(60)

    def in_life(limit):
        return np.average(-np.expm1(50 * special.log_ndtr(limit + nodes)), weights=weights)

    [chance], [level] = lifetime["exceedance"], lifetime["return_levels"]
    assert chance["value"] == pytest.approx(in_life(4), rel=0.02)
    assert chance["return_period"]["value"] == pytest.approx(1 / special.ndtr(-(8**0.5)), rel=0.02)
    assert in_life(level["value"]) == pytest.approx(0.1, rel=0.02)
    for text in (printed, Path("out/report.html").read_text()):
        assert "in 50 years" in text
