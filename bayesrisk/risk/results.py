"""What the estimators return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._types import Array, TailName
from bayesrisk.findings import Checked, Finding
from bayesrisk.posteriors.converged import DISCRETISATION
from bayesrisk.risk.origin import Origin
from bayesrisk.risk.regions import FailureRegion, partial_factors, shown_value

RUNS = "runs"
SAMPLING = "sampling"


class WidthShare(NamedTuple):
    """One source's share of an estimate's uncertainty, and how many measurements it has, if any."""

    source: str
    share: float
    measurements: int | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Checked):
    """A value with its interval.

    Attributes
    ----------
    value, lower, upper : float
        The posterior median and the equal-tailed interval of probability `ci_prob`. From `mfis`,
        `sample_cvar` or a `ReducedModel`, they are as that estimator's own documentation says.
    draws : array
        The posterior draws behind them; empty for an estimate straight from a sample.
    reliable : bool
    warnings : list of str
    """

    value: float
    lower: float
    upper: float
    ci_prob: float
    tail: TailName
    draws: Array
    findings: tuple[Finding, ...]
    _shares: tuple[WidthShare, ...] = ()
    _origin: Origin | None = None
    _own_draws: Array = field(default_factory=lambda: np.empty(0))

    @property
    def posterior_interval(self) -> tuple[float, float]:
        """The posterior's own credible interval, with no variance inflation.

        It holds only if the simulator is like a draw from the prior, so decide by `lower` and
        `upper`. Both ends are NaN for an estimate that does not come from a posterior's paths.
        """
        if not len(self._own_draws):
            return np.nan, np.nan
        # A draw may be infinite, and no quantile is then interpolated.
        shares = [0.5 - self.ci_prob / 2, 0.5 + self.ci_prob / 2]
        lower, upper = np.quantile(self._own_draws, shares, method="nearest").tolist()
        return lower, upper

    @property
    def width_shares(self) -> pd.Series:
        """Each source's share of the interval's squared width, largest first.

        The sources are the "runs", the measurements behind each inferred input, and the "sampling"
        of the inputs, which includes learned noise; at another resolution, also the
        "discretisation". It is empty where the split is not known.
        """
        shares = pd.Series({each.source: each.share for each in self._shares}, dtype=float)
        return shares.sort_values(ascending=False).rename("share").rename_axis("source")

    @property
    def advice(self) -> str:
        """A sentence on whether runs or measurements would narrow the interval more.

        It is empty unless some inputs are inferred from measurements, or a mesh's error leads.
        """
        if self._shares and self.width_shares.index[0] == DISCRETISATION:
            return "The mesh's own error leads. Runs on a finer mesh would narrow this most."
        measured = [each for each in self._shares if each.measurements]
        if not measured:
            return ""
        best = max(measured, key=lambda each: each.share)
        runs = self.width_shares[RUNS]
        # Twice the measurements halve their part of the variance.
        gain = 1 - np.sqrt(1 - best.share / 2)
        of_runs = 1 - np.sqrt(max(1 - runs, 0))
        more = f"{best.measurements:,} more {best.source}"
        if gain > of_runs:
            return f"{more} would narrow this by {gain:.0%}, more than any number of runs could."
        return f"Runs could narrow this by up to {of_runs:.0%}, and {more} by {gain:.0%}."

    @property
    def title(self) -> str:
        """The name of the estimated quantity, for printing."""
        raise NotImplementedError

    @property
    def detail(self) -> str:
        """Further text to print below the estimate, such as its number of runs; may be empty."""
        return ""

    def __repr__(self) -> str:
        value, lower, upper = shown(self.value, self.lower, self.upper)
        interval = f"{100 * self.ci_prob:g}% interval {lower} to {upper}"
        first = f"{self.title}: {value} ({interval}), {self._verdict}"
        own = ""
        if np.isfinite(self.posterior_interval).any():
            _, lower, upper = shown(self.value, *self.posterior_interval)
            own = f"The posterior's own interval, before variance inflation: {lower} to {upper}"
        return self._printed(first, self.detail, own, self.advice)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(Estimate):
    """A CVaR at `level`: the mean of the worst `1 - level` share of outcomes.

    Attributes
    ----------
    var, var_lower, var_upper : float
        The value at risk, and its interval.
    reducible : float
        The share of the interval's width that unlimited runs would remove. The rest comes from
        measuring and sampling the inputs, and from learned noise. NaN where it is not known.
    """

    level: float
    var: float
    var_lower: float
    var_upper: float
    reducible: float = np.nan
    _var_draws: Array = field(default_factory=lambda: np.empty(0))
    _own_var_draws: Array = field(default_factory=lambda: np.empty(0))

    @property
    def title(self) -> str:
        """The name of the estimated quantity, such as "CVaR 0.99, upper tail"."""
        return f"CVaR {self.level:g}, {self.tail} tail"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundedRisk(Risk):
    """A reduced-order model's CVaR (Heinkenschloss et al., Algorithm 3.1).

    Attributes
    ----------
    error_bound : float
        The model's largest error among the inputs that may lie in the true tail (the epsilon-risk
        region). It bounds the error of the CVaR (Theorem 3.3).
    tail_error, largest_error : float
        The largest error in the reduced model's own tail, and over all inputs.
    """

    error_bound: float
    tail_error: float
    largest_error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledRisk(Risk):
    """A CVaR by importance sampling.

    Attributes
    ----------
    X, y : DataFrame and array
        The simulator's runs, which `runs` counts.
    effective_runs : float
        How many equally weighted runs the runs in the tail are worth.
    variance_reduction : float
        The variance of plain Monte Carlo with as many runs, over this estimate's.
    missed_share : float
        The share of the tail that the runs put outside the risk region (the inputs where the
        guiding model expected it); NaN if no run could fall outside.
    """

    X: pd.DataFrame
    y: Array
    effective_runs: float
    variance_reduction: float
    missed_share: float

    @property
    def runs(self) -> int:
        """The number of simulator runs, failed ones too."""
        return len(self.y)

    @property
    def detail(self) -> str:
        """A printed line with the runs, their effective number and the variance reduction."""
        return (
            f"{self.runs} runs, {self.effective_runs:.0f} effective in the tail; variance "
            f"reduction {self.variance_reduction:.3g}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probability(Estimate):
    """The probability, `buffered` or not, that the output lies beyond `threshold`."""

    threshold: float
    buffered: bool
    _regions: tuple[FailureRegion, ...] = ()

    @property
    def reliability_index(self) -> float:
        """The reliability index, beta: minus the standard normal quantile of the probability."""
        return float(-special.ndtri(self.value))

    @property
    def reliability_interval(self) -> tuple[float, float]:
        """The lower and upper end of the reliability index's interval."""
        return float(-special.ndtri(self.upper)), float(-special.ndtri(self.lower))

    @property
    def return_period(self) -> float:
        """One over the probability: the mean years between failures, if a point is one year."""
        return _period(self.value)

    @property
    def return_period_interval(self) -> tuple[float, float]:
        """The lower and upper end of the return period's interval."""
        return _period(self.upper), _period(self.lower)

    @property
    def regions(self) -> pd.DataFrame:
        """The failure regions of the fit's mean, a row each, largest first.

        Each has its `share` of the probability, and the `distance` of its most likely point from
        the origin, in normal scores. There are none for measured inputs, for a buffered or sampled
        probability, or where the mean fails never or at least half of the time.
        """
        return self._by_region({"share": r.share, "distance": r.distance} for r in self._regions)

    @property
    def failure_points(self) -> pd.DataFrame:
        """Each region's most likely point, or design point, as the simulator's columns."""
        return self._by_region(region.point for region in self._regions)

    @property
    def importance(self) -> pd.DataFrame:
        """Each input's importance factor at each of `failure_points`. A row sums to 1.

        A factor is the input's share of the point's squared distance from the origin, in normal
        scores.
        """
        return self._by_region(region.importance for region in self._regions)

    def partial_factors(self, characteristic: Mapping[str, float]) -> pd.DataFrame:
        """The design values at each of `failure_points`, against characteristic values.

        The factors are those that give this estimate's own reliability index, and not a target's.

        Parameters
        ----------
        characteristic : dict
            The characteristic value of each input that is to have a factor.

        Returns
        -------
        DataFrame
            A row for each `region` and `input`, with its `design` and `characteristic` value and
            its `importance`. Its `role` is "load", "resistance" or "neither". The `factor`
            multiplies a load's characteristic value, and divides a resistance's, to give the design
            value; for negative values it is the other way round. It is NaN for an input with no
            effect, or if the two values differ in sign.

        Examples
        --------
        >>> chance = br.exceedance(fit, 8, seed=0)
        >>> print(chance.partial_factors({"load": 10, "width": 2.1})["factor"].round(1).tolist())
        [1.4, 1.2]
        """
        return partial_factors(self._regions, characteristic)

    def _by_region(self, rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame(list(rows)).rename_axis("region")

    @property
    def detail(self) -> str:
        """Printed lines with the reliability index and the most likely failure points."""
        if self.buffered or not 0 < self.value < 0.5:
            return ""
        index, lower, upper = shown(self.reliability_index, *self.reliability_interval)
        lines = [f"Reliability index {index} ({lower} to {upper})"]
        for share, _, point, importance, _ in self._regions:
            leading = sorted(importance, key=lambda name: -importance[name])[:4]
            where = ", ".join(
                f"{k} = {shown_value(point.get(k), 4)} (importance {importance[k]:.0%})"
                for k in leading
            )
            lines.append(f"{share:.0%} of it is near {where}")
        return "\n".join(lines)

    @property
    def title(self) -> str:
        """The name of the estimated quantity, such as "P(y > 8)"."""
        side = ">" if self.tail == "upper" else "<"
        return f"{'Buffered ' * self.buffered}P(y {side} {self.threshold:g})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledProbability(Probability):
    """A probability estimated by importance sampling.

    `X` and `y` are the inputs and outputs of the simulator's runs, and `runs` counts them.
    """

    X: pd.DataFrame
    y: Array

    @property
    def runs(self) -> int:
        """The number of simulator runs, failed ones too."""
        return len(self.y)

    @property
    def detail(self) -> str:
        """Printed lines with the number of runs and the reliability index."""
        return f"{self.runs} runs\n{super().detail}".strip()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifetimeProbability(Probability):
    """The probability that the output lies beyond `threshold` at least once in so many `years`.

    `annual` is the estimate for one year, which has the failure regions and the return period.
    """

    years: float
    annual: Probability

    @property
    def return_period(self) -> float:
        """One over the annual probability, in years."""
        return self.annual.return_period

    @property
    def return_period_interval(self) -> tuple[float, float]:
        """The lower and upper end of the return period's interval."""
        return self.annual.return_period_interval

    @property
    def detail(self) -> str:
        """Printed lines with the reliability index and the return period."""
        period, lower, upper = shown(self.return_period, *self.return_period_interval)
        return f"{super().detail}\nReturn period {period} years ({lower} to {upper})".strip()

    @property
    def title(self) -> str:
        """The name of the estimated quantity, such as "P(y > 8) in 50 years"."""
        return f"{super().title} in {years_as_text(self.years)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReturnLevel(Estimate):
    """The value that the output exceeds with `probability`, at least once in so many `years`.

    `return_period` is one over the probability that it does so in one year.
    """

    probability: float
    years: float
    return_period: float

    @property
    def detail(self) -> str:
        """A printed line with the return period."""
        return f"Return period {self.return_period:,.0f} years"

    @property
    def title(self) -> str:
        """The name of the estimated quantity, such as "Exceeded with 10% in 50 years"."""
        verb = "Exceeded" if self.tail == "upper" else "Exceeded downwards"
        return f"{verb} with {100 * self.probability:g}% in {years_as_text(self.years)}"


def years_as_text(count: float) -> str:
    """Such as "1 year" or "50 years"."""
    return "1 year" if count == 1 else f"{count:g} years"


def _period(probability: float) -> float:
    return 1 / probability if probability else np.inf


def median_and_interval(draws: Array, ci_prob: float) -> tuple[float, float, float]:
    """The median of `draws`, and the ends of their equal-tailed interval."""
    value, lower, upper = np.quantile(draws, [0.5, 0.5 - ci_prob / 2, 0.5 + ci_prob / 2])
    return float(value), float(lower), float(upper)


def lopsided(scores: Array, value: float, lower: float, upper: float) -> Array:
    """Draws about `value`, from `scores` of which -1 and 1 are the ends of its interval."""
    return value + scores * np.where(scores > 0, upper - value, value - lower)


def at_least(draws: Array, floor: Array | None) -> Array:
    """`draws`, each raised to at least the draw of the same rank in `floor`, if that is given."""
    if floor is None:
        return draws
    return np.maximum(draws, np.sort(floor)[np.argsort(np.argsort(draws, kind="stable"))])


def at_most(draws: Array, ceiling: Array | None) -> Array:
    """`draws`, each lowered to at most the draw of the same rank in `ceiling`, if that is given."""
    return draws if ceiling is None else -at_least(-draws, -ceiling)


def no_less_likely(probability: Probability, part: Probability) -> Probability:
    """The estimate `probability`, raised so that it is nowhere below the estimate `part`.

    `part` is the probability of a sub-event. The value, both ends and the draws are each raised.
    """
    return replace(
        probability,
        value=max(probability.value, part.value),
        lower=max(probability.lower, part.lower),
        upper=max(probability.upper, part.upper),
        draws=at_least(probability.draws, part.draws),
    )


def no_more_likely(probability: Probability, whole: Probability) -> Probability:
    """The estimate `probability`, lowered so that it is nowhere above that of the event `whole`."""
    return replace(
        probability,
        value=min(probability.value, whole.value),
        lower=min(probability.lower, whole.lower),
        upper=min(probability.upper, whole.upper),
        draws=at_most(probability.draws, whole.draws),
    )


def reducible_share(width: float, left: float) -> float:
    """The share of an interval's `width` that runs could remove; `left` is the width that stays."""
    return max(1 - left / width, 0) if width else np.nan


def shown(value: float, lower: float, upper: float, *others: float) -> list[str]:
    """Format the numbers with enough digits to show two digits of the interval's width."""
    digits = 4
    if value and np.isfinite([value, lower, upper]).all() and lower < upper:
        leading = np.floor(np.log10(abs(value))) - np.floor(np.log10(upper - lower))
        digits = int(np.clip(leading + 2, 3, 15))

    def text(number: float) -> str:
        rounded = f"{number:#.{digits}g}" if number else "0"
        if 10**digits <= abs(float(rounded)) < 1e7:
            return f"{float(rounded):.0f}"
        return rounded.replace(".e", "e").rstrip(".")

    return [*map(text, (value, lower, upper, *others))]


def width_shares(
    runs: float, sampling: float, inputs: float = 0, measured: Sequence[WidthShare] = ()
) -> tuple[WidthShare, ...]:
    """Each source's share of an interval's squared width.

    `runs`, `sampling` and `inputs` are the widths due to the limited runs, the sampling of input
    points and the uncertain input distribution, each alone. `measured` divides the last among the
    sets of measurements. The result is empty if all the widths are 0.
    """
    parts = [WidthShare(RUNS, runs**2), WidthShare(SAMPLING, sampling**2)]
    parts += [each._replace(share=each.share * inputs**2) for each in measured]
    whole = sum(part.share for part in parts)
    return tuple(p._replace(share=float(p.share / whole)) for p in parts) if whole > 0 else ()


def with_assumptions(
    shares: tuple[WidthShare, ...], of_paths: Array, assumptions: Mapping[str, Array]
) -> tuple[WidthShare, ...]:
    """`shares`, with what the paths' `assumptions` explain taken out of the runs' share.

    `of_paths` are the draws of the statistic that have only the paths' uncertainty.
    """
    if not shares or not np.isfinite(of_paths).all():
        return shares
    runs, *others = shares
    left = of_paths - of_paths.mean()
    for source, draws in assumptions.items():
        centred = draws - draws.mean(axis=0)
        explained = centred @ np.linalg.lstsq(centred, left)[0]
        share = runs.share * float(explained.var() / (left.var() or 1))
        others.append(WidthShare(source, share))
        runs = runs._replace(share=runs.share - share)
        left = left - explained
    return runs, *others
