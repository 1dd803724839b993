"""The model of one fidelity's standardised runs: a sum of covariance parts (equation 12)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesrisk._types import Array, Indices
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.kernels import Kriging
from bayesrisk.gp.markov.field import MarkovField
from bayesrisk.gp.parts.base import Hyperparameter, KrigingPart, Parameters
from bayesrisk.gp.parts.gradients import Gradients
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.noise import Noise
from bayesrisk.gp.parts.trend import Trend
from bayesrisk.gp.parts.warp import LatentRuns, WarpFamily
from bayesrisk.gp.query import QueryPoints
from bayesrisk.runs.warp import NO_WARP, Warp

# Each run's prior variance grows by this share, which keeps every matrix positive definite.
JITTER = 1e-10
FAR_OUT = 30.0  # an unconstrained hyperparameter
_IGNORED = 1e-12  # an input's weight in a kernel; at 0, its spectrum would have no length scale


class LeftOut(NamedTuple):
    """Each standardised output's log density, error and variance, when it is left out."""

    log_densities: Array
    errors: Array
    variances: Array


def is_far_out(unconstrained: Array) -> bool:
    """Whether hyperparameters are NaN, or so far out that only a diverging step reaches them."""
    return not np.abs(unconstrained).max(initial=0) < FAR_OUT


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """One fidelity's standardised runs and their model: trend + Kriging term + noise + link.

    Attributes
    ----------
    points, values : (n, d) and (n,) arrays
    kriging_parts : sequence of KrigingPart
        Empty for the polynomial alone, and where a `field` is the Kriging term.
    link : Link or None
        To the next lower fidelity.
    warp : WarpFamily or None
        With one, the parts explain the warped `values`.
    censoring : Censoring or None
        The pseudo-observations that the parts explain, in place of runs on a bound.
    inducing : integer array or None
        The runs through which the Kriging term is conditioned on all, if they are very many.
    unseen : (d,) boolean array or False
        The inputs that this fidelity lacks. Its `points` have 0 there, and its parts ignore them.
    gradients : Gradients or None
        With them, the solvers work on `with_difference_points`.
    """

    points: Array
    values: Array
    trend: Trend
    kriging_parts: Sequence[KrigingPart]
    noise: Noise
    field: MarkovField | None = None
    link: Link | None = None
    warp: WarpFamily | None = None
    censoring: Censoring | None = None
    inducing: Indices | None = None
    unseen: np.ndarray | bool = False
    gradients: Gradients | None = None

    jitter = JITTER

    def at(self, rows: Indices) -> "GaussianProcess":
        """This process with only the runs at `rows`, and no inducing points."""
        return replace(
            self,
            points=self.points[rows],
            values=self.values[rows],
            trend=self.trend.at(rows),
            noise=self.noise.at(rows),
            link=self.link and self.link.at(rows),
            censoring=self.censoring and self.censoring.at(rows),
            inducing=None,
            gradients=self.gradients and self.gradients.at(rows),
        )

    @cached_property
    def with_difference_points(self) -> "GaussianProcess":
        """This process with a finite-difference point added for each derivative of the runs."""
        gradients = self.gradients
        if not gradients:
            return self
        basis_matrix = np.vstack([self.trend.basis_matrix, gradients.basis_matrix])
        rows: dict[str, Any] = {
            "points": np.vstack([self.points, gradients.points]),
            "values": np.append(self.values, self.values[gradients.owners] + gradients.rises),
            "trend": replace(self.trend, basis_matrix=basis_matrix),
        }
        return _WithDifferencePoints(
            **{field.name: vars(self)[field.name] for field in fields(self)} | rows
        )

    @cached_property
    def query(self) -> QueryPoints:
        """The runs' points as `QueryPoints`, which cache their basis matrices."""
        return QueryPoints(self.points)

    @cached_property
    def on_mesh(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The mesh's interpolation matrix at the runs, and the outer products of its rows."""
        assert self.field is not None
        return self.field.mesh.interpolation(self.points), self.field.mesh.squares(self.points)

    @cached_property
    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """All the parts' hyperparameters by name, in the order in which a vector holds them."""
        parts = [self.trend, *self.kriging_parts, self.field, self.noise, self.link, self.warp]
        declared = [
            each for part in (*parts, self.gradients) if part for each in part.hyperparameters
        ]
        named = {each.name: each for each in declared}
        assert len(named) == len(declared), "Two parts have a hyperparameter of one name."
        return named

    @cached_property
    def _positive(self) -> np.ndarray:
        each = self.hyperparameters.values()
        return np.array([h.positive for h in each for _ in range(h.size)], dtype=bool)

    @property
    def size(self) -> int:
        """The length of a vector of hyperparameters."""
        return len(self._positive)

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Split the last axis of `vector` into a view for each hyperparameter, by name."""
        named = {}
        start = 0
        for name, hyperparameter in self.hyperparameters.items():
            named[name] = vector[..., start : start + hyperparameter.size]
            start += hyperparameter.size
        return named

    def concatenate(self, named: Parameters) -> Array:
        """Join the hyperparameters' `named` arrays along the first axis, in vector order."""
        return np.concatenate([named[name] for name in self.hyperparameters])

    def constrain(self, unconstrained: Array) -> Array:
        """Hyperparameters from their `unconstrained` values: `exp` of the positive ones."""
        return np.exp(unconstrained, out=unconstrained.copy(), where=self._positive)

    def unconstrain(self, parameters: Array) -> Array:
        """The inverse of `constrain`."""
        return np.log(parameters, out=parameters.copy(), where=self._positive)

    def named(self, unconstrained: Array) -> dict[str, Array]:
        """The hyperparameters by name, from a vector of their `unconstrained` values."""
        return self.unpack(self.constrain(unconstrained))

    def warp_at(self, parameters: Parameters) -> Warp:
        """The warp from standardised outputs to latent values, at these hyperparameters."""
        return self.warp.at(parameters) if self.warp else NO_WARP

    def latent_runs(self, parameters: Parameters) -> LatentRuns:
        """The runs' warped values and error variances at these hyperparameters."""
        warp = self.warp_at(parameters)
        values, log_derivatives = warp.forward(
            self.censoring.values if self.censoring else self.values
        )
        return LatentRuns(
            warp, values, log_derivatives, self._error_variances(parameters, log_derivatives)
        )

    def _error_variances(self, parameters: Parameters, log_derivatives: Array) -> Array:
        variances = self.noise.variance(parameters, log_derivatives)
        return variances + self.censoring.variances if self.censoring else variances

    def left_out(self, latent: LatentRuns, errors: Array, variances: Array) -> LeftOut:
        """Convert leave-one-out `errors` and `variances` from latent values to outputs.

        A run on a bound has its log probability, and no error if it is predicted to be there.
        """
        outputs = self.values
        count = len(outputs)  # the rest of `latent` are finite-difference points
        log_derivatives = latent.log_derivatives[:count]
        log_densities = (
            log_derivatives - (errors**2 / variances + np.log(2 * np.pi * variances)) / 2
        )
        if self.censoring:
            sides = self.censoring.sides
            means, variances = self.censoring.predictions(errors, variances)
            beyond = sides * (means - outputs)
            log_chances = special.log_ndtr(beyond / np.sqrt(variances))
            log_densities = np.where(sides, log_chances, log_densities)
            return LeftOut(log_densities, (outputs - means) * (beyond <= 0), variances)
        if not self.warp:
            return LeftOut(log_densities, errors, variances)
        # Noise that is not learned is added to the output, and so does not pass through the warp.
        fixed = self.noise.fixed_variance
        of_function = np.maximum(variances - fixed * np.exp(2 * log_derivatives), 0)
        means, of_function = latent.warp.moments(latent.values[:count] - errors, of_function)
        return LeftOut(log_densities, outputs - means, of_function + fixed)

    def kriging(self, parameters: Parameters) -> Kriging | None:
        """The Kriging term's prior at these hyperparameters; None if it has no Kriging parts."""
        seen = np.where(self.unseen, _IGNORED, 1.0)
        components = [
            replace(component, projection=component.projection * np.reshape(seen, (-1, 1)))
            for part in self.kriging_parts
            for component in part.components(parameters)
        ]
        if not components:
            return None
        return Kriging(components, partial(_envelope, self.kriging_parts, parameters, seen))


def _envelope(
    parts: Sequence[KrigingPart], parameters: Parameters, seen: Array, points: Array
) -> Array:
    """The product of the parts' envelopes at each point."""
    factors = np.ones(len(points))
    for part in parts:
        envelope = part.envelope(parameters, points * seen)
        if envelope:
            factors *= envelope[0]
    return factors


class _WithDifferencePoints(GaussianProcess):
    """A Gaussian process whose rows are the runs and then their finite-difference points.

    Its `noise` still has one entry for each run. `Gradients.packed` shares that among the rows.
    """

    jitter = 1e-12  # a step divides it

    def _error_variances(self, parameters: Parameters, log_derivatives: Array) -> Array:
        assert self.gradients is not None
        return self.gradients.variances(parameters, len(self.noise.stated_variance))
