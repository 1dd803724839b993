"""A study's results as tables of text, for the terminal and for the report."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrisk.decisions.results import BestDesign
from bayesrisk.fits.fit import Fit
from bayesrisk.report.results import Curve, Overview, Results
from bayesrisk.risk.regions import shown_value
from bayesrisk.risk.results import Estimate, Probability, Risk, shown
from bayesrisk.sensitivity.results import Drivers
from bayesrisk.simulators.ledger import Entry, point_key

_MOST_INPUTS = 20
_MOST_RUNS, _MOST_COLUMNS = 100, 8  # of a table of runs


class Table(NamedTuple):
    """A table whose cells are plain text."""

    title: str
    headings: Sequence[str]
    rows: Sequence[tuple[str, ...]]


def of_frame(title: str, first: str, frame: pd.DataFrame) -> Table:
    """A DataFrame as a table of text, with its index as a first column headed `first`."""
    rows = [
        tuple(f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row)
        for row in frame.itertuples(name=None)
    ]
    return Table(title, (first, *map(str, frame.columns)), rows)


def runs(title: str, points: pd.DataFrame, entries: Mapping[str, Entry]) -> Table:
    """The table of some failed runs, with the number and cause that the ledger's `entries` give.

    Its title says if it is cut short.
    """
    listed = points.iloc[:_MOST_RUNS, :_MOST_COLUMNS]
    if listed.shape != points.shape:
        title += " (the first {} runs and {} inputs)".format(*listed.shape)
    table = of_frame(title, "run", listed)
    if not entries:
        return table
    rows = []
    for row, point in zip(table.rows, points.to_dict("records"), strict=False):
        entry = entries.get(point_key({str(name): x for name, x in point.items()}))
        rows.append((*row, str(entry.number), entry.outcome.failure) if entry else (*row, "", ""))
    return Table(title, (*table.headings, "in the ledger", "cause"), rows)


def candidates(overview: Overview) -> Table:
    """The table of every design of a small catalogue, with a row for each requirement."""
    [chosen] = (each for each in overview.candidates if each.is_chosen)
    rows = []
    for candidate in overview.candidates:
        first = candidate.design + " (chosen)" * candidate.is_chosen, f"{candidate.cost:.5g}"
        for its, base in zip(candidate.requirements, chosen.requirements, strict=True):
            is_comparable = type(its.estimate) is type(base.estimate) and base.estimate.value > 0
            ratio = f"{its.estimate.value / base.estimate.value:.3g}" if is_comparable else ""
            rows.append((*first, f"{its.measure}, {its.required}", its.found, ratio, its.status))
            first = "", ""
    headings = ("design", "cost", "requirement", "found", "risk over the chosen's", "status")
    return Table("The candidates", headings, rows)


def requirements(overview: Overview) -> Table:
    """The table of a study's requirements, those that are not met first."""
    rows = [
        (each.measure, each.required, each.found, _yes(each.estimate.reliable), each.status)
        for each in overview.requirements
    ]
    found = f"found ({100 * overview.outputs[0].ci_prob:g}% interval)"
    return Table("The requirements", ("measure", "required", found, "reliable", "status"), rows)


def _yes(is_reliable: bool) -> str:
    return "yes" if is_reliable else "NO"


def estimates(results: Results) -> Table:
    """The table of an output's CVaRs, VaRs and probabilities, with their intervals."""

    def row(measure: str, estimate: Estimate, *numbers: float) -> tuple[str, ...]:
        value, lower, upper = shown(*(numbers or (estimate.value, estimate.lower, estimate.upper)))
        return measure, value, f"{lower} to {upper}", _yes(estimate.reliable)

    posterior = results.posterior
    have_collapsed = posterior and results.tail in posterior._collapses and len(posterior.collapsed)
    rows = []
    for risk in results.risks:
        rows.append(row(f"CVaR {risk.level:g}", risk))
        if have_collapsed:
            rows[-1] = (rows[-1][0], "unbounded, by collapse", "", "")
        if risk.level:
            rows.append(row(f"VaR {risk.level:g}", risk, risk.var, risk.var_lower, risk.var_upper))
    for chance in results.exceedances:
        rows.append(row(chance.title, chance))
        if 0 < chance.value < 0.5:
            rows.append(
                row(
                    "  reliability index",
                    chance,
                    chance.reliability_index,
                    *chance.reliability_interval,
                )
            )
    for life in results.over_life:
        period = life.return_period, *life.return_period_interval
        rows += [row(life.title, life)] * (life.years > 1)
        rows.append(row("  return period, in years", life, *period))
    rows += [row(level.title, level) for level in results.return_levels]
    rows += [row(p.title, p) for p in results.buffered if not have_collapsed]
    headings = ("measure", "value", f"{100 * results.ci_prob:g}% interval", "reliable")
    return Table(f"{results.label}, {results.tail} tail", headings, rows)


def posterior_intervals(results: Results) -> Table:
    """The table of the posterior's own intervals, beside those that allow for the model's error."""
    estimates = [*results.risks, *results.exceedances, *results.over_life, *results.return_levels]
    rows = []
    for each in estimates:
        if np.isfinite(each.posterior_interval).any():
            _, *ends = shown(each.value, *each.posterior_interval, each.lower, each.upper)
            rows.append((each.title, "{} to {}".format(*ends[:2]), "{} to {}".format(*ends[2:])))
    headings = ("measure", "the posterior's own", "inflated, as reported")
    return Table("Variance inflation, for the model's own error", headings, rows)


def indices(drivers: Drivers) -> list[Table]:
    """The table of each input's Sobol indices and Shapley effect, and one for sets of inputs."""
    title = drivers.title + ": NOT RELIABLE" * (not drivers.reliable)
    return [
        of_frame(title, *each) for each in zip(("input", "set"), drivers.tables(), strict=False)
    ]


def worth(fit: Fit) -> Table:
    """A table that compares each fidelity with the one below it.

    It shows how well the two agree, and the factor by which using the lower fidelities reduces the
    leave-one-out error.
    """
    headings = ("fidelity", "rho (95%)", "correlation", "r2", "relative error", "LOO gain")
    rows = []
    for number, row in fit.worth.iterrows():
        rho = bracketed(row["rho"], row["lower"], row["upper"])
        agreement = f"{row['correlation']:.4f}", f"{row['r2']:.4f}", f"{row['relative_error']:.1%}"
        rows.append((str(number), rho, *agreement, f"{row['loo_gain']:.3g}x"))
    return Table("What each fidelity gains from the one below", headings, rows)


def width_shares(risk: Risk) -> Table:
    """The table of the fraction of a CVaR's uncertainty that comes from each source."""
    rows = [(str(source), f"{share:.1%}") for source, share in risk.width_shares.items()]
    return Table(f"The sources of the uncertainty in {risk.title}", ("source", "share"), rows)


def outputs(overview: Overview) -> Table:
    """The table of a study's outputs, with each main CVaR and any chance of exceeding a limit."""
    limited = any(results.exceeding for results in overview.outputs)
    rows = []
    for results in overview.outputs:
        risk = results.leading_risk
        chance = results.exceeding
        assert risk is not None
        cells = [results.label, f"{risk.level:g} {risk.tail}", with_interval(risk)]
        cells += [f"{results.limit:g}", with_interval(chance)] if chance else ["", ""] * limited
        rows.append((*cells, _yes(results.is_sound)))
    interval = f"({100 * overview.outputs[0].ci_prob:g}% interval)"
    headings = ["output", "level", f"CVaR {interval}"]
    if limited:
        headings += ["limit", "chance of exceeding it"]
    return Table("The outputs", (*headings, "reliable"), rows)


def design(best: BestDesign) -> Table:
    """The table of each limit at the best design."""
    rows = []
    for (limit, row), estimate in zip(best.limits.iterrows(), best.estimates, strict=True):
        answers = "yes" if row["binds"] else "no", _yes(row["reliable"])
        rows.append((str(limit), with_interval(estimate), f"{row['probability']:.3f}", *answers))
    headings = ("limit", "at the design", "probability that it is met", "binds", "reliable")
    return Table("The limits", headings, rows)


def banded(title: str, table: pd.DataFrame) -> Table:
    """Each row's other columns, and then its `value`, `lower`, `upper` and `reliable`."""
    others = table.drop(columns=["value", "lower", "upper", "reliable"])
    plain = of_frame(title, "", others)
    rows = [
        (*cells[1:], bracketed(row.value, row.lower, row.upper), _yes(row.reliable))
        for cells, row in zip(plain.rows, table.itertuples(), strict=True)
    ]
    return Table(title, (*plain.headings[1:], "estimate", "estimate is reliable"), rows)


def curve(fragility: Curve) -> Table:
    """The table of a fragility curve."""
    table = fragility.table.drop(columns="failed_checks")
    name = f"{table.index.name} "  # which no other column has
    return banded(f"{fragility.title}, along {table.index.name}", table.reset_index(names=name))


def scenarios(results: Results) -> Table:
    """The table of an output's scenarios, each against the study's own inputs and design."""
    requirement = results.requirement
    # A scenario's probability is for one year.
    limit = requirement.limit if requirement and (requirement.years or 1) == 1 else None
    rows = []
    for name, estimate, both in results.scenarios:
        contrasts = map(with_interval, (estimate, both.difference, both.ratio))
        cells = [name, estimate.title, *contrasts, f"{both.probability:.3f}", _yes(both.reliable)]
        if limit:
            cells.append(limit.status(estimate) if limit._is_judged_by(estimate) else "")
        rows.append(tuple(cells))
    headings = ["scenario", "measure", "estimate", "difference", "ratio", "P(lower)", "reliable"]
    headings += ["requirement"] * bool(limit)
    return Table(f"{results.label}: scenarios, against the study's own result", headings, rows)


def with_interval(estimate: Estimate) -> str:
    """An estimate as text: its value, with its interval in brackets."""
    return bracketed(estimate.value, estimate.lower, estimate.upper)


def index_of(chance: Probability) -> str:
    """A probability's reliability index as text, with its interval in brackets."""
    return bracketed(chance.reliability_index, *chance.reliability_interval)


def bracketed(value: float, lower: float, upper: float) -> str:
    """A value as text, with its interval in brackets."""
    return "{} ({} to {})".format(*shown(value, lower, upper))


def failure_points(results: Results, chance: Probability) -> Table:
    """The table of each failure region's most likely point, with the inputs' importance there.

    `chance` is the estimated probability of failure, which holds those regions.
    """
    points = chance.failure_points.to_dict("records")
    importance = chance.importance
    headings = [f"region {k + 1}: {share:.0%}" for k, share in enumerate(chance.regions["share"])]
    rows = [
        (
            results.input_label(name),
            *(
                f"{shown_value(point.get(name), 5)} ({share:.0%})"
                for point, share in zip(points, importance[name], strict=True)
            ),
        )
        for name in (chance.regions["share"] @ importance).nlargest(_MOST_INPUTS).index
    ]
    return Table(f"{chance.title}: most likely points (importance)", ("input", *headings), rows)


def design_values(results: Results) -> list[Table]:
    """For each failure region, the table of design values and partial factors; if there are any."""
    chance = results.main_chance
    if results.design_values is None or chance is None:
        return []
    headings = ("input", "acts as", "importance", "design value", "characteristic", "factor")
    tables = []
    for number, share in enumerate(chance.regions.get("share", ())):
        rows = [
            (
                results.input_label(name),
                row["role"],
                f"{row['importance']:.0%}",
                f"{row['design']:.5g}",
                f"{row['characteristic']:.5g} ({row['stated_as']})".removesuffix(" ()"),
                f"{row['factor']:.3f}" if np.isfinite(row["factor"]) else "none",
            )
            for name, row in results.design_values.xs(number).iterrows()
        ]
        where = f", in region {number + 1} ({share:.0%})" * (len(chance.regions) > 1)
        tables.append(Table(f"Design values and partial factors{where}", headings, rows))
    return tables


def lifetime(results: Results) -> list[Table]:
    """The tables of each threshold's probability in a year and in a life, and of return levels."""
    tables = []
    for life in results.over_life:
        spans = {"1 year": life.annual, f"{life.years:g} years": life}
        rows = [(span, with_interval(each), index_of(each)) for span, each in spans.items()]
        period = bracketed(life.return_period, *life.return_period_interval)
        title = f"{life.annual.title}: a return period of {period} years"
        title += ", NOT RELIABLE" * (not life.reliable)
        headings = ("in", "probability", "reliability index")
        tables.append(Table(title, headings, rows if life.years > 1 else rows[:1]))
    levels = [
        (each.title, f"{each.return_period:,.0f}", with_interval(each), _yes(each.reliable))
        for each in results.return_levels
    ]
    if levels:
        columns = ("level", "return period (years)", results.label, "reliable")
        tables.append(Table("Return levels", columns, levels))
    return tables
