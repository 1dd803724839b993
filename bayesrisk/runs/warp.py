"""Monotone transforms of the output (warps), at one value of their hyperparameters."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrisk._types import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(5)
REACH = 100  # ranges beyond the runs at which outputs are cut off, since a power may have a pole
_NEAR_ZERO = 1e-12  # stands in for 0, where the formulas have their limits


class Warp:
    """A monotone map of standardised outputs to latent values; this base is the identity."""

    def forward(self, outputs: Array) -> tuple[Array, Array]:
        """The warped `outputs`, and the logarithm of the warp's derivative at each."""
        return outputs, np.zeros_like(outputs)

    def back(self, warped: Array, levelling: float = 0.0) -> Array:
        """Invert the warp: the standardised outputs that have these `warped` values.

        `levelling` sets how an output that flattens is extrapolated beyond the runs: 0 follows the
        tangent, and 1 keeps flattening.
        """
        return warped

    def moments(
        self, mean: Array, variance: Array, through: "Warp | None" = None
    ) -> tuple[Array, Array]:
        """The output's mean and variance, from those of its normal warped value.

        If `through` is given, they are the moments of the output after that second warp.
        """
        through = through or NO_WARP
        if self is NO_WARP and through is NO_WARP:
            return mean, variance
        values = through.forward(self.back(mean + np.sqrt(variance) * _NODES[:, None]))[0]
        weights = _WEIGHTS / _WEIGHTS.sum()
        mean = weights @ values
        return mean, weights @ (values - mean) ** 2

    def __reduce__(self) -> str | tuple[Any, ...]:
        return "NO_WARP" if self is NO_WARP else super().__reduce__()


NO_WARP = Warp()


class LearnedWarp(Warp):
    """A warp in three steps, each shaped by one hyperparameter.

    It leaves the standardised outputs of the `runs` with a mean of 0 and an sd of 1.

    Parameters
    ----------
    bend : float
        The first step is the logarithm of the distance from a floor below the runs or, if `bend` is
        negative, from a ceiling above them. If `ends` or `power` is 0, the warp's derivative is
        `exp(bend)` times as large at the least run as at the greatest.
    ends : float
        The second step makes the derivative `exp(ends)` times as large in the middle as at both
        ends.
    power : float
        The third step turns the logarithm into the power `1 - exp(-power)` of the distance (Box and
        Cox, 1964). The floor moves with it so that `bend` stays, which keeps the posterior simple.
    reach : float
        How far beyond the runs the outputs are cut off, in ranges of the runs.
    """

    def __init__(
        self, runs: Array, bend: float, ends: float, power: float, reach: float = REACH
    ) -> None:
        self._runs = runs
        self._reach = reach
        self._least = runs.min()
        self._range = runs.max() - self._least
        self._bend = _off_zero(min(max(bend * math.exp(power), -30), 30))  # of the first step
        self._ends = _off_zero(ends)
        self._rate = _off_zero((self._bend - bend) / 2)
        self._at_runs = self._steps(runs)
        self._centre = self._at_runs[0].sum() / len(runs)
        deviations = self._at_runs[0] - self._centre
        self._scale = math.sqrt(deviations @ deviations / len(runs))

    @classmethod
    def box_cox(cls, runs: Array, depth: float, exponent: float) -> "LearnedWarp":
        """The Box-Cox warp: a power of the output's distance from a floor.

        The `exponent` is below 1, and the floor is `depth` times the runs' range under the least
        run.
        """
        return cls(runs, math.log1p(1 / depth) * (1 - exponent), 0, -math.log1p(-exponent))

    @cached_property
    def _limits(self) -> Array:
        return self._steps(self._least + self._range * np.array([-self._reach, 1 + self._reach]))[0]

    def _steps(self, outputs: Array) -> tuple[Array, Array]:
        logs = _log1p((outputs - self._least) / self._range * np.expm1(self._bend))
        first = np.log(2 * special.exprel(self._bend) / self._range) - logs
        values, second = _at_ends(2 * logs / self._bend - 1, self._ends)
        third = np.minimum(self._rate * values, 100)
        return np.expm1(third) / self._rate, first + second + third

    def forward(self, outputs: Array) -> tuple[Array, Array]:
        values, log_derivatives = self._at_runs if outputs is self._runs else self._steps(outputs)
        return (values - self._centre) / self._scale, log_derivatives - np.log(self._scale)

    def back(self, warped: Array, levelling: float = 0.0) -> Array:
        values = np.clip(self._centre + self._scale * warped, *self._limits)
        bent = _from_ends(_log1p(self._rate * values) / self._rate, self._ends, levelling)
        rises = np.expm1(self._bend / 2 * (bent + 1)) / np.expm1(self._bend)
        return self._least + self._range * rises


def _off_zero(value: float) -> float:
    return value if abs(value) > _NEAR_ZERO else _NEAR_ZERO


def _log1p(values: Array) -> Array:
    """`log(1 + values)`, kept finite at and below -1."""
    return np.log1p(np.maximum(values, np.nextafter(-1, 0)))


def _at_ends(values: Array, ends: float) -> tuple[Array, Array]:
    """Apply a warp's second step to `values`; return the results and the log derivatives.

    The step compresses both ends if `ends` is positive, and otherwise stretches them. The runs lie
    between -1 and 1. Stretching continues linearly outside that range, so it implies no bound on
    the output.
    """
    if ends > 0:
        rate = np.sqrt(np.expm1(2 * ends))
        return np.arcsinh(rate * values) / rate, -np.log1p((rate * values) ** 2) / 2
    rate = np.sqrt(-np.expm1(ends))
    inside = np.clip(values, -1, 1)
    beyond = (values - inside) / np.exp(ends)
    return np.arctanh(rate * inside) / rate + beyond, -np.log1p(-((rate * inside) ** 2))


def _from_ends(values: Array, ends: float, levelling: float) -> Array:
    if ends > 0:
        rate = np.sqrt(np.expm1(2 * ends))
        return np.sinh(rate * values) / rate
    rate = np.sqrt(-np.expm1(ends))
    inside = np.clip(values, -np.arctanh(rate) / rate, np.arctanh(rate) / rate)
    tangent = np.tanh(rate * inside) / rate + (values - inside) * np.exp(ends)
    return tangent + levelling * (np.tanh(rate * values) / rate - tangent)
