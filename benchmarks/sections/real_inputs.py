"""How often intervals hold under inputs with heavy, censored, joint or seasonal tails.

Each trial draws new measurements. The trials of a case share one default fit to 40 runs, made under
the true inputs.
"""

import functools

import numpy as np
import pandas as pd
from scipy import signal, stats
from scoring import tally
from trials import repeated

import bayesrisk as br

FLOW = stats.genextreme(-0.25, loc=1000, scale=300)
ROUGHNESS = br.lognormal(mean=0.04, sd=0.003)
STRENGTH = stats.norm(10)
LOAD = br.gumbel(mean=100, sd=25)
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
    "gumbel": lambda: (br.Inputs({"x": LOAD}), lambda X: X["x"], "upper"),
    **{
        family: lambda family=family: (pair(family), lambda X: X["a"] + X["b"], "lower")
        for family in ("clayton", "student")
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
    if problem == "gumbel":
        values = LOAD.rvs(count, random_state=seed)
        if kind.startswith("censored"):
            limit = LOAD.ppf(0.9)
            values = stats.CensoredData.right_censored(np.minimum(values, limit), values > limit)
        family = {"censored, stated": problem, "light families": LIGHT_FAMILIES}.get(kind)
        return br.Inputs({"x": br.inferred(values, family, lower=0)})
    if problem in ("weather", "soiled"):
        stated = {"soiling": SOILING} if problem == "soiled" else {}
        return br.Inputs(stated, samples=weather(count, seed))
    rows = pair(problem).sample(count, method="mc", seed=seed)
    return br.Inputs({name: br.inferred(rows[name], "normal") for name in rows}, "paired")


# Each has its problem, its kind and number of measurements, and its number of trials.
CASES = {
    "60 flood peaks of a GEV of shape 0.25, with that family stated": ("flood", "stated", 60, 100),
    "the same, with no family": ("flood", "no family", 60, 100),
    "60 Gumbel loads, with no family": ("gumbel", "no family", 60, 50),
    "the same, with the five light families": ("gumbel", "light families", 60, 50),
    "the same with a tenth censored, and no family": ("gumbel", "censored, no family", 60, 50),
    "the same, with their family": ("gumbel", "censored, stated", 60, 50),
    "200 pairs under a Clayton copula": ("clayton", "paired", 200, 50),
    "200 pairs under a Student copula": ("student", "paired", 200, 50),
    "ten years of hourly weather": ("weather", "years", 10, 20),
    "the same, beside a stated input": ("soiled", "years", 10, 20),
}


def trial(problem, kind, count, seed):
    fit, tail, truth = solved(problem)
    risk = br.cvar(fit.with_inputs(measured(problem, kind, count, seed)), tail=tail, seed=seed)
    return {
        "held": risk.lower <= truth <= risk.upper,
        "reliable": risk.reliable,
        "width": (risk.upper - risk.lower) / abs(truth),
    }


def tables(first_seed):
    rows = []
    for title, (*case, count) in CASES.items():
        trials = repeated("real-inputs", trial, [case], count, first_seed)
        rows.append({"measurements": title, **tally(trials), "all that held": trials["held"].sum()})
        rows[-1]["width"] = f"{trials['width'].median():.2g}"
    return {"tails": rows}
