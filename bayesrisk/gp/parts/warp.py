"""A learned monotone transform of the output. The other parts explain the warped runs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
