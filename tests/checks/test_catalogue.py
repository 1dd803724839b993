import json
import re
import string
from pathlib import Path

import numpy as np
import pytest

import bayesrisk as br
from bayesrisk.checks import stored
from bayesrisk.checks.catalogue import CHECKS, TOPICS

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
APPLYING = "".join(
    path.read_text() for path in ROOT.glob("bayesrisk/**/*.py") if path.parent.name != "checks"
)


def codes(result):
    return [finding.code for finding in result.findings]


def test_the_troubleshooting_page_has_every_check():
    text = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([a-z-]+)` \|", text, re.MULTILINE) == list(CHECKS)


def test_codes_are_distinct_and_none_is_ever_withdrawn():
    assert len(CHECKS) == sum(map(len, TOPICS.values()))
    assert set((FIXTURES / "check-codes.txt").read_text().split()) == set(CHECKS), (
        "Add a new code to fixtures/check-codes.txt, and never take one out."
    )
    assert set(stored.PHRASES.values()) <= set(CHECKS)


def test_each_check_explains_itself_and_is_applied():
    for code, check in CHECKS.items():
        manual = f"{check.when} {check.fails}"
        named = {field for _, field, _, _ in string.Formatter().parse(manual) if field}
        assert named == set(check.limits), f"{code} should state each of its limits"
        assert bool(check.reason) == bool(check.limits), f"{code} should say why its limits hold"
        assert check.remedy or not check.fails, f"{code} needs a remedy"
        assert len(re.findall(rf"\b{code.upper().replace('-', '_')}\b", APPLYING)) > 1, code


def test_each_check_is_raised_by_a_test():
    """The fixture `finds` holds each marked test to its word."""
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    marked = "".join(re.findall(r"pytest\.mark\.finds\(([^)]*)\)", tests))
    assert set(re.findall(r'"([a-z-]+)"', marked)) == set(CHECKS)


def test_every_finding_comes_from_the_catalogue():
    assert "Finding(" not in APPLYING


@pytest.mark.slow
@pytest.mark.finds("failed-runs", "few-sampled-runs", "low-level", "too-few-runs")
def test_a_finding_has_its_code_through_fidelities_estimates_and_files(pair, quick, tmp_path):
    X = pair.sample(20, seed=0)
    runs = [(X, X["a"].mask(X.index == 3)), (X[:5], 2 * X["a"][:5])]
    fit = br.CoKriging(pair, model=br.DDGPCE(pair, degree=1)).fit(
        runs, inference="laplace", draws=20, progressbar=False, seed=0
    )
    found = {finding.code: finding for finding in br.cvar(fit, 0.1, draws=20, seed=0).findings}
    assert found["failed-runs"].message.startswith("Fidelity 0: 1 of 20 runs failed")
    assert [found[c].failed for c in ("failed-runs", "too-few-runs", "low-level")] == [
        False,
        True,
        False,
    ]
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").findings == fit.findings

    proposal = br.propose(fit, 0.9, runs=10, pool=2**10, seed=0)
    proposal.save(tmp_path / "proposal.json")
    finished = br.load_proposal(tmp_path / "proposal.json").finish(2 * proposal.points["a"])
    assert {"too-few-runs", "few-sampled-runs"} <= set(codes(finished))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("fit", ["constant-input", "failed-runs", "not-converged"]),
        ("subset", ["subset"]),
        ("bifidelity", ["failed-runs"]),
        ("cokriging", ["large-scatter", "polynomial-error", "failed-runs"]),
    ],
)
@pytest.mark.slow
def test_files_from_before_the_codes_get_them(name, expected, tmp_path):
    fit = br.load(FIXTURES / f"{name}-format-1.nc")
    assert codes(fit) == expected
    fit.save(tmp_path / "again.nc")
    again = br.load(tmp_path / "again.nc")
    assert codes(again) == expected
    assert (
        again.warnings == json.loads((FIXTURES / f"{name}-format-1.json").read_text())["warnings"]
    )


def test_a_stored_message_that_is_not_recognised_is_kept():
    [finding] = stored.restore_findings("found", {"found": [{"message": "Odd.", "failed": True}]})
    assert finding == br.Finding("Odd.", failed=True, code="unknown")


@pytest.mark.finds("constant-input")
def test_braces_in_a_users_name_stay_text(quick):
    inputs = br.Inputs({"{0}{runs}": 1.0, "x": br.normal(mean=0, sd=1)})
    X = inputs.sample(12, seed=0)
    fit = quick(br.DDGPCE(inputs, degree=1), X, np.asarray(X["x"]), draws=20)
    assert "Input '{0}{runs}' is constant" in fit.warnings[0]
