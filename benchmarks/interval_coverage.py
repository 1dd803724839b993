"""How often the 95% interval on CVaR 0.99 holds a brute-force value. Resumable."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from functions import SEEN, UNSEEN, reference
from trials import run_trials

import bayesrisk as br
from bayesrisk.risk.tails import SAFETY_FACTOR

CASES = {**SEEN, **UNSEEN}
FIRST_SEED = 1000  # the defaults were chosen on lower seeds


def truth(name):
    return {"name": name, **reference(CASES[name])}


def trial(surrogate, inference, name, runs, seed):
    case = CASES[name]
    X = case.inputs.sample(runs, seed=seed).to_numpy()
    model = getattr(br, surrogate)(case.inputs)
    fit = model.fit(X, case.simulator(X), inference=inference, progressbar=False, seed=seed)
    risk = br.cvar(fit, draws=500, seed=seed)
    fields = ("value", "lower", "upper", "reliable", "warnings")
    return {"name": name, "runs": runs, **{field: getattr(risk, field) for field in fields}}


def summary(table):
    error = table["value"] - table["truth"]
    reach = np.where(error > 0, table["value"] - table["lower"], table["upper"] - table["value"])
    held = error.abs() <= reach
    return {
        "trials": len(table),
        "held": held.mean(),
        # This narrows the pool's error too, so it is a little below the truth.
        "held at half the width": (error.abs() <= reach / SAFETY_FACTOR).mean(),
        "reliable": table["reliable"].mean(),
        "held if reliable": held[table["reliable"]].mean(),
        "median error / sd": (error.abs() / table["sd"]).median(),
        "median half-width / sd": ((table["upper"] - table["lower"]) / 2 / table["sd"]).median(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="DDGPCEKriging", choices=["DDGPCEKriging", "DDGPCE"])
    parser.add_argument("--inference", default="nuts", choices=["nuts", "laplace"])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--unseen-only", action="store_true")
    options = parser.parse_args()
    names = list(UNSEEN if options.unseen_only else CASES)
    truths = run_trials("references", truth, [(name,) for name in names])
    seeds = range(FIRST_SEED, FIRST_SEED + options.trials)
    keys = [(name, runs, seed) for seed in seeds for name in names for runs in CASES[name].budgets]
    method = options.model, options.inference
    table = run_trials("-".join(["coverage", *method]), partial(trial, *method), keys)
    table = table.merge(truths, on="name")
    table["problems"] = np.where(table["name"].isin(UNSEEN), "unseen", "seen")
    for grouping in (["problems", "name", "runs"], ["problems"]):
        rows = {key: summary(group) for key, group in table.groupby(grouping)}
        print(pd.DataFrame(rows).T.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
