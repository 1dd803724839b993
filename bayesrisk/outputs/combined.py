"""`Combined`: the posterior of a function of several outputs (its parts), noise included.

The parts' fitted functions have independent errors. Their noise (scatter) is correlated as their
leave-one-out errors are, by a Gaussian copula.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk._blocks import IN_MEMORY, blocks
from bayesrisk._statistics import rank_scores, root_mean_square
from bayesrisk._types import Array, TailName
from bayesrisk.errors import InputError
from bayesrisk.outputs.image import image_of
from bayesrisk.posteriors.collapse import Collapse
from bayesrisk.posteriors.functions import Functions, Moments, OutputPaths, PathValues, Scatter
from bayesrisk.posteriors.output import OutputPosterior, run_points
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.transform import Bounds

_DRAWS = 128  # of the parts, for the moments of their function
_DRAWS_TO_SCREEN = 4
_BOTH_TAILS: set[TailName] = {"upper", "lower"}
_CORRELATION_DRAWS = 32
_STEP = 0.01  # of a finite difference, as a share of how far a part lies beyond its bound


class Combined(OutputPosterior):
    """The posterior of a quantity of several outputs. Its members are as those of a `Fit`.

    Parameters
    ----------
    function : callable
        Combines the outputs (`parts`), stacked along the first of three axes, entry by entry. It
        need not check that its result is finite.
    width : int
        How many numbers `function` holds for each entry of its result, to limit memory.
    """

    def __init__(
        self,
        description: str,
        parts: Sequence[OutputPosterior],
        function: Callable[[Array], Array],
        width: int,
    ) -> None:
        self._description = description
        self._parts = tuple(parts)
        self.inputs = parts[0].inputs
        tables = [part.leave_one_out for part in parts]
        self._runs = pd.concat(tables, axis=1, join="inner").index  # those that every part has
        self._left_out = [LeaveOneOut.of(table.loc[self._runs]) for table in tables]
        self._outputs = np.array([each.observed for each in self._left_out])
        of_parts = [part.functions for part in parts]
        self._quantity = _Quantity.of(function, width, of_parts, self._outputs)
        self._dependence = _Dependence.of(self._left_out, [each.bounds for each in of_parts])
        self.functions = _CombinedFunctions(of_parts, self._quantity, self._dependence)

    @property
    def extrapolates(self) -> bool:
        """Whether the model of every combined output is made to reach beyond its runs."""
        return all(part.extrapolates for part in self._parts)

    @property
    def _tried_a_warp(self) -> bool:
        return all(part._tried_a_warp for part in self._parts)

    @property
    def _runs_have_quantiles(self) -> bool:
        return all(part._runs_have_quantiles for part in self._parts)

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of all the runs."""
        return self._parts[0].points

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs in which any of the combined outputs is missing."""
        points = self.points
        return points[np.any([points.index.isin(part.failed.index) for part in self._parts], 0)]

    @cached_property
    def _collapses(self) -> Mapping[TailName, Collapse]:
        """An output's collapse lies in the tail towards which that output moves the quantity."""
        typical = np.median(self._outputs, axis=1)[:, None, None]
        ranges = np.ptp(self._outputs, axis=1)
        sides: set[TailName] = set()
        for number, part in enumerate(self._parts):
            for side in part._collapses:
                moved = typical.copy()
                moved[number] += (1 if side == "upper" else -1) * (ranges[number] or 1)
                change = (self._quantity.uncut(moved) - self._quantity.uncut(typical)).item()
                sides |= {"upper"} if change > 0 else {"lower"} if change < 0 else _BOTH_TAILS
        points = self.points
        have_collapsed = np.any(
            [points.index.isin(part.collapsed.index) for part in self._parts], 0
        )
        return {side: Collapse(side, points, have_collapsed, self.functions) for side in sides}

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` value, and the `mean` and `sd` that the other runs predict."""
        return self._predictions.table()

    def _observed(self) -> Array:
        """The combined quantity's observed value at each run that all its outputs have."""
        return self._quantity.of_outputs(self._outputs[:, None])[0]

    @cached_property
    def _predictions(self) -> LeaveOneOut:
        points = run_points(self, self.points.loc[self._runs])
        means = np.array([each.mean for each in self._left_out])
        sds = np.array([each.sd for each in self._left_out])
        learned = _scatter_sds([part.functions for part in self._parts], points)
        of_scatter = np.minimum(np.hypot(learned, self._stated_sds), sds)
        draws = self._dependence.normal_draws(means, np.sqrt(sds**2 - of_scatter**2), of_scatter)
        values = self._quantity.uncut(draws)
        mean = self.functions.bounds.clip(values.mean(axis=0))
        return LeaveOneOut(self._runs, self._observed(), mean, values.std(axis=0))

    @property
    def _stated_sds(self) -> Array:
        return np.array([[part.stated_noise] for part in self._parts])

    @cached_property
    def stated_noise(self) -> float:
        """The combined quantity's root mean square sd at the runs, due to stated noise."""
        if not self._stated_sds.any():
            return 0.0
        draws = self._dependence.normal_draws(self._outputs, 0 * self._stated_sds, self._stated_sds)
        return root_mean_square(self._quantity.uncut(draws).std(axis=0))

    def __repr__(self) -> str:
        return self._printed(f"{self._description}: {self._verdict}")


@dataclass(frozen=True, eq=False)
class _Quantity:
    """The function that combines several outputs, with the outputs' bounds and its own.

    The outputs are its *parts*. `function` takes them stacked along the first of three axes, and
    combines them entry by entry.
    """

    function: Callable[[Array], Array]
    width: int
    part_bounds: Sequence[Bounds]
    bounds: Bounds
    natural_bounds: Bounds

    @classmethod
    def of(
        cls,
        function: Callable[[Array], Array],
        width: int,
        parts: Sequence[Functions],
        outputs: Array,
    ) -> "_Quantity":
        def of_columns(values: Array) -> Array:
            return function(values[:, None])[0]

        part_bounds = [part.bounds for part in parts]
        bounds = image_of(of_columns, part_bounds, outputs)
        natural = image_of(of_columns, [part.natural_bounds for part in parts], outputs)
        return cls(function, width, part_bounds, bounds, natural.within(bounds))

    def of_outputs(self, outputs: Array) -> Array:
        """Combine `outputs`, stacked along the first axis, in blocks to limit memory.

        A result that is not finite is refused.
        """
        columns = blocks(outputs.shape[2], 4 * self.width * outputs.shape[1])
        values = np.hstack([self.function(outputs[..., block]) for block in columns])
        if not np.isfinite(values).all():
            raise InputError(
                "The function of combine is not finite for some outputs that the fits allow. State "
                "the outputs' bounds, or guard it, as with np.maximum(y['area'], 1e-9)."
            )
        return values

    def cut(self, uncut: Array) -> Array:
        """Clip each output (along the first axis of `uncut`) to its own bounds."""
        if not any(self.part_bounds):
            return uncut
        return np.array([bounds.clip(x) for bounds, x in zip(self.part_bounds, uncut, strict=True)])

    def uncut(self, uncut_parts: Array) -> Array:
        """The combined quantity, from its outputs' values before those are clipped to their bounds.

        The outputs are clipped and then combined. Where that puts the quantity on one of its own
        bounds, the quantity is extrapolated linearly past the bound, so that a search for the tail
        still has a gradient to follow.
        """
        outputs = self.cut(uncut_parts)
        values = self.of_outputs(outputs)
        are_inside = self.bounds.are_inside(values)
        if outputs is uncut_parts or are_inside.all():
            return values
        just_inside = self.cut(outputs - _STEP * (uncut_parts - outputs))
        beyond = (values - self.of_outputs(just_inside)) / _STEP
        return np.where(are_inside, values, values + beyond)


@dataclass(frozen=True, eq=False)
class _Dependence:
    """The dependence among several outputs' noise, as a Gaussian copula.

    `scores` holds the normal scores of their leave-one-out errors: a row for each run, and a column
    for each output.
    """

    scores: Array

    @classmethod
    def of(cls, left_out: Sequence[LeaveOneOut], bounds: Sequence[Bounds]) -> "_Dependence":
        errors = np.column_stack([each.errors / np.maximum(each.sd, 1e-300) for each in left_out])
        # A run on a bound does not show its error.
        pairs = zip(bounds, left_out, strict=True)
        are_inside = np.all([its.are_inside(each.observed) for its, each in pairs], axis=0)
        errors = errors[are_inside]
        return cls(rank_scores(errors) if len(errors) > 1 else 0 * errors)

    def factor(self, weights: Array | float = 1.0) -> Array:
        """The Cholesky factor of the errors' correlation matrix, with these `weights` on the runs.

        A little of the identity keeps it positive definite, however few the runs are.
        """
        count, parts = self.scores.shape
        products = (self.scores.T * weights) @ self.scores + np.eye(parts) / max(count, 1)
        sds = np.sqrt(products.diagonal())
        return np.linalg.cholesky(products / np.outer(sds, sds))

    def draw_factors(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` Cholesky factors of the errors' correlation, by the Bayesian bootstrap."""
        weights = rng.standard_exponential((_CORRELATION_DRAWS, len(self.scores)))
        factors = np.array([self.factor(each) for each in weights])
        return factors[np.arange(count) % _CORRELATION_DRAWS]

    def normal_draws(self, means: Array, of_functions: Array, of_scatter: Array) -> Array:
        """Normal draws of several outputs about their `means`, as `(outputs, draws, points)`.

        Each draw adds an error of sd `of_functions` that is independent between the outputs, and
        noise of sd `of_scatter` that is correlated between them.
        """
        of_each, shared = np.split(_balanced_scores(2 * len(means), _DRAWS)[..., None], 2)
        correlated = np.tensordot(self.factor(), shared, 1)
        return means[:, None] + of_functions[:, None] * of_each + of_scatter[:, None] * correlated


def _balanced_scores(rows: int, draws: int) -> Array:
    """Fixed `(rows, draws)` normal scores, each row with a mean of exactly 0 and an sd of 1.

    The rows are exactly uncorrelated too, if there are enough draws for that.
    """
    half = np.random.default_rng(0).standard_normal((draws // 2, rows))
    if rows <= len(half):
        half = np.linalg.qr(half)[0]
    half /= np.sqrt((half**2).mean(axis=0))
    return np.vstack([half, -half]).T


def _scatter_sds(parts: Sequence[Functions], points: Array) -> Array:
    """The sd of the noise of each output in `parts` (a row each) at `points` (a column each)."""
    return np.array([part.typical_scatter()(points) for part in parts])


@dataclass(eq=False)
class _CombinedFunctions(Functions):
    parts: Sequence[Functions]
    quantity: _Quantity
    dependence: _Dependence

    def __post_init__(self) -> None:
        self.inputs = self.parts[0].inputs
        self.bounds = self.quantity.bounds
        self.natural_bounds = self.quantity.natural_bounds

    def _part_moments(self, points: Array, draws: int, scatter: bool) -> tuple[Array, Array]:
        moments = [part.uncut_moments(points, draws, scatter=scatter) for part in self.parts]
        return np.array([each.mean for each in moments]), np.array([each.sd for each in moments])

    def _of_draws(
        self, measure: Callable[[Array], Array], points: Array, draws: int, scatter: bool
    ) -> Moments:
        """The mean and sd at `points` of `measure`, a function of the outputs before their bounds.

        Those outputs are taken to be normal, with moments from `draws` hyperparameter draws. With
        `scatter` they include their noise.
        """
        means, sds = self._part_moments(points, draws, scatter)
        if draws == 1:  # for a screen, which need not know of their dependence
            scores = _balanced_scores(len(means), _DRAWS_TO_SCREEN)[..., None]
            values = measure(means[:, None] + sds[:, None] * scores)
            return Moments(values.mean(axis=0), values.std(axis=0))
        of_functions = self._part_moments(points, draws, False)[1] if scatter else sds
        of_scatter = np.sqrt(np.maximum(sds**2 - of_functions**2, 0))
        moments = Moments(np.empty(len(points)), np.empty(len(points)))
        for block in blocks(len(points), len(means) * _DRAWS):
            columns = (each[:, block] for each in (means, of_functions, of_scatter))
            values = measure(self.dependence.normal_draws(*columns))
            moments.mean[block] = values.mean(axis=0)
            moments.sd[block] = values.std(axis=0)
        return moments

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        return self._of_draws(self.quantity.uncut, points, draws, scatter)

    def moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        """The combined quantity's mean and sd at `points`, from draws of its bounded outputs.

        The base class assumes that the quantity is normal before it is clipped, which is far from
        true near a bound.
        """
        quantity = self.quantity
        return self._of_draws(
            lambda uncut: quantity.of_outputs(quantity.cut(uncut)), points, draws, scatter
        )

    def band(self, points: Array, draws: int, reach: float, *, scatter: bool) -> dict[str, Array]:
        mean, sd = self.moments(points, draws, scatter=scatter)
        ends = {"lower": mean - reach * sd, "upper": mean + reach * sd}
        clipped = {name: self.bounds.clip(values) for name, values in ends.items()}
        return {"mean": self.bounds.clip(mean), "sd": sd, **clipped}

    def uncut_typical(self, points: Array) -> Array:
        of_parts = np.array([[part.uncut_typical(points)] for part in self.parts])
        return self.quantity.uncut(of_parts)[0]

    def paths(self, count: int, rng: np.random.Generator) -> "_CombinedPaths":
        parts = [part.paths(count, rng) for part in self.parts]
        return _CombinedPaths(self, parts)

    def with_stated_noise(self) -> Functions:
        return replace(self, parts=[part.with_stated_noise() for part in self.parts])

    def with_scatter_explained(self) -> Functions:
        return replace(self, parts=[part.with_scatter_explained() for part in self.parts])


class _CombinedPaths(OutputPaths):
    def __init__(self, functions: _CombinedFunctions, parts: Sequence[OutputPaths]) -> None:
        super().__init__(functions.inputs, functions.bounds, len(parts[0]))
        self._functions = functions
        self._quantity = functions.quantity
        self._parts = parts

    @property
    def scatter_is_real(self) -> bool:
        return all(part.scatter_is_real for part in self._parts)

    @property
    def cheaper(self) -> "_CombinedPaths | None":
        parts = [part.cheaper for part in self._parts if part.cheaper is not None]
        return _CombinedPaths(self._functions, parts) if len(parts) == len(self._parts) else None

    @property
    def assumptions(self) -> Mapping[str, Array]:
        by_source: dict[str, list[Array]] = {}
        for part in self._parts:
            for source, draws in part.assumptions.items():
                by_source.setdefault(source, []).append(draws)
        return {source: np.hstack(draws) for source, draws in by_source.items()}

    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        uncut = np.empty((len(self), len(points)))
        with_scatter = uncut if scatter is None else np.empty_like(uncut)
        factors = self._functions.dependence.draw_factors(len(self), np.random.default_rng(0))
        for block in blocks(len(points), len(self) * len(self._parts), 2 * IN_MEMORY):
            scatters = self._scatters(scatter and scatter.at(block), factors)
            pairs = zip(self._parts, scatters, strict=True)
            parts = [part.evaluate(points[block], its_scatter) for part, its_scatter in pairs]
            uncut[:, block] = self._quantity.uncut(np.array([part.uncut for part in parts]))
            if scatter is not None:
                scattered = np.array([part.uncut_with_scatter for part in parts])
                with_scatter[:, block] = self._quantity.uncut(scattered)
        return PathValues(uncut, with_scatter, self.bounds)

    def _scatters(self, scatter: Scatter | None, factors: Array) -> Sequence[Scatter | None]:
        """A draw of noise for each output: `scatter` for the first, then correlated ones.

        `factors` holds a Cholesky factor of the outputs' correlation for each drawn function.
        """
        if scatter is None:
            return [None] * len(self._parts)
        paths, points = scatter.scores.shape
        further = scatter.rng.standard_normal((paths, len(self._parts) - 1, points))
        scores = factors @ np.concatenate([scatter.scores[:, None], further], axis=1)
        return [scatter._replace(scores=scores[:, part]) for part in range(len(self._parts))]

    def uncut_scatter(self, points: Array) -> Array:
        """The combined quantity's sd at `points` due to its outputs' noise, about their means.

        The same row is repeated for each drawn function.
        """
        functions = self._functions
        typical = np.array([part.uncut_typical(points) for part in functions.parts])
        of_scatter = _scatter_sds(functions.parts, points)
        draws = functions.dependence.normal_draws(typical, 0 * of_scatter, of_scatter)
        return np.broadcast_to(self._quantity.uncut(draws).std(axis=0), (len(self), len(points)))
