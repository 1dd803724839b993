"""`ReducedModel`: a quick model of the user's own, with a bound on its error."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._convert import are_pairs, as_call, generator
from bayesrisk._types import Array, Seed, TailName
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_ci_prob, check_count, check_number
from bayesrisk.findings import Finding, announce
from bayesrisk.inputs.checks import check_known
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.points import as_runs
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import LEAST_POOL, Pool, Screen, build_pool
from bayesrisk.risk.pool_checks import check_pool
from bayesrisk.risk.results import BoundedRisk
from bayesrisk.risk.tail import Tail, check_level, level_findings
from bayesrisk.simulators.calls import Simulator, call, check_simulator

_ROUNDING = 1e-10

MAX_POOL_CELLS = 2**27  # `cvar` keeps every point of its pool


ESTIMATED_BOUND = Check(
    "estimated-bound",
    topic="Importance sampling",
    when="A reduced model's error bound is estimated from runs.",
    fails=False,
    message=(
        "The reduced model's error bound is an estimate, from {count} runs whose largest error is "
        "{error:.3g}. It cannot know of a region where the model fails and no run lies."
    ),
    remedy="For a firmer one add runs, above all in the tail; or check the CVaR with mfis.",
)
UNFOUNDED_BOUND = Check(
    "unfounded-bound",
    topic="Importance sampling",
    when=(
        "Those runs are fewer than {runs}, include failed ones, show no error beyond rounding, "
        "leave more of an input's range out than chance would (p < {chance:g}), or none of them "
        "lies in the tail that is asked for."
    ),
    limits={"runs": 10, "chance": 0.01},
    reason=(
        "The largest of ten errors is above 74% of all errors, with 95% confidence. But a reduced "
        "model is likeliest to fail under extreme inputs, which errors elsewhere cannot show."
    ),
    fails=True,
    message="The runs cannot bound the reduced model's error: {why}.",
    remedy=(
        "Give ten or more runs that the model was not built from: spread over the inputs, and a "
        "few in the tail, such as those of risk_region(model).sample(5)."
    ),
)


@dataclass(frozen=True, eq=False)
class EstimatedError:
    """A bound on a reduced model's error, estimated from runs of the full model.

    It holds the runs' `points`, the reduced model's `values` and absolute `errors` there, and the
    number of failed runs.
    """

    points: Array
    values: Array
    errors: Array
    failures: int

    def findings(self, inputs: Inputs) -> Iterator[Finding]:
        """Yield a warning that the bound is an estimate, and a failure if it is unfounded."""
        count = len(self.points)
        limits = UNFOUNDED_BOUND.limits
        distribution = inputs.distribution
        yield ESTIMATED_BOUND.finding(count=count, error=self.errors.max())
        nodes = distribution.nodes.T
        beyond = (nodes < self.points.min(axis=0), nodes > self.points.max(axis=0))
        left_out = np.max([distribution.weights @ side for side in beyond], axis=0)
        left_out[distribution.sd == 0] = 0
        name = inputs.coordinates[left_out.argmax()]
        share = left_out.max()
        if count < limits["runs"]:
            yield UNFOUNDED_BOUND.finding(why=f"there are only {count}")
        elif self.failures:
            why = f"{self.failures} of them failed, and may hide the tail"
            yield UNFOUNDED_BOUND.finding(why=why)
        elif self.errors.max() <= _ROUNDING * np.abs(self.values).max():
            yield UNFOUNDED_BOUND.finding(why="it matches them all, as if it was built from them")
        elif 2 * len(inputs.coordinates) * (1 - share) ** count < limits["chance"]:
            yield UNFOUNDED_BOUND.finding(why=f"{share:.0%} of {name!r} lies beyond them")

    def _remoteness(self, values: Array) -> Array:
        return 1 + np.abs(values - np.median(self.values)) / (self.values.std() or np.inf)

    def __call__(self, values: Array) -> Array:
        """The error bound at points where the reduced model has these `values`."""
        rate = (self.errors / self._remoteness(self.values)).max()
        return SAFETY_FACTOR * np.maximum(self.errors.max(), rate * self._remoteness(values))


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """A reduced-order model, which `risk_region`, `mfis` and `propose` take in place of a fit.

    Parameters
    ----------
    inputs : Inputs
    model : callable
        From an `(n, d)` array to `n` values, as a simulator. It is run at many thousands of points.
    error : callable or float, optional
        A bound on its distance from the full model (Heinkenschloss et al., equation 3.1): a number,
        or a function that is called as `model` is.
    runs : (X, y), optional
        In place of `error`: runs of the full model, from which a bound is estimated. They should
        be spread over the inputs, with some in the tail, and be none of those that the reduced
        model was built from.
    """

    inputs: Inputs
    model: Simulator
    error: Simulator | float | None = None
    _: KW_ONLY
    runs: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        check_inputs(self.inputs)
        check_simulator("model", self.model)
        if (self.error is None) == (self.runs is None):
            raise InputError(
                "Give either error, a bound on the distance from the full model, or runs of the "
                "full model, from which to estimate one."
            )
        if self.error is None:
            self._estimated  # noqa: B018
        elif not callable(self.error) and check_number("error, unless a function,", self.error) < 0:
            raise InputError(f"error bounds a distance, so it cannot be {self.error}.")

    @cached_property
    def _estimated(self) -> EstimatedError:
        if self.runs is None or not are_pairs([self.runs]):
            raise InputError("runs must be (X, y), from the full model.")
        names = self.inputs.names
        points, y = as_runs(*self.runs, names)
        points, rows = np.unique(points[np.isfinite(y)], axis=0, return_index=True)
        check_count("The number of different runs with an output", len(points), least=3)
        values = call("the reduced model", self.model, names.for_simulator(points))
        if not np.isfinite(values).all():
            raise InputError("The reduced model is not finite at some of the runs. Mend it there.")
        errors = np.abs(y[np.isfinite(y)][rows] - values)
        points = self.inputs.coordinates.of_columns(points)
        return EstimatedError(points, values, errors, int(np.sum(~np.isfinite(y))))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings on an error bound that is estimated from `runs`; none for a stated one."""
        return () if self.runs is None else tuple(self._estimated.findings(self.inputs))

    def __repr__(self) -> str:
        return as_call(self, without=("runs",))

    def cvar(
        self,
        level: float = 0.99,
        *,
        tail: TailName = "upper",
        ci_prob: float = 0.95,
        pool: int | None = None,
        seed: Seed = None,
    ) -> BoundedRisk:
        """The reduced model's CVaR, with bounds on the full model's.

        This is Algorithm 3.1 of Heinkenschloss et al. The interval runs from the CVaR of the model
        less its error to that of the model plus its error, each widened by the error of using only
        `pool` input points. Apart from that widening it lies within `value` plus or minus the
        `error_bound` of Theorem 3.3.

        Returns
        -------
        BoundedRisk
        """
        level = check_level(level)
        side = Tail.of(tail)
        ci_prob = check_ci_prob(ci_prob)
        size = reduced_pool_size(level) if pool is None else pool
        size = check_count(
            "pool",
            size,
            least=LEAST_POOL,
            most=MAX_POOL_CELLS // (len(self.inputs.coordinates) + 8),
        )
        screen = reduced_screen(self, side)
        everything = np.iinfo(np.int32).max
        points = build_pool(
            self.inputs.distribution,
            screen,
            [level],
            [],
            size,
            everything,
            generator(seed),
            threads=False,
        )
        values = points.mean
        errors = points.sd
        ranked = SortedSample.of(values, points.probabilities)
        var = float(ranked.var(level))
        mild_cvar, mild_var = _end(points, values - errors, -1, level, ci_prob)
        severe_cvar, severe_var = _end(points, values + errors, 1, level, ci_prob)
        lower, upper = side.restore_interval(mild_cvar, severe_cvar)
        var_lower, var_upper = side.restore_interval(mild_var, severe_var)
        threshold = SortedSample.of(values - errors, points.probabilities).var(level)
        findings = (
            *findings_in_tail(self, side, var),
            *check_pool(points, 1 - level),
            *level_findings(level, tail),
            *check_known(self.inputs),
        )
        announce(findings)
        return BoundedRisk(
            value=side.restore(float(ranked.cvar(level))),
            lower=lower,
            upper=upper,
            ci_prob=ci_prob,
            tail=tail,
            draws=np.empty(0),
            findings=findings,
            level=level,
            var=side.restore(var),
            var_lower=var_lower,
            var_upper=var_upper,
            error_bound=float(errors[values + errors >= threshold].max()),
            tail_error=float(errors[values >= var].max()),
            largest_error=float(errors.max()),
        )


def findings_in_tail(reduced: ReducedModel, tail: Tail, var: float) -> tuple[Finding, ...]:
    """A reduced model's findings, plus a failure if its bound rests on no run in the tail.

    The tail begins at `var`, which is signed so that high values are bad. A stated bound needs no
    runs.
    """
    findings = reduced.findings
    if reduced.runs is None or any(finding.failed for finding in findings):
        return findings
    if tail.orient(reduced._estimated.values).max() >= var:
        return findings
    return (*findings, UNFOUNDED_BOUND.finding(why="none of them lies in the tail"))


def reduced_pool_size(level: float) -> int:
    """The default number of points at which to evaluate a reduced model for this `level`.

    It is smaller than for a fit, since a reduced model may take milliseconds a point.
    """
    return int(np.clip(600 / (1 - level), 2**14, 2**16))


def reduced_screen(reduced: ReducedModel, tail: Tail) -> Screen:
    """A function from points to a reduced model's values and its error bound there.

    The values are signed so that the bad `tail` is the upper one.
    """

    def screen(points: Array) -> tuple[Array, Array]:
        given = reduced.inputs.coordinates.for_simulator(points)
        values = call("the reduced model", reduced.model, given)
        error = reduced.error
        if callable(error):
            errors = call("the error bound", error, given)
        elif error is None:
            errors = reduced._estimated(values)
        else:
            errors = np.full(len(points), float(error))
        bad = np.flatnonzero(~(np.isfinite(values + errors) & (errors >= 0)))
        if len(bad):
            raise InputError(
                f"At {points[bad[0]].tolist()} the reduced model is {values[bad[0]]} and its error "
                f"bound {errors[bad[0]]}. Both must be finite and the bound not negative; where "
                "the model fails, return a guess with a large bound."
            )
        return tail.orient(values), errors

    return screen


def _end(
    pool: Pool, values: Array, direction: int, level: float, ci_prob: float
) -> tuple[float, float]:
    """The CVaR and VaR of `values`, each moved to one end of its interval of sampling error.

    `values` are outputs at the weighted input points of `pool`. `direction` is -1 for the lower
    end, and 1 for the upper.
    """
    ranked = SortedSample.of(values, pool.probabilities)
    var = ranked.var(level)
    margin = pool.margin(np.maximum(values - var, 0), ci_prob) / (1 - level)
    shifted = np.clip(level + direction * pool.margin((values > var).astype(float), ci_prob), 0, 1)
    return float(ranked.cvar(level) + direction * margin), float(ranked.var(shifted))
