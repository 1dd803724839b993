"""Checks of an importance sampler's runs. Outputs are signed so that the tail is the upper."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.checks.of_importance import (
    CONSTANT_SAMPLES,
    ERROR_BOUND_BROKEN,
    FAILED_SAMPLES,
    FAILED_SAMPLES_IN_TAIL,
    FEW_EFFECTIVE_RUNS,
    OUTSIDE_BAND,
    SECOND_TAIL,
    TAIL_OUTSIDE_REGION,
    THRESHOLD_MISSED,
    UNRESOLVED_SAMPLED_TAIL,
    WEAK_GUIDE,
)
from bayesrisk.checks.of_runs import MANY_FAILED_RUNS
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.importance.calibration import Calibration, neighbours
from bayesrisk.importance.plan import Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan's runs, and the tail that they gave.

    Attributes
    ----------
    outputs : (n,) array
        Not finite for a failed run.
    draws : array
        Of the CVaR; empty for the papers' estimators.
    """

    plan: Plan
    line: Calibration
    outputs: Array
    var: float
    cvar: float
    draws: Array

    @cached_property
    def _good(self) -> np.ndarray:
        return np.isfinite(self.outputs)

    @cached_property
    def _in_tail(self) -> Array:
        # The VaR is often one run's output, but for rounding.
        least = self.var - 1e-12 * np.abs(self.outputs[self._good]).max()
        return self.plan.weights * (self._good & (self.outputs >= least))

    @property
    def effective_runs(self) -> float:
        """Kish's effective sample size, of the runs in the tail."""
        weights = self._in_tail
        return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0

    @property
    def missed_share(self) -> float:
        """The share of the tail outside the risk region; NaN if no run could fall there."""
        if self.plan.method == "region" or not self._in_tail.any():
            return np.nan
        outside = self.plan.centre + self.plan.radius < self.plan.threshold
        return float(self._in_tail @ outside / self._in_tail.sum())

    def findings(self) -> Iterator[Finding]:
        """All that the checks find."""
        yield from self._failures()
        yield from self._support()
        yield from self._surprises()
        yield from self._band()

    def _failures(self) -> Iterator[Finding]:
        plan = self.plan
        failed = ~self._good
        limits = FAILED_SAMPLES_IN_TAIL.limits
        if not failed.any():
            return
        near = self.line.mean(plan.centre) + limits["sds"] * self.line.sd(plan.radius) >= self.var
        share = float(plan.weights @ failed)
        suspect = (
            failed.mean() > MANY_FAILED_RUNS.limits["share"]
            or share > limits["of_tail"] * (1 - plan.level)
            or (near & failed).any()
            or np.isinf(self.outputs).any()
        )
        runs = listing(np.flatnonzero(failed).tolist(), most=20)
        yield (FAILED_SAMPLES_IN_TAIL if suspect else FAILED_SAMPLES).finding(
            count=failed.sum(), total=len(failed), runs=runs, share=share
        )

    def _support(self) -> Iterator[Finding]:
        plan = self.plan
        values = self.outputs[self._good]
        limits = UNRESOLVED_SAMPLED_TAIL.limits
        if not np.ptp(values):
            yield CONSTANT_SAMPLES.finding()
        if self.missed_share > TAIL_OUTSIDE_REGION.limits["share"]:
            yield TAIL_OUTSIDE_REGION.finding(found=self.missed_share)
        if plan.method != "defensive":
            return
        # More runs would not lessen the pool's own error, so it is left out.
        modelled = np.maximum(self.line.mean(plan.pool.mean) - self.var, 0)
        of_pool = limits["pool_errors"] * plan.pool.margin(modelled, 0.95) / (1 - plan.level)
        reach = max(np.quantile(self.draws, 0.975) - self.cvar, 0)
        # The tail of a capped output has no excess to compare with.
        excess = (
            self.cvar - self.var if values.max() > self.var else limits["capped"] * np.ptp(values)
        )
        reaches = limits["reach_at_few"], limits["reach_at_many"]
        allowed = np.interp(len(values), (limits["few"], limits["many"]), reaches) * excess
        if self.effective_runs < FEW_EFFECTIVE_RUNS.limits["runs"]:
            yield FEW_EFFECTIVE_RUNS.finding(count=self.effective_runs)
        elif np.ptp(values) and reach > np.hypot(allowed, of_pool):
            yield UNRESOLVED_SAMPLED_TAIL.finding(reach=reach, excess=self.cvar - self.var)

    def _surprises(self) -> Iterator[Finding]:
        """A lone run far above the model, where runs are sparse, is the edge of another tail."""
        plan = self.plan
        good = np.flatnonzero(self._good)
        limits = SECOND_TAIL.limits
        predicted = self.line.mean(plan.centre[good])
        errors = self.outputs[good] - predicted
        around = np.abs(errors)[neighbours(plan.centre[good], plan.centre[good], 12)]
        usual = np.maximum(
            limits["ratio"] * np.quantile(around, 0.75, axis=1), self.line.slope * plan.radius[good]
        )
        stands_out = errors > np.maximum(usual, limits["towards_var"] * abs(self.var - predicted))
        is_sparse = plan.weights[good] > limits["weight"] * (1 - plan.level)
        runs = good[stands_out & is_sparse]
        if len(runs):
            yield SECOND_TAIL.finding(runs=listing(runs.tolist()))

    def _band(self) -> Iterator[Finding]:
        """The papers' estimators see little or nothing outside the region, so they rest on it."""
        plan = self.plan
        values = self.outputs[self._good]
        centre = plan.centre[self._good]
        rests_on_band = plan.method != "defensive"
        yield from (replace(f, failed=f.failed and rests_on_band) for f in plan.of_the_guide)
        allowed = plan.radius[self._good] + 1e-9 * np.abs(values).max()
        strays = int((np.abs(values - centre) > allowed).sum())
        total = len(values)
        if stats.binom.sf(strays - 1, total, plan.stray_share) < OUTSIDE_BAND.limits["chance"]:
            if rests_on_band:
                yield OUTSIDE_BAND.finding(count=strays, total=total)
            elif not plan.stray_share:
                yield ERROR_BOUND_BROKEN.finding(count=strays, total=total)
        ranks = [stats.rankdata(a) - (len(a) + 1) / 2 for a in (centre, values)]
        agreement = ranks[0] @ ranks[1] / max(np.prod(np.linalg.norm(ranks, axis=1)), 1e-300)
        by_chance = WEAK_GUIDE.limits["standard_errors"] / np.sqrt(total)
        if plan.method != "region" and agreement < max(WEAK_GUIDE.limits["correlation"], by_chance):
            yield WEAK_GUIDE.finding(found=agreement, total=total)


def check_side(outputs: Array, limit: float) -> Iterator[Finding]:
    """Whether enough runs lie on each side of a threshold for them to place it."""
    beyond = np.count_nonzero(outputs > limit)
    short = np.count_nonzero(outputs <= limit)
    if min(beyond, short) < THRESHOLD_MISSED.limits["runs"]:
        yield THRESHOLD_MISSED.finding(beyond=beyond, total=beyond + short)
