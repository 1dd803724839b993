"""Studies past a limit are refused before any run, and an interrupt spoils no report."""

from pathlib import Path

import pytest

from bayesrisk.report import page

INPUT = '[inputs]\nx = { distribution = "normal", mean = 0, sd = 1 }\n'
FIDELITY = '[[fidelity]]\nfunction = "solver.py:f"\ndesign = 30\n'
SAMPLE = '[output]\nname = "y"\n[surrogate]\nmodel = "none"\n'


@pytest.fixture
def write(cli):
    Path("solver.py").write_text("def f(x): return x[0]")
    return Path("study.toml").write_text


def test_too_many_outputs_or_inputs_are_refused_at_once(cli, write):
    write(INPUT + "".join(f'[[output]]\nname = "y{k}"\n' for k in range(201)) + FIDELITY)
    assert "outputs is 201" in cli("check study.toml", status=2)
    lines = (f'x{k} = {{ distribution = "normal", mean = 0, sd = 1 }}\n' for k in range(50_000))
    write(INPUT + "".join(lines) + SAMPLE + FIDELITY)
    assert "inputs is 50,001" in cli("check study.toml", status=2)


def test_a_new_input_gets_advice_that_can_work(cli, write):
    write(INPUT + SAMPLE + FIDELITY)
    cli("run study.toml")
    write(INPUT + "z = 3\n" + SAMPLE + FIDELITY)
    message = cli("run study.toml", status=2)
    assert "export" in message
    assert "keep" not in message


def test_ctrl_c_during_the_report_leaves_the_old_one(cli, write, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    write(INPUT + SAMPLE + FIDELITY)
    cli("run study.toml")
    Path("results/report.html").write_text("the old one")
    monkeypatch.setattr(page, "inputs_section", interrupted)
    cli("run study.toml --report", status=130)
    assert Path("results/report.html").read_text() == "the old one"
