"""Simulation-based calibration (Talts et al., 2018) of the Kriging and co-kriging fits. Resumable.

Each trial draws hyperparameters from the priors and functions from those, with formulas of its own.
If the fit is the posterior, the truth's rank among its draws is uniform.
"""

import argparse

import numpy as np
from functions import STANDARD, alike
from scipy import spatial, stats
from trials import run_trials

import bayesrisk as br

INPUTS = alike(2, STANDARD)
RUNS, DRAWS, FAR = (30, 12), 200, [[2.0, 1.0]]
# The median, and the sd of the logarithm.
PRIORS = {
    "coefficient_scale": (1.0, 0.5),
    "amplitude": (0.7, 0.5),
    "length_scale": (1.5, 0.5),
    "noise": (0.05, 0.7),
}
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

    priors = {name: br.Prior("LogNormal", mu=np.log(m), sigma=s) for name, (m, s) in PRIORS.items()}
    form = {"degree": 1, "kernel": "matern52", "additive": False, "ridge": False}
    model = br.DDGPCEKriging(INPUTS, priors=priors, **form)
    options = {"draws": DRAWS, "chains": 1, "progressbar": False, "seed": seed}
    if count == 1:
        fit = model.fit(*levels[0], **options)
    else:
        fit = br.CoKriging(INPUTS, model=model, rho=br.Prior("Normal", **RHO)).fit(
            levels, **options
        )
    draws = {name: fit.idata.posterior[name].values.reshape(DRAWS, -1)[:, 0] for name in truth}
    draws["function"], truth["function"] = fit.paths(DRAWS, seed=seed)(FAR)[:, 0], function[-1]
    return {
        name: ((draws[name] < truth[name]).sum() + rng.random()) / (DRAWS + 1) for name in truth
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    seeds = range(parser.parse_args().trials)
    for count in (1, 2):
        table = run_trials("ranks", trial, [(count, seed) for seed in seeds])
        for name, ranks in table.drop(columns=["key", "core seconds"]).items():
            p_value, inside = stats.kstest(ranks, "uniform").pvalue, ranks.between(0.025, 0.975)
            print(f"{count} level(s), {name:22} p = {p_value:.3f}, 95% held {inside.mean():.2f}")


if __name__ == "__main__":
    main()
