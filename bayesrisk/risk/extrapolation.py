"""Checks of whether a tail lies too far beyond the runs for any interval to be trusted.

Outputs are signed so that high values are bad.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from bayesrisk._statistics import root_mean_square
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.inflation import worst_runs
from bayesrisk.risk.path_measures import PathsOnPool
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
            count=max(2 * len(output.inputs), _LEAST_BATCH),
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
        "The tail holds no more runs than a sample would put there, the outputs' skewness is over "
        "{skew}, and the worst runs miss their leave-one-out predictions by over {sds} of their "
        "sds and {material:.0%} of the output's."
    ),
    limits={"skew": 2, "sds": 2, "material": 0.25},
    reason=(
        "A skewness of 2 is an exponential tail's. Gaussian paths bend back to their trend beyond "
        "the runs, so they understate heavier ones. The other limits are empirical."
    ),
    fails=True,
    message=(
        "The output seems to grow more steeply beyond the worst runs than the fit does: it misses "
        "the few runs that stand far from the rest."
    ),
    remedy="Add runs in the tail, with next_runs or bayesrisk next.",
)


def check_steepness(output: Oriented, cutoff: float, share: float) -> Iterator[Finding]:
    """Yield a finding if a few runs stand far above the rest, and the fit cannot predict them.

    The tail begins at `cutoff` and has the probability `share`.
    """
    limits = STEEP_TAIL.limits
    outputs = output.left_out.observed
    if len(np.unique(outputs)) < 3:
        return
    # Runs that were placed in the tail show its shape, and have a check of their own.
    if (outputs > cutoff).sum() > CROWDING * max(share * len(outputs), 1):
        return
    worst = worst_runs(output.left_out, outputs, 0.1)
    if (
        len(worst)
        and stats.skew(outputs) > limits["skew"]
        and root_mean_square(worst.errors / worst.sd) > limits["sds"]
        and root_mean_square(worst.errors) > limits["material"] * outputs.std()
    ):
        yield STEEP_TAIL.finding()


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
