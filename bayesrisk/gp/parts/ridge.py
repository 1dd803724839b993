"""A Gaussian process along the direction in which the output rises fastest.

The whole Kriging term may also grow along that direction. Without this part, a stationary process
understates the tail of a convex output.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesrisk._compiled import compiled
from bayesrisk._types import Array
from bayesrisk.gp.parts.base import (
    Hyperparameter,
    OptionalPart,
    Parameters,
    Stationary,
    log_normal,
)

_AMPLITUDE = "ridge_amplitude"
_LENGTH = "ridge_length_scale"
GROWTH = "growth"
_STEEPEST = 0.7  # the most that the envelope's logarithm may rise for each sd along the ridge


@dataclass(frozen=True, eq=False)
class Ridge(OptionalPart):
    """A Gaussian process along one `direction`, with an envelope that may grow along it.

    Its covariance is `ridge_amplitude**2 * kernel(dx @ direction / ridge_length_scale)`.
    """

    direction: Array

    name = "ridge"
    learned = ("direction",)

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        return [
            Hyperparameter(_AMPLITUDE, log_normal(0.3, 1.0), "output"),
            Hyperparameter(_LENGTH, log_normal(3.0, 0.7), "input"),
            Hyperparameter(GROWTH, log_normal(1.0, 0.3), 1.0),
        ]

    @staticmethod
    def learn(points: Array, mean: Array) -> dict[str, Array] | None:
        """Find the `direction` in which the predicted output rises fastest, by a linear fit.

        `mean` is the best model's prediction at each of `points`. The direction is scaled so that
        positions along it have unit variance. The result is None if the linear fit is flat.
        """
        gradient = np.linalg.lstsq(points, mean - mean.mean())[0]
        spread = (points @ gradient).std()
        return {"direction": gradient / spread} if spread else None

    @property
    def terms(self) -> list[Stationary]:
        return [Stationary(_AMPLITUDE, _LENGTH, self.direction[:, None])]

    def envelope(self, parameters: Parameters, points: Array) -> tuple[Array, Parameters]:
        factors = np.empty(len(points))
        log_derivatives = np.empty(len(points))
        log_growth = math.log(parameters[GROWTH][0])
        envelope_at(log_growth, points @ self.direction, factors, log_derivatives)
        return factors, {GROWTH: log_derivatives}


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
