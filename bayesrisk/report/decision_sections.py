"""The report's sections on the best design, fragility curves and scenarios."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesrisk.report import summaries
from bayesrisk.report.pictures import picture
from bayesrisk.report.plots import decision_plots, tail_plots
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.section import Section


def design_sections(overview: Overview) -> Iterator[Section]:
    """Yield the sections on a study's best design, if it has one."""
    best = overview.design
    if best is None:
        return
    pictures = []
    if decision_plots.plotted_variables(best):
        caption = "The designs, and which are safe, with any other variables as in the best."
        pictures.append(picture(partial(decision_plots.design, best), caption))
    if len(best.history) > 1:
        found = best.history[np.isfinite(best.history["value"])]
        caption = "The best safe design after each batch, and how good one might still be."
        pictures += [picture(partial(tail_plots.history, found), caption) for _ in found.index[:1]]
    values = best.design.rename(overview.outputs[0].input_label).to_frame("value")
    tables = [summaries.of_frame("The design", "variable", values)]
    tables += [summaries.design(best)] * bool(best.estimates)
    text = "The rest of the report is for this design. A limit that binds holds its cost up."
    yield Section("The design", [text], pictures, tables)
    table = overview.trade_off
    if table is not None:
        text = (
            f"These would be the best designs if the limit {table.index.name} were tighter or "
            "looser, so some do not meet it. Their estimates are from a smaller sample."
        )
        caption = "The risk against the cost."
        pictures = [picture(partial(decision_plots.trade_off, table), caption)]
        yield Section("Cost and risk", [text], pictures, [summaries.banded("Other designs", table)])


def what_if_sections(results: Results) -> Iterator[Section]:
    """Yield the sections on one output's fragility curves and scenarios."""
    for curve in results.curves:
        table = curve.table.rename_axis(results.input_label(curve.table.index.name))
        draw = partial(decision_plots.fragility, table, name=curve.title)
        caption = f"{curve.title} of {results.output}, given {curve.table.index.name}."
        title = f"Fragility along {curve.table.index.name}"
        text = "This input is held at each value in turn, while the others vary."
        tables = [summaries.curve(curve._replace(table=table))]
        yield Section(title, [text], [picture(draw, caption)], tables)
    if results.scenarios:
        text = (
            "Each scenario shares its drawn functions with the study's own inputs, so errors that "
            "both have cancel in the difference and the ratio. P(lower) is the probability that "
            "the scenario's figure is the lower."
        )
        pictures = [
            picture(
                partial(decision_plots.comparison, each.comparison),
                f"{each.estimate.title} in the scenario {each.name}, less the study's own.",
            )
            for each in results.scenarios
        ]
        yield Section("Scenarios", [text], pictures, [summaries.scenarios(results)])
