"""Orthotropic plane elasticity on a fixed scikit-fem mesh, arranged for many solves.

The stiffness is linear in each element's four moduli, so scikit-fem integrates once, and a solve
is one sparse product and one banded factorisation.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesrisk._types import Array, Indices
from bayesrisk.errors import needs


def quadrilaterals(x: Array, y: Array, *, closed: bool = False) -> Any:
    """A quadrilateral mesh on the nodes whose coordinates are the 2-D arrays `x` and `y`.

    `closed` joins the last column of nodes to the first, making a ring.
    """
    numbers = np.arange(x.size).reshape(x.shape)
    if closed:
        numbers = np.column_stack([numbers, numbers[:, 0]])
    corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    nodes = np.array([x.ravel(), y.ravel()])
    return needs("skfem", "problems").MeshQuad(nodes, np.reshape(corners, (4, -1)))


def _strains(field: Any, angles: Array) -> Array:
    """The strains along and across each element's own axes, and the engineering shear strain."""
    cos = np.cos(angles)[:, None]
    sin = np.sin(angles)[:, None]
    axes = np.array([[cos, sin], [-sin, cos]])
    turned = np.einsum("ai...,ij...,bj...->ab...", axes, field.grad, axes)
    return np.array([turned[0, 0], turned[1, 1], turned[0, 1] + turned[1, 0]])


def stresses(moduli: Array, strains: Array) -> Array:
    """The three stresses, from the moduli C11, C22, C12 and C66 and the three strains.

    Each array has its components along the first axis.
    """
    along, across, coupling, shear = moduli
    first, second = strains[:2]
    normal = along * first + coupling * second, coupling * first + across * second
    return np.array([*normal, shear * strains[2]])


class Sheet:
    """A plane elastic body whose elements each have their own moduli, in axes at `angles`.

    Parameters
    ----------
    basis : skfem.Basis
        Of a vector element.
    held : integer array
        The degrees of freedom that stay at zero.
    """

    def __init__(self, basis: Any, angles: Array, held: Indices) -> None:
        self._basis = basis
        self._angles = angles
        dofs = basis.element_dofs
        count = basis.mesh.nelements
        strains = np.array([_strains(field, angles) for (field,) in basis.basis])
        unit_stresses = np.array([stresses(unit, strains.swapaxes(0, 1)) for unit in np.eye(4)])
        local = np.einsum("iseq,ksjeq,eq->ijke", strains, unit_stresses, basis.dx, optimize=True)

        # A grid numbered row by row has a narrow band, once its edges and faces join that order.
        places = np.bincount(dofs.ravel(), np.tile(basis.mesh.t.mean(axis=0), len(dofs)))
        order = np.argsort(places / np.bincount(dofs.ravel()), kind="stable")
        self._free = order[~np.isin(order, held)]
        numbers = np.full(basis.N, -1)
        numbers[self._free] = np.arange(len(self._free))
        rows, columns, moduli = np.broadcast_arrays(
            numbers[dofs][:, None, None],
            numbers[dofs][:, None],
            np.arange(4 * count).reshape(4, -1),
        )
        kept = (rows >= columns) & (columns >= 0)
        depths = (rows - columns)[kept]
        self._width = depths.max() + 1
        self._assembly = sparse.csc_array(
            (local[kept], (columns[kept] * self._width + depths, moduli[kept])),
            shape=(len(self._free) * self._width, 4 * count),
        )

    def solve(self, moduli: Array, forces: Array) -> Array:
        """The displacements under `(dofs, ...)` forces, for `(4, elements)` or `(4, 1)` moduli."""
        moduli = np.broadcast_to(moduli, (4, len(self._angles)))
        bands = (self._assembly @ moduli.ravel()).reshape(-1, self._width).T
        displacements = np.zeros(forces.shape)
        displacements[self._free] = linalg.solveh_banded(
            bands, forces[self._free], overwrite_ab=True, lower=True, check_finite=False
        )
        return displacements

    def gauges(self, places: Array) -> sparse.csr_array:
        """The matrix from displacements to the three strains, at the same `places` in each element.

        `places` has a column of local coordinates for each place. The matrix's rows are ordered by
        strain component, then element, then place.
        """
        mesh_basis = self._basis
        rule = places, np.ones(places.shape[1])
        basis = needs("skfem", "problems").Basis(mesh_basis.mesh, mesh_basis.elem, quadrature=rule)
        strains = np.array([_strains(field, self._angles) for (field,) in basis.basis])
        rows, columns = np.broadcast_arrays(
            np.arange(strains[0].size).reshape(strains[0].shape),
            mesh_basis.element_dofs[:, None, :, None],
        )
        return sparse.csr_array((strains.ravel(), (rows.ravel(), columns.ravel())))
