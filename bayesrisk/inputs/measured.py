"""`Measured`: inputs that are known only by measured rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.compatibility import Feature
from bayesrisk.findings import Finding
from bayesrisk.inputs.distribution import (
    Batch,
    JointDistribution,
    MomentRule,
    ScoreMap,
    ScoreProposal,
    Stretch,
    moments,
)
from bayesrisk.inputs.plans import SamplingMethod
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.record import Record
from bayesrisk.inputs.serial import resampled
from bayesrisk.inputs.stand_in import MEASURED_TAIL, check_stand_in, gaussian_stand_in

_SAMPLED_ROWS = 2**14


class Measured(JointDistribution):
    """The empirical distribution of `(n, d)` measured rows, with positive `weights` or none."""

    features = frozenset({Feature.MEASURED})
    uncertain = None

    def __init__(self, rows: Array, weights: Array | None = None) -> None:
        self.rows = rows
        self.size = len(rows)
        self.nodes = rows.T
        self._stated_weights = weights
        masses = np.ones(len(rows)) if weights is None else weights
        self.weights = masses / masses.sum()
        self.mean, self.sd = moments(self.nodes, self.weights)
        standard = self.standardised(rows)
        self.correlation = standard.T * self.weights @ standard
        np.fill_diagonal(self.correlation, 1)

    @cached_property
    def all_rows(self) -> Record:
        """The rows, with the units of them that are independent."""
        return Record.of(self.rows, self.weights)

    @property
    def record(self) -> Record | None:
        are_single = self.all_rows.units.max() == len(self.rows) - 1
        return None if are_single and self._stated_weights is None else self.all_rows

    def sample(
        self,
        count: int,
        method: SamplingMethod,
        rng: np.random.Generator,
        stretch: Stretch | None = None,
    ) -> Array:
        """Draw `count` rows: with replacement for "mc", else none more often than it must be."""
        size = len(self.rows)
        if self._stated_weights is None:
            if method == "mc":
                return self.rows[rng.integers(size, size=count)]
            return self.rows[np.resize(rng.permutation(size), count)]
        if method == "mc":
            return self.rows[rng.choice(size, count, p=self.weights)]
        order = rng.permutation(size)
        return self.rows[rng.permutation(order[_evenly(self.weights[order], count, rng.random())])]

    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        """All the rows, shuffled so that heavy ones tend to come first.

        `count` is ignored: rows may repeat, so the first `count` might hold too few distinct
        points.
        """
        if self._stated_weights is None:
            return self.sample(len(self.rows), "sobol", rng)
        return self.rows[np.argsort(rng.standard_exponential(len(self.rows)) / self.weights)]

    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        return rng.choice(self.rows[self.rows[:, column] == value], 1)

    def batches(
        self, size: int, proposal: ScoreProposal | None, rng: np.random.Generator
    ) -> list[Callable[[], Batch]]:
        """One batch that holds all the rows, whatever the `size`."""
        weights = np.ones(len(self.rows))
        if self._stated_weights is not None:
            weights = self.weights * len(self.rows)
        rows = np.arange(len(self.rows)) if self.record else None
        return [lambda: Batch(self.rows, weights, rows=rows)]

    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        """The map from independent standard normals to inputs, by a Gaussian copula of the rows.

        With `rng`, the copula is fitted to a bootstrap sample of the rows.
        """
        return gaussian_stand_in(self._equally_likely(rng))

    def _equally_likely(self, rng: np.random.Generator | None) -> Array:
        """The rows, each repeated as its weight says; with `rng`, a bootstrap sample of them."""
        if self._stated_weights is None:
            units = self.record.units if self.record else None
            return self.rows if rng is None else resampled(self.rows, units, rng)
        weights = self.weights
        if rng is not None:
            units = self.all_rows.units
            weights = weights * rng.gamma(1, size=units.max() + 1)[units]
        return self.rows[_evenly(weights, max(len(self.rows), _SAMPLED_ROWS), 0.5)]

    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        if in_tail:
            yield MEASURED_TAIL.finding()
            return
        # The copula is tested on the rows as they were measured, whatever they weigh.
        stand_in = gaussian_stand_in(self.rows)
        yield check_stand_in(self.rows, self.all_rows.independent_rows, stand_in, names)

    def stands_apart(self, columns: Indices) -> bool:
        return False

    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        yield MomentRule(list(range(len(columns))), self.rows[:, columns], self.weights)

    def of_columns(self, columns: Indices) -> "Measured":
        return Measured(self.rows[:, columns], self._stated_weights)

    def outline(self) -> tuple[str, Sequence[str]]:
        return f"Inputs from {self.summary}", ()

    @property
    def summary(self) -> str:
        """A few words for printing: how many rows there are."""
        kind = "measured" if self._stated_weights is None else "measured and weighted"
        return f"{len(self.rows):,} {kind} rows"

    def describe(self) -> tuple[dict[str, Any], Array]:
        if self._stated_weights is None:
            return {"marginals": None}, self.rows
        table = np.column_stack([self.rows, self._stated_weights])
        return {"marginals": None, "weighted": True}, table

    @classmethod
    def restore(cls, description: dict[str, Any], table: Array) -> "Measured":
        """Rebuild the distribution from what `describe` gave."""
        return cls(table[:, :-1], table[:, -1]) if description.get("weighted") else cls(table)


def _evenly(weights: Array, count: int, offset: float) -> Indices:
    """A systematic sample of `count` indices, in proportion to `weights`."""
    reached = np.cumsum(weights)
    return np.searchsorted(reached[:-1], (np.arange(count) + offset) / count * reached[-1], "right")


def sampled_columns(distribution: JointDistribution, columns: Indices) -> Measured:
    """Some of the inputs of a distribution that has no form for them alone, as a large sample."""
    points = distribution.sample(_SAMPLED_ROWS, "sobol", np.random.default_rng(0))
    return Measured(points[:, columns])
