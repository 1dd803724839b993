"""Failure probabilities by `adaptive_exceedance`, with default settings, and the pool's own error.

The RP problems are from TNO's black-box reliability challenge (Rozsas and Slobbe, 2019), and the
others from Echard et al. (2011, 2013). Each reference is the formula's own, by importance sampling.
"""

import argparse
import functools
import time

import numpy as np
from scipy import stats
from trials import run_trials

import bayesrisk as br
from bayesrisk.risk.proposal import fit_proposal


def normals(*pairs):
    return [br.normal(mean=mean, sd=sd) for mean, sd in pairs]


def standard(count):
    return normals(*[(0, 1)] * count)


def oscillator(force, sd):
    def margin(m, c1, c2, r, t, F):
        square = (c1 + c2) / m
        return 3 * r - np.abs(2 * F / (m * square) * np.sin(np.sqrt(square) * t / 2))

    return normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (force, sd)), margin


def branches(a, b):
    return np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b))


RP8 = [br.lognormal(mean=mean, sd=sd) for mean, sd in [*[(120, 12)] * 4, (50, 10), (40, 8)]]
# The marginals, and a limit state that is below 0 at failure.
CASES = {
    "RP8": (RP8, lambda *x: np.dot([1, 2, 2, 1, -5, -5], x)),
    "RP22": (standard(2), lambda a, b: 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2),
    "RP25": (standard(2), lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32)),
    "RP28": (normals((78064, 11710), (0.0104, 0.00156)), lambda a, b: a * b - 146.14),
    "RP33": (standard(3), lambda a, b, c: np.minimum(3 * 3**0.5 - a - b - c, 3 - c)),
    "RP53": (
        normals((1.5, 1), (2.5, 1)),
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
    ),
    "RP54": ([stats.expon()] * 20, lambda *x: sum(x) - 8.951),
    "RP75": (standard(2), lambda a, b: 3 - a * b),
    "RP107": (standard(10), lambda *x: 5 * 10**0.5 - sum(x)),
    "RP111": (standard(2), lambda a, b: 12.5 - abs(a * b)),
    "branches": (standard(2), branches),
    "hat": (standard(2), lambda a, b: 0.5 * (a - 2) ** 2 - 1.5 * (b - 5) ** 3 - 3),
    "oscillator-2": oscillator(1, 0.2),
    "oscillator-5": oscillator(0.6, 0.1),
    "oscillator-8": oscillator(0.45, 0.075),
}
# In the manner of further problems of the challenge. No default was chosen with these in view.
UNSEEN = {
    "quartic valley": (
        normals((10, 3), (10, 3)),
        lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4,
    ),
    "narrow valley": (standard(2), lambda a, b: 2 - b + 256 * a**4),
    "three regions": (
        standard(2),
        lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b),
    ),
    "island": (
        standard(2),
        lambda a, b: np.minimum(
            np.maximum(b**3 - a**2 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4
        ),
    ),
    "jump": (
        normals((10, 0.5), (0, 1), (4, 1)),
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
    ),
    "parabola": (standard(2), lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b)),
    "false lead": (
        standard(2),
        lambda a, b: np.minimum(
            np.minimum(0.85 - 0.1 * a, 4 - a), np.maximum(2.3 - b, 0.5 - 0.1 * b)
        ),
    ),
    "shaft": (
        [
            br.uniform(lower=70, upper=80),
            *normals((39, 0.1), (400, 0.1), (250000, 35000)),
            br.gumbel(mean=1500, sd=350),
        ],
        lambda s, d, span, t, f: s - 32 / (np.pi * d**3) * np.hypot(f * span / 4, t),
    ),
}
PUBLISHED_RUNS = {"hat": 26, "oscillator-5": 67, "oscillator-8": 67}
COMMON = [
    "RP22",
    "RP33",
    "RP53",
    "RP75",
    "branches",
    "oscillator-2",
]  # a plain pool can count these
FIRST_RUNS = 12  # as in Echard et al.


def problem(name):
    marginals, margin = (CASES | UNSEEN)[name]
    return br.Inputs({f"x{k}": each for k, each in enumerate(marginals, 1)}), lambda X: margin(*X.T)


def budget_of(name):
    return 200 if len((CASES | UNSEEN)[name][0]) > 6 else 100


@functools.cache
def reference(name):
    """To about 0.2%. Any proposal gives an unbiased sum, so this does not rest on the aim."""
    inputs, simulator = problem(name)
    distribution, rng, sums = inputs.distribution, np.random.default_rng(0), []
    importance = fit_proposal(
        lambda u: (-simulator(distribution.points(u)), 0 * u[:, 0]), len(inputs), [], [0], rng
    )
    for _ in range(16):
        scores, weights = importance.moved(distribution.scores(2**16, "sobol", rng), rng)
        sums.append(np.mean(weights * (simulator(distribution.points(scores)) < 0)))
    return np.mean(sums)


def trial(name, budget, seed, **options):
    (inputs, simulator), truth = problem(name), reference(name)
    found = br.adaptive_exceedance(
        simulator, inputs, 0, budget, tail="lower", progressbar=False, seed=seed, **options
    )
    is_close = (found.history["value"] / truth - 1).abs()[::-1].cummax()[::-1] < 0.05
    return {
        "error": abs(found.value / truth - 1),
        "half-width": (found.upper - found.lower) / 2 / truth,
        "held": found.lower <= truth <= found.upper,
        "reliable": found.reliable,
        "false by 2": found.reliable and not truth / 2 < found.value < 2 * truth,
        "runs to 5%": found.history["runs"][is_close].min(),
        "failed": " ".join(finding.code for finding in found.findings if finding.failed),
    }


def ak_mcs(name, budget, seed):
    """The runs after which plain AK-MCS on SMT stays within 5% of its own pool's true count."""
    from smt.surrogate_models import KRG

    inputs, simulator = problem(name)
    pool = inputs.sample(2**16, method="sobol", seed=seed).to_numpy()
    X, errors = inputs.sample(FIRST_RUNS, seed=seed).to_numpy(), {}
    while len(X) <= budget:
        model = KRG(print_global=False, n_start=1, hyper_opt="Cobyla")
        model.set_training_values(X, simulator(X))
        model.train()
        means, variances = model.predict_values(pool)[:, 0], model.predict_variances(pool)[:, 0]
        errors[len(X)] = abs(np.sum(means < 0) / np.sum(simulator(pool) < 0) - 1)
        scores = np.abs(means) / np.sqrt(variances + 1e-300)
        if scores.min() > 2 and errors[len(X)] < 0.05:
            break
        scores[(pool[:, None, 0] == X[:, 0]).any(axis=1)] = np.inf
        X = np.vstack([X, pool[scores.argmin()]])
    return 1 + max(
        (runs for runs, error in errors.items() if error >= 0.05), default=FIRST_RUNS - 1
    )


def peer_trial(name, budget, seed):
    """Both start from as many runs, and a count past the budget means that 5% was not reached."""
    ours = trial(name, budget, seed, initial=FIRST_RUNS, inference="laplace")["runs to 5%"]
    return {"runs to 5%": np.fmin(ours, budget + 1), "AK-MCS": ak_mcs(name, budget, seed)}


def linear_trial(dimension, power, seed):
    inputs = br.Inputs({f"x{k}": each for k, each in enumerate(standard(dimension))})
    slopes, X = np.linspace(1, 2, dimension), inputs.sample(2 * dimension + 20, seed=seed)
    model, truth = br.DDGPCE(inputs, degree=1), 10.0**-power
    fit = model.fit(X, X @ slopes, inference="laplace", progressbar=False, seed=seed)
    start = time.process_time()
    found = br.exceedance(fit, np.linalg.norm(slopes) * stats.norm.isf(truth), seed=seed)
    seconds, error = time.process_time() - start, abs(found.value / truth - 1)
    return {"error": error, "held": found.lower <= truth <= found.upper, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["cases", "unseen", "published", "peer", "linear"])
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--trials", type=int, default=10)
    given = parser.parse_args()
    if given.part == "linear":
        keys, work = [(d, power) for d in (2, 10, 50) for power in (2, 5, 9)], linear_trial
    elif given.part == "unseen":
        keys, work = [(name, budget_of(name)) for name in UNSEEN], trial
    elif given.part == "peer":
        keys, work = [(name, 60) for name in COMMON], peer_trial
    else:
        budgets = {name: budget_of(name) for name in given.cases}
        keys, work = list((budgets if given.part == "cases" else PUBLISHED_RUNS).items()), trial
    keys = [(*key, seed) for seed in range(given.trials) for key in keys]
    table = run_trials(f"reliability_{work.__name__}", work, keys)
    groups = table.drop(columns="key").groupby(
        table["key"].map(lambda key: tuple(key[:2])), sort=False
    )
    summary = {
        k: "sum" if v.dtype == bool else "median" for k, v in table.items() if v.dtype.kind in "bfi"
    }
    print(
        groups.agg(summary | ({"failed": " ".join} if "failed" in table else {}))
        .round(4)
        .to_string()
    )
    if "reliable" in table:
        print(
            f"{table['reliable'].sum()} of {len(table)} reliable; "
            f"{(table['reliable'] & table['held']).sum()} of those held"
        )


if __name__ == "__main__":
    main()
