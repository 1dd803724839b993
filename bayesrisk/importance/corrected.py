"""The default importance-sampling estimate: a model's tail, corrected by the simulator's runs.

The output's distribution is taken to be the model's over a large weighted sample of the inputs (the
pool), plus the simulator's at the weighted runs, less the model's at the same runs. That is
unbiased for any fixed model, which acts as a control variate at every threshold at once.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesrisk._blocks import blocks
from bayesrisk._types import Array
from bayesrisk.importance.allocation import share_above
from bayesrisk.importance.calibration import Calibration, neighbours
from bayesrisk.importance.plan import Plan
from bayesrisk.risk.pool import Pool

DRAWS = 2000
_DONORS = 24
_MOST_MAGNIFIED = 3.0  # a borrowed error, where the band is wider than at its run
_PIECES = 32
_TAIL_STEPS = 10
_BINS = 12  # of the pool, for each factor of e in rarity


def corrected_tail(plan: Plan, line: Calibration, values: Array) -> tuple[Array, Array]:
    """The CVaR and the VaR: those of the guiding model, corrected by the runs' outputs `values`.

    `line` maps the model's predictions to the simulator's scale. Each result is an array: the
    estimate, followed by `DRAWS` Bayesian bootstrap draws.
    """
    rng = np.random.default_rng(plan.seed)
    predicted = line.mean(plan.centre)
    measure = partial(_tail_of_signed_masses, level=plan.level)
    cvars, quantiles = _corrected(
        plan, line, values, measure, lambda tail: tail[1], np.maximum, rng
    )

    # Few runs fall between the model's VaR and the true one, so the bootstrap misses that gap.
    nearest = np.argsort(np.abs(predicted - quantiles[0]))[: _DONORS // 2]
    gap = np.median(np.abs(values - predicted)[nearest])
    quantiles[1:] += gap / 2 * rng.standard_normal(DRAWS)
    return cvars, quantiles


def corrected_probability(plan: Plan, line: Calibration, values: Array, limit: float) -> Array:
    """The probability of a value above `limit`: its estimate, then `DRAWS` bootstrap draws."""

    def measure(atoms: Array, masses: Array) -> Array:
        return np.clip(masses @ (atoms > limit), 0, 1)[None]

    rng = np.random.default_rng(plan.seed)
    return _corrected(
        plan, line, values, measure, lambda _: limit, lambda x, t: (x > t).astype(float), rng
    )[0]


def _corrected(
    plan: Plan,
    line: Calibration,
    values: Array,
    measure: Callable[[Array, Array], Array],
    begins: Callable[[Array], float],
    part: Callable[[Array, float], Array],
    rng: np.random.Generator,
) -> Array:
    """Tail statistics of the guiding model, corrected by the runs' outputs `values`.

    The result has a row for each statistic: its estimate, then `DRAWS` bootstrap draws.
    `measure(outputs, masses)` computes the statistics for each row of probabilities `masses`, which
    may be negative. `begins` maps the estimates to the output at which the tail begins, and
    `part(outputs, start)` is what each output adds to a tail that begins at `start`.
    """
    pool = plan.pool
    model = line.mean(pool.mean)
    predicted = line.mean(plan.centre)
    masses = np.concatenate([pool.probabilities, plan.weights, -plan.weights])
    estimate = measure(np.concatenate([model, values, predicted]), masses[None])

    # A bootstrap never goes beyond the runs that it has. So half a run more is added at each end,
    # as Jeffreys' prior does for a rare event.
    start = begins(estimate[:, 0])
    unseen, unseen_predicted, unseen_weights = _extreme_runs(plan, line, values, start, part)
    pool = _coarsened(pool, plan.level, model > start)
    atoms = np.concatenate([line.mean(pool.mean), values, unseen, predicted, unseen_predicted])
    parts = []
    sides = np.repeat(np.eye(2), _PIECES, axis=1) * unseen_weights
    for block in blocks(DRAWS, 2 * len(atoms)):
        count = block.stop - block.start
        real = rng.dirichlet(np.ones(len(values)), count) * len(values) * plan.weights
        of_pool = pool.draw_probabilities(count, rng)
        halves = rng.gamma(0.5, size=(count, 1))
        both = (np.hstack([of_pool, real, halves * side, -real, -halves * side]) for side in sides)
        parts.append([measure(atoms, masses) for masses in both])
    # Half of the draws add only the low run and half only the high, so neither moves the other end.
    lowered, raised = np.sort(np.concatenate(parts, axis=2))
    draws = np.hstack([lowered[:, : DRAWS // 2], raised[:, DRAWS // 2 :]])
    return np.hstack([estimate, rng.permutation(draws, axis=1)])


def _coarsened(pool: Pool, level: float, are_in_tail: np.ndarray) -> Pool:
    """Fewer weighted input points, for a quicker bootstrap.

    Points of one Sobol sequence that have similar predicted outputs merge into one, at their mean.
    Points that `are_in_tail` never merge with the others, since that would lower the CVaR. Measured
    rows are returned unchanged.
    """
    if pool.replicates is None or pool.blocks is not None:
        return pool
    ranks = np.log(np.maximum(share_above(pool, pool.mean) / (1 - level), 0.05))
    keys = np.column_stack([pool.replicates, np.floor(_BINS * ranks), are_in_tail])
    _, first, bins = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    counts, sums = (np.bincount(bins.ravel(), a) for a in (pool.counts, pool.counts * pool.mean))
    return Pool(pool.points[first], counts, pool.replicates[first], sums / counts, 0 * counts)


def _tail_of_signed_masses(atoms: Array, masses: Array, level: float) -> Array:
    """The CVaR and the VaR of the values `atoms`, under each row of probabilities `masses`.

    Some of the probabilities may be negative. The result is `(2, rows)`.
    """
    order = np.argsort(-atoms, kind="stable")
    descending = atoms[order]
    masses = masses[:, order]
    survival = np.cumsum(masses, axis=1)[:, :-1]
    steps = -np.diff(descending)
    # The survival function may cross `1 - level` several times. Sorting it leaves one crossing.
    var = descending[0] - (survival <= (1 - level) * (1 + 1e-9)) @ steps
    excess = np.einsum("ij,ij->i", masses, np.maximum(descending - var[:, None], 0))
    return np.array([var + np.maximum(excess, 0) / (1 - level), var])


def _extreme_runs(
    plan: Plan, line: Calibration, values: Array, var: float, part: Callable[[Array, float], Array]
) -> tuple[Array, Array, Array]:
    """Two imagined runs for the bootstrap: those that would most lower and most raise the estimate.

    They are as extreme as the most extreme of this many runs is likely to be. That is uncertain, so
    each is split into `_PIECES` equally likely values.

    Possible outputs at each candidate point are its prediction plus the errors of the runs with the
    nearest predictions. `part(outputs, var)` is what each output adds to the tail beyond `var`. The
    result is the pieces' outputs, predictions and weights.
    """
    pool = plan.pool
    lenders = neighbours(plan.pool.mean, plan.centre, _DONORS)
    scales = np.minimum(line.sd(pool.sd)[:, None] / line.sd(plan.radius)[lenders], _MOST_MAGNIFIED)
    model = line.mean(pool.mean)
    weights = pool.probabilities / plan.rates
    errors, chances = _with_tail(scales * (values - line.mean(plan.centre))[lenders])
    outputs = model[:, None] + errors
    # An error from far below the tail may be on another scale than the tail's own.
    reach = np.ptp(np.append(np.sort(values)[-len(values) // 2 :], var))
    outputs = np.minimum(outputs, np.maximum(model, values.max())[:, None] + reach)
    corrections = weights[:, None] * (part(outputs, var) - part(model, var)[:, None])

    ascending = np.argsort(corrections, axis=None)
    marks = (np.arange(_PIECES) + 0.5) / _PIECES
    expected = np.outer(plan.rates, chances).ravel()
    pieces = np.concatenate(
        [c[np.searchsorted(np.cumsum(expected[c]), marks)] for c in (ascending, ascending[::-1])]
    )
    rows = pieces // len(chances)
    return outputs.flat[pieces], model[rows], weights[rows] / _PIECES


def _with_tail(errors: Array) -> tuple[Array, Array]:
    """`errors`, with each row's largest replaced by several values from an exponential tail.

    The values rise from that largest error in equal steps. The second result is the probability of
    each column.
    """
    errors = np.sort(errors)
    count = errors.shape[1]
    top = max(count // 5, 1)
    scale = errors[:, -top:].mean(axis=1) - errors[:, -top - 1]
    tail = errors[:, -1:] + scale[:, None] * np.arange(_TAIL_STEPS)
    chances = -np.diff(np.exp(-np.arange(_TAIL_STEPS)), append=0)
    return np.hstack([errors[:, :-1], tail]), np.append(np.ones(count - 1), chances) / count
