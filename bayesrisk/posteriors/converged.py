"""`Converged`: the posterior of a model at a finer resolution than any that was run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk._blocks import blocks
from bayesrisk._statistics import root_mean_square
from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.functions import Functions, Moments, OutputPaths, PathValues, Scatter
from bayesrisk.posteriors.output import OfOneFit, OutputPosterior, run_points
from bayesrisk.posteriors.richardson import USUAL_ORDER, Meshes
from bayesrisk.posteriors.storage import Stored

CONVERGED = "at_resolution"  # what its file calls it
DISCRETISATION = "discretisation"
_PATHS = 200  # for moments

MESHES_NOT_CONVERGING = Check(
    "meshes-not-converging",
    topic="Several fidelities",
    when=(
        "At the finest mesh's runs, the last refinement changes the output by over {matters:.1%} "
        "of its sd. And the changes fall at an order under {order}, or under {share} of a stated "
        "one; or the last two correlate by less than {correlation}."
    ),
    limits={"matters": 0.001, "order": 0.5, "share": 0.5, "correlation": 0.7},
    reason="The error of such meshes is no power of their size yet, and may be far larger.",
    fails=True,
    message=(
        "The meshes are not converging: the output changes by {first:.3g} and then by "
        "{second:.3g}, in root mean square, and those changes correlate by {found:.2f}."
    ),
    remedy=(
        "Add a finer mesh. If the changes go on, look for a singularity, such as a stress at a "
        "sharp corner, which never converges."
    ),
)
ORDER_UNTESTED = Check(
    "order-untested",
    topic="Several fidelities",
    when="`at_resolution` has only two meshes.",
    fails="unless `order` is stated",
    message="Two meshes cannot show that they converge. The order is taken to be about {found:g}.",
    remedy="Add a third mesh, which may be a coarser one; or state the order.",
)


class Converged(OfOneFit):
    """The posterior of the output at one `resolution`, as `Fit.at_resolution` returns it.

    Its members are as those of a `Fit`.

    Attributes
    ----------
    order : float
        The order of convergence: as stated, or the median of that which the meshes show.
    """

    def __init__(self, fit: OutputPosterior, meshes: Meshes, resolution: float) -> None:
        self._fit = fit
        self._meshes = meshes
        self.resolution = resolution
        self.inputs = fit.inputs
        self._runs = run_points(fit, fit.points.loc[fit.leave_one_out.index])
        levels = [each.functions for each in fit.levels[-len(meshes.finest) :]]
        self.functions = functions = _ConvergedFunctions(levels, meshes, resolution, self._runs)
        shown = functions.fixed_paths.shown
        self.order = meshes.order or (USUAL_ORDER if shown is None else float(np.median(shown)))
        at_runs = np.median(functions.fixed_paths.on_meshes(self._runs), axis=1)
        self._shifts = np.median(functions.fixed_paths.at(self._runs), axis=0) - at_runs[-1]
        self.findings = (*fit.findings, *self._check(at_runs))

    def _check(self, at_runs: Array) -> Iterator[Finding]:
        meshes = self._meshes
        if len(at_runs) == 2:
            yield ORDER_UNTESTED.finding(found=self.order, failed=meshes.order is None)
            return
        limits = MESHES_NOT_CONVERGING.limits
        changes = np.diff(at_runs, axis=0)
        first, second = map(root_mean_square, changes)
        correlation = float(np.mean(changes[0] * changes[1]) / (first * second or 1))
        least = max(limits["order"], limits["share"] * (meshes.order or 0))
        is_regular = meshes.shown_order(at_runs) >= least and correlation >= limits["correlation"]
        if second > limits["matters"] * at_runs[-1].std() and not is_regular:
            yield MESHES_NOT_CONVERGING.finding(first=first, second=second, found=correlation)

    @property
    def levels(self) -> Sequence[OutputPosterior]:
        """The posteriors of the coarser meshes, and then this one in place of the finest's."""
        return (*self._fit.levels[:-1], self)

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """The finest mesh's table, with each run and its prediction moved to this resolution."""
        table = self._fit.leave_one_out
        moved = {
            name: self.functions.bounds.clip(table[name].to_numpy() + self._shifts)
            for name in ("observed", "mean")
        }
        return table.assign(**moved)

    def _restated(self, inputs: Inputs) -> "Converged":
        return Converged(self._fit._restated(inputs), self._meshes, self.resolution)

    def _stored(self) -> Stored:
        description = {"model": CONVERGED, "resolution": self.resolution}
        return Stored(description, parts=[self._fit._stored()])

    def __reduce__(self) -> tuple[type["Converged"], tuple[OutputPosterior, Meshes, float]]:
        return Converged, (self._fit, self._meshes, self.resolution)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{size:g}" for size in self._meshes.finest)
        first = f"At a resolution of {self.resolution:g}, from {sizes}, of order {self.order:.3g}"
        return self._printed(f"{first}: {self._verdict}")


@dataclass(eq=False)
class _ConvergedFunctions(Functions):
    """`levels` are the finest meshes' posteriors, and `runs` the points at which all are known."""

    levels: Sequence[Functions]
    meshes: Meshes
    resolution: float
    runs: Array

    def __post_init__(self) -> None:
        finest = self.levels[-1]
        self.inputs = finest.inputs
        self.bounds = finest.bounds
        self.natural_bounds = finest.natural_bounds

    @cached_property
    def fixed_paths(self) -> "_ConvergedPaths":
        return self.paths(_PATHS, np.random.default_rng(0))

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        if draws == 1:  # for a screen
            typical = self.uncut_typical(points)
            finest, sd = self.levels[-1].uncut_moments(points, 1, scatter=scatter)
            return Moments(typical, np.hypot(sd, (typical - finest) / 4))
        paths = self.fixed_paths
        moments = Moments(np.empty(len(points)), np.empty(len(points)))
        for block in blocks(len(points), 4 * len(paths)):
            values = paths.evaluate(points[block]).uncut
            of_scatter = (paths.uncut_scatter(points[block]) ** 2).mean(axis=0) if scatter else 0
            moments.mean[block] = values.mean(axis=0)
            moments.sd[block] = np.sqrt(values.var(axis=0) + of_scatter)
        return moments

    def uncut_typical(self, points: Array) -> Array:
        weights = self.fixed_paths.weights
        typical = weights[np.argsort(weights[:, -1])[len(weights) // 2]]
        return typical @ np.array([each.uncut_typical(points) for each in self.levels])

    def paths(self, count: int, rng: np.random.Generator) -> "_ConvergedPaths":
        return _ConvergedPaths(self, self.levels[-1].paths(count, rng), rng)

    def with_stated_noise(self) -> Functions:
        return replace(self, levels=[*self.levels[:-1], self.levels[-1].with_stated_noise()])


class _ConvergedPaths(OutputPaths):
    """Each is a weighted sum of one draw's functions on the meshes, with the finest's noise."""

    def __init__(
        self, functions: _ConvergedFunctions, finest: OutputPaths, rng: np.random.Generator
    ) -> None:
        super().__init__(functions.inputs, functions.bounds, len(finest))
        meshes = functions.meshes
        self._finest = finest
        self._coarser: list[OutputPaths] = []
        for _ in meshes.finest[1:]:
            cheaper = (self._coarser or [finest])[0].cheaper
            assert cheaper is not None
            self._coarser.insert(0, cheaper)
        self.shown = None
        if len(self._coarser) > 1:
            by_path = self.on_meshes(functions.runs).swapaxes(0, 1)
            self.shown = np.array([meshes.shown_order(values) for values in by_path])
        doubts = rng.standard_normal(len(finest)), rng.random(len(finest))
        self.weights = meshes.weights(functions.resolution, self.shown, *doubts)

    def on_meshes(self, points: Array) -> Array:
        """`(meshes, paths, m)` values, coarsest first."""
        return np.array([each.evaluate(points).uncut for each in (*self._coarser, self._finest)])

    @property
    def scatter_is_real(self) -> bool:
        return self._finest.scatter_is_real

    @property
    def cheaper(self) -> OutputPaths | None:
        return self._finest.cheaper

    @property
    def assumptions(self) -> Mapping[str, Array]:
        return {DISCRETISATION: self.weights[:, :-1]}

    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        finest = self._finest.evaluate(points, scatter)
        shifts = np.zeros(finest.uncut.shape)
        for weights, paths in zip(self.weights.T, self._coarser, strict=False):
            shifts += weights[:, None] * (paths.evaluate(points).uncut - finest.uncut)
        return PathValues(finest.uncut + shifts, finest.uncut_with_scatter + shifts, self.bounds)

    def outcomes(self, points: Array, values: Array) -> Array:
        """A run shows the finest mesh's output."""
        return self._finest.at(points)

    def uncut_scatter(self, points: Array) -> Array:
        return self._finest.uncut_scatter(points)
