"""The main part of the Kriging term: one Gaussian process in all the inputs (equations 13, 14)."""

import numpy as np

from bayesrisk.gp.parts.base import (
    Hyperparameter,
    KrigingPart,
    Stationary,
    log_normal,
)


class Interaction(KrigingPart):
    """One Gaussian process in all the inputs: `amplitude**2 * kernel(dx / length_scale)`."""

    @staticmethod
    def declare(dimension: int) -> list[Hyperparameter]:
        # Distances between points grow as the root of the number of inputs.
        lengths = log_normal(2 * np.sqrt(dimension), 1.5)
        return [
            Hyperparameter("amplitude", log_normal(0.3, 1.0), "output"),
            Hyperparameter(
                "length_scale", lengths, "input", coord="input", size=dimension, multimodal=True
            ),
        ]

    @property
    def terms(self) -> list[Stationary]:
        return [Stationary("amplitude", "length_scale", np.eye(self.dimension))]
