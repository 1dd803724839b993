"""Inputs with heavy, censored, joint or seasonal tails: coverage, agreement with peers, and cost.

Each trial draws new measurements. The trials of a case share one default fit to 40 runs, made under
the true inputs. `peers` needs OpenTURNS.
"""

import argparse
import functools
import time
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, signal, stats
from trials import FIRST_SEED, run_trials

import bayesrisk as br

FLOW = stats.genextreme(-0.25, loc=1000, scale=300)
ROUGHNESS = br.lognormal(mean=0.04, sd=0.003)
STRENGTH = stats.norm(10)
LIGHT = {
    "gumbel": br.gumbel(mean=100, sd=25),
    "lognormal": br.lognormal(mean=100, sd=25),
    "normal": br.normal(mean=100, sd=15),
    "weibull": br.weibull(mean=100, sd=25),
}
LIGHT_FAMILIES = ["normal", "lognormal", "gumbel", "weibull", "gamma"]
SOILING = br.uniform(lower=0, upper=0.3)
HOURS = 8766


def pair(family):
    copula = br.copula(family, tau=0.5)
    return br.Inputs({"a": STRENGTH, "b": STRENGTH}, copula={("a", "b"): copula})


def weather(years, seed):
    """Hourly temperature and wind, with seasons, days, and weather that lasts a day or two."""
    rng = np.random.default_rng(seed)
    hours = np.arange(years * HOURS)
    spells = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(2, len(hours))))
    cycles = 9 * np.cos(2 * np.pi * (hours / HOURS - 0.55)) + 4 * np.sin(2 * np.pi * hours / 24)
    return pd.DataFrame({"air": 11 + cycles + 3.5 * spells[0], "wind": 4 * np.exp(0.4 * spells[1])})


def temperature(X):
    return X["air"] + 30 * (1 + X.get("soiling", 0)) / np.sqrt(4 + X["wind"])


# For each problem: its true inputs, its simulator, and its bad tail.
PROBLEMS = {
    "flood": lambda: (
        br.Inputs({"flow": FLOW, "roughness": ROUGHNESS}),
        lambda X: (X["flow"] * X["roughness"]) ** 0.6,
        "upper",
    ),
    **{k: lambda x=x: (br.Inputs({"x": x}), lambda X: X["x"], "upper") for k, x in LIGHT.items()},
    **{
        family: lambda family=family: (pair(family), lambda X: X["a"] + X["b"], "lower")
        for family in ("clayton", "student", "gaussian")
    },
    "weather": lambda: (br.Inputs.from_samples(weather(400, 0)), temperature, "upper"),
    "soiled": lambda: (
        br.Inputs({"soiling": SOILING}, samples=weather(400, 0)),
        temperature,
        "upper",
    ),
}


@functools.cache
def solved(problem):
    """The problem's fit, its tail and its true CVaR 0.99."""
    inputs, simulator, tail = PROBLEMS[problem]()
    outputs = np.sort(simulator(inputs.sample(2**22, method="sobol", seed=0)))
    worst = outputs[:: -1 if tail == "upper" else 1][: len(outputs) // 100]
    X = inputs.sample(40, seed=0)
    fit = br.DDGPCEKriging(inputs).fit(X, simulator(X), progressbar=False, seed=0)
    return fit, tail, worst.mean()


def measured(problem, kind, count, seed):
    """The problem's inputs as they are known from `count` measurements, or years of them."""
    if problem == "flood":
        flow = br.inferred(FLOW.rvs(count, random_state=seed), "gev" if kind == "stated" else None)
        return br.Inputs({"flow": flow, "roughness": ROUGHNESS})
    if problem in LIGHT:
        values = LIGHT[problem].rvs(count, random_state=seed)
        if kind.startswith("censored"):
            limit = LIGHT[problem].ppf(0.9)
            values = stats.CensoredData.right_censored(np.minimum(values, limit), values > limit)
        family = {"censored, stated": problem, "light families": LIGHT_FAMILIES}.get(kind)
        return br.Inputs({"x": br.inferred(values, family, lower=0)})
    if problem in ("weather", "soiled"):
        stated = {"soiling": SOILING} if problem == "soiled" else {}
        return br.Inputs(stated, samples=weather(count, seed))
    rows = pair(problem).sample(count, method="mc", seed=seed)
    return br.Inputs({name: br.inferred(rows[name], "normal") for name in rows}, "paired")


CASES = [
    ("flood", "stated", 60),
    ("flood", "no family", 60),
    ("gumbel", "censored, stated", 60),
    ("gumbel", "censored, no family", 60),
    *((family, "paired", n) for family in ("clayton", "student", "gaussian") for n in (200, 1000)),
    *((family, kind, 60) for family in LIGHT for kind in ("no family", "light families")),
    ("weather", "years", 10),
    ("soiled", "years", 10),
]


def trial(problem, kind, count, seed):
    fit, tail, truth = solved(problem)
    risk = br.cvar(fit.with_inputs(measured(problem, kind, count, seed)), tail=tail, seed=seed)
    return {
        "held": risk.lower <= truth <= risk.upper,
        "reliable": risk.reliable,
        "width": (risk.upper - risk.lower) / abs(truth),
    }


def coverage(problems, trials, first_seed):
    seeds = range(first_seed, first_seed + trials)
    keys = [(*case, seed) for case in CASES if case[0] in problems for seed in seeds]
    table = run_trials("real_inputs", trial, keys)
    groups = table.groupby(table["key"].map(lambda key: tuple(key[:3])), sort=False)
    return groups.agg({"held": "mean", "reliable": "mean", "width": "median"})


def sea_state():
    height = br.weibull(mean=3, sd=1.5)
    period = br.conditional(lambda Hs: stats.lognorm(0.1, scale=6 + Hs))
    return br.Inputs({"Hs": height, "Tp": period}), height


def linear_fit(inputs):
    X = inputs.sample(30, seed=0)
    return br.DDGPCE(inputs, degree=1).fit(X, X.sum(axis=1), progressbar=False, seed=0)


def peers():
    """Our probability over the reference's, with its interval, at 1e-2 and 1e-6."""
    import openturns as ot

    copulas = {
        "clayton": (ot.ClaytonCopula(2), "lower"),
        "gumbel": (ot.GumbelCopula(2), "upper"),
        "student": (
            ot.StudentCopula(4, ot.CorrelationMatrix([[1, 0.5**0.5], [0.5**0.5, 1]])),
            "lower",
        ),
    }
    cases = {}
    for family, (copula, tail) in copulas.items():

        def chance(limit, copula=copula, tail=tail):
            def given(z):
                shares = stats.norm.cdf([limit - 20 - z, z])
                below = copula.computeConditionalCDF(shares[0], [shares[1]])
                return stats.norm.pdf(z) * (below if tail == "lower" else 1 - below)

            return integrate.quad(given, -7.5, 7.5, points=[limit / 2 - 10], epsabs=0, epsrel=1e-5)[
                0
            ]

        cases[family] = pair(family), tail, chance
    inputs, height = sea_state()

    def of_the_sea(limit):
        def given(h):
            return height.pdf(h) * stats.lognorm(0.1, scale=6 + h).sf(limit - h)

        return integrate.quad(given, 0, 25, epsabs=0, epsrel=1e-6)[0]

    cases["sea state"] = inputs, "upper", of_the_sea
    rows = {}
    for name, (inputs, tail, chance) in cases.items():
        fit = linear_fit(inputs)
        for share in (1e-2, 1e-6):
            limit = br.cvar(fit, 1 - share, tail=tail, seed=1).var
            found = br.exceedance(fit, limit, tail=tail, seed=0)
            rows[name, share] = np.array([found.value, found.lower, found.upper]) / chance(limit)
    load, strength = br.gumbel(mean=100, sd=20), br.lognormal(mean=250, sd=30)
    inputs = br.Inputs({"load": load, "strength": strength})
    X = inputs.sample(30, seed=0)
    fit = br.DDGPCEKriging(inputs).fit(X, X["load"] - X["strength"], progressbar=False, seed=0)
    found = br.exceedance(fit, 0, years=50, fixed="strength", seed=0)
    truth = strength.expect(lambda x: -np.expm1(50 * load.logcdf(x)), lb=50, ub=700)
    rows["50 years", round(truth, 4)] = np.array([found.value, found.lower, found.upper]) / truth
    return pd.DataFrame(rows, ["value", "lower", "upper"]).T


def cost():
    """An estimate's processor time over that with Gaussian dependence, on one fit."""
    fit, _, _ = solved("gaussian")
    rows = {k: pair(k).sample(1000, method="mc", seed=0) for k in ("clayton", "gumbel", "student")}
    measurements = {
        k: {name: br.inferred(table[name], "normal") for name in table} for k, table in rows.items()
    }
    given_a = br.conditional(lambda a: stats.norm(3 + 0.7 * a, 0.7))
    sides = {k: (pair(k), pair("gaussian")) for k in rows}
    sides["conditional"] = br.Inputs({"a": STRENGTH, "b": given_a}), pair("gaussian")
    for k, marginals in measurements.items():
        sides[f"paired {k}"] = (
            br.Inputs(marginals, "paired"),
            br.Inputs(marginals, {("a", "b"): 0.7}),
        )
    estimates = {"cvar": br.cvar, "exceedance": functools.partial(br.exceedance, threshold=14)}
    ratios = {}
    for name, both in sides.items():
        fits = [fit.with_inputs(inputs) for inputs in both]
        for kind, estimate in estimates.items():
            seconds = np.zeros((5, 2))
            for repeat, side in np.ndindex(seconds.shape):
                start = time.process_time()
                estimate(fits[side], tail="lower", seed=repeat)
                seconds[repeat, side] = time.process_time() - start
            ratios[name, kind] = np.median(seconds[:, 0] / seconds[:, 1])
    return pd.Series(ratios).unstack(sort=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "peers", "cost"])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesriskWarning)
    if given.part == "coverage":
        table = coverage(given.problems, given.trials, given.first_seed)
    else:
        table = peers() if given.part == "peers" else cost()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
