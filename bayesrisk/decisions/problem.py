"""`Problem`: a design problem as the user states it, checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._types import Array
from bayesrisk.decisions.limits import Criterion, Limit, Objective
from bayesrisk.decisions.variables import Variables
from bayesrisk.errors import InputError, check_ci_prob, check_switch
from bayesrisk.findings import Finding
from bayesrisk.optimize.best_design import check_confidence
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.risk.collapse import LimitState
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.tail import level_findings

_TRIED_COSTS = 256
_WIDE_BELOW = 0.01  # the first runs are spread extra wide for a tail of less probability


@dataclass(frozen=True, eq=False)
class Problem:
    """The least `cost`, or else the best `objective`, that meets the `limits` with `confidence`.

    The other fields are options of `cvar`.
    """

    variables: Variables
    cost: Callable[[pd.Series], Any] | None
    objective: Objective | None
    limits: Sequence[Limit]
    confidence: float = 0.95
    ci_prob: float = 0.95
    scatter: bool | None = None
    safety_factor: float = SAFETY_FACTOR

    def __post_init__(self) -> None:
        limits = [self.limits] if isinstance(self.limits, Limit) else self.limits
        if not isinstance(limits, list | tuple) or not all(isinstance(x, Limit) for x in limits):
            raise InputError("limits must be a list such as [br.Limit('sag', 20, level=0.99)].")
        object.__setattr__(self, "limits", tuple(limits))
        if (self.cost is None) == (self.objective is None):
            raise InputError("Give a cost, or else an objective, such as br.Objective('mass').")
        if not isinstance(self.objective, Objective | None):
            raise InputError("objective must be such as br.Objective('drag', level=0.9).")
        if self.cost is not None and not callable(self.cost):
            raise InputError("cost must be a function, such as lambda d: d['width'] * d['depth'].")
        if self.cost is not None and not limits:
            raise InputError("A cost needs a limit, or the cheapest design would do. State one.")
        check_confidence(self.confidence)
        check_ci_prob(self.ci_prob)
        check_switch("scatter", self.scatter)
        check_safety_factor(self.safety_factor)
        if self.cost is not None:
            self.costs(self.variables.spread(_TRIED_COSTS, np.random.default_rng(0)))

    @property
    def criteria(self) -> list[Criterion]:
        """The limits, and then any objective."""
        return [*self.limits, *([self.objective] if self.objective else [])]

    @property
    def outputs(self) -> list[Any]:
        """The names of the outputs that matter, each once."""
        return list(dict.fromkeys(each.output for each in self.criteria))

    @property
    def rarity(self) -> float:
        """The probability of the rarest tail that matters."""
        return min(each.rarity for each in self.criteria)

    @property
    def wide(self) -> np.ndarray:
        """Whether the first runs reach extra far in each entry of a point."""
        return self.variables.are_random & (self.rarity < _WIDE_BELOW)

    @property
    def findings(self) -> list[Finding]:
        """The findings that need no run."""
        return [f for x in self.criteria for f in level_findings(x.level or 0, x.tail)]

    @property
    def confidence_of_each(self) -> float:
        """How sure each limit must be, for all of them together to be met with `confidence`.

        At most as many limits bind as there are variables, and they share the doubt. A single one
        gets half of it, so that its whole interval of that probability is on the safe side.
        """
        binding = min(len(self.limits), len(self.variables))
        return 1 - (1 - self.confidence) / max(binding, 2)

    @property
    def reach(self) -> float:
        """`confidence_of_each`, in sds of a normal distribution."""
        return float(special.ndtri(self.confidence_of_each))

    def averages(self, output: Any, tail: str | None) -> bool:
        """Whether any criterion is a mean or a CVaR of this `output`, in this `tail`."""
        own = (each for each in self.criteria if each.output == output and each.tail == tail)
        return any(each.level is not None for each in own)

    def costs(self, designs: Array) -> Array:
        """The user's cost at each of `(n, k)` designs, refusing any that is no finite number."""
        assert self.cost is not None
        costs = np.empty(len(designs))
        for row, (_, design) in enumerate(self.variables.table(designs).iterrows()):
            try:
                with np.errstate(all="ignore"):
                    costs[row] = self.cost(design)
            except InputError:
                raise
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"At {design.to_dict()}, cost raised {type(error).__name__}: {error}. It takes "
                    "one design, with its variables by name, and returns a finite number."
                ) from error
            if not np.isfinite(costs[row]):
                raise InputError(
                    f"The cost is not finite at {design.to_dict()}. Mend it, or narrow the range."
                )
        return costs

    def posteriors(self, fits: Mapping[Any, OutputPosterior]) -> list[OutputPosterior]:
        """The posterior that each of the `criteria` is about: with collapse, a limit state."""
        posteriors = []
        for criterion in self.criteria:
            fit = fits[criterion.output]
            collapse = fit._collapses.get(criterion.tail)
            if collapse and isinstance(criterion, Limit):
                fit = LimitState(fit, collapse, criterion.threshold)
            posteriors.append(fit)
        return posteriors
