"""Checks of a posterior in the one tail that an estimate is about.

Outputs are signed so that high values are bad.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding, concerning
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.posteriors.inherited import inherited_findings
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.extrapolation import (
    CROWDING,
    Steepness,
    check_distance,
    check_remoteness,
)
from bayesrisk.risk.measures import (
    BufferedExceedance,
    ConditionalValueAtRisk,
    Exceedance,
)
from bayesrisk.risk.path_measures import PathsOnPool
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.pool_checks import check_pool
from bayesrisk.risk.tail import Oriented
from bayesrisk.runs.checks import RUN_AGAIN

_DRAWS = 16  # of the hyperparameters, for the band at a failed run


@dataclass(frozen=True, eq=False)
class TailChecks:
    """Runs all the checks of one tail estimate, and yields their findings.

    `on_pool` holds the drawn functions' values at weighted input points. `scatter` is the option
    of `cvar`.
    """

    output: Oriented
    on_pool: PathsOnPool
    scatter: bool | None

    def of_cvar(
        self, measure: ConditionalValueAtRisk, var: float, cvar: float, worst: float
    ) -> Iterator[Finding]:
        """The findings for the estimates `var` and `cvar` at the level of `measure`.

        `worst` is the bad end of the CVaR's interval.
        """
        share = 1 - measure.level
        yield from self._of_any_tail(var, share, cvar)
        yield from check_resolution(self.output, var, cvar, share, self.on_pool.pool)
        yield from self._steepness.check(var, share, measure, worst)
        yield from check_natural_bound(self.output, cvar, cvar, worst)

    def of_probability(self, measure: Exceedance, share: float, worst: float) -> Iterator[Finding]:
        """The findings for `share`, the estimated probability of exceeding `measure.cutoff`.

        `worst` is the upper end of that probability's interval.
        """
        cutoff = measure.cutoff
        mean = self.on_pool.mean_beyond(cutoff)
        whole_tail = self.on_pool.pool if isinstance(measure, BufferedExceedance) else None
        yield from self._of_any_tail(cutoff, share, mean)
        yield from check_resolution(self.output, cutoff, mean, share, whole_tail)
        yield from self._steepness.check(cutoff, share, measure, worst)
        if share:
            yield from check_natural_bound(self.output, cutoff, mean, cutoff)
        yield from check_threshold(self.output, cutoff)

    def _of_any_tail(self, cutoff: float, share: float, mean: float) -> Iterator[Finding]:
        """The findings that a CVaR and a probability have in common.

        The tail begins at `cutoff`, has the probability `share`, and has the mean value `mean`.
        """
        output = self.output
        pool = self.on_pool.pool
        yield from inherited_findings(output.posterior, self.scatter)
        yield from check_measurements(output.inputs)
        yield from check_fidelities(output, cutoff, share)
        # No number of points would find one beyond a bound.
        yield from check_pool(pool, share if cutoff < output.bounds.upper else 1)
        if share:
            yield from check_remoteness(
                output, self.on_pool, cutoff, are_runs_outputs=output.are_runs_outputs(self.scatter)
            )
            yield from check_distance(output, mean)

    @cached_property
    def _steepness(self) -> Steepness:
        return Steepness(self.output, self.on_pool.pool)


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
    remedy=RUN_AGAIN,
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


def check_fidelities(output: Oriented, cutoff: float, share: float) -> Iterator[Finding]:
    """Yield findings where a fidelity's runs do not support the tail beyond `cutoff`.

    Failed runs may lie in that tail, or its probability `share` may be too small for a Markov
    field, a model that extrapolates poorly and so needs runs in the tail.
    """
    for number, fidelity in enumerate(output.levels):
        findings = []
        suspects = _failed_in_tail(output, fidelity, cutoff)
        if suspects:
            findings.append(FAILURES_IN_TAIL.finding(runs=listing(suspects)))
        runs_in_tail = share * len(fidelity.left_out)
        if not fidelity.posterior.extrapolates and runs_in_tail < MARKOV_TAIL.limits["runs"]:
            findings.append(MARKOV_TAIL.finding())
        yield from concerning(f"Fidelity {number}", findings) if output.levels[1:] else findings


def _failed_in_tail(output: Oriented, fidelity: Oriented, cutoff: float) -> list[Any]:
    """The labels of the failed runs that the fit places in or near the tail.

    If there are none, but a rank test finds that the failures lean towards the tail, it gives the
    labels of all the failed runs.
    """
    failed = fidelity.posterior.failed
    if failed.empty:
        return []
    limits = FAILURES_IN_TAIL.limits
    points = run_points(fidelity.posterior, failed)
    mean, sd = output.moments(points, _DRAWS)
    are_near = mean + limits["sds"] * sd >= cutoff
    if are_near.any():
        return failed.index[are_near].tolist()
    at_failures = fidelity.bounds.clip(fidelity.moments(points, _DRAWS).mean)
    chance = stats.mannwhitneyu(at_failures, fidelity.left_out.mean, alternative="greater").pvalue
    return failed.index.tolist() if chance < limits["chance"] else []


UNRESOLVED_TAIL = Check(
    "unresolved-tail",
    topic="The tail",
    when=(
        "At least {runs} runs lie in the tail, and {crowding} times as many as random sampling "
        "would put there. They miss their leave-one-out predictions by over {unresolved} of the "
        "distance from VaR to CVaR."
    ),
    limits={"runs": 10, "crowding": CROWDING, "unresolved": 0.3},
    reason=(
        "Clustered runs that cannot predict one another point to a cusp, a jump or noise. The "
        "interval grows with their errors, and holds as often as any. The limits are empirical."
    ),
    fails=False,
    message=(
        "The fit cannot resolve the tail: its {count} runs there miss their leave-one-out "
        "predictions by {error:.3g}, where the tail's mean lies {excess:.3g} beyond its start."
    ),
    remedy=(
        "Add runs in the tail, and give each mode of failure its own output. If the runs have "
        "errors that the real output lacks, state them as noise."
    ),
)


def check_resolution(
    output: Oriented, var: float, cvar: float, share: float, pool: Pool | None
) -> Iterator[Finding]:
    """Yield a finding if many runs lie in the tail, yet their leave-one-out errors are large.

    That suggests a cusp or a jump, which further runs will be slow to resolve. The
    tail starts at `var`, and has the mean `cvar` and the probability `share`. Errors are judged
    against `cvar - var`, after allowing for stated noise.

    To check a CVaR, pass the `pool` of weighted input points. Each of its points in the tail takes
    the error of the run that is nearest in output. To check the probability of exceeding a
    threshold, pass None. Only the runs near the start of the tail then count.
    """
    limits = UNRESOLVED_TAIL.limits
    runs = output.left_out.at(output.left_out.mean > var)
    if len(runs) < max(limits["runs"], limits["crowding"] * share * len(output.left_out)):
        return
    runs = runs.at(np.argsort(runs.observed))
    if pool is None:
        at_edge = runs.errors[: max(np.count_nonzero(runs.observed <= cvar), 3)]
        square = np.median(at_edge**2) / stats.chi2.median(1)
    else:
        nearest = np.searchsorted((runs.observed[:-1] + runs.observed[1:]) / 2, pool.mean)
        square = np.average(runs.errors[nearest] ** 2, weights=pool.counts * pool.in_tail(share))
    error = max(square - 2 * output.posterior.stated_noise**2, 0) ** 0.5
    if error > limits["unresolved"] * (cvar - var):
        yield UNRESOLVED_TAIL.finding(count=len(runs), error=error, excess=cvar - var)


THRESHOLD_ON_BOUND = Check(
    "threshold-on-bound",
    topic="The tail",
    when="The threshold is the stated bound on the tail's side, and some runs sit on it.",
    fails=True,
    message="No output can exceed this threshold, which is its bound, but {count} run(s) reach it.",
    remedy="For the probability of reaching the bound, move the threshold just inside it.",
)
THRESHOLD_ON_PLATEAU = Check(
    "threshold-on-plateau",
    topic="The tail",
    when="At least {runs} runs give exactly the threshold, and it is no stated bound.",
    limits={"runs": 3},
    reason="A smooth model splits such runs between the two sides. Two may tie by rounding.",
    fails=True,
    message=(
        "{count} runs give exactly this threshold, which the fit cannot tell from exceeding it."
    ),
    remedy="If the output cannot exceed that value, state it in bounds; or move the threshold.",
)


def check_threshold(output: Oriented, cutoff: float) -> Iterator[Finding]:
    """Yield a finding if runs' outputs equal the threshold `cutoff` exactly.

    One such run is enough if the threshold is the output's upper bound; elsewhere it takes several.
    """
    count = np.count_nonzero(output.left_out.observed == cutoff)
    if cutoff == output.bounds.upper and count:
        yield THRESHOLD_ON_BOUND.finding(count=count)
    elif cutoff != output.bounds.lower and count >= THRESHOLD_ON_PLATEAU.limits["runs"]:
        yield THRESHOLD_ON_PLATEAU.finding(count=count)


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


def check_natural_bound(
    output: Oriented, asked: float, mean: float, worst: float
) -> Iterator[Finding]:
    """Yield a finding if the tail crosses a bound, such as 0, that is unstated but every run keeps.

    `asked` is the CVaR or the threshold, `mean` the tail's mean, and `worst` the bad end of the
    CVaR's interval (or the threshold again). The check fails if `asked` is past the bound and the
    runs come close to that bound. Otherwise it only warns.
    """
    outputs = output.left_out.observed
    bound = output.natural_bounds.upper
    if len(np.unique(outputs)) < 2 or bound == output.bounds.upper or worst < bound:
        return
    first, third = np.quantile(outputs, [0.25, 0.75])
    is_near = bound - third <= PAST_A_BOUND.limits["ranges"] * (third - first)
    yield PAST_A_BOUND.finding(
        value=output.tail.restore(mean if asked >= bound else worst),
        bound=output.tail.restore(bound) + 0,  # not -0
        failed=bool(is_near and asked >= bound),
    )
