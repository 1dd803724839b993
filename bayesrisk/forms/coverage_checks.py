"""Checks that the runs explore the stated inputs, which leave-one-out cannot show."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.forms.runs import Runs
from bayesrisk.inputs.joint import measure_of

LEAST_RUNS = 10
_MOST_UNEXPLORED = 0.1


def check_coverage(runs: Runs) -> Iterator[Finding]:
    """Each column against its marginal, then each pair of columns."""
    measure, points = measure_of(runs.inputs), runs.points[runs.used]
    for i, name in enumerate(runs.inputs.names):
        nodes = measure.nodes[i]
        outside = measure.weights @ ((nodes < points[:, i].min()) | (nodes > points[:, i].max()))
        # A random design leaves this much out in one of its columns once in a thousand times.
        by_chance = stats.beta.isf(1e-3 / len(runs.inputs), 2, len(points) - 1)
        unexplored = outside if outside > max(by_chance, _MOST_UNEXPLORED) else 0
        yield from _column(name, points[:, i], measure.mean[i], measure.sd[i], unexplored)
    if len(points) >= LEAST_RUNS:
        yield from _pairs(runs)


def _column(
    name: str, column: Array, mean: float, sd: float, unexplored: float
) -> Iterator[Finding]:
    span = f"{column.min():.4g} to {column.max():.4g}"
    if sd == 0 and np.allclose(column, mean, rtol=1e-6, atol=0):
        yield Finding(f"Input {name!r} is constant, so the model leaves it out.")
    elif sd == 0:
        yield Finding(
            f"Input {name!r} is stated to be the constant {mean:.4g}, but the runs span {span}. "
            "Give it a distribution, or keep only the runs at that value.",
            failed=True,
        )
    elif np.ptp(column) <= 1e-9 * sd:
        yield Finding(
            f"Input {name!r} is constant in the runs ({column[0]:.4g}) but stated to vary, so its "
            "effect is unknown. Add runs that vary it, or state it as a number.",
            failed=True,
        )
    # A design may be several times wider than the inputs, and lean to one tail.
    elif unexplored > 0.9 or abs(np.median(column) - mean) > 3 * sd or column.std() > 8 * sd:
        yield Finding(
            f"The runs of {name!r} span {span}, far from its stated distribution (mean "
            f"{mean:.4g}, sd {sd:.4g}). Check the units of that column.",
            failed=True,
        )
    elif unexplored:
        yield Finding(
            f"The runs of {name!r} span {span}, which leaves {unexplored:.0%} of its stated "
            "distribution unexplored. Add runs beyond that range.",
            failed=True,
        )


def _pairs(runs: Runs) -> Iterator[Finding]:
    """Pairs that never vary apart, or never together as in a one-at-a-time sweep."""
    points = runs.points[runs.used]
    varies = np.ptp(points, axis=0) > 1e-9 * runs.inputs.sd.to_numpy()
    reference = runs.inputs.sample(2048, method="mc", seed=0).to_numpy()
    varies &= np.ptp(reference, axis=0) > 0
    blind = (_freedom(points[:, varies]) < 1e-4) & (_freedom(reference[:, varies]) > 1e-2)
    names = np.array(runs.inputs.names)[varies]
    if pairs := [tuple(names[pair].tolist()) for pair in np.argwhere(np.triu(blind, 1))]:
        yield Finding(
            f"The runs cannot show how {listing(pairs, most=5)} act together: they vary one at a "
            "time, or in step. Add runs from inputs.sample, which varies all of them at once.",
            failed=True,
        )


def _freedom(points: Array) -> Array:
    """For each pair a, b: the lesser of the variances of b given a, and of a b given both."""
    z = (points - points.mean(axis=0)) / points.std(axis=0)
    r, skew, product = z.T @ z / len(z), (z**2).T @ z / len(z), (z**2).T @ z**2 / len(z)
    apart = np.maximum(1 - r**2, 1e-12)
    return np.minimum(apart, product - r**2 - (skew**2 - 2 * r * skew * skew.T + skew.T**2) / apart)
