"""The posterior over functions in the user's units: its moments, and paths drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.fits.arviz_groups import standard_parameters
from bayesrisk.fits.conditioning import CELLS_KEPT, Conditioner, cells_of, width_of
from bayesrisk.fits.fitted_fidelity import FittedFidelity
from bayesrisk.fits.sample_paths import SamplePaths
from bayesrisk.fits.scatter_shapes import ScatterShapes
from bayesrisk.fits.wild_scatter import WildScatter
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.query import QueryPoints

_CELLS_IN_CACHE = 2**17
# Each group of paths has its own hyperparameters, and costs a kernel matrix at every point. With
# few high-fidelity runs, much of the uncertainty lies in that fidelity's hyperparameters.
_PATHS_IN_A_GROUP = 20
_PATHS_IN_A_COUPLED_GROUP = 12
_LEAST_GROUPS = 32


@dataclass(frozen=True, eq=False)
class Functions:
    """Forms, lowest fidelity first, with `(draws, p)` standardised hyperparameters for each."""

    forms: Sequence[ModelForm]
    parameters: Sequence[Array]
    flat: bool  # as in `DenseConditional`
    shapes: ScatterShapes | None = None  # if the scatter need not be normal
    wild: WildScatter | None = None
    is_orthonormal: bool = True  # the basis is, unless the inputs were restated

    @classmethod
    def of(cls, records: Sequence[FittedFidelity]) -> "Functions":
        """The functions of the last of `records`."""
        parameters = [standard_parameters(r.form, r.groups["posterior"]) for r in records]
        top = records[-1]
        shapes = ScatterShapes(top.groups["leave_one_out"]) if top.form.skews_noise else None
        labels = top.form.wild_runs
        wild = WildScatter.of(top.groups["leave_one_out"], labels) if labels else None
        forms = [r.form for r in records]
        flat = top.inference == "plugin"
        return cls(forms, parameters, flat, shapes, wild, top.restated is None)

    def at_draw(self, draw: int) -> list[tuple[GaussianProcess, Parameters]]:
        """Each fidelity's Gaussian process and its hyperparameters at one draw, for `condition`."""
        pairs = zip(self.forms, self.parameters, strict=True)
        return [(form.gp, form.gp.unpack(rows[draw])) for form, rows in pairs]

    def spaced(self, draws: int) -> Indices:
        """Up to `draws` evenly spaced draws; one if the hyperparameters are all fixed."""
        varies = any(np.ptp(rows, axis=0).any() for rows in self.parameters)
        total = len(self.parameters[0]) if varies else 1
        draws = min(draws, self.forms[-1].affordable_draws)
        return np.unique(((np.arange(draws) + 0.5) * total / draws).astype(np.intp))

    @cached_property
    def _conditioner(self) -> Conditioner:
        return Conditioner(self.forms, self.parameters, self.flat)

    @cached_property
    def _block(self) -> int:
        """How many points to predict at once."""
        return max(256, _CELLS_IN_CACHE // max(width_of(self.forms), 16))

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The mean and sd at `(n, d)` points, over evenly spaced draws of the hyperparameters."""
        chosen = self.spaced(draws)
        top = self.forms[-1]
        width = width_of(self.forms)
        mean, squares = np.zeros((2, len(points)))
        step = self._block
        # As many draws as fit in memory share each block's basis values.
        at_once = max(1, CELLS_KEPT // cells_of(self.forms))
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
                    value, variance = conditional.curve.moments(value, variance)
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
        top = self.forms[-1]

        def at(start: int) -> Array:
            query = QueryPoints(top.expansion.standardise(points[start : start + self._block]))
            return conditional.curve.back(conditional.mean(query))

        blocks = [at(0), *thread_map(at, range(self._block, len(points), self._block))]
        centre, scale = top.runs.centre_and_scale
        return centre + scale * np.concatenate(blocks)

    def paths(self, count: int, rng: np.random.Generator) -> SamplePaths:
        """`count` functions, from draws of the hyperparameters spread over the chains."""
        size = _PATHS_IN_A_GROUP if len(self.forms) == 1 else _PATHS_IN_A_COUPLED_GROUP
        groups = min(count, len(self.parameters[0]), max(count // size, _LEAST_GROUPS))
        draws = (np.arange(groups) + rng.random(groups)) * len(self.parameters[0]) / groups
        sizes = np.bincount(np.arange(count) % groups).tolist()
        return SamplePaths(
            self.forms,
            thread_map(
                lambda task: self._conditioner(int(task[0]), keep=False).paths(task[1], task[2]),
                zip(draws, sizes, rng.spawn(groups), strict=True),
                cells=width_of(self.forms) ** 2,
            ),
            self.shapes.draw(groups, rng) if self.shapes else (),
            self.wild.draw(groups, rng) if self.wild else (),
            is_orthonormal=self.is_orthonormal,
        )
