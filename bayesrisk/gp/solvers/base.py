"""The solvers' base class: one fidelity's posterior at one value of the hyperparameters."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.model import GaussianProcess, LeftOut
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import Moments, QueryPoints


class Conditional(ABC):
    """A Gaussian process conditioned on its runs, at one value of all the hyperparameters.

    Parameters
    ----------
    lower : Conditional, optional
        The next lower fidelity's posterior. If omitted, the mean and covariance stored in
        `gp.link` replace it at the runs, and `moments` and `paths` omit its contribution.
    anchors : (k, d) array, optional
        Points with which `moments` is to give covariances: the runs of the higher fidelities.

    Attributes
    ----------
    coefficients : (terms,) array
        The trend's posterior mean.
    warp : Warp
        The monotone transform of the output. All values here are on the transformed scale.
    """

    coefficients: Array
    _spread: Array  # spread.T @ spread is the coefficients' covariance

    def __init__(
        self,
        gp: GaussianProcess,
        parameters: Parameters,
        lower: "Conditional | None",
        anchors: Array | None,
    ) -> None:
        self.gp = gp
        self.parameters = parameters
        self.lower = lower
        self.latent = gp.latent_runs(parameters)
        self.warp = self.latent.warp
        self._anchors = QueryPoints(gp.points[:0] if anchors is None else anchors)

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `(count, terms)` trend coefficients from their exact posterior."""
        return self.coefficients + rng.standard_normal((count, len(self._spread))) @ self._spread

    def mean(self, query: QueryPoints) -> Array:
        """The posterior mean at the query points, which may cost less than all the `moments`."""
        return self.moments(query).mean

    def left_out(self) -> LeftOut:
        """Each run's leave-one-out log density, error and variance, for the standardised output."""
        return self.gp.left_out(self.latent, *self.leave_one_out())

    def _group(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Draw the trend and lower fidelity of `count` functions, but not their Kriging term."""
        lower = self.lower.paths(count, rng) if self.lower else None
        return PathGroup(self.gp, self.parameters, self.draw_coefficients(count, rng), None, lower)

    @abstractmethod
    def moments(self, query: QueryPoints) -> Moments:
        """The posterior mean and variance at `query`, and its covariance with the `anchors`.

        The anchors are the points given at construction: the runs of the higher fidelities.
        """

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's error when predicted from the others, and that error's variance.

        The coefficients are estimated anew without the run (Dubrule, 1983).
        """

    def leave_groups_out(self, groupings: Iterable[Indices]) -> Iterator[tuple[Array, Array]]:
        """For each grouping, yield the runs' errors and variances with whole groups left out.

        A grouping gives each run a group number.
        """
        raise NotImplementedError("The sparse solver leaves out one run at a time.")

    @abstractmethod
    def paths(self, count: int, rng: np.random.Generator) -> PathGroup[Any]:
        """Draw `count` functions from the posterior."""

    @abstractmethod
    def absorb(self, group: PathGroup[Any], weights: Array) -> None:
        """Update the drawn functions `group`, in place, for the runs of higher fidelities.

        Each function gains its row of the `(count, anchors)` `weights` times the posterior
        covariance with the anchors, which are the points of those runs.
        """
