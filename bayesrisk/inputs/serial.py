"""Rows that depend on the rows before them, as those of a time series or of batches do."""

import numpy as np
from numpy.polynomial import legendre
from scipy import stats

from bayesrisk._statistics import rank_scores
from bayesrisk._types import Array, Indices

_CHANCE = 1e-4  # of taking independent rows for a series
TIMES_IN_A_BLOCK = 3  # a block's mean then has most of the variance that the series gives it
_MOST_CELLS = 2**20
_TREND_DEGREE = 10


def blocks_of(rows: Array) -> Indices | None:
    """Split serially correlated rows into nearly independent blocks; return each row's block.

    It is None if the rows show no serial correlation, in their values or in their magnitudes.
    """
    rows = rows[:, np.ptp(rows, axis=0) > 0]
    steps = np.diff(rows, axis=0)
    in_order = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if in_order.all():
        return None
    scores = rank_scores(rows[: max(_MOST_CELLS // rows.shape[1], 2**14), ~in_order])
    # A column in order is the time, or the table was sorted by it, which makes a trend and no more.
    # A trend in the sizes alone is that of a space-filling plan, built from its centre outwards.
    sizes = _detrended(rank_scores(np.abs(scores)))
    features = np.hstack([_detrended(scores) if in_order.any() else scores, sizes])
    time = max(_memory(column, _CHANCE / features.shape[1]) for column in features.T)
    if time == 1:
        return None
    count = max(int(len(rows) / (TIMES_IN_A_BLOCK * time)), 2)
    return np.arange(len(rows)) * count // len(rows)


def _detrended(columns: Array) -> Array:
    """The columns less a smooth trend down the rows, fitted by least squares.

    The trend is a polynomial in the row's position, plus a line in that position's normal score.
    """
    places = np.linspace(-1, 1, len(columns))
    terms = np.hstack([legendre.legvander(places, _TREND_DEGREE), rank_scores(places[:, None])])
    return columns - terms @ np.linalg.lstsq(terms, columns)[0]


def _memory(scores: Array, chance: float) -> float:
    """The correlation length of the series `scores`, in rows; 1 if the rows may be independent.

    `chance` is the significance level of the test for independence. Means of 1, 2, 4, ...
    consecutive rows are tested, since averaging reveals a slow drift under noise. The length comes
    from the means with the most significant autocorrelation.
    """
    lengths = 2 ** np.arange(max(len(scores).bit_length() - 4, 1))
    means = [scores[: len(scores) // n * n].reshape(-1, n).mean(axis=1) for n in lengths]
    # The rows of a Sobol sequence follow one another too, but their long means vary less for it.
    if lengths[-1] * means[-1].var() < scores.var() / 2:
        return 1
    means = [(each - each.mean()) / max(each.std(), 1e-9) for each in means]
    evidence = np.array([*map(_evidence, means)])
    if evidence.max() <= stats.norm.isf(chance / len(lengths)):
        return 1
    return lengths[evidence.argmax()] * _correlation_time(means[evidence.argmax()])


def _evidence(scores: Array) -> float:
    """The lag-one autocorrelation of standardised `scores`, in standard errors."""
    # A rare value may follow itself once by chance, which would look like a strong correlation.
    products = np.sort(scores[1:] * scores[:-1])[:-2]
    return float(products.sum() / max(np.sqrt(len(scores)), np.linalg.norm(products)))


def _correlation_time(scores: Array) -> float:
    """The integrated autocorrelation time, by Geyer's (1992) initial positive sequence."""
    count = len(scores)
    lags = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 * count)) ** 2)[: count - count % 2] / count
    pairs = lags[::2] + lags[1::2]
    return max(2 * float(pairs[np.minimum.accumulate(pairs) > 0].sum()) - 1, 1)


def resampled(rows: Array, blocks: Indices | None, rng: np.random.Generator) -> Array:
    """A bootstrap sample of the rows, or of whole blocks of them."""
    if blocks is None:
        return rng.choice(rows, len(rows))
    count = blocks[-1] + 1
    return rows.repeat(rng.multinomial(count, np.full(count, 1 / count))[blocks], axis=0)
