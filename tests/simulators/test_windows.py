"""What only Windows does. `.ci/wine` runs these."""

import os
import stat
from pathlib import Path

import pandas as pd
import pytest

import bayesrisk as br
from bayesrisk.simulators import supervisor
from bayesrisk.tables.writing import write_table

pytestmark = pytest.mark.skipif(os.name != "nt", reason="run it with .ci/wine")
STUDY = """
[inputs]
a = { distribution = "normal", mean = 0, sd = 1 }
[output]
name = "y"
[surrogate]
inference = "laplace"
[[fidelity]]
command = ["run.bat"]
templates = { "run.bat" = "run.tpl" }
design = 12
"""


def batch_file(folder):
    folder.mkdir(exist_ok=True)
    (folder / "run.bat").write_text("@echo %2\n")
    return folder / "run.bat"


@pytest.mark.parametrize("name", ["plain", "R&D", "R & D (new)", "b\u00e9ton"])
@pytest.mark.parametrize("is_copied", [False, True])
def test_a_batch_file_runs_in_any_folder(pair, tmp_path, name, is_copied):
    program = batch_file(tmp_path / name)
    options = {"files": [program] * is_copied, "ledger": program.with_name("ledger")}
    solver = br.Command(pair, ["run.bat", "{{a}}", "{{b}}"], base=program.parent, **options)
    assert solver([[0, 3]]) == [3]


def test_a_program_is_found_by_a_relative_entry_of_the_path(pair, tmp_path, monkeypatch):
    batch_file(tmp_path / "tools")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"tools;{os.environ['PATH']}")
    assert br.Command(pair, ["run", "{{a}}", "{{b}}"])([[0, 3]]) == [3]


def test_a_run_with_a_read_only_file_is_made_again(pair, tmp_path):
    program = batch_file(tmp_path)
    program.chmod(stat.S_IREAD)
    options = {"files": [program], "ledger": tmp_path / "ledger"}
    solver = br.Command(pair, ["run.bat", "{{a}}", "{{b}}"], **options)
    solver([[0, 3]])
    (tmp_path / "ledger").unlink()
    next(tmp_path.glob(f"runs/*/{supervisor.STATUS}")).unlink()
    assert solver([[0, 3]]) == [3]


def test_a_file_that_is_open_elsewhere_is_to_be_closed(tmp_path):
    path = tmp_path / "runs.csv"
    with path.open("w"), pytest.raises(br.InputError, match="Excel"):
        write_table(pd.DataFrame({"y": [1.0]}), path)


def test_a_whole_study_and_its_report(cli):
    Path("run.tpl").write_text("@echo {{a}}\n")
    Path("study.toml").write_text(STUDY)
    assert "2.66" in cli("run study.toml --report")
    assert Path("results/report.html").stat().st_size
    assert len(br.load("results/fit.nc").points) == 12
