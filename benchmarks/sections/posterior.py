"""What the risk region holds of the true tail, and what the cut between fidelities changes."""

from functools import partial

import numpy as np
import pymc as pm
from functions import IN_VIEW, SET_ASIDE
from trials import repeated

import bayesrisk as br
from sections.coverage import distorted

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
    return {
        "runs": f"{low} + {high}",
        "move": (joint.value - in_turn.value) / width,
        "widths": (joint.upper - joint.lower) / width,
    }


def tables(first_seed):
    regions = repeated("region", region, [(name,) for name in CASES], 2, first_seed)
    enough = (regions[["ours", "papers"]] >= 0.95).sum()
    of_regions = {
        "trials": len(regions),
        "its median probability": f"{regions['size'].median():.2g}",
        "it held 95% of the tail": enough["ours"],
        "the papers' did": enough["papers"],
    }
    cases = [(name, *sizes) for name in ("kink", "jump") for sizes in ((30, 8), (14, 12))]
    of_cuts = [
        {
            "problem": row["case"],
            "runs": row["runs"],
            "the CVaR's move, in widths": f"{row['move']:.2f}",
            "ratio of widths": f"{row['widths']:.2g}",
        }
        for _, row in repeated("cut", cut, cases, 1, first_seed).iterrows()
    ]
    return {"region": [of_regions], "cut": of_cuts}
