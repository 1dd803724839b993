"""The reference values stored in `bayesrisk.problems`. None uses a surrogate of the package."""

import argparse
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy import optimize
from trials import run_trials

import bayesrisk as br
from bayesrisk.problems import (
    airfoil,
    burgers,
    column,
    combustor,
    laminate,
    space_truss,
    t_joint,
    wake,
)


def sobol(problem, power, seed):
    return problem.inputs().sample(2**power, method="sobol", seed=seed).to_numpy()


def tail_mean(values, level):
    """Along the last axis; the values are so many that rounding the tail's count is harmless."""
    start = round(level * values.shape[-1])
    return np.partition(values, start)[..., start:].mean(axis=-1)


def brute_force(simulator, seed):
    return tail_mean(simulator(sobol(space_truss, 17, seed)), 0.99)


def importance_sampled(problem, features, seed):
    """400 fine runs near the tail of a regression on 100, which is their control variate."""
    pilot, pool = sobol(problem, 7, seed)[:100], sobol(problem, 19, seed + 1000)
    design = np.column_stack([np.ones(len(pilot)), features(pilot)])
    slopes, squares = np.linalg.lstsq(design, np.log(problem.fine(pilot)))[:2]
    logs = slopes[0] + features(pool) @ slopes[1:]
    scatter = np.sqrt(squares[0] / (len(design) - len(slopes)))
    # Any point can be drawn, so a tail that the regression misses costs precision only.
    chances = (1 + (np.maximum(np.quantile(logs, 0.99) - logs, 0) / (2 * scatter)) ** 2) ** -3
    chances = 0.95 * chances / chances.sum() + 0.05 / len(pool)
    chosen = np.random.default_rng(seed).choice(len(pool), 400, p=chances)
    guide, values, weights = (
        np.exp(logs),
        problem.fine(pool[chosen]),
        1 / chances[chosen] / len(pool),
    )

    def bound(var):
        change = np.maximum(values - var, 0) - np.maximum(guide[chosen] - var, 0)
        return var + (np.maximum(guide - var, 0).mean() + (weights * change).mean()) / 0.01

    return optimize.minimize_scalar(bound, bounds=np.quantile(guide, [0.95, 0.999])).fun


def laminate_features(X):
    logs = np.log(np.column_stack([X[:, :9], X[:, 9::9].sum(axis=1), X[:, 9:].sum(axis=1)]))
    strong = logs[:, [0, 3, 5, 8]]
    return np.column_stack([logs, *(strong[:, [k]] * strong[:, k:] for k in range(4))])


def joint_features(X):
    angles = X[:, 18:] ** 2
    return np.column_stack([np.log(X[:, :18]), angles.min(axis=1), angles.max(axis=1)])


def burning(seed):
    """The full model is run near the 4-mode model's tail."""
    X, model = sobol(combustor, 14, seed), combustor.reduced_model(4)
    values = model.model(X)
    near = values > np.quantile(values, 0.95) - 3 * model.error(X).max()
    values[near] = combustor.penalty(X[near])
    return br.sample_cvar(values, 0.95).value


def column_risk(design, points):
    X = np.column_stack([np.broadcast_to(design, (len(points), 2)), points])
    return tail_mean(column.limit_state(X), column.LEVEL)


def least_area(seed):
    """At each of 37 depths, the least width that meets the limit."""
    points, (least, most) = sobol(column, 17, seed), column.BOUNDS["width"]
    areas = []
    for depth in np.linspace(*column.BOUNDS["depth"], 37):

        def excess(width, depth=depth):
            return column_risk([depth, width], points) - column.LIMIT

        if excess(most) <= 0:
            areas.append(
                depth * (least if excess(least) <= 0 else optimize.brentq(excess, least, most))
            )
    return min(areas)


def wake_designs():
    axes = (np.linspace(*ends, 5) for ends in wake.BOUNDS.values())
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def wake_surface(degree):
    """The inflow has two amplitudes, so the solver is interpolated in those and then sampled."""
    nodes = chebyshev.chebpts1(degree + 1)
    u, v = (axis.ravel() for axis in np.meshgrid(nodes, nodes, indexing="ij"))
    runs = np.column_stack([0.15 + 0.6 * u, np.ones(len(u)), 0 * u, 0.45 * v])
    series = np.linalg.solve(chebyshev.chebvander2d(u, v, [degree] * 2), wake.base_pressure(runs))
    first, second = np.clip(sobol(wake, 17, degree), -4.5, 4.5).T
    amplitudes = (((a + b * first - 0.15) / 0.6, b * second / 0.45) for a, b in wake_designs())
    values = (chebyshev.chebval2d(u, v, series.reshape(degree + 1, -1)) for u, v in amplitudes)
    return np.reshape([tail_mean(row, wake.LEVEL) for row in values], (5, 5))


def burgers_moment(order, level):
    X, weights = burgers.inputs().quadrature(level, grid="tensor")
    values = burgers.simulators()[-1](X.to_numpy())
    return weights @ values if order == 1 else weights @ (values - weights @ values) ** 2


def airfoil_indices(seed):
    """Jansen's estimator of the total indices."""
    unit = br.Inputs({str(k): br.uniform(lower=-1, upper=1) for k in range(10)})
    halves = np.hsplit(unit.sample(2**12, method="sobol", seed=seed).to_numpy(), 2)
    inputs = airfoil.inputs()
    base, other = (inputs.mean.to_numpy() + 3**0.5 * inputs.sd.to_numpy() * half for half in halves)
    values = airfoil.large(base)
    changes = (airfoil.large(np.where(row, other, base)) - values for row in np.eye(5))
    return [np.mean(change**2) / (2 * values.var()) for change in changes]


# Each is a mean over independent repeats, of which there are so many.
REPEATED = {
    "truss-displacement": (partial(brute_force, space_truss.largest_displacement), 16),
    "truss-stress": (partial(brute_force, space_truss.largest_stress), 16),
    "laminate": (partial(importance_sampled, laminate, laminate_features), 8),
    "t-joint": (partial(importance_sampled, t_joint, joint_features), 8),
    "combustor": (burning, 4),
    "column": (least_area, 8),
    "airfoil": (airfoil_indices, 8),
}
# Each is a rule at two sizes.
REFINED = {
    "wake": (wake_surface, (10, 14)),
    "burgers-mean": (partial(burgers_moment, 1), (3, 5)),
    "burgers-variance": (partial(burgers_moment, 2), (3, 5)),
}


def trial(name, argument):
    return {"value": np.asarray({**REPEATED, **REFINED}[name][0](argument)).tolist()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*REPEATED, *REFINED])
    for name in parser.parse_args().names:
        arguments = REFINED[name][1] if name in REFINED else range(1000, 1000 + REPEATED[name][1])
        values = np.array([*run_trials("stored", trial, [(name, a) for a in arguments])["value"]])
        if name in REFINED:
            value, error = values[1], np.abs(values[1] - values[0])
        else:
            value, error = values.mean(axis=0), values.std(axis=0, ddof=1) / len(values) ** 0.5
        print(f"{name}: {np.round(value, 6).tolist()}, error {np.max(error):.2g}", flush=True)


if __name__ == "__main__":
    main()
