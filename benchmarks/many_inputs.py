"""Random fields and hundreds of inputs, with default settings: accuracy, verdicts, time and memory.

`accuracy` makes adaptive studies, except for the sparse problems, which fit one Latin hypercube.
"""

import argparse
import functools
import resource
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from trials import FIRST_SEED, run_trials

import bayesrisk as br
from bayesrisk.problems import footing

CELLS = (np.arange(512) + 0.5) / 512


class Problem(NamedTuple):
    """Without a `threshold` the CVaR 0.99 is wanted; without a `truth` it is found by sampling."""

    inputs: br.Inputs
    simulator: Callable
    runs: int
    threshold: float | None = None
    truth: float | None = None
    is_adaptive: bool = True


def normals(count):
    return br.Inputs({f"x{k}": stats.norm() for k in range(count)})


def rp63():
    def excess(X):
        return X[:, 0] + 4.5 - 0.1 * (X[:, 1:] ** 2).sum(axis=1)

    return Problem(normals(100), excess, 300, 0, 3.769e-4)


def linear():
    return Problem(normals(200), lambda X: X.sum(axis=1) / 200**0.5, 300, 3.5, special.ndtr(-3.5))


def diffusion(runs):
    """The truth is by importance sampling along the direction in which the output rises."""
    marginal = br.lognormal(mean=1, sd=0.1)
    inputs = br.Inputs({"a": br.field(marginal, at=CELLS, length=0.01)})

    def outflow(X):
        return ((1 - CELLS) / X).mean(axis=1)

    factor = np.linalg.cholesky(np.exp(-np.abs(CELLS[:, None] - CELLS) / 0.01))
    centre = (CELLS - 1) @ factor
    centre *= 3.6 / np.linalg.norm(centre)
    scores = centre + np.random.default_rng(0).standard_normal((10**5, len(CELLS)))
    values = marginal.median() * np.exp(np.sqrt(np.log1p(0.1**2)) * scores @ factor.T)
    truth = np.mean((outflow(values) > 0.535) * np.exp(centre @ centre / 2 - scores @ centre))
    return Problem(inputs, outflow, runs, 0.535, truth)


def oscillator(capacity, truth):
    """A primary and a secondary mass under white noise. The probabilities are Dubourg's (2011)."""
    means = {"mp": 1.5, "ms": 0.01, "kp": 1, "ks": 0.01, "zp": 0.05, "zs": 0.02, "S0": 100}
    means["Fs"] = capacity
    variations = [0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1, 0.1]
    pairs = zip(means.items(), variations, strict=True)
    inputs = br.Inputs({name: br.lognormal(mean=m, sd=m * c) for (name, m), c in pairs})

    def excess(X):
        mp, ms, kp, ks, zp, zs, s0, fs = X.T
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        tuning = (wp - ws) / wa
        variance = np.pi * s0 / (4 * zs * ws**3)
        variance *= za * zs / (zp * zs * (4 * za**2 + tuning**2) + za**2 * ms / mp)
        variance *= (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
        return 3 * ks * np.sqrt(variance) - fs

    return Problem(inputs, excess, 300, 0, truth)


def sparse(count, marginal, function):
    """Five of the inputs matter."""
    inputs = br.Inputs({f"x{k}": marginal for k in range(count)})
    few = br.Inputs({f"x{k}": marginal for k in range(5)})
    truth = tail_mean(function(*few.sample(2**21, method="sobol", seed=0).to_numpy().T))
    columns = [3, 8, 14, 21, 27]
    return Problem(inputs, lambda X: function(*X.T[columns]), 150, None, truth, is_adaptive=False)


def friedman(a, b, c, d, e):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def convex(a, b, c, d, e):
    return np.exp(0.4 * a + 0.3 * b) + 0.3 * c * d + 0.2 * np.sin(2 * e) + 0.2 * c


PROBLEMS = {
    "footing": lambda: Problem(footing.inputs(), footing.largest_settlement, 200),
    "rp63": rp63,
    "linear": linear,
    "diffusion": lambda: diffusion(300),
    "diffusion-150": lambda: diffusion(150),
    "oscillator-15": lambda: oscillator(15, 4.80e-3),
    "oscillator-21.5": lambda: oscillator(21.5, 4.46e-5),
    "oscillator-27.5": lambda: oscillator(27.5, 3.76e-7),
    "friedman-300": lambda: sparse(300, stats.uniform(), friedman),
    "friedman-30": lambda: sparse(30, stats.uniform(), friedman),
    "convex-300": lambda: sparse(300, stats.norm(), convex),
    "convex-30": lambda: sparse(30, stats.norm(), convex),
}


def tail_mean(outputs):
    return np.sort(outputs)[-len(outputs) // 100 :].mean()


@functools.cache
def problem_of(name):
    problem = PROBLEMS[name]()
    if problem.truth is None:
        X = problem.inputs.sample(2**18, method="sobol", seed=0).to_numpy()
        problem = problem._replace(truth=tail_mean(problem.simulator(X)))
    return problem


def trial(name, seed):
    inputs, simulator, runs, threshold, truth, is_adaptive = problem_of(name)
    options = {"progressbar": False, "seed": seed}
    start = time.process_time()
    if not is_adaptive:
        X = inputs.sample(runs, seed=seed)
        fit = br.DDGPCEKriging(inputs).fit(X, simulator(X.to_numpy()), **options)
    elif threshold is None:
        result = br.adaptive_cvar(simulator, inputs, budget=runs, **options)
    else:
        result = br.adaptive_exceedance(simulator, inputs, threshold, budget=runs, **options)
    seconds = time.process_time() - start
    if not is_adaptive:
        result = br.cvar(fit, seed=seed)
    return {
        "ends": [round(end / truth, 4) for end in (result.lower, result.value, result.upper)],
        "failed": sorted({finding.code for finding in result.findings if finding.failed}),
        "model": (result.fit if is_adaptive else fit).description,
        "seconds": seconds,
    }


def accuracy(names, trials, first_seed):
    keys = [(name, seed) for seed in range(first_seed, first_seed + trials) for name in names]
    table = run_trials("many_inputs", trial, keys)
    lower, value, upper = np.array(table["ends"].tolist()).T
    table["error"] = abs(value - 1)
    table["half-width"] = (upper - lower) / 2
    table["reliable"] = table["failed"].map(len) == 0
    table["reliable and held"] = table["reliable"] & (lower <= 1) & (upper >= 1)
    medians = dict.fromkeys(["error", "half-width", "seconds"], "median")
    counts = dict.fromkeys(["reliable", "reliable and held"], "sum")
    return table.groupby(table["key"].map(lambda key: key[0]), sort=False).agg(medians | counts)


def memory():
    """A field on a grid of 100 by 100 places, from its statement to a CVaR."""
    start = time.perf_counter()
    places = np.stack(np.meshgrid(*[np.linspace(0, 1, 100)] * 2), axis=-1).reshape(-1, 2)
    inputs = br.Inputs({"k": br.field(br.lognormal(mean=1, sd=0.3), at=places, length=0.3)})
    X = inputs.sample(200, seed=0)
    fit = br.DDGPCEKriging(inputs).fit(X, (1 / X).mean(axis=1), progressbar=False, seed=0)
    print(br.cvar(fit, seed=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return pd.Series({"peak GB": peak, "seconds": time.perf_counter() - start})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "memory"])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesriskWarning)
    if given.part == "accuracy":
        table = accuracy(given.problems, given.trials, given.first_seed)
    else:
        table = memory()
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
