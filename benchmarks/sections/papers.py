"""The papers' problems, with default settings, against the references in `bayesrisk.problems`."""

from functools import cache

import numpy as np
from scoring import tally
from trials import repeated

import bayesrisk as br
from bayesrisk.problems import combustor, fidelities, laminate, oscillating, space_truss, t_joint

QUIET = {"progressbar": False}
BOREHOLE, BOREHOLE_MODELS = fidelities.borehole()
reduced_model = cache(combustor.reduced_model)


@cache
def borehole_cvar():
    points = BOREHOLE.sample(2**22, method="sobol", seed=0).to_numpy()
    return br.sample_cvar(BOREHOLE_MODELS[1](points)).value


def fitted(inputs, simulator, count, seed):
    X = inputs.sample(count, seed=seed).to_numpy()
    return br.DDGPCEKriging(inputs).fit(X, simulator(X), seed=seed, **QUIET)


def fused(model, simulators, sizes, seed):
    plans = zip(model.inputs.sample_nested(sizes, seed=seed), simulators, strict=True)
    runs = [(X, simulator(X.to_numpy())) for X, simulator in plans]
    return br.cvar(model.fit(runs, seed=seed, **QUIET), seed=seed)


def rastrigin(seed):
    problem = oscillating.rastrigin, oscillating.inputs()
    return br.adaptive_cvar(*problem, budget=100, seed=seed, **QUIET), oscillating.RASTRIGIN_CVAR


def cross_in_tray(seed):
    """The fit is only a guide here, so quick inference will do."""
    problem = oscillating.cross_in_tray, oscillating.inputs()
    guide = br.adaptive_cvar(*problem, budget=300, inference="laplace", seed=seed, **QUIET).fit
    return br.mfis(guide, problem[0], runs=100, seed=seed), oscillating.CROSS_IN_TRAY_CVAR


def sampled_combustor(seed):
    return br.mfis(reduced_model(4), combustor.penalty, 0.95, 100, seed=seed), combustor.CVAR.value


def bounded_combustor(seed):
    inputs = combustor.inputs()
    X = inputs.sample(20, seed=seed).to_numpy()
    reduced = br.ReducedModel(inputs, reduced_model(4).model, runs=(X, combustor.penalty(X)))
    return reduced.cvar(0.95, seed=seed), combustor.CVAR.value


def truss(seed):
    fit = fitted(space_truss.inputs(), space_truss.largest_displacement, 110, seed)
    return br.cvar(fit, seed=seed), space_truss.DISPLACEMENT_CVAR.value


def fused_laminate(seed):
    model = br.CoKriging(laminate.inputs())
    return fused(model, [laminate.coarse, laminate.fine], [200, 50], seed), laminate.CVAR.value


def sampled_joint(seed):
    guide = fitted(t_joint.inputs(), t_joint.coarse, 250, seed)
    return br.mfis(guide, t_joint.fine, runs=150, seed=seed), t_joint.CVAR.value


def mapped_borehole(seed):
    return fused(br.BiFidelity(BOREHOLE), BOREHOLE_MODELS, [100, 12], seed), borehole_cvar()


def plain_borehole(seed):
    return br.cvar(fitted(BOREHOLE, BOREHOLE_MODELS[1], 15, seed), seed=seed), borehole_cvar()


def borehole_with_gradients(seed):
    flow = BOREHOLE_MODELS[1]
    X = BOREHOLE.sample(15, seed=seed).to_numpy()
    steps = np.diag(1e-5 * BOREHOLE.sd)
    gradients = [(flow(X + step) - flow(X - step)) / (2 * step.sum()) for step in steps]
    model = br.DDGPCEKriging(BOREHOLE)
    fit = model.fit(X, flow(X), gradients=np.transpose(gradients), seed=seed, **QUIET)
    return br.cvar(fit, seed=seed), borehole_cvar()


# Each case's estimate and truth from a seed, its number of trials, and the error in the paper.
CASES = {
    "Rastrigin: `adaptive_cvar`, 100 runs": (rastrigin, 4, "0.20% from 300"),
    "cross-in-tray: 300 adaptive runs, 100 of `mfis`": (cross_in_tray, 2, "3.2%"),
    "combustor: `mfis`, 100 full runs": (sampled_combustor, 4, "1.22%"),
    "combustor: a bound from 20 full runs": (bounded_combustor, 4, ""),
    "36-bar truss*: 110 runs": (truss, 4, "0.09% from 219"),
    "laminate*: co-kriging, 200 + 50 runs": (fused_laminate, 4, "1.15%"),
    "T-joint*: `mfis`, 250 + 150 runs": (sampled_joint, 2, "0.98%"),
    "borehole: `BiFidelity`, 100 + 12 runs": (mapped_borehole, 4, ""),
    "borehole: 15 runs": (plain_borehole, 6, ""),
    "borehole: 15 runs with gradients": (borehole_with_gradients, 6, ""),
}


def trial(title, seed):
    risk, truth = CASES[title][0](seed)
    return {
        "error": 100 * abs(risk.value / truth - 1),
        "held": risk.lower <= truth <= risk.upper,
        "reliable": risk.reliable,
    }


def tables(first_seed):
    rows = []
    for title, (_, count, published) in CASES.items():
        trials = repeated("papers", trial, [(title,)], count, first_seed)
        error = "{:.2g}% ({:.2g}%)".format(*trials["error"].agg(["mean", "max"]))
        rows.append({"case": title, "the paper": published, "here (the worst)": error})
        rows[-1] |= tally(trials)
    return {"papers": rows}
