"""The output transform: the way from a model's latent function to the output that is observed.

    latent value -> inverse warp -> units -> unclipped output -> clip to the bounds -> output

Nothing else in the package scales an output.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number
from bayesrisk.runs.warp import NO_WARP, Warp


class Bounds(NamedTuple):
    """An output's limits; infinite on an open side, and false if both sides are open.

    A bounded output is modelled as an unbounded one, cut off at them.
    """

    lower: float = -np.inf
    upper: float = np.inf

    @classmethod
    def checked(cls, given: Any) -> "Bounds":
        """Validate a user's bounds: None, or `(lower, upper)` with None for an open side."""
        if given is None:
            return UNBOUNDED
        is_sequence = isinstance(given, list | tuple) or (
            isinstance(given, np.ndarray) and given.ndim
        )
        if not is_sequence or len(given) != 2:
            raise InputError(f"bounds must be (lower, upper), such as (0, None), not {given!r}.")
        lower = _checked_end(given[0], -np.inf)
        upper = _checked_end(given[1], np.inf)
        if lower >= upper:
            raise InputError(f"The lower bound, {lower:g}, must be below the upper, {upper:g}.")
        return cls(lower, upper)

    def __bool__(self) -> bool:
        return self != UNBOUNDED

    @property
    def stated(self) -> list[float | None]:
        """The bounds as a user writes them: `[lower, upper]`, with None for an open side."""
        return [end if np.isfinite(end) else None for end in self]

    def signed(self, sign: float) -> "Bounds":
        """The bounds of the output multiplied by `sign`."""
        return Bounds(*sorted([sign * self.lower, sign * self.upper]))

    def within(self, other: "Bounds") -> "Bounds":
        """The intersection of these bounds with `other`."""
        return Bounds(max(self.lower, other.lower), min(self.upper, other.upper))

    def are_inside(self, values: Array) -> np.ndarray:
        """Whether each value is strictly between the bounds."""
        return (self.lower < values) & (values < self.upper)

    def clip(self, values: Array) -> Array:
        """`values`, with any beyond a bound moved onto it."""
        return np.clip(values, *self) if self else values

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and sd of a normal output after it is clipped to the bounds."""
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


_NATURAL_RANGES = (Bounds(0, 1), Bounds(0, 100), Bounds(0, np.inf), Bounds(-np.inf, 0))


def _checked_end(end: Any, widest: float) -> float:
    return widest if end is None or np.array_equal(end, widest) else check_number("A bound", end)


def natural_bounds(outputs: Array, stated: Bounds = UNBOUNDED) -> Bounds:
    """The bounds that outputs seem to have: those of a size, a fraction or a percentage.

    A `stated` bound stands in place of any that is guessed.
    """
    guessed = UNBOUNDED
    for natural in _NATURAL_RANGES:
        if len(outputs) and natural.lower <= outputs.min() and outputs.max() <= natural.upper:
            guessed = guessed.within(natural)
    return Bounds(*np.where(np.isfinite(stated), stated, guessed).tolist())


@dataclass(frozen=True, eq=False)
class OutputTransform:
    """The map between an output in the user's units and the latent values of its model.

    Attributes
    ----------
    centre, scale : float
        The mean and sd of the runs' outputs. The scale is 0 if they are constant and exact.
    warp : Warp
        From standardised outputs to latent values, at one draw of its hyperparameters.
    levelling : float
        How an output that flattens is extrapolated: 0 along its tangent, 1 flattening further.
    """

    centre: float
    scale: float
    bounds: Bounds = UNBOUNDED
    warp: Warp = NO_WARP
    levelling: float = 0.0

    @classmethod
    def of(cls, outputs: Array, bounds: Bounds, largest_noise: float) -> "OutputTransform":
        """The linear transform that standardises these `outputs`.

        If some lie on a bound, the mean and sd are estimated for the output before clipping, from a
        normal quantile plot. If all are equal, the scale is `largest_noise`, the largest noise sd.
        """
        are_inside = bounds.are_inside(outputs)
        if not are_inside.all() and len(np.unique(outputs[are_inside])) > 2:
            scores = special.ndtri((np.argsort(np.argsort(outputs)) + 0.5) / len(outputs))
            scale, centre = np.polyfit(scores[are_inside], outputs[are_inside], 1)
            return cls(float(centre), float(max(scale, outputs.std())), bounds)
        if np.ptp(outputs) > 4 * np.spacing(np.abs(outputs).max()):
            return cls(float(outputs.mean()), float(outputs.std()), bounds)
        return cls(float(outputs[0]), largest_noise, bounds)

    @property
    def is_constant(self) -> bool:
        """Whether the output has one value, and so no scale."""
        return self.scale == 0

    def with_warp(self, warp: Warp, levelling: float = 0.0) -> "OutputTransform":
        """A copy with another `warp`, the monotone curve applied to standardised outputs.

        `levelling`, from 0 to 1, is how far an output that flattens keeps doing so beyond the runs.
        """
        return replace(self, warp=warp, levelling=levelling)

    def in_sds(self, differences: Array) -> Array:
        """Differences of outputs, or their sds, in sds of the runs' outputs."""
        return differences / (self.scale or 1.0)

    def standardised(self, outputs: Array) -> Array:
        """Outputs less the runs' mean, divided by the runs' sd."""
        return self.in_sds(outputs - self.centre)

    def to_latent(self, outputs: Array) -> Array:
        """Convert unclipped `outputs` to the model's scale: standardise them, then warp them."""
        return self.warp.forward(self.standardised(outputs))[0]

    def derivative(self, outputs: Array) -> Array:
        """The derivative of the latent value in the output, at each of `outputs`."""
        return self.in_sds(np.exp(self.warp.forward(self.standardised(outputs))[1]))

    def to_uncut(self, latent: Array) -> Array:
        """Convert latent values to outputs in the user's units, not cut off at the bounds."""
        return self.centre + self.scale * self.warp.back(latent, self.levelling)

    def to_output(self, latent: Array) -> Array:
        """Convert latent values to outputs in the user's units, cut off at the bounds."""
        return self.bounds.clip(self.to_uncut(latent))

    def uncut_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The output's mean and variance before clipping to the bounds.

        `mean` and `variance` are those of a normal value on the model's standardised, warped scale.
        """
        mean, variance = self.warp.moments(mean, variance)
        return self.centre + self.scale * mean, self.scale**2 * variance

    def coefficients(self, latent: Array) -> Array:
        """Convert polynomial coefficients from the standardised scale to the output's units.

        `latent` is `(..., terms)`, with the constant term first.
        """
        coefficients = self.scale * latent
        coefficients[..., 0] += self.centre
        return coefficients
