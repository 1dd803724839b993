"""What runs are placed for: a CVaR, or the probability of passing a threshold."""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Tail
from bayesrisk.adaptive.spacing import RARE
from bayesrisk.errors import check_ci_prob, check_number
from bayesrisk.findings import Finding
from bayesrisk.posterior import Posterior
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.path_measures import PoolValues
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.tail import check_level, level_findings, tail_sign

_UNSEEN = 1e-7  # the rarity of a tail of which nothing has been found yet


@dataclass(frozen=True)
class Target:
    """The probability beyond `threshold` or, if that is None, the CVaR at `level`."""

    level: float
    threshold: float | None
    tail: Tail
    ci_prob: float

    @classmethod
    def checked(
        cls, level: float, threshold: float | None, tail: Tail, ci_prob: float = 0.95
    ) -> "Target":
        """From a user's arguments."""
        tail_sign(tail)
        threshold = None if threshold is None else check_number("threshold", threshold)
        return cls(check_level(level), threshold, tail, check_ci_prob(ci_prob))

    @property
    def may_be_rare(self) -> bool:
        """Whether the first runs should reach further out than a sample's."""
        return self.threshold is not None or 1 - self.level < RARE

    @property
    def findings(self) -> list[Finding]:
        """What is known of it before any run."""
        return level_findings(self.level, self.tail) if self.threshold is None else []

    def estimate(
        self, fit: Posterior, rng: np.random.Generator, pool: int | None = None
    ) -> tuple[Risk | Probability, PoolValues]:
        """The estimate, and the paths on the pool that gave it."""
        asked = ([self.level], []) if self.threshold is None else ([], [self.threshold])
        found = estimate_tails(
            fit, *asked, tail=self.tail, ci_prob=self.ci_prob, pool=pool, seed=rng
        )
        return (found.risks or found.exceedances)[0], found.on_pool


def rarity_of(estimate: Risk | Probability) -> float:
    """The probability of its tail."""
    return 1 - estimate.level if isinstance(estimate, Risk) else estimate.value or _UNSEEN
