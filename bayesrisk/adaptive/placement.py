"""`next_runs`: the batch of runs that most narrows the posterior of a CVaR or a probability."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesrisk._convert import generator
from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array, Indices, Seed, TailName
from bayesrisk.adaptive.spacing import (
    RARE,
    are_new,
    chance_of_success,
    emptiest,
    in_gaps,
    points_out_to,
    towards_the_ends,
)
from bayesrisk.adaptive.targets import Target, rarity_of
from bayesrisk.errors import InputError, check_number
from bayesrisk.findings import announce
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.output import OutputPosterior, run_points
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.estimation import TailEstimator
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.measures import Exceedance, SortedSample
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.thinning import thinned

_JITTER = 1e-6  # as a share of a candidate's variance

MAX_BATCH = 300
# Past this many, a low fidelity's runs cost more to fit than they are likely to have cost to make.
MOST_LOW_FIDELITY_RUNS = 500
_EXPLORING_SHARE = 0.15
_CANDIDATES = 1200
_TINY = 1e-300


class Ensemble:
    """A joint normal distribution of targets (what is to be learned) and candidate runs.

    The variance that a run leaves does not depend on its outcome, so a batch can be chosen one run
    at a time before any is made.

    Parameters
    ----------
    targets : (draws, t) array
        Posterior draws of the quantities to be learned.
    weights : (t,) array
        The weight of each target's sd, relative to its present value, in the sum to be lowered.
    candidates : (draws, c) array
        The same draws' outputs at the candidate runs.
    noise : (c,) array
        The noise variance of each candidate run.
    """

    def __init__(self, targets: Array, weights: Array, candidates: Array, noise: Array) -> None:
        targets = targets - targets.mean(axis=0)
        targets /= np.maximum(np.linalg.norm(targets, axis=0), 1e-150)
        self._weights = weights
        self._left = np.ones(len(weights))
        self._candidates = (candidates - candidates.mean(axis=0)) / np.sqrt(len(candidates))
        self._cross = targets.T @ self._candidates
        self._variances = (self._candidates**2).sum(axis=0)
        self._noise = noise + _JITTER * self._variances + 1e-300
        self._explained = np.empty((0, len(noise)))

    def gains(self) -> Array:
        """How much a run at each candidate would lower the weighted sum of the targets' sds."""
        derivatives = self._weights / (2 * np.sqrt(self._left))
        gains = derivatives @ self._cross**2 / (self._variances + self._noise)
        # So many paths show this much by chance, which would make any low-fidelity run look worth
        # having.
        return gains - derivatives @ self._left / max(
            len(self._candidates) - len(self._explained), 1
        )

    def observe(self, candidate: int) -> None:
        """Condition the distribution on a run at this candidate, whose outcome is not needed."""
        sd = np.sqrt(self._variances[candidate] + self._noise[candidate])
        row = self._candidates[:, candidate] @ self._candidates
        row = (row - self._explained[:, candidate] @ self._explained) / sd
        effect = self._cross[:, candidate] / sd
        self._cross -= np.outer(effect, row)
        self._left = np.maximum(self._left - effect**2, _JITTER)
        self._variances = np.maximum(self._variances - row**2, 0)
        self._explained = np.vstack([self._explained, row])


def next_runs(
    fit: Posterior,
    level: float = 0.99,
    budget: float = 10,
    *,
    threshold: float | None = None,
    tail: TailName = "upper",
    costs: Sequence[float | None] | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """The runs to make next, placed where they most narrow a CVaR or a failure probability.

    If the fit's checks found a gap among its runs, the batch fills that first. No point that the
    fit has, failed or not, is proposed again at the same fidelity.

    Parameters
    ----------
    fit : Fit
    budget : float
        What the batch may cost: the number of runs, unless `costs` are given.
    threshold : float, optional
        Place them for the probability of exceeding this, and not for the CVaR at `level`.
    costs : sequence, optional
        The cost of a run at each of the fit's fidelities, lowest first; None for one that cannot
        be run. By default only the highest is run.

    The other options are those of `cvar`.

    Returns
    -------
    DataFrame
        A row for each point, indexed by the `fidelity` to run it at.

    Examples
    --------
    >>> br.next_runs(fit, level=0.99, budget=5, seed=0).shape
    (5, 2)
    """
    posterior = as_posterior(fit)
    prices = _prices(costs, len(posterior.levels))
    if check_number("budget", budget) < prices.min():
        raise InputError(
            f"A budget of {budget:g} buys no run: the least costly one costs {prices.min():g}."
        )
    if budget > MAX_BATCH * prices[np.isfinite(prices)][-1]:
        raise InputError(
            f"A batch holds at most {MAX_BATCH} high-fidelity runs. Use a smaller budget."
        )
    rng = generator(seed)
    target = Target.checked(level, threshold, tail)
    announce(target.findings)
    risk, estimator = target.estimate(posterior, rng)
    fidelities, points = place(risk, estimator, budget, prices, rng)
    return posterior.inputs.coordinates.frame(points, pd.Index(fidelities, name="fidelity"))


def _prices(costs: Any, count: int) -> Array:
    costs = [*[None] * (count - 1), 1] if costs is None else costs
    if np.ndim(costs) != 1 or len(costs) != count or all(cost is None for cost in costs):
        raise InputError(
            f"costs needs an entry for each of the fit's {count} fidelities, lowest first, and "
            "not all None."
        )
    prices = [np.inf if c is None else check_number("Each cost", c, positive=True) for c in costs]
    stated = list(filter(np.isfinite, prices))
    if stated != sorted(stated):
        raise InputError(f"The costs {stated} fall. Give them lowest fidelity first.")
    return np.array(prices)


def place(
    risk: Risk | Probability,
    estimator: TailEstimator,
    budget: float,
    prices: Array,
    rng: np.random.Generator,
) -> tuple[Indices, Array]:
    """Choose the next batch of runs within `budget`, and return their fidelities and points.

    `prices` has the cost of a run at each fidelity, and is infinite for one that cannot be run.
    """
    fit = estimator.output.posterior
    budget *= 1 + 1e-9
    runnable = np.flatnonzero(np.isfinite(prices)).tolist()
    highest = runnable[-1]
    chosen, targets, weights = _targets(risk, estimator, rng)
    # The posterior may be sure and wrong where there are no runs, so a share goes to such places.
    affordable = int(budget / prices[highest])
    count = int((_EXPLORING_SHARE if weights.any() else 1) * affordable + rng.random())
    filling = in_gaps(fit.levels[highest], affordable, rng)
    exploring = explore(
        fit.levels[highest], rarity_of(risk), count - len(filling), rng, made=filling
    )
    exploring = np.vstack([filling, exploring])

    parts = [
        _candidates(
            estimator, chosen, fidelity, exploring if fidelity == highest else exploring[:0]
        )
        for fidelity in runnable
    ]
    columns = _Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    fidelities = columns.fidelities
    is_open = columns.is_open
    counts = np.array([len(each.points) for each in fit.levels])
    room = np.minimum(np.maximum(counts // 2, 10), MOST_LOW_FIDELITY_RUNS - counts)
    room[highest] = affordable - len(exploring)
    left = budget - len(exploring) * prices[highest]
    batch = []
    with one_blas_thread():
        ensemble = Ensemble(targets, weights, columns.values.T, columns.noise)
        for column in np.flatnonzero(columns.is_made).tolist():
            ensemble.observe(column)
        while True:
            is_affordable = (prices <= left) & (room > 0)
            is_open = is_open & is_affordable[fidelities]
            if not is_open.any():
                break
            worth = ensemble.gains() * columns.success / prices[fidelities]
            column = int(np.where(is_open, worth, -np.inf).argmax())
            ensemble.observe(column)
            batch.append(column)
            is_open[column] = False
            left -= prices[fidelities[column]]
            room[fidelities[column]] -= 1
    return (
        np.append(fidelities[batch], np.full(len(exploring), highest)),
        np.vstack([columns.points[batch], exploring]),
    )


class _Candidates(NamedTuple):
    """The runs that a batch is chosen from, with a row for each point and fidelity.

    `values` has the output under each posterior draw, `noise` its variance, `success` the chance of
    giving an output off the bounds. A row `is_made` if it counts as run already, and `is_open` if
    it may be chosen.
    """

    points: Array
    fidelities: Indices
    values: Array
    noise: Array
    success: Array
    is_made: NDArray[np.bool_]
    is_open: NDArray[np.bool_]


def _candidates(
    estimator: TailEstimator, chosen: Indices, fidelity: int, exploring: Array
) -> _Candidates:
    """The candidate runs at one fidelity: the estimator's input points at the indices `chosen`.

    They are preceded by points that count as already run: the failed runs, so that no more are
    spent near them, and the `exploring` points, which are already in the batch.
    """
    fit = estimator.output.posterior
    its_fit = fit.levels[fidelity]
    runs = run_points(its_fit)
    failed = run_points(its_fit, its_fit.failed)
    made = np.vstack([failed, exploring])
    points = np.vstack([made, estimator.on_pool.pool.points[chosen]])
    paths = estimator.paths
    for _ in fit.levels[fidelity + 1 :]:
        assert paths.cheaper is not None
        paths = paths.cheaper
    if paths is estimator.paths:
        on_pool = estimator.output.tail.restore(estimator.on_pool.values[:, chosen])
        values = paths.outcomes(points, np.hstack([paths.at(made), on_pool]))
    else:
        values = paths.at(points)
    noise = np.full(len(points), its_fit.stated_noise**2)
    noise += (paths.scatter_at(points) ** 2).mean(axis=0)
    is_made = np.arange(len(points)) < len(made)
    # A run that lands on a bound teaches far less than the normal model of a batch supposes.
    inside = (paths.bounds.are_inside(values).sum(axis=0) + 1) / (len(values) + 1)
    return _Candidates(
        points=points,
        fidelities=np.full(len(points), fidelity),
        values=values.T,
        noise=noise,
        success=inside * chance_of_success(fit.inputs, points, runs, failed),
        is_made=is_made,
        is_open=are_new(fit.inputs, points, runs) & ~is_made,
    )


def _targets(
    risk: Risk | Probability, estimator: TailEstimator, rng: np.random.Generator
) -> tuple[Indices, Array, Array]:
    """The quantities that the next runs should make more certain, and a weight for each.

    They are the output at some of the estimator's input points, and the estimate itself. Returns
    those points' indices, the quantities under each posterior draw (the estimate last), and the
    weights. The estimate has half the weight. The points share the rest by how uncertain their
    contribution is, because errors that the posterior expects to cancel often do not.
    """
    tail = estimator.output.tail
    pool = estimator.on_pool.pool
    values = estimator.on_pool.values
    mean = values.mean(axis=0)
    inflated = mean + SAFETY_FACTOR * (values - mean)
    ranked = SortedSample.of(values, pool.probabilities)
    if isinstance(risk, Risk):
        whole = ranked.cvar(risk.level)
        doubts = np.maximum(inflated - tail.orient(risk.var), 0).std(axis=0)
    else:
        measure = Exceedance(tail.orient(risk.threshold), pool.grain(rarity_of(risk)))
        whole = measure.to_line(measure.of(ranked))
        # A smooth step keeps a point in play that lies between all the paths and the threshold.
        scores = (mean - measure.cutoff) / np.maximum(inflated.std(axis=0), _TINY**0.5)
        doubts = special.ndtr(-np.abs(scores))
    stakes = pool.probabilities * doubts * (np.ptp(values, axis=0) > 0)
    stakes /= max(stakes.sum(), _TINY)
    chosen, chances = thinned(0.6 * stakes + 0.4 / len(stakes), _CANDIDATES, rng)
    weights = stakes[chosen] / chances
    return chosen, np.column_stack([values[:, chosen], whole]), np.append(weights, weights.sum())


def explore(
    fit: OutputPosterior,
    rarity: float,
    count: int,
    rng: np.random.Generator,
    *,
    made: Array | None = None,
    ends_only: bool = False,
) -> Array:
    """Up to `count` new points: at input extremes that no run reaches, then far from all runs.

    `rarity` is the probability of the tail studied, and sets how far out the points lie. `made` are
    further points to count as runs. `ends_only` returns only those at the extremes.
    """
    share = float(np.clip(rarity, RARE, 0.02))
    runs = run_points(fit)
    runs = runs if made is None else np.vstack([runs, made])
    points = points_out_to(fit.inputs, rarity, int(20 / share), rng)
    ends = towards_the_ends(points, runs, share if rarity >= RARE else 0.02, count)
    if ends_only:
        return ends
    return np.vstack(
        [ends, emptiest(fit.inputs, points, np.vstack([runs, ends]), count - len(ends))]
    )
