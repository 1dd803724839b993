"""`report.html`: one file that opens offline."""

import re
from datetime import datetime
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from bayesrisk._files import replacing
from bayesrisk._progress import stage
from bayesrisk.inputs.joint import Inputs
from bayesrisk.report import summaries
from bayesrisk.report.decision_sections import design_sections, what_if_sections
from bayesrisk.report.gauges import gauges
from bayesrisk.report.inputs_section import inputs_section
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.section import Section
from bayesrisk.report.sections import sections
from bayesrisk.report.trail import Trail
from bayesrisk.report.verdict import Verdict, overall_verdict, requirements_verdict, verdict


class _Part(NamedTuple):
    """What the page says of one output."""

    name: str
    verdict: Verdict
    warnings: list[str]
    sections: list[Section]
    record: dict[str, str]


class _Summary(NamedTuple):
    """What the page says of the requirements, or of a design or all the outputs together."""

    verdict: Verdict
    table: summaries.Table


@stage("Writing the report")
def write_report(
    overview: Overview, inputs: Inputs, trail: Trail, path: Path, **options: Any
) -> None:
    """Write `report.html` for a study's results to `path`.

    `options` are the keyword arguments `scatter` and `safety_factor` of `cvar`, as the study sets
    them.
    """
    parts = [_part(results, options) for results in overview.outputs]
    required = overall = None
    if overview.requirements:
        required = _Summary(requirements_verdict(overview), summaries.requirements(overview))
    if parts[1:] or overview.design:
        overall = _Summary(overall_verdict(overview), summaries.outputs(overview))
    record = {
        **(parts[0].record if len(parts) == 1 else {}),
        "Seed": overview.outputs[0].seed,
        "Versions": ", ".join(f"{name} {version}" for name, version in trail.versions.items()),
    }
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    text = template.render(
        trail=trail,
        split_at_numbers=re.compile(r"([\d.]+e-\d+)").split,
        date=datetime.fromisoformat(trail.date).strftime("%Y-%m-%d %H:%M UTC%z"),
        status=overview.status,
        required=required,
        overall=overall,
        candidates=summaries.candidates(overview) if overview.candidates else None,
        is_per_draw=any(x.limit.level is None and not x.years for x in overview.requirements),
        gauges=gauges(overview) if required or parts[1:] else None,
        joint_warnings=[finding.message for finding in overview.joint_checks],
        joint_sections=list(design_sections(overview)),
        parts=parts,
        inputs=inputs_section(inputs, overview.outputs[0].input_units),
        record=record,
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _part(results: Results, options: dict[str, Any]) -> _Part:
    fidelities = results.posterior.levels if results.posterior else ()
    counts = " + ".join(f"{len(fidelity.leave_one_out):,}" for fidelity in fidelities)
    record = {"Model": results.description, "Runs fitted": counts or "none"}
    its_sections = [*what_if_sections(results), *sections(results, options)]
    return _Part(results.output, verdict(results), results.warnings, its_sections, record)
