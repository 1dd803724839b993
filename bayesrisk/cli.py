"""The command line: arguments in, exit status out."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesrisk._version import __version__
from bayesrisk.errors import InputError
from bayesrisk.study.demo import run_demo
from bayesrisk.study.results import print_results
from bayesrisk.study.run import run_study

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bayesrisk {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Tail risk of expensive simulations, with credible intervals."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file (TOML).")],
    out: Annotated[Path, typer.Option(help="Folder for result.json and fit.nc.")] = Path("results"),
    seed: SeedOption = 0,
) -> None:
    """Fit a study's runs and estimate the CVaR of their output."""
    try:
        results = run_study(study, out, seed, progressbar=sys.stdout.isatty())
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    print_results(results)
    typer.echo(f"Wrote {out / 'result.json'} and {out / 'fit.nc'}")


@app.command()
def demo(seed: SeedOption = 0) -> None:
    """Estimate the CVaR of a 36-bar truss from 110 runs, and check it by brute force."""
    run_demo(seed, progressbar=sys.stdout.isatty())
