"""`Bounds`: the limits that an output cannot leave."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number


class Bounds(NamedTuple):
    """An output's limits; infinite on an open side, and false if both sides are open.

    A bounded output is modelled as an unbounded one, cut off at them.
    """

    lower: float = -np.inf
    upper: float = np.inf

    @classmethod
    def checked(cls, given: Any) -> "Bounds":
        """From a user's None or `(lower, upper)`, either of which may be None."""
        if given is None:
            return UNBOUNDED
        if (
            not isinstance(given, tuple | list | np.ndarray)
            or len(np.atleast_1d(np.array(given, object))) != 2
        ):
            raise InputError(f"bounds must be (lower, upper), such as (0, None), not {given!r}.")
        lower, upper = (
            widest if end is None or np.array_equal(end, widest) else check_number("A bound", end)
            for end, widest in zip(given, UNBOUNDED, strict=True)
        )
        if lower >= upper:
            raise InputError(f"The lower bound, {lower:g}, must be below the upper, {upper:g}.")
        return cls(lower, upper)

    def __bool__(self) -> bool:
        return self != UNBOUNDED

    @property
    def stated(self) -> list[float | None]:
        """As `checked` takes them."""
        return [end if np.isfinite(end) else None for end in self]

    def signed(self, sign: float) -> "Bounds":
        """Those of the output times `sign`."""
        return Bounds(*sorted([sign * self.lower, sign * self.upper]))

    def are_inside(self, values: Array) -> np.ndarray:
        """Whether each value is strictly between them."""
        return (self.lower < values) & (values < self.upper)

    def clip(self, values: Array) -> Array:
        """`values`, cut off."""
        return np.clip(values, *self) if self else values

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and sd of a normal output once it is cut off."""
        if not self:
            return mean, sd
        # Moments about the nearest point inside do not cancel.
        origin = self.clip(mean)
        unit = np.where(sd > 0, sd, 1)
        shift = np.clip(mean - origin, -40 * unit, 40 * unit) / unit
        ends = np.clip(np.array(self)[:, None] - origin, -80 * unit, 80 * unit) / unit
        past = special.ndtr([ends[0] - shift, shift - ends[1]])
        densities = np.exp(-((ends - shift) ** 2) / 2) / np.sqrt(2 * np.pi) * [[1], [-1]]
        inside = 1 - past.sum(axis=0)
        first = shift * inside + (densities + ends * past).sum(axis=0)
        second = (shift**2 + 1) * inside + ((shift + ends) * densities + ends**2 * past).sum(axis=0)
        return self.clip(origin + sd * first), sd * np.sqrt(np.maximum(second - first**2, 0))


UNBOUNDED = Bounds()
