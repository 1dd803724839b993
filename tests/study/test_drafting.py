import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesrisk.study.drafting.guessing import marginal


def drafted(cli, line):
    """Each column's role, and the draft, which must pass `check`."""
    Path("study.toml").unlink(missing_ok=True)
    lines = cli(f"init {line}").splitlines()[1:-1]
    cli("check study.toml")
    roles = dict(re.split(r"  +", line)[:2] for line in lines)
    return roles, tomllib.loads(Path("study.toml").read_text())


def table(count, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"run": range(count), "load": rng.normal(10, 2, count)})
    rows["rate"], rows["bolts"] = 10 ** rng.uniform(-4, 0, count), rng.integers(3, 7, count)
    rows["share"] = rng.uniform(0.2, 0.8, count).round(4)
    rows["rest"], rows["braced"] = 1 - rows["share"], rng.random(count) < 0.3
    rows["alloy"], rows["span"] = rng.choice(["soft", "hard", "cast"], count), 2.5
    rows["stress"] = rows["load"] ** 2 / rows["bolts"] + 4 * (rows["alloy"] == "cast")
    rows["drift"] = (rows["load"] * rows["share"]).mask(rows.index < 3, -999)
    return rows.assign(drift_sd=rng.uniform(0.01, 0.02, count), cpu_time=rng.random(count))


@pytest.mark.finds("copula-stand-in")
def test_every_column_is_accounted_for(cli):
    table(200).to_csv("runs.csv", index=False)
    roles, study = drafted(cli, "runs.csv")
    assert roles == {
        **dict.fromkeys(["load", "rate", "bolts", "share", "braced", "alloy"], "input"),
        **dict.fromkeys(["run", "rest", "cpu_time"], "left out"),
        **{"span": "constant", "stress": "output", "drift": "output", "drift_sd": "noise"},
    }
    families = [entry["distribution"] for entry in study["inputs"].values()]
    assert families == ["normal", "loguniform", "randint", "uniform", "bernoulli", "categorical"]
    assert (study["output"][1]["failed"], study["output"][1]["noise"]) == ([-999], "drift_sd")
    assert "correlation" not in study


def test_stated_columns_ranges_and_two_files(cli):
    (rows := table(60)).iloc[:, :9].to_csv("in.csv", index=False)
    rows[["run", "stress", "drift"]].to_csv("out.csv", index=False)
    roles, study = drafted(cli, "in.csv out.csv")
    assert [name for name in roles if roles[name] == "output"] == ["stress", "drift"]
    roles, study = drafted(cli, "in.csv out.csv --inputs 2:bolts,alloy --output Stress")
    assert (list(study["inputs"]), study["output"]["name"]) == (
        ["load", "rate", "bolts", "alloy"],
        "stress",
    )
    assert roles["drift"] == roles["share"] == "left out"
    rows[["stress"]][1:].to_csv("short.csv", index=False)
    assert "cannot be joined" in cli("init in.csv short.csv --out other.toml", 2)
    assert "Did you mean 'load'" in cli("init in.csv out.csv --inputs lod --out other.toml", 2)


@pytest.mark.slow
@pytest.mark.finds("copula-few-rows")
def test_many_independent_inputs_get_no_correlation_and_a_real_one_stays_an_input(cli):
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((120, 60))).add_prefix("x")
    rows["x59"] = 0.85 * rows["x58"] + 0.5 * rows["x59"]
    rows.assign(y=rows["x0"] + rows["x1"]).to_csv("runs.csv", index=False)
    _, study = drafted(cli, "runs.csv")
    assert ([c["between"] for c in study["correlation"]], study["output"]["name"]) == (
        [["x58", "x59"]],
        "y",
    )


def test_rows_that_no_family_fits_are_drafted_as_samples(cli):
    rows = table(800)
    rows["load"] += 20 * (rows.index % 2)
    rows.assign(stress=rows["load"] ** 2).iloc[:, :10].to_csv("runs.csv", index=False)
    assert drafted(cli, "runs.csv")[1]["samples"]["columns"][-1] == "alloy"


@pytest.mark.finds("mixed-interfaces")
def test_dakotas_names_and_interfaces(cli):
    lines = [
        f"{k} {'FINE' if k % 2 else 'COARSE'} {np.sin(k)} {np.cos(7 * k)} {k % 5 + 0.5}"
        for k in range(1, 41)
    ]
    Path("runs.dat").write_text(
        "\n".join(["%eval_id interface x response_fn_1 response_fn_2", *lines])
    )
    assert len(drafted(cli, "runs.dat")[1]["output"]) == 2
    assert "interfaces 'COARSE', 'FINE'" in cli("check study.toml")
    study = Path("study.toml")
    study.write_text(study.read_text().replace("[[fidelity]]", '[[fidelity]]\ninterface = "FINE"'))
    assert "20 run(s) in tables" in (said := cli("check study.toml"))
    assert "interfaces" not in said
    Path("runs.dat").write_text("\n".join(line.split(" ", 2)[2] for line in lines))
    assert "no header" in cli("check study.toml", 2)
    assert "column 1" in cli("init runs.dat --out other.toml")


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(6, 90), st.integers(0, 99), st.sets(st.integers(2, 12), min_size=1))
def test_a_draft_always_passes_check(cli, count, seed, columns):
    table(count, seed).iloc[:, sorted({1, 9} | columns)].to_csv("runs.csv", index=False)
    assert "output" in drafted(cli, "runs.csv")[0].values()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "inputs", "outputs"),
    [
        ("bwr_core/bwr_input.csv bwr_core/bwr_output.csv", 7, 5),
        ("weld/stress.csv", 4, 1),
        ("flyer_plate/runs.csv", 11, 30),
        ("ports/runs.csv", 9, 15),
        ("fusion_blanket/runs.csv", 16, 1),
    ],
)
def test_the_public_tables(cli, public_data, files, inputs, outputs):
    roles = [*drafted(cli, " ".join(str(public_data / file) for file in files.split()))[0].values()]
    assert (roles.count("input"), roles.count("output")) == (inputs, outputs)


@pytest.mark.parametrize("status", [["ok", "failed"], [True, False]])
def test_grades_units_and_a_status_at_the_end(cli, status):
    rows = table(60)[["load", "share"]].assign(steel=["304", "316", "316L"] * 20)
    rows["y [MPa]"], rows["y_sd [MPa]"] = rows["load"] * rows["share"], rows["share"] ** 0.5 % 0.01
    rows.assign(status=status * 30).to_csv("runs.csv", index=False)
    roles = drafted(cli, "runs.csv")[0]
    assert [*roles.values()] == [*["input"] * 3, "output", "noise", "left out"]


def test_files_in_another_order_are_refused_and_times_may_be_names(cli):
    rows = table(30)
    rows[["run", "load", "share"]].to_csv("in.csv", index=False)
    rows[["run", "stress"]][::-1].to_csv("out.csv", index=False)
    assert "Sort the two files alike" in cli("init in.csv out.csv", 2)
    curves = pd.DataFrame(np.outer(rows["load"], np.linspace(1, 2, 80)), columns=np.arange(80) / 4)
    curves.iloc[3, 30:70] = -9999
    pd.concat([rows[["load", "share"]], curves], axis=1).to_csv("runs.csv", index=False)
    output = drafted(cli, "runs.csv")[1]["output"]
    assert (output["columns"], output["failed"]) == ("0.0:19.75", [-9999])


def test_large_whole_numbers_keep_their_own_probabilities():
    entry, _ = marginal(pd.Series([1200001.0] * 60 + [1200002.0] * 30 + [1200003.0] * 10))
    assert entry["probabilities"] == {"1200001": 0.6, "1200002": 0.3, "1200003": 0.1}
