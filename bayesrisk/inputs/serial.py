"""Rows that depend on the rows before them, as those of a time series or of batches do."""

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage, stats

from bayesrisk._statistics import rank_scores
from bayesrisk._types import Array, Indices

_CHANCE = 1e-4  # of taking independent rows for a series
TIMES_IN_A_BLOCK = 3  # a block's mean then has most of the variance that the series gives it
_MOST_CELLS = 2**20
_TREND_DEGREE = 10
_LEAST_CORRELATION = 0.1  # of neighbouring stretches of a tail's series, that counts as memory
_LONGER = 2
_NEIGHBOURS = 21  # frequencies, whose median is the level of the spectrum
_LINE = 2.5  # in those levels; chance gives that at one frequency in 75
_LEAST_CYCLES = 3  # a record with fewer cannot tell a cycle from a drift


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


def blocks_of_tail(are_in_tail: np.ndarray) -> Indices:
    """Split a series into blocks whose counts of rows in a tail are nearly independent.

    Cycles, such as the seasons, are taken out first. They recur in any record, and are no error of
    this one. The blocks are several times as long as the longest stretches that follow one another.
    """
    count = len(are_in_tail)
    series = _without_cycles(are_in_tail - are_in_tail.mean())
    lengths = np.unique(np.rint(2 ** np.arange(0, np.log2(max(count / 8, 2)), 0.5)).astype(int))
    totals = np.append(0, np.cumsum(series))
    longest = 1
    for length in lengths:
        sums = totals[length:] - totals[:-length]
        products = sums[length:] * sums[:-length]
        correlation = products.mean() / max((sums**2).mean(), 1e-300)
        error = np.linalg.norm(products[::length]) / max((sums[::length] ** 2).sum(), 1e-300)
        if correlation > max(_LEAST_CORRELATION, 2 * error):
            longest = length
    return np.arange(count) * max(count // (_LONGER * longest), 2) // count


def _without_cycles(series: Array) -> Array:
    """`series`, with each line of its spectrum lowered to the level of its neighbours."""
    spectrum = np.fft.rfft(series)
    sizes = np.abs(spectrum)
    level = ndimage.median_filter(sizes, _NEIGHBOURS, mode="mirror")
    are_lines = sizes > _LINE * level
    are_lines[:_LEAST_CYCLES] = False
    spectrum[are_lines] *= level[are_lines] / sizes[are_lines]
    return np.fft.irfft(spectrum, len(series))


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
    count = blocks.max() + 1
    return rows.repeat(rng.multinomial(count, np.full(count, 1 / count))[blocks], axis=0)
