"""Writing and reading the findings of checks in saved fits and importance-sampling proposals.

The checks' codes are stored under a separate key, so that older readers of file format 1 still
work. The oldest files have no codes, so their findings are recognised by phrases in their messages.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesrisk.findings import UNKNOWN_CODE, Finding

# These are the messages as they were then, so this table never changes. The first match counts.
PHRASES = {
    "distinct runs are too few": "too-few-runs",
    "runs are too few to check a model's tail": "few-sampled-runs",
    "so the fit is that constant": "constant-output",
    "is constant, so the model leaves it out": "constant-input",
    "is stated to be the constant": "constant-input-varies",
    "is constant in the runs": "input-never-varied",
    "Check the units of that column": "wrong-units",
    "distribution unexplored": "unexplored-range",
    "The runs cannot show how": "confounded-inputs",
    "repeated run(s)": "repeated-runs",
    "repeat a point with different outputs": "conflicting-runs",
    "So many can bias it": "many-failed-runs",
    "runs failed and are left out": "failed-runs",
    "is infinite. If that is true": "infinite-output",
    "The failed runs cluster": "clustered-failures",
    "The chains have not converged": "not-converged",
    "The sampler diverged": "divergences",
    "The Laplace approximation is poor": "laplace-poor",
    "The posterior has several peaks": "laplace-several-peaks",
    "A plug-in fit ignores": "plugin-fit",
    "hyperparameters are inferred from": "subset",
    "The fit is poor": "poor-fit",
    "The fit is overconfident": "overconfident",
    "predictions miss run(s)": "missed-runs",
    "The polynomial leaves an error": "polynomial-error",
    "The runs scatter about the fit": "large-scatter",
    "The basis has more terms": "more-terms-than-runs",
    "The basis keeps": "dropped-terms",
    "It has more runs": "fidelity-order",
    "the runs show no link": "no-link",
    "These runs alone have": "better-alone",
    "the polynomial map misses": "map-misses-curve",
    "A level of": "low-level",
    "input points lie in the tail": "small-pool",
    "measured rows lie in the tail": "few-measured-rows",
}


def describe_findings(key: str, findings: Iterable[Finding]) -> dict[str, Any]:
    """Findings as JSON: their messages and verdicts under `key`, and their codes beside that."""
    findings = list(findings)
    return {
        key: [{"message": finding.message, "failed": finding.failed} for finding in findings],
        f"{key}_codes": [finding.code for finding in findings],
    }


def restore_findings(key: str, description: Mapping[str, Any]) -> tuple[Finding, ...]:
    """Rebuild the findings that `describe_findings` stored under `key`."""
    stored = description[key]
    codes = description.get(f"{key}_codes") or [_code_of(each["message"]) for each in stored]
    return tuple(Finding(**each, code=code) for each, code in zip(stored, codes, strict=True))


def _code_of(message: str) -> str:
    return next((code for phrase, code in PHRASES.items() if phrase in message), UNKNOWN_CODE)
