"""Checks that sampled indices mean what they seem to."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.checks.of_indices import (
    COPULA_CONSTRAINT,
    COPULA_FEW_ROWS,
    COPULA_MISFIT,
    COPULA_STAND_IN,
    HEAVY_TAILED_OUTPUT,
    MEASURED_TAIL,
    PLATEAU,
    SCATTER_LEFT_OUT,
)
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, rank_scores
from bayesrisk.posterior import Posterior
from bayesrisk.sensitivity.scores import scores_of

_MOST_ROWS = 4000
_MOST_PRODUCTS = 120


def check_concentration(deviations: Array) -> Iterator[Finding]:
    """Whether a few of the sampled `deviations` from the mean dominate the variance."""
    squares = np.sort(deviations**2)
    limits = HEAVY_TAILED_OUTPUT.limits
    largest = squares[-int(limits["points"]) :].sum()
    if largest > limits["share"] * squares.sum():
        yield HEAVY_TAILED_OUTPUT.finding(count=len(squares), found=largest / squares.sum())


def check_copula(inputs: Inputs) -> Iterator[Finding]:
    """Whether a Gaussian copula can stand in for measured rows."""
    measure = measure_of(inputs)
    if not isinstance(measure, Measured):
        return
    rows = measure.rows
    dimension = len(inputs)
    scores = np.random.default_rng(0).standard_normal((20_000, dimension))
    stand_in = scores_of(inputs).to_points(scores)
    seen = _dependence(rows)
    modelled = _dependence(stand_in)
    gaps = np.abs(seen - modelled).reshape(2, dimension, 2, dimension).max(axis=(0, 2))
    limits = COPULA_MISFIT.limits
    error = 1 / np.sqrt(len(rows))
    misfits = gaps > max(limits["gap"], limits["gap_errors"] * error)
    # A score says more than a value that many rows share, and ties weaken the correlation.
    tied = stats.mode(rows).count > max(limits["tied"] * len(rows), 2)
    misfits |= tied[:, None] & (abs(seen[:dimension, :dimension]) > limits["tied_errors"] * error)
    np.fill_diagonal(misfits, False)
    independent = (
        len(rows) if measure.blocks is None else TIMES_IN_A_BLOCK * (measure.blocks[-1] + 1)
    )
    if misfits.any():
        first, second = (inputs.names[i] for i in np.argwhere(misfits)[0])
        yield COPULA_MISFIT.finding(first=first, second=second)
    elif independent < COPULA_FEW_ROWS.limits["rows"] * dimension:
        yield COPULA_FEW_ROWS.finding()
    elif len(bound := np.flatnonzero(_are_bound(rows, stand_in))):
        yield COPULA_CONSTRAINT.finding(names=listing([inputs.names[i] for i in bound]))
    else:
        yield COPULA_STAND_IN.finding()


def _dependence(rows: Array) -> Array:
    """The correlations among the rank scores and their sizes."""
    normal = rank_scores(rows)
    sizes = np.abs(normal) - np.abs(normal).mean(axis=0)
    features = np.hstack([normal, sizes / np.maximum(sizes.std(axis=0), 1e-9)])
    return features.T @ features / len(rows)


def _are_bound(rows: Array, stand_in: Array) -> NDArray[np.bool_]:
    """Whether the other columns predict each one far better in the rows than in the copula."""
    count = min(len(rows), _MOST_ROWS)
    rows = np.random.default_rng(0).permutation(rows)[:count]
    seen = _residuals(rows)
    modelled = _residuals(stand_in[:count])
    return (seen < COPULA_CONSTRAINT.limits["ratio"] * modelled) & (modelled > 1e-3)


def _residuals(rows: Array) -> Array:
    """Each column's typical residual, in its sds, from a quadratic in the others.

    The quadratic has all its products if the rows can afford them, and else only its squares.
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
        slopes = np.linalg.lstsq(gram[np.ix_(free, free)], gram[free, 1 + i])[0]
        sizes.append(np.abs(column - terms[:, free] @ slopes).mean())
    return np.array(sizes)


def check_tail(fit: Posterior, sign: float, var: float, scatter: float) -> Iterator[Finding]:
    """Whether the paths' tail, beyond the signed `var`, is the simulator's."""
    outputs = sign * fit.leave_one_out["observed"].to_numpy()
    if len(outputs) and np.ptp(outputs):
        worst = outputs.max()
        margin = PLATEAU.limits["share"] * np.ptp(outputs)
        if (outputs == worst).sum() > 1 and var > worst - margin:
            yield PLATEAU.finding(value=sign * worst)
        if scatter > SCATTER_LEFT_OUT.limits["sds"] * outputs.std():
            yield SCATTER_LEFT_OUT.finding(noise=scatter)
    if isinstance(measure_of(fit.inputs), Measured):
        yield MEASURED_TAIL.finding()
