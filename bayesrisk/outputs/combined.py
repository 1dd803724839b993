"""`Combined`: a function of several posteriors, applied to their paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator, normal_reach
from bayesrisk._types import Array, Seed
from bayesrisk.findings import Checked, Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Paths, Posterior, as_stochastic, normal_band, typical_values

_CELLS_AT_ONCE = 2**20
_DRAWS = 128
_DRAWS_TO_SCREEN = 4
_PATHS_FOR_SCATTER = 8


@dataclass(frozen=True, eq=False, repr=False)
class Combined(Checked):
    """A `Posterior` whose parts err independently. Its members are as those of a `Fit`.

    Attributes
    ----------
    function : callable
        From the parts' `(parts, a, b)` values to `(a, b)` values.
    width : int
        How many numbers it works on for each value.
    observed : Series or None
        Its value at each run, if that is not just the function of the parts' runs.
    """

    description: str
    parts: Sequence[Posterior]
    function: Callable[[Array], Array]
    findings: tuple[Finding, ...]
    width: int = 1
    observed: pd.Series | None = None

    _may_have_bounds = False  # see `may_have_bounds`; a ratio to a limit is meant to pass 1

    @property
    def inputs(self) -> Inputs:
        return self.parts[0].inputs

    @property
    def extrapolates(self) -> bool:
        return all(part.extrapolates for part in self.parts)

    @property
    def points(self) -> pd.DataFrame:
        return self.parts[0].points

    @property
    def failed(self) -> pd.DataFrame:
        return self.points[np.any([self.points.index.isin(p.failed.index) for p in self.parts], 0)]

    @cached_property
    def levels(self) -> tuple["Combined", ...]:
        below = zip(*(part.levels[:-1] for part in self.parts), strict=False)
        return (*(replace(self, parts=parts) for parts in below), self)

    def applied(self, values: Array) -> Array:
        """`function`, in blocks that bound its memory."""
        step = max(_CELLS_AT_ONCE // (self.width * values.shape[1]), 1)
        starts = range(0, max(values.shape[2], 1), step)
        return np.hstack([self.function(values[..., start : start + step]) for start in starts])

    def moments(self, means: Array, sds: Array, draws: int) -> tuple[Array, Array]:
        """Its mean and sd, if the parts are normal with these `(parts, m)` moments."""
        scores = np.random.default_rng(0).standard_normal((len(means), draws // 2, 1))
        scores /= np.sqrt((scores**2).mean(axis=1, keepdims=True))
        values = self.applied(means[:, None] + sds[:, None] * np.hstack([scores, -scores]))
        return values.mean(axis=0), values.std(axis=0)

    @cached_property
    def _left_out(self) -> tuple[pd.Index, Array]:
        """The runs that every part has, and their `(3, parts, n)` outputs, means and sds."""
        table = pd.concat([part.leave_one_out for part in self.parts], axis=1, join="inner")
        return table.index, np.array([table[[key]].T for key in ("observed", "mean", "sd")])

    @cached_property
    def leave_one_out(self) -> pd.DataFrame:
        index, (outputs, means, sds) = self._left_out
        observed = (
            self.applied(outputs[:, None])[0] if self.observed is None else self.observed[index]
        )
        mean, sd = self.moments(means, sds, _DRAWS)
        return pd.DataFrame({"observed": observed, "mean": mean, "sd": sd}, index)

    @cached_property
    def stated_noise(self) -> float:
        sds = np.array([[part.stated_noise] for part in self.parts])
        if not sds.any():
            return 0.0
        return float(np.mean(self.moments(self._left_out[1][0], sds, _DRAWS)[1] ** 2) ** 0.5)

    @property
    def _stochastic(self) -> "Combined":
        return replace(self, parts=[*map(as_stochastic, self.parts)])

    def predict(self, X: Any, *, ci_prob: float = 0.95, draws: int = 16) -> pd.DataFrame:
        reach = normal_reach(ci_prob)
        points = as_points(X, self.inputs.names)
        tables = [part.predict(points, draws=draws) for part in self.parts]
        means, sds = (np.array([table[key] for table in tables]) for key in ("mean", "sd"))
        mean, sd = self.moments(means, sds, _DRAWS if draws > 1 else _DRAWS_TO_SCREEN)
        return normal_band(X, mean, sd, reach)

    def _typical(self, points: Array) -> Array:
        return self.applied(np.array([[typical_values(part, points)] for part in self.parts]))[0]

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        seeds = generator(seed).spawn(len(self.parts))
        own = [part.paths(count, seed=each) for part, each in zip(self.parts, seeds, strict=True)]
        return _CombinedPaths(self, own)

    def __repr__(self) -> str:
        return self._printed(f"{self.description}: {self._verdict}")


@dataclass(frozen=True, eq=False)
class _CombinedPaths:
    posterior: Combined
    parts: Sequence[Paths]

    polynomial = None

    @property
    def scatter_is_real(self) -> bool:
        return all(part.scatter_is_real for part in self.parts)

    @property
    def cheaper(self) -> "_CombinedPaths | None":
        parts = [below for part in self.parts if (below := part.cheaper)]
        return (
            _CombinedPaths(self.posterior.levels[-2], parts)
            if len(parts) == len(self.parts)
            else None
        )

    def scatter(self, X: Any) -> Array:
        """That which the parts' own scatter gives it, about their typical values."""
        whole = self.posterior
        points = as_points(X, self.posterior.inputs.names)
        few = [part.paths(_PATHS_FOR_SCATTER, seed=0) for part in whole.parts]
        means = np.array([typical_values(part, points) for part in whole.parts])
        variances = [(paths.scatter(points) ** 2).mean(axis=0) + 0 * means[0] for paths in few]
        sds = whole.moments(means, np.sqrt(variances), _DRAWS // 4)[1]
        return np.broadcast_to(sds, (len(self), len(points)))

    def __len__(self) -> int:
        return len(self.parts[0])

    def __call__(self, X: Any) -> Array:
        points = as_points(X, self.posterior.inputs.names)
        blocks = np.array_split(
            points, 1 + len(points) * len(self) * len(self.parts) // (16 * _CELLS_AT_ONCE)
        )
        return np.hstack(
            [self.posterior.applied(np.array([p(block) for p in self.parts])) for block in blocks]
        )
