"""`ReducedModel`: a quick model of the user's own, with a bound on its error."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._convert import are_pairs, as_call, generator
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.errors import InputError, check_ci_prob, check_count, check_number
from bayesrisk.findings import Finding, announce
from bayesrisk.importance.estimated_error import EstimatedError
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.points import as_runs
from bayesrisk.risk.arguments import check_level, level_findings, tail_sign
from bayesrisk.risk.estimates import BoundedRisk
from bayesrisk.risk.input_checks import check_known
from bayesrisk.risk.pool import LEAST_POOL, Pool, Screen, build_pool
from bayesrisk.risk.ranked import Ranked
from bayesrisk.risk.tail_checks import check_pool
from bayesrisk.simulators.calls import Simulator, call, check_simulator

MAX_POOL_CELLS = 2**27  # `cvar` keeps every point of its pool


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
        be spread over the inputs, and be none of those that the reduced model was built from.
    """

    inputs: Inputs
    model: Simulator
    error: Simulator | float | None = None
    _: KW_ONLY
    runs: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        measure_of(self.inputs)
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
        tail: Tail = "upper",
        ci_prob: float = 0.95,
        pool: int | None = None,
        seed: Seed = None,
    ) -> BoundedRisk:
        """The model's own CVaR, and how far the full model's can be from it (Algorithm 3.1).

        The interval runs from the CVaR of the model less its error to that of the model plus its
        error, each widened by the error of sampling `pool` points. Apart from that widening it
        lies within `value` plus or minus the `error_bound` of Theorem 3.3.
        """
        level = check_level(level)
        sign = tail_sign(tail)
        ci_prob = check_ci_prob(ci_prob)
        size = reduced_pool_size(level) if pool is None else pool
        size = check_count(
            "pool", size, least=LEAST_POOL, most=MAX_POOL_CELLS // (len(self.inputs) + 8)
        )
        screen = reduced_screen(self, sign)
        everything = np.iinfo(np.int32).max
        points = build_pool(
            measure_of(self.inputs),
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
        own = Ranked.of(values, points.probabilities)
        ends = [_end(points, values + side * errors, side, level, ci_prob) for side in (-1, 1)]
        (lower, upper), (var_lower, var_upper) = np.sort(sign * np.transpose(ends)).tolist()
        threshold = Ranked.of(values - errors, points.probabilities).var(level)
        findings = (*self.findings, *check_pool(points, 1 - level), *level_findings(level, tail))
        findings += tuple(check_known(self.inputs))
        announce(findings)
        return BoundedRisk(
            value=sign * float(own.cvar(level)),
            lower=lower,
            upper=upper,
            ci_prob=ci_prob,
            tail=tail,
            draws=np.empty(0),
            findings=findings,
            level=level,
            var=sign * float(own.var(level)),
            var_lower=var_lower,
            var_upper=var_upper,
            error_bound=float(errors[values + errors >= threshold].max()),
            tail_error=float(errors[values >= own.var(level)].max()),
            largest_error=float(errors.max()),
        )


def reduced_pool_size(level: float) -> int:
    """Smaller than a fit's pool, since a reduced model may take milliseconds a point."""
    return int(np.clip(600 / (1 - level), 2**14, 2**16))


def reduced_screen(reduced: ReducedModel, sign: float) -> Screen:
    """The model, times `sign`, and its error bound."""

    def screen(points: Array) -> tuple[Array, Array]:
        given = reduced.inputs.names.for_simulator(points)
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
        return sign * values, errors

    return screen


def _end(pool: Pool, values: Array, side: int, level: float, ci_prob: float) -> tuple[float, float]:
    """The CVaR and VaR of `values`, moved to one `side` by the pool's own error."""
    ranked = Ranked.of(values, pool.probabilities)
    var = ranked.var(level)
    margin = pool.margin(np.maximum(values - var, 0), ci_prob) / (1 - level)
    shifted = np.clip(level + side * pool.margin((values > var).astype(float), ci_prob), 0, 1)
    return float(ranked.cvar(level) + side * margin), float(ranked.var(shifted))
