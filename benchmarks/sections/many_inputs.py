"""Random fields and hundreds of inputs, with default settings.

The studies are adaptive, except for the sparse problems, which fit one Latin hypercube.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scoring import tally
from trials import repeated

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
    "a footing on a field of 31 yielding springs: the CVaR 0.99": lambda: Problem(
        footing.inputs(), footing.largest_settlement, 200
    ),
    "RP63, in 100 inputs: 3.8e-4": rp63,
    "a plane in 200 inputs: 2.3e-4": linear,
    "diffusion through a field of 512 cells: about 1.6e-4": lambda: diffusion(150),
    "a damped oscillator in 8 inputs: 4.8e-3": lambda: oscillator(15, 4.80e-3),
    "the same: 3.8e-7": lambda: oscillator(27.5, 3.76e-7),
    "Friedman's function of five inputs among 300: the CVaR 0.99": lambda: sparse(
        300, stats.uniform(), friedman
    ),
    "a convex function of five among 300": lambda: sparse(300, stats.norm(), convex),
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
    if not is_adaptive:
        X = inputs.sample(runs, seed=seed)
        fit = br.DDGPCEKriging(inputs).fit(X, simulator(X.to_numpy()), **options)
        result = br.cvar(fit, seed=seed)
    elif threshold is None:
        result = br.adaptive_cvar(simulator, inputs, budget=runs, **options)
    else:
        result = br.adaptive_exceedance(simulator, inputs, threshold, budget=runs, **options)
    return {
        "runs": runs,
        "error": abs(result.value / truth - 1),
        "half-width": (result.upper - result.lower) / 2 / truth,
        "held": result.lower <= truth <= result.upper,
        "reliable": result.reliable,
    }


def percent(share):
    """To two digits, with no exponent."""
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g}%"


def tables(first_seed):
    trials = repeated("many-inputs", trial, [(name,) for name in PROBLEMS], 3, first_seed)
    rows = [
        {
            "problem": name,
            "runs": own["runs"].iloc[0],
            **tally(own),
            **{key: percent(own[key].median()) for key in ("error", "half-width")},
        }
        for name, own in trials.groupby("case", sort=False)
    ]
    return {"many-inputs": rows}
