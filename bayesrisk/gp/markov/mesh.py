"""A Matern field as a Markov field on a tensor mesh (Perdikaris et al., equations 2.11 to 2.15).

The field solves `(1 - sum_i a_i d^2/dx_i^2) u = white noise`, whose Matern order is `2 - d / 2`.
Linear elements with a lumped mass matrix give it the sparse precision `H M^-1 H`, up to a
factor. `M` is the mass matrix, `H` the discretised operator, and `a_i` a scaled squared length.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse, special

from bayesrisk._types import Array, Indices
from bayesrisk.gp.markov.dissection import Dissection


def padded_axis(low: float, high: float, cells: int, padding: int) -> Array:
    """One axis of a mesh: even nodes from `low` to `high`, and `padding` wider cells each side.

    The boundary condition doubles the field's variance at the mesh's edge, so the padding moves
    that edge away from `low` and `high`.
    """
    offsets = np.geomspace((high - low) / max(cells, 8), high - low, padding)
    return np.concatenate([low - offsets[::-1], np.linspace(low, high, cells + 1), high + offsets])


class Mesh:
    """A tensor grid of nodes along `axes`, with the sparse matrices of a Matern field on it.

    A sparse matrix on the mesh is a vector of its values at `(rows, columns)`.
    """

    def __init__(self, axes: Sequence[Array]) -> None:
        self.axes = list(axes)
        self.shape = tuple(len(axis) for axis in axes)
        self.size = int(np.prod(self.shape))
        self.order = 2 - len(axes) / 2
        masses, stiffnesses = zip(*map(_elements, axes), strict=True)
        spectra = [
            np.maximum(linalg.eigvalsh(stiffness.toarray(), mass.toarray()), 0)
            for mass, stiffness in zip(masses, stiffnesses, strict=True)
        ]
        # The eigenvalues of M^-1 H are 1 + a @ these, which gives the determinant for nothing.
        self._spectra = np.reshape(np.meshgrid(*spectra, indexing="ij"), (len(axes), -1))

        mass = _kron(masses)
        self._log_mass = np.log(mass.diagonal()).sum()
        parts = [mass]
        parts += [_kron([*masses[:i], s, *masses[i + 1 :]]) for i, s in enumerate(stiffnesses)]
        inverse_mass = sparse.diags_array(1 / mass.diagonal())
        products = [(a @ inverse_mass @ b).tocoo() for a in parts for b in parts]
        cells = _kron([abs(stiffness) for stiffness in stiffnesses]).tocoo()
        self._keys = np.unique(np.concatenate([self._key(*p.coords) for p in [*products, cells]]))
        self.rows, self.columns = np.divmod(self._keys, self.size)
        self._products = np.zeros((len(products), len(self._keys)))
        for values, product in zip(self._products, products, strict=True):
            values[np.searchsorted(self._keys, self._key(*product.coords))] = product.data
        self.dissection = Dissection(self.shape, self.rows, self.columns)

    def _key(self, rows: Indices, columns: Indices) -> Indices:
        return rows.astype(np.intp) * self.size + columns

    def _weights(self, amplitude: float, lengths: Array) -> tuple[Array, float]:
        """Return `(weights, factor)` for the precision matrix `factor * H M^-1 H`.

        `M` is the mass matrix, and `H` the weighted sum of `M` and each axis's stiffness matrix.
        """
        squares = lengths**2 / (2 * self.order)
        variance = special.gamma(self.order) / np.sqrt(4 * np.pi * squares).prod()
        return np.append(1, squares), variance / amplitude**2

    def precision(self, amplitude: float, lengths: Array) -> tuple[Array, float]:
        """The field's precision matrix and its log determinant."""
        weights, factor = self._weights(amplitude, lengths)
        spectrum = 2 * np.log1p(weights[1:] @ self._spectra).sum()
        values = factor * np.outer(weights, weights).ravel() @ self._products
        return values, self.size * np.log(factor) + self._log_mass + spectrum

    def prior_gradient(self, amplitude: float, lengths: Array, second_moments: Array) -> Array:
        """The gradient of the field's expected log prior, in the log amplitude and log lengths.

        `second_moments` is the posterior mean of the product of the field's values at each pair of
        nodes in `(rows, columns)`.
        """
        weights, factor = self._weights(amplitude, lengths)
        energies = (self._products @ second_moments).reshape(len(weights), -1)
        energies *= factor * np.outer(weights, weights)
        excess = energies.sum() - self.size
        shares = self._spectra @ (1 / (1 + weights[1:] @ self._spectra)) * weights[1:]
        return np.append(excess, excess / 2 + 2 * shares - 2 * energies[1:].sum(axis=1))

    def _corners(self, points: Array) -> tuple[Indices, Array]:
        """The `(n, 2**d)` nodes of each point's cell, and their interpolation weights.

        A point beyond the mesh is moved to its edge.
        """
        cells = []
        shares = []
        for axis, x in zip(self.axes, points.T, strict=True):
            cell = np.clip(np.searchsorted(axis, x) - 1, 0, len(axis) - 2)
            cells.append(cell)
            shares.append(np.clip((x - axis[cell]) / (axis[cell + 1] - axis[cell]), 0, 1))
        steps = np.array(list(itertools.product((0, 1), repeat=len(self.axes))))[:, :, None]
        nodes = np.ravel_multi_index(tuple((np.array(cells) + steps).swapaxes(0, 1)), self.shape)
        return nodes.T, np.where(steps, shares, 1 - np.array(shares)).prod(axis=1).T

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The `(n, nodes)` matrix that gives a field's values at `points`."""
        return _rows_of(*self._corners(points), self.size)

    def squares(self, points: Array) -> sparse.csr_array:
        """The outer product of each point's interpolation weights, as `(n, entries)`.

        Each row is a sparse matrix on the mesh.
        """
        nodes, weights = self._corners(points)
        entries = np.searchsorted(self._keys, self._key(nodes[:, :, None], nodes[:, None]))
        return _rows_of(entries, weights[:, :, None] * weights[:, None], len(self._keys))


def _rows_of(columns: Indices, values: Array, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * int(np.prod(values.shape[1:]))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def _elements(axis: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The lumped mass matrix and the stiffness matrix of one axis."""
    widths = np.diff(axis)
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(widths), len(axis)))
    stiffness = difference.T @ sparse.diags_array(1 / widths) @ difference
    return sparse.diags_array(np.convolve(widths, [0.5, 0.5])).tocsr(), stiffness.tocsr()


def _kron(factors: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return functools.reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)
