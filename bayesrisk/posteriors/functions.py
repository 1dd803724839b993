"""Array interfaces to a posterior, and to the functions drawn from it (its paths).

An output is an unbounded, or *uncut*, function plus random noise (*scatter*), cut off at the
output's bounds. Estimators use uncut values to locate a tail where the output is flat on a bound.
Their statistics are always of the cut-off values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrisk._types import Array
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.runs.transform import Bounds

_PATHS_FOR_SCATTER = 8


class Scatter(NamedTuple):
    """One draw of the noise (scatter) about each drawn function (path) at each of `m` points.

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
        """This draw of the noise, at only the points in `columns`."""
        return self._replace(scores=self.scores[:, columns])


@dataclass(frozen=True, eq=False)
class PathValues:
    """Drawn functions' values, without and with noise: a row per function, a column per point.

    Both arrays are "uncut": they have not yet been clipped to `bounds`.
    """

    uncut: Array
    uncut_with_scatter: Array
    bounds: Bounds

    def times(self, sign: float) -> "PathValues":
        """These values and bounds, multiplied by a `sign` of 1 or -1."""
        if sign == 1:
            return self
        return PathValues(-self.uncut, -self.uncut_with_scatter, self.bounds.signed(sign))

    def values(self, rows: slice = slice(None), moves: Array | float = 0.0) -> Array:
        """The noise-free values of the functions in `rows`, plus `moves`, clipped to the bounds."""
        return self.bounds.clip(self.uncut[rows] + moves)

    def observed(
        self, rows: slice = slice(None), moves: Array | float = 0.0, factors: Array | None = None
    ) -> Array:
        """The values of the functions in `rows` with noise, plus `moves`, clipped to the bounds.

        If `factors` is given, it multiplies the noise.
        """
        uncut = self.uncut_with_scatter[rows] + moves
        if factors is not None:
            uncut += (factors - 1) * (self.uncut_with_scatter[rows] - self.uncut[rows])
        return self.bounds.clip(uncut)


class OutputPaths(ABC):
    """Functions drawn from a posterior. Call it on `n` points for a `(paths, n)` array."""

    def __init__(self, inputs: Inputs, bounds: Bounds, count: int) -> None:
        self._names = inputs.coordinates
        self._count = count
        self.bounds = bounds

    @property
    def scatter_is_real(self) -> bool:
        """Whether the noise is known to be real variation of the output, not error in the runs."""
        return False

    @property
    def cheaper(self) -> "OutputPaths | None":
        """The next lower fidelity's functions, from the same posterior draws; None if none."""
        return None

    @property
    def polynomial(self) -> Polynomial | None:
        """The drawn functions as orthonormal polynomials in independent inputs, or else None."""
        return None

    @property
    def assumptions(self) -> Mapping[str, Array]:
        """What each function was drawn with that more runs would not settle, by its source.

        Each array has a row for each function. An estimate gives each source a share of its width.
        """
        return {}

    @abstractmethod
    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        """The drawn functions' values at `points`, without and with the draw of noise `scatter`.

        If `scatter` is None, the two are the same.
        """

    @abstractmethod
    def uncut_scatter(self, points: Array) -> Array:
        """The sd of the noise about each drawn function at `points`, ignoring the output's bounds.

        It has a row for each function, and a column for each point or one column for all.
        """

    def scatter(self, X: Any) -> Array:
        """The sd at `X` of the variation that the model leaves out, for each drawn function (path).

        Returns
        -------
        (paths, n) or (paths, 1) array
            It has one column if the sd is the same at every point.
        """
        return self.scatter_at(as_points(X, self._names))

    def scatter_at(self, points: Array) -> Array:
        """`scatter`, at an array of points."""
        sds = self.uncut_scatter(points)
        if not self.bounds:
            return sds
        uncut, sds = np.broadcast_arrays(self.evaluate(points).uncut, sds)
        return self.bounds.moments(uncut.ravel(), sds.ravel())[1].reshape(uncut.shape)

    def outcomes(self, points: Array, values: Array) -> Array:
        """What runs at `points` would show, where the drawn functions have these `values`.

        That is the values themselves, unless a run shows less of them.
        """
        return values

    def at(self, points: Array) -> Array:
        """The drawn functions' `(paths, m)` values at an array of points, within the bounds."""
        return self.bounds.clip(self.evaluate(points).uncut)

    def __len__(self) -> int:
        return self._count

    def __call__(self, X: Any) -> Array:
        return self.at(as_points(X, self._names))


class NormalScatterPaths(OutputPaths):
    """Functions drawn from a posterior, with normally distributed noise about them."""

    @abstractmethod
    def _uncut(self, points: Array) -> Array:
        """The values at `points`, a row for each drawn function, without noise or bounds."""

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
        The input distribution at the time of fitting, even if estimates now use another.
    bounds : Bounds
        The output's stated lower and upper limits.
    natural_bounds : Bounds
        The stated limits or, where none is stated, any that the runs suggest, such as 0.
    """

    inputs: Inputs
    bounds: Bounds
    natural_bounds: Bounds

    @abstractmethod
    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """The mean and sd at `points`, before the output is cut off at its bounds.

        They average over about `draws` draws of the hyperparameters. With `scatter`, the sd
        includes the noise about the function.
        """

    @abstractmethod
    def uncut_typical(self, points: Array) -> Array:
        """A quick approximation to the posterior mean at `points`, not clipped to the bounds."""

    @abstractmethod
    def paths(self, count: int, rng: np.random.Generator) -> OutputPaths:
        """Draw `count` functions."""

    @abstractmethod
    def with_stated_noise(self) -> "Functions":
        """These functions, with the runs' stated noise counted as real variation of the output.

        That suits a stochastic simulator.
        """

    def with_scatter_explained(self) -> "Functions":
        """This posterior, with any noise that the inputs determine fitted as a function of them.

        An example is what a bi-fidelity map leaves unexplained. Treating that as random noise is
        fair over the whole input distribution, but not when an input is held fixed.
        """
        return self

    def typical_scatter(self) -> Callable[[Array], Array]:
        """A function from points to the noise's sd there: a root mean square over a few draws."""
        paths = self.paths(_PATHS_FOR_SCATTER, np.random.default_rng(0))

        def sds(points: Array) -> Array:
            mean_squares = (paths.uncut_scatter(points) ** 2).mean(axis=0)
            return np.broadcast_to(np.sqrt(mean_squares), len(points))

        return sds

    def typical(self, points: Array) -> Array:
        """An approximate posterior mean at `points`, cut off at the output's bounds."""
        return self.bounds.clip(self.uncut_typical(points))

    def moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """The output's mean and sd at `points`, after it is cut off at its bounds."""
        return Moments(*self.bounds.moments(*self.uncut_moments(points, draws, scatter=scatter)))

    def band(self, points: Array, draws: int, reach: float, *, scatter: bool) -> dict[str, Array]:
        """The output's "mean" and "sd" at `points`, and the "lower" and "upper" end of a band.

        The band reaches `reach` sds to each side of the uncut mean, and is then cut off at the
        bounds.
        """
        uncut = self.uncut_moments(points, draws, scatter=scatter)
        mean, sd = self.bounds.moments(*uncut)
        lower = self.bounds.clip(uncut.mean - reach * uncut.sd)
        upper = self.bounds.clip(uncut.mean + reach * uncut.sd)
        return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
