"""Measures every figure of docs/figures.md and of the README, and writes their tables. Resumable.

It needs BAYESRISK_DATA and the `benchmark` extra.
"""

import argparse
import importlib
import os
import runpy
import warnings
from pathlib import Path

from trials import FIRST_SEED

ROOT = Path(__file__).absolute().parent.parent
SECTIONS = (
    *("unseen", "verdicts", "coverage", "reliability", "measured_inputs", "real_inputs"),
    *("many_inputs", "designs", "fidelities", "posterior", "sensitivity", "papers"),
    *("sampler", "speed"),
)


def write(tables, with_tables):
    """Put each table on every page that has its mark."""
    for page in (ROOT / "README.md", ROOT / "docs" / "figures.md"):
        text = page.read_text("utf-8")
        own = {name: rows for name, rows in tables.items() if f"<!-- {name} -->" in text}
        page.write_text(with_tables(text, own), "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default, all: {', '.join(SECTIONS)}")
    parser.add_argument(
        "--first-seed", type=int, default=FIRST_SEED, help="0 judges a change, and only prints"
    )
    options = parser.parse_args()
    if not set(options.sections) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}.")
    if "BAYESRISK_DATA" not in os.environ:
        parser.error("set BAYESRISK_DATA to the folder of public simulator data.")
    warnings.simplefilter("ignore")
    marked = runpy.run_path(ROOT / "docs" / "marked.py")
    for section in options.sections or SECTIONS:
        tables = importlib.import_module(f"sections.{section}").tables(options.first_seed)
        for name, rows in tables.items():
            print(f"{name}\n{marked['table'](rows)}", flush=True)
        if options.first_seed == FIRST_SEED:
            write(tables, marked["with_tables"])


if __name__ == "__main__":
    main()
