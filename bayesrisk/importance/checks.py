"""Checks of an importance sampler's runs. Outputs are signed so that high values are bad."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from bayesrisk._statistics import effective_size
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.importance.calibration import Calibration, neighbours
from bayesrisk.importance.plan import Plan
from bayesrisk.runs.checks import MANY_FAILED_RUNS

_FIT_AGAIN = "Fit again with these runs added, or pass them to adaptive_cvar as start=(X, y)."


FEW_EFFECTIVE_RUNS = Check(
    "few-effective-runs",
    topic="Importance sampling",
    when="The runs in the tail are worth under {runs} equally weighted ones.",
    limits={"runs": 5},
    reason="Fewer say almost nothing of their own error.",
    fails=True,
    message=(
        "The tail rests on {count:.2g} effective run(s), and the interval needs {runs}: there are "
        "too few runs, or the model is a poor guide to it."
    ),
    remedy=_FIT_AGAIN,
)
UNRESOLVED_SAMPLED_TAIL = Check(
    "unresolved-sampled-tail",
    topic="Importance sampling",
    when=(
        "The interval reaches beyond the CVaR by over {reach_at_few} of the distance from VaR to "
        "CVaR at {few} runs, rising to {reach_at_many} at {many}. The pool's own error is allowed "
        "{pool_errors} times over, and for a capped output the distance is {capped:.0%} of its "
        "range."
    ),
    limits={
        "few": 30,
        "many": 50,
        "reach_at_few": 0.3,
        "reach_at_many": 0.5,
        "pool_errors": 1.2,
        "capped": 0.01,
    },
    reason=(
        "A few heavy runs, seen or not, then decide the estimate. Fewer runs are likelier to have "
        "missed the worst outputs. The limits are empirical."
    ),
    fails=True,
    message=(
        "The runs do not resolve the tail: the interval reaches {reach:.3g} beyond the CVaR, which "
        "lies {excess:.3g} beyond the VaR, and the truth may lie farther out."
    ),
    remedy=_FIT_AGAIN,
)
SECOND_TAIL = Check(
    "second-tail",
    topic="Importance sampling",
    when=(
        "A run that stands for over {weight} of the tail's probability is above the guide by over "
        "{ratio} times the upper quartile of its neighbours' errors, and by over {towards_var:.0%} "
        "of the way to the VaR."
    ),
    limits={"weight": 0.2, "ratio": 8, "towards_var": 0.15},
    reason=(
        "A lone run like that may be the edge of a failure mode that the guide lacks. The limits "
        "are empirical."
    ),
    fails=True,
    message=(
        "Run(s) {runs} came out far worse than the model and the runs around them, where runs are "
        "sparse. There may be a second tail."
    ),
    remedy=_FIT_AGAIN,
)
CONSTANT_SAMPLES = Check(
    "constant-samples",
    topic="Importance sampling",
    when="The output never varies.",
    fails=True,
    message="Every run has the same output, which cannot rule out a rare other one.",
    remedy="Check the outputs; if they are right, guide the runs by a margin that varies.",
)
FAILED_SAMPLES = Check(
    "failed-samples",
    topic="Importance sampling",
    when="Some runs gave no output, all far from the tail.",
    fails=False,
    message=(
        "{count} of {total} runs have no finite output, and the model stands in for them: {runs}. "
        "They stand for a share of {share:.2g} of the inputs. The estimate assumes that they lie "
        "outside the tail, where the model puts them."
    ),
    remedy="",
)
FAILED_SAMPLES_IN_TAIL = Check(
    "failed-samples-in-tail",
    topic="Importance sampling",
    when=(
        "A failed run returned infinity, or is predicted within {sds} sds of the tail; or the "
        "failed runs are as many as for `many-failed-runs`, or stand for over {of_tail} of the "
        "tail's probability."
    ),
    limits={"sds": 3, "of_tail": 0.5},
    reason="If such runs were in truth the worst, they would move the estimate.",
    fails=True,
    message=(
        "{count} of {total} runs have no finite output, and the model stands in for them: {runs}. "
        "They stand for a share of {share:.2g} of the inputs. They may hide the tail."
    ),
    remedy="Find out why they failed, and run them again.",
)
OUTSIDE_BAND = Check(
    "outside-band",
    topic="Importance sampling",
    when=(
        'With `method="region"` or `"mixture"`, more runs lie outside the band than chance '
        "allows (p < {chance:g}); for a reduced model, any."
    ),
    limits={"chance": 0.01},
    reason="These methods rest on the band, and a sound one seldom strays so far.",
    fails=True,
    message=(
        "{count} of {total} runs lie outside the model's band, so its risk region may miss part of "
        "the tail, which this method would not see."
    ),
    remedy="Use method='defensive'.",
)
ERROR_BOUND_BROKEN = Check(
    "error-bound-broken",
    topic="Importance sampling",
    when="With the default method, a run lies outside a reduced model's error bound.",
    fails=False,
    message=(
        "{count} of {total} runs lie outside the model's band, so its error is no bound. This "
        "estimate does not rest on it, but the reduced model's own cvar does."
    ),
    remedy="Widen the bound.",
)
TAIL_OUTSIDE_REGION = Check(
    "tail-outside-region",
    topic="Importance sampling",
    when="The runs put over {share:.0%} of the tail outside the risk region.",
    limits={"share": 0.05},
    reason="A sound 95% band can miss up to that share.",
    fails=False,
    message="About {found:.0%} of the tail lies outside the risk region. The estimate counts it.",
    remedy="A fit that has these runs too would give a narrower interval.",
)
WEAK_GUIDE = Check(
    "weak-guide",
    topic="Importance sampling",
    when=(
        "The outputs' rank correlation with the guide is under {correlation}, or within "
        "{standard_errors} standard errors of 0."
    ),
    limits={"correlation": 0.2, "standard_errors": 2.5},
    reason="Shuffled outputs can correlate about this much.",
    fails=False,
    message=(
        "A rank correlation of {found:.2f} over {total} runs is too weak, or from too few runs, to "
        "show that the outputs follow the model."
    ),
    remedy="Check that they are in the order of the points, and of the same quantity and sign.",
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An importance sampler's finished runs and its estimate, with the checks of them.

    Attributes
    ----------
    outputs : (n,) array
        Not finite for a failed run.
    draws : array
        Of the CVaR; empty for the "region" and "mixture" methods.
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
        return effective_size(self._in_tail)

    @property
    def missed_share(self) -> float:
        """The fraction of the tail's probability that the runs put outside the risk region.

        That region is where the guiding model's error band reaches the tail. The result is NaN if
        only the region was sampled, or if no run lies in the tail.
        """
        if self.plan.method == "region" or not self._in_tail.any():
            return np.nan
        outside = self.plan.centre + self.plan.radius < self.plan.threshold
        return float(self._in_tail @ outside / self._in_tail.sum())

    def findings(self) -> Iterator[Finding]:
        """Yield the findings of all the checks of the runs."""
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
        """Yield a finding for isolated runs far above their predictions: a possible missed tail."""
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
        """Yield findings on how well the guiding model and its error band agree with the runs.

        The "region" and "mixture" methods sample almost only where the band reaches the tail, so
        for them a poor band makes the estimate unreliable.
        """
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


THRESHOLD_MISSED = Check(
    "threshold-missed",
    topic="Importance sampling",
    when="Under {runs} of the runs for a probability lie on one side of its threshold.",
    limits={"runs": 5},
    reason="The estimate then comes from the guide, and the runs hardly test it.",
    fails=True,
    message=(
        "{beyond} of the {total} runs exceed the threshold, and {runs} are needed on each side: "
        "there are too few runs, or the guide placed them badly."
    ),
    remedy="Add these runs to the fit, and sample again.",
)


def check_side(outputs: Array, limit: float) -> Iterator[Finding]:
    """Yield a finding if too few `outputs` lie on either side of the threshold `limit`."""
    beyond = np.count_nonzero(outputs > limit)
    short = np.count_nonzero(outputs <= limit)
    if min(beyond, short) < THRESHOLD_MISSED.limits["runs"]:
        yield THRESHOLD_MISSED.finding(beyond=beyond, total=beyond + short)
