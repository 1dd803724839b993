"""A study's results as printed tables."""

from rich.console import Console
from rich.table import Table

from bayesrisk.fits.checks import summary
from bayesrisk.report import summaries
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.verdict import overall_verdict, requirements_verdict


def plain_console() -> Console:
    """A console that prints text as it is, so that a user's names are never read as markup."""
    return Console(markup=False, emoji=False, highlight=False)


def print_overview(overview: Overview) -> None:
    """Print all of one output's results, or a row for each of several; then any requirements."""
    if len(overview.outputs) == 1 and not overview.design:
        print_results(overview.outputs[0])
    else:
        _print_together(overview)
    if overview.status:
        _print_requirements(overview)


def _print_requirements(overview: Overview) -> None:
    console = plain_console()
    if overview.requirements[1:]:
        console.print(_drawn(summaries.requirements(overview)))
    verdict = requirements_verdict(overview)
    console.print(f"{str(overview.status).upper()}. {verdict.answer}", soft_wrap=True)
    console.print(verdict.trust, soft_wrap=True)
    if overview.status == "undecided":
        console.print(f"Next: {verdict.next_step}\n  {verdict.command}", soft_wrap=True)


def _print_together(overview: Overview) -> None:
    console = plain_console()
    best = overview.design
    console.print(_drawn(summaries.outputs(overview)))
    for results in overview.outputs:
        _print_what_ifs(results)
    if best and best.estimates:
        console.print(_drawn(summaries.design(best)))
    if best or overview.governing:
        console.print(overall_verdict(overview).answer, soft_wrap=True)
    for finding in overview.checks:
        console.print(f"Warning: {finding.message}", soft_wrap=True)


def _print_what_ifs(results: Results) -> None:
    tables = [*map(summaries.curve, results.curves)]
    for table in tables + [summaries.scenarios(results)] * bool(results.scenarios):
        plain_console().print(_drawn(table))


def print_results(results: Results) -> None:
    """Print the model, its checks, the tables of estimates and the warnings."""
    console = plain_console()
    fit = results.fit
    console.print(results.description)
    if fit:
        console.print(summary(fit.diagnostics, fit.findings), soft_wrap=True)
    optimum = results.optimum
    if optimum:
        console.print("\n".join(repr(optimum).splitlines()[:2]), soft_wrap=True)
    if results.risks:
        console.print(_drawn(summaries.estimates(results)))
    for chance in (each for each in results.exceedances if not each.regions.empty):
        console.print(_drawn(summaries.failure_points(results, chance)))
    for table in summaries.design_values(results):
        console.print(_drawn(table))
    _print_what_ifs(results)
    risk = results.leading
    if risk and risk.advice:
        console.print(risk.advice, soft_wrap=True)
    for drivers in results.drivers:
        for table in summaries.indices(drivers):
            console.print(_drawn(table))
    if fit and len(fit.worth):
        console.print(_drawn(summaries.worth(fit)))
    if results.spending:
        console.print(results.spending, soft_wrap=True)
    if results.decay:
        console.print(repr(results.decay))
    for text in results.warnings:
        console.print(f"Warning: {text}", soft_wrap=True)


def _drawn(table: summaries.Table) -> Table:
    drawn = Table(title=table.title, title_justify="left")
    for heading in table.headings:
        drawn.add_column(heading, overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    return drawn
