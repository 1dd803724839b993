"""Analytic problems of several fidelities. Each gives its inputs, and simulators lowest first."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.families import normal, uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.quadrature import normal_grid

Problem: TypeAlias = tuple[Inputs, list[Callable[[Array], Array]]]


def _box(**bounds: tuple[float, float]) -> Inputs:
    return Inputs({name: uniform(lower=a, upper=b) for name, (a, b) in bounds.items()})


def forrester() -> Problem:
    """Forrester, Sobester and Keane's one-input pair: the high is twice the low, plus a line."""

    def high(X: Array) -> Array:
        return (6 * X[:, 0] - 2) ** 2 * np.sin(12 * X[:, 0] - 4)

    return _box(x=(0, 1)), [lambda X: high(X) / 2 + 10 * (X[:, 0] - 0.5) - 5, high]


def borehole() -> Problem:
    """Water flow through a borehole (Palar et al., equations 45 and 46).

    The bounds of T_u and H_u are those that reproduce the paper's Table 3, not those printed.
    """

    def flow(factor: float, offset: float, X: Array) -> Array:
        well, radius, t_upper, h_upper, t_lower, h_lower, length, conductivity = X.T
        log = np.log(radius / well)
        drag = offset + 2 * length * t_upper / (log * well**2 * conductivity) + t_upper / t_lower
        return factor * t_upper * (h_upper - h_lower) / (log * drag)

    inputs = _box(
        r_w=(0.05, 0.15),
        r_a=(100, 50000),
        T_u=(63070, 115600),
        H_u=(990, 1110),
        T_l=(63.1, 116),
        H_l=(700, 820),
        L=(1120, 1680),
        K_w=(9855, 12045),
    )
    return inputs, [partial(flow, 5, 1.5), partial(flow, 2 * np.pi, 1)]


def ishigami() -> Problem:
    """The Ishigami function: three alternative low fidelities, then the high fidelity.

    They are equations 48 to 51 of Palar et al.
    """

    def model(a: float, b: float, offset: float, X: Array) -> Array:
        return np.sin(X[:, 0]) * (1 + b * X[:, 2] ** 4) + a * np.sin(X[:, 1]) ** 2 + offset

    settings = [(7.3, 0.08, 0), (7.3, 0.04, 0), (7.3, 0.04, 0.02), (7, 0.1, 0)]
    inputs = _box(**dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi)))
    return inputs, [partial(model, *setting) for setting in settings]


def short_column() -> Problem:
    """A short column's margin: five alternative low fidelities, then the high fidelity.

    They are equations 53 to 58 of Palar et al.
    """

    def margin(bent_by: int, pressed_by: int, bias: float, X: Array) -> Array:
        width, depth, force, moment, strength = X.T
        capacity = width * depth * strength
        bending = 4 * X[:, bent_by] / (capacity * depth)
        pressing = (X[:, pressed_by] / capacity) ** 2
        return 1 - bending - pressing - bias * (force - moment) / capacity

    inputs = Inputs(
        {
            "b": uniform(lower=5, upper=15),
            "h": uniform(lower=15, upper=25),
            "P": normal(mean=500, sd=100),
            "M": normal(mean=2000, sd=400),
            "Y": normal(mean=5, sd=0.5),
        }
    )
    settings = [(2, 2, 0), (3, 3, 0), (3, 2, 4), (3, 2, 0.4), (3, 2, 40), (3, 2, 0)]
    return inputs, [partial(margin, *setting) for setting in settings]


def random_function() -> Problem:
    """The mean of a random function of two inputs, at four fidelities (Perdikaris et al., 3b).

    A rough and an exact formula are each averaged by a coarse and a fine quadrature rule. The paper
    states no domain; this is the unit square. The fine rule has 4,969 distinct points here, where
    the paper counts 4,994.
    """

    def mean(is_low: bool, order: int, X: Array) -> Array:
        grid = normal_grid(4, order, growth=lambda k: 2 ** (k + 1) - 1)
        a, b, c, d = grid.points.T
        x1, x2 = X.T[:, :, None]
        values = a * np.sin(5 * a * x1 + 2 * b * c * x2) ** 2
        values += 2 * d**2 * np.exp(-x1 * (b + c) * (x2 - 0.5) ** 2) * np.cos(4 * x1 + x2) ** 2
        if is_low:
            values = 1.7 * values + 2 * a * b * np.sin(x1 + x2)
            values += 5 * c * d**2 * np.exp(-x1) * np.sin(x1 + 7 * x2)
        return values @ grid.weights

    simulators: list[Callable[[Array], Array]] = [
        partial(mean, is_low, order) for is_low in (True, False) for order in (2, 5)
    ]
    return _box(x1=(0, 1), x2=(0, 1)), simulators


def random_function_mean(X: Array) -> Array:
    """The exact mean that the simulators of `random_function` approximate, for each row of `X`."""
    x1, x2 = X.T
    return 2 * np.exp(x1**2 * (x2 - 0.5) ** 4) * np.cos(4 * x1 + x2) ** 2
