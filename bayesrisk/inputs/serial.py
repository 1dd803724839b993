"""Rows that depend on the rows before them, as those of a time series or of batches do."""

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array, Indices

_CHANCE = 1e-4  # of taking independent rows for a series
TIMES_IN_A_BLOCK = 3  # a block's mean then has most of the variance that the series gives it
_MOST_CELLS = 2**20


def rank_scores(rows: Array) -> Array:
    """The normal scores of each column's ranks, standardised; 0 for a constant column."""
    scores = special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))
    return (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-9)


def blocks_of(rows: Array) -> Indices | None:
    """A number for each row, shared by a stretch of them that is nearly independent of the rest.

    It is None if the rows show no serial correlation, in their values or in their sizes. So it is
    for a table sorted by one of its columns, whose order is not that of time.
    """
    rows = rows[:, np.ptp(rows, axis=0) > 0]
    steps = np.diff(rows, axis=0)
    if not rows.size or ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any():
        return None
    scores = rank_scores(rows[: max(_MOST_CELLS // rows.shape[1], 2**14)])
    features = np.hstack([scores, rank_scores(np.abs(scores))])
    time = max(_correlation_time(column, _CHANCE / features.shape[1]) for column in features.T)
    if time == 1:
        return None
    count = max(int(len(rows) / (TIMES_IN_A_BLOCK * time)), 2)
    return np.arange(len(rows)) * count // len(rows)


def _correlation_time(scores: Array, chance: float) -> float:
    """How many rows are worth one, by Geyer's (1992) initial positive sequence."""
    count = len(scores)
    # A rare value may follow itself once by chance, which would look like a strong correlation.
    products = np.sort(scores[1:] * scores[:-1])[:-2]
    if products.sum() <= stats.norm.isf(chance) * max(np.sqrt(count), np.linalg.norm(products)):
        return 1
    lags = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 * count)) ** 2)[: count - count % 2] / count
    pairs = lags[::2] + lags[1::2]
    return max(2 * float(pairs[np.minimum.accumulate(pairs) > 0].sum()) - 1, 1)


def resampled(rows: Array, blocks: Indices | None, rng: np.random.Generator) -> Array:
    """A bootstrap sample of the rows, or of whole blocks of them."""
    if blocks is None:
        return rng.choice(rows, len(rows))
    count = blocks[-1] + 1
    return rows.repeat(rng.multinomial(count, np.full(count, 1 / count))[blocks], axis=0)
