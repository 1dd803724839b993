"""Which end of an output is bad, and how much of it is the tail.

Every estimator works on *oriented* values, of which the high ones are bad. `Tail` is the only thing
that knows the sign.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TypeVar, get_args

import numpy as np

from bayesrisk._types import Array, TailName
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_choice, check_number
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.functions import Functions, Moments
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.transform import Bounds

_NEGLIGIBLE_SCATTER = 0.03  # in sds of the output; it adds a thousandth to the variance

Values = TypeVar("Values", float, Array)


class Tail(Enum):
    """The bad end of an output."""

    UPPER = 1.0
    LOWER = -1.0

    @classmethod
    def of(cls, name: object) -> "Tail":
        """The tail that a user names as "upper" or "lower"."""
        check_choice("tail", name, get_args(TailName))
        return cls.UPPER if name == "upper" else cls.LOWER

    @property
    def label(self) -> TailName:
        """The tail's name: "upper" or "lower"."""
        return "upper" if self is Tail.UPPER else "lower"

    def orient(self, outputs: Values) -> Values:
        """Change the outputs' sign if need be, so that the high values are the bad ones."""
        return self.value * outputs

    def restore(self, oriented: Values) -> Values:
        """Undo `orient`: give values the output's own sign again."""
        return self.value * oriented

    def restore_interval(self, mild: float, severe: float) -> tuple[float, float]:
        """The `(lower, upper)` ends, in the output's own sign, of an interval from `orient`.

        `mild` and `severe` are its better and its worse end, signed so that high values are bad.
        """
        return (mild, severe) if self is Tail.UPPER else (-severe, -mild)


@dataclass(frozen=True, eq=False)
class Oriented:
    """A posterior with its sign chosen so that the bad `tail` is the upper one.

    Every value that its methods return has that sign.

    Attributes
    ----------
    functions : Functions
        The posterior on arrays, in the output's own sign. It may count the runs' stated noise as
        real variation of the output.
    """

    posterior: OutputPosterior
    tail: Tail
    functions: Functions

    @classmethod
    def of(cls, fit: object, tail: Tail, *, with_stated_noise: bool = False) -> "Oriented":
        """Wrap `fit` so that its bad `tail` is the upper one, refusing what is not a posterior.

        `with_stated_noise` counts the noise stated for the runs as real variation of the output.
        """
        posterior = as_posterior(fit)
        functions = posterior.functions
        return cls(
            posterior, tail, functions.with_stated_noise() if with_stated_noise else functions
        )

    @property
    def inputs(self) -> Inputs:
        """The distribution that estimates are taken over."""
        return self.posterior.inputs

    @property
    def bounds(self) -> Bounds:
        """The output's stated lower and upper bounds, after the sign change that makes high bad."""
        return self.functions.bounds.signed(self.tail.value)

    @property
    def natural_bounds(self) -> Bounds:
        """The output's bounds: those stated, or else any that the runs suggest, such as 0.

        Outputs are signed so that high values are bad.
        """
        return self.functions.natural_bounds.signed(self.tail.value)

    @cached_property
    def left_out(self) -> LeaveOneOut:
        """The runs' outputs and leave-one-out predictions, signed so that high values are bad."""
        return LeaveOneOut.of(self.posterior.leave_one_out).times(self.tail.value)

    @cached_property
    def levels(self) -> list["Oriented"]:
        """Each fidelity's posterior, signed as this one is, lowest first; the last is this one."""
        return [*(Oriented.of(lower, self.tail) for lower in self.posterior.levels[:-1]), self]

    def are_runs_outputs(self, scatter: bool | None) -> bool:
        """Whether the runs show the output's distribution, under this option of `cvar`.

        They do not if they have errors that the output lacks.
        """
        return not self.posterior.stated_noise if scatter is None else scatter

    def moments(self, points: Array, draws: int = 1) -> Moments:
        """The output's mean and sd at `points`, with noise, and before any bounds are applied.

        Outputs are signed so that high values are bad. `draws` is the number of hyperparameter
        draws to average over.
        """
        mean, sd = self.functions.uncut_moments(points, draws, scatter=True)
        return Moments(self.tail.orient(mean), sd)

    def scatter_sds(self, probes: Array) -> Callable[[Array], Array]:
        """A function from points to the sd of the output's noise (scatter) there.

        That sd is slow to compute for a transformed output. So if it is negligible at all the
        `probes`, the function just returns 0.
        """
        sds = self.functions.typical_scatter()
        if sds(probes).max() < _NEGLIGIBLE_SCATTER * self.left_out.observed.std():
            return lambda points: np.zeros(len(points))
        return sds

    def typical(self, points: Array) -> Array:
        """A quick approximate mean at `points`, before any bounds; signed so that high is bad."""
        return self.tail.orient(self.functions.uncut_typical(points))


def check_level(level: object) -> float:
    """Return `level` as a float if it is in [0, 1); else raise, with a hint for a percentage."""
    value = check_number("level", level)
    if 1 < value < 100:
        hint = f"It is a fraction: for {value:g}%, write {value / 100:g}."
    elif value == 1:
        hint = "At 1 no share of the outcomes is left to average; for the worst 1%, write 0.99."
    elif not 0 <= value < 1:
        hint = "For the worst 1% of outcomes, write 0.99."
    else:
        return value
    raise InputError(f"level must be at least 0 and below 1, not {value:g}. {hint}")


LOW_LEVEL = Check(
    "low-level",
    topic="The tail",
    when="The level is above 0 and under {level}.",
    limits={"level": 0.5},
    reason="Such a level is usually a tail's probability, given by mistake.",
    fails=False,
    message=(
        "A level of {found:g} averages the {end} {averaged:g}% of outcomes. For the worst "
        "{meant:g}%, use level={other:g}, with tail='lower' if low values are the bad ones."
    ),
    remedy="The level is 1 minus the tail's probability.",
)


def level_findings(level: float, tail: TailName) -> list[Finding]:
    """A warning for a level that looks like a tail probability."""
    if not 0 < level < LOW_LEVEL.limits["level"]:
        return []
    end = "highest" if tail == "upper" else "lowest"
    averaged = 100 * (1 - level)
    meant = 100 * level
    return [
        LOW_LEVEL.finding(found=level, end=end, averaged=averaged, meant=meant, other=1 - level)
    ]
