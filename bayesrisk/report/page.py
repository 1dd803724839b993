"""`report.html`: one file that opens offline."""

import platform
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from bayesrisk._files import replacing
from bayesrisk._progress import stage
from bayesrisk._version import __version__
from bayesrisk.inputs.joint import Inputs
from bayesrisk.report.results import Results
from bayesrisk.report.sections import sections
from bayesrisk.report.verdict import verdict

_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy")


@stage("Writing the report")
def write_report(results: Results, inputs: Inputs, study: str, path: Path, **options: Any) -> None:
    """Write the page. `study` names its file; `options` are its `scatter` and `safety_factor`."""
    versions = {"bayesrisk": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    fidelities = results.fit.levels if results.fit else ()
    record = {
        "Study": study,
        "Model": results.description,
        "Runs fitted": " + ".join(f"{len(fidelity.leave_one_out):,}" for fidelity in fidelities)
        or "none",
        "Seed": results.seed,
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    text = template.render(
        results=results,
        verdict=verdict(results, inputs),
        sections=list(sections(results, inputs, options)),
        record=record,
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
