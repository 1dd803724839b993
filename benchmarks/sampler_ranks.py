"""Simulation-based calibration (Talts et al., 2018) of Kriging, co-kriging and the warp. Resumable.

Each trial draws hyperparameters from the priors and functions from those, with formulas of its own.
If the fit is the posterior, the truth's rank among its draws is uniform.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
from functions import STANDARD, alike
from scipy import spatial, stats
from trials import run_trials

import bayesrisk as br
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.inference.modes import polished_mode
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.density import Density
from bayesrisk.selection.structure import ModelStructure
from bayesrisk.surrogates.settings import Settings

INPUTS = alike(2, STANDARD)
RUNS, PATHS, FAR = (30, 12), 200, [[2.0, 1.0]]
# The median, and the sd of the logarithm.
PRIORS = {
    "coefficient_scale": (1.0, 0.5),
    "amplitude": (0.7, 0.5),
    "length_scale": (1.5, 0.5),
    "noise": (0.05, 0.7),
}
STATED = {name: br.Prior("LogNormal", mu=np.log(m), sigma=s) for name, (m, s) in PRIORS.items()}
RHO = {"mu": 1.0, "sigma": 0.5}


def own_term(X, rng):
    """A level's hyperparameters, and its own trend and Kriging term at the points."""
    drawn = {
        name: median * np.exp(spread * rng.standard_normal(2 if name == "length_scale" else 1))
        for name, (median, spread) in PRIORS.items()
    }
    r = np.sqrt(5) * spatial.distance_matrix(*[X / drawn["length_scale"]] * 2)
    covariance = drawn["amplitude"] ** 2 * (1 + r + r**2 / 3) * np.exp(-r)
    covariance += drawn["coefficient_scale"] ** 2 / 2 * X @ X.T
    return drawn, rng.multivariate_normal(np.zeros(len(X)), covariance, method="eigh")


def trial(count, inference, seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.standard_normal((sum(RUNS), 2)), FAR])  # the levels share no point
    rows, truth, levels, function = np.split(np.arange(sum(RUNS)), RUNS[:1]), {}, [], 0
    for level in range(count):
        drawn, own = own_term(X, rng)
        if level:
            drawn["rho"] = rng.normal(*RHO.values(), size=1)
        function = drawn.get("rho", 0) * function + own
        levels.append((X[rows[level]], rng.normal(function[rows[level]], drawn["noise"])))
        truth |= {name + f"_{level}" * (count > 1): value[0] for name, value in drawn.items()}

    structure = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False}
    model = br.DDGPCEKriging(INPUTS, priors=STATED, **structure)
    options = {"inference": inference, "progressbar": False, "seed": seed}
    if count == 1:
        fit = model.fit(*levels[0], **options)
    else:
        fit = br.CoKriging(INPUTS, model=model, rho=br.Prior("Normal", **RHO)).fit(
            levels, **options
        )
    draws = {name: first_entry(fit.idata["posterior"][name].values) for name in truth}
    draws["function"], truth["function"] = fit.paths(PATHS, seed=seed)(FAR)[:, 0], function[-1]
    return {name: rank(draws[name], truth[name], rng) for name in truth}


def warp_trial(inference, seed):
    """A fit's warps depend on the range of its runs, as no prior can. Here that is held fixed."""
    rng, warp = np.random.default_rng(seed), WarpFamily(np.append(np.linspace(-1, 1, 70), [-6, 6]))
    X, y = rng.standard_normal((RUNS[0], 2)), np.full(1, np.inf)
    while np.abs(y).max() > 6:  # a rule on the runs alone leaves their posterior as it is
        truth, own = own_term(X, rng)
        for each in warp.hyperparameters:
            truth[each.name] = rng.normal(*each.prior.arguments.values())
        y = warp.at(truth).back(rng.normal(own + rng.normal(0, 2), truth["noise"]))
    runs = read_runs(INPUTS, X, stats.zscore(y), None)
    structure = ModelStructure(runs, build_expansion(INPUTS, 1, 1), "matern52", overrides=STATED)
    vars(structure)["gp"] = replace(structure.gp, values=y[runs.used], warp=warp)
    density = Density(structure)
    sampler = Settings.checked(inference).sampler
    mode = density.mode_near(density.prior_mode())
    run = next(sampler.attempts(density, polished_mode(density, mode.position, mode.root), [], rng))
    draws = structure.gp.named(run.unconstrained)
    return {name: rank(first_entry(draws[name]), value[0], rng) for name, value in truth.items()}


def first_entry(draws):
    """All the chains' draws of a scalar, or of a vector's first entry."""
    return np.atleast_3d(draws)[..., 0].ravel()


def rank(draws, truth, rng):
    return ((draws < truth).sum() + rng.random()) / (len(draws) + 1)


MODELS = {"kriging": partial(trial, 1), "co-kriging": partial(trial, 2), "warp": warp_trial}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--inference", default="auto", choices=["auto", "nuts"])
    options = parser.parse_args()
    for model in options.models:
        keys = [(options.inference, seed) for seed in range(options.trials)]
        table = run_trials(f"ranks-{model}", MODELS[model], keys)
        for name, ranks in table.drop(columns=["key", "core seconds"]).items():
            p_value, inside = stats.kstest(ranks, "uniform").pvalue, ranks.between(0.025, 0.975)
            print(f"{model}, {name:22} p = {p_value:.3f}, 95% held {inside.mean():.2f}")


if __name__ == "__main__":
    main()
