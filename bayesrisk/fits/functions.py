"""A fit's posterior over functions: its moments, and functions (paths) drawn from it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesrisk._blocks import IN_CACHE, blocks, evenly_spaced
from bayesrisk._parallel import one_blas_thread, thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.paths import FitPaths
from bayesrisk.fits.scatter import OutlierScatter, ScatterShapes, StatedNoise
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.choice import anchors_below, on_top_of
from bayesrisk.posteriors.functions import Functions, Moments
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import OutputTransform, natural_bounds
from bayesrisk.runs.warp import NO_WARP, Warp
from bayesrisk.selection.options import Choice, Options
from bayesrisk.selection.search import Search
from bayesrisk.selection.structure import ModelStructure

_CELLS_KEPT = 2**26  # of factorised covariances
# Each group of paths has its own hyperparameters, and costs a kernel matrix at every point. With
# few high-fidelity runs, much of the uncertainty lies in that fidelity's hyperparameters.
_PATHS_IN_A_GROUP = 20
_PATHS_IN_A_COUPLED_GROUP = 12
_LEAST_GROUPS = 32
_MOST_AUXILIARY_RUNS = 300


@dataclass(eq=False)
class FitFunctions(Functions):
    """A fit's posterior over functions, which gives its moments and draws functions from it.

    It is that of the last of `structures`, which come lowest fidelity first.

    Attributes
    ----------
    parameters : sequence of (draws, p) arrays
        Each fidelity's standardised hyperparameters.
    shapes, outliers : optional
        The posteriors of the noise's skewed shape and of its outliers; None for normal noise.
    stated : StatedNoise, optional
        The noise stated for the runs, if it counts as real variation of the output.
    is_orthonormal : bool
        Whether the basis is orthonormal under the inputs that estimates are taken over.
    """

    structures: Sequence[ModelStructure]
    parameters: Sequence[Array]
    shapes: ScatterShapes | None = None
    outliers: OutlierScatter | None = None
    stated: StatedNoise | None = None
    is_orthonormal: bool = True

    def __post_init__(self) -> None:
        self._top = self.structures[-1]
        runs = self._top.runs
        self.inputs = runs.inputs
        self.bounds = runs.bounds
        self.natural_bounds = natural_bounds(runs.values[runs.used], runs.bounds)
        self._conditioner = _Conditioner(self.structures, self.parameters)

    @classmethod
    def of(cls, fidelities: Sequence[FittedFidelity]) -> "FitFunctions":
        """The posterior over functions of the highest of `fidelities`, which come lowest first."""
        top = fidelities[-1]
        outliers = top.structure.outliers
        return cls(
            structures=[fidelity.structure for fidelity in fidelities],
            parameters=[fidelity.draws.rows for fidelity in fidelities],
            shapes=ScatterShapes(top.left_out) if top.structure.noise.is_skewed else None,
            outliers=OutlierScatter.of(top.left_out, outliers) if outliers else None,
            is_orthonormal=top.restated is None,
        )

    def at_draw(self, draw: int) -> list[tuple[GaussianProcess, Parameters]]:
        """Each fidelity's Gaussian process and its hyperparameters at one draw, for `condition`."""
        pairs = zip(self.structures, self.parameters, strict=True)
        return [(structure.gp, structure.gp.unpack(rows[draw])) for structure, rows in pairs]

    def spaced(self, draws: int) -> Indices:
        """Indices of up to `draws` evenly spaced draws; one if all hyperparameters are fixed."""
        varies = any(np.ptp(rows, axis=0).any() for rows in self.parameters)
        total = len(self.parameters[0]) if varies else 1
        draws = min(draws, self._top.affordable_draws)
        return np.unique(evenly_spaced(np.arange(draws), draws, total))

    @cached_property
    def median_transform(self) -> OutputTransform:
        """The output transform at the median of the hyperparameters."""
        median = np.median(self.parameters[-1], axis=0)
        return self._top.transform_at(self._top.gp.unpack(median))

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        mean, sd = self.moments_through(NO_WARP, points, draws, scatter=scatter)
        transform = self._top.runs.transform
        mean, variance = transform.uncut_moments(mean, sd**2)
        if scatter and self.stated:
            variance = variance + self.stated.at(points) ** 2
        return Moments(mean, np.sqrt(variance))

    def moments_through(self, warp: Warp, points: Array, draws: int, *, scatter: bool) -> Moments:
        """The mean and sd at `points` of the standardised output, passed through `warp`.

        They are taken over up to `draws` draws of the hyperparameters, with the same `warp` (a
        rising transform) for all. With `scatter`, the sd includes the learned noise.
        """
        chosen = self.spaced(draws).tolist()
        mean = np.zeros(len(points))
        squares = np.zeros(len(points))

        def add(block: slice, conditionals: list[Conditional], seen: int) -> None:
            query = QueryPoints(self._top.expansion.standardise(points[block]))
            for count, conditional in enumerate(conditionals, seen + 1):
                latent, variance, _ = conditional.moments(query)
                if scatter:
                    noise = self._top.gp.noise.learned_sd(conditional.parameters, query.points)
                    variance = variance + noise**2
                value, variance = conditional.warp.moments(latent, variance, through=warp)
                change = value - mean[block]  # Welford's update
                mean[block] += change / count
                squares[block] += change * (value - mean[block]) + variance

        # As many draws as fit in memory share each block's basis values.
        for batch in blocks(len(chosen), _cells_of(self.structures), _CELLS_KEPT):
            kept = partial(self._conditioner, keep=True)
            conditionals = thread_map(kept, chosen[batch], cells=_width_of(self.structures) ** 2)
            self._for_each_block(
                partial(add, conditionals=conditionals, seen=batch.start), len(points)
            )
        return Moments(mean, np.sqrt(squares / len(chosen)))

    def uncut_typical(self, points: Array) -> Array:
        """The output's median at `points`, before bounds, at one hyperparameter draw."""
        conditional = self._conditioner(int(self.spaced(1)[0]), keep=True)
        latent = np.empty(len(points))

        def fill(block: slice) -> None:
            latent[block] = conditional.mean(
                QueryPoints(self._top.expansion.standardise(points[block]))
            )

        self._for_each_block(fill, len(points))
        return self._top.runs.transform.with_warp(conditional.warp).to_uncut(latent)

    def _for_each_block(self, work: Callable[[slice], None], count: int) -> None:
        first, *others = blocks(count, max(_width_of(self.structures), 16), IN_CACHE, least=256)
        work(first)  # alone, so that the threads find the fidelities' lazy parts made
        thread_map(work, others)

    def paths(self, count: int, rng: np.random.Generator) -> FitPaths:
        """Draw `count` functions, with hyperparameters from all along the chains."""
        total = len(self.parameters[0])
        size = _PATHS_IN_A_GROUP if len(self.structures) == 1 else _PATHS_IN_A_COUPLED_GROUP
        groups = min(count, total, max(count // size, _LEAST_GROUPS))
        draws = ((np.arange(groups) + rng.random(groups)) * total / groups).astype(int).tolist()
        sizes = np.bincount(np.arange(count) % groups).tolist()

        def draw_group(task: tuple[int, int, np.random.Generator]) -> PathGroup[Any]:
            draw, size, rng = task
            return self._conditioner(draw, keep=False).paths(size, rng)

        tasks = zip(draws, sizes, rng.spawn(groups), strict=True)
        return FitPaths(
            self.structures,
            thread_map(draw_group, tasks, cells=_width_of(self.structures) ** 2),
            self.shapes.draw(groups, rng) if self.shapes else (),
            self.outliers.draw(groups, rng) if self.outliers else (),
            self.stated.paths(count, rng) if self.stated else None,
            is_orthonormal=self.is_orthonormal,
        )

    def with_stated_noise(self) -> "FitFunctions":
        return self._with_stated_noise

    @cached_property
    def _with_stated_noise(self) -> "FitFunctions":
        stated = stated_noise_of(self._top.runs)
        return replace(self, stated=stated) if stated else self


def stated_noise_of(runs: Runs) -> StatedNoise | None:
    """The noise sd stated for `runs`, extended to any point by Kriging; None if there is none."""
    if runs.noise is None or not runs.noise[runs.used].any():
        return None
    sds = auxiliary_runs(runs, runs.noise, None)
    if sds.transform.is_constant:
        return StatedNoise(sds.transform.centre)
    return StatedNoise(auxiliary_functions(sds, draws=1))


def auxiliary_runs(runs: Runs, values: Array, noise: Array | None) -> Runs:
    """Up to a few hundred of `runs`, with `values` and `noise` in place of their own."""
    rows = np.random.default_rng(0).permutation(runs.used)[:_MOST_AUXILIARY_RUNS]
    its_noise = None if noise is None else noise[rows]
    return Runs(runs.inputs, runs.points[rows], values[rows], its_noise, runs.labels[rows])


def auxiliary_functions(runs: Runs, draws: int) -> FitFunctions:
    """A quick Kriging fit of a secondary quantity, such as the runs' stated noise sd.

    It has `draws` sets of hyperparameters: the posterior mode, and draws from the Laplace
    approximation about it. The random seed is fixed.
    """

    def build(choice: Choice) -> ModelStructure:
        basis = build_expansion(runs.inputs, choice.interaction, choice.degree)
        return ModelStructure(runs, basis, choice.kernel)

    with one_blas_thread():
        best = Search(build, Options(((1, 1), (1, 2)), ("matern52",)), ()).run()
    mode = best.mode
    scores = np.random.default_rng(0).standard_normal((draws, len(mode.position)))
    scores[draws // 2] = 0  # the draw that is typical
    parameters = best.structure.gp.constrain(mode.position + scores @ mode.root.T)
    return FitFunctions([best.structure], [parameters])


class _Conditioner:
    """Conditions a fit's Gaussian processes on their runs at any hyperparameter draw.

    Results are cached, since callers ask for the same draws repeatedly. A fidelity with very many
    runs is conditioned at only `affordable_draws` draws, and the nearest of those stands in for any
    other. Fidelities with few runs use every draw.
    """

    def __init__(self, structures: Sequence[ModelStructure], parameters: Sequence[Array]) -> None:
        self._structures = structures
        self._parameters = parameters
        self._lock = threading.RLock()  # so that no covariance is factorised twice at once
        self._kept: dict[tuple[int, int], Conditional] = {}

    def __reduce__(self) -> tuple[type["_Conditioner"], tuple[Any, ...]]:
        return _Conditioner, (self._structures, self._parameters)

    def __call__(self, draw: int, *, keep: bool) -> Conditional:
        """The highest fidelity's posterior at one `draw` of the hyperparameters.

        Unless `keep`, only a posterior that serves several draws is cached.
        """
        return self._conditional(len(self._structures) - 1, draw, None, keep)

    def _conditional(
        self, number: int, draw: int, anchors: Array | None, keep: bool
    ) -> Conditional:
        structure = self._structures[number]
        total = len(self._parameters[number])
        count = structure.affordable_draws
        if count < total:
            draw = evenly_spaced(draw * count // total, count, total)
            keep = True

        def make() -> Conditional:
            gp = structure.gp
            below = anchors_below(structure.gp, anchors)
            lower = self._conditional(number - 1, draw, below, False) if number else None
            parameters = gp.unpack(self._parameters[number][draw])
            return on_top_of(lower, gp, parameters, anchors)

        if not keep:
            return make()
        with self._lock:
            if (number, draw) not in self._kept:
                # The oldest go first, and before the new one takes its memory.
                cached_keys = [key for key in self._kept if key[0] == number]
                room = _CELLS_KEPT // _cells_of(self._structures[: number + 1])
                for key in cached_keys[: max(len(cached_keys) + 1 - room, 0)]:
                    del self._kept[key]
                self._kept[number, draw] = make()
            return self._kept[number, draw]


def _width_of(structures: Sequence[ModelStructure]) -> int:
    """The array cells that predicting with these structures needs for each query point."""
    return sum(
        len(structure.expansion) + (0 if structure.mesh else structure.centres)
        for structure in structures
    )


def _cells_of(structures: Sequence[ModelStructure]) -> int:
    """The array cells held by one `Conditional` of these structures: its size in memory."""
    return _width_of(structures) ** 2 + sum(
        200 * structure.mesh.size for structure in structures if structure.mesh
    )
