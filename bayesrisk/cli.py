"""The command line: arguments in, exit status out."""

import _thread
import atexit
import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrisk._version import __version__

# Each command imports what it needs, so that --help waits for no numerical library.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_RESULTS = Path("results")
_EXIT_STATUS = {"not reliable": 3, "not met": 4, "undecided": 5, "changed": 6}


class Change(StrEnum):
    """The values of --changed."""

    refuse = "refuse"
    restart = "restart"
    keep = "keep"


StudyFile = Annotated[Path, typer.Argument(help="The study file (TOML).")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]
Folder = Annotated[Path, typer.Option(help="The folder of the study's results and ledger.")]
CsvFile = Annotated[Path, typer.Option(help="The CSV file to write.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at once on this machine.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address or JSON file.")]
Changed = Annotated[
    Change,
    typer.Option(help="If a simulator has changed: set its old runs aside (restart) or keep them."),
]


@contextmanager
def _reporting() -> Iterator[None]:
    """Around a command: show progress, and turn an `InputError` or Ctrl-C into an exit status.

    A batch system's SIGTERM acts as Ctrl-C.
    """
    from bayesrisk._progress import show_progress
    from bayesrisk.errors import InputError

    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        with _no_interrupt_lost(), show_progress(True):
            yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished runs are kept, and the same command goes on.", err=True)
        raise typer.Exit(130) from None
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, before)


@contextmanager
def _no_interrupt_lost() -> Iterator[None]:
    """Raise Ctrl-C again if compiled code swallows it and goes on with its work half done."""
    before = sys.unraisablehook
    again = list[threading.Timer]()

    def hook(lost: Any) -> None:
        if lost.exc_type is not KeyboardInterrupt:
            return before(lost)
        again.append(threading.Timer(0.001, _thread.interrupt_main))
        again[-1].start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before
        for timer in again:  # so that it goes before any error of that half-done work
            timer.join()


def _say(lines: list[str]) -> None:
    typer.echo("\n".join(lines))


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
    atexit.register(gc.freeze)  # or a last search for garbage holds the exit up for half a second
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show


@app.command()
def run(
    study: StudyFile,
    out: Folder = _RESULTS,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    changed: Changed = Change.refuse,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run failed points again.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 3 if any result is not reliable.")
    ] = False,
) -> None:
    """Make a study's runs, estimate its risks, and judge its requirements. It can be resumed."""
    from bayesrisk.study.reporting.printing import print_overview
    from bayesrisk.study.run import run_study
    from bayesrisk.study.setup import Flags

    flags = Flags(out, seed, workers, scheduler, changed.value, retry_failed, report)
    with _reporting():
        overview = run_study(study, flags)
    print_overview(overview)
    fits = {results.fit_file.partition("/")[0] for results in overview.outputs if results.fit_file}
    files = ["report.html"] * report + ["result.json", *fits]
    typer.echo("Wrote " + ", ".join(str(out / file) for file in files))
    failed = dict.fromkeys(f.code for f in overview.checks if f.failed)
    if overview.status not in (None, "met"):
        raise typer.Exit(_EXIT_STATUS[overview.status])
    if strict and failed:
        typer.echo(f"Not reliable. Failed checks: {', '.join(failed)}", err=True)
        raise typer.Exit(_EXIT_STATUS["not reliable"])


@app.command()
def verify(
    result: Annotated[Path, typer.Argument(help="A result.json, or its folder.")] = _RESULTS,
    study: Annotated[Path | None, typer.Option(help="The study file, if it has moved.")] = None,
) -> None:
    """Say whether a result still matches its files, and name any that changed."""
    from bayesrisk.study.reporting import verifying

    with _reporting():
        comparisons = verifying.verify(result, study)
    _say(verifying.described(comparisons))
    if any(each.state != "unchanged" for each in comparisons):
        raise typer.Exit(_EXIT_STATUS["changed"])


@app.command()
def check(
    study: StudyFile,
    out: Folder = _RESULTS,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    changed: Changed = Change.refuse,
    workers: Workers = None,
) -> None:
    """Validate a study, and say what it would spend. No run is made."""
    from bayesrisk.study.review import review
    from bayesrisk.study.setup import Flags

    with _reporting():
        _say(review(study, Flags(out, seed, workers, scheduler, changed.value)))


@app.command()
def init(
    runs: Annotated[
        list[Path], typer.Argument(help="A table of runs; or one of inputs, then one of outputs.")
    ],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.toml"),
    inputs: Annotated[
        list[str] | None,
        typer.Option(help="The inputs' columns, such as a,b or first:last or 1:9."),
    ] = None,
    output: Annotated[
        list[str] | None, typer.Option(help="An output's column, or a range; may be repeated.")
    ] = None,
    sheet: Sheet = None,
) -> None:
    """Draft a study from a table of runs."""
    from bayesrisk.study.drafting.draft import write_draft

    with _reporting():
        _say(write_draft(runs, inputs or [], output or [], sheet, out))


@app.command()
def design(
    study: StudyFile,
    runs: Annotated[
        list[int] | None, typer.Option(help="How many points; once for each fidelity.")
    ] = None,
    out: CsvFile = Path("design.csv"),
    results: Folder = _RESULTS,
    seed: Seed = 0,
) -> None:
    """Write points that fill the inputs' space, to be run elsewhere."""
    from bayesrisk.study import csv_commands
    from bayesrisk.study.setup import Flags

    with _reporting():
        _say(csv_commands.write_design(study, Flags(results, seed), runs or [], out))


@app.command("next")
def next_batch(
    study: StudyFile,
    runs: Annotated[
        float | None,
        typer.Option(help="How many runs, or their cost in high-fidelity runs; 10 by default."),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="Place the runs for the probability of exceeding this.")
    ] = None,
    out: CsvFile = Path("next.csv"),
    results: Folder = _RESULTS,
    seed: Seed = 0,
) -> None:
    """Write the most useful next points, to be run elsewhere."""
    from bayesrisk.study import csv_commands
    from bayesrisk.study.setup import Flags

    with _reporting():
        _say(csv_commands.write_next(study, Flags(results, seed), runs, threshold, out))


@app.command()
def predict(
    fit: Annotated[Path, typer.Argument(help="A saved fit.")],
    table: Annotated[Path, typer.Argument(help="A table of inputs.")],
    out: CsvFile = Path("predictions.csv"),
    sheet: Sheet = None,
) -> None:
    """Apply a saved fit to a table."""
    from bayesrisk.study import csv_commands

    with _reporting():
        _say(csv_commands.write_predictions(fit, table, sheet, out))


@app.command()
def export(
    ledger: Annotated[Path, typer.Argument(help="A ledger, or a folder of results.")] = _RESULTS,
    out: CsvFile = Path("ledger.csv"),
) -> None:
    """Write a ledger's runs as CSV."""
    from bayesrisk.study import csv_commands

    with _reporting():
        _say(csv_commands.write_ledger(ledger, out))


@app.command()
def demo(seed: Seed = 0) -> None:
    """Estimate the CVaR of a 36-bar truss from 110 runs, and check it by brute force."""
    from bayesrisk.study.demo import run_demo

    with _reporting():
        run_demo(seed)
