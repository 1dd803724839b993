import hashlib
import json
import shutil
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import bayesrisk as br
from bayesrisk.cli import app
from bayesrisk.study.reporting.verifying import verify

FIXTURES = Path(__file__).parents[1] / "fixtures"
STUDY = """
title = "Tie <b>T4</b>"
[inputs]
a = { table = "data/coupons.csv", distribution = "normal", unit = "MPa" }
b = { distribution = "normal", mean = 0, sd = 1 }
c = { value = 2, unit = "m" }
[output]
name = "y"
unit = "mm"
[[fidelity]]
runs = "data/coarse.csv"
function = "model.py:f"
[[fidelity]]
command = [PYTHON, "-S", "solve.py"]
templates = { "deck.txt" = "deck.in" }
files = ["meshes"]
version = "2.1"
design = 3
[surrogate]
inference = "laplace"
degree = 1
kernel = "gaussian"
additive = false
ridge = false
flexible = false
[risk]
draws = 20
pool = 1024
""".replace("PYTHON", json.dumps(sys.executable))
COARSE = [f"{k / 4},{k % 5 - 2},2,{k / 4 + k % 5}\n" for k in range(14)]
READ = {
    "study.toml": STUDY,
    "data/coupons.csv": "a\n" + "\n".join(str(k * 7 % 12 / 4) for k in range(12)),
    "data/coarse.csv": "a,b,c,y\n" + "".join(COARSE),
    "model.py": "def f(x):\n    from audited.steel import E\n    return x[0]\n",
    "audited/steel.py": "from .units import GPA\nE = 210 * GPA",
    "audited/units.py": "GPA = 1e9",
    "solve.py": "print(sum(map(float, open('deck.txt').read().split())))",
    "deck.in": "{{a}} {{b}}",
    "meshes/fine.msh": "1 2 3",
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study and its results, which have been moved together since."""
    folder = tmp_path_factory.mktemp("audit") / "first"
    for name, text in READ.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    arguments = ["run", str(folder / "study.toml"), "--out", str(folder / "results")]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    return folder.rename(folder.with_name("moved"))


@pytest.fixture
def copy(finished, cli, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)


def test_the_result_and_the_report_name_and_hash_every_file(finished):
    trail = json.loads((finished / "results/result.json").read_text())["audit"]
    page = (finished / "results/report.html").read_text(encoding="utf-8")
    named = {*READ, "meshes", Path(sys.executable).as_posix()} - {"meshes/fine.msh"}
    assert {each["name"] for each in trail["read"]} == named
    assert [each["name"] for each in trail["written"]] == ["fit.nc", "ledger.sqlite", "report.html"]
    for folder, files in ((finished, trail["read"]), (finished / "results", trail["written"])):
        for role, name, digest in map(dict.values, files):
            assert (digest in page) == (role != "report")
            if name != "meshes":
                assert digest == hashlib.sha256((folder / name).read_bytes()).hexdigest()
    assert trail["units"] == {"a": "MPa", "c": "m", "y": "mm"}
    assert datetime.now(UTC) - datetime.fromisoformat(trail["date"]) < timedelta(hours=2)
    function, command = trail["simulators"]
    assert (function["command"], command["version"]) == ("model.py:f", "2.1")
    assert command["command"].endswith(" -S solve.py")
    for text in ("<h1>Tie &lt;b&gt;T4", trail["date"][:10], "-S solve.py", "<td>MPa</td>"):
        assert text in page


def test_reading_the_results_changes_none_of_them(copy, cli):
    cli("check study.toml")
    cli("export")
    br.load("results/fit.nc")
    assert cli("verify").endswith("The result matches its files.\n")


@pytest.mark.parametrize(
    "name", [*READ, "results/fit.nc", "results/ledger.sqlite", "results/report.html"]
)
def test_a_changed_or_missing_file_is_named(copy, cli, name):
    named = Path("meshes" if name.startswith("meshes") else name)
    with Path(name).open("ab") as file:
        file.write(b" ")
    assert f"does not match {named}. Restore" in cli("verify results/result.json", 6)
    Path(name).unlink()
    assert f"does not match {named}. " in cli("verify", 6)


@pytest.mark.finds("kept-runs")
def test_runs_that_were_kept_across_a_change_stay_on_record(copy, cli):
    Path("deck.in").write_text("{{a}} {{b}} 0")
    assert "--changed keep" in cli("run study.toml", 2)
    for flags in ("--changed keep", ""):
        assert "were made with another 'template deck.txt'" in cli(f"run study.toml {flags}")
    simulators = json.loads(Path("results/result.json").read_text())["audit"]["simulators"]
    assert [each["changed"] for each in simulators] == [[], ["template deck.txt"]]


def test_an_edited_figure_shows_and_another_layout_does_not(copy, cli):
    path = Path("results/result.json")
    result = json.loads(path.read_text())
    path.write_text(json.dumps(result, sort_keys=True), encoding="utf-16")
    cli("verify")
    result["cvar"][0]["upper"] -= 1e-9
    path.write_text(json.dumps(result))
    assert f"does not match {path}" in cli("verify", 6)


def test_results_that_were_moved_alone_need_the_study(copy, cli):
    Path("archive").mkdir()
    Path("results").rename("archive/2027")
    assert "--study" in cli("verify archive/2027", 6)
    cli("verify archive/2027 --study study.toml")


def test_results_of_earlier_releases_and_other_files_are_refused(copy, cli):
    shutil.copy(FIXTURES / "result-format-1.json", "old.json")
    assert "has no audit trail" in cli("verify old.json", 2)
    assert "not a whole result" in cli("verify study.toml", 2)
    assert "cannot be read" in cli("verify absent", 2)


def test_a_stored_result_still_verifies():
    [*_, itself] = verify(FIXTURES / "result-requirement-format-1.json", None)
    assert itself.state == "unchanged"


JSON = st.recursive(
    st.none() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["name", "role", "sha256"]), inner)
    ),
    max_leaves=6,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["study", "read", "written"]), JSON)
def test_a_damaged_trail_never_verifies(copy, finished, key, value):
    result = json.loads((finished / "results/result.json").read_text())
    result["audit"][key] = value
    Path("results/result.json").write_text(json.dumps(result))
    try:
        states = [each.state for each in verify(Path("results"), None)]
    except br.InputError:
        return
    assert states[-1] == "CHANGED"
