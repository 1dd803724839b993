"""The bounds of a function of several outputs, found by trying it.

A bound is claimed only if the function reaches it with each output at its own bound (or very far
out, if it has none), and no other trial goes past it. Sums, ratios, maxima and their like get their
exact bounds so.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.runs.transform import UNBOUNDED, Bounds

_FAR = 1e6  # ranges of the runs; an open end is tried this far out, and at the square of it
_TRIALS = 1024
_SWEEPS = 2


def image_of(
    function: Callable[[Array], Array], bounds: Sequence[Bounds], outputs: Array
) -> Bounds:
    """The bounds of a `function` of several outputs, given each output's own `bounds`.

    `function` takes an array with a row for each output. `outputs` is such an array, of the values
    at the runs.
    """
    if not outputs.size:
        return UNBOUNDED
    limits = np.array(bounds)
    middles = np.median(outputs, axis=1, keepdims=True)
    ranges = np.ptp(outputs, axis=1, keepdims=True) + 1e-3 * np.abs(middles) + 1e-300

    def ends(reach: float) -> Array:
        return np.where(np.isfinite(limits), limits, middles + reach * ranges * [-1, 1])

    rng = np.random.default_rng(0)
    shape = len(limits), _TRIALS
    near = middles + ranges * rng.standard_cauchy(shape) / 2
    at_ends = np.take_along_axis(ends(_FAR), rng.integers(2, size=shape), axis=1)
    trials = np.where(rng.random(shape) < rng.random(_TRIALS) ** 3, at_ends, near)
    trials = np.hstack([outputs, trials.clip(limits[:, :1], limits[:, 1:])])

    def upper_bound(signed: Callable[[Array], Array]) -> float:
        sides = _highest_corner(signed, middles, ends(_FAR))
        corners = [np.take_along_axis(ends(reach), sides, axis=1) for reach in (_FAR, _FAR**2)]
        far, farther = signed(np.hstack(corners))
        is_bound = far == farther and not (signed(trials) > far).any()
        return float(far) if is_bound else np.inf

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            lower = -upper_bound(lambda values: -function(values))
            upper = upper_bound(function)
    except Exception:  # the user's function need not take outputs so far from any run's
        return UNBOUNDED
    return Bounds(lower + 0.0, upper) if lower < upper else UNBOUNDED


def _highest_corner(function: Callable[[Array], Array], start: Array, ends: Array) -> np.ndarray:
    """The corner of a box at which `function` is highest, by a search along one axis at a time.

    The search begins at `start`, and `ends` holds each axis's two ends. The result has a row for
    each axis, with 0 for its lower end and 1 for its upper.
    """
    corner = start.copy()
    sides = np.zeros(start.shape, int)
    for part in np.tile(np.arange(len(start)), _SWEEPS):
        both = np.repeat(corner, 2, axis=1)
        both[part] = ends[part]
        sides[part] = np.argmax(function(both))
        corner[part] = ends[part, sides[part]]
    return sides
