"""How often intervals hold when the inputs are known from a few measurements.

Each trial draws measurements of all the inputs together, infers the marginals, and states the true
correlations. The trials of a problem share one fit.
"""

import functools

import numpy as np
from trials import repeated

import bayesrisk as br
from bayesrisk.inputs.families import family_of
from bayesrisk.problems import column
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
}
WRONG = {"normal": "lognormal", "lognormal": "weibull", "gumbel": "normal"}
LEVEL = 0.99


@functools.cache
def truth(problem):
    """The CVaR, and the threshold that has the probability 1 - LEVEL."""
    inputs, simulator, _ = PROBLEMS[problem]
    risk = br.sample_cvar(simulator(inputs.sample(2**21, method="sobol", seed=0).to_numpy()), LEVEL)
    return risk.value, risk.var


def inferred_inputs(problem, count, kind, seed):
    true = PROBLEMS[problem][0]
    rows = true.sample(count, method="mc", seed=seed)
    marginals = {}
    for name, marginal in true.distribution.marginals.items():
        family = family_of(marginal)
        stated = {"right": family, "wrong": WRONG[family], "none": None}[kind]
        marginals[name] = br.inferred(rows[name], stated)
    return br.Inputs(marginals, true.correlation)


@functools.cache
def shared_fit(problem):
    inputs, simulator, runs = PROBLEMS[problem]
    X = inputs.sample(runs, seed=0).to_numpy()
    return br.DDGPCEKriging(inputs).fit(X, simulator(X), progressbar=False, seed=0)


def trial(problem, kind, count, seed):
    cvar, threshold = truth(problem)
    fit = shared_fit(problem).with_inputs(inferred_inputs(problem, count, kind, seed))
    options = {"tail": "upper", "pool": 2**16, "draws": 500, "seed": seed}
    found = estimate_tails(fit, [LEVEL], [threshold], **options)
    [risk], [chance] = found.risks, found.exceedances
    return {
        "the CVaR held": risk.lower <= cvar <= risk.upper,
        "the probability held": chance.lower <= 1 - LEVEL <= chance.upper,
        "marked reliable": risk.reliable,
    }


KINDS = {
    "10, of the right family": ("right", 10),
    "30, of the right family": ("right", 30),
    "30, with none stated": ("none", 30),
    "30, with a wrong one": ("wrong", 30),
    "100, with a wrong one": ("wrong", 100),
}


def tables(first_seed):
    rows = []
    for title, kind in KINDS.items():
        cases = [(problem, *kind) for problem in PROBLEMS]
        trials = repeated("measured-inputs", trial, cases, 40, first_seed)
        shares = trials.select_dtypes(bool).mean().map("{:.0%}".format)
        rows.append({"measurements of each input": title, **shares})
    return {"measurements": rows}
