"""Drawing some of a block of linked inputs again, given the others, as Sobol indices need.

Only a Gaussian copula has these conditional distributions in closed form, for any set that is kept.
Any other block takes them from the nearest point of a large sample, in the inputs that are kept
(Broto, Bachoc and Depecker, 2020).
"""

import numpy as np
from scipy import spatial, special

from bayesrisk._types import Array, Indices
from bayesrisk.inputs.distribution import ScoreMap
from bayesrisk.inputs.plans import normal_sample

_REFERENCE_POINTS = 2**14
_JITTER = 0.02  # in normal scores; it chooses at random among points that tie, or nearly


def redrawn(
    score_map: ScoreMap,
    points: Array,
    source: Array,
    are_kept: np.ndarray,
    rng: np.random.Generator,
) -> Array:
    """`(n, d)` `points`, mended where they keep only part of a linked block from `source`.

    `are_kept` says which inputs of each row are to be those of `source`. Where a whole block is
    kept, or none of it, the points are right already.
    """
    points = points.copy()
    for block in score_map.linked:
        counts = are_kept[:, block].sum(axis=1)
        split = np.flatnonzero((counts > 0) & (counts < len(block)))
        if len(split):
            cells = np.ix_(split, block)
            reference = _reference(score_map, block, rng)
            points[cells] = _completed(source[cells], are_kept[cells], reference, rng)
    return points


def _reference(score_map: ScoreMap, block: Indices, rng: np.random.Generator) -> Array:
    scores = np.zeros((_REFERENCE_POINTS, len(score_map.factor)))
    scores[:, block] = normal_sample(_REFERENCE_POINTS, len(block), "sobol", rng)
    return score_map.to_points(scores)[:, block]


def _completed(
    known: Array, are_kept: np.ndarray, reference: Array, rng: np.random.Generator
) -> Array:
    """`known`, with what is not kept taken from the nearest row of `reference`."""
    ordered = np.sort(reference, axis=0).T

    def ranked(rows: Array) -> Array:
        places = [
            np.searchsorted(ladder, column, "left") + np.searchsorted(ladder, column, "right")
            for ladder, column in zip(ordered, rows.T, strict=True)
        ]
        scores = special.ndtri((np.transpose(places) + 1) / (2 * len(reference) + 2))
        return np.asarray(scores + _JITTER * rng.standard_normal(scores.shape))

    among = ranked(reference)
    wanted = ranked(known)
    patterns, of_rows = np.unique(np.packbits(are_kept, axis=1), axis=0, return_inverse=True)
    completed = np.empty_like(known)
    for number in range(len(patterns)):
        rows = np.flatnonzero(of_rows.ravel() == number)
        kept = are_kept[rows[0]]
        # In many inputs an exact search is slow, and the next nearest points are as near.
        _, nearest = spatial.KDTree(among[:, kept]).query(wanted[rows][:, kept], eps=kept.sum() / 8)
        completed[rows] = np.where(kept, known[rows], reference[nearest])
    return completed
