"""Variance inflation: the one meaning of `safety_factor`, for every estimator.

A real simulator is no draw from the prior, and the posterior's own interval misses too often. So
the part of an estimate's spread that comes from the drawn functions (paths) is multiplied by a
factor. It grows if the fit predicts its worst runs less well than it claims, and with the tail's
distance outside the runs. Outputs are signed so that high values are bad.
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
from bayesrisk.risk.tail import Oriented, Tail, Values
from bayesrisk.runs.leave_one_out import LeaveOneOut

SAFETY_FACTOR = 2.0
_WORST_RUNS = 4, 30  # the least and most that test a fit
_FARTHEST = 2.0  # sds of an input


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
    lower_overconfidence : tuple of float
        The same for each lower fidelity.
    reach : float
        How far the tail lies outside the runs, in sds of the inputs.
    """

    safety_factor: float
    overconfidence: float = 1.0
    lower_overconfidence: tuple[float, ...] = ()
    reach: float = 0.0

    @classmethod
    def of(cls, output: Oriented, safety_factor: float) -> "Inflation":
        """The factors that widen a tail's interval, from how well the fit predicts its worst runs.

        Each fidelity is tested on its own runs. Testing the highest alone would miss a lower one's
        errors away from its runs, since high-fidelity runs tend to have low-fidelity ones nearby.
        `reach`, the tail's distance outside the runs, is left at 0.
        """
        lower = []
        for fidelity in output.levels[:-1]:
            # A low-fidelity output may fall where the high-fidelity one rises, so the high-fidelity
            # fit says which are worst.
            runs = fidelity.posterior.points.loc[fidelity.left_out.labels]
            badness = output.moments(run_points(fidelity.posterior, runs)).mean
            lower.append(overconfidence(fidelity.left_out, badness))
        return cls(safety_factor, overconfidence(output.left_out), tuple(lower))

    @classmethod
    def at_both_ends(cls, posterior: OutputPosterior, safety_factor: float) -> "Inflation":
        """The larger of the upper and the lower tail's factors for widening an interval.

        It suits an estimate that depends on the output's whole distribution. That has no quantile
        mapping to follow extreme runs that were not foreseen, so here those are the worst runs.
        """
        of_tails = []
        for output in (Oriented.of(posterior, tail) for tail in Tail):
            runs = output.left_out
            at_extremes = _error_in_sds(worst_runs(runs, runs.observed, 0.1))
            of_tails.append(replace(cls.of(output, safety_factor), overconfidence=at_extremes))
        return max(of_tails, key=lambda inflation: inflation.factor)

    def reaching(self, remoteness: Array, doubt: Array) -> "Inflation":
        """A copy whose `reach` is the mean distance of the tail's points outside the runs.

        `remoteness` is each point's distance, and `doubt` its weight in the mean: how much it adds
        to the estimate's uncertainty.
        """
        reach = np.minimum(remoteness, _FARTHEST) @ doubt / (doubt.sum() or 1)
        return replace(self, reach=float(reach))

    def _scaled(self, at_default: Values) -> Values:
        """A factor under the user's safety factor, from its value under the default one."""
        return 1 + (at_default - 1) * (self.safety_factor - 1) / (SAFETY_FACTOR - 1)

    @property
    def _with_no_mapping(self) -> float:
        """The default factor within the runs: twice the overconfidence of all the fidelities."""
        return 2 * (self.overconfidence + sum(each - 1 for each in self.lower_overconfidence))

    @property
    def _beside_a_mapping(self) -> tuple[float, float]:
        """The default factors within the runs, for the unmapped draws and for the mapped ones.

        The mapping corrects part of one fidelity's error. It sees none of a lower fidelity's, whose
        runs stay in when one of the highest is left out.
        """
        if self.lower_overconfidence:
            return self._with_no_mapping, self._with_no_mapping
        return 1.5 * self.overconfidence, max(self.overconfidence - 1, 1)

    @property
    def factor(self) -> float:
        """The factor for an estimate within the runs, with no quantile mapping to correct it."""
        return self._scaled(self._with_no_mapping)

    def factors_at(self, remoteness: Array) -> Array:
        """The factor on the bad side, for the output at points so far outside the runs."""
        reaches = np.minimum(remoteness, _FARTHEST)
        return self._scaled(self._with_no_mapping + 2 * reaches)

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

        of_unmapped, of_mapped = self._beside_a_mapping
        unmapped = variance(cvars.unmapped, of_unmapped)
        mapped = variance(cvars.mapped, of_mapped if self.lower_overconfidence else 1)
        return unmapped / (unmapped + mapped or 1)

    def applied(self, measure: Measure, draws: MeasureDraws, mapped_weight: float) -> Array:
        """The final draws of a tail statistic, such as a CVaR: one for each drawn function.

        `draws` holds a version without quantile mapping (a correction by the runs' own quantiles),
        and perhaps one with it. Each is widened, and the two are averaged, with `mapped_weight` on
        the second.
        """

        def on_line(stages: Stages, within_the_runs: float) -> Array:
            total = measure.to_line(stages.total)
            of_paths = measure.to_line(stages.of_paths)
            mild = self._scaled(within_the_runs + self.reach)
            severe = self._scaled(within_the_runs + 2 * self.reach)
            return inflated(total, of_paths, mild, severe)

        if draws.mapped is None or not mapped_weight:
            alone = on_line(draws.unmapped, self._with_no_mapping)
            return measure.from_line(alone, draws.unmapped.total[None])
        of_unmapped, of_mapped = self._beside_a_mapping
        unmapped = on_line(draws.unmapped, of_unmapped)
        mapped = on_line(draws.mapped, of_mapped)
        totals = np.array([draws.unmapped.total, draws.mapped.total])
        return measure.from_line(unmapped + mapped_weight * (mapped - unmapped), totals)


def inflated(total: Array, of_paths: Array, factor: float, above: float | None = None) -> Array:
    """The draws `total`, with the spread due to the uncertain function multiplied by `factor`.

    Draws lie along the first axis. `total` has every source of error, and `of_paths` is the same
    draws with the function's uncertainty alone. Above the median the factor is `above`, if given.

    Scatter dilutes the function's effect on what is observed. So the spread counts only as far as
    `total` follows it, by the slope of a regression.
    """
    spread = of_paths - np.median(of_paths, axis=0)
    covariance = np.mean((total - total.mean(axis=0)) * spread, axis=0)
    slope = np.clip(covariance / np.maximum(spread.var(axis=0), 1e-300), 0, 1)
    return total + (np.where(spread > 0, above or factor, factor) - 1) * slope * spread


def overconfidence(left_out: LeaveOneOut, badness: Array | None = None) -> float:
    """The worst runs' root mean square leave-one-out error, in predicted sds; at least 1.

    By default the worst are those predicted to be so. Runs that were picked by their outputs would
    have large errors under any model.
    """
    badness = left_out.mean + left_out.sd if badness is None else badness
    return _error_in_sds(worst_runs(left_out, badness, 0.2))


def _error_in_sds(runs: LeaveOneOut) -> float:
    return max(root_mean_square(runs.errors / runs.sd), 1) if len(runs) else 1.0


def worst_runs(left_out: LeaveOneOut, badness: Array, share: float) -> LeaveOneOut:
    """The runs of highest `badness`: a `share` of all, but within the counts of `_WORST_RUNS`."""
    count = int(np.clip(share * len(left_out), *_WORST_RUNS))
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
