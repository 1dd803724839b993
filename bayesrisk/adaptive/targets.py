"""What runs are placed for: a CVaR, or the probability of exceeding a threshold."""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import TailName
from bayesrisk.adaptive.spacing import RARE
from bayesrisk.errors import check_ci_prob, check_number
from bayesrisk.findings import Finding
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.risk.estimation import TailEstimator, estimate_tails
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.tail import Tail, check_level, level_findings

_UNSEEN = 1e-7  # the rarity of a tail of which nothing has been found yet


@dataclass(frozen=True)
class Target:
    """The quantity that runs are placed for: a probability beyond `threshold`, or else a CVaR."""

    level: float
    threshold: float | None
    tail: TailName
    ci_prob: float

    @classmethod
    def checked(
        cls, level: float, threshold: float | None, tail: TailName, ci_prob: float = 0.95
    ) -> "Target":
        """Build the target from a user's arguments, checking them."""
        Tail.of(tail)
        threshold = None if threshold is None else check_number("threshold", threshold)
        return cls(check_level(level), threshold, tail, check_ci_prob(ci_prob))

    @property
    def may_be_rare(self) -> bool:
        """Whether the tail may be so rare that the first runs should be spread extra wide."""
        return self.threshold is not None or 1 - self.level < RARE

    @property
    def findings(self) -> list[Finding]:
        """The findings that need no run: a warning if the level looks like a tail probability."""
        return level_findings(self.level, self.tail) if self.threshold is None else []

    def estimate(
        self, fit: OutputPosterior, rng: np.random.Generator, pool: int | None = None
    ) -> tuple[Risk | Probability, TailEstimator]:
        """Estimate the target from `fit`; return the result and the estimator that computed it.

        `pool` is the number of input points at which the posterior's draws are evaluated.
        """
        asked = ([self.level], []) if self.threshold is None else ([], [self.threshold])
        tails = estimate_tails(
            fit, *asked, tail=self.tail, ci_prob=self.ci_prob, pool=pool, seed=rng
        )
        return (tails.risks or tails.exceedances)[0], tails.estimator


def rarity_of(estimate: Risk | Probability) -> float:
    """The probability of an estimate's tail: `1 - level`, or the estimated probability."""
    return 1 - estimate.level if isinstance(estimate, Risk) else estimate.value or _UNSEEN
