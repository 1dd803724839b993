"""What a solver wrote is read as it meant it, or the run fails."""

import math
import os
import sys

import pytest

import bayesrisk as br
from bayesrisk.simulators.readings import read_output


@pytest.fixture
def read(tmp_path):
    def read(text, pattern, encoding="utf-8"):
        (tmp_path / "log").write_bytes(text.encode(encoding))
        return read_output(tmp_path / "log", pattern, "log")

    return read


@pytest.mark.parametrize(
    "pattern", [r"conc = ([\d.]+)", r"[(]?conc(?: )= (?P<c>\d+\.\d+)$", r"^\w+ = +([-+.\deE]+)"]
)
@pytest.mark.parametrize("last", ["NaN", "-nan", "+Inf", "Infinity", "*******"])
def test_a_diverged_solver_does_not_give_an_earlier_iteration(read, pattern, last):
    assert read("conc = 2.0\nconc = 1.0\n", pattern) == 1
    reading = read(f"conc = 1.0\nconc = {last}\ndone\n", pattern)
    assert isinstance(reading, str) or not math.isfinite(reading)


def test_a_banner_or_a_word_is_no_divergence(read):
    assert read("1.5\n********\n", r"^\s*([\d.]+)$") == 1.5
    assert read("1.5\ninformation, or a covenan.\n", r"(\d\.\d)") == 1.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_usual_encoding_is_read(read, encoding):
    assert read("run 1\r\ntempérature = 21.5 °C\r\n", r"température = (\S+) °C$", encoding) == 21.5


@pytest.mark.filterwarnings("ignore::bayesrisk.BayesriskWarning")
def test_a_solver_that_detaches_is_told_to_wait(pair, tmp_path):
    code = "import subprocess, sys; subprocess.Popen([sys.executable, '-c', 'while 1: pass'])"
    command = [sys.executable, "-S", "-c", code, "{{a}}", "{{b}}"]
    solver = br.Command(pair, command, result="out", ledger=tmp_path / "ledger")
    solver([[0, 0]])
    assert "make it wait" in br.read_ledger(tmp_path / "ledger")["failure"].item()


@pytest.mark.skipif(os.name == "nt", reason="it runs a Unix program")
def test_a_program_among_the_copied_files_is_found_by_its_bare_name(pair, tmp_path):
    program = tmp_path / "solve"
    program.write_text('#!/bin/sh\necho "$2"\n')
    program.chmod(0o555)
    solver = br.Command(pair, ["solve", "{{a}}", "{{b}}"], files=[program])
    assert solver([[0, 3]]) == [3]
