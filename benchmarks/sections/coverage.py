"""Does each method's 95% interval on a CVaR 0.99 hold the truth, and how narrowly?"""

from functools import partial

from functions import IN_VIEW, SET_ASIDE, STEEP, UNSEEN
from scoreboard import reference
from scoring import failed_checks, in_sds, tally
from trials import repeated, run_trials

import bayesrisk as br

CASES = {**IN_VIEW, **SET_ASIDE, **UNSEEN, **STEEP}
USUAL = [*IN_VIEW, *SET_ASIDE]
FRESH = [name for name in UNSEEN if name != "conversion"]  # that one led to a change of the warp
LOW_FIDELITY_COST = 1 / 4


def distorted(case, X):
    """A low fidelity for a problem that has none: shrunk towards the centre, scaled and tilted."""
    mean, sd = case.inputs.mean.to_numpy(), case.inputs.sd.to_numpy()
    tilt = 0.05 * (X - mean)[:, 0] / sd[0]
    return 0.8 * case.simulator(mean + 0.97 * (X - mean)) * (1 + tilt)


def fit_of(case, runs, seed):
    return br.DDGPCEKriging(case.inputs).fit(*case.runs(runs, seed), progressbar=False, seed=seed)


def by_cvar(case, runs, seed):
    return br.cvar(fit_of(case, runs, seed), seed=seed)


def by_mfis(case, runs, seed):
    """Half of the runs for the guide and half for the sampler, which takes no fewer than 30."""
    guide = fit_of(case, runs // 2, seed)
    return br.mfis(guide, case.simulator, runs=max(runs // 2, 30), seed=seed)


def by_adaptive(case, runs, seed):
    return br.adaptive_cvar(case.simulator, case.inputs, budget=runs, progressbar=False, seed=seed)


def by_cokriging(case, runs, seed):
    """Half of the budget at each of two fidelities."""
    plans = case.inputs.sample_nested([round(runs / 2 / LOW_FIDELITY_COST), runs // 2], seed=seed)
    simulators = case.low_fidelity or partial(distorted, case), case.simulator
    levels = [(X, f(X.to_numpy())) for X, f in zip(plans, simulators, strict=True)]
    return br.cvar(br.CoKriging(case.inputs).fit(levels, progressbar=False, seed=seed), seed=seed)


def by_plugin(case, runs, seed):
    """Paths of the maximum-likelihood Kriging fit, as other tools would draw them."""
    model = br.DDGPCEKriging(case.inputs, degree=1, kernel="matern52")
    options = {"inference": "plugin", "criterion": "likelihood", "progressbar": False, "seed": seed}
    return br.cvar(model.fit(*case.runs(runs, seed), **options), safety_factor=1, seed=seed)


METHODS = {
    "cvar": by_cvar,
    "co-kriging": by_cokriging,
    "adaptive_cvar": by_adaptive,
    "mfis": by_mfis,
    "plain Kriging": by_plugin,
}


def trial(name, method, runs, seed):
    risk = METHODS[method](CASES[name], runs, seed)
    ends = {field: getattr(risk, field) for field in ("value", "lower", "upper")}
    return {"name": name, **ends, "failed": failed_checks(risk)}


def trials(names, count, first_seed, method="cvar"):
    """A row for each trial at each of a problem's budgets, in sds of the output."""
    truths = run_trials("truths", reference, [(name,) for name in names])[["name", "truth", "sd"]]
    cases = [(name, method, runs) for name in names for runs in CASES[name].budgets]
    judged = in_sds(repeated("coverage", trial, cases, count, first_seed).merge(truths, on="name"))
    return judged.assign(reliable=~judged["flagged"])


def tables(first_seed):
    groups = {
        "cvar: 3 unseen problems": trials(FRESH, 6, first_seed),
        "cvar: 4 steep problems": trials(STEEP, 2, first_seed),
        **{f"{each}: 13 problems": trials(USUAL, 1, first_seed, each) for each in METHODS},
    }
    rows = [
        {
            "method and problems": title,
            **tally(own),
            "all that held": own["held"].sum(),
            "error": f"{own['error'].abs().median():.2g}",
            "half-width": f"{own['half-width'].median():.2g}",
        }
        for title, own in groups.items()
    ]
    return {"cvar": rows}
