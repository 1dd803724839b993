"""Do low fidelities pay, at equal total cost? And does a mesh's error reach the interval?"""

import functools
import time
from functools import partial
from itertools import product

import bracket_meshes as bracket
import charts
import numpy as np
import pandas as pd
from functions import IN_VIEW, UNSEEN, Case
from scoring import failed_checks, in_sds, tally
from trials import run_trials

import bayesrisk as br
from bayesrisk.problems import combustor, t_joint

FORMULAS = {name: (IN_VIEW | UNSEEN)[name] for name in ("ishigami", "kink", "peak-motion")}
STRENGTHS = {"strong": 0.05, "weak": 0.3}  # a low fidelity's error, in sds of the output
MOST_LOW_RUNS = 150
SIZES = 0.4, 0.2, 0.1
BRACKET_MESHES = (10, 2, 1), (20, 4, 1), (40, 8, 1)


def wave(case, X):
    """A smooth function of about unit sd, that no plane follows."""
    scores = (X - case.inputs.mean.to_numpy()) / case.inputs.sd.to_numpy()
    return np.sin(scores[:, 0] + 0.5) + 0.6 * scores[:, 1] * np.cos(0.7 * scores[:, -1])


@functools.cache
def solver(name):
    """A real solver with its low fidelity, and the level of its CVaR."""
    if name == "combustor":
        low = combustor.reduced_model(2).model
        return Case(combustor.inputs(), combustor.penalty, (), low, combustor.CVAR.value), 0.95
    if name == "t-joint":
        truth = t_joint.CVAR.value
        return Case(t_joint.inputs(), t_joint.fine, (), t_joint.coarse, truth), 0.99
    high, low = (partial(bracket.deflection, size) for size in (bracket.CONVERGED, (5, 2, 1)))
    return Case(bracket.INPUTS, high, (), low), 0.99


def case_of(name):
    return (FORMULAS[name], 0.99) if name in FORMULAS else solver(name)


@functools.cache
def reference(name):
    return case_of(name)[0].reference()


def cost_ratio(name):
    if name == "bracket":
        return {"ratio": bracket.responses(bracket.CONVERGED)[1] / bracket.responses((5, 2, 1))[1]}
    case, _ = solver(name)
    seconds = []
    for simulator in (case.simulator, case.low_fidelity):
        X = case.inputs.sample(12, seed=0).to_numpy()
        simulator(X[:2])
        start = time.process_time()
        simulator(X)
        seconds.append(time.process_time() - start)
    return {"ratio": seconds[0] / seconds[1]}


def judged(name, risk):
    ends = {field: getattr(risk, field) for field in ("value", "lower", "upper")}
    return {**ends, "failed": failed_checks(risk), **reference(name)}


def alone(name, cost, seed):
    case, level = case_of(name)
    fit = br.DDGPCEKriging(case.inputs).fit(*case.runs(cost, seed), progressbar=False, seed=seed)
    return judged(name, br.cvar(fit, level, seed=seed))


def low_fidelity(name, strength):
    case, _ = case_of(name)
    if strength == "own":
        return case.low_fidelity
    if strength == "useless":
        return lambda X: np.cos(3 * wave(case, X[:, ::-1]) + 2 * X[:, 0] / case.inputs.sd.iloc[0])
    size = STRENGTHS[strength] * reference(name)["sd"]
    return lambda X: 0.9 * case.simulator(X) + size * wave(case, X)


def together(name, cost, seed, strength, ratio):
    """Up to half of the cost goes to the low fidelity. A useless one's runs are free."""
    case, level = case_of(name)
    low = min(int(cost / 2 * ratio), MOST_LOW_RUNS)
    high = cost if strength == "useless" else int(cost - low / ratio)
    plans = [X.to_numpy() for X in case.inputs.sample_nested([low, high], seed=seed)]
    if strength == "useless":
        plans[1], _ = case.runs(cost, seed)
    simulators = low_fidelity(name, strength), case.simulator
    runs = [(X, f(X)) for X, f in zip(plans, simulators, strict=True)]
    fit = br.CoKriging(case.inputs).fit(runs, progressbar=False, seed=seed)
    return judged(name, br.cvar(fit, level, seed=seed))


def adaptive(name, cost, seed, strength=None, ratio=None):
    case, level = case_of(name)
    cheaper = [(low_fidelity(name, strength), 1 / ratio)] if strength else []
    options = {"cheaper": cheaper, "progressbar": False, "seed": seed}
    return judged(name, br.adaptive_cvar(case.simulator, case.inputs, level, cost, **options))


def paired(keys, label="together", several=together, single=alone):
    """A row for each of `keys`: the figures with the low fidelity, and those without."""
    names = ["name", "cost", "seed", "strength", "ratio"]
    with_low = in_sds(run_trials(f"fidelities-{label}", several, keys))
    singles = sorted({key[:3] for key in keys})
    without = in_sds(run_trials(f"fidelities-{label}-alone", single, singles))
    without = pd.concat([pd.DataFrame(singles, columns=names[:3]), without], axis=1)
    table = pd.concat([pd.DataFrame(keys, columns=names), with_low], axis=1)
    return table.merge(without, on=names[:3], suffixes=("", " alone"))


def ratios(rows):
    """A table's cells: the figures with the low fidelity, over those without."""
    errors = np.sqrt((rows[["error", "error alone"]] ** 2).mean())
    return {
        "error": f"{errors['error'] / errors['error alone']:.2g}",
        "interval score": f"{rows['score'].mean() / rows['score alone'].mean():.2g}",
        **tally(rows.assign(reliable=~rows["flagged"])),
    }


def formulas(seeds):
    table = paired(list(product(FORMULAS, (20, 40), seeds, STRENGTHS, (4, 20, 100))))
    charts.save(charts.error_against_cost(table), "fidelities.png", seeds[0])
    for (strength, ratio), rows in table.groupby(["strength", "ratio"]):
        yield {"low fidelity": f"{strength}, and {ratio} times cheaper", **ratios(rows)}


def useless(seeds):
    keys = list(product(FORMULAS, [40], seeds, ["useless"], [10]))
    yield {"low fidelity": "unrelated, and free", **ratios(paired(keys))}
    adapted = paired(keys, "adaptive", adaptive, adaptive)
    yield {"low fidelity": "unrelated, in an adaptive study that pays a tenth", **ratios(adapted)}


def solvers(seeds):
    costs = {"bracket": 24, "combustor": 15, "t-joint": 50}
    measured = run_trials("fidelities-ratios", cost_ratio, [(name,) for name in costs])["ratio"]
    pairs = zip(costs.items(), measured.round(1), strict=True)
    keys = [(*each, seed, "own", ratio) for each, ratio in pairs for seed in seeds]
    for (name, cost, ratio), rows in paired(keys).groupby(["name", "cost", "ratio"]):
        yield {"solver": name, "cost": cost, "cheaper by": f"{ratio:.3g}", **ratios(rows)}


def on_meshes(name, seed):
    """The formulas' errors have a second term, of one order more, whose size the seed decides."""
    if name == "bracket":
        case, problem = solver(name)[0], name
        simulators = [partial(bracket.deflection, size) for size in BRACKET_MESHES]
    else:
        problem = list(FORMULAS)[2 * (seed % 2)]
        case = FORMULAS[problem]
        order = {"first order": 1, "second order": 2}[name]
        second = np.random.default_rng(seed).uniform(-0.8, 0.8)

        def at(size, X):
            y = case.simulator(X)
            shape = 0.3 * y + reference(problem)["sd"] * (1 + 0.3 * wave(case, X))
            return y + (size / SIZES[0]) ** order * (shape + second * size * (shape + y))

        simulators = [partial(at, size) for size in SIZES]
    plans = [X.to_numpy() for X in case.inputs.sample_nested([100, 30, 15], seed=seed)]
    runs = [(X, f(X)) for X, f in zip(plans, simulators, strict=True)]
    fit = br.CoKriging(case.inputs, resolutions=SIZES).fit(runs, progressbar=False, seed=seed)
    finest = br.cvar(fit, seed=seed)
    row = judged(problem, br.cvar(fit.at_resolution(0), seed=seed))
    is_held = finest.lower < row["truth"] < finest.upper
    return row | {"name": name, "finest": (finest.value - row["truth"]) / row["sd"], "its": is_held}


def meshes(seeds):
    keys = list(product(["first order", "second order", "bracket"], seeds))
    trials = run_trials("fidelities-meshes", on_meshes, keys)
    table = pd.concat([trials[["name", "finest", "its"]], in_sds(trials)], axis=1)
    for name, rows in table.groupby("name"):
        error, finest = np.sqrt((rows[["error", "finest"]] ** 2).mean())
        yield {
            "problem": name,
            **tally(rows.assign(reliable=~rows["flagged"])),
            "all that held": rows["held"].sum(),
            "the finest mesh's held": rows["its"].sum(),
            "error": f"{error / finest:.2g}",
            "half-width": f"{rows['half-width'].median() / finest:.2g}",
        }


def tables(first_seed):
    seeds = range(first_seed, first_seed + 6)
    return {
        "formulas": [*formulas(seeds[:2]), *useless(seeds[:3])],
        "solvers": list(solvers(seeds)),
        "meshes": list(meshes(seeds)),
    }
