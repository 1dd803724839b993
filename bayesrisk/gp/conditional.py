"""What the dense and the sparse solver have in common: one level's posterior at one draw."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.gaussian_process import GaussianProcess, Parameters
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import Moments, QueryPoints


class Conditional(ABC):
    """The Gaussian posterior of a level's function, for one value of all the hyperparameters.

    Parameters
    ----------
    cheaper : Conditional, optional
        The level below. Without it, a linked process takes that level from its `Link`, and
        `moments` and `paths` leave its share out.
    anchors : (k, d) array, optional
        Points with which `moments` is to give covariances.

    Attributes
    ----------
    coefficients : (terms,) array
        The trend's posterior mean.
    """

    coefficients: Array
    _spread: Array  # spread.T @ spread is the coefficients' covariance

    def __init__(
        self,
        gp: GaussianProcess,
        parameters: Parameters,
        cheaper: "Conditional | None",
        anchors: Array | None,
    ) -> None:
        self.gp, self.cheaper = gp, cheaper
        self.noise = float(parameters["noise"][0]) if gp.learns_noise else 0.0
        self._rho = parameters.get("rho", np.empty(0))
        self._anchors = QueryPoints(gp.points[:0] if anchors is None else anchors)

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """`(count, terms)` exact draws."""
        return self.coefficients + rng.standard_normal((count, len(self._spread))) @ self._spread

    def _group(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Paths with their trend and the cheaper level's share, and no Kriging term yet."""
        cheaper = self.cheaper.paths(count, rng) if self.cheaper else None
        coefficients = self.draw_coefficients(count, rng)
        return PathGroup(self.gp, self.noise, self._rho, coefficients, None, cheaper)

    @abstractmethod
    def moments(self, query: QueryPoints) -> Moments:
        """The function's mean and variance, and its covariance with the anchors."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's error when predicted from the others, and that error's variance.

        The coefficients are estimated anew without the run (Dubrule, 1983).
        """

    @abstractmethod
    def paths(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Draw `count` functions."""

    @abstractmethod
    def absorb(self, group: PathGroup[Any], weights: Array) -> None:
        """Add `(count, anchors)` weights times the covariance with the anchors to `group`.

        This is how a dearer level's runs correct this level's paths.
        """
