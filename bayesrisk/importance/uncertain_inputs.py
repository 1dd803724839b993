"""Carrying an importance-sampling estimate to each draw of an uncertain input distribution.

The runs sample the distribution averaged over its uncertainty. The model that chose them says how
far each draw moves the tail.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesrisk._convert import normal_reach
from bayesrisk.importance.calibration import Calibration
from bayesrisk.importance.plan import InputEffects, Plan
from bayesrisk.inputs.uncertain.marginals import DRAWS
from bayesrisk.risk.input_draws import THINNING, InputDraws
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import POINTS_FOR_EACH_TAIL, Pool
from bayesrisk.risk.results import (
    Risk,
    lopsided,
    median_and_interval,
    reducible_share,
    width_shares,
)
from bayesrisk.risk.screening import pool_for_every_draw
from bayesrisk.risk.tail import Oriented, Tail


def input_effects(
    guide: Oriented, level: float, widened: Pool, rng: np.random.Generator
) -> InputEffects:
    """The guiding model's CVaR and VaR under each draw of an uncertain input distribution.

    They are also given for `widened`: weighted points from that distribution averaged over its
    uncertainty.
    """
    budget = 2 * POINTS_FOR_EACH_TAIL // THINNING
    pool = pool_for_every_draw(guide, [level], [], widened.size, budget, rng)
    draws = InputDraws.of(guide, pool, DRAWS, rng)
    assert draws is not None
    values = guide.bounds.clip(guide.typical(pool.points) + draws.changes + pool.shifts)
    typical = guide.bounds.clip(guide.typical(widened.points))
    there = SortedSample.of(typical, widened.probabilities)
    moved = SortedSample.of(values, pool.draw_probabilities(DRAWS, rng))
    tails = np.array(
        [
            np.append(there.cvar(level), moved.cvar(level)),
            np.append(there.var(level), moved.var(level)),
        ]
    )
    return InputEffects(tails, tuple(draws.shares))


def with_input_effects(risk: Risk, plan: Plan, line: Calibration) -> Risk:
    """`risk`, with its `width_shares` set and any uncertainty of the inputs in its interval."""
    width = risk.upper - risk.lower
    of_pool = width * (1 - np.nan_to_num(risk.reducible))
    of_runs = np.sqrt(width**2 - of_pool**2)
    effects = plan.input_effects
    if not effects:
        return replace(risk, _shares=width_shares(of_runs, of_pool))
    tails = line.mean(effects.tails)
    rng = np.random.default_rng(plan.seed)
    moves = Tail.of(plan.tail).restore(tails[:, 1:] - tails[:, :1])
    scores = rng.standard_normal(DRAWS) / normal_reach(risk.ci_prob)
    spread = partial(lopsided, scores)
    cvars = spread(risk.value, risk.lower, risk.upper) + moves[0]
    quantiles = spread(risk.var, risk.var_lower, risk.var_upper) + moves[1]
    value, lower, upper = median_and_interval(cvars, risk.ci_prob)
    var, var_lower, var_upper = median_and_interval(quantiles, risk.ci_prob)
    of_inputs = float(np.ptp(median_and_interval(moves[0], risk.ci_prob)))
    return replace(
        risk,
        value=value,
        lower=lower,
        upper=upper,
        draws=cvars,
        var=var,
        var_lower=var_lower,
        var_upper=var_upper,
        reducible=reducible_share(upper - lower, float(np.hypot(of_pool, of_inputs))),
        _shares=width_shares(of_runs, of_pool, of_inputs, effects.shares),
    )
