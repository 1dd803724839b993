"""Test problems, each with its inputs, and a scarce and an ample number of runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import bayesrisk as br
from bayesrisk.problems import fidelities, oscillating, space_truss, t_joint


@dataclass(frozen=True)
class Case:
    inputs: br.Inputs
    simulator: Callable[[np.ndarray], np.ndarray]
    budgets: tuple[int, int]
    low_fidelity: Callable[[np.ndarray], np.ndarray] | None = None
    truth: float | None = None  # where brute force would take too long

    level, tail = 0.99, "upper"

    def reference(self):
        """The CVaR and the sd of the output, from 2**22 Sobol points."""
        if self.truth is not None:
            return {"truth": self.truth, "sd": self.runs(100, 0)[1].std()}
        values = np.concatenate([self.runs(2**18, seed, "sobol")[1] for seed in range(16)])
        risk = br.sample_cvar(values, self.level)
        return {"truth": risk.value, "true var": risk.var, "sd": values.std()}

    def runs(self, count, seed, method="lhs"):
        X = self.inputs.sample(count, method=method, seed=seed).to_numpy()
        return X, self.simulator(X)


def alike(count, marginal, correlation=0.0):
    names = tuple(f"x{i}" for i in range(count))
    return br.Inputs(dict.fromkeys(names, marginal), {names: correlation})


def boxed(*bounds):
    return br.Inputs({f"x{i}": br.uniform(lower=a, upper=b) for i, (a, b) in enumerate(bounds)})


def stated(family, *moments):
    return br.Inputs({f"x{i}": family(mean=m, sd=s) for i, (m, s) in enumerate(moments)})


def skewed(x):
    return np.exp(0.3 * x @ (1 / np.arange(1, x.shape[1] + 1)))


def kink(x):
    return np.maximum(x[:, 0] + x[:, 1], x[:, 2] - 0.5 * x[:, 3])


def jump(x):
    return x[:, 0] + 0.5 * x[:, 1] + 1.5 * (x[:, 0] + x[:, 2] > 1.5)


def rough(x):
    """Seven of its ten inputs only stir a ripple, too fine for any fit, as a mesh's error is."""
    return (
        np.sin(x[:, 0]) * np.exp(0.3 * x[:, 1]) + 0.2 * x[:, 2] + 0.1 * np.sin(999 * x.sum(axis=1))
    )


def fatigue(x):
    """Miner's damage under Basquin's law: the fourth power of a ratio of skewed inputs."""
    load, area, notch, strength, mean_stress = x.T
    return (notch * load / (area * strength * (1 - mean_stress))) ** 4


def piston(x):
    """The cycle time of Kenett and Zacks (1998)."""
    mass, area, volume, spring, pressure, ambient, gas = x.T
    force, heat = (
        pressure * area + 19.62 * mass - spring * volume / area,
        pressure * volume * ambient / gas,
    )
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heat) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * heat / swept**2))


def branches(x):
    along, across = (x[:, 0] + x[:, 1]) / np.sqrt(2), (x[:, 0] - x[:, 1]) / np.sqrt(2)
    return np.maximum(np.abs(along) - 0.2 * across**2, 1.4 * np.abs(across) - 1.2)


def series(x):
    return (np.linspace(1, 2, x.shape[1]) / x).sum(axis=1)


def pole(x):
    """Compliances of parts whose sizes may come near zero."""
    return 1 / (x[:, 0] * x[:, 1] ** 2) + (x[:, 2:] ** -1.5).sum(axis=1)


STANDARD = br.normal(mean=0, sd=1)
ISHIGAMI_INPUTS, (*_, ishigami) = fidelities.ishigami()

# The defaults were chosen with these in view.
IN_VIEW = {
    "rastrigin": Case(oscillating.inputs(), oscillating.rastrigin, (60, 150)),
    "ishigami": Case(ISHIGAMI_INPUTS, ishigami, (50, 120)),
    "skewed": Case(alike(8, STANDARD, 0.3), skewed, (40, 120)),
    "series": Case(alike(20, br.weibull(mean=1, sd=0.1), 0.4), series, (50, 120)),
    "pole": Case(alike(6, br.weibull(mean=1, sd=0.15), 0.2), pole, (40, 100)),
    "rough": Case(alike(10, STANDARD), rough, (40, 120)),
    "kink": Case(alike(4, STANDARD), kink, (40, 120)),
    "jump": Case(alike(3, STANDARD), jump, (40, 120)),
    "branches": Case(alike(2, STANDARD), branches, (30, 100)),
}
# The search's constants were chosen without these, and the variance inflation with them.
SET_ASIDE = {
    "piston": Case(
        boxed(
            (30, 60), (5e-3, 0.02), (2e-3, 0.01), (1e3, 5e3), (9e4, 1.1e5), (290, 296), (340, 360)
        ),
        piston,
        (40, 120),
    ),
    "fatigue": Case(
        br.Inputs(
            {
                "load": br.gumbel(mean=100, sd=15),
                "area": br.normal(mean=2, sd=0.1),
                "notch": br.uniform(lower=1.8, upper=2.2),
                "strength": br.lognormal(mean=200, sd=20),
                "mean_stress": br.uniform(lower=0.1, upper=0.3),
            }
        ),
        fatigue,
        (30, 100),
    ),
    "truss": Case(
        space_truss.inputs(),
        space_truss.largest_stress,
        (60, 110),
        truth=space_truss.STRESS_CVAR.value,
    ),
    "t-joint": Case(t_joint.inputs(), t_joint.fine, (50, 120), t_joint.coarse, t_joint.CVAR.value),
}


def wing_weight(x):
    """Of a light aircraft, as in Forrester, Sobester and Keane (2008)."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def conversion(x):
    """The converted share in a stirred reactor, which levels off at 1."""
    temperature, energy, volume, flow = x.T
    rate = np.exp(energy * (1 / 350 - 1 / temperature)) * volume / flow
    return rate / (1 + rate)


def overtopping(x):
    """A river's height over its dyke, as in Iooss and Lemaitre (2015), with fewer inputs."""
    flow, friction, downstream, upstream, dyke = x.T
    depth = (flow / (300 * friction * np.sqrt((upstream - downstream) / 5000))) ** 0.6
    return downstream + depth - dyke


def peak_motion(x):
    """Of an undamped oscillator under a pulse, less three times its yield displacement."""
    mass, first, second, limit, force, duration = x.T
    stiffness = first + second
    swing = np.sin(np.sqrt(stiffness / mass) * duration / 2)
    return np.abs(2 * force / stiffness * swing) - 3 * limit


# Reported apart. No constant is to be set on these.
UNSEEN = {
    "wing-weight": Case(
        boxed(
            *[(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)],
            *[(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)],
        ),
        wing_weight,
        (40, 100),
    ),
    "conversion": Case(
        stated(br.normal, (360, 10), (9000, 600), (2, 0.1), (1, 0.12)), conversion, (30, 80)
    ),
    "overtopping": Case(
        br.Inputs(
            {
                "flow": br.lognormal(mean=1300, sd=700),
                "friction": br.weibull(mean=30, sd=6),
                "downstream": br.uniform(lower=49, upper=51),
                "upstream": br.uniform(lower=54, upper=56),
                "dyke": br.uniform(lower=57, upper=59),
            }
        ),
        overtopping,
        (30, 80),
    ),
    "peak-motion": Case(
        stated(br.normal, (1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)),
        peak_motion,
        (30, 80),
    ),
}

# Outputs that shoot up beyond the runs. The check for a steep tail was set on others of their kind.
UNIT = br.uniform(lower=0, upper=1)
STEEP = {
    "corner": Case(alike(5, UNIT), lambda x: (0.3 + x @ np.linspace(0.5, 0.1, 5)) ** -6, (50, 100)),
    "gap": Case(
        alike(4, UNIT), lambda x: (1 + x[:, 3]) / (0.2 + x[:, :3].sum(axis=1)) ** 3, (40, 80)
    ),
    "growth": Case(alike(7, UNIT), lambda x: np.exp(0.25 * x.sum(axis=1) ** 2), (60, 120)),
    "resonance": Case(
        alike(3, UNIT),
        lambda x: (1 + x[:, 2]) / np.hypot(1 - (0.5 * x[:, :2].sum(axis=1)) ** 2, 0.02),
        (30, 60),
    ),
}
