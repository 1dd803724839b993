"""What `RiskSurface.optimize` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrisk.design.search import Goal
from bayesrisk.findings import Finding
from bayesrisk.risk.estimates import Estimate

if TYPE_CHECKING:
    from bayesrisk.design.surface import RiskSurface


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Estimate):
    """A design. `value`, `lower` and `upper` are the risk there.

    Attributes
    ----------
    design : Series
    cost : float
        NaN if there was none.
    probability : float
        The posterior probability that the design meets the limit; NaN if there was none.
    surface : RiskSurface
        With the runs of any refinement.
    """

    design: pd.Series
    cost: float
    probability: float
    surface: "RiskSurface"

    @property
    def title(self) -> str:
        """What is estimated."""
        return self.surface.title

    @property
    def detail(self) -> str:
        """The design."""
        text = "at " + ", ".join(f"{name} = {value:.5g}" for name, value in self.design.items())
        text += f"; cost {self.cost:.5g}" * bool(np.isfinite(self.cost))
        chance = f"; meets the limit with probability {self.probability:.3f}"
        return text + chance * bool(np.isfinite(self.probability))


def check_goal(goal: Goal, probability: float) -> Iterator[Finding]:
    """Whether the chosen design meets the limit as surely as was asked."""
    if probability < goal.confidence - 1e-6:
        which = "least risk" if goal.cost is None else "best chance"
        yield Finding(
            f"This design, which has the {which}, meets the limit of {goal.limit:g} with "
            f"probability {probability:.2g}, where {goal.confidence:g} was asked for. Widen the "
            "bounds or ease the limit; if its interval holds the limit, refine.",
            failed=True,
        )
