"""The model of one fidelity's standardised runs: a sum of covariance parts (equation 12)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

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
from bayesrisk.gp.parts.warp import WarpFamily
from bayesrisk.gp.query import QueryPoints
from bayesrisk.runs.warp import Warp

# Each run's prior variance grows by this share, which keeps every matrix positive definite.
JITTER = 1e-10
_IGNORED = 1e-12  # an input's weight in a kernel; at 0, its spectrum would have no length scale


def is_far_out(unconstrained: Array) -> bool:
    """Whether hyperparameters are NaN, or so far out that only a diverging step reaches them."""
    return not np.abs(unconstrained).max(initial=0) < 30


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The runs, and the parts that explain them: trend + Kriging term + noise + link.

    Attributes
    ----------
    points, values : (n, d) and (n,) arrays
    kriging_parts : sequence of KrigingPart
        Empty for the polynomial alone, and where a `field` is the Kriging term.
    link : Link or None
        To the next lower fidelity.
    warp : WarpFamily or None
        With one, the parts explain the warped `values`. The sparse solver does not take it.
    censoring : Censoring or None
        The stand-ins that the parts explain, for runs on a bound or wild. It goes with no warp.
    inducing : integer array or None
        The runs through which the Kriging term is conditioned on all, if they are very many.
    unseen : (d,) boolean array or False
        The inputs that this fidelity lacks. Its `points` have 0 there, and its parts ignore them.
    gradients : Gradients or None
        With them, the solvers work on `with_difference_points`. They go with no field, link,
        censoring or inducing points.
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
        """The same with only some of the runs."""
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
        """The same with a further row for each entry of the runs' gradients."""
        gradients = self.gradients
        if not gradients:
            return self
        basis_matrix = np.vstack([self.trend.basis_matrix, gradients.basis_matrix])
        rows: dict[str, Any] = {
            "points": np.vstack([self.points, gradients.points]),
            "values": np.append(self.values, self.values[gradients.owners] + gradients.rises),
            "trend": replace(self.trend, basis_matrix=basis_matrix),
        }
        return _WithDifferencePoints(**{f.name: getattr(self, f.name) for f in fields(self)} | rows)

    @cached_property
    def query(self) -> QueryPoints:
        """The runs' points."""
        return QueryPoints(self.points)

    @cached_property
    def on_mesh(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The mesh's `interpolation` and `squares` at the runs."""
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
        """Views of the last axis of `vector`, by hyperparameter."""
        named = {}
        start = 0
        for name, hyperparameter in self.hyperparameters.items():
            named[name] = vector[..., start : (start := start + hyperparameter.size)]
        return named

    def concatenate(self, named: Parameters) -> Array:
        """The inverse of `unpack`, along the first axis."""
        return np.concatenate([named[name] for name in self.hyperparameters])

    def constrain(self, unconstrained: Array) -> Array:
        """The hyperparameters along the last axis, from the logarithms of the positive ones."""
        return np.exp(unconstrained, out=unconstrained.copy(), where=self._positive)

    def named(self, unconstrained: Array) -> dict[str, Array]:
        """`constrain`, then `unpack`."""
        return self.unpack(self.constrain(unconstrained))

    def warp_at(self, parameters: Parameters) -> Warp:
        """The map between standardised outputs and the values that the parts explain."""
        return self.warp.at(parameters) if self.warp else Warp()

    def explained(self, warp: Warp) -> tuple[Array, Array]:
        """The values that the parts explain, and the logarithms of the curve's slopes there."""
        return warp.forward(self.censoring.values if self.censoring else self.values)

    def error_variances(self, parameters: Parameters) -> Array:
        """Those of the values that the parts explain."""
        return self.noise.variance(parameters) + (self.censoring.variances if self.censoring else 0)

    def of_outputs(self, warp: Warp, errors: Array, variances: Array) -> Array:
        """`(3, n)`: each standardised output's log density, error and variance.

        They follow from normal `errors` of the values that the parts explain. A run on a bound has
        its log probability, and no error if it is predicted to be there.
        """
        outputs = self.values
        censoring = self.censoring
        values, log_slopes = self.explained(warp)
        log_density = log_slopes - 0.5 * (errors**2 / variances + np.log(2 * np.pi * variances))
        if not censoring:
            means, variances = warp.moments(values - errors, variances)
            return np.array([log_density, outputs - means, variances])
        means, variances = censoring.predictions(errors, variances)
        sides = censoring.sides
        beyond = sides * (means - outputs)
        log_density = np.where(sides, special.log_ndtr(beyond / np.sqrt(variances)), log_density)
        return np.array([log_density, (outputs - means) * (beyond <= 0), variances])

    def kriging(self, parameters: Parameters) -> Kriging | None:
        """The Kriging term, if there is one."""
        parts = self.kriging_parts
        seen = np.where(self.unseen, _IGNORED, 1.0)

        def envelope(points: Array) -> Array:
            factors = np.ones(len(points))
            for part in parts:
                found = part.envelope(parameters, points * seen)
                if found:
                    factors *= found[0]
            return factors

        components = [
            replace(each, projection=each.projection * np.reshape(seen, (-1, 1)))
            for part in parts
            for each in part.components(parameters)
        ]
        return Kriging(components, envelope) if components else None


class _WithDifferencePoints(GaussianProcess):
    """Its `noise` is still one for each run. `Gradients.packed` shares that among the rows."""

    jitter = 1e-12  # a step divides it

    def error_variances(self, parameters: Parameters) -> Array:
        assert self.gradients is not None
        return self.gradients.variances(parameters, len(self.noise.stated_variance))
