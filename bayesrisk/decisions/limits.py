"""What a design must meet (`Limit`), and what it may minimise in place of a cost (`Objective`)."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from scipy import special

from bayesrisk._types import TailName
from bayesrisk.errors import InputError, check_number
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.results import Estimate, Probability, ReturnLevel, Risk
from bayesrisk.risk.tail import Tail, check_level

PROBABILITIES = 100 * RAREST, 0.5  # the least and the most that a limit may allow

Status = Literal["met", "not met", "undecided"]


@dataclass(frozen=True)
class Limit:
    """A requirement on one output: on its probability of exceeding `threshold`, or on its CVaR.

    Give one of `probability`, `reliability_index` and `level`.

    Parameters
    ----------
    output : str
        Its name, among those that the simulator returns.
    probability : float, optional
        The most that the probability of exceeding `threshold` may be.
    reliability_index : float, optional
        The same, as the least that the reliability index may be.
    level : float, optional
        The CVaR at this level may not exceed `threshold`. At 0 that is the mean.
    tail : {"upper", "lower"}
        With "lower", low values are the bad ones and `threshold` is a least value.

    Examples
    --------
    >>> print(br.Limit("stress", 250, probability=1e-3))
    P(stress > 250) <= 0.001
    """

    output: Any
    threshold: float
    _: KW_ONLY
    probability: float | None = None
    reliability_index: float | None = None
    level: float | None = None
    tail: TailName = "upper"

    def __post_init__(self) -> None:
        Tail.of(self.tail)
        check_number("A limit's threshold", self.threshold)
        if [self.probability, self.reliability_index, self.level].count(None) != 2:
            raise InputError(
                f"The limit on {self.output!r} needs one of probability, reliability_index and "
                "level (that of a CVaR). State just one."
            )
        if self.level is not None:
            check_level(self.level)
        elif not PROBABILITIES[0] <= self.rarity <= PROBABILITIES[1]:
            raise InputError(
                f"The limit on {self.output!r} allows a probability of {self.rarity:g}. State the "
                f"small one of exceeding it, from {PROBABILITIES[0]:g} to {PROBABILITIES[1]}."
            )

    @property
    def rarity(self) -> float:
        """The probability of the tail that is limited: the one allowed, or `1 - level`."""
        if self.level is not None:
            return 1 - self.level
        if self.probability is not None:
            return check_number("probability", self.probability)
        return float(special.ndtr(-check_number("reliability_index", self.reliability_index)))

    @property
    def target(self) -> float:
        """What the estimate may not exceed: the allowed probability, or the `threshold`."""
        return self.rarity if self.level is None else self.threshold

    def status(self, estimate: Estimate) -> Status:
        """Whether an estimate shows that the requirement is met.

        Parameters
        ----------
        estimate : Probability, Risk or ReturnLevel
            The probability of exceeding `threshold`, or the CVaR at `level`. The return level of
            the allowed probability serves too, where the limit lies too far out for a probability.

        Returns
        -------
        {"met", "not met", "undecided"}
            It is undecided unless the estimate is reliable, and its whole interval lies on one side
            of the target.

        Examples
        --------
        >>> br.Limit("stress", 7, probability=0.05).status(br.exceedance(fit, 7, seed=0))
        'met'
        """
        if not self._is_judged_by(estimate):
            given = estimate.title if isinstance(estimate, Estimate) else type(estimate).__name__
            raise InputError(
                f"{given} does not judge the limit {self}. Give an estimate of the same threshold "
                "or level, and tail."
            )
        ends = estimate.lower, estimate.upper
        target = self.target
        if not isinstance(estimate, Probability):
            tail = Tail.of(self.tail)
            ends = tail.orient(estimate.lower), tail.orient(estimate.upper)
            target = tail.orient(self.threshold)
        if estimate.reliable and all(end <= target for end in ends):
            return "met"
        if estimate.reliable and all(end > target for end in ends):
            return "not met"
        return "undecided"

    def _is_judged_by(self, estimate: object) -> bool:
        if not isinstance(estimate, Estimate) or estimate.tail != self.tail:
            return False
        if self.level is not None:
            return isinstance(estimate, Risk) and estimate.level == self.level
        if isinstance(estimate, ReturnLevel):
            return math.isclose(estimate.probability, self.rarity)
        if not isinstance(estimate, Probability) or estimate.buffered:
            return False
        return estimate.threshold == self.threshold

    def __str__(self) -> str:
        is_upper = self.tail == "upper"
        if self.level is None:
            side = ">" if is_upper else "<"
            return f"P({self.output} {side} {self.threshold:g}) <= {self.rarity:.3g}"
        measure = f"CVaR {self.level:g}" if self.level else "Mean"
        return f"{measure} of {self.output} {'<=' if is_upper else '>='} {self.threshold:g}"


@dataclass(frozen=True)
class Objective:
    """A statistic of one output, for a design to minimise. By default it is the mean.

    Parameters
    ----------
    output : str
        Its name, among those that the simulator returns.
    level : float
        Take the CVaR at this level.
    sds : float
        Or take the mean plus so many standard deviations.
    tail : {"upper", "lower"}
        With "lower", low values are the bad ones: the statistic is maximised, and the sds are
        subtracted.

    Examples
    --------
    >>> print(br.Objective("drag", sds=2))
    Mean + 2 sd of drag
    """

    output: Any
    _: KW_ONLY
    level: float = 0.0
    sds: float = 0.0
    tail: TailName = "upper"

    def __post_init__(self) -> None:
        Tail.of(self.tail)
        if check_number("sds", self.sds) < 0 or (check_level(self.level) and self.sds):
            raise InputError("An objective takes a level, or sds of 0 or more. State at most one.")

    @property
    def rarity(self) -> float:
        """The probability of the tail that is averaged: `1 - level`."""
        return 1 - self.level

    def __str__(self) -> str:
        if self.level:
            return f"CVaR {self.level:g} of {self.output}"
        spread = f" {'+' if self.tail == 'upper' else '-'} {self.sds:g} sd" * bool(self.sds)
        return f"Mean{spread} of {self.output}"


Criterion = Limit | Objective
