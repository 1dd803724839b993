"""The most likely point of each failure region of a fit's mean: its design point."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.regions import FailureRegion
from bayesrisk.risk.tail import Oriented

_MOST_SEARCHES = 8
_LEAST_SHARE = 0.01
_SAME_REGION = 0.95  # the cosine between two of its points
_STEP = 1e-3
_NO_EFFECT = 0.005  # an importance below which the fit's error may decide an input's direction


def failure_points(output: Oriented, cutoff: float, pool: Pool) -> tuple[FailureRegion, ...]:
    """The regions where the fit's mean exceeds `cutoff`, each with its most likely point.

    The search starts from the weighted input points in `pool`, and the most probable region comes
    first. There are none for measured inputs, or if the mean exceeds `cutoff` never or at least
    half of the time.
    """
    fails = pool.mean > cutoff
    if pool.scores is None or not 0 < pool.probabilities @ fails < 0.5:
        return ()
    score_map = output.inputs.distribution.typical_map()
    names = output.inputs.coordinates
    scores = pool.scores[fails] * (np.ptp(score_map.to_points(pool.scores), axis=0) > 0)
    masses = pool.counts[fails] / (pool.counts @ fails)
    scale = np.ptp(pool.mean) / 10

    def excess(points: Array) -> Array:
        return (output.typical(score_map.to_points(points)) - cutoff) / scale

    design_points = list[Array]()
    unexplained = np.ones(len(scores), bool)
    for _ in range(_MOST_SEARCHES):
        if masses @ unexplained < _LEAST_SHARE:
            break
        start = min(scores[unexplained], key=lambda point: point @ point)
        point = _nearest_failure(excess, start, score_map.are_continuous)
        design_points += [point] * all(
            _cosine(point, other) < _SAME_REGION for other in design_points
        )
        # A point's region reaches over the plane that touches the limit state there.
        for anchor in (point, start):
            unexplained &= scores @ anchor < 0.85 * anchor @ anchor
    points = np.array(design_points)
    distances = np.maximum(np.linalg.norm(points, axis=1), 1e-9)
    nearest = (scores @ points.T / distances - distances).argmax(axis=1)
    shares = np.bincount(nearest, masses, len(points))
    # For correlated inputs, these are Der Kiureghian's gamma vectors.
    gammas = [np.linalg.solve(score_map.factor_at(point).T, point) for point in points]
    squares = np.square(gammas) + 1e-300
    loads = np.column_stack([squares[:, entries].sum(axis=1) for entries in names.inputs.values()])
    unordered = {*names.fields, *names.categories}
    ordered = {name: at[0] for name, at in names.inputs.items() if name not in unordered}
    columns = names.to_columns(score_map.to_points(points), with_rest=False)
    rows = names.columns.frame(columns).to_dict("records")
    return tuple(
        FailureRegion(
            float(shares[k]),
            float(distances[k]),
            rows[k],
            dict(zip(names.inputs, (loads[k] / loads[k].sum()).tolist(), strict=True)),
            {name: _role(gammas[k], entry) for name, entry in ordered.items()},
        )
        for k in np.argsort(-shares)
        if shares[k] >= _LEAST_SHARE
    )


def _role(gamma: Array, entry: int) -> str:
    if gamma[entry] ** 2 <= _NO_EFFECT * (gamma @ gamma):
        return "neither"
    return "load" if gamma[entry] > 0 else "resistance"


def _nearest_failure(excess: Callable[[Array], Array], start: Array, are_free: np.ndarray) -> Array:
    """The normal scores of the failing point nearest the origin, by a search from `start`.

    A point fails where `excess` is positive. Only the scores that `are_free` may move.
    """
    axes = np.eye(len(start))[are_free]

    def whole(free: Array) -> Array:
        return start * ~are_free + free @ axes

    def derivatives(free: Array) -> Array:
        up, down = excess(whole(free) + _STEP * np.vstack([axes, -axes])).reshape(2, -1)
        return (up - down) / (2 * _STEP)

    if not len(axes):
        return start
    solution = optimize.minimize(
        lambda free: (free @ free / 2, free),
        start[are_free],
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda free: excess(whole(free)[None]),
            "jac": derivatives,
        },
        bounds=[(-10, 10)] * len(axes),
        options={"maxiter": 30, "ftol": 1e-5},
    )
    point = whole(solution.x)
    at_point, at_start = excess(np.array([point, start]))
    # Under uncertain inputs, a point that fails in their widened distribution may be safe here.
    return point if at_point > -0.01 and (point @ point < start @ start or at_start < 0) else start


def _cosine(first: Array, second: Array) -> float:
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-300))
