"""The Gaussian copula that stands in for measured rows in Sobol indices, and its checks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayesrisk._convert import standardised
from bayesrisk._statistics import rank_scores
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.distribution import ScoreMap

_MOST_ROWS = 4000
_MOST_PRODUCTS = 120


def gaussian_stand_in(rows: Array) -> ScoreMap:
    """The map to the columns of equally likely `rows`, joined by a Gaussian copula."""
    normal = rank_scores(rows)
    # A little of the identity keeps copied or constant columns from making it singular.
    latent = normal.T @ normal / len(rows) * (1 - 1e-9)
    np.fill_diagonal(latent, 1)
    factor = np.linalg.cholesky(latent)
    ordered = np.sort(rows, axis=0)

    def to_points(scores: Array) -> Array:
        ranks = (special.ndtr(scores @ factor.T) * len(rows)).astype(np.intp)
        return np.take_along_axis(ordered, np.minimum(ranks, len(rows) - 1), axis=0)

    return ScoreMap(factor, to_points, np.zeros(len(factor), bool))


COPULA_MISFIT = Check(
    "copula-misfit",
    topic="Sobol indices",
    when=(
        "A correlation among two measured columns' normal scores and their sizes differs from the "
        "copula's by over {gap} and {gap_errors} standard errors; or a column with over {tied:.0%} "
        "of its rows tied is correlated by over {tied_errors} standard errors."
    ),
    limits={"gap": 0.1, "gap_errors": 5, "tied": 0.05, "tied_errors": 4},
    reason=(
        "Many pairs are tested, so chance alone gives a few standard errors. Ties weaken the "
        "dependence that the copula sees."
    ),
    fails=True,
    message=(
        "Indices need conditional distributions, and a Gaussian copula of the rows stands in. But "
        "{first!r} and {second!r} are related in another way."
    ),
    remedy="State one in terms of the other.",
)
COPULA_FEW_ROWS = Check(
    "copula-few-rows",
    topic="Sobol indices",
    when="There are under {rows} independent measured rows for each input.",
    limits={"rows": 30},
    reason="With that many, chance correlations take about 3% off a total index.",
    fails=True,
    message=(
        "Indices need conditional distributions, and a Gaussian copula of the rows stands in. With "
        "under {rows} independent rows for each input, its chance correlations lower the total "
        "indices."
    ),
    remedy="Measure more rows, or state distributions.",
)
COPULA_CONSTRAINT = Check(
    "copula-constraint",
    topic="Sobol indices",
    when=(
        "A quadratic in the other measured columns leaves one of them under {ratio} times the "
        "residual that it leaves under the copula."
    ),
    limits={"ratio": 0.6},
    reason="A total index goes as that residual squared, so it would be three times too large.",
    fails=True,
    message=(
        "Indices need conditional distributions, and a Gaussian copula of the rows stands in. But "
        "the rows tie {names} to the other inputs more closely than it can, as fractions that sum "
        "to one are tied."
    ),
    remedy="Leave out an input that the others fix, and compute it in the simulator.",
)
COPULA_STAND_IN = Check(
    "copula-stand-in",
    topic="Sobol indices",
    when="The inputs are measured rows.",
    fails=False,
    message="Indices need conditional distributions, and a Gaussian copula of the rows stands in.",
    remedy="",
)
MEASURED_TAIL = Check(
    "measured-tail",
    topic="Sobol indices",
    when="`tail_sobol` is asked of measured inputs.",
    fails=True,
    message=(
        "A Gaussian copula stands in for the measured rows, which cannot show that it holds in a "
        "tail, and the intervals leave out the rows' own error."
    ),
    remedy="State distributions.",
)


def check_stand_in(
    rows: Array, independent_rows: float, stand_in: ScoreMap, names: Sequence[str]
) -> Finding:
    """The finding on how well a Gaussian copula, `stand_in`, represents equally likely `rows`."""
    scores = np.random.default_rng(0).standard_normal((20_000, len(names)))
    modelled = stand_in.to_points(scores)
    misfits = _misfits(rows, modelled)
    if misfits.any():
        first, second = np.argwhere(misfits)[0]
        return COPULA_MISFIT.finding(first=names[first], second=names[second])
    if independent_rows < COPULA_FEW_ROWS.limits["rows"] * len(names):
        return COPULA_FEW_ROWS.finding()
    constrained = np.flatnonzero(_are_bound(rows, modelled)).tolist()
    if len(constrained):
        return COPULA_CONSTRAINT.finding(names=listing([names[i] for i in constrained]))
    return COPULA_STAND_IN.finding()


def _misfits(rows: Array, modelled: Array) -> NDArray[np.bool_]:
    """`(d, d)`: whether each pair of columns is related differently in the two tables.

    `rows` are measured, and `modelled` are drawn from a Gaussian copula fitted to them.
    """
    limits = COPULA_MISFIT.limits
    dimension = rows.shape[1]
    error = 1 / np.sqrt(len(rows))
    seen = _dependence(rows)
    gaps = np.abs(seen - _dependence(modelled)).reshape(2, dimension, 2, dimension)
    misfits = gaps.max(axis=(0, 2)) > max(limits["gap"], limits["gap_errors"] * error)
    # A score says more than a value that many rows share, and ties weaken the correlation.
    are_tied = stats.mode(rows).count > max(limits["tied"] * len(rows), 2)
    are_correlated = abs(seen[:dimension, :dimension]) > limits["tied_errors"] * error
    misfits |= are_tied[:, None] & are_correlated
    np.fill_diagonal(misfits, False)
    return misfits


def _dependence(rows: Array) -> Array:
    """The `(2d, 2d)` correlations among the `d` columns' normal scores and their absolute values.

    A normal score here is the standard normal quantile of a value's rank in its column.
    """
    normal = rank_scores(rows)
    sizes = np.abs(normal) - np.abs(normal).mean(axis=0)
    features = np.hstack([normal, sizes / np.maximum(sizes.std(axis=0), 1e-9)])
    return features.T @ features / len(rows)


def _are_bound(rows: Array, copula_rows: Array) -> NDArray[np.bool_]:
    """Whether the other columns predict each column far better in `rows` than in `copula_rows`.

    `rows` are measured, and `copula_rows` are drawn from a Gaussian copula fitted to them.
    """
    count = min(len(rows), _MOST_ROWS)
    rows = np.random.default_rng(0).permutation(rows)[:count]
    seen = _residuals(rows)
    modelled = _residuals(copula_rows[:count])
    return (seen < COPULA_CONSTRAINT.limits["ratio"] * modelled) & (modelled > 1e-3)


def _residuals(rows: Array) -> Array:
    """Each column's mean absolute residual, in its sds, from a quadratic fit in the others.

    The quadratic omits cross terms if there are too few rows or too many columns.
    """
    standard = standardised(rows, rows.mean(axis=0), rows.std(axis=0))
    first, second = np.triu_indices(rows.shape[1])
    if len(first) > min(len(rows) // 5, _MOST_PRODUCTS):
        first = second = np.arange(rows.shape[1])
    terms = np.hstack([standard[:, :1] ** 0, standard, standard[:, first] * standard[:, second]])
    gram = terms.T @ terms
    sizes = []
    for i, column in enumerate(standard.T):
        free = np.concatenate([np.arange(-1, rows.shape[1]) != i, (first != i) & (second != i)])
        coefficients = np.linalg.lstsq(gram[np.ix_(free, free)], gram[free, 1 + i])[0]
        sizes.append(np.abs(column - terms[:, free] @ coefficients).mean())
    return np.array(sizes)
