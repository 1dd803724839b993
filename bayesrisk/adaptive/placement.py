"""`next_runs`: the batch of runs that most narrows the posterior of a CVaR or a probability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._convert import generator
from bayesrisk._types import Array, Indices, Seed, TailName
from bayesrisk.adaptive.batches import Lesson, choose_batch
from bayesrisk.adaptive.targets import Target, rarity_of
from bayesrisk.errors import InputError, check_number
from bayesrisk.findings import announce
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.estimation import TailEstimator
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.measures import Exceedance, SortedSample
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.thinning import thinned

MAX_BATCH = 300
_CANDIDATES = 1200
_TINY = 1e-300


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
    prices = checked_prices(costs, len(posterior.levels), budget)
    rng = generator(seed)
    target = Target.checked(level, threshold, tail)
    announce(target.findings)
    risk, estimator = target.estimate(posterior, rng)
    fidelities, points = place(risk, estimator, budget, prices, rng)
    return posterior.inputs.coordinates.frame(points, pd.Index(fidelities, name="fidelity"))


def checked_prices(costs: Any, count: int, budget: float) -> Array:
    """The cost of a run at each of `count` fidelities, from the arguments of `next_runs`."""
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
    if check_number("budget", budget) < stated[0]:
        raise InputError(
            f"A budget of {budget:g} buys no run: the least costly one costs {stated[0]:g}."
        )
    if budget > MAX_BATCH * stated[-1]:
        raise InputError(
            f"A batch holds at most {MAX_BATCH} high-fidelity runs. Use a smaller budget."
        )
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
    chosen, targets, weights = _targets(risk, estimator, rng)
    output = estimator.output
    values = output.tail.restore(estimator.on_pool.values[:, chosen])
    lesson = Lesson(output.posterior, estimator.paths, values, targets, weights)
    points = estimator.on_pool.pool.points[chosen]
    return choose_batch([lesson], points, rarity_of(risk), budget, prices, rng)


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
