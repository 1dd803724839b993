"""Coverage by sampling plan: `calibration.py --plans`. CVaR, VaR and exceedance, all at 0.99."""

import zlib

import numpy as np
import pandas as pd
from functions import IN_VIEW, SET_ASIDE, STEEP
from plans import ORDINARY, PLANS
from trials import run_trials

import bayesrisk as br
from bayesrisk.checks.catalogue import TOPICS
from bayesrisk.risk.estimation import estimate_tails

CASES = {**IN_VIEW, **SET_ASIDE, **STEEP}
MEASURES = ("CVaR", "VaR", "exceedance")
QUICK = {"draws": 400, "pool": 2**17}
OF_BLIND_RUNS = {check.code for check in TOPICS["Gaps among the runs"]} | {
    "steep-tail",
    "past-a-bound",
}


def truth(name):
    """The two finite-element problems have a stored CVaR and no VaR, so they get NaN."""
    return {"name": name, "true var": np.nan, **CASES[name].reference()}


def trial(plan, name, runs, inference, seed, true_cvar, true_var):
    case, rng = CASES[name], np.random.default_rng([seed, zlib.crc32(f"{name} {runs}".encode())])
    X = PLANS[plan](case, runs, rng)
    fit = br.DDGPCEKriging(case.inputs).fit(
        X, case.simulator(X), inference=inference, progressbar=False, seed=seed
    )
    row = {"plan": plan, "name": name}
    if failed := failed_codes(fit):  # the estimates would inherit them, so their time is saved
        return row | {measure: {"held": None, "failed": failed} for measure in MEASURES}
    thresholds = [] if true_var is None else [true_var]
    found = estimate_tails(fit, [case.level], thresholds, tail="upper", seed=seed, **QUICK)
    [risk] = found.risks
    judged = {"CVaR": (risk, risk.lower <= true_cvar <= risk.upper)}
    for chance in found.exceedances:
        judged["VaR"] = risk, risk.var_lower <= true_var <= risk.var_upper
        judged["exceedance"] = chance, chance.lower <= 1 - case.level <= chance.upper
    for measure, (estimate, held) in judged.items():
        row[measure] = {"held": bool(held), "failed": failed_codes(estimate)}
    return row


def failed_codes(result):
    return [f.code for f in result.findings if f.failed]


def summary(table):
    row = {"trials": len(table)}
    for measure in MEASURES:
        judged = pd.DataFrame(table[measure].dropna().tolist(), columns=["held", "failed"])
        reliable = judged["failed"].map(len) == 0
        if measure == "CVaR":
            blind = judged["failed"].map(OF_BLIND_RUNS.intersection).astype(bool)
            row |= {"blind": blind.mean(), "reliable": reliable.sum()}
        row[f"{measure} held"] = judged["held"][reliable].astype(float).mean()
    return row


def show(title, table, key):
    rows = pd.DataFrame({k: summary(group) for k, group in table.groupby(key, sort=False)}).T
    print(title, rows.to_string(float_format="{:.3g}".format), sep="\n", end="\n\n")


def main(options):
    """`blind` failed a check for gaps, a steep tail or a bound; `held` is among the reliable."""
    truths = run_trials("truths-with-var", truth, [(name,) for name in options.problems])
    truths = truths.set_index("name")[["truth", "true var"]].astype(object)
    keys = [
        (plan, name, runs, options.inference, options.first_seed + number, *known)
        for number in range(options.trials)
        for name, *known in truths.where(truths.notna(), None).itertuples()
        for runs in CASES[name].budgets
        for plan in options.plans or PLANS
    ]
    table = run_trials("plans", trial, keys)
    show("By plan:", table, "plan")
    smooth = table["name"].map(lambda name: CASES[name].smooth and name not in STEEP)
    show("Ordinary plans, by problem:", table[table["plan"].isin(ORDINARY)], "name")
    show("Ordinary plans, smooth problems:", table[table["plan"].isin(ORDINARY) & smooth], "plan")
