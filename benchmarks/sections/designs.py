"""`adaptive_design` with its default settings, judged by brute force at the design it returns."""

import numpy as np
from design_problems import CASES
from scoring import tally
from trials import repeated, run_trials

import bayesrisk as br

UNSEEN = ("tube", "absorber")


def least_cost(name):
    return {"name": name, "least": CASES[name].least_cost()}


def trial(name, seed):
    case = CASES[name]
    rng = np.random.default_rng(seed)

    def simulator(X):
        return {
            k: y + case.noise * rng.standard_normal(len(y)) for k, y in case.simulator(X).items()
        }

    problem = simulator, case.inputs, case.variables
    best = br.adaptive_design(*problem, **case.options, budget=case.budget, seed=seed)
    design = best.design.to_numpy(float)
    points = case.sample(2**22 if best.estimates else 2**16)(design)
    cost = case.cost(design, points)
    objective = best.objective
    is_safe = max(case.margins(points), default=0) <= 0
    return {
        "name": name,
        "cost": cost,
        "held": is_safe and (not objective or objective.lower <= cost <= objective.upper),
        "reliable": best.reliable,
        "failed": sorted({finding.code for finding in best.findings if finding.failed}),
    }


def trials(names, count, first_seed):
    """A design has `held` if it truly meets its limits, and its objective lies in its interval."""
    cases = [(name,) for name in names]
    least = run_trials("least-costs", least_cost, cases)[["name", "least"]]
    table = repeated("designs", trial, cases, count, first_seed).merge(least, on="name")
    return table.assign(**{"over the least": table["cost"] / table["least"] - 1})


def tables(first_seed):
    rows = []
    for name, own in trials(CASES, 4, first_seed).groupby("name", sort=False):
        excess = "{:.2%}; {:.2%}".format(*own["over the least"].agg(["median", "max"]))
        title = f"{name} (unseen)" if name in UNSEEN else name
        rows.append({"problem": title, "runs": CASES[name].budget, **tally(own)})
        rows[-1]["cost over the least: median; worst"] = excess
    return {"designs": rows}
