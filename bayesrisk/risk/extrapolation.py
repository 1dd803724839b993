"""Checks of whether a tail lies too far beyond the runs for any interval to be trusted.

Outputs are signed so that high values are bad.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from bayesrisk._statistics import root_mean_square
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.inflation import worst_runs
from bayesrisk.risk.measures import Measure, SortedSample
from bayesrisk.risk.path_measures import PathsOnPool
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.power_model import SecondOpinion
from bayesrisk.risk.tail import Oriented

CROWDING = 3  # a tail with this many times its share of the runs had them placed there
_SAME_OUTPUT = 1e-3  # in sds of the runs' outputs
_LEAST_BATCH = 10

REMOTE_TAIL = Check(
    "remote-tail",
    topic="The tail",
    when=(
        "The tail begins over {scores} beyond the worst run, when both are normal scores of the "
        "fitted output. For a probability, that score is its reliability index."
    ),
    limits={"scores": 1},
    reason=(
        "No fit, however exact, shows a yield or a failure mode that begins beyond its runs. The "
        "worst of 80 sampled runs has a score of about 2.4, so they answer for about 1 in 3,000."
    ),
    fails=True,
    message=(
        "No run comes near this tail. It begins at {start:.4g}, which is about {ratio:,.0f} times "
        "as rare as the worst run's {worst:.4g}, and the simulator may behave differently there. "
        "Allow for about {count} more runs."
    ),
    remedy=(
        "Place them in the tail with next_runs or bayesrisk next, for this level or threshold, "
        "and fit again."
    ),
)


def check_remoteness(
    output: Oriented, on_pool: PathsOnPool, cutoff: float, *, are_runs_outputs: bool
) -> Iterator[Finding]:
    """Yield a finding if the tail that begins at `cutoff` lies far beyond the worst run.

    `are_runs_outputs` is false if the runs have errors that the output lacks. Runs of a lower
    fidelity that go further count for half of the way, since it may lack what happens there.
    """
    runs = output.left_out
    if not len(runs):
        return
    worst = float(np.nanmax(runs.observed if are_runs_outputs else runs.mean))
    start = on_pool.least_score_of(cutoff)
    slack = _SAME_OUTPUT * runs.observed.std()
    reached = on_pool.score_of(worst + slack)
    of_any_fidelity = on_pool.score_of(max(worst, _worst_below(output)) + slack)
    if start - (reached + of_any_fidelity) / 2 > REMOTE_TAIL.limits["scores"]:
        yield REMOTE_TAIL.finding(
            start=output.tail.restore(cutoff),
            worst=output.tail.restore(worst),
            ratio=_rounded(special.ndtr(-reached) / special.ndtr(-start)),
            count=max(2 * len(output.inputs.coordinates), _LEAST_BATCH),
        )


def _worst_below(output: Oriented) -> float:
    """The worst output that is predicted at any run of a lower fidelity."""
    worst = -np.inf
    for lower in output.posterior.levels[:-1]:
        points = run_points(lower, lower.points.drop(lower.failed.index))
        worst = output.typical(points).max(initial=worst)
    return worst


def _rounded(number: float) -> float:
    return float(f"{number:.2g}")


STEEP_TAIL = Check(
    "steep-tail",
    topic="The tail",
    when=(
        "The tail holds no more runs than a sample would put there, and one of two things is so. "
        "The outputs' skewness is over {skew}, and the worst runs miss their leave-one-out "
        "predictions by over {sds} of their sds and {material:.0%} of the output's. Or the model "
        "could take no warp, and a plane or parabolas in a power of the output give an estimate "
        "beyond the interval. That power must gain over {gain} in leave-one-out log density for "
        "each run, and over half of what the fit gains."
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
    remedy="Add runs in the tail, with next_runs or bayesrisk next.",
)


@dataclass(frozen=True, eq=False)
class Steepness:
    """The check of whether the output rises beyond the runs faster than the fit does."""

    output: Oriented
    pool: Pool

    def check(
        self, cutoff: float, share: float, measure: Measure, worst: float
    ) -> Iterator[Finding]:
        """Yield a finding if the runs suggest a steeper tail than the fit gives.

        The tail begins at `cutoff` and has the probability `share`. `measure` is the statistic
        being estimated, such as a CVaR, and `worst` is the bad end of that estimate's interval.
        """
        outputs = self.output.left_out.observed
        if not share or len(np.unique(outputs)) < 3:
            return
        # Runs that were placed in the tail show its shape, and have a check of their own.
        if (outputs > cutoff).sum() > CROWDING * max(share * len(outputs), 1):
            return
        if self._misses_long_tail:
            yield STEEP_TAIL.finding(evidence="it misses the few runs that stand far from the rest")
        elif self._opinion:
            # The last twentieth of the tail is cut off, so that a pole alone decides nothing.
            capped = np.minimum(self._opinion.values, self._opinion.var(1 - share / 20)[:, None])
            if measure.of(SortedSample(capped, self._opinion.probabilities)) > worst:
                evidence = "a power of the output describes the runs well, and goes further"
                yield STEEP_TAIL.finding(evidence=evidence)

    @cached_property
    def _opinion(self) -> SortedSample | None:
        """The outputs that a simple Box-Cox regression predicts at the weighted input points.

        None if the fit has weighed such a model itself, or if the regression predicts the runs too
        poorly to be a check.
        """
        if self.output.posterior._tried_a_warp:
            return None
        opinion = SecondOpinion.of(self.output, self.pool.points)
        if not opinion or opinion.over_line < max(STEEP_TAIL.limits["gain"], -opinion.over_fit):
            return None
        values = self.output.bounds.clip(opinion.values)
        return SortedSample.of(values[None], self.pool.probabilities)

    @cached_property
    def _misses_long_tail(self) -> bool:
        """Whether a few runs stand far above the rest, and the fit cannot predict them."""
        limits = STEEP_TAIL.limits
        outputs = self.output.left_out.observed
        worst = worst_runs(self.output.left_out, outputs, 0.1)
        return bool(
            len(worst)
            and self.pool.mean.max() >= worst.mean.min()  # a scenario may stay far from them all
            and stats.skew(outputs) > limits["skew"]
            and root_mean_square(worst.errors / worst.sd) > limits["sds"]
            and root_mean_square(worst.errors) > limits["material"] * outputs.std()
        )


DISTANT_TAIL = Check(
    "distant-tail",
    topic="The tail",
    when="The tail's mean lies beyond the worst run by over {ranges} times the range of the runs.",
    limits={"ranges": 5},
    reason=(
        "A learned transform can follow an output to a pole, where the least change in its shape "
        "decides the answer."
    ),
    fails=True,
    message=(
        "The fit's tail reaches {value:.4g}, which is {found:.0f} times the range of the runs "
        "beyond the worst of them. No run shows that the output goes on rising so."
    ),
    remedy="Add runs in the tail, with next_runs or bayesrisk next.",
)


def check_distance(output: Oriented, mean: float) -> Iterator[Finding]:
    """Yield a finding if the tail's `mean` lies far beyond the worst run.

    The distance is counted in multiples of the range of the runs' outputs.
    """
    outputs = output.left_out.observed
    if len(np.unique(outputs)) < 2:
        return
    ranges = (mean - outputs.max()) / np.ptp(outputs)
    if ranges > DISTANT_TAIL.limits["ranges"]:
        yield DISTANT_TAIL.finding(value=output.tail.restore(mean), found=ranges)
