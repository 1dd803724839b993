"""`Record`: measured rows, and which of them count as one measurement."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk._statistics import effective_size
from bayesrisk._types import Array, Indices
from bayesrisk.inputs.serial import TIMES_IN_A_BLOCK, blocks_of, blocks_of_tail

_COARSE = 10  # the most that a rounded column's median step exceeds its least
_LONELY = 0.02  # the share of the distinct rows that may repeat with no neighbour, as an atom does


@dataclass(frozen=True, eq=False)
class Record:
    """Measured rows, in units that are independent of one another. A bootstrap reweights the units.

    Attributes
    ----------
    points : (n, d) array
        A point of all the inputs for each row, in the order of measurement.
    weights : (n,) array
        Each row's probability.
    units : (n,) integer array
        Each row's unit: the row itself with any copies of it or, if the rows are a series, its
        block of consecutive rows.
    """

    points: Array
    weights: Array
    units: Indices
    is_series: bool

    @classmethod
    def of(cls, rows: Array, weights: Array) -> "Record":
        """Find the units of `(n, d)` measured `rows`."""
        originals = _originals(rows)
        _, firsts = np.unique(originals, return_index=True)
        blocks = blocks_of(rows[firsts])
        return cls(
            rows, weights, originals if blocks is None else blocks[originals], blocks is not None
        )

    @cached_property
    def shares(self) -> Array:
        """Each unit's probability."""
        return np.bincount(self.units, self.weights).astype(float)

    @property
    def independent_rows(self) -> float:
        """How many independent and equally likely rows the record is worth."""
        return effective_size(self.shares) * (TIMES_IN_A_BLOCK if self.is_series else 1)

    def for_tail(self, are_in_tail: np.ndarray) -> "Record":
        """A series, cut into blocks that suit the tail that these of its rows are in.

        Seasons keep the inputs alike for months, though one storm says little of the next.
        """
        if (np.diff(self.units) < 0).any():  # copies of rows lie scattered through it
            return self
        blocks = blocks_of_tail(are_in_tail)
        return replace(self, units=blocks) if blocks[-1] > self.units[-1] else self


def _originals(rows: Array) -> Indices:
    """A number for each row, which its copies share, rising in the order of first appearance.

    Rounded or discrete rows also repeat, by chance, and each is then a measurement of its own.
    They are told from copies by their neighbours, which occur too.
    """
    numbers = pd.DataFrame(rows).groupby(list(range(rows.shape[1])), sort=False).ngroup().to_numpy()
    _, firsts, counts = np.unique(numbers, return_index=True, return_counts=True)
    distinct = rows[firsts]
    are_lonely = counts > 1
    for column in range(rows.shape[1]):
        if are_lonely.mean() > _LONELY:
            are_lonely &= ~_have_neighbours(distinct, column)
    are_copies = are_lonely.mean() > _LONELY and are_lonely.sum() > (counts > 1).sum() / 2
    return numbers if are_copies else np.arange(len(rows))


def _have_neighbours(distinct: Array, column: int) -> np.ndarray:
    """Whether each of the `distinct` rows differs from another by just one step in this column."""
    values, ranks = np.unique(distinct[:, column], return_inverse=True)
    steps = np.diff(values)
    have = np.zeros(len(distinct), bool)
    if not len(steps) or np.median(steps) > _COARSE * steps.min():
        return have
    others = np.delete(distinct, column, axis=1)
    order = np.lexsort([ranks, *others.T])
    are_next = (np.diff(ranks[order]) == 1) & ~np.diff(others[order], axis=0).any(axis=1)
    have[order[:-1]] |= are_next
    have[order[1:]] |= are_next
    return have
