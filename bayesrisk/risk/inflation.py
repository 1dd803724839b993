"""Variance inflation: the one meaning of `safety_factor`, for every estimator.

A real simulator is no draw from the prior, and the posterior's own interval misses too often. So
the part of an estimate's spread that comes from the paths is multiplied by a factor, which grows if
the fit predicts its worst runs less well than it claims. Values are oriented.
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
    """The variance inflation of one estimate: the factors on the paths' part of its spread.

    Attributes
    ----------
    safety_factor : float
        The user's. At 1 nothing is inflated.
    overconfidence : float
        The highest fidelity's worst runs' leave-one-out error, in their own sds; at least 1.
    lower_overconfidence : float
        The sum, over the lower fidelities, of how far theirs is above 1.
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
        """The inflation for one tail, from how well the fit predicts its worst runs; `reach` is 0.

        A high-fidelity run is predicted with the low-fidelity runs beside it in hand, so it cannot
        show what the low fidelity gets wrong where there are none. So each fidelity is tested.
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
        """The larger of the two tails' inflations, for an estimate of the whole distribution."""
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

        A safety factor of 2 becomes twice the overconfidence, and one of 1 stays at 1.
        """
        return 1 + (self.safety_factor - 1) * (2 * overconfidence - 1)

    @property
    def factor(self) -> float:
        """The factor on the spread of the draws that have not been quantile-mapped."""
        return self._raised(self.overconfidence + self.lower_overconfidence)

    @property
    def mapped_factor(self) -> float:
        """The factor on the spread of the quantile-mapped draws.

        It is smaller than `factor`, since mapping already corrects the highest fidelity's errors at
        its runs.
        """
        return max(self.factor - _ANSWERED, self._raised(1 + self.lower_overconfidence) - 1, 1)

    @property
    def beyond_the_runs(self) -> float:
        """The amount added to either factor on the bad side, for a tail outside the runs.

        A fit that falls short at its worst runs falls far shorter beyond them.
        """
        excess = min(self.overconfidence + self.lower_overconfidence - 1, 1)
        return (self.safety_factor - 1) * self.compounding * excess * self.reach

    def mapped_weight(self, cvars: MeasureDraws) -> float:
        """The weight, from 0 to 1, of the quantile-mapped draws against the unmapped ones.

        Each kind counts in inverse proportion to the variance of its CVaR.
        """
        if cvars.mapped is None:
            return 0.0

        def variance(stages: Stages, factor: float) -> float:
            """The variance of the inflated draws, less the inputs' part, which both kinds share."""
            total = stages.total - (stages.with_inputs - stages.of_paths)
            return float(inflated(total, stages.of_paths, factor).var())

        unmapped = variance(cvars.unmapped, self.overconfidence)
        return unmapped / (unmapped + variance(cvars.mapped, 1) or 1)

    def applied(self, measure: Measure, draws: MeasureDraws, mapped_weight: float) -> Array:
        """A measure's final draws, one for each path.

        The unmapped and the quantile-mapped draws are each inflated, and then averaged path by
        path.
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
    """`total`, with the part of its spread that comes from the paths multiplied by `factor`.

    Draws lie along the first axis. `total` has every source of error, and `of_paths` is the same
    draws with the paths' alone. Above the median the factor is `above`, if that is given.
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
