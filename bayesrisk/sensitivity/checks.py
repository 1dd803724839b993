"""Checks that sampled indices mean what they seem to."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, rank_scores
from bayesrisk.posterior import Posterior
from bayesrisk.sensitivity.scores import scores_of

_MOST_ROWS = 4000
_MOST_PRODUCTS = 120


HEAVY_TAILED_OUTPUT = Check(
    "heavy-tailed-output",
    topic="Sobol indices",
    when="{points} sampled points carry over {share:.0%} of the variance.",
    limits={"points": 5, "share": 0.03},
    reason="A variance that a few points dominate is usually too low, with too small an error.",
    fails=True,
    message=(
        "The output is so heavy-tailed that {points} of {count:,} points carry {found:.0%} of its "
        "variance, and the intervals may be too narrow."
    ),
    remedy=(
        "Raise effort, fit the output's logarithm, or use tail_sobol; in a study, set effort or "
        "tail_levels under [sensitivity]."
    ),
)


def check_concentration(deviations: Array) -> Iterator[Finding]:
    """Whether a few of the sampled `deviations` from the mean dominate the variance."""
    squares = np.sort(deviations**2)
    limits = HEAVY_TAILED_OUTPUT.limits
    largest = squares[-int(limits["points"]) :].sum()
    if largest > limits["share"] * squares.sum():
        yield HEAVY_TAILED_OUTPUT.finding(count=len(squares), found=largest / squares.sum())


COPULA_STAND_IN = Check(
    "copula-stand-in",
    topic="Sobol indices",
    when="The inputs are measured rows.",
    fails=False,
    message="Indices need conditional distributions, and a Gaussian copula of the rows stands in.",
    remedy="",
)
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
PLATEAU = Check(
    "plateau",
    topic="Sobol indices",
    when=(
        "In `tail_sobol`, several runs share the worst output, and the VaR is within {share:.0%} "
        "of the outputs' range from it."
    ),
    limits={"share": 0.05},
    reason="A smooth fit ripples about a cap.",
    fails=True,
    message=(
        "The VaR lies on a plateau, at {value:.4g}, so these indices are those of the fit's "
        "ripples."
    ),
    remedy="Use a lower level, or an output that is not capped.",
)
SCATTER_LEFT_OUT = Check(
    "scatter-left-out",
    topic="Sobol indices",
    when="In `tail_sobol`, the learned noise is over {sds:.0%} of the output's sd.",
    limits={"sds": 0.1},
    reason="As for `large-scatter`.",
    fails=True,
    message=(
        "The runs scatter about the fit with an sd of {noise:.3g}, which these indices leave out."
    ),
    remedy="If it is noise, state it; if not, add runs.",
)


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
