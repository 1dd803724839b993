"""Sparse Cholesky factorisation on a grid, by nested dissection with dense fronts.

SciPy's sparse solvers give no entries of the inverse, and the likelihood's gradient, the variances
and leave-one-out all need them. Here they cost about as much as the factorisation itself, which in
two dimensions grows as the number of nodes to the power 1.5.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.gp.linear import inverse_factor

_LEAF = 100
_REACH = 2  # how many nodes apart, along one axis, two coupled nodes can be


@dataclass(frozen=True, eq=False)
class _Front:
    """One step of the sparse factorisation: the `nodes` that it eliminates together.

    `boundary` has the nodes coupled to them that are eliminated later. The step works on a dense
    block over both. The sparse matrix's `entries` go at the flat positions `places` in that block;
    `children` pairs earlier steps with the positions of their updates.
    """

    nodes: Indices
    boundary: Indices
    entries: Indices
    places: Indices
    children: list[tuple[int, Indices]]

    @property
    def size(self) -> int:
        return len(self.nodes) + len(self.boundary)


class Dissection:
    """A nested-dissection order for factorising sparse symmetric matrices on a grid.

    The grid has this `shape`, and the matrices have their entries at `(rows, columns)`.
    """

    def __init__(self, shape: tuple[int, ...], rows: Indices, columns: Indices) -> None:
        tree: list[tuple[Indices, list[int]]] = []
        _split(np.arange(np.prod(shape)).reshape(shape), tree)
        order = np.concatenate([nodes for nodes, _ in tree])
        rank = np.argsort(order)
        rows = rank[rows]
        columns = rank[columns]
        ends = np.cumsum([len(nodes) for nodes, _ in tree])
        # An entry belongs to the front that eliminates the earlier of its two nodes.
        owners = np.searchsorted(ends, np.minimum(rows, columns), side="right")
        groups = np.split(np.argsort(owners), np.cumsum(np.bincount(owners))[:-1])

        self.entry_count = len(rows)
        self.fronts: list[_Front] = []
        for (nodes, children), entries in zip(tree, groups, strict=True):
            boundaries = [rank[self.fronts[child].boundary] for child in children]
            ranks = np.unique(np.concatenate([rows[entries], *boundaries]))
            row, column = np.searchsorted(ranks, [rows[entries], columns[entries]])
            inner = [np.searchsorted(ranks, part) for part in boundaries]
            places = [(part[:, None] * len(ranks) + part).ravel() for part in inner]
            self.fronts.append(
                _Front(
                    nodes,
                    order[ranks[len(nodes) :]],
                    entries,
                    row * len(ranks) + column,
                    list(zip(children, places, strict=True)),
                )
            )


def _split(box: Indices, tree: list[tuple[Indices, list[int]]]) -> int:
    """Split a `box` of node numbers recursively, appending each elimination step to `tree`.

    A step is its nodes and the indices of its child steps, which come first. Returns the last
    index.
    """
    axis = int(np.argmax(box.shape))
    if box.size <= _LEAF or box.shape[axis] < _REACH + 2:
        tree.append((box.ravel(), []))
    else:
        start = (box.shape[axis] - _REACH) // 2
        left, separator, right = np.split(box, [start, start + _REACH], axis=axis)
        children = [_split(left, tree), _split(right, tree)]
        tree.append((separator.ravel(), children))
    return len(tree) - 1


class SparseFactor:
    """The sparse Cholesky factorisation of a positive definite matrix, given by its `values`."""

    def __init__(self, dissection: Dissection, values: Array) -> None:
        self._dissection = dissection
        self._steps: list[tuple[_Front, Array, Array]] = []
        self.log_determinant = 0.0
        updates: dict[int, Array] = {}
        for number, front in enumerate(dissection.fronts):
            flat = np.zeros(front.size**2)
            flat[front.places] = values[front.entries]
            for child, places in front.children:
                flat[places] += updates.pop(child).ravel()
            block = flat.reshape(front.size, -1)
            count = len(front.nodes)
            whitener = inverse_factor(block[:count, :count])
            below = block[count:, :count] @ whitener.T
            updates[number] = block[count:, count:] - below @ below.T
            self._steps.append((front, whitener, below @ whitener))
            self.log_determinant -= 2 * np.log(whitener.diagonal()).sum()

    def solve(self, columns: Array) -> Array:
        """The matrix's inverse times `(nodes, k)` columns."""
        result = columns.copy()
        for front, whitener, coupling in self._steps:
            at_nodes = result[front.nodes]
            result[front.boundary] -= coupling @ at_nodes
            result[front.nodes] = whitener @ at_nodes
        return self.colour(result)

    def colour(self, columns: Array) -> Array:
        """Turn `(nodes, k)` standard normal columns into draws whose precision is the matrix."""
        result = columns.copy()
        for front, whitener, coupling in reversed(self._steps):
            result[front.nodes] = (
                whitener.T @ result[front.nodes] - coupling.T @ result[front.boundary]
            )
        return result

    def inverse_entries(self) -> Array:
        """The inverse matrix at the places where the matrix has entries (Takahashi's recursion)."""
        result = np.empty(self._dissection.entry_count)
        known = {len(self._steps) - 1: np.empty(0)}
        for number, (front, whitener, coupling) in reversed(list(enumerate(self._steps))):
            block = np.empty((front.size, front.size))
            count = len(front.nodes)
            block[count:, count:] = known.pop(number).reshape((len(front.boundary),) * 2)
            block[count:, :count] = -block[count:, count:] @ coupling
            block[:count, count:] = block[count:, :count].T
            block[:count, :count] = whitener.T @ whitener - coupling.T @ block[count:, :count]
            result[front.entries] = block.ravel()[front.places]
            for child, places in front.children:
                known[child] = block.ravel()[places]
        return result
