"""The best design on a fitted surface, and the next one to run. Designs are in the unit box."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import spatial, special

from bayesrisk._types import Array
from bayesrisk.adaptive.spacing import chance_of_success
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_number
from bayesrisk.findings import Finding
from bayesrisk.optimize.descent import Terms, descend
from bayesrisk.optimize.surface_fit import SurfaceFit
from bayesrisk.simulators.calls import call

_STARTS = 3
_NEAREST = 1e-3  # to a design that has been run
# A margin, in sds of the risk. The best design lies on the edge of the safe ones, where a nearly
# exact fit's rounding would decide which side it is on.
_ROUNDING = 0.005


def check_confidence(confidence: object) -> None:
    """Refuse a probability of meeting the limits that is under a half, or a percentage."""
    if not 0.5 <= check_number("confidence", confidence) < 1:
        raise InputError(
            f"confidence must be at least 0.5 and below 1, not {confidence:g}. For 95%, write 0.95."
        )


@dataclass(frozen=True)
class Goal:
    """What is optimised: the least `cost` whose risk meets `limit` with this `confidence`.

    With no cost, the risk itself is minimised.
    """

    cost: Callable[[Array], Any] | None
    limit: float | None
    confidence: float

    def __post_init__(self) -> None:
        if self.limit is not None:
            check_number("limit", self.limit)
        if self.cost is not None and not callable(self.cost):
            raise InputError("cost must be a function from an (n, k) array of designs to n values.")
        if self.cost is not None and self.limit is None:
            raise InputError("A cost needs a limit on the risk. State one, or leave the cost out.")
        check_confidence(self.confidence)

    def costs(self, designs: Array) -> Array:
        """The user's cost at each of `(n, k)` designs, refusing any value that is not finite."""
        assert self.cost is not None
        values = call("cost", self.cost, designs)
        if not np.isfinite(values).all():
            design = designs[~np.isfinite(values)][0].tolist()
            raise InputError(f"The cost is not finite at {design}. Mend it, or narrow the bounds.")
        return values


LIMIT_NOT_MET = Check(
    "limit-not-met",
    topic="Decisions",
    when="No design meets the limits with the probability `confidence`.",
    fails=True,
    message=(
        "No design is safe enough. This one, which {merit}, meets {limits} with probability "
        "{probability:.2g}, where {confidence:g} was asked for."
    ),
    remedy=(
        "Widen the bounds or ease the limit. If it lies inside the interval, add runs: "
        "for a risk surface, with refine=."
    ),
)


def check_goal(goal: Goal, probability: float) -> Iterator[Finding]:
    """Yield a finding if the `probability` of meeting the limit is below the goal's confidence."""
    if probability < goal.confidence:
        yield LIMIT_NOT_MET.finding(
            merit="has the least risk" if goal.cost is None else "has the best chance",
            limits=f"the limit of {goal.limit:g}",
            probability=probability,
            confidence=goal.confidence,
        )


def best_design(fitted: SurfaceFit, goal: Goal, candidates: Array) -> Array:
    """The best design for the goal, as a point of the unit box, searched from `candidates`.

    If no design meets the limit surely enough, it is the one that is likeliest to meet it.
    """
    space = fitted.space
    reach = special.ndtri(goal.confidence) + _ROUNDING

    def least(function: Callable[[Array], Array]) -> Array:
        return _minimum(lambda p: np.array([function(p), -np.ones(len(p))]), candidates)

    if goal.cost is None or goal.limit is None:
        return least(lambda points: fitted.normal(space.from_unit(points))[0])
    bound = fitted.bound(goal.limit)

    def terms(points: Array) -> Array:
        designs = space.from_unit(points)
        mean, sd = fitted.normal(designs)
        return np.array([goal.costs(designs), mean + reach * sd - bound])

    def score(points: Array) -> Array:
        mean, sd = fitted.normal(space.from_unit(points))
        return np.arcsinh((mean - bound) / sd)

    if terms(candidates)[1].min() > 0:
        likeliest = least(score)
        if terms(likeliest[None])[1, 0] > 0:
            return likeliest
        candidates = np.vstack([candidates, likeliest])
    return _minimum(terms, candidates)


def next_design(
    fitted: SurfaceFit, goal: Goal, candidates: Array, rng: np.random.Generator
) -> Array | None:
    """The next design to run, as a point of the unit box; None if no new one promises a gain.

    It has the greatest expected improvement on the best design. Under a limit, that improvement is
    the saving in cost times the probability of meeting the limit.
    """
    space = fitted.space
    best = best_design(fitted, goal, candidates)
    radii = np.geomspace(_NEAREST, 0.3, len(candidates))[:, None]
    near = np.clip(best + radii * rng.standard_normal(candidates.shape), 0, 1)
    points = np.vstack([best, candidates, near])
    designs = space.from_unit(points)
    mean, sd = fitted.normal(designs)
    if goal.cost is None or goal.limit is None:
        score = np.clip((mean[0] - mean) / sd, -30, 30)
        gains = sd * (score * special.ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))
    else:
        gains = special.ndtr((fitted.bound(goal.limit) - mean) / sd)
        if gains[0] >= goal.confidence:
            costs = goal.costs(designs)
            gains *= np.maximum(costs[0] - costs, 0)
    made = fitted.designs[-1]
    failed = np.isnan(fitted.integrals[-1].values)
    gains *= spatial.KDTree(space.to_unit(made)).query(points)[0] > _NEAREST
    gains *= chance_of_success(space.inputs, designs, made, made[failed])
    return points[gains.argmax()] if gains.max() > 0 else None


def _minimum(terms: Terms, candidates: Array) -> Array:
    """The point of the unit box that minimises an objective under a constraint.

    `terms` maps points to two rows: the objective, and a value that must be at most 0. The result
    is the best feasible candidate, or a better point found by local search from a few of them.
    """
    values = terms(candidates)
    objective, excess = values
    scales = np.where(values.std(axis=1) > 0, values.std(axis=1), 1)[:, None]
    allowed = candidates[excess <= 0][np.argsort(objective[excess <= 0])]
    tried = [allowed[:1]]
    for _ in range(_STARTS):
        if len(allowed):
            start = allowed[0]
            end = descend(lambda points: terms(points) / scales, allowed[0])
            # The search may stop just past the limit, and the way back to its start is allowed.
            tried.append(end + np.append(0, np.geomspace(1e-7, 1, 60))[:, None] * (start - end))
            allowed = allowed[np.abs(allowed - start).max(axis=1) > 0.2]
    points = np.vstack(tried)
    objective, excess = terms(points)
    return points[np.where(excess <= 0, objective, np.inf).argmin()]
