"""Families with a shape, which lets their tails be heavy.

The shape is the tail index: the chance of exceeding `x` falls as `x ** (-1 / shape)`. From 1/2 on
there is no variance, and from 1 on no mean. Each shape is a function of a standard normal score,
which is its prior. The priors give a shape over 1 under half a percent, so that it takes evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.inputs.uncertain.estimable import GRID, LocationScale, Weighed
from bayesrisk.inputs.uncertain.readings import Readings, grouped
from bayesrisk.inputs.uncertain.weighing import arranged, weighed

PARETO = "pareto"
LONG_RECORD = 250  # measurements, from which a Pareto tail is among the default families
_LEAST_PEAKS = 10
# For each family, the row of its parameters that is the index of its lower (0) or upper (1) tail.
TAIL_INDEX_ROWS = {"gev": {1: 2}, "student": {0: 2, 1: 2}, PARETO: {0: 4, 1: 2}}


def extreme_value_shape(scores: Array) -> Array:
    """The shape of a GEV or a Pareto tail: 0.05 at the median, and -0.5 to 0.6 in 95%."""
    return 0.05 + 0.2 * np.sinh(0.7 * scores) / 0.7


def student_shape(scores: Array) -> Array:
    """One over a Student t's degrees of freedom, which are 7 at the median and 1.6 to 31 in 95%."""
    return 0.14 * np.exp(0.75 * scores)


@dataclass(frozen=True)
class Shaped(LocationScale):
    """A family with a location, a scale and a shape. `shape` gives that from its prior's score."""

    shape: Callable[[Array], Array]

    def weigh(self, readings: Readings, uniforms: Array) -> Weighed:
        return self.sampled(readings, uniforms, [self.shape])


GEV = Shaped(
    "gev",
    False,
    lambda location, scale, shape: stats.genextreme(-shape, location, scale),
    extreme_value_shape,
)
STUDENT = Shaped(
    "student",
    False,
    lambda location, scale, shape: stats.t(1 / shape, location, scale),
    student_shape,
)


@dataclass(frozen=True, eq=False)
class ParetoTails:
    """Peaks over a threshold: a generalised Pareto tail above it, and the record itself below.

    The lowest values get such a tail too, so that the record's least is not taken for a bound.
    A member's parameters are the threshold; the upper tail's scale and shape; the lower tail's;
    and its probabilities below five knots: the lower threshold, three between, and the threshold.

    Attributes
    ----------
    values : (n,) array
        The measurements, in ascending order.
    threshold : float
    """

    values: Array
    threshold: float

    name = PARETO
    is_logged = False

    @classmethod
    def of(cls, readings: Readings, threshold: float | None) -> "ParetoTails | str":
        """The family for these readings; or, as text, why they do not suit it."""
        if readings.are_censored.any():
            return "A Pareto tail takes no censored measurements. Use another family."
        values = np.sort(readings.values)
        if threshold is None:
            threshold = float(values[-_default_peaks(len(values)) - 1])
        family = cls(values, threshold)
        peaks = len(family.excesses)
        if not _LEAST_PEAKS <= peaks <= len(values) / 2:
            return (
                f"A Pareto tail needs {_LEAST_PEAKS} measurements or more over its threshold, and "
                f"at most half of them; {peaks:,} of {len(values):,} are over {threshold:g}. State "
                "another threshold, or use 'gev'."
            )
        if family._lower_threshold >= threshold:
            return f"Most measurements are {threshold:g}. Use Inputs.from_samples."
        return family

    @property
    def excesses(self) -> Array:
        """How far each peak lies over the threshold."""
        return self.values[self.values > self.threshold] - self.threshold

    @property
    def _knots(self) -> np.ndarray:
        """The positions of the five knots among the `values`."""
        last = len(self.values) - len(self.excesses) - 1
        return np.linspace(max(_default_peaks(len(self.values)), 1), last, 5).astype(np.intp)

    @property
    def _lower_threshold(self) -> float:
        return float(self.values[self._knots[0]])

    def scale(self, scores: Array) -> Array:
        """A tail's scale from its prior's score: about a quarter of the way between thresholds."""
        return (self.threshold - self._lower_threshold) / 4 * np.exp(1.5 * scores)

    def weigh_tails(self, uniforms: Array) -> Weighed:
        """The evidence of the peaks, given their number, and draws of all the parameters."""
        count = uniforms.shape[1]
        knots = self._knots
        evidence, upper = _pareto_posterior(self.excesses, self.scale, count)
        shortfalls = self._lower_threshold - self.values[: knots[0]]
        lower = np.zeros((2, count))  # if the lowest values tie, as calm hours do, they are an atom
        if np.count_nonzero(shortfalls) > len(shortfalls) / 2:
            lower = _pareto_posterior(shortfalls[shortfalls > 0], self.scale, count)[1]
        rng = np.random.default_rng(0)
        sizes = np.diff([0, *(knots + 1), len(self.values) + 1])
        below = np.cumsum(rng.dirichlet(np.maximum(sizes, 1), count), axis=1)[:, :-1].T
        draws = np.vstack([below[2], upper, rng.permutation(lower, axis=1), below])
        draws[0] *= -1  # a draw lies higher if it has less below the middle knot
        draws = arranged(draws, uniforms)
        draws[0] = self.threshold
        return Weighed(evidence, draws)

    def quantiles(self, parameters: Array, lower: float, upper: float) -> Array:
        """The `(k, len(GRID))` quantiles of `k` members, truncated at `lower` and `upper`."""
        return np.array([_truncated(self._table(*member), lower, upper) for member in parameters.T])

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        """The means and sds of `k` members; infinite where a tail is too heavy."""
        tables = self.quantiles(parameters, -np.inf, np.inf)
        weights = special.softmax(-(GRID**2) / 2)
        means = tables @ weights
        sds = np.sqrt((tables - means[:, None]) ** 2 @ weights)
        index = parameters[list(TAIL_INDEX_ROWS[PARETO].values())].max(axis=0)
        return np.where(index < 1, means, np.inf), np.where(index < 0.5, sds, np.inf)

    def _table(self, *member: float) -> Array:
        threshold, scale, shape, low_scale, low_shape, *below = member[:10]
        chances = special.ndtr(GRID)
        places = np.interp(chances, below, self._knots)
        table = np.interp(places, np.arange(len(self.values)), self.values)
        in_upper = chances > below[-1]
        in_lower = chances < below[0]
        beyond = special.ndtr(-GRID[in_upper]) / (1 - below[-1])
        table[in_upper] = threshold + scale * special.boxcox(1 / beyond, shape)
        table[in_lower] -= low_scale * special.boxcox(below[0] / chances[in_lower], low_shape)
        return table


def _default_peaks(count: int) -> int:
    """A tenth of a record, and less of a long one, so that the tail's form holds ever better."""
    return int(min(count / 10, 4 * np.sqrt(count)))


def _pareto_posterior(
    excesses: Array, scale: Callable[[Array], Array], count: int
) -> tuple[float, Array]:
    """The log evidence of `excesses` over a threshold, and `(2, count)` scales and shapes.

    `scale` gives the scale from its prior's standard normal score.
    """
    values, counts = grouped(excesses)

    def parameters(points: Array) -> Array:
        return np.array([scale(points[0]), extreme_value_shape(points[1])])

    def log_density(points: Array) -> Array:
        scales, shapes = parameters(points)[..., None]
        likelihood = stats.genpareto.logpdf(values, shapes, 0, scales) @ counts
        return np.asarray(likelihood + stats.norm.logpdf(points).sum(axis=0))

    evidence, points = weighed(log_density, np.zeros(2), count)
    return evidence, parameters(points)


def _truncated(table: Array, lower: float, upper: float) -> Array:
    """The quantiles at `GRID` of the part of a tabulated distribution from `lower` to `upper`."""
    if lower <= table[0] and table[-1] <= upper:
        return table
    start, end = np.interp([lower, upper], table, GRID)
    below, above = special.ndtr([start, -end])
    mass = 1 - below - above
    low_half = special.ndtri(below + mass * special.ndtr(GRID))
    high_half = -special.ndtri(above + mass * special.ndtr(-GRID))
    scores = np.where(GRID < 0, low_half, high_half)
    return np.clip(np.interp(scores, GRID, table), lower, upper)


def checked_pareto(readings: Readings, threshold: float | None) -> ParetoTails:
    """The Pareto family for these readings, refusing any that do not suit it."""
    family = ParetoTails.of(readings, threshold)
    if isinstance(family, str):
        raise InputError(family)
    return family
