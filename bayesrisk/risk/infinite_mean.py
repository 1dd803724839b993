"""A CVaR whose tail is driven by an input that may have no mean.

A finite pool of points gives any tail a finite mean. So that case is told from the input's own
posterior, and not from the pool.
"""

from dataclasses import replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.results import Risk
from bayesrisk.risk.tail import Oriented

_FAR_SCORE = 2.0  # as far out as runs usually reach

INFINITE_MEAN = Check(
    "infinite-mean",
    topic="Measurements of the inputs",
    when=(
        "With a posterior probability over {probability}, an inferred input has a tail so heavy "
        "that it has no mean. That tail worsens the output, by over {effect} of its sd, and the "
        "output has no bound."
    ),
    limits={"probability": 0.025, "effect": 0.01},
    reason="That share lies beyond one end of a 95% interval. A smaller effect is the fit's error.",
    fails=True,
    message=(
        "With a probability of {found:.0%}, the measurements give {names} an infinite mean. The "
        "CVaR is then infinite too, unless the output levels off beyond the runs. The VaR and "
        "probabilities still stand."
    ),
    remedy="Use those; or, if physics limits the input, state that as its lower or upper.",
)


def with_infinite_means(risk: Risk, output: Oriented, pool: Pool) -> Risk:
    """`risk`, with its worst draws infinite as far as the inputs that drive it may have no mean."""
    uncertain = output.inputs.distribution.uncertain
    if not uncertain or np.isfinite(output.bounds.upper):
        return risk
    points = pool.points[pool.in_tail(1 - risk.level)]
    chances = {}
    for column, marginal in uncertain.marginals.items():
        for score, indices in zip((-_FAR_SCORE, _FAR_SCORE), marginal.tail_indices, strict=True):
            ends = np.interp([0, score], SCORES, marginal.typical)
            if (indices >= 1).any() and _worsens(output, points, column, ends):
                chances[output.inputs.coordinates[column]] = np.mean(indices >= 1)
    chance = 1 - np.prod([1 - each for each in chances.values()])
    if chance <= INFINITE_MEAN.limits["probability"]:
        return risk
    tail = output.tail

    def opened(draws: Array) -> Array:
        oriented = tail.orient(draws)
        is_infinite = oriented >= np.quantile(oriented, 1 - chance)
        return tail.restore(np.where(is_infinite, np.inf, oriented))

    mild, severe = sorted(tail.orient(np.array([risk.lower, risk.upper])))
    is_open = chance > 0.5 - risk.ci_prob / 2
    lower, upper = tail.restore_interval(mild, np.inf if is_open else severe)
    return replace(
        risk,
        value=tail.restore(np.inf) if chance > 0.5 else risk.value,
        lower=float(lower),
        upper=float(upper),
        draws=opened(risk.draws),
        _own_draws=opened(risk._own_draws),
        findings=(*risk.findings, INFINITE_MEAN.finding(found=chance, names=listing(chances))),
        reducible=np.nan,
    )


def _worsens(output: Oriented, points: Array, column: int, ends: Array) -> bool:
    """Whether the output at `points` worsens as one input goes from one of `ends` to the other."""
    outputs = []
    for end in ends:
        moved = points.copy()
        moved[:, column] = end
        outputs.append(output.typical(moved))
    spread = np.subtract(*np.quantile(output.left_out.observed, [0.84, 0.16])) / 2
    return bool(np.median(outputs[1] - outputs[0]) > INFINITE_MEAN.limits["effect"] * spread)
