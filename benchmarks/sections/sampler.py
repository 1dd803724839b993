"""Simulation-based calibration (Talts et al., 2018) of Kriging, co-kriging and the warp.

Each trial draws hyperparameters from the priors and functions from those, with formulas of its own.
If the fit is the posterior, the truth's rank among its draws is uniform.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from functions import STANDARD, alike
from scipy import spatial, stats
from trials import repeated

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


def trial(count, seed):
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
    options = {"progressbar": False, "seed": seed}
    if count == 1:
        fit = model.fit(*levels[0], **options)
    else:
        fit = br.CoKriging(INPUTS, model=model, rho=br.Prior("Normal", **RHO)).fit(
            levels, **options
        )
    draws = {name: first_entry(fit.idata["posterior"][name].values) for name in truth}
    draws["function"], truth["function"] = fit.paths(PATHS, seed=seed)(FAR)[:, 0], function[-1]
    return {name: rank(draws[name], truth[name], rng) for name in truth}


def warp_trial(seed):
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
    sampler = Settings.checked("auto").sampler
    mode = density.mode_near(density.prior_mode())
    run = next(sampler.attempts(density, polished_mode(density, mode.position, mode.root), [], rng))
    draws = structure.gp.named(run.unconstrained)
    return {name: rank(first_entry(draws[name]), value[0], rng) for name, value in truth.items()}


def first_entry(draws):
    """All the chains' draws of a scalar, or of a vector's first entry."""
    return np.atleast_3d(draws)[..., 0].ravel()


def rank(draws, truth, rng):
    return ((draws < truth).sum() + rng.random()) / (len(draws) + 1)


MODELS = {
    "DD-GPCE-Kriging": partial(trial, 1),
    "co-kriging": partial(trial, 2),
    "with a warp": warp_trial,
}


def tables(first_seed):
    rows = []
    for number, (model, its_trial) in enumerate(MODELS.items()):
        trials = repeated(f"ranks-{number}", its_trial, [()], 150, first_seed)
        ranks = trials.drop(columns=["key", "case", "core seconds"])
        least = min(stats.kstest(column, "uniform").pvalue for _, column in ranks.items())
        held = ((ranks >= 0.025) & (ranks <= 0.975)).mean()
        rows.append(
            {
                "model": model,
                "quantities": ranks.shape[1],
                "least p-value": f"{least:.2g}",
                "95% intervals that held": f"{held.min():.0%} to {held.max():.0%}",
            }
        )
    return {"ranks": rows}
