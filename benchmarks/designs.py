"""`adaptive_design` with its default settings, judged by brute force at the design it returns."""

import argparse
import time

import numpy as np
from design_problems import CASES
from trials import FIRST_SEED, run_trials

import bayesrisk as br


def least_cost(name):
    return {"name": name, "least": CASES[name].least_cost()}


def trial(name, budget, seed):
    case = CASES[name]
    rng = np.random.default_rng(seed)

    def simulator(X):
        return {
            k: y + case.noise * rng.standard_normal(len(y)) for k, y in case.simulator(X).items()
        }

    start = time.process_time()
    problem = simulator, case.inputs, case.variables
    best = br.adaptive_design(*problem, **case.options, budget=budget, seed=seed)
    seconds = time.process_time() - start
    design = best.design.to_numpy(float)
    points = case.sample(2**22 if best.estimates else 2**16)(design)
    return {
        "name": name,
        "runs": budget,
        "cost": case.cost(design, points),
        "saving %": 100 * best.possible_saving / best.cost,
        "margin": max(case.margins(points), default=0),
        "reliable": best.reliable,
        "failed": ", ".join(sorted({f.code for f in best.findings if f.failed})),
        "seconds": seconds,
    }


def timed(name, seed):
    """The core seconds of a design, and of one probability for each of its outputs."""
    case = CASES[name]
    problem = case.simulator, case.inputs, case.variables
    start = time.process_time()
    best = br.adaptive_design(*problem, **case.options, budget=case.budget, seed=seed)
    middle = time.process_time()
    for limit, estimate in zip(case.options["limits"], best.estimates, strict=True):
        options = {"budget": case.budget, "tail": estimate.tail, "seed": seed}

        def output(X, name=limit.output):
            return case.simulator(X)[name]

        br.adaptive_exceedance(output, best.fits.inputs, limit.threshold, **options)
    return {"name": name, "ratio": (middle - start) / (time.process_time() - middle)}


def measured(names, trials, first_seed=FIRST_SEED, share=1.0):
    """A row for each trial, with `share` of each case's budget."""
    least = run_trials("least-costs", least_cost, [(name,) for name in names])
    seeds = range(first_seed, first_seed + trials)
    keys = [(name, round(share * CASES[name].budget), seed) for seed in seeds for name in names]
    table = run_trials("designs", trial, keys).merge(least[["name", "least"]], on="name")
    excess = 100 * (table["cost"] / table["least"] - 1)
    return table.assign(**{"over the least %": excess}, safe=table["margin"] <= 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--share", type=float, default=1, help="of each case's budget")
    parser.add_argument("--time", action="store_true", help="against adaptive_exceedance")
    arguments = parser.parse_args()
    if arguments.time:
        keys = [(name, seed) for name in arguments.cases for seed in range(arguments.trials)]
        print(run_trials("design-times", timed, keys).groupby("name")["ratio"].median())
        return
    table = measured(arguments.cases, arguments.trials, arguments.first_seed, arguments.share)
    shown = ["name", "runs", "least", "over the least %", "saving %", "margin", "failed", "seconds"]
    print(table.sort_values("name", kind="stable")[shown].round(4).to_string())
    trusted = table[table["reliable"]]
    print(f"Reliable: {len(trusted)} of {len(table)}; safe, of those: {trusted['safe'].sum()}")


if __name__ == "__main__":
    main()
