"""Variance inflation: the one meaning of `safety_factor`, for every estimator.

A real simulator is no draw from the prior, and the posterior's own interval misses too often. So
the part of an estimate's spread that comes from the drawn functions (paths) is multiplied by a
factor, which grows if the fit predicts its worst runs less well than it claims. Outputs are signed
so that high values are bad.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrisk._convert import standardised
from bayesrisk._statistics import root_mean_square
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number
from bayesrisk.posteriors.output import OutputPosterior, run_points
from bayesrisk.risk.measures import Measure
from bayesrisk.risk.path_measures import MeasureDraws, Stages
from bayesrisk.risk.tail import Oriented, Tail
from bayesrisk.runs.leave_one_out import LeaveOneOut

# benchmarks/allowance.py judges these two; see docs/numerics.md.
SAFETY_FACTOR = 2.0
COMPOUNDING = 12.0  # the growth of a fit's excess error for each sd of an input beyond the runs
_WORST_RUNS = 4, 30  # the least and most that test a fit
_FARTHEST = 2.0  # sds of an input
_ANSWERED = 5.0  # the most of a factor that quantile mapping stands in for


def check_safety_factor(safety_factor: float) -> None:
    """Refuse a safety factor below 1, which would narrow an interval."""
    if check_number("safety_factor", safety_factor) < 1:
        raise InputError(f"safety_factor must be 1 or more, not {safety_factor}.")


@dataclass(frozen=True)
class Inflation:
    """The factors that widen one estimate's interval, to allow for the model's own error.

    Attributes
    ----------
    safety_factor : float
        The user's. At 1 nothing is inflated.
    overconfidence : float
        The root mean square leave-one-out error, in predicted sds, of the highest fidelity's worst
        runs; at least 1.
    lower_overconfidence : float
        The sum, over the lower fidelities, of each one's overconfidence minus 1.
    reach : float
        How far the tail lies outside the runs, in sds of the inputs.
    """

    safety_factor: float
    overconfidence: float = 1.0
    lower_overconfidence: float = 0.0
    reach: float = 0.0
    compounding: float = COMPOUNDING

    @classmethod
    def of(cls, output: Oriented, safety_factor: float) -> "Inflation":
        """The factors that widen a tail's interval, from how well the fit predicts its worst runs.

        Each fidelity is tested on its own runs. Testing the highest alone would miss a lower one's
        errors away from its runs, since high-fidelity runs tend to have low-fidelity ones nearby.
        `reach`, the tail's distance outside the runs, is left at 0.
        """
        lower = 0.0
        for fidelity in output.levels[:-1]:
            # A low-fidelity output may fall where the high-fidelity one rises, so the high-fidelity
            # fit says which are worst.
            runs = fidelity.posterior.points.loc[fidelity.left_out.labels]
            badness = output.moments(run_points(fidelity.posterior, runs)).mean
            lower += overconfidence(fidelity.left_out, badness) - 1
        return cls(safety_factor, overconfidence(output.left_out, output.left_out.observed), lower)

    @classmethod
    def at_both_ends(cls, posterior: OutputPosterior, safety_factor: float) -> "Inflation":
        """The larger of the upper and the lower tail's factors for widening an interval.

        It suits an estimate that depends on the output's whole distribution.
        """
        of_tails = [cls.of(Oriented.of(posterior, tail), safety_factor) for tail in Tail]
        return max(of_tails, key=lambda inflation: inflation.factor)

    def reaching(self, remoteness: Array, doubt: Array) -> "Inflation":
        """A copy whose `reach` is the mean distance of the tail's points outside the runs.

        `remoteness` is each point's distance, and `doubt` its weight in the mean: how much it adds
        to the estimate's uncertainty.
        """
        reach = np.minimum(remoteness, _FARTHEST) @ doubt / (doubt.sum() or 1)
        return replace(self, reach=float(reach))

    def _raised(self, overconfidence: float) -> float:
        """The safety factor, scaled up for a fit that has this overconfidence.

        `overconfidence` is the ratio of the fit's actual errors to its predicted sds; at least 1.

        A safety factor of 2 becomes twice the overconfidence, and one of 1 stays at 1.
        """
        return 1 + (self.safety_factor - 1) * (2 * overconfidence - 1)

    @property
    def factor(self) -> float:
        """The factor that widens the draws which quantile mapping has not corrected.

        Quantile mapping adjusts a drawn function's outputs to match the runs' observed quantiles.
        """
        return self._raised(self.overconfidence + self.lower_overconfidence)

    @property
    def mapped_factor(self) -> float:
        """The factor that widens the draws which quantile mapping has corrected.

        That mapping adjusts outputs to match the highest fidelity's observed quantiles. It removes
        some of the model's error, so this factor is smaller than `factor`.
        """
        return max(self.factor - _ANSWERED, self._raised(1 + self.lower_overconfidence) - 1, 1)

    @property
    def beyond_the_runs(self) -> float:
        """What is added to the widening factors on an interval's bad side, beyond the runs.

        It grows with the tail's distance outside the runs, and with how far the errors at the worst
        runs exceed their predicted sds, since such errors grow under extrapolation.
        """
        excess = min(self.overconfidence + self.lower_overconfidence - 1, 1)
        return (self.safety_factor - 1) * self.compounding * excess * self.reach

    def mapped_weight(self, cvars: MeasureDraws) -> float:
        """The weight, from 0 to 1, of the quantile-mapped draws against the unmapped ones.

        Quantile mapping adjusts a drawn function's outputs to match the runs' observed quantiles.
        Each kind of draw counts in inverse proportion to the variance of its CVaRs in `cvars`.
        """
        if cvars.mapped is None:
            return 0.0

        def variance(stages: Stages, factor: float) -> float:
            """The draws' variance once widened by `factor`, without the inputs' uncertainty."""
            total = stages.total - (stages.with_inputs - stages.of_paths)
            return float(inflated(total, stages.of_paths, factor).var())

        unmapped = variance(cvars.unmapped, self.overconfidence)
        return unmapped / (unmapped + variance(cvars.mapped, 1) or 1)

    def applied(self, measure: Measure, draws: MeasureDraws, mapped_weight: float) -> Array:
        """The final draws of a tail statistic, such as a CVaR: one for each drawn function.

        `draws` holds a version without quantile mapping (a correction by the runs' own quantiles),
        and perhaps one with it. Each is widened, and the two are averaged, with `mapped_weight` on
        the second.
        """

        def on_line(stages: Stages, factor: float) -> Array:
            total = measure.to_line(stages.total)
            of_paths = measure.to_line(stages.of_paths)
            return inflated(total, of_paths, factor, factor + self.beyond_the_runs)

        unmapped = on_line(draws.unmapped, self.factor)
        if draws.mapped is None or not mapped_weight:
            return measure.from_line(unmapped, draws.unmapped.total[None])
        mapped = on_line(draws.mapped, self.mapped_factor)
        totals = np.array([draws.unmapped.total, draws.mapped.total])
        return measure.from_line(unmapped + mapped_weight * (mapped - unmapped), totals)


def inflated(total: Array, of_paths: Array, factor: float, above: float | None = None) -> Array:
    """The draws `total`, with the spread due to the uncertain function multiplied by `factor`.

    Draws lie along the first axis. `total` has every source of error, and `of_paths` is the same
    draws with the function's uncertainty alone. Above the median the factor is `above`, if given.
    """
    spread = of_paths - np.median(of_paths, axis=0)
    return total + (np.where(spread > 0, above or factor, factor) - 1) * spread


def overconfidence(left_out: LeaveOneOut, badness: Array) -> float:
    """The worst runs' root mean square leave-one-out error, in predicted sds; at least 1."""
    worst = worst_runs(left_out, badness)
    return max(root_mean_square(worst.errors / worst.sd), 1) if len(worst) else 1.0


def worst_runs(left_out: LeaveOneOut, badness: Array) -> LeaveOneOut:
    """The runs of highest `badness`: a tenth of all, but within the counts of `_WORST_RUNS`."""
    count = int(np.clip(len(left_out) // 10, *_WORST_RUNS))
    runs = left_out.at(np.argsort(-badness, kind="stable"))
    # Runs that tie on a bound, and are predicted to be there, have no error and test nothing.
    are_idle = pd.Series(runs.observed).duplicated(keep=False).to_numpy() & (runs.errors == 0)
    worst = runs.at(~are_idle).at(slice(count))
    return worst.at(worst.sd > 0)


def remoteness(posterior: OutputPosterior, points: Array) -> Array:
    """How far each point lies outside the range of the runs, in sds of its farthest input."""
    of_each = [run_points(each, each.points.drop(each.failed.index)) for each in posterior.levels]
    runs = np.vstack(of_each)
    nearest = np.clip(points, runs.min(axis=0), runs.max(axis=0))
    sds = posterior.functions.inputs.distribution.sd
    return np.abs(standardised(points, nearest, sds)).max(axis=1)
