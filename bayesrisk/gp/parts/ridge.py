"""A Gaussian process along the few directions in which the output changes most.

The first is that in which it rises fastest, and the whole Kriging term may grow along that one.
Without this part, a stationary process understates the tail of a convex output.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._compat import pymc, tensors
from bayesrisk._compiled import compiled
from bayesrisk._statistics import with_fixed_signs
from bayesrisk._types import Array
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    OptionalPart,
    Parameters,
    Stationary,
    Variables,
    log_normal,
)

_AMPLITUDE = "ridge_amplitude"
_LENGTH = "ridge_length_scale"
GROWTH = "growth"
_STEEPEST = 0.7  # the most that the envelope's logarithm may rise for each sd along the ridge
_ROUNDING = 1e-10
_MOST_DIRECTIONS = 4
_INPUTS_FOR_A_DIRECTION = 2  # with fewer, the process in all the inputs does as well
_LEAST_SLOPE = 0.1  # along a further direction, in root mean square, over that along the steepest


@dataclass(frozen=True, eq=False)
class Ridge(OptionalPart):
    """A Gaussian process along `(d, k)` `directions`, with an envelope along the first.

    Its covariance is `ridge_amplitude**2 * kernel(dx @ directions / ridge_length_scale)`. Positions
    along each direction have unit variance.
    """

    directions: Array

    name = "ridge"
    learned = ("directions",)

    @property
    def direction(self) -> Array:
        """The first direction."""
        return self.directions[:, 0]

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        return [
            Hyperparameter(_AMPLITUDE, log_normal(0.3, 1.0), "output"),
            Hyperparameter(_LENGTH, log_normal(3.0, 0.7), "input"),
            Hyperparameter(GROWTH, log_normal(1.0, 0.3), 1.0),
        ]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        amplitude, length, growth = super().hyperparameters
        count = self.directions.shape[1]
        lengths = length if count == 1 else replace(length, coord="direction", size=count)
        return [amplitude, lengths, growth]

    @staticmethod
    def learn(points: Array, mean: Array) -> dict[str, Array] | None:
        """Find the one direction in which the predicted output rises fastest, by a linear fit.

        `mean` is the best model's prediction at each of `points`. The result is None if the linear
        fit is flat.
        """
        gradient = np.linalg.lstsq(points, mean - mean.mean())[0]
        spread = (points @ gradient).std()
        return {"directions": gradient[:, None] / spread} if spread else None

    def refined(self, points: Array, gradients: Callable[[], Array]) -> dict[str, Array] | None:
        """The first direction, and those across it in which the `gradients` are largest.

        Together they span the active subspace (Constantine, 2015).
        """
        learnable = int(points.any(axis=0).sum())
        most = min(learnable // _INPUTS_FOR_A_DIRECTION, _MOST_DIRECTIONS)
        if most < 2:
            return None
        slopes = gradients()
        along = self.direction / np.linalg.norm(self.direction)
        _, sizes, axes = np.linalg.svd(
            slopes - np.outer(slopes @ along, along), full_matrices=False
        )
        further = axes[sizes > _LEAST_SLOPE * np.linalg.norm(slopes, 2)][: most - 1].T
        if not further.size:
            return None
        further = with_fixed_signs(further) / (points @ further).std(axis=0)
        return {"directions": np.column_stack([self.direction, further])}

    @property
    def fitted_numbers(self) -> int:
        return int(np.sum(np.abs(self.directions[:, 1:]) > _ROUNDING))

    @property
    def terms(self) -> list[Stationary]:
        return [Stationary(_AMPLITUDE, _LENGTH, self.directions)]

    def __str__(self) -> str:
        count = self.directions.shape[1]
        return super().__str__() + f" along {count} directions" * (count > 1)

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters]:
        factors = np.empty(len(points))
        log_derivatives = np.empty(len(points))
        log_growth = math.log(parameters[GROWTH][0])
        envelope_at(log_growth, points @ self.direction, factors, log_derivatives)
        return factors, {GROWTH: log_derivatives}

    def enveloped(self, variables: Variables, kriging: Any) -> Any:
        pt = tensors()
        rate = _STEEPEST * pt.tanh(pt.log(variables[GROWTH][0]) / _STEEPEST)

        def envelope(points: Any) -> Any:
            return pt.exp(pt.arcsinh(rate * (points @ self.direction)))

        return pymc().gp.cov.ScaledCov(self.dimension, kriging, envelope)


@compiled
def envelope_at(
    log_growth: float, positions: Array, factors: Array, log_derivatives: Array
) -> None:
    """Fill in the Kriging term's factor at each position along the ridge, and its log derivative.

    It is near `growth ** position`, but with a capped rate, and only linear far out. A true
    exponential turns a jump, with smooth runs on one side of it, into absurd variances on the
    other.
    """
    share = math.tanh(log_growth / _STEEPEST)
    for point in range(len(positions)):
        exponent = _STEEPEST * share * positions[point]
        hypotenuse = math.sqrt(1 + exponent * exponent)
        rise = hypotenuse + abs(exponent)  # the exponential of the inverse hyperbolic sine
        factors[point] = rise if exponent > 0 else 1 / rise
        log_derivatives[point] = positions[point] * (1 - share * share) / hypotenuse
