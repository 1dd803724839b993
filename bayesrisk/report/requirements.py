"""A limit with its target, the estimate that judges it, and the words for both."""

from collections.abc import Iterable
from typing import NamedTuple

from bayesrisk.decisions.limits import Limit, Status
from bayesrisk.risk.results import (
    Estimate,
    LifetimeProbability,
    Probability,
    ReturnLevel,
    shown,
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
    """A `limit` with its target, and the `estimate` that judges it. `unit` is the output's."""

    limit: Limit
    estimate: Estimate
    unit: str

    @property
    def status(self) -> Status:
        """Whether it is met."""
        return self.limit.status(self.estimate)

    @property
    def years(self) -> float:
        """The lifetime that a target on the probability is for; 1 if none is stated."""
        estimate = self.estimate
        return estimate.years if isinstance(estimate, LifetimeProbability | ReturnLevel) else 1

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
        life = f" in {self.years:g} years" if self.years > 1 else ""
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
        return f"{self._with_unit(value)} ({lower} to {upper})"

    def _with_unit(self, text: str) -> str:
        return text if isinstance(self.estimate, Probability) else f"{text} {self.unit}".strip()


def worst_first(requirements: Iterable[Requirement]) -> list[Requirement]:
    """Those that are not met, then the undecided, then the met. The first decides for them all."""
    return sorted(requirements, key=lambda each: _WORST_FIRST.index(each.status))
