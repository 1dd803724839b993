"""What estimators compute with: a posterior's functions, and paths drawn from it, as arrays.

Every output is an *uncut* function, plus scatter, cut off at the output's bounds. An estimator sees
uncut values only to find its way across a plateau; what it measures is always cut off.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.runs.transform import Bounds


class Scatter(NamedTuple):
    """One draw of the scatter about each path at each point.

    Attributes
    ----------
    scores : (paths, m) array
        Independent and standard normal. A higher one gives a higher output, as a rule.
    sizes : (paths, 1) array
        The square root of the share of the scatter's variance that is real variation of the output.
    rng : Generator
        For paths whose scatter has more than one source.
    """

    scores: Array
    sizes: Array
    rng: np.random.Generator

    def at(self, columns: slice) -> "Scatter":
        """The same at some of the points."""
        return self._replace(scores=self.scores[:, columns])


@dataclass(frozen=True, eq=False)
class PathValues:
    """Paths at `m` points, without their scatter and with it, each as a `(paths, m)` array."""

    uncut: Array
    uncut_with_scatter: Array
    bounds: Bounds

    def times(self, sign: float) -> "PathValues":
        """The same for the output times 1 or -1."""
        if sign == 1:
            return self
        return PathValues(-self.uncut, -self.uncut_with_scatter, self.bounds.signed(sign))

    def values(self, rows: slice = slice(None), moves: Array | float = 0.0) -> Array:
        """The functions of some paths, each moved by `moves` before it is cut off."""
        return self.bounds.clip(self.uncut[rows] + moves)

    def observed(self, rows: slice = slice(None), moves: Array | float = 0.0) -> Array:
        """As `values`, but what would be observed: the output with its scatter."""
        return self.bounds.clip(self.uncut_with_scatter[rows] + moves)


class OutputPaths(ABC):
    """Functions drawn from a posterior. Call it on `n` points for a `(paths, n)` array."""

    def __init__(self, inputs: Inputs, bounds: Bounds, count: int) -> None:
        self._names = inputs.names
        self._count = count
        self.bounds = bounds

    @property
    def scatter_is_real(self) -> bool:
        """Whether `scatter` is known to be variation of the output, and not noise in the runs."""
        return False

    @property
    def cheaper(self) -> "OutputPaths | None":
        """The same draws at the fidelity below, if there is one."""
        return None

    @property
    def polynomial(self) -> Polynomial | None:
        """Their coefficients, if they are orthonormal expansions in independent inputs."""
        return None

    @abstractmethod
    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        """At `(m, d)` points. With no `scatter`, what is observed is the function itself."""

    @abstractmethod
    def uncut_scatter(self, points: Array) -> Array:
        """`(paths, m)` or `(paths, 1)` sds of the scatter, before the output is cut off."""

    def scatter(self, X: Any) -> Array:
        """`(paths, n)` or `(paths, 1)` sds of what the model could not explain."""
        points = as_points(X, self._names)
        sds = self.uncut_scatter(points)
        if not self.bounds:
            return sds
        uncut, sds = np.broadcast_arrays(self.evaluate(points).uncut, sds)
        return self.bounds.moments(uncut.ravel(), sds.ravel())[1].reshape(uncut.shape)

    def __len__(self) -> int:
        return self._count

    def __call__(self, X: Any) -> Array:
        return self.bounds.clip(self.evaluate(as_points(X, self._names)).uncut)


class NormalScatterPaths(OutputPaths):
    """Paths whose scatter is normal."""

    @abstractmethod
    def _uncut(self, points: Array) -> Array:
        """`(paths, m)` values."""

    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        uncut = self._uncut(points)
        if scatter is None:
            return PathValues(uncut, uncut, self.bounds)
        errors = scatter.sizes * self.uncut_scatter(points) * scatter.scores
        return PathValues(uncut, uncut + errors, self.bounds)


class Moments(NamedTuple):
    """An output's mean and sd at each of some points."""

    mean: Array
    sd: Array


class Functions(ABC):
    """A posterior over functions from `(m, d)` points to one output, in the user's units.

    Attributes
    ----------
    inputs : Inputs
        Those that it was fitted under, whatever its estimates are now taken over.
    bounds : Bounds
        What the output cannot leave.
    natural_bounds : Bounds
        Those, and any that its runs suggest where none is stated.
    """

    inputs: Inputs
    bounds: Bounds
    natural_bounds: Bounds

    @abstractmethod
    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """Over about `draws` draws of the hyperparameters; with `scatter`, that is in the sd."""

    @abstractmethod
    def uncut_typical(self, points: Array) -> Array:
        """A function near the posterior's mean, which is quicker for having no variance."""

    @abstractmethod
    def paths(self, count: int, rng: np.random.Generator) -> OutputPaths:
        """Draw `count` functions."""

    @abstractmethod
    def with_stated_noise(self) -> "Functions":
        """The same with the runs' stated noise as real scatter, as a stochastic simulator's is."""

    def with_scatter_explained(self) -> "Functions":
        """The same, with any scatter that is known to be the inputs' doing as a function of them.

        Such scatter is a fair substitute over the inputs as a whole, but not where one is fixed.
        """
        return self

    def typical(self, points: Array) -> Array:
        """`uncut_typical`, cut off."""
        return self.bounds.clip(self.uncut_typical(points))

    def moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """Those of the output, once it is cut off."""
        return Moments(*self.bounds.moments(*self.uncut_moments(points, draws, scatter=scatter)))

    def band(self, points: Array, draws: int, reach: float, *, scatter: bool) -> dict[str, Array]:
        """The `moments`, and the ends of a band of `reach` sds about the uncut mean."""
        uncut = self.uncut_moments(points, draws, scatter=scatter)
        mean, sd = self.bounds.moments(*uncut)
        lower = self.bounds.clip(uncut.mean - reach * uncut.sd)
        upper = self.bounds.clip(uncut.mean + reach * uncut.sd)
        return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
