"""How often intervals hold when the inputs are known from measurements, and what that costs.

Each trial draws measurements of all the inputs together, infers the marginals, and states the true
correlations. The trials of a problem share one fit, unless --refit gives each its own runs.
"""

import argparse
import functools
import time

import numpy as np
import pandas as pd
from trials import run_trials

import bayesrisk as br
from bayesrisk.inputs.families import family_of
from bayesrisk.problems import column, space_truss
from bayesrisk.risk.estimation import estimate_tails

BEAM = br.Inputs(
    {"E": br.lognormal(mean=2.1e11, sd=2.1e10), "P": br.gumbel(mean=5e4, sd=7.5e3)},
    correlation={("E", "P"): 0.3},
)
# The inputs, the simulator, and the number of runs.
PROBLEMS = {
    "beam": (BEAM, lambda X: 1000 * X[:, 1] * 2.0**3 / (3 * X[:, 0] * 8e-5), 30),
    "column": (
        column.inputs(),
        lambda X: column.limit_state(np.column_stack([np.tile([15, 5], (len(X), 1)), X])),
        60,
    ),
    "truss": (space_truss.inputs(), space_truss.largest_displacement, 110),
}
WRONG = {"normal": "lognormal", "lognormal": "weibull", "gumbel": "normal"}
LEVEL = 0.99


@functools.cache
def truth(problem):
    """The CVaR, and the threshold that has the probability 1 - LEVEL."""
    inputs, simulator, _ = PROBLEMS[problem]
    size = 2**17 if problem == "truss" else 2**21
    risk = br.sample_cvar(simulator(inputs.sample(size, method="sobol", seed=0).to_numpy()), LEVEL)
    return risk.value, risk.var


def inferred_inputs(problem, count, kind, seed):
    true = PROBLEMS[problem][0]
    rows, marginals = true.sample(count, method="mc", seed=seed), {}
    for name, marginal in true.distribution.marginals.items():
        family, values = family_of(marginal), rows[name]
        if kind == "moments":
            moments = {"mean": values.mean(), "sd": values.std(), "measurements": count}
            marginals[name] = getattr(br, family)(**moments)
        else:
            stated = {"wrong": WRONG[family], "none": None}.get(kind, family)
            marginals[name] = br.inferred(values, stated)
    return br.Inputs(marginals, "paired" if kind == "paired" else true.correlation)


def fitted(problem, inputs, seed):
    _, simulator, runs = PROBLEMS[problem]
    X = inputs.sample(runs, seed=seed).to_numpy()
    return br.DDGPCEKriging(inputs).fit(X, simulator(X), progressbar=False, seed=seed)


@functools.cache
def shared_fit(problem):
    return fitted(problem, PROBLEMS[problem][0], 0)


def trial(problem, kind, count, refit, seed):
    inputs, (cvar, threshold) = inferred_inputs(problem, count, kind, seed), truth(problem)
    fit = fitted(problem, inputs, seed) if refit else shared_fit(problem).with_inputs(inputs)
    found = estimate_tails(
        fit, [LEVEL], [threshold], tail="upper", pool=2**16, draws=500, seed=seed
    )
    [risk], [chance] = found.risks, found.exceedances
    return {
        "CVaR held": risk.lower <= cvar <= risk.upper,
        "exceedance held": chance.lower <= 1 - LEVEL <= chance.upper,
        "half-width": (risk.upper - risk.lower) / 2 / abs(cvar),
        "misfit flagged": any(finding.code == "family-misfit" for finding in risk.findings),
        "reliable": risk.reliable,
    }


def cost(problem):
    """Processor time with inputs from 30 measurements over that with known ones, on one fit."""
    fits = (
        shared_fit(problem),
        shared_fit(problem).with_inputs(inferred_inputs(problem, 30, "right", 0)),
    )
    estimates = {
        "cvar": br.cvar,
        "exceedance": functools.partial(br.exceedance, threshold=truth(problem)[1]),
    }
    ratios = {}
    for name, estimate in estimates.items():
        seconds = np.zeros((3, 2))
        for repeat, side in np.ndindex(seconds.shape):
            start = time.process_time()
            estimate(fits[side], seed=repeat)
            seconds[repeat, side] = time.process_time() - start
        ratios[name] = np.median(seconds[:, 1] / seconds[:, 0])
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    kinds = ["right", "wrong", "none", "moments", "paired"]
    parser.add_argument("--kinds", nargs="+", default=kinds[:3], choices=kinds)
    parser.add_argument("--counts", nargs="+", type=int, default=[10, 30, 100])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--refit", action="store_true")
    parser.add_argument("--cost", action="store_true", help="measure that, and not coverage")
    given = parser.parse_args()
    if given.cost:
        print(pd.DataFrame({problem: cost(problem) for problem in given.problems}).round(2))
    else:
        keys = [
            (problem, kind, count, given.refit, seed)
            for kind in given.kinds
            for problem in given.problems
            for count in given.counts
            for seed in range(given.trials)
        ]
        table = run_trials("measured_inputs", trial, keys)
        groups = table.drop(columns="key").groupby(table["key"].map(lambda key: tuple(key[:3])))
        print(
            groups.mean()
            .assign(**{"half-width": groups["half-width"].median()})
            .round(3)
            .to_string()
        )


if __name__ == "__main__":
    main()
