"""A limit with its target, the estimate that judges it, and the words for both."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from bayesrisk.decisions.limits import Limit, Status
from bayesrisk.findings import Finding
from bayesrisk.risk.results import (
    Estimate,
    Probability,
    ReturnLevel,
    shown,
    years_as_text,
)

_WORST_FIRST: tuple[Status, ...] = ("not met", "undecided", "met")


class Gauge(NamedTuple):
    """An estimate's interval and any `target`, in the terms in which that target was stated."""

    measure: str  # "probability", "reliability_index", "cvar" or "return_level"
    value: float
    lower: float
    upper: float
    target: float | None
    high_is_bad: bool

    @classmethod
    def of(cls, measure: str, estimate: Estimate, target: float | None) -> "Gauge":
        """The gauge of an estimate in its own terms."""
        high_is_bad = isinstance(estimate, Probability) or estimate.tail == "upper"
        return cls(measure, estimate.value, estimate.lower, estimate.upper, target, high_is_bad)


class Requirement(NamedTuple):
    """A `limit` with its target, and the `estimate` that judges it.

    Attributes
    ----------
    unit : str
        The output's.
    years : float or None
        The lifetime that a target on the probability is for, if one is stated.
    may_collapse : bool
        Whether a collapse counts as exceeding the limit.
    sufficient : float or None
        If it is not met, the nearest limit that would be, where that is known.
    """

    limit: Limit
    estimate: Estimate
    unit: str
    years: float | None = None
    may_collapse: bool = False
    sufficient: float | None = None

    @property
    def status(self) -> Status:
        """Whether it is met."""
        return self.limit.status(self.estimate)

    def voided(self, finding: Finding) -> "Requirement":
        """The same requirement, whose estimate has this failed check too."""
        estimate = replace(self.estimate, findings=(finding, *self.estimate.findings))
        return self._replace(estimate=estimate, sufficient=None)

    @property
    def gauge(self) -> Gauge:
        """The interval against the target."""
        limit = self.limit
        estimate = self.estimate
        if not isinstance(estimate, Probability):
            measure = "return_level" if isinstance(estimate, ReturnLevel) else "cvar"
            return Gauge.of(measure, estimate, limit.threshold)
        if limit.reliability_index is None:
            return Gauge.of("probability", estimate, limit.probability)
        figures = estimate.reliability_index, *estimate.reliability_interval
        return Gauge("reliability_index", *figures, limit.reliability_index, high_is_bad=False)

    @property
    def measure(self) -> str:
        """What is estimated, such as "reliability index against stress > 250 MPa"."""
        limit = self.limit
        side = ">" if limit.tail == "upper" else "<"
        event = f"{limit.output} {side} {limit.threshold:g} {self.unit}".strip()
        event += " or collapse" * self.may_collapse
        life = f" in {years_as_text(self.years)}" if self.years else ""
        if limit.level is not None:
            return f"CVaR {limit.level:g} of {limit.output}"
        if isinstance(self.estimate, ReturnLevel):
            return f"{limit.output} that is exceeded with probability {limit.rarity:.3g}{life}"
        if limit.reliability_index is None:
            return f"probability of {event}{life}"
        return f"reliability index against {event}{life}"

    @property
    def required(self) -> str:
        """The target, such as "at least 3.8"."""
        gauge = self.gauge
        return self._with_unit(f"at {'most' if gauge.high_is_bad else 'least'} {gauge.target:g}")

    @property
    def found(self) -> str:
        """The estimate, with its interval in brackets."""
        gauge = self.gauge
        value, lower, upper = shown(gauge.value, gauge.lower, gauge.upper)
        if gauge.value == math.inf and gauge.lower < math.inf:
            return self._with_unit(f"over {lower}")
        return f"{self._with_unit(value)} ({lower} to {upper})"

    def _with_unit(self, text: str) -> str:
        return text if isinstance(self.estimate, Probability) else f"{text} {self.unit}".strip()


def worst_first(requirements: Iterable[Requirement]) -> list[Requirement]:
    """Those that are not met, then the undecided, then the met. The first decides for them all."""
    return sorted(requirements, key=lambda each: _WORST_FIRST.index(each.status))
