"""`report.html`: one file that opens offline."""

import platform
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from bayesrisk._files import replacing
from bayesrisk._progress import stage
from bayesrisk._version import __version__
from bayesrisk.inputs.joint import Inputs
from bayesrisk.report import summaries
from bayesrisk.report.decision_sections import design_sections, what_if_sections
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.sections import Section, inputs_section, sections
from bayesrisk.report.verdict import Verdict, overall_verdict, verdict

_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy")


class _Part(NamedTuple):
    """What the page says of one output."""

    name: str
    verdict: Verdict
    warnings: list[str]
    sections: list[Section]
    record: dict[str, str]


class _Overall(NamedTuple):
    """What the page says of all the outputs together, or of a design."""

    verdict: Verdict
    outputs: summaries.Table
    warnings: list[str]
    sections: list[Section]


@stage("Writing the report")
def write_report(
    overview: Overview, inputs: Inputs, study: str, path: Path, **options: Any
) -> None:
    """Write `report.html` for a study's results to `path`.

    `study` names the study's file. `options` are the keyword arguments `scatter` and
    `safety_factor` of `cvar`, as the study sets them.
    """

    def part(results: Results) -> _Part:
        fidelities = results.posterior.levels if results.posterior else ()
        counts = " + ".join(f"{len(fidelity.leave_one_out):,}" for fidelity in fidelities)
        record = {"Model": results.description, "Runs fitted": counts or "none"}
        its_sections = [*what_if_sections(results), *sections(results, inputs, options)]
        return _Part(
            results.output, verdict(results, inputs), results.warnings, its_sections, record
        )

    versions = {"bayesrisk": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    parts = list(map(part, overview.outputs))
    record = {
        "Study": study,
        **(parts[0].record if len(parts) == 1 else {}),
        "Seed": overview.outputs[0].seed,
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    text = template.render(
        subject=parts[0].name if len(parts) == 1 else f"{len(parts)} outputs",
        overall=(len(parts) > 1 or overview.design)
        and _Overall(
            overall_verdict(overview),
            summaries.outputs(overview),
            [finding.message for finding in overview.joint_checks],
            list(design_sections(overview)),
        ),
        parts=parts,
        inputs=inputs_section(inputs),
        record=record,
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
