"""The posterior over functions in the user's units: its moments, and paths drawn from it."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.fits.arviz_groups import standard_parameters
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.paths import SamplePaths
from bayesrisk.fits.scatter import OutlierScatter, ScatterShapes
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.choice import anchors_below, on_top_of
from bayesrisk.selection.structure import ModelStructure

_CELLS_IN_CACHE = 2**17
# Each group of paths has its own hyperparameters, and costs a kernel matrix at every point. With
# few high-fidelity runs, much of the uncertainty lies in that fidelity's hyperparameters.
_PATHS_IN_A_GROUP = 20
_PATHS_IN_A_COUPLED_GROUP = 12
_LEAST_GROUPS = 32

CELLS_KEPT = 2**26
_LOCK = threading.RLock()  # so that two threads never factorise the same covariance twice


@dataclass(frozen=True, eq=False)
class Functions:
    """Forms, lowest fidelity first, with `(draws, p)` standardised hyperparameters for each."""

    structures: Sequence[ModelStructure]
    parameters: Sequence[Array]
    flat: bool  # as in `DenseConditional`
    shapes: ScatterShapes | None = None  # if the scatter need not be normal
    wild: OutlierScatter | None = None
    is_orthonormal: bool = True  # the basis is, unless the inputs were restated

    @classmethod
    def of(cls, records: Sequence[FittedFidelity]) -> "Functions":
        """The functions of the last of `records`."""
        parameters = [standard_parameters(r.structure, r.groups["posterior"]) for r in records]
        top = records[-1]
        shapes = ScatterShapes(top.groups["leave_one_out"]) if top.structure.skews_noise else None
        labels = top.structure.outliers
        wild = OutlierScatter.of(top.groups["leave_one_out"], labels) if labels else None
        structures = [r.structure for r in records]
        flat = top.inference == "plugin"
        return cls(structures, parameters, flat, shapes, wild, top.restated is None)

    def at_draw(self, draw: int) -> list[tuple[GaussianProcess, Parameters]]:
        """Each fidelity's Gaussian process and its hyperparameters at one draw, for `condition`."""
        pairs = zip(self.structures, self.parameters, strict=True)
        return [(structure.gp, structure.gp.unpack(rows[draw])) for structure, rows in pairs]

    def spaced(self, draws: int) -> Indices:
        """Up to `draws` evenly spaced draws; one if the hyperparameters are all fixed."""
        varies = any(np.ptp(rows, axis=0).any() for rows in self.parameters)
        total = len(self.parameters[0]) if varies else 1
        draws = min(draws, self.structures[-1].affordable_draws)
        return np.unique(((np.arange(draws) + 0.5) * total / draws).astype(np.intp))

    @cached_property
    def _conditioner(self) -> "Conditioner":
        return Conditioner(self.structures, self.parameters, self.flat)

    @cached_property
    def _block(self) -> int:
        """How many points to predict at once."""
        return max(256, _CELLS_IN_CACHE // max(width_of(self.structures), 16))

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The mean and sd at `(n, d)` points, over evenly spaced draws of the hyperparameters."""
        chosen = self.spaced(draws)
        top = self.structures[-1]
        width = width_of(self.structures)
        mean, squares = np.zeros((2, len(points)))
        step = self._block
        # As many draws as fit in memory share each block's basis values.
        at_once = max(1, CELLS_KEPT // cells_of(self.structures))
        for done in range(0, len(chosen), at_once):
            batch = chosen[done : done + at_once].tolist()
            conditionals = thread_map(partial(self._conditioner, keep=True), batch, cells=width**2)

            def add(
                start: int, conditionals: list[Conditional] = conditionals, done: int = done
            ) -> None:
                block = slice(start, start + step)
                query = QueryPoints(top.expansion.standardise(points[block]))
                for seen, conditional in enumerate(conditionals, done + 1):
                    value, variance, _ = conditional.moments(query)
                    noise = top.gp.noise.learned_sd(conditional.parameters, query.points)
                    variance = variance + scatter * noise**2
                    value, variance = conditional.warp.moments(value, variance)
                    change = value - mean[block]  # Welford's update
                    mean[block] += change / seen
                    squares[block] += change * (value - mean[block]) + variance

            add(0)  # alone, so that the threads find the fidelities' lazy parts made
            thread_map(add, range(step, len(points), step))
        centre, scale = top.runs.centre_and_scale
        return centre + scale * mean, scale * np.sqrt(squares / len(chosen))

    def typical(self, points: Array) -> Array:
        """The median at `(n, d)` points, at one draw of the hyperparameters."""
        conditional = self._conditioner(int(self.spaced(1)[0]), keep=True)
        top = self.structures[-1]

        def at(start: int) -> Array:
            query = QueryPoints(top.expansion.standardise(points[start : start + self._block]))
            return conditional.warp.back(conditional.mean(query))

        blocks = [at(0), *thread_map(at, range(self._block, len(points), self._block))]
        centre, scale = top.runs.centre_and_scale
        return centre + scale * np.concatenate(blocks)

    def paths(self, count: int, rng: np.random.Generator) -> SamplePaths:
        """`count` functions, from draws of the hyperparameters spread over the chains."""
        size = _PATHS_IN_A_GROUP if len(self.structures) == 1 else _PATHS_IN_A_COUPLED_GROUP
        groups = min(count, len(self.parameters[0]), max(count // size, _LEAST_GROUPS))
        draws = (np.arange(groups) + rng.random(groups)) * len(self.parameters[0]) / groups
        sizes = np.bincount(np.arange(count) % groups).tolist()
        return SamplePaths(
            self.structures,
            thread_map(
                lambda task: self._conditioner(int(task[0]), keep=False).paths(task[1], task[2]),
                zip(draws, sizes, rng.spawn(groups), strict=True),
                cells=width_of(self.structures) ** 2,
            ),
            self.shapes.draw(groups, rng) if self.shapes else (),
            self.wild.draw(groups, rng) if self.wild else (),
            is_orthonormal=self.is_orthonormal,
        )


class Conditioner:
    """Gives the `Conditional` of any draw, and caches the latest ones.

    A pool or a search asks for the same draws again and again.

    A fidelity with very many runs has only its form's `affordable_draws`, each of which serves for
    the draws next to it. A higher fidelity with few runs still has all of its own.
    """

    def __init__(
        self, structures: Sequence[ModelStructure], parameters: Sequence[Array], flat: bool
    ) -> None:
        self._structures = structures
        self._parameters = parameters
        self._flat = flat
        self._kept: dict[tuple[int, int], Conditional] = {}

    def __call__(self, draw: int, *, keep: bool) -> Conditional:
        """The highest fidelity's. Unless `keep`, only what serves several draws is cached."""
        return self._conditional(len(self._structures) - 1, draw, None, keep)

    def _conditional(
        self, number: int, draw: int, anchors: Array | None, keep: bool
    ) -> Conditional:
        structure = self._structures[number]
        total = len(self._parameters[number])
        count = structure.affordable_draws
        if count < total:
            draw = (2 * (draw * count // total) + 1) * total // (2 * count)
            keep = True

        def make() -> Conditional:
            gp = structure.gp
            below = anchors_below(structure.gp, anchors)
            lower = self._conditional(number - 1, draw, below, False) if number else None
            own = gp.unpack(self._parameters[number][draw])
            return on_top_of(lower, gp, own, anchors, flat=self._flat)

        if not keep:
            return make()
        with _LOCK:
            if (number, draw) not in self._kept:
                # The oldest go first, and before the new one takes its memory.
                own = [key for key in self._kept if key[0] == number]
                room = CELLS_KEPT // cells_of(self._structures[: number + 1])
                for key in own[: max(len(own) + 1 - room, 0)]:
                    del self._kept[key]
                self._kept[number, draw] = make()
            return self._kept[number, draw]


def width_of(structures: Sequence[ModelStructure]) -> int:
    """The array columns that conditioning these forms needs for each query point."""
    return sum(
        len(structure.expansion) + (0 if structure.mesh else structure.centres)
        for structure in structures
    )


def cells_of(structures: Sequence[ModelStructure]) -> int:
    """The array cells that their `Conditional` holds."""
    return width_of(structures) ** 2 + sum(
        200 * structure.mesh.size for structure in structures if structure.mesh
    )
