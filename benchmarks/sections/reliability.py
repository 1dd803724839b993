"""Failure probabilities by `adaptive_exceedance`, with default settings.

The RP problems are from TNO's black-box reliability challenge (Rozsas and Slobbe, 2019), and the
others from Echard et al. (2011, 2013). Each reference is the formula's own, by importance sampling.
"""

import functools

import numpy as np
from scipy import stats
from scoring import tally
from trials import repeated

import bayesrisk as br
from bayesrisk.inputs.plans import unit_sample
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


def problem(name):
    marginals, margin = (CASES | UNSEEN)[name]
    return br.Inputs({f"x{k}": each for k, each in enumerate(marginals, 1)}), lambda X: margin(*X.T)


def budget_of(name):
    return 200 if len((CASES | UNSEEN)[name][0]) > 6 else 100


@functools.cache
def reference(name):
    """To about 0.2%. Any proposal gives an unbiased sum, however poor it is."""
    inputs, simulator = problem(name)
    to_points = inputs.distribution.score_map().to_points
    rng = np.random.default_rng(0)

    def screen(scores):
        return -simulator(to_points(scores)), np.zeros(len(scores))

    importance = fit_proposal(screen, len(inputs), [], [0], rng)
    sums = []
    for _ in range(16):
        scores = stats.norm.ppf(unit_sample(2**16, len(inputs), "sobol", rng))
        weights = 1
        if importance:
            scores, weights = importance.moved(scores, rng)
        sums.append(np.mean(weights * (simulator(to_points(scores)) < 0)))
    return np.mean(sums)


def trial(name, seed):
    inputs, simulator = problem(name)
    truth = reference(name)
    options = {"tail": "lower", "progressbar": False, "seed": seed}
    found = br.adaptive_exceedance(simulator, inputs, 0, budget_of(name), **options)
    return {
        "error": abs(found.value / truth - 1),
        "half-width": (found.upper - found.lower) / 2 / truth,
        "held": found.lower <= truth <= found.upper,
        "reliable": found.reliable,
        "failed": [finding.code for finding in found.findings if finding.failed],
    }


def trials(names, count, first_seed):
    return repeated("reliability", trial, [(name,) for name in names], count, first_seed)


def tables(first_seed):
    groups = {"8 unseen": trials(UNSEEN, 3, first_seed), "15 in view": trials(CASES, 2, first_seed)}
    rows = [
        {
            "problems": title,
            **tally(own),
            "error": f"{own['error'].median():.2%}",
            "half-width": f"{own['half-width'].median():.2%}",
            "reliable, and missed": ", ".join(own.query("reliable and not held")["case"].unique()),
        }
        for title, own in groups.items()
    ]
    return {"failure": rows}
