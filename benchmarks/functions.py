"""Test functions for the coverage benchmark, each with its inputs and two numbers of runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import bayesrisk as br
from bayesrisk.problems import fidelities, oscillating, space_truss


@dataclass(frozen=True)
class Case:
    inputs: br.Inputs
    simulator: Callable[[np.ndarray], np.ndarray]
    budgets: tuple[int, int]


def reference(case):
    """The CVaR 0.99 and the sd of the output, from 2**22 Sobol points."""
    samples = (case.inputs.sample(2**18, method="sobol", seed=seed) for seed in range(16))
    values = np.concatenate([case.simulator(sample.to_numpy()) for sample in samples])
    return {"truth": br.sample_cvar(values).value, "sd": values.std()}


def alike(count, marginal, correlation=0.0):
    names = tuple(f"x{i}" for i in range(count))
    return br.Inputs(dict.fromkeys(names, marginal), {names: correlation})


def boxed(*bounds):
    return br.Inputs({f"x{i}": br.uniform(lower=a, upper=b) for i, (a, b) in enumerate(bounds)})


def stated(family, *moments):
    return br.Inputs({f"x{i}": family(mean=m, sd=s) for i, (m, s) in enumerate(moments)})


def cantilever(x):
    load, side_load, modulus, width, height = x.T
    return 4e6 / (modulus * width * height) * np.hypot(load / height**2, side_load / width**2)


def skewed(x):
    return np.exp(0.3 * x @ (1 / np.arange(1, x.shape[1] + 1)))


def oscillator(x):
    mass, first, second, resistance, force, duration = x.T
    frequency = np.sqrt((first + second) / mass)
    return np.abs(2 * force / (first + second) * np.sin(frequency * duration / 2)) - 3 * resistance


def kink(x):
    return np.maximum(x[:, 0] + x[:, 1], x[:, 2] - 0.5 * x[:, 3])


def jump(x):
    return x[:, 0] + 0.5 * x[:, 1] + 1.5 * (x[:, 0] + x[:, 2] > 1.5)


def inert(x):
    return np.sin(x[:, 0]) * np.exp(0.3 * x[:, 1]) + 0.2 * x[:, 2]


def column(x):
    strength, force, moment = x.T
    return 4 * moment / (1125 * strength) + (force / (75 * strength)) ** 2


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]


def impedance(x):
    resistance, frequency, inductance, capacitance = x.T
    return np.hypot(resistance, frequency * inductance - 1 / (frequency * capacitance))


def saturating(x):
    return np.tanh(0.5 * x[:, :4].sum(axis=1)) + 0.1 * x[:, 4] * x[:, 5]


def branches(x):
    along, across = (x[:, 0] + x[:, 1]) / np.sqrt(2), (x[:, 0] - x[:, 1]) / np.sqrt(2)
    return np.maximum(np.abs(along) - 0.2 * across**2, 1.4 * np.abs(across) - 1.2)


def series(x):
    return (np.linspace(1, 2, x.shape[1]) / x).sum(axis=1)


STANDARD = br.normal(mean=0, sd=1)
BOREHOLE_INPUTS, (_, borehole) = fidelities.borehole()
ISHIGAMI_INPUTS, (*_, ishigami) = fidelities.ishigami()

# The defaults were chosen with these in view.
SEEN = {
    "rastrigin": Case(oscillating.inputs(), oscillating.rastrigin, (60, 150)),
    "ishigami": Case(ISHIGAMI_INPUTS, ishigami, (50, 120)),
    "borehole": Case(BOREHOLE_INPUTS, borehole, (30, 100)),
    "cantilever": Case(
        stated(br.lognormal, (1e3, 200), (500, 100), (2.9e7, 2.9e6), (2.5, 0.1), (4, 0.2)),
        cantilever,
        (30, 100),
    ),
    "skewed": Case(alike(8, STANDARD, 0.3), skewed, (40, 120)),
    "oscillator": Case(
        stated(br.normal, (1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)),
        oscillator,
        (30, 100),
    ),
    "inert": Case(alike(10, STANDARD), inert, (40, 100)),
    "space truss": Case(space_truss.inputs(), space_truss.largest_displacement, (60, 110)),
    "kink": Case(alike(4, STANDARD), kink, (40, 120)),
    "jump": Case(alike(3, STANDARD), jump, (40, 120)),
}
# These were first run after the defaults were settled.
UNSEEN = {
    "column": Case(
        br.Inputs(
            {
                "strength": br.lognormal(mean=5, sd=0.5),
                "force": br.gumbel(mean=500, sd=100),
                "moment": br.gumbel(mean=2000, sd=400),
            },
            {("force", "moment"): 0.5},
        ),
        column,
        (20, 60),
    ),
    "friedman": Case(boxed(*[(0, 1)] * 7), friedman, (40, 120)),
    "impedance": Case(
        stated(br.gamma, (50, 10), (300, 60), (0.3, 0.05), (4e-5, 6e-6)), impedance, (30, 100)
    ),
    "saturating": Case(alike(6, STANDARD, 0.2), saturating, (40, 120)),
    "series": Case(alike(20, br.weibull(mean=1, sd=0.1), 0.4), series, (50, 120)),
    "branches": Case(alike(2, STANDARD), branches, (30, 100)),
}
