"""Finding the points that were asked for among runs that came back in any order."""

import numpy as np
import pandas as pd
from scipy import optimize, spatial

from bayesrisk._types import Array, Indices

_SAME_POINT = 0.005  # in sds; an input deck may keep few digits
_MOST_ASSIGNED = 2**24


def match(points: Array, wanted: Array, mean: Array, sd: Array) -> Indices:
    """The row of `wanted` that each of `points` is; -1 for one that is none, or repeats one."""
    scale = np.where(sd > 1e-12 * np.abs(mean), sd, 0.2 * np.abs(mean) + 1e-100)
    # Far from the mean, rounding grows with the distance.
    points, wanted = (np.arcsinh((table - mean) / scale) for table in (points, wanted))
    gaps, rows = spatial.KDTree(wanted).query(points, p=np.inf)
    close = np.flatnonzero((gaps <= _SAME_POINT) & ~pd.DataFrame(points).duplicated().to_numpy())
    found = np.full(len(points), -1)
    if len(set(rows[close])) < len(close) and len(close) * len(wanted) <= _MOST_ASSIGNED:
        # Rounding may bring two runs nearest to one point.
        distances = spatial.distance.cdist(points[close], wanted, "chebyshev")
        own, other = optimize.linear_sum_assignment(np.minimum(distances, 1) ** 2)
        found[close[own]] = np.where(distances[own, other] <= _SAME_POINT, other, -1)
    else:
        found[close] = np.where(pd.Index(rows[close]).duplicated(), -1, rows[close])
    return found
