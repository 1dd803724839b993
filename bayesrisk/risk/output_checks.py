"""Checks of an estimate against the shape of the runs' own outputs, signed to make it upper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.bounds import Bounds
from bayesrisk.checks.of_tails import (
    DISTANT_TAIL,
    PAST_A_BOUND,
    STEEP_TAIL,
    THRESHOLD_ON_BOUND,
    THRESHOLD_ON_PLATEAU,
    UNRESOLVED_TAIL,
)
from bayesrisk.findings import Finding
from bayesrisk.posterior import Posterior, may_have_bounds
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.ranked import Ranked
from bayesrisk.risk.safety import worst_errors
from bayesrisk.risk.second_opinion import SecondOpinion

_NATURAL_RANGES = ((0, 1), (0, 100), (0, np.inf), (-np.inf, 0))


@dataclass(frozen=True, eq=False)
class OutputShape:
    """A fit's runs, seen from the tail that `sign` makes the upper one."""

    fit: Posterior
    sign: float
    pool: Pool
    bounds: Bounds  # signed too

    @cached_property
    def _outputs(self) -> Array:
        return self.sign * self.fit.leave_one_out["observed"].to_numpy()

    @cached_property
    def _opinion(self) -> Ranked | None:
        """The distribution under a power model, if the runs bear that model out."""
        found = SecondOpinion.of(self.fit, self.sign, self.pool.points)
        if not found or found.over_line < max(STEEP_TAIL.limits["gain"], -found.over_fit):
            return None
        return Ranked.of(self.bounds.clip(found.values), self.pool.probabilities)

    @cached_property
    def _misses_long_tail(self) -> bool:
        """Whether a few runs stand far above the rest, and the fit cannot predict them."""
        limits = STEEP_TAIL.limits
        errors, scores = worst_errors(self.fit.leave_one_out, self._outputs)
        return bool(
            stats.skew(self._outputs) > limits["skew"]
            and scores > limits["sds"]
            and errors > limits["material"] * self._outputs.std()
        )

    def check_steepness(
        self, cutoff: float, share: float, measure: Callable[[Ranked], Array], upper: float
    ) -> Iterator[Finding]:
        """Whether the output rises beyond the runs faster than the fit follows.

        The tail has the probability `share` beyond `cutoff`, and the fit's interval on its
        `measure` ends at `upper`.
        """
        outputs = self._outputs
        crowding = UNRESOLVED_TAIL.limits["crowding"]
        if len(np.unique(outputs)) < 3:
            return
        # Runs that were placed in the tail show its shape, and have a check of their own.
        if (outputs > cutoff).sum() > crowding * max(share * len(outputs), 1):
            return
        if self._misses_long_tail:
            yield STEEP_TAIL.finding(evidence="it misses the few runs that stand far from the rest")
        elif opinion := self._opinion:
            # The last twentieth of the tail is cut off, so that a pole alone decides nothing.
            capped = np.minimum(opinion.values, opinion.var(1 - share / 20))
            if measure(Ranked(capped, opinion.probabilities)) > upper:
                yield STEEP_TAIL.finding(
                    evidence="a power of the output describes the runs well, and goes further"
                )

    def check_distance(self, mean: float) -> Iterator[Finding]:
        """Whether a tail of this `mean` is out of all proportion to the runs."""
        outputs = self._outputs
        if len(np.unique(outputs)) > 1:
            ranges = (min(mean, self.bounds.upper) - outputs.max()) / np.ptp(outputs)
            if ranges > DISTANT_TAIL.limits["ranges"]:
                yield DISTANT_TAIL.finding(value=self.sign * mean, found=ranges)

    def check_threshold(self, cutoff: float) -> Iterator[Finding]:
        """Whether runs sit on the threshold: on a bound that nothing can pass, or on a plateau."""
        count = np.count_nonzero(self._outputs == cutoff)
        if cutoff == self.bounds.upper and count:
            yield THRESHOLD_ON_BOUND.finding(count=count)
        elif cutoff != self.bounds.lower and count >= THRESHOLD_ON_PLATEAU.limits["runs"]:
            yield THRESHOLD_ON_PLATEAU.finding(count=count)

    def check_bounds(self, asked: float, mean: float, worst: float) -> Iterator[Finding]:
        """Whether a tail of this `mean` is past a natural bound that every run keeps to.

        `asked` is the figure that would be impossible: the CVaR, or a threshold. If only the
        `worst` end of its interval is, the check warns and does not fail.
        """
        is_open = may_have_bounds(self.fit) and not np.isfinite(self.bounds.upper)
        outputs = self._outputs
        if len(np.unique(outputs)) < 2 or not is_open:
            return
        ranges = np.sort(self.sign * np.array(_NATURAL_RANGES))
        kept = ranges[(ranges[:, 0] <= outputs.min()) & (outputs.max() <= ranges[:, 1])]
        bound = kept[:, 1].min(initial=np.inf)
        if worst >= bound:
            first, third = np.quantile(outputs, [0.25, 0.75])
            is_near = bound - third <= PAST_A_BOUND.limits["ranges"] * (third - first)
            yield PAST_A_BOUND.finding(
                value=self.sign * (mean if asked >= bound else worst),
                bound=self.sign * bound + 0,
                failed=bool(is_near and asked >= bound),
            )
