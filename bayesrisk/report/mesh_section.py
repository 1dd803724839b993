"""The report's section on meshes: the main estimate on each, and on the converged model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesrisk.posteriors.converged import DISCRETISATION, Converged
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.report import summaries
from bayesrisk.report.pictures import picture
from bayesrisk.report.plots.canvas import BLUE, RED, Axes, finish, label
from bayesrisk.report.plots.tail_plots import LIGHT
from bayesrisk.report.results import Results
from bayesrisk.report.section import Section
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.results import Estimate, Probability, Risk


def mesh_sections(results: Results, options: Mapping[str, Any]) -> Iterator[Section]:
    """Yield the section, if the results are of a converged model. `options` are as for `cvar`."""
    converged = results.posterior
    leading = results.leading
    if not (isinstance(converged, Converged) and results.fit and leading):
        return
    meshes = converged._meshes
    source = "as stated" if meshes.order else "as the meshes show"
    if not meshes.order and len(meshes.finest) < 3:
        source = "which two meshes cannot show"
    share = leading.width_shares.get(DISCRETISATION, 0)
    text = (
        f"The results are of the converged model, extrapolated from the finest "
        f"{len(meshes.finest)} meshes at an order of {converged.order:.2g}, {source}. The error of "
        f"that is in the intervals, and is {share:.0%} of this one's squared width."
    )
    fidelities = results.fit.levels
    estimates = [_on_one_mesh(each, leading, seed=results.seed, **options) for each in fidelities]
    rows = [
        (f"{size:g}", f"{len(fidelity.leave_one_out):,}", summaries.with_interval(estimate))
        for size, fidelity, estimate in zip(meshes.resolutions, fidelities, estimates, strict=True)
    ]
    rows.append(("converged", "", summaries.with_interval(leading)))
    table = summaries.Table("The meshes", ("resolution", "runs", leading.title), rows)
    draw = partial(_convergence, meshes.resolutions, estimates, leading)
    caption = "Each mesh's own estimate, from a smaller sample, and the converged one."
    yield Section("The meshes", [text], [picture(draw, caption)], [table])


def _on_one_mesh(fit: OutputPosterior, like: Risk | Probability, **options: Any) -> Estimate:
    options |= {"tail": like.tail, "ci_prob": like.ci_prob, **LIGHT}
    if isinstance(like, Risk):
        return estimate_tails(fit, [like.level], [], **options).risks[0]
    return estimate_tails(fit, [], [like.threshold], **options).exceedances[0]


def _convergence(
    sizes: Sequence[float], estimates: Sequence[Estimate], converged: Estimate, ax: Axes
) -> Axes:
    groups = (sizes, estimates, "o-", BLUE, "each mesh"), ([0], [converged], "s", RED, "converged")
    for places, group, style, colour, text in groups:
        values, *ends = np.array([(each.value, each.lower, each.upper) for each in group]).T
        reach = np.abs(ends - values)
        ax.errorbar(places, values, reach, fmt=style, color=colour, capsize=3, label=text)
    return finish(ax, "resolution", label(converged.title, 50))
