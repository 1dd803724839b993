"""Design problems with known optima, and each limit's true risk at any design, by brute force.

Three limits and the bracket are UQLab's examples, the short column and the cantilever Dakota's, and
Branin-Williams is from Cakmak et al. (2020). The others were not in view when the method was made.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesrisk as br
from bayesrisk.decisions.variables import Variables
from bayesrisk.problems import column


def cvar(values, level):
    var = np.quantile(values, level, method="inverted_cdf")
    return var + np.maximum(values - var, 0).mean() / (1 - level)


@dataclass(frozen=True)
class Case:
    simulator: Callable
    inputs: br.Inputs | None
    variables: dict
    options: dict
    budget: int
    start: tuple  # near the optimum
    noise: float = 0.0

    def sample(self, size):
        space = Variables.checked(self.variables, self.options.get("tolerances"), self.inputs)
        dimension = len(space.joint.names)
        scores = stats.norm.ppf(stats.qmc.Sobol(dimension, seed=0).random(size).clip(1e-12))
        points = space.joint.distribution.points(scores)
        return lambda design: space.points(np.array([design], float), points, scores)[0]

    def margins(self, points):
        """How far each limit's quantile or CVaR is on the bad side, in sds of its output."""
        outputs = self.simulator(points)
        for limit in self.options.get("limits", ()):
            y = np.asarray(outputs[limit.output]) * (1 if limit.tail == "upper" else -1)
            threshold = limit.threshold * (1 if limit.tail == "upper" else -1)
            if limit.level is None:
                yield (np.quantile(y, 1 - limit.rarity) - threshold) / y.std()
            else:
                yield (cvar(y, limit.level) - threshold) / y.std()

    def cost(self, design, points):
        objective = self.options.get("objective")
        if objective:
            return cvar(self.simulator(points)[objective.output], objective.level)
        return self.options["cost"](pd.Series(design, list(self.variables)))

    def least_cost(self):
        at = self.sample(2**20 if "limits" in self.options else 2**16)
        unit = self.cost(self.start, at(self.start))
        scale = np.array(self.start)
        limits = {"type": "ineq", "fun": lambda x: -np.array([*self.margins(at(x * scale)), -1])}
        found = optimize.minimize(
            lambda x: self.cost(x * scale, at(x * scale)) / unit,
            np.ones(len(scale)),
            bounds=np.array(list(self.variables.values())) / scale[:, None],
            constraints=limits,
            options={
                "eps": 1e-3 if "limits" in self.options else 1e-6,
                "ftol": 1e-6,
                "maxiter": 15,
            },
        )
        return found.fun * unit


def index_at_least(index, *outputs):
    return [br.Limit(name, 0, reliability_index=index, tail="lower") for name in outputs]


def three_limits(X):
    x1, x2 = X.T
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def short_column(X):
    b, h, P, M, Y = X.T
    return {"g": 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2}


def cantilever(points):
    w, t, R, E, X, Y = points.T
    return {
        "stress": R - 600 * Y / (w * t**2) - 600 * X / (w**2 * t),
        "sag": 2.2535 - 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2),
    }


def bracket(X):
    (w_ab, w_cd, t), (P, E, fy, rho, L) = X.T[:3] / 100, X.T[3:]
    moment = P * L / 3 + 9.81e-3 * rho * w_cd * t * L**2 / 18
    buckling = 1e6 * np.pi**2 * E * t * w_ab**3 / (12 * (2 * L / (3 * np.sin(np.pi / 3))) ** 2)
    force = (1.5 * P + 0.75 * 9.81e-3 * rho * w_cd * t * L) / 0.5
    return {"bending": fy - 6e-3 * moment / (w_cd * t**2), "buckling": buckling - force}


def branin(u, v):
    bowl = (v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u) + 10


def branin_williams(X):
    x1, x2, w1, w2 = X.T
    return {"y": branin(15 * x1 - 5, 15 * w1) * branin(15 * w2 - 5, 15 * x2)}


def absorber(X):
    """A tuned mass damper's main amplitude, under a force of uncertain frequency."""
    mass, damping, tuning, frequency, stiffness = X.T
    g = frequency / np.sqrt(stiffness)
    drag = (2 * damping * g) ** 2
    above = drag + (g**2 - tuning**2) ** 2
    below = drag * (g**2 * (1 + mass) - 1) ** 2
    below += (mass * tuning**2 * g**2 - (g**2 - 1) * (g**2 - tuning**2)) ** 2
    return {"amplitude": np.sqrt(above / below) / stiffness}


def tube(X):
    """A tubular strut, which may yield or buckle."""
    diameter, wall, load, strength, modulus = X.T
    stress = load / (np.pi * diameter * wall)
    critical = np.pi**2 * modulus * (diameter**2 + wall**2) / (8 * 250**2)
    return {"yield": stress / strength, "buckling": stress / critical}


def discrete(values, probabilities):
    return stats.rv_discrete(values=(values, probabilities))


def with_errors(X):
    return three_limits(X[:, :2] + X[:, 2:])


TWO_LENGTHS = {"d1": (0, 10), "d2": (0, 10)}
THREE = {"cost": lambda d: d["d1"] + d["d2"], "limits": index_at_least(3, "g1", "g2", "g3")}
CASES = {
    "three limits": Case(
        three_limits,
        None,
        TWO_LENGTHS,
        THREE | {"tolerances": {"d1": 0.3, "d2": 0.3}},
        60,
        (3.45, 3.28),
    ),
    "three limits, errors as inputs": Case(
        with_errors,
        br.Inputs({name: br.normal(mean=0, sd=0.3) for name in ("e1", "e2")}),
        TWO_LENGTHS,
        THREE,
        60,
        (3.45, 3.28),
    ),
    "short column": Case(
        short_column,
        br.Inputs(
            {
                "P": br.normal(mean=500, sd=100),
                "M": br.normal(mean=2000, sd=400),
                "Y": br.lognormal(mean=5, sd=0.5),
            },
            correlation={("P", "M"): 0.5},
        ),
        {"b": (5, 15), "h": (15, 25)},
        {"cost": lambda d: d["b"] * d["h"], "limits": index_at_least(2.5, "g")},
        60,
        (8.64, 25),
    ),
    "cantilever": Case(
        cantilever,
        br.Inputs(
            {
                "R": br.normal(mean=40000, sd=2000),
                "E": br.normal(mean=2.9e7, sd=1.45e6),
                "X": br.normal(mean=500, sd=100),
                "Y": br.normal(mean=1000, sd=100),
            }
        ),
        {"w": (1, 4), "t": (1, 4)},
        {"cost": lambda d: d["w"] * d["t"], "limits": index_at_least(3, "stress", "sag")},
        60,
        (2.45, 3.89),
    ),
    "bracket": Case(
        bracket,
        br.Inputs(
            {
                "P": br.gumbel(mean=100, sd=15),
                "E": br.gumbel(mean=200, sd=16),
                "fy": br.lognormal(mean=225, sd=18),
                "rho": br.weibull(mean=7860, sd=786),
                "L": br.normal(mean=5, sd=0.25),
            }
        ),
        dict.fromkeys(("wAB", "wCD", "t"), (5, 30)),
        {
            "cost": lambda d: 7860 * 5e-4 * d["t"] * (4 * np.sqrt(3) * d["wAB"] / 9 + d["wCD"]),
            "limits": index_at_least(2, "bending", "buckling"),
            "tolerances": dict.fromkeys(("wAB", "wCD", "t"), "5%"),
        },
        120,
        (5.37, 7.65, 30),
    ),
    "Branin-Williams": Case(
        branin_williams,
        br.Inputs(
            {
                "w1": discrete([0.2, 0.4, 0.6, 0.8], [0.15, 0.35, 0.35, 0.15]),
                "w2": discrete([0.25, 0.5, 0.75], [0.25, 0.5, 0.25]),
            }
        ),
        {"x1": (0, 1), "x2": (0, 1)},
        {"objective": br.Objective("y", level=0.7)},
        126,
        (0.2226, 0.2954),
        noise=10,
    ),
    "column of risk_surface": Case(
        lambda X: {"g": column.limit_state(X)},
        column.inputs(),
        column.BOUNDS,
        {
            "cost": lambda d: d["depth"] * d["width"],
            "limits": [br.Limit("g", column.LIMIT, level=column.LEVEL)],
        },
        100,
        (20, 2.63),
    ),
    "tube": Case(
        tube,
        br.Inputs(
            {
                "load": br.gumbel(mean=2500, sd=400),
                "strength": br.lognormal(mean=500, sd=40),
                "modulus": br.lognormal(mean=8.5e5, sd=5e4),
            }
        ),
        {"diameter": (2, 14), "wall": (0.2, 0.8)},
        {
            "cost": lambda d: 9.82 * d["diameter"] * d["wall"] + 2 * d["diameter"],
            "limits": [
                br.Limit("yield", 1, probability=1e-4),
                br.Limit("buckling", 1, level=0.999),
            ],
        },
        60,
        (5.5, 0.7),
    ),
    "absorber": Case(
        absorber,
        br.Inputs(
            {
                "frequency": br.uniform(lower=0.7, upper=1.3),
                "stiffness": br.lognormal(mean=1, sd=0.05),
            }
        ),
        {"mass": (0.05, 0.3), "damping": (0.1, 0.4), "tuning": (0.7, 1.0)},
        {"cost": lambda d: 1 + 10 * d["mass"], "limits": [br.Limit("amplitude", 4, level=0.9)]},
        120,
        (0.15, 0.18, 0.87),
    ),
}
