"""A study's results as printed tables."""

from rich.console import Console
from rich.table import Table

from bayesrisk.fits.checks import summary
from bayesrisk.report import summaries
from bayesrisk.report.results import Overview, Results
from bayesrisk.report.verdict import overall_verdict, requirements_verdict

_LONGEST_NUMBER = 12  # characters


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
    if overview.candidates:
        _print(summaries.candidates(overview))
    elif overview.requirements[1:]:
        _print(summaries.requirements(overview))
    verdict = requirements_verdict(overview)
    console.print(f"{str(overview.status).upper()}. {verdict.answer}", soft_wrap=True)
    console.print(verdict.trust, soft_wrap=True)
    if overview.status != "met":
        console.print(f"Next: {verdict.next_step}\n  {verdict.command}".rstrip(), soft_wrap=True)


def _print_together(overview: Overview) -> None:
    console = plain_console()
    best = overview.design
    _print(summaries.outputs(overview))
    for results in overview.outputs:
        _print_what_ifs(results)
    if best and best.estimates:
        _print(summaries.design(best))
    if best or overview.governing:
        console.print(overall_verdict(overview).answer, soft_wrap=True)
    for finding in overview.checks:
        console.print(f"Warning: {finding.message}", soft_wrap=True)


def _print_what_ifs(results: Results) -> None:
    tables = [*map(summaries.curve, results.curves)]
    for table in tables + [summaries.scenarios(results)] * bool(results.scenarios):
        _print(table)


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
        _print(summaries.estimates(results))
    for chance in (each for each in results.exceedances if not each.regions.empty):
        _print(summaries.failure_points(results, chance))
    for table in summaries.design_values(results):
        _print(table)
    _print_what_ifs(results)
    risk = results.leading
    if risk and risk.advice:
        console.print(risk.advice, soft_wrap=True)
    for drivers in results.drivers:
        for table in summaries.indices(drivers):
            _print(table)
    if fit and len(fit.worth):
        _print(summaries.worth(fit))
    if results.spending:
        console.print(results.spending, soft_wrap=True)
    if results.decay:
        console.print(repr(results.decay))
    for text in results.warnings:
        console.print(f"Warning: {text}", soft_wrap=True)


def _print(table: summaries.Table) -> None:
    """Print a table. It may be wider than the terminal, so that no number is split."""
    drawn = Table(title=table.title, title_justify="left")
    for heading in table.headings:
        drawn.add_column(heading, overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    # The console narrows the widest columns first, so each must be left room for a number.
    lengths = [max(map(len, cells)) for cells in zip(table.headings, *table.rows, strict=True)]
    least = sum(min(length, _LONGEST_NUMBER) + 3 for length in lengths) + 1
    console = plain_console()
    console.width = max(console.width, least)
    console.print(drawn)
