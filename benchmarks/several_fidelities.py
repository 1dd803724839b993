"""The multi-fidelity figures. Resumable.

`porous` needs BAYESRISK_DATA, and SMT from the `benchmark` extra.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from functions import STANDARD, Case, alike
from trials import run_trials

import bayesrisk as br
from bayesrisk.problems import fidelities


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def rho(options, seed):
    """Both levels drawn from Gaussian processes, with no shared point and a noisy low fidelity."""
    rng, inputs = np.random.default_rng(seed), alike(2, STANDARD)
    X = np.vstack([inputs.sample(count, seed=rng) for count in (40, 15)])

    def process(amplitude, length):
        r = np.sqrt(5) * np.linalg.norm(X[:, None] - X, axis=-1) / length
        field = rng.multivariate_normal(np.zeros(len(X)), (1 + r + r**2 / 3) * np.exp(-r))
        return amplitude * (field + rng.normal() + X @ rng.normal(0, 0.5, 2))

    truth, low = rng.uniform(0.5, 2.5), process(1, 1.5)
    high = truth * low + process(0.3, 3)
    levels = [(X[:40], low[:40] + rng.normal(0, 0.02, 40)), (X[40:], high[40:])]
    worth = br.CoKriging(inputs).fit(levels, seed=seed, **options).worth.loc[1]
    return {
        "held": bool(worth["lower"] < truth < worth["upper"]),
        "width": worth["upper"] - worth["lower"],
    }


def four_levels(options, seed):
    inputs, simulators = fidelities.random_function()
    designs = [X.to_numpy() for X in inputs.sample_nested([80, 40, 10, 5], seed=seed)]
    levels = [(X, simulator(X)) for X, simulator in zip(designs, simulators, strict=True)]
    points = inputs.sample(4096, method="sobol", seed=0).to_numpy()
    exact = fidelities.random_function_mean(points)
    fits = {
        "co-kriging": br.CoKriging(inputs).fit(levels, seed=seed, **options),
        "five alone": br.DDGPCEKriging(inputs).fit(*levels[-1], seed=seed, **options),
    }
    return {
        name: rms(fit.predict(points)["mean"] - exact) / rms(exact) for name, fit in fits.items()
    }


def borehole(options, seed):
    inputs, simulators = fidelities.borehole()
    designs = [X.to_numpy() for X in inputs.sample_nested([100, 12], seed=seed)]
    levels = [(X, simulator(X)) for X, simulator in zip(designs, simulators, strict=True)]
    fits = {
        "co-kriging": br.CoKriging(inputs).fit(levels, seed=seed, **options),
        "bi-fidelity": br.BiFidelity(inputs).fit(levels, seed=seed, **options),
        "twelve alone": br.DDGPCEKriging(inputs).fit(*levels[-1], seed=seed, **options),
    }
    truth, row = Case(inputs, simulators[-1], ()).reference()["truth"], {}
    for name, fit in fits.items():
        risk = br.cvar(fit, draws=400, seed=seed)
        row[f"{name}: error"] = abs(risk.value / truth - 1)
        row[f"{name}: held"], row[f"{name}: reliable"] = (
            bool(risk.lower < truth < risk.upper),
            risk.reliable,
        )
    return row


def porous(options, seed):
    """Twenty direct runs and source 3; errors on the other fifty, in sds of the output."""
    from smt.applications import MFK

    table = pd.read_csv(Path(os.environ["BAYESRISK_DATA"]) / "porous_metal" / "dns_rom.csv")
    names, rng = [f"x{i}" for i in range(1, 7)], np.random.default_rng(seed)
    inputs, direct = br.Inputs.from_samples(table[names]), table[table["source"] == 0]
    direct = direct.iloc[rng.permutation(len(direct))]
    low, high, (X, y) = (
        (rows[names].to_numpy(), rows["toughness"].to_numpy())
        for rows in (table[table["source"] == 3], direct[:20], direct[20:])
    )
    noise = low[0][:100], rng.normal(size=100)
    fits = {
        "co-kriging": br.CoKriging(inputs).fit([low, high], seed=seed, **options),
        "twenty alone": br.DDGPCEKriging(inputs).fit(*high, seed=seed, **options),
        "pure noise below": br.CoKriging(inputs).fit([noise, high], seed=seed, **options),
    }
    row = {"pure noise warned of": any("no link" in w for w in fits["pure noise below"].warnings)}
    for name, fit in fits.items():
        predicted = fit.predict(X)
        row[f"{name}: error"] = rms(predicted["mean"] - y) / direct["toughness"].std()
        row[f"{name}: held"] = float(((predicted["lower"] < y) & (y < predicted["upper"])).mean())
    peer = MFK(print_global=False, eval_noise=True)
    peer.set_training_values(*low, name=0)
    peer.set_training_values(*high)
    peer.train()
    row["SMT MFK: error"] = rms(peer.predict_values(X).ravel() - y) / direct["toughness"].std()
    return row


STUDIES = {study.__name__: study for study in (rho, four_levels, borehole, porous)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--inference", default="auto", choices=["auto", "nuts", "laplace"])
    parser.add_argument("--trials", type=int, default=10)
    given = parser.parse_args()
    trial = partial(STUDIES[given.study], {"inference": given.inference, "progressbar": False})
    keys = [(seed,) for seed in range(given.trials)]
    table = run_trials(f"{given.study}-{given.inference}", trial, keys).drop(columns="key")
    print(table.astype(float).agg(["mean", "min", "max"]).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
