"""Checks that sampled indices mean what they seem to."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.posterior import Posterior
from bayesrisk.sensitivity.scores import rank_scores, scores_of

NO_VARIANCE = Finding(
    "The output, or its tail, is constant: there is no variance to share out.", True
)
LEAST_ROWS_FOR_EACH_INPUT = 30
_MOST_IN_FIVE_POINTS = 0.03
_NOTABLE_SCATTER = 0.1  # of the output's sd


def check_concentration(deviations: Array) -> Iterator[Finding]:
    """A variance that a few sampled points dominate is usually too low, with too small an error."""
    squares = np.sort(deviations**2)
    if squares[-5:].sum() > _MOST_IN_FIVE_POINTS * squares.sum():
        yield Finding(
            f"The output is so heavy-tailed that 5 of {len(squares):,} points carry "
            f"{squares[-5:].sum() / squares.sum():.0%} of its variance, and the intervals may be "
            "too narrow. Raise effort, fit the output's logarithm, or use tail_sobol.",
            failed=True,
        )


def check_copula(inputs: Inputs) -> Iterator[Finding]:
    """Whether a Gaussian copula can stand in for measured rows."""
    measure = measure_of(inputs)
    if not isinstance(measure, Measured):
        return
    rows, dimension = measure.rows, len(inputs)
    scores = np.random.default_rng(0).standard_normal((20_000, dimension))
    own, modelled = (_dependence(table) for table in (rows, scores_of(inputs).to_points(scores)))
    gaps = np.abs(own - modelled).reshape(2, dimension, 2, dimension).max(axis=(0, 2))
    misfits = gaps > max(0.1, 5 / np.sqrt(len(rows)))
    # A score says more than a value that many rows share, and ties weaken the correlation.
    tied = stats.mode(rows).count > max(0.05 * len(rows), 2)
    misfits |= tied[:, None] & (np.abs(own[:dimension, :dimension]) > 4 / np.sqrt(len(rows)))
    np.fill_diagonal(misfits, False)
    text = "Indices need conditional distributions, and a Gaussian copula of the rows stands in."
    if misfits.any():
        a, b = (inputs.names[i] for i in np.argwhere(misfits)[0])
        text += f" But {a!r} and {b!r} are related in another way. State one in terms of the other."
    elif too_few := len(rows) < LEAST_ROWS_FOR_EACH_INPUT * dimension:
        text += (
            f" With under {LEAST_ROWS_FOR_EACH_INPUT} rows for each input, its chance correlations "
            "lower the total indices. Measure more rows, or state distributions."
        )
    yield Finding(text, failed=bool(misfits.any() or too_few))


def _dependence(rows: Array) -> Array:
    """The correlations among the rank scores and their sizes."""
    normal = rank_scores(rows)
    sizes = np.abs(normal) - np.abs(normal).mean(axis=0)
    features = np.hstack([normal, sizes / np.maximum(sizes.std(axis=0), 1e-9)])
    return features.T @ features / len(rows)


def check_tail(fit: Posterior, sign: float, var: float, scatter: float) -> Iterator[Finding]:
    """Whether the paths' tail, beyond the signed `var`, is the simulator's."""
    outputs = sign * fit.leave_one_out["observed"].to_numpy()
    if len(outputs) and np.ptp(outputs):
        if (outputs == outputs.max()).sum() > 1 and var > outputs.max() - 0.05 * np.ptp(outputs):
            yield Finding(
                f"The VaR lies on a plateau, at {sign * outputs.max():.4g}, so these indices are "
                "those of the fit's ripples. Use a lower level, or an output that is not capped.",
                failed=True,
            )
        if scatter > _NOTABLE_SCATTER * outputs.std():
            yield Finding(
                f"The runs scatter about the fit with an sd of {scatter:.3g}, which these indices "
                "leave out. If it is noise, state it; if not, add runs.",
                failed=True,
            )
    if isinstance(measure_of(fit.inputs), Measured):
        yield Finding(
            "A Gaussian copula stands in for the measured rows, which cannot show that it holds "
            "in a tail, and the intervals leave out the rows' own error. State distributions.",
            failed=True,
        )
