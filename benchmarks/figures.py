"""Measures every figure of docs/figures.md, and writes that page's tables and charts. Resumable.

It prints a whole table for each problem. It needs BAYESRISK_DATA and the `benchmark` extra.
"""

import argparse
import os
import runpy
import warnings
from functools import partial
from pathlib import Path

import charts
import figure_trials as trials
import reliability
from functions import IN_VIEW, SET_ASIDE, STEEP, UNSEEN
from real_tables import REAL, UNSEEN_REAL
from trials import RESULTS

DOCS = Path(__file__).absolute().parent.parent / "docs"
PROBLEMS = [*IN_VIEW, *SET_ASIDE]
FRESH = [name for name in UNSEEN if name != "conversion"]  # that one led to a change of the warp

CVAR = {
    "cvar: 13 problems": partial(trials.of_cvar, PROBLEMS, 6),
    "cvar: 3 unseen problems": partial(trials.of_cvar, FRESH, 6),
    "cvar: 4 steep problems": partial(trials.of_cvar, list(STEEP), 3),
    "cvar: 11 outputs of public tables": partial(trials.of_cvar, [*REAL, *UNSEEN_REAL], 4),
    "co-kriging: 13 problems": partial(trials.of_cvar, PROBLEMS, 1, "co-kriging"),
    "adaptive_cvar: 13 problems": partial(trials.of_cvar, PROBLEMS, 1, "adaptive"),
    "mfis: 13 problems": partial(trials.of_cvar, PROBLEMS, 1, "mfis"),
    "plain Kriging: 13 problems": partial(trials.of_cvar, PROBLEMS, 2, "plug-in"),
}
FAILURE = {
    "adaptive_exceedance: 15 cases": partial(trials.of_failure, reliability.CASES, 4),
    "adaptive_exceedance: 8 unseen": partial(trials.of_failure, reliability.UNSEEN, 2),
}
MEASUREMENTS = {
    "10, of the right family": partial(trials.of_measurements, "right", 10, 40),
    "30, of the right family": partial(trials.of_measurements, "right", 30, 40),
    "30, with none stated": partial(trials.of_measurements, "none", 30, 40),
    "30, with a wrong one": partial(trials.of_measurements, "wrong", 30, 40),
}
# The benchmark's name for each case, its trials, and the error in the paper.
PAPERS = {
    "Rastrigin: `adaptive_cvar`, 100 runs": ("rastrigin: adaptive, 100", 5, "0.20% from 300"),
    "cross-in-tray: 300 adaptive runs, 100 of `mfis`": ("cross: adaptive 300, mfis 100", 3, "3.2%"),
    "combustor: `mfis`, 100 full runs": ("combustor: 4 modes, defensive", 5, "1.22%"),
    "combustor: a bound from 20 full runs": ("bound, 4 modes", 10, ""),
    "36-bar truss*: 110 runs": ("truss, displacement", 5, "0.09% from 219"),
    "laminate*: co-kriging, 200 + 50 runs": ("laminate, co-kriging", 10, "1.15%"),
    "T-joint*: `mfis`, 250 + 150 runs": ("t-joint, mfis", 3, "0.98%"),
    "borehole: `BiFidelity`, 100 + 12 runs": ("map", 5, ""),
    "borehole: 15 runs": ("gradients, none", 10, ""),
    "borehole: 15 runs with gradients": ("gradients", 10, ""),
}


def shown(title, rows):
    """Print the counts and medians of each case."""
    kinds = {"b": "sum", "f": "median"}
    how = {name: kinds[x.dtype.kind] for name, x in rows.items() if x.dtype.kind in kinds}
    cases = rows.groupby("case", sort=False)
    print(f"\n{title}\n{cases.agg(how).assign(trials=cases.size()).round(4).to_string()}")
    return rows


def measured(parts):
    return {title: shown(title, part()) for title, part in parts.items()}


def verdicts(rows):
    held, reliable = rows["held"], rows["reliable"]
    trusted = f"{(held & reliable).sum()} of {reliable.sum()}" if reliable.any() else "none"
    return {"held": f"{held.sum()} of {len(rows)}", "held, of the reliable": trusted}


def coverage(groups, form):
    return [
        {"method and problems": title, **verdicts(rows)}
        | {name: form.format(rows[name].median()) for name in ("error", "half-width")}
        for title, rows in groups.items()
    ]


def measurements():
    def cell(rows):
        return f"{rows['CVaR held'].mean():.0%}; {rows['exceedance held'].mean():.0%}"

    return [
        {"measurements of each input": title}
        | {problem: cell(own) for problem, own in rows.groupby("case", sort=False)}
        for title, rows in measured(MEASUREMENTS).items()
    ]


def papers():
    for title, (name, count, published) in PAPERS.items():
        rows = shown(title, trials.of_a_paper(name, count))
        error = "{:.2g}% ({:.2g}%)".format(*rows["error %"].agg(["mean", "max"]))
        yield {"case": title, "the paper": published, "here (the worst)": error, **verdicts(rows)}


def sobol():
    rows = shown("Sobol indices of Ishigami's function", trials.of_sobol(10))
    errors = rows[["largest error", "SALib's"]].median().map("{:.2g}".format)
    return [{**errors, "intervals that held": f"{rows['held'].mean():.0%}"}]


def speed(timings):
    print(f"\n{timings.round(3).to_string()}")
    for _, row in timings.query("case == 'truss'").iterrows():
        cells = {"seconds": f"{row['seconds']:.1f}", "error": f"{row['error %']:.2g}%"}
        yield {"tool": row["tool"], **cells}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    if "BAYESRISK_DATA" not in os.environ:
        parser.error("set BAYESRISK_DATA to the folder of public simulator data.")
    warnings.simplefilter("ignore")
    of_cvar, of_failure = measured(CVAR), measured(FAILURE)
    tables = {
        "cvar": coverage(of_cvar, "{:.2g}"),
        "failure": coverage(of_failure, "{:.2%}"),
        "measurements": measurements(),
        "papers": list(papers()),
        "sobol": sobol(),
        "speed": list(speed(timings := trials.of_speed())),
    }
    charts.coverage(of_cvar | of_failure).savefig(RESULTS / "coverage.png")
    charts.speed(timings).savefig(DOCS / "pictures" / "speed.png")
    with_tables, page = runpy.run_path(DOCS / "marked.py")["with_tables"], DOCS / "figures.md"
    page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


if __name__ == "__main__":
    main()
