import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import bayesrisk as br
from bayesrisk._compat import arviz
from bayesrisk.cli import app

STUDY = """
[inputs]
h = { distribution = "normal", mean = 20, sd = 2 }
"[red]M" = { distribution = "normal", mean = 2000, sd = 400 }

[[correlation]]
between = ["h", "[red]M"]
value = 0.5

[output]
name = "[/b]stress"
tail = "lower"
failed = [-1]

[[fidelity]]
runs = "data/runs.csv"

[risk]
levels = [0.9, 0.99]
thresholds = [22]
draws = 200

[surrogate]
inference = "laplace"
"""


@pytest.fixture
def run(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"h": rng.normal(20, 2, 30), "[red]M": rng.normal(2000, 400, 30)})
    table["[/b]stress"] = table["h"] + table["[red]M"] / 200
    table.loc[table["[/b]stress"].idxmax(), "[/b]stress"] = -1
    (tmp_path / "data").mkdir()
    table.assign(error=0.001).to_csv(tmp_path / "data" / "runs.csv", index=False)

    def run(study=STUDY, out=tmp_path / "out"):
        (tmp_path / "study.toml").write_text(study)
        arguments = ["run", str(tmp_path / "study.toml"), "--out", str(out), "--seed", "3"]
        return CliRunner().invoke(app, [*arguments, "--no-report"], catch_exceptions=False)

    return run


def undated(text):
    """A result without its audit trail, which has the date."""
    return json.loads(text) | {"audit": None, "sha256": None}


def test_a_study_gives_the_closed_form(run, tmp_path, keeps_the_keys_of):
    done = run()
    assert done.exit_code == 0
    assert "[/b]stress, lower tail" in done.stdout
    assert "CVaR 0.99" in done.stdout
    text = (tmp_path / "out" / "result.json").read_text()
    result, output = json.loads(text), stats.norm(30, np.sqrt(4 + 4 + 2 * 0.5 * 2 * 2))
    for entry in result["cvar"]:
        exact = output.expect(ub=output.isf(entry["level"]), conditional=True)
        assert entry["value"] == pytest.approx(exact, rel=1e-3)
        # The worst of these 30 runs is only one sd out, which is too far short of the worst 1%.
        assert entry["reliable"] == (entry["level"] == 0.9)
    assert result["exceedance"][0]["value"] == pytest.approx(output.cdf(22), rel=0.02)
    assert len(result["failed_runs"]) == 1
    assert any(result["failed_runs"][0] in warning for warning in result["warnings"])
    assert br.load(tmp_path / "out" / "fit.nc").inputs.names == ("h", "[red]M")

    assert keeps_the_keys_of("result-format-1.json", result)
    run()
    assert undated((tmp_path / "out" / "result.json").read_text()) == undated(text)


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (("", ""), []),
        (("[inputs]", "draft = true\n[inputs]"), ["guessed-inputs"]),
        (("thresholds = [25]", "thresholds = [-500]"), ["beyond-reach"]),  # and the CVaRs stand
    ],
)
@pytest.mark.slow
@pytest.mark.finds("guessed-inputs")
def test_strict_exits_with_3_if_any_result_is_not_reliable(run, cli, tmp_path, change, failed):
    among_the_runs = STUDY.replace("[0.9, 0.99]", "[0.9]").replace("[22]", "[25]")
    assert run(among_the_runs.replace(*change).replace("draws = 200", "draws = 20")).exit_code == 0
    printed = cli("run study.toml --strict --out strict --seed 3", 3 if failed else 0)
    assert ("Failed checks: " + ", ".join(failed) in printed) == bool(failed)
    text = (tmp_path / "strict" / "result.json").read_text()
    assert undated(text) == undated((tmp_path / "out" / "result.json").read_text())
    result = json.loads(text)
    assert [check["message"] for check in result["checks"]] == result["warnings"]
    assert {check["code"] for check in result["checks"] if check["failed"]} == set(failed)
    assert "failed-runs" in [check["code"] for check in result["checks"]]


@pytest.mark.slow
def test_a_study_of_sensitivity(run, tmp_path, keeps_the_keys_of):
    done = run(
        STUDY.replace("value = 0.5", "value = 0")
        + "[sensitivity]\ntail_levels = 0.9\neffort = 0.25"
    )
    assert "Sobol indices of exceeding the VaR 0.9" in done.stdout
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    found = result["sensitivity"]
    for kind in ("first", "total", "shapley"):
        assert [row["input"] for row in found[kind]] == ["h", "[red]M"]
        assert [row["value"] for row in found[kind]] == pytest.approx([0.5, 0.5], abs=0.002)
    assert (found["mean"]["value"], found["variance"]["value"]) == pytest.approx((30, 8), rel=0.002)
    assert found["interaction"][0]["inputs"] == ["h", "[red]M"]
    assert found["tail"][0]["shapley"][0]["value"] == pytest.approx(0.5, abs=0.02)
    assert keeps_the_keys_of("result-sensitivity-format-1.json", result)

    refused = run(STUDY + '[sensitivity]\ngroups = { size = ["hh"] }', out=tmp_path / "none")
    assert (refused.exit_code, (tmp_path / "none").exists()) == (2, False)
    assert "[sensitivity]" in refused.output
    assert "Did you mean 'h'" in refused.output
    assert "Did you mean 'groups'" in run(STUDY + "[sensitivity]\ngroup = 1").output


@pytest.mark.parametrize(
    "keys",
    [
        "",
        pytest.param("rho_degree = 1", marks=pytest.mark.slow),
        pytest.param('model = "BiFidelity"\nmap_degree = 1', marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_study_of_two_fidelities(run, tmp_path, keys, keeps_the_keys_of):
    rng = np.random.default_rng(1)
    cheap = pd.DataFrame({"h": rng.normal(20, 2, 40), "[red]M": rng.normal(2000, 400, 40)})
    cheap["[/b]stress"] = (cheap["h"] + cheap["[red]M"] / 200) / 4
    cheap.to_csv(tmp_path / "cheap.csv", index=False)
    done = run(
        STUDY.replace("[[fidelity]]", '[[fidelity]]\nruns = "cheap.csv"\n[[fidelity]]') + keys
    )
    assert "What each fidelity gains" in done.stdout
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    exact = 30 - np.sqrt(12) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert result["cvar"][1]["value"] == pytest.approx(exact, rel=2e-3)
    assert result["worth"][0]["rho"] == pytest.approx(4, rel=0.01)
    assert result["worth"][0]["relative_error"] == pytest.approx(0.75, abs=1e-3)
    assert len(br.load(tmp_path / "out" / "fit.nc").levels) == 2
    assert result["worth"][0]["loo_gain"] == 1  # both fits are exact
    assert keeps_the_keys_of("result-levels-format-1.json", result)


def test_surrogate_keys_and_a_noise_column(run):
    study = (
        STUDY.replace('runs.csv"', 'runs.csv"\nnoise = "error"') + 'model = "DDGPCE"\ndegree = 2'
    )
    printed = " ".join(run(study).stdout.split())
    assert "DD-GPCE: interaction 1, degree 2 (5 terms), stated and learned noise" in printed


def test_the_outputs_bounds_reach_the_estimates(run, tmp_path):
    assert run(STUDY.replace("failed =", "lower = 21.9\nfailed =")).exit_code == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["cvar"][1]["lower"] > 21.9  # without the bound it is 20.8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failed =", "lower = 2\nupper = 1\nfailed =", "[output]: The lower bound, 2, must be"),
        ("[output]", "[output", "not valid TOML"),
        ("[output]", "[outptu]", "unknown key 'outptu'. Did you mean 'output'?"),
        ("levels", "level", "[risk] has the unknown key 'level'. Did you mean 'levels'?"),
        ("runs =", "run =", "[[fidelity]] number 1 has the unknown key 'run'"),
        ('name = "[/b]stress"', "", "[output] lacks 'name'"),
        ('"lower"', '"lowr"', "Did you mean 'lower'?"),
        ('"laplace"', '"laplac"', "Did you mean 'laplace'?"),
        ("0.9, 0.99", "99", "[risk]: level must be at least 0 and below 1, not 99"),
        ("0.9, 0.99", '"high"', "'levels' in [risk] cannot be 'high'"),
        ("[-1]", "[true]", "'failed' in [output] cannot be True"),
        ('"normal", mean = 20,', '"nromal", mean = 20,', "[inputs] h: Unknown distribution"),
        ("sd = 2 ", "std = 2 ", "Did you mean 'sd'?"),
        (", sd = 2 ", " ", "needs 'sd'"),
        ("sd = 2 ", "sd = -2 ", "[inputs] h: sd must be greater than 0"),
        ('["h",', '["H",', "[[correlation]]: Unknown input in a correlation: 'H'"),
        ("data/runs.csv", "runs.csv", "runs.csv cannot be read"),
        ("[/b]stress", "stress", "no column 'stress'"),
        ("[surrogate]", '[surrogate]\nmodel = "CoKriging"', "cannot fit 1 [[fidelity]] table"),
        ("[surrogate]", "[surrogate]\nrho_degree = 1", "DDGPCEKriging takes no 'rho_degree'"),
        ('inference = "laplace"', "draws = 1", "draws must be a whole number of at least 10"),
    ],
)
def test_a_fault_exits_with_2_and_one_plain_message(run, tmp_path, old, new, message):
    done = run(STUDY.replace(old, new))
    assert done.exit_code == 2
    assert message in done.stderr
    assert str(tmp_path) in done.stderr
    assert done.stderr.count("\n") == 1


def test_a_study_in_a_legacy_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("stress", "сила"), encoding="cp1251")
    done = CliRunner().invoke(app, ["run", str(tmp_path / "study.toml")])
    assert done.exit_code == 2
    assert "line 11 is not UTF-8" in done.stderr


def test_an_unusable_output_folder_is_noticed_before_the_fit(run, tmp_path):
    done = run(out=tmp_path / "data" / "runs.csv")
    assert done.exit_code == 2
    assert "Give another folder with --out" in done.stderr


@pytest.mark.slow
def test_the_public_truss_study(public_data, tmp_path):
    study = public_data / "truss" / "study.toml"
    done = CliRunner().invoke(app, ["run", str(study), "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    # From the truss's closed-form deflection on 2**22 Sobol points.
    exact = {0.95: -0.10532, 0.99: -0.11497}
    found = json.loads((tmp_path / "result.json").read_text())["cvar"]
    assert {entry["level"]: entry["value"] for entry in found} == pytest.approx(exact, rel=0.005)

    fit, az = br.load(tmp_path / "fit.nc"), arviz()
    summary = az.summary(fit.idata, round_to="none")
    assert summary["r_hat"].max() <= 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert not fit.idata.sample_stats["diverging"].any()

    rows = pd.read_csv(public_data / "truss" / "truss_mc_10000.csv")
    predicted, own = (
        br.sample_cvar(y, tail="lower") for y in (fit.predict(rows)["mean"], rows["Y"])
    )
    assert predicted.value == pytest.approx(own.value, rel=0.003)
