"""The posterior over functions in the user's units: its moments, and paths drawn from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.paths import PathGroup
from bayesrisk.inputs.joint import as_points
from bayesrisk.surrogates.form import Form

_CELLS_IN_CACHE = 2**17
_CELLS_AT_ONCE = 2**24
# Values of the hyperparameters behind a set of paths. Each costs a kernel matrix at every point.
_PATH_GROUPS = 100


@dataclass(frozen=True, eq=False)
class Functions:
    """A form with `(draws, p)` standardised hyperparameters; `flat` as in `Conditional`."""

    form: Form
    parameters: Array
    flat: bool

    def _conditional(self, draw: int) -> Conditional:
        process = self.form.process
        return Conditional(process, process.unpack(self.parameters[draw]), flat=self.flat)

    def moments(self, points: Array, draws: int, *, scatter: bool) -> tuple[Array, Array]:
        """The mean and sd at `(n, d)` points, over evenly spaced draws of the hyperparameters."""
        total = len(self.parameters) if np.ptp(self.parameters, axis=0).any() else 1
        chosen = np.unique(((np.arange(draws) + 0.5) * total / draws).astype(int))
        mean, squares = np.zeros((2, len(points)))
        expansion, runs = self.form.expansion, len(self.form.process.values)
        step = max(64, _CELLS_IN_CACHE // max(runs, len(expansion)))
        # As many conditionals as fit in memory share each block's basis values.
        at_once = max(1, _CELLS_AT_ONCE // (runs + len(expansion)) ** 2)
        for done in range(0, len(chosen), at_once):
            conditionals = thread_map(self._conditional, chosen[done : done + at_once])

            def add(start: int, group: list[Conditional] = conditionals, done: int = done) -> None:
                block = slice(start, start + step)
                standard = expansion.standardise(points[block])
                design = expansion(standard)
                for seen, conditional in enumerate(group, done + 1):
                    value, variance = conditional.predict(standard, design)
                    change = value - mean[block]  # Welford's update
                    mean[block] += change / seen
                    squares[block] += change * (value - mean[block]) + variance
                    squares[block] += scatter * conditional.noise**2

            thread_map(add, range(0, len(points), step))
        centre, scale = self.form.runs.centre_and_scale
        return centre + scale * mean, scale * np.sqrt(squares / len(chosen))

    def paths(self, count: int, rng: np.random.Generator) -> "SamplePaths":
        """`count` functions, from draws of the hyperparameters spread over the chains."""
        groups = min(count, max(_PATH_GROUPS, count // 10))
        draws = ((np.arange(groups) + rng.random(groups)) * len(self.parameters) / groups).astype(
            int
        )
        sizes = np.bincount(np.arange(count) % groups).tolist()
        return SamplePaths(
            self.form,
            thread_map(
                lambda task: PathGroup(self._conditional(task[0]), task[1], task[2]),
                zip(draws, sizes, rng.spawn(groups), strict=True),
            ),
        )


class SamplePaths:
    """Posterior functions. Call it on points for a `(paths, n)` array.

    Attributes
    ----------
    scatter : (paths,) array
        The sd of the learned noise that goes with each path.
    """

    def __init__(self, form: Form, groups: list[PathGroup]) -> None:
        self._form, self._groups = form, groups
        self._ends = np.cumsum([0, *map(len, groups)])
        noises = np.repeat([group.noise for group in groups], np.diff(self._ends))
        self.scatter = form.runs.centre_and_scale[1] * noises

    def __len__(self) -> int:
        return len(self.scatter)

    def __call__(self, X: Any) -> Array:
        expansion = self._form.expansion
        points = as_points(X, self._form.runs.inputs.names)
        values = np.empty((len(self), len(points)))
        step = 2048 if len(points) > 8192 else max(64, -(-len(points) // 4))

        def fill(start: int) -> None:
            standard = expansion.standardise(points[start : start + step])
            design = expansion(standard)
            for group, row in zip(self._groups, self._ends, strict=False):
                values[row : row + len(group), start : start + step] = group(standard, design)

        thread_map(fill, range(0, len(points), step))
        centre, scale = self._form.runs.centre_and_scale
        values *= scale
        values += centre
        return values
