"""Whether the default and the quick inference give the CVaR that a long run of NUTS gives.

Each of the scoreboard's cases has one set of runs and one NUTS fit. A trial fits those runs again
with its own seed, which the two estimates share, so that they screen the same input points.
"""

import argparse

import pandas as pd
from scoreboard import TABLES, USUAL
from scoring import OF_INFERENCE
from trials import run_trials

import bayesrisk as br

MOST_GAP, MOST_CHANGE = 0.1, 0.15  # of the estimate and of the width, in widths of NUTS's interval


def is_sound(fit):
    return not any(f.failed and f.message.startswith(OF_INFERENCE) for f in fit.findings)


def compare(name, count, trials):
    case, rows = USUAL[name], []
    model, runs = br.DDGPCEKriging(case.inputs), case.runs(count, 0)
    long = model.fit(*runs, inference="nuts", draws=500, seed=1000)
    for seed in range(trials):
        reference = br.cvar(long, case.level, tail=case.tail, seed=seed)
        width = reference.upper - reference.lower
        for inference in ("auto", "laplace"):
            fit = model.fit(*runs, inference=inference, seed=seed)
            risk = br.cvar(fit, case.level, tail=case.tail, seed=seed)
            row = {"name": name, "runs": count, "inference": inference, "sound": is_sound(fit)}
            row["gap"] = abs(risk.value - reference.value) / width
            rows.append(row | {"width": (risk.upper - risk.lower) / width})
    return {"rows": rows, "NUTS is sound": is_sound(long)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(USUAL), choices=list(USUAL), metavar="")
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    keys = [(name, n, options.trials) for name in options.cases for n in USUAL[name].budgets]
    found = run_trials("agreement", compare, keys)
    table = pd.DataFrame([row for rows in found["rows"] for row in rows])
    table["near"] = table["gap"] <= MOST_GAP
    table["as wide"] = (table["width"] - 1).abs() <= MOST_CHANGE
    table["both"] = table["near"] & table["as wide"]
    table["real"] = table["name"].isin(TABLES)
    print(table[~table["both"]].to_string(float_format="{:.3g}".format), end="\n\n")
    shares = ["near", "as wide", "both", "sound"]
    for grouping in (["inference", "real"], "inference"):
        print(table.groupby(grouping)[shares].mean().round(3), end="\n\n")
    print(table.groupby("inference")[["gap", "width"]].quantile([0.1, 0.5, 0.9]).round(3))
    print(f"NUTS passed its checks in {found['NUTS is sound'].sum()} of {len(found)} cases.")


if __name__ == "__main__":
    main()
