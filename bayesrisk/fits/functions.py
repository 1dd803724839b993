"""The posterior over functions in the user's units: its moments, and paths drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.fits.arviz_groups import standard_parameters
from bayesrisk.fits.conditioning import CELLS_KEPT, Conditioner, cells_of, width_of
from bayesrisk.fits.fitted_fidelity import FittedFidelity
from bayesrisk.fits.scatter_shapes import ScatterShapes
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.curves import Straight
from bayesrisk.gp.gaussian_process import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import QueryPoints
from bayesrisk.inputs.joint import as_points, measure_of
from bayesrisk.posterior import Deviations

_CELLS_IN_CACHE = 2**17
# Each group of paths has its own hyperparameters, and costs a kernel matrix at every point. With
# few high-fidelity runs, much of the uncertainty lies in that fidelity's hyperparameters.
_PATHS_IN_A_GROUP, _PATHS_IN_A_COUPLED_GROUP = 31, 12


@dataclass(frozen=True, eq=False)
class Functions:
    """Forms, lowest fidelity first, with `(draws, p)` standardised hyperparameters for each."""

    forms: Sequence[ModelForm]
    parameters: Sequence[Array]
    flat: bool  # as in `DenseConditional`
    shapes: ScatterShapes | None = None  # if the scatter need not be normal

    @classmethod
    def of(cls, records: Sequence[FittedFidelity]) -> "Functions":
        """The functions of the last of `records`."""
        parameters = [standard_parameters(r.form, r.groups["posterior"]) for r in records]
        top = records[-1]
        shapes = ScatterShapes(top.groups["leave_one_out"]) if top.form.skews_noise else None
        return cls([r.form for r in records], parameters, top.inference == "plugin", shapes)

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

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The mean and sd at `(n, d)` points, over evenly spaced draws of the hyperparameters."""
        chosen, top, width = self.spaced(draws), self.forms[-1], width_of(self.forms)
        mean, squares = np.zeros((2, len(points)))
        step = max(256, _CELLS_IN_CACHE // max(width, 16))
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

    def paths(self, count: int, rng: np.random.Generator) -> "SamplePaths":
        """`count` functions, from draws of the hyperparameters spread over the chains."""
        size = _PATHS_IN_A_GROUP if len(self.forms) == 1 else _PATHS_IN_A_COUPLED_GROUP
        groups = min(count, max(count, 1000) // size)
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
        )


class SamplePaths:
    """Posterior functions. Call it on points for a `(paths, n)` array."""

    scatter_is_real = False

    def __init__(
        self,
        forms: Sequence[ModelForm],
        groups: list[PathGroup[Any]],
        shapes: Sequence[Straight] = (),
    ) -> None:
        *self._below, self._form = forms
        self._groups, self._shapes = groups, shapes or [Straight()] * len(groups)
        self._curves = [group.gp.curve(group.parameters) for group in groups]
        self._ends = np.cumsum([0, *map(len, groups)])
        self._owners = np.repeat(np.arange(len(groups)), np.diff(self._ends))  # each path's group

    def __len__(self) -> int:
        return len(self._owners)

    @property
    def cheaper(self) -> "SamplePaths | None":
        """The same draws at the fidelity below, corrected by the higher-fidelity runs too."""
        groups = [group.lower for group in self._groups if group.lower is not None]
        return SamplePaths(self._below, groups) if groups else None

    @property
    def polynomial(self) -> Polynomial | None:
        """The coefficients, but for a Kriging term, a warp, dependence or a varying rho."""
        form, expansion, link = self._form, self._form.expansion, self._form.link
        measure = measure_of(form.runs.inputs)
        is_plain = measure.is_independent or len(expansion) == 1
        if form.kernel or form.is_warped or not is_plain or (link and len(link.basis) > 1):
            return None
        centre, scale = form.runs.centre_and_scale
        coefficients = scale * np.vstack([group.coefficients for group in self._groups])
        coefficients[:, 0] += centre
        powers, dimension = expansion.products.powers, len(form.runs.inputs)
        polynomial = Polynomial.in_columns(powers, coefficients, expansion.columns, dimension)
        if link is None:
            return polynomial
        if self.cheaper is None or (below := self.cheaper.polynomial) is None:
            return None
        of_groups = [group.parameters[RHO][0] for group in self._groups]
        rho = link.rho_unit * np.repeat(of_groups, np.diff(self._ends))
        lower_centre, lower_scale = self._below[-1].runs.centre_and_scale
        polynomial.coefficients[:, 0] -= rho * (lower_centre + lower_scale * link.centre)
        return polynomial.on_top_of(below, rho)

    def scatter(self, X: Any) -> Array:
        """`(paths, 1)` or `(paths, n)` sds of the learned noise; to first order, under a warp."""
        sds = self._form.runs.centre_and_scale[1] * self._noises(X)[self._owners]
        if not self._form.is_warped:
            return sds
        blocks = np.split(self._standardised(self(X)), self._ends[1:-1])
        log_slopes = [curve.forward(b)[1] for curve, b in zip(self._curves, blocks, strict=True)]
        return sds / np.exp(np.vstack(log_slopes))

    def _noises(self, X: Any) -> Array:
        """`(groups, 1)` or `(groups, n)` sds, on the scale that the parts explain."""
        points = self._form.expansion.standardise(as_points(X, self._form.runs.inputs.names))
        return np.array([g.gp.noise.learned_sd(g.parameters, points) for g in self._groups])

    def _standardised(self, values: Array) -> Array:
        centre, scale = self._form.runs.centre_and_scale
        return (values - centre) / (scale or 1)

    def deviations(self, X: Any, values: Array, factors: Array) -> Deviations:
        """As `deviations_of`. The noise has its learned shape, and is added on the warped scale."""
        sds = self._noises(X)

        def deviate(rows: Indices, scores: Array) -> Array:
            moves = np.empty_like(scores)
            for group in np.unique(self._owners[rows]):
                own = self._owners[rows] == group
                outputs = self._standardised(values[rows[own]])
                steps = factors[rows[own]] * sds[group] * self._shapes[group].back(scores[own])
                moves[own] = self._curves[group].change(outputs, steps)
            return self._form.runs.centre_and_scale[1] * moves

        return deviate

    def __call__(self, X: Any) -> Array:
        points = as_points(X, self._form.runs.inputs.names)
        values = np.empty((len(self), len(points)))
        step = 2048 if len(points) > 8192 else max(64, -(-len(points) // 4))

        def fill(start: int) -> None:
            query = QueryPoints(self._form.expansion.standardise(points[start : start + step]))
            for group, curve, row in zip(self._groups, self._curves, self._ends, strict=False):
                values[row : row + len(group), start : start + step] = curve.back(group(query))

        thread_map(fill, range(0, len(points), step))
        centre, scale = self._form.runs.centre_and_scale
        values *= scale
        values += centre
        return values
