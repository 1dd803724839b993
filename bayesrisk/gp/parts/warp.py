"""A learned monotone transform of the output. The other parts explain the warped runs."""

from dataclasses import dataclass

from bayesrisk._types import Array
from bayesrisk.gp.parts.base import Hyperparameter, Parameters, Part
from bayesrisk.gp.priors import Prior
from bayesrisk.runs.warp import LearnedWarp

PRIOR_SDS = {"warp_bend": 2.0, "warp_ends": 1.0, "warp_power": 0.5}  # about 0, which is no warp
_STEP = 1e-7  # of the differences


@dataclass(frozen=True, eq=False)
class WarpFamily(Part):
    """The family of `LearnedWarp`s for the standardised `outputs` of all a fidelity's runs."""

    outputs: Array

    @staticmethod
    def declare() -> list[Hyperparameter]:
        """The arguments of a `LearnedWarp`, in their order."""
        return [
            Hyperparameter(name, Prior("Normal", mu=0, sigma=sd), 1.0, positive=False)
            for name, sd in PRIOR_SDS.items()
        ]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.declare()

    def at(self, parameters: Parameters) -> LearnedWarp:
        """The warp at these hyperparameters."""
        return LearnedWarp(self.outputs, *(float(parameters[name][0]) for name in PRIOR_SDS))

    def derivatives(
        self, parameters: Parameters, values: Array, warped: Array, log_slopes: Array
    ) -> tuple[Parameters, Parameters]:
        """In each hyperparameter: of the `(1, n)` `warped` values, and of their log Jacobian."""
        of_values = {}
        of_jacobian = {}
        for name in PRIOR_SDS:
            moved = self.at({**parameters, name: parameters[name] + _STEP}).forward(values)
            of_values[name] = (moved[0] - warped)[None] / _STEP
            of_jacobian[name] = (moved[1] - log_slopes).sum(keepdims=True) / _STEP
        return of_values, of_jacobian
