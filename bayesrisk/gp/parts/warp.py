"""A learned monotone transform of the output. The other parts explain the warped runs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._compat import tensors
from bayesrisk._types import Array
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part
from bayesrisk.gp.priors import Prior, PriorOrValue
from bayesrisk.runs.warp import REACH, LearnedWarp, Warp

PRIOR_SDS = {"warp_bend": 2.0, "warp_ends": 1.0, "warp_power": 0.5}  # about 0, which is no warp
# The one-parameter family among them, free to span several orders of magnitude.
SHIFTED_LOGARITHM: dict[str, PriorOrValue] = {
    "warp_bend": Prior("Normal", mu=0, sigma=5.0),
    "warp_ends": np.zeros(1),
    "warp_power": np.zeros(1),
}
_STEP = 1e-7  # of the differences
_OFF_ZERO = 1e-8  # stands in for 0 in an expression; nearer, its gradient would be all rounding


class LatentRuns(NamedTuple):
    """The runs' warped outputs and error variances, at one value of the hyperparameters.

    Attributes
    ----------
    values : (n,) array
        The standardised outputs, through `warp`.
    log_derivatives : (n,) array
        The logarithm of the warp's derivative at each.
    variances : (n,) array
        The variance of each value's independent error.
    """

    warp: Warp
    values: Array
    log_derivatives: Array
    variances: Array


class WarpDerivatives(NamedTuple):
    """Derivatives of the runs' latent values and log Jacobians in one warp hyperparameter."""

    values: Array
    log_derivatives: Array


@dataclass(frozen=True, eq=False)
class WarpFamily(Part):
    """The family of `LearnedWarp`s for the standardised `outputs` of all a fidelity's runs."""

    outputs: Array
    reach: float = REACH

    @staticmethod
    def declare() -> list[Hyperparameter]:
        """The warp's three hyperparameters, in the order in which `LearnedWarp` takes them."""
        return [
            Hyperparameter(name, Prior("Normal", mu=0, sigma=sd), 1.0, positive=False)
            for name, sd in PRIOR_SDS.items()
        ]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare()

    def at(self, parameters: Parameters) -> LearnedWarp:
        """The warp at these hyperparameters."""
        bend, ends, power = (float(parameters[name][0]) for name in PRIOR_SDS)
        return LearnedWarp(self.outputs, bend, ends, power, self.reach)

    def derivatives(
        self, parameters: Parameters, outputs: Array, at: LatentRuns
    ) -> dict[str, WarpDerivatives]:
        """The warped `outputs`' derivatives in each hyperparameter, by finite differences.

        `at` holds the `outputs` as warped under `parameters`.
        """
        derivatives = {}
        for name in PRIOR_SDS:
            moved = self.at({**parameters, name: parameters[name] + _STEP})
            values, log_derivatives = moved.forward(outputs)
            derivatives[name] = WarpDerivatives(
                (values - at.values) / _STEP, (log_derivatives - at.log_derivatives) / _STEP
            )
        return derivatives


class WarpExpression:
    """A `family`'s `LearnedWarp` in PyTensor, at hyperparameters that are scalar tensors."""

    def __init__(self, family: WarpFamily, bend: Any, ends: Any, power: Any) -> None:
        pt = tensors()
        self._reach = family.reach
        self._least = family.outputs.min()
        self._range = np.ptp(family.outputs)
        self._bend = _off_zero(pt.clip(bend * pt.exp(power), -30, 30))
        self._ends = _off_zero(ends)
        self._rate = _off_zero((self._bend - bend) / 2)
        # Each is finite for either sign of `ends`, or the branch not taken would spoil a gradient.
        self._compression = pt.sqrt(pt.expm1(2 * pt.abs(self._ends)))
        self._stretch = pt.sqrt(-pt.expm1(-pt.abs(self._ends)))
        at_runs, _ = self._steps(pt.as_tensor(family.outputs))
        self._centre = at_runs.mean()
        self._scale = at_runs.std()

    def _steps(self, outputs: Any) -> tuple[Any, Any]:
        pt = tensors()
        rise = pt.expm1(self._bend)
        logs = _log1p((outputs - self._least) / self._range * rise)
        first = pt.log(2 * rise / self._bend / self._range) - logs
        bent = 2 * logs / self._bend - 1
        inside = pt.clip(bent, -1, 1)
        compressed = pt.arcsinh(self._compression * bent) / self._compression
        stretched = pt.arctanh(self._stretch * inside) / self._stretch
        stretched += (bent - inside) / pt.exp(self._ends)
        second = pt.where(
            self._ends > 0,
            -pt.log1p((self._compression * bent) ** 2) / 2,
            -pt.log1p(-((self._stretch * inside) ** 2)),
        )
        third = pt.minimum(self._rate * pt.where(self._ends > 0, compressed, stretched), 100)
        return pt.expm1(third) / self._rate, first + second + third

    def forward(self, outputs: Any) -> tuple[Any, Any]:
        """The warped standardised `outputs`, and the logarithm of the warp's derivative at each."""
        values, log_derivatives = self._steps(outputs)
        return (values - self._centre) / self._scale, log_derivatives - tensors().log(self._scale)

    def back(self, warped: Any) -> Any:
        """The standardised outputs that have these `warped` values."""
        pt = tensors()
        furthest = self._least + self._range * np.array([-self._reach, 1 + self._reach])
        limits, _ = self._steps(pt.as_tensor(furthest))
        values = pt.clip(self._centre + self._scale * warped, limits[0], limits[1])
        values = _log1p(self._rate * values) / self._rate
        end = pt.arctanh(self._stretch) / self._stretch
        inside = pt.clip(values, -end, end)
        bent = pt.where(
            self._ends > 0,
            pt.sinh(self._compression * values) / self._compression,
            pt.tanh(self._stretch * inside) / self._stretch
            + (values - inside) * pt.exp(self._ends),
        )
        rises = pt.expm1(self._bend / 2 * (bent + 1)) / pt.expm1(self._bend)
        return self._least + self._range * rises


def _off_zero(value: Any) -> Any:
    return value + 2 * _OFF_ZERO * (abs(value) < _OFF_ZERO).astype("float64")


def _log1p(values: Any) -> Any:
    pt = tensors()
    return pt.log1p(pt.maximum(values, np.nextafter(-1, 0)))
