"""Grid Engine and LSF, as scripts that answer as their manuals say."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrisk as br
from bayesrisk.simulators import queues

pytestmark = pytest.mark.slow
STUDY = """
[inputs]
a = {{ distribution = "normal", mean = 0, sd = 1 }}
[output]
name = "y"
[surrogate]
model = "none"
[[fidelity]]
command = {}
design = 8
[execution]
queue = "{}"
memory = "1GB"
walltime = "00:10:00"
interface = "lo"
workers = 3
"""
# It takes one job for each user, and would run it in csh unless it is told otherwise.
CAPPED_QSUB = """
mkdir taken 2>/dev/null || { echo "job rejected: only 1 job is allowed per user" >&2; exit 25; }
cp "$1" job.sh
grep -q '^#$ -S /bin/bash' job.sh && { /bin/bash job.sh >/dev/null 2>&1 & }
echo "Your job 7 has been submitted"
"""


@pytest.fixture
def cluster(cli, monkeypatch):
    monkeypatch.setattr(queues, "_BETWEEN_QUESTIONS", 0.3)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")

    def set_up(system, **programs):
        for name, text in programs.items():
            Path(name).write_text(f"#!/bin/sh\n{text}\n")
            Path(name).chmod(0o755)
        command = json.dumps([sys.executable, "-S", "-c", "print({{a}})"])
        Path("study.toml").write_text(STUDY.format(command, system))

    return set_up


def test_a_cap_on_jobs_only_slows_the_study(cli, cluster):
    cluster("sge", qsub=CAPPED_QSUB, qstat="echo running", qdel="true")
    cli("run study.toml")
    assert len(br.read_ledger("results/ledger.sqlite")) == 8


def test_a_job_that_ends_with_no_word_ends_the_wait(cli, cluster):
    gone = 'echo "Following jobs do not exist: 7" >&2; exit 1'
    cluster("sge", qsub='echo "Your job 7 has been submitted"', qstat=gone, qdel="true")
    assert "A job ended before" in cli("run study.toml", status=2)


def test_a_refusal_by_lsf_is_quoted(cli, cluster):
    bsub = 'echo "Bad project name. Job not submitted." >&2; exit 255'
    cluster("lsf", bsub=bsub, lsid='echo "IBM Spectrum LSF Standard 10.1.0.0"')
    assert "Bad project name" in " ".join(cli("run study.toml", status=2).split())


def test_ctrl_c_is_still_an_interrupt_once_a_queue_is_loaded():
    script = (
        "import signal; from bayesrisk.simulators.queues import Queue\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); Queue('sge', '', '').kind\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
