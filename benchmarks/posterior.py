"""What the risk region holds of the true tail, and what the cut between fidelities changes."""

import argparse
from functools import partial

import numpy as np
import pymc as pm
from calibration import distorted
from functions import IN_VIEW, SET_ASIDE
from trials import FIRST_SEED, run_trials

import bayesrisk as br

# The T-joint's true tail would take hours to find.
CASES = {name: case for name, case in (IN_VIEW | SET_ASIDE).items() if name != "t-joint"}
PLAIN = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False, "flexible": False}


def region(name, seed):
    """The papers' region is given the same probability, by moving its threshold."""
    case = CASES[name]
    runs = case.runs(case.budgets[seed % 2], seed)
    X, y = case.runs(2**15, seed + 1, "sobol")
    in_tail = y >= np.quantile(y, case.level)
    fit = br.DDGPCEKriging(case.inputs).fit(*runs, progressbar=False, seed=seed)
    inside = br.risk_region(fit, case.level, seed=seed).contains(X)
    papers = br.DDGPCEKriging(case.inputs, degree=1, kernel="matern52")
    edge = papers.fit(*runs, inference="plugin", seed=seed).predict(X)["upper"].to_numpy()
    inside_papers = edge >= np.quantile(edge, 1 - inside.mean())
    shares = {"ours": inside[in_tail].mean(), "papers": inside_papers[in_tail].mean()}
    return {"name": name, "size": inside.mean(), **shares}


def cut(name, low, high, seed):
    """One structure, fitted in turn and jointly."""
    case = CASES[name]
    simulators = case.low_fidelity or partial(distorted, case), case.simulator
    plans = case.inputs.sample_nested([low, high], seed=seed)
    levels = [(X, f(X.to_numpy())) for X, f in zip(plans, simulators, strict=True)]
    surrogate = br.CoKriging(case.inputs, model=br.DDGPCEKriging(case.inputs, **PLAIN))
    model = surrogate.build(levels, explicit=True)
    options = {"chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}
    trace = pm.sample(
        500, tune=500, model=model, nuts_sampler="nutpie", random_seed=seed, **options
    )
    fits = (
        surrogate.fit(levels, progressbar=False, seed=seed),
        br.from_pymc(case.inputs, model, trace),
    )
    in_turn, joint = (br.cvar(fit, seed=seed) for fit in fits)
    width = in_turn.upper - in_turn.lower
    lowest = [np.log(fit.idata["posterior"]["length_scale_0"]) for fit in fits]
    over = ("chain", "draw")
    moves = (lowest[1].mean(over) - lowest[0].mean(over)) / lowest[0].std(over)
    return {
        "name": name,
        "runs": f"{low} + {high}",
        "CVaR's move, in widths": (joint.value - in_turn.value) / width,
        "ratio of widths": (joint.upper - joint.lower) / width,
        "largest move of a length scale, in sds": float(abs(moves).max()),
        "R-hat": fits[1].diagnostics["r_hat"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["region", "cut"])
    parser.add_argument("--trials", type=int, default=4)
    arguments = parser.parse_args()
    if arguments.what == "cut":
        sizes = (30, 8), (14, 12)
        keys = [(name, *size, FIRST_SEED) for name in ("kink", "jump") for size in sizes]
        print(run_trials("cut", cut, keys).drop(columns="key").round(3).to_string())
        return
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.trials)
    table = run_trials("region", region, [(name, seed) for seed in seeds for name in CASES])
    print(table.groupby("name")[["size", "ours", "papers"]].agg(["median", "min"]).round(3))
    print(f"Median size {table['size'].median():.3f}. Of {len(table)} trials, 95% of the tail in:")
    print((table[["ours", "papers"]] >= 0.95).sum().to_string())


if __name__ == "__main__":
    main()
