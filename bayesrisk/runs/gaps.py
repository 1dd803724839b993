"""Regions of the inputs that the runs leave empty, and the chance that a sample would do so.

Most are found by a sweep: a function of the inputs, whose gap is wherever it is larger than at any
run. `n` independent runs leave a share `p` beyond them with the chance `(1 - p)**n`, whatever the
function and the distribution. Times the number of sweeps, that bounds the chance of any such gap.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import spatial, special, stats

from bayesrisk._types import Array
from bayesrisk.runs.spread import ROUNDING, Spread

_MOST_PAIRS = 10
_UNUSUAL = 0.05  # a gap that chance leaves more often is no fault, however the other runs lie
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
# Each box's centre, in the two inputs' ranks, and the root of its width over its height.
_BOXES = np.array([*itertools.product(*[np.linspace(0, 1, 5)] * 2, [0.7, 1, 1.4])]).T


@dataclass(frozen=True, eq=False)
class Gap:
    """A region with no run in it.

    Attributes
    ----------
    inside : (m,) boolean array
        Which points of a large sample of the inputs (`Spread.sample`) lie in the region.
    chance : float
        An upper bound on the probability that random runs would leave so large a region empty.
    """

    inside: NDArray[np.bool_]
    chance: float

    @property
    def share(self) -> float:
        """The gap's probability under the inputs' distribution."""
        return float(self.inside.mean())


def swept(at_runs: Array, at_sample: Array, count: float, sweeps: float) -> Gap:
    """The largest region in which some function of the inputs exceeds its value at every run.

    Each column of `at_runs` and `at_sample` is one function, at the runs and at a sample of the
    inputs. The region's p-value is for `count` runs, and allows for trying `sweeps` functions.
    """
    beyond = at_sample > at_runs.max(axis=0) + ROUNDING
    best = np.count_nonzero(beyond, axis=0).argmax()
    inside = beyond[:, best]
    chance = float(1 - inside.mean()) ** count
    if chance < _UNUSUAL:
        chance = min(chance, _chance_of_thinning(at_runs[:, best], at_sample[:, best], count))
    return Gap(inside, sweeps * chance)


def _chance_of_thinning(at_runs: Array, at_sample: Array, count: float) -> float:
    """The p-value of `count` random runs having values of a function as low as `at_runs`.

    `at_sample` is that function at a sample of the inputs. The runs' ranks in the sample are
    combined by Fisher's method, which detects runs that grow sparse near an empty region.
    """
    above = len(at_sample) - np.searchsorted(np.sort(at_sample), at_runs + ROUNDING, side="right")
    return float(special.gammainc(count, -np.log(above / len(at_sample)).sum()))


def beyond_range(spread: Spread, column: int) -> Gap:
    """The region below and above all the runs' values of the input in `column`.

    Its p-value is the lesser of those for one end alone and for both ends together.
    """
    runs, sample = (np.outer(table[:, column], [-1, 1]) for table in (spread.runs, spread.sample))
    inside = (sample > runs.max(axis=0) + ROUNDING).any(axis=1)
    dimension = len(spread.columns)
    both = dimension * stats.beta.sf(inside.mean(), 2, max(spread.count - 1, 1))
    return Gap(inside, min(both, swept(runs, sample, spread.count, 2 * dimension).chance))


def between_values(spread: Spread, column: int) -> tuple[Gap, Array]:
    """The likeliest interval between neighbouring run values of one input, as a `Gap` and its ends.

    If the runs set the input to only a few values, the p-value counts each value as one run.
    """
    values, shares = spread.steps(column)
    settings = spread.settings(column)
    ends = values[shares.argmax() :][:2] if len(shares) else values.repeat(2)
    sample = spread.sample[:, column]
    inside = (ends[0] + ROUNDING < sample) & (sample < ends[1] - ROUNDING)
    count = min(spread.inner_count, np.inf if settings is None else int(settings.max()) + 1)
    return Gap(inside, len(spread.columns) * count * (1 - inside.mean()) ** count), ends


def joint_gaps(spread: Spread) -> Iterator[Gap]:
    """Yield regions without runs that show only in several inputs at once.

    They lie in pairs of inputs, or outside a box, sphere or plane in all the inputs.
    """
    runs, sample = spread.whitened
    if runs.shape[1] > 1:
        yield from _in_pairs(spread)
        yield _beyond_ranges(spread)
        radii = [np.linalg.norm(table, axis=1, keepdims=True) for table in (runs, sample)]
        yield swept(radii[0], radii[1], spread.joint_count, 1)
    # With under two runs an input, most samples leave half of the space empty (Wendel, 1962).
    if 2 < runs.shape[1] < spread.joint_count / 2:
        normals = _tightest_planes(runs)
        gap = swept(runs @ normals, sample @ normals, spread.joint_count, 1)
        yield Gap(gap.inside, _chance_of_plane(gap.share, spread.joint_count, runs.shape[1]))


def beyond_the_cloud(spread: Spread, sample: Array) -> Gap:
    """The region of `sample`, standardised points of another distribution, far from the runs.

    Its points are further from the centre than any run, or further from the runs than any run is
    from its nearest neighbour. Distances are taken after decorrelating the original inputs, so an
    unlikely combination of values counts as far.
    """
    runs = spread.runs @ spread.whitening
    sample = sample @ spread.whitening
    tree = spatial.KDTree(runs)
    at_runs = [np.linalg.norm(runs, axis=1), tree.query(runs, [2])[0][:, 0]]
    at_sample = [np.linalg.norm(sample, axis=1), tree.query(sample)[0]]
    beyond = np.array(at_sample) > np.max(at_runs, axis=1, keepdims=True) + ROUNDING
    inside = beyond[beyond.sum(axis=1).argmax()]
    return Gap(inside, len(beyond) * float(1 - inside.mean()) ** spread.joint_count)


def _beyond_ranges(spread: Spread) -> Gap:
    """The region outside the runs' bounding box.

    For its p-value, each face of the box cuts off at most the probability that lies between two
    neighbouring random runs (Tukey, 1947).
    """
    faces = 2 * len(spread.columns)
    ends = [beyond_range(spread, column).inside for column in range(len(spread.columns))]
    inside = np.any(ends, axis=0)
    return Gap(inside, stats.beta.sf(inside.mean(), faces, max(spread.count + 1 - faces, 1e-9)))


def _in_pairs(spread: Spread) -> Iterator[Gap]:
    """Yield regions without runs in pairs of inputs.

    The shapes are half-planes, boxes, and the outside of a strip about a line or a conic.

    Only the pairs whose mean product differs most from the sample's are tried.
    """
    runs = spread.runs
    sample = spread.sample
    pairs = np.column_stack(np.triu_indices(runs.shape[1], 1))
    misfit = np.abs(runs.T @ runs / len(runs) - sample.T @ sample / len(sample))[tuple(pairs.T)]
    for pair in pairs[np.argsort(-misfit, kind="stable")[:_MOST_PAIRS]]:
        both = np.vstack([runs[:, pair], sample[:, pair]])
        count = min(spread.joint_count, len(np.unique(runs[:, pair], axis=0)))
        cholesky = np.linalg.cholesky(np.cov(sample[:, pair].T) + ROUNDING**2 * np.eye(2))
        a, b = (_ranks(both[:, k], sample[:, pair[k]])[:, None] for k in (0, 1))
        boxes = -np.maximum(np.abs(a - _BOXES[0]) / _BOXES[2], np.abs(b - _BOXES[1]) * _BOXES[2])
        heights = both @ np.linalg.solve(cholesky.T, _DIRECTIONS)
        for depths in (heights, np.abs(heights[:, : len(_ANGLES) // 2]), boxes):
            sweeps = len(pairs) * depths.shape[1]
            worth = min(count, spread.inner_count) if depths is boxes else count
            yield swept(depths[: len(runs)], depths[len(runs) :], worth, sweeps)
        # The narrowest band about a conic rests on six runs, which are no evidence.
        depths = _off_a_conic(both, len(runs))
        sweeps = len(pairs) * special.binom(count, 6)
        if count > 6:
            yield swept(depths[: len(runs)], depths[len(runs) :], count - 6, sweeps)


def _off_a_conic(both: Array, runs: int) -> Array:
    """`(n, 1)` distances of points in two inputs from the conic that best fits the runs.

    `both` has the runs in its first `runs` rows, then a sample of the inputs. A conic fits runs
    that vary one input at a time (a cross) or hold a product constant (a hyperbola).
    """
    terms = np.column_stack([both, both**2, both.prod(axis=1)])
    variances, axes = np.linalg.eigh(np.cov(terms[runs:].T))
    kept = variances > ROUNDING**2
    terms = (terms - terms[:runs].mean(axis=0)) @ (axes[:, kept] / np.sqrt(variances[kept]))
    return np.abs(terms @ np.linalg.eigh(terms[:runs].T @ terms[:runs])[1][:, :1])


def _ranks(values: Array, sample: Array) -> Array:
    """The share of `sample` below each value; continuous, also where the sample has ties."""
    distinct, counts = np.unique(sample, return_counts=True)
    return np.interp(values, distinct, (np.cumsum(counts) - counts / 2) / len(sample))


def _tightest_planes(runs: Array) -> Array:
    """`(d, k)` unit normals of planes that have all the runs on one side and pass close to 0.

    Each is found by gradient descent on a smooth maximum of the runs' projections on the normal.
    """
    thinnest = np.linalg.eigh(runs.T @ runs)[1][:, :3]
    normals = np.column_stack([thinnest, -thinnest, thinnest[:, 0] / 1e6 - runs.mean(axis=0)])
    for hardness in np.geomspace(1, 50, 80):
        normals /= np.linalg.norm(normals, axis=0)
        gradients = runs.T @ special.softmax(hardness * runs @ normals, axis=0)
        normals -= (gradients - normals * (normals * gradients).sum(axis=0)) / (2 * hardness)
    return normals / np.linalg.norm(normals, axis=0)


def _chance_of_plane(share: float, count: float, dimension: int) -> float:
    """The expected number of half-spaces of probability `share` or more that hold no run.

    It is for `count` standard normal runs, and counts only locally largest half-spaces. The plane
    of each passes through `dimension` runs, at a normal distance from 0 of variance `1 / dimension`
    (Renyi and Sulanke, 1963). A fraction `sqrt(dimension) / 2**(dimension - 1)` of such planes are
    locally best.
    """
    step = 0.005
    distances = -special.ndtri(np.clip(share, 1e-9, 1 - 1e-9)) - np.arange(step / 2, 3, step)
    behind = (count - dimension) * special.log_ndtr(distances)
    density = stats.norm.logpdf(distances, scale=dimension**-0.5)
    planes = np.log(special.binom(count, dimension)) + (2 - dimension) * np.log(2)
    return float(np.sqrt(dimension) * step * np.exp(planes + special.logsumexp(behind + density)))
