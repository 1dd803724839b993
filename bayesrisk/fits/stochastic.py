"""The functions of a stochastic simulator, whose stated sds are real scatter of its output."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.mapped import MappedFunctions
from bayesrisk.posterior import Paths
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.options import Choice, Options
from bayesrisk.selection.search import Search
from bayesrisk.selection.structure import ModelStructure

_MOST_RUNS = 300


@dataclass(frozen=True, eq=False)
class StochasticFunctions:
    """As `Functions`, for a `mean` output with normal scatter of a `stated` sd about it.

    That is one number or, if the runs' sds differ, a posterior over functions of its own.
    """

    mean: Functions | MappedFunctions
    stated: Functions | float

    @classmethod
    def of(cls, mean: Functions | MappedFunctions, runs: Runs) -> "StochasticFunctions":
        """Carry the sds of `runs` to all the inputs, by Kriging them."""
        assert runs.noise is not None
        rows = np.random.default_rng(0).permutation(runs.used)[:_MOST_RUNS]
        sds = Runs(runs.inputs, runs.points[rows], runs.noise[rows], None, runs.labels[rows])
        if sds.centre_and_scale[1] == 0:
            return cls(mean, sds.centre_and_scale[0])

        def build(choice: Choice) -> ModelStructure:
            basis = build_expansion(runs.inputs, choice.interaction, choice.degree)
            return ModelStructure(sds, basis, choice.kernel, True, {})

        with one_blas_thread():
            best = Search(build, Options(((1, 1), (1, 2)), ("matern52",)), ()).run()
        mode = best.structure.gp.constrain(best.structure.gp.concatenate(best.unconstrained))
        return cls(mean, Functions([best.structure], [mode[None]], flat=False))

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The stated sd counts with the learned one."""
        mean, sd = self.mean.moments(points, draws, scatter=scatter)
        stated: Any = self.stated
        if isinstance(stated, Functions):
            stated = np.hypot(*stated.moments(points, 1, scatter=True))
        return mean, np.hypot(sd, scatter * stated)

    def paths(self, count: int, rng: np.random.Generator) -> "StochasticPaths":
        """`count` functions, each with a path of the sd."""
        mean = self.mean.paths(count, rng)
        stated = self.stated
        if not isinstance(stated, Functions):
            return StochasticPaths(mean, lambda X: stated)
        sds = stated.paths(count, rng)
        return StochasticPaths(mean, lambda X: np.hypot(sds(X), sds.scatter(X)))


@dataclass(frozen=True, eq=False)
class StochasticPaths:
    """Paths of the mean output, whose scatter has the stated sd as well as any learned one."""

    mean: Paths
    stated: Callable[[Any], Array | float]

    scatter_is_real = True

    @property
    def cheaper(self) -> Paths | None:
        """Those of the mean."""
        return self.mean.cheaper

    @property
    def polynomial(self) -> Polynomial | None:
        """That of the mean."""
        return self.mean.polynomial

    def scatter(self, X: Any) -> Array:
        """`(paths, n)` or `(paths, 1)` sds."""
        return np.hypot(self.mean.scatter(X), self.stated(X))

    def __len__(self) -> int:
        return len(self.mean)

    def __call__(self, X: Any) -> Array:
        return self.mean(X)
