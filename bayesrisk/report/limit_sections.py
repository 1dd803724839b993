"""The report's sections on exceeding a limit: where, by collapse, and over a lifetime."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesrisk.errors import listing
from bayesrisk.posteriors.output import OutputPosterior, run_points
from bayesrisk.report import summaries
from bayesrisk.report.pictures import picture
from bayesrisk.report.plots.canvas import BLUE, GREEN, GREY, RED, Axes, finish, label
from bayesrisk.report.plots.limit_plots import limit_state, plotted_columns
from bayesrisk.report.plots.tail_plots import quantile_curve
from bayesrisk.report.results import Results
from bayesrisk.report.section import Section
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.results import Probability

_FACTORS = (
    "A partial factor multiplies a load's characteristic value, or divides a resistance's, to give "
    "the design value. These are for this design's own index, and not for a target. They come from "
    "the fit's mean, and have no interval."
)


def limit_sections(results: Results, options: Mapping[str, Any]) -> Iterator[Section]:
    """Yield those that apply to one output. `options` are keyword arguments of `cvar`."""
    posterior = results.posterior
    if posterior is None:
        return
    yield from _limit_state(results, posterior)
    if posterior._collapses:
        yield _collapse(results, posterior)
    if results.over_life or results.return_levels:
        yield _lifetime(results, posterior, options)


def _limit_state(results: Results, posterior: OutputPosterior) -> Iterator[Section]:
    chance = results.main_chance
    has_factors = results.design_values is not None
    if chance is None or chance.regions.empty:
        if has_factors:
            text = (
                "There are no design values. The fit's mean has no most likely failure point: it "
                "exceeds the limit never or mostly, or the inputs are measured rows."
            )
            yield Section("The limit state", [text])
        return
    in_a_year = " in one year" * bool(results.over_life)
    text = (
        f"{chance.title}{in_a_year} is {summaries.with_interval(chance)}, and its reliability "
        f"index is {summaries.index_of(chance)}. The table has the most likely point of each "
        "region where the limit is exceeded, and in brackets each input's share in getting there."
    )
    caption = (
        "The limit state, with the other inputs at the most likely failure point. The runs have "
        "other values of those, so one may be drawn on the wrong side."
    )
    pictures = []
    if plotted_columns(posterior, chance):
        pictures.append(picture(partial(_with_units, results, posterior, chance), caption))
    tables = [summaries.failure_points(results, chance), *summaries.design_values(results)]
    yield Section("The limit state", [text, *[_FACTORS] * has_factors], pictures, tables)


def _with_units(
    results: Results, posterior: OutputPosterior, chance: Probability, ax: Axes
) -> Axes:
    limit_state(posterior, chance, ax=ax)
    names = [posterior.inputs.coordinates[k] for k in plotted_columns(posterior, chance)]
    labels = [*map(results.input_label, names), results.label]
    ax.set(xlabel=label(labels[0]), ylabel=label(labels[1]))
    return ax


def _collapse(results: Results, posterior: OutputPosterior) -> Section:
    collapsed = posterior.collapsed
    count = len(posterior.points)
    meaning = "A run that gives no output counts as collapse, which exceeds every limit."
    if collapsed.empty:
        text = f"None of the {count:,} runs did, so the results hardly allow for it."
        return Section("Collapse", [f"{meaning} {text}"])
    texts = [
        f"{meaning} {len(collapsed):,} of the {count:,} runs did. Check that they are failures of "
        "the thing simulated, and not of the solver or the machine."
    ]
    chance = results.main_chance
    if chance and not chance.regions.empty:
        there = posterior.predict(chance.failure_points.iloc[:1].dropna(axis=1))["collapse"].item()
        texts.append(f"At the most likely failure point, the chance of collapse is {there:.0%}.")
    caption = "The runs, in the inputs that best tell those that collapsed from the others."
    pictures = [picture(partial(_collapsed_runs, results, posterior), caption)]
    title = f"Counted as collapse: {len(collapsed):,} failed"
    tables = [summaries.runs(title, collapsed, results.failed_entries[-1])]
    return Section("Collapse", texts, pictures, tables)


def _collapsed_runs(results: Results, posterior: OutputPosterior, ax: Axes) -> Axes:
    [collapse, *_] = posterior._collapses.values()
    fell = collapse.have_collapsed
    points = run_points(posterior, collapse.runs)
    standard = posterior.inputs.distribution.standardised(points)
    contrasts = np.abs(standard[fell].mean(axis=0) - standard[~fell].mean(axis=0))
    columns = np.argsort(-contrasts)[:2]
    names = [label(results.input_label(posterior.inputs.coordinates[k])) for k in columns]
    shown = points[:, columns]
    if len(columns) == 1:
        shown = np.column_stack([shown, np.arange(len(shown)) + 1])
        names.append("run")
    ax.plot(*shown[~fell].T, ".", color=GREY, label="gave an output")
    ax.plot(*shown[fell].T, "x", color=RED, label="collapsed")
    return finish(ax, names[0], names[1])


def _lifetime(results: Results, posterior: OutputPosterior, options: Mapping[str, Any]) -> Section:
    fixed = results.fixed_for_life
    text = "Each draw of the inputs is one year, and every year has the same distribution. "
    if fixed:
        text += f"These stay as they are for life: {listing(fixed)}. The others are drawn anew."
    else:
        text += "All of them are drawn anew each year."
    pictures = []
    if posterior.collapsed.empty:  # or the curve would be that of the runs that stand
        caption = "The output that is exceeded once in so many years, on average."
        draw = partial(_return_levels, results, posterior, options)
        pictures.append(picture(draw, caption))
    return Section("Over a lifetime", [text], pictures, summaries.lifetime(results))


def _return_levels(
    results: Results, posterior: OutputPosterior, options: Mapping[str, Any], ax: Axes
) -> Axes:
    risk = results.leading_risk
    assert risk is not None
    asked = [level.return_period for level in results.return_levels]
    asked += [life.return_period for life in results.over_life]
    longest = max([100, *(period for period in asked if period < 0.01 / RAREST)])
    periods = np.geomspace(2, 3 * longest, 12)
    curve, lower, upper = quantile_curve(posterior, risk, 1 / periods, seed=results.seed, **options)
    ax.plot(periods, curve, color=BLUE, label="estimate")
    band = f"{100 * risk.ci_prob:g}% band"
    ax.fill_between(periods, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
    for number, level in enumerate(results.return_levels):
        ends = np.abs([[level.lower - level.value], [level.upper - level.value]])
        text = None if number else "return level"
        ax.errorbar(level.return_period, level.value, ends, fmt="o", color=GREEN, label=text)
    if results.limit is not None:
        ax.axhline(results.limit, color=RED, label="limit")
    ax.set_xscale("log")
    return finish(ax, "return period, in years", label(results.label, 50), columns=4)
