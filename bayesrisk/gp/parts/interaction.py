"""The main part of the Kriging term: one Gaussian process in all the inputs (equations 13, 14)."""

from dataclasses import replace

import numpy as np

from bayesrisk.gp.parts.base import (
    REST_LENGTH,
    Hyperparameter,
    KrigingPart,
    Stationary,
    log_normal,
)
from bayesrisk.gp.priors import Prior


class Interaction(KrigingPart):
    """One Gaussian process in all the inputs: `amplitude**2 * kernel(dx / length_scale)`.

    The inputs that do not lead share one length scale, `rest_length_scale`.
    """

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        # Distances between points grow as the root of the number of inputs.
        lengths = log_normal(2 * np.sqrt(max(dimension, 1)), 1.5)
        return [
            Hyperparameter("amplitude", log_normal(0.3, 1.0), "output"),
            Hyperparameter(
                "length_scale", lengths, "input", coord="input", size=dimension, multimodal=True
            ),
        ]

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        amplitude, lengths = super().hyperparameters
        if self.are_leading is None:
            return [amplitude, lengths]
        # Among many inputs every run is far from every other, so under short length scales this
        # part would only be noise. These priors keep the two apart.
        of_leading = Prior("LogNormal", mu=lengths.prior.arguments["mu"], sigma=1.0)
        of_the_rest = Hyperparameter(
            REST_LENGTH, log_normal(30 * np.sqrt(self.dimension), 1.0), "input"
        )
        return [amplitude, replace(lengths, prior=of_leading), of_the_rest]

    @property
    def terms(self) -> list[Stationary]:
        rest = None if self.are_leading is None else np.eye(self.dimension)[:, ~self.are_leading]
        return [Stationary("amplitude", "length_scale", self.own_axes, shared_axes=rest)]
