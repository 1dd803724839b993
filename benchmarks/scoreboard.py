"""A quick way to judge a change: a fit and its CVaR on every problem and real case. Resumable.

Errors, half-widths and scores are in sds of the output. The real cases need BAYESRISK_DATA.
"""

import argparse
import functools
import os
import sys
import time

import numpy as np
import pandas as pd
import versions
from functions import IN_VIEW, SET_ASIDE, STEEP, UNSEEN
from real_tables import REAL, UNSEEN_REAL
from scoring import failed_checks, in_sds

import bayesrisk as br

USUAL = {**IN_VIEW, **SET_ASIDE, **REAL}
CASES = {**USUAL, **UNSEEN, **UNSEEN_REAL, **STEEP}
TABLES = {*REAL, *UNSEEN_REAL}
RATIOS = ["error", "half-width", "score", "seconds"]


def reference(name):
    return {"name": name, **CASES[name].reference()}


def make_runs(name, count, seed):
    X, y = CASES[name].runs(count, seed)
    return {"X": X.tolist(), "y": y.tolist()}


@functools.cache
def warm_up():
    """So that no trial pays for the imports, or for compiling."""
    import pymc  # noqa: F401

    inputs = br.Inputs({name: br.normal(mean=0, sd=1) for name in "ab"})
    X = inputs.sample(15, seed=0)
    br.cvar(
        br.DDGPCEKriging(inputs).fit(X, np.sin(X.sum(axis=1)), progressbar=False, seed=0), seed=0
    )


def estimate(name, X, y, inference, seed):
    """This runs under the version that is judged, so it keeps to the released interface."""
    warm_up()
    case, stated = CASES[name], {} if inference == "default" else {"inference": inference}
    model, start = br.DDGPCEKriging(case.inputs), time.process_time()
    fit = model.fit(X, y, progressbar=False, seed=seed, **stated)
    risk = br.cvar(fit, case.level, tail=case.tail, seed=seed)
    ends = {field: getattr(risk, field) for field in ("value", "lower", "upper")}
    return {**ends, "failed": failed_checks(risk), "seconds": time.process_time() - start}


def trial(folder, runs, version, inference, name, count, seed):
    (X, y), case = runs[name, count, seed], CASES[name]
    found = versions.call(folder / version, "scoreboard", "estimate", name, X, y, inference, seed)
    plain = br.sample_cvar(y, case.level, tail=case.tail).value
    return {"version": version, "name": name, "runs": count, "seed": seed, "plain": plain, **found}


def pooled(trials):
    """One case's figures, from the `in_sds` of its trials."""
    return pd.Series(
        {
            "error": np.sqrt((trials["error"] ** 2).mean()),
            "plain": np.sqrt((trials["plain"] ** 2).mean()),
            **trials[["half-width", "score", "seconds"]].mean(),
            **trials[["held", "flagged", "inference"]].sum(),
            "false": (~trials["held"] & ~trials["flagged"]).sum(),
            "trials": len(trials),
        }
    )


def paired(new, old):
    """One case's log ratios, and their variances by the jackknife over its paired trials."""

    def log_ratios(kept):
        return np.log(pooled(new[kept])[RATIOS] / pooled(old[kept])[RATIOS])

    trials = np.arange(len(new))
    without_each = pd.DataFrame([log_ratios(trials != number) for number in trials])
    return log_ratios(trials >= 0), (len(new) - 1) * without_each.var(ddof=0)


def groups(table):
    """The rows of the problems, those of the real cases, and all."""
    is_real = table.index.get_level_values(0).isin(TABLES)
    parts = {"problems": table[~is_real], "real cases": table[is_real], "all": table}
    return {name: rows for name, rows in parts.items() if len(rows)}


def by_case(trials):
    return dict(list(trials.groupby(["name", "runs"], sort=False)))


def show(title, table):
    print(f"{title}\n{table.to_string(float_format='{:.3g}'.format)}\n")


def show_figures(title, trials):
    table = pd.DataFrame({key: pooled(rows) for key, rows in by_case(trials).items()}).T
    counts = ["held", "flagged", "inference", "false", "trials"]
    show(title, table.astype(dict.fromkeys(counts, int)))
    means = {
        name: {**np.exp(np.log(rows.drop(columns=counts)).mean()), **rows[counts].sum().astype(int)}
        for name, rows in groups(table).items()
    }
    show("Geometric means, and totals:", pd.DataFrame.from_dict(means, orient="index"))


def show_ratios(title, new, old):
    def text(logs, variances):
        ratios = np.exp(logs)
        return ratios.map("{:.3f}".format) + (ratios * variances**0.5).map(" +- {:.3f}".format)

    old_cases = by_case(old)
    found = {key: paired(rows, old_cases[key]) for key, rows in by_case(new).items()}
    logs, variances = (pd.DataFrame({key: found[key][k] for key in found}).T for k in (0, 1))
    show(title, text(logs, variances))
    means = {
        name: text(rows.mean(), variances.loc[rows.index].sum() / len(rows) ** 2)
        for name, rows in groups(logs).items()
    }
    show("Geometric means:", pd.DataFrame(means).T)
    moved = np.abs(new["error"].to_numpy() - old["error"].to_numpy()) / old["half-width"].to_numpy()
    print(f"No estimate moved by more than {moved.max():.3g} of its half-width.")


def main():
    from trials import RESULTS, run_trials  # it uses the package's insides, which a worker may lack

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also judge it, on the same runs")
    parser.add_argument("--cases", nargs="+", default=list(USUAL), choices=list(CASES), metavar="")
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=0, help="the figures keep 3000 and up")
    parser.add_argument("--inference", default="default", choices=["laplace", "nuts", "default"])
    options = parser.parse_args()
    if options.trials < 2:
        parser.error("--trials must be 2 or more.")
    names = [name for name in options.cases if name not in TABLES or "BAYESRISK_DATA" in os.environ]
    if len(names) < len(options.cases):
        print("The real cases are left out: set BAYESRISK_DATA to their folder.", file=sys.stderr)
    if not names:
        parser.error("no case is left.")

    folder = RESULTS.absolute() / "versions"
    commits = [None, *[options.against] * bool(options.against)]
    copies = [versions.snapshot(commit, folder).name for commit in commits]
    truths = run_trials("truths", reference, [(name,) for name in names])[["name", "truth", "sd"]]
    keys = [
        (name, count, seed)
        for seed in range(options.first_seed, options.first_seed + options.trials)
        for name in names
        for count in CASES[name].budgets
    ]
    made = run_trials("scoreboard-runs", make_runs, keys)
    runs = dict(zip(keys, zip(made["X"], made["y"], strict=True), strict=True))
    # The versions take turns, so that both meet the same machine unless one is cached.
    keys = [(copy, options.inference, *key) for key in keys for copy in dict.fromkeys(copies)]
    table = run_trials("scoreboard", functools.partial(trial, folder, runs), keys)
    table = table.merge(truths, on="name")
    table = table.assign(**in_sds(table), plain=(table["plain"] - table["truth"]) / table["sd"])

    new, *old = (table[table["version"] == copy] for copy in copies)
    show_figures("The working tree:", new)
    if old:
        show_figures(f"{options.against}:", *old)
        show_ratios(f"The working tree over {options.against}, with standard errors:", new, *old)


if __name__ == "__main__":
    main()
