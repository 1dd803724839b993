"""`RowsBeside`: measured rows of some inputs, beside stated distributions of the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesrisk._types import Array, Indices
from bayesrisk.compatibility import Feature
from bayesrisk.findings import Finding
from bayesrisk.inputs.distribution import JointDistribution, MomentRule, ScoreMap, Stretch
from bayesrisk.inputs.marginals import weighted_table
from bayesrisk.inputs.measured import Measured, sampled_columns
from bayesrisk.inputs.plans import sequence_method
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import widened_sobol
from bayesrisk.inputs.record import Record
from bayesrisk.inputs.scored import ScoredDistribution
from bayesrisk.inputs.stated import Stated


class RowMap:
    """A map from `k` normal scores to one of `(n, k)` rows, which gives each row its weight.

    The rows are cut into slabs by their first column, each slab by the second, and so on. The
    first score picks a slab, the second a part of it, and the last a row. So each input rises with
    its score, as far as the rows allow, and a plan or a proposal in the scores works on them.
    """

    def __init__(self, rows: Array, weights: Array) -> None:
        count, width = rows.shape
        parts = int(np.ceil(count ** (1 / width)))
        places = np.arange(count)
        order = places
        starts, ends = np.zeros(count, np.intp), np.full(count, count)
        slabs = []
        for column in rows.T:
            order = order[np.lexsort([column[order], starts])]
            slabs.append((starts, ends))
            part = (places - starts) * parts // (ends - starts)
            keys = starts * parts + part
            starts, ends = (np.searchsorted(keys, keys, side) for side in ("left", "right"))
        self._order = order
        self._slabs = slabs
        self._reached = np.append(0, np.cumsum(weights[order]))

    def __call__(self, scores: Array) -> Indices:
        places = np.zeros(len(scores), np.intp)
        for (starts, ends), column in zip(self._slabs, scores.T, strict=True):
            start, end = starts[places], ends[places]
            low, high = self._reached[start], self._reached[end]
            found = np.searchsorted(self._reached, low + (high - low) * special.ndtr(column)) - 1
            places = np.clip(found, start, end - 1)
        return self._order[places]


class RowsBeside(ScoredDistribution):
    """The `stated` inputs and then the `measured` ones, which are independent of those."""

    def __init__(self, stated: Stated, measured: Measured) -> None:
        self.stated = stated
        self.measured = measured
        self._split = len(stated.mean)
        self._row_map = RowMap(measured.rows, measured.weights)
        tables = [weighted_table(column, measured.weights) for column in measured.rows.T]
        self.nodes = np.vstack([stated.nodes, tables])
        self.mean = np.append(stated.mean, measured.mean)
        self.sd = np.append(stated.sd, measured.sd)
        self.correlation = linalg.block_diag(stated.correlation, measured.correlation)
        self.features = stated.features | {Feature.ROWS_BESIDE}
        self.uncertain = stated.uncertain

    @cached_property
    def record(self) -> Record:
        """The measured rows, each with the stated inputs at their medians."""
        medians = self.stated.points(np.zeros((1, self._split)))
        rows = self.measured.rows
        return replace(
            self.measured.all_rows, points=np.hstack([medians.repeat(len(rows), 0), rows])
        )

    def rows_at(self, scores: Array) -> Indices:
        return self._row_map(scores[:, self._split :])

    def _measured_points(self, scores: Array) -> Array:
        return self.measured.rows[self._row_map(scores)]

    def _both(
        self, of_stated: Callable[[Array], Array], of_rows: Callable[[Array], Array], scores: Array
    ) -> Array:
        first, second = np.hsplit(scores, [self._split])
        return np.hstack([of_stated(first), of_rows(second)])

    def points(self, scores: Array) -> Array:
        return self._both(self.stated.points, self._measured_points, scores)

    @cached_property
    def _map_to_rows(self) -> ScoreMap:
        """It has about the factor of a Gaussian copula of the rows."""
        return replace(self.measured.score_map(), to_points=self._measured_points)

    def _side_by_side(self, first: ScoreMap, second: ScoreMap) -> ScoreMap:
        """The map of all the inputs, from that of the stated ones and that of the measured."""
        return ScoreMap(
            linalg.block_diag(first.factor, second.factor),
            lambda scores: self._both(first.to_points, second.to_points, scores),
            np.append(first.are_continuous, second.are_continuous),
            first.linked,
        )

    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        return self._side_by_side(self.stated.score_map(rng), self._map_to_rows)

    def conditioning_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        return self._side_by_side(self.stated.score_map(rng), self.measured.score_map(rng))

    def typical_map(self) -> ScoreMap:
        return self._side_by_side(self.stated.typical_map(), self._map_to_rows)

    def points_under(self, draws: Indices, scores: Array) -> Array:
        first, second = np.hsplit(scores, [self._split])
        rows = self._measured_points(second)[None].repeat(len(draws), axis=0)
        return np.concatenate([self.stated.points_under(draws, first), rows], axis=2)

    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        # A stated sequence is longer than asked if its points may repeat.
        length = len(self.stated.sequence(count, np.random.default_rng(0)))
        return self.sample(length, sequence_method(len(self.mean)), rng, stretch)

    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        point = self.sample(1, "mc", rng)
        if column < self._split:
            point[:, : self._split] = self.stated.point_where(column, value, rng)
        else:
            point[:, self._split :] = self.measured.point_where(column - self._split, value, rng)
        return point

    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        yield from self.stated.check_score_map(names, in_tail=in_tail)
        yield from self.measured.check_score_map(names.among(names[self._split :]), in_tail=in_tail)

    def stands_apart(self, columns: Indices) -> bool:
        of_rows = np.count_nonzero(columns >= self._split)
        is_whole = of_rows in (0, len(self.measured.mean))
        return is_whole and self.stated.stands_apart(columns[columns < self._split])

    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        scores, weights = widened_sobol(len(self.mean))
        yield MomentRule(list(range(len(columns))), self.points(scores)[:, columns], weights)

    def of_columns(self, columns: Indices) -> JointDistribution:
        first, second = columns[columns < self._split], columns[columns >= self._split]
        if not len(first):
            return self.measured.of_columns(second - self._split)
        stated = self.stated.of_columns(first)
        if not len(second):
            return stated
        if not isinstance(stated, Stated):
            return sampled_columns(self, columns)
        return RowsBeside(stated, self.measured.of_columns(second - self._split))

    def outline(self) -> tuple[str, Sequence[str]]:
        title, families = self.stated.outline()
        title += f"; beside {self.measured.summary}"
        return title, [*families, *["measured"] * len(self.measured.mean)]

    def describe(self) -> tuple[dict[str, Any], Array]:
        description, stated = self.stated.describe()
        of_rows, table = self.measured.describe()
        return description | {"correlation": stated.tolist(), "rows": of_rows}, table

    @classmethod
    def restore(cls, description: dict[str, Any], table: Array) -> "RowsBeside":
        """Rebuild the distribution from what `describe` gave, with the "names" added."""
        stated = Stated.restore(description, np.array(description["correlation"]))
        return cls(stated, Measured.restore(description["rows"], table))
