"""Checks of a fit in the one tail that an estimate is about. Values are signed to make it upper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk._types import Array, Indices
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding, concerning
from bayesrisk.posterior import Posterior, may_have_bounds
from bayesrisk.risk.inflation import worst_errors
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.power_model import SecondOpinion
from bayesrisk.runs.transform import Bounds

_LEAST_TAIL_POINTS = 30

_NATURAL_RANGES = ((0, 1), (0, 100), (0, np.inf), (-np.inf, 0))


FAILURES_IN_TAIL = Check(
    "failures-in-tail",
    topic="The tail",
    when=(
        "The fit puts a failed run within {sds} sds of the tail, or a rank test finds that the "
        "failed runs lean towards it (p < {chance:g})."
    ),
    limits={"sds": 2, "chance": 0.01},
    reason=(
        "Solvers tend to fail where the output is extreme, so any run whose band reaches the tail "
        "is suspect."
    ),
    fails=True,
    message="Failed runs may hide the tail: the fit puts {runs} in it or near it.",
    remedy="Find out why they failed, and run them again.",
)
MARKOV_TAIL = Check(
    "markov-tail",
    topic="The tail",
    when="A Markov field's tail is expected to hold under {runs} of its runs.",
    limits={"runs": 10},
    reason="The field has only a linear trend to extrapolate with.",
    fails=True,
    message=(
        "A Markov field understates tails beyond its runs, and this tail holds fewer than {runs} "
        "of them."
    ),
    remedy="Use another kernel, or add runs.",
)


def check_fidelities(fit: Posterior, sign: float, cutoff: float, share: float) -> Iterator[Finding]:
    """Whether each fidelity's runs support a tail of probability `share`, beyond `cutoff`."""
    for number, fidelity in enumerate(fit.levels):
        findings = []
        in_tail = share * len(fidelity.leave_one_out)
        suspects = _failed_in_tail(fit, fidelity, sign, cutoff)
        if suspects:
            findings.append(FAILURES_IN_TAIL.finding(runs=listing(suspects)))
        if not fidelity.extrapolates and in_tail < MARKOV_TAIL.limits["runs"]:
            findings.append(MARKOV_TAIL.finding())
        yield from concerning(f"Fidelity {number}", findings) if len(fit.levels) > 1 else findings


def _failed_in_tail(fit: Posterior, fidelity: Posterior, sign: float, cutoff: float) -> list[Any]:
    if fidelity.failed.empty:
        return []
    predicted = fit.predict(fidelity.failed)
    limits = FAILURES_IN_TAIL.limits
    near = sign * predicted["mean"] + limits["sds"] * predicted["sd"] >= cutoff
    if near.any():
        return predicted.index[near].tolist()
    at_fidelity = predicted if fidelity is fit else fidelity.predict(fidelity.failed)
    failures = sign * at_fidelity["mean"]
    others = sign * fidelity.leave_one_out["mean"]
    chance = stats.mannwhitneyu(failures, others, alternative="greater").pvalue
    return predicted.index.tolist() if chance < limits["chance"] else []


UNRESOLVED_TAIL = Check(
    "unresolved-tail",
    topic="The tail",
    when=(
        "At least {runs} runs lie in the tail, and {crowding} times as many as random sampling "
        "would put there. They miss their leave-one-out predictions by over {unresolved} of the "
        "distance from VaR to CVaR."
    ),
    limits={"runs": 10, "crowding": 3, "unresolved": 0.3},
    reason=(
        "Crowded runs that cannot predict one another point to a cusp or a jump, where the "
        "posterior narrows and its error does not. The limits are empirical."
    ),
    fails=True,
    message=(
        "The fit cannot resolve the tail: its {count} runs there miss their leave-one-out "
        "predictions by {error:.3g}, where the tail's mean lies {excess:.3g} beyond its start."
    ),
    remedy=(
        "Spend further runs through mfis with this fit; if the outputs are noisy, state the noise "
        "in a fit of bayesrisk's own."
    ),
)


def check_resolution(
    fit: Posterior, sign: float, var: float, cvar: float, share: float, pool: Pool | None
) -> Iterator[Finding]:
    """Whether runs that crowd the tail, as adaptive runs do, can predict one another.

    If they cannot, the output has a cusp or a jump there. The posterior then narrows with each run
    while its error does not. A few far-out runs are always hard to predict and stand for very
    little, so each counts for the part of the `pool`'s tail that is nearest to it in output. A
    probability gives no pool: it rests on the runs at the tail's edge.
    """
    table = fit.leave_one_out
    limits = UNRESOLVED_TAIL.limits
    runs = (sign * table[sign * table["mean"] > var]).sort_values("observed")
    if len(runs) < max(limits["runs"], limits["crowding"] * share * len(table)):
        return
    observed = runs["observed"].to_numpy()
    errors = (runs["observed"] - runs["mean"]).to_numpy()
    if pool is None:
        at_edge = errors[: max(np.count_nonzero(observed <= cvar), 3)]
        square = np.median(at_edge**2) / stats.chi2.median(1)
    else:
        nearest = np.searchsorted((observed[:-1] + observed[1:]) / 2, pool.mean)
        square = np.average(errors[nearest] ** 2, weights=pool.counts * pool.in_tail(share))
    error = max(square - 2 * fit.stated_noise**2, 0) ** 0.5
    if error > limits["unresolved"] * (cvar - var):
        yield UNRESOLVED_TAIL.finding(count=len(runs), error=error, excess=cvar - var)


REMOTE_TAIL = Check(
    "remote-tail",
    topic="The tail",
    when=(
        "In over {share:.0%} of the tail, an input and the output are both more than {sds} sd "
        "beyond the range of the runs."
    ),
    limits={"share": 0.5, "sds": 1},
    reason=(
        "A tail always lies a little beyond the runs, and the safety factor allows for that. Of "
        "many inputs, one or another is nearly always further out."
    ),
    fails=False,
    message=(
        "About {found:.0%} of the tail lies where there are no runs, over one sd beyond the worst. "
        "The interval allows for extrapolation, but not for a new kind of behaviour out there."
    ),
    remedy="Runs in the tail, from adaptive_cvar or mfis, would test it.",
)


def check_remoteness(
    fit: Posterior, sign: float, pool: Pool, shares: Array, remoteness: Array
) -> Iterator[Finding]:
    """Whether most of the tail lies well beyond the runs, from each pool point's share of it."""
    sds = REMOTE_TAIL.limits["sds"]
    deviations = pool.mean - pool.probabilities @ pool.mean
    worst = (sign * fit.leave_one_out["observed"].to_numpy()).max(initial=-np.inf)
    beyond = pool.mean - worst > sds * np.sqrt(pool.probabilities @ deviations**2)
    share = float(shares @ (beyond & (remoteness > sds)))
    if share > REMOTE_TAIL.limits["share"]:
        yield REMOTE_TAIL.finding(found=share)


BEYOND_REACH = Check(
    "beyond-reach",
    topic="The tail",
    when="A tail's probability is under {share:g}, or no point of the pool lies in it.",
    limits={"share": 1e-12},
    reason="No input's distribution is known so far out, and the pool is aimed no further.",
    fails=True,
    message="No failure was found down to a probability of {share:g}, where the search ends.",
    remedy=(
        "If the runs reach far enough out to bear that, take it as a bound. Otherwise check the "
        "threshold's units and the tail, or let adaptive_exceedance place runs."
    ),
)


def check_pool(pool: Pool, share: float) -> Iterator[Finding]:
    """Whether enough input points lie in a tail of probability `share`."""
    if pool.blocks is not None:
        yield series_finding(pool.blocks, pool.counts * pool.in_tail(share), pool.size)
    elif pool.replicates is None:
        yield from check_rows(pool.size, share)
    elif pool.proposal and share < BEYOND_REACH.limits["share"]:
        yield BEYOND_REACH.finding()
    else:
        yield from _check_count(SMALL_POOL, round(1 / pool.grain(share)), share)


ROWS_IN_SERIES = Check(
    "rows-in-series",
    topic="The tail",
    when="Measured rows, or a sample's values, are correlated with those before them.",
    limits={"blocks": _LEAST_TAIL_POINTS},
    reason="As for `small-pool`; the rows of one storm or one batch count as one.",
    fails="if the tail lies in under {blocks} blocks",
    message=(
        "The rows depend on their neighbours, as in a time series, so the interval resamples them "
        "in blocks of {length:.0f}. The tail lies in about {count:.0f} blocks, and {blocks} are "
        "needed."
    ),
    remedy="Measure a longer record; if the order comes from sorting, shuffle the rows.",
)


def series_finding(blocks: Indices, masses: Array, size: int) -> Finding:
    """Whether enough of the blocks of a series of `size` rows share the tail's `masses`."""
    totals = np.bincount(blocks, masses)
    count = float(totals.sum() ** 2 / (totals @ totals))
    failed = count < ROWS_IN_SERIES.limits["blocks"]
    return ROWS_IN_SERIES.finding(length=size / len(totals), count=count, failed=failed)


SMALL_POOL = Check(
    "small-pool",
    topic="The tail",
    when="Under {points} points of the pool lie in the tail.",
    limits={"points": _LEAST_TAIL_POINTS},
    reason="The error of a mean over fewer points is too skewed for its interval.",
    fails=True,
    message=(
        "Only about {count:.2g} of the pool's points lie in the tail, and the interval needs "
        "{points}."
    ),
    remedy="Raise pool.",
)
FEW_MEASURED_ROWS = Check(
    "few-measured-rows",
    topic="The tail",
    when="Under {points} rows of measured inputs lie in the tail.",
    limits={"points": _LEAST_TAIL_POINTS},
    reason="As for `small-pool`.",
    fails=True,
    message=(
        "Only about {count:.2g} of the {size:,} measured rows lie in the tail, and the interval "
        "needs {points}."
    ),
    remedy="Measure more rows or, for a tail that rows cannot reach, state distributions.",
)


def check_rows(size: float, share: float) -> Iterator[Finding]:
    """Whether enough of `size` measured rows lie in a tail of probability `share`."""
    return _check_count(FEW_MEASURED_ROWS, size, share)


def _check_count(check: Check, size: float, share: float) -> Iterator[Finding]:
    count = share * size
    if count < check.limits["points"] * (1 - 1e-9):
        yield check.finding(count=count, size=size)


STEEP_TAIL = Check(
    "steep-tail",
    topic="The tail",
    when=(
        "The tail holds no more runs than a sample would put there, and one of two things is so. "
        "The outputs' skewness is over {skew}, and the worst runs miss their leave-one-out "
        "predictions by over {sds} of their sds and {material:.0%} of the output's. Or a plane or "
        "parabolas in a power of the output give an estimate beyond the interval, where the "
        "power gains over {gain} in leave-one-out log density for each run, and over half of what "
        "the fit gains."
    ),
    limits={"skew": 2, "sds": 2, "material": 0.25, "gain": 0.3},
    reason=(
        "A skewness of 2 is an exponential tail's. Gaussian paths bend back to their trend beyond "
        "the runs, so they understate heavier ones. The other limits are empirical."
    ),
    fails=True,
    message=(
        "The output seems to grow more steeply beyond the worst runs than the fit does: {evidence}."
    ),
    remedy="Add runs in the tail, with next_runs, adaptive_cvar or mfis.",
)
DISTANT_TAIL = Check(
    "distant-tail",
    topic="The tail",
    when="The tail's mean lies beyond the worst run by over {ranges} times the range of the runs.",
    limits={"ranges": 5},
    reason=(
        "A learned transform can follow an output to a pole, where the least change in its form "
        "decides the answer."
    ),
    fails=True,
    message=(
        "The fit's tail reaches {value:.4g}, which is {found:.0f} times the range of the runs "
        "beyond the worst of them. No run shows that the output goes on rising so."
    ),
    remedy="Add runs in the tail, with next_runs, adaptive_cvar or mfis.",
)
PAST_A_BOUND = Check(
    "past-a-bound",
    topic="The tail",
    when=(
        "All the runs are of one sign, or between 0 and 1 or 100, and a CVaR, its interval or a "
        "threshold is not."
    ),
    limits={"ranges": 1},
    reason=(
        "Runs bunch against a true bound. Those of a safety margin thin out towards 0 as a normal "
        "sample does, whose extremes lie further from the quartiles than that."
    ),
    fails=(
        "if the value itself is past the bound, and a quarter of the runs are within {ranges} "
        "interquartile range of that"
    ),
    message=(
        "The fit's tail reaches {value:.4g}, though no run goes past {bound:g}. If the output "
        "cannot, as a life or a fraction cannot, that figure is impossible."
    ),
    remedy="If so, state its bounds. If in doubt, add runs in the tail: they show whether it does.",
)
THRESHOLD_ON_BOUND = Check(
    "threshold-on-bound",
    topic="The tail",
    when="The threshold is the stated bound on the tail's side, and some runs sit on it.",
    fails=True,
    message="No output can pass this threshold, which is its bound, but {count} run(s) reach it.",
    remedy="For the probability of reaching the bound, move the threshold just inside it.",
)
THRESHOLD_ON_PLATEAU = Check(
    "threshold-on-plateau",
    topic="The tail",
    when="At least {runs} runs give exactly the threshold, and it is no stated bound.",
    limits={"runs": 3},
    reason="A smooth model splits such runs between the two sides. Two may tie by rounding.",
    fails=True,
    message="{count} runs give exactly this threshold, which the fit cannot tell from passing it.",
    remedy="If the output cannot pass that value, state it in bounds; or move the threshold.",
)


@dataclass(frozen=True, eq=False)
class OutputShape:
    """A fit's runs, seen from the tail that `sign` makes the upper one."""

    fit: Posterior
    sign: float
    pool: Pool
    bounds: Bounds  # signed too

    @cached_property
    def _outputs(self) -> Array:
        return self.sign * self.fit.leave_one_out["observed"].to_numpy()

    @cached_property
    def _opinion(self) -> SortedSample | None:
        """The distribution under a power model, if the runs bear that model out."""
        found = SecondOpinion.of(self.fit, self.sign, self.pool.points)
        if not found or found.over_line < max(STEEP_TAIL.limits["gain"], -found.over_fit):
            return None
        return SortedSample.of(self.bounds.clip(found.values), self.pool.probabilities)

    @cached_property
    def _misses_long_tail(self) -> bool:
        """Whether a few runs stand far above the rest, and the fit cannot predict them."""
        limits = STEEP_TAIL.limits
        errors, scores = worst_errors(self.fit.leave_one_out, self._outputs)
        return bool(
            stats.skew(self._outputs) > limits["skew"]
            and scores > limits["sds"]
            and errors > limits["material"] * self._outputs.std()
        )

    def check_steepness(
        self, cutoff: float, share: float, measure: Callable[[SortedSample], Array], upper: float
    ) -> Iterator[Finding]:
        """Whether the output rises beyond the runs faster than the fit follows.

        The tail has the probability `share` beyond `cutoff`, and the fit's interval on its
        `measure` ends at `upper`.
        """
        outputs = self._outputs
        crowding = UNRESOLVED_TAIL.limits["crowding"]
        if len(np.unique(outputs)) < 3:
            return
        # Runs that were placed in the tail show its shape, and have a check of their own.
        if (outputs > cutoff).sum() > crowding * max(share * len(outputs), 1):
            return
        if self._misses_long_tail:
            yield STEEP_TAIL.finding(evidence="it misses the few runs that stand far from the rest")
        elif opinion := self._opinion:
            # The last twentieth of the tail is cut off, so that a pole alone decides nothing.
            capped = np.minimum(opinion.values, opinion.var(1 - share / 20))
            if measure(SortedSample(capped, opinion.probabilities)) > upper:
                yield STEEP_TAIL.finding(
                    evidence="a power of the output describes the runs well, and goes further"
                )

    def check_distance(self, mean: float) -> Iterator[Finding]:
        """Whether a tail of this `mean` is out of all proportion to the runs."""
        outputs = self._outputs
        if len(np.unique(outputs)) > 1:
            ranges = (min(mean, self.bounds.upper) - outputs.max()) / np.ptp(outputs)
            if ranges > DISTANT_TAIL.limits["ranges"]:
                yield DISTANT_TAIL.finding(value=self.sign * mean, found=ranges)

    def check_threshold(self, cutoff: float) -> Iterator[Finding]:
        """Whether runs sit on the threshold: on a bound that nothing can pass, or on a plateau."""
        count = np.count_nonzero(self._outputs == cutoff)
        if cutoff == self.bounds.upper and count:
            yield THRESHOLD_ON_BOUND.finding(count=count)
        elif cutoff != self.bounds.lower and count >= THRESHOLD_ON_PLATEAU.limits["runs"]:
            yield THRESHOLD_ON_PLATEAU.finding(count=count)

    def check_bounds(self, asked: float, mean: float, worst: float) -> Iterator[Finding]:
        """Whether a tail of this `mean` is past a natural bound that every run keeps to.

        `asked` is the figure that would be impossible: the CVaR, or a threshold. If only the
        `worst` end of its interval is, the check warns and does not fail.
        """
        is_open = may_have_bounds(self.fit) and not np.isfinite(self.bounds.upper)
        outputs = self._outputs
        if len(np.unique(outputs)) < 2 or not is_open:
            return
        ranges = np.sort(self.sign * np.array(_NATURAL_RANGES))
        kept = ranges[(ranges[:, 0] <= outputs.min()) & (outputs.max() <= ranges[:, 1])]
        bound = kept[:, 1].min(initial=np.inf)
        if worst >= bound:
            first, third = np.quantile(outputs, [0.25, 0.75])
            is_near = bound - third <= PAST_A_BOUND.limits["ranges"] * (third - first)
            yield PAST_A_BOUND.finding(
                value=self.sign * (mean if asked >= bound else worst),
                bound=self.sign * bound + 0,
                failed=bool(is_near and asked >= bound),
            )
