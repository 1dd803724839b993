"""Steady incompressible flow past a cylinder of unit diameter, on Taylor-Hood elements.

The inflow is given, the sides slip, and the outlet has the do-nothing condition.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesrisk._types import Array
from bayesrisk.errors import needs
from bayesrisk.problems.plane import quadrilaterals

_SWEEPS = 30  # with one factorisation


class Cylinder:
    """A solver for the flow past a cylinder, in a square of `reach` diameters each way.

    The mesh has `sectors` elements around the cylinder: a multiple of eight, so that it has the
    square's corners.
    """

    def __init__(self, reynolds: float, sectors: int, reach: float) -> None:
        skfem = needs("skfem", "problems")
        turns = np.linspace(0, 2 * np.pi, sectors, endpoint=False)
        outer = reach / np.maximum(np.abs(np.cos(turns)), np.abs(np.sin(turns)))
        rings = np.linspace(0, 1, round(sectors * np.log(2 * reach) / 7) + 1)[:, None] ** 1.3
        radii = 0.5 * (2 * outer) ** rings
        straight = quadrilaterals(radii * np.cos(turns), radii * np.sin(turns), closed=True)
        mesh = skfem.MeshQuad2.from_mesh(straight)
        wall = mesh.dofs.get_facet_dofs(
            mesh.facets_satisfying(lambda p: np.hypot(*p) < 0.501, True)
        )
        mesh.doflocs[:, wall.all()] /= 2 * np.hypot(*mesh.doflocs[:, wall.all()])
        velocity = skfem.Basis(mesh, skfem.ElementQuad2(), intorder=4)
        pressure = velocity.with_element(skfem.ElementQuad1())

        # These give a field, or its derivatives, at the quadrature points.
        self._value, *self._derivatives = (_sampler(velocity, part) for part in range(3))
        weights = sparse.diags_array(velocity.dx.ravel())
        self._test = (weights @ self._value).T.tocsr()
        viscous = (
            sum(derivative.T @ weights @ derivative for derivative in self._derivatives) / reynolds
        )
        along, across = (
            -_sampler(pressure, 0).T @ weights @ derivative for derivative in self._derivatives
        )
        blocks = [[viscous, None, along.T], [None, viscous, across.T], [along, across, None]]
        self._stokes = sparse.block_array(blocks, format="csr")

        x, y = velocity.doflocs
        self._nodes = velocity.N
        on_wall = np.hypot(x, y) < 0.5 + 1e-9
        edge = reach - 1e-9
        self._inlet = np.flatnonzero(x < -edge)
        self._heights = y[x < -edge]
        held = np.append(on_wall | (x < -edge), on_wall | (x < -edge) | (np.abs(y) > edge))
        self._free = np.flatnonzero(np.append(~held, np.ones(pressure.N, bool)))
        # The pressure at the rear point, less its mean over the inlet.
        inlet = pressure.boundary(mesh.facets_satisfying(lambda p: p[0] < -edge))
        gauge = -skfem.LinearForm(lambda q, _: q / (2 * reach)).assemble(inlet)
        gauge[0] += 1
        self._gauge = np.append(np.zeros(2 * self._nodes), 2 * gauge)

        self._even = np.zeros(self._stokes.shape[0])
        self._even[: self._nodes] = ~on_wall
        for _ in range(8):
            self._factor = self._factorised(self._even)
            self._even[self._free] -= self._factor.solve(self._residual(self._even))

    def base_pressure(self, inflow: Callable[[Array], Array]) -> float:
        """The pressure coefficient behind the cylinder; NaN if the solver does not converge.

        `inflow` maps heights to inlet speeds. Newton's method reuses the Jacobian factorised for a
        uniform inflow, and Anderson acceleration makes up for that approximation.
        """
        state = self._even.copy()
        factor = self._factor
        state[self._inlet] = inflow(self._heights)
        for _ in range(6):
            steps, targets = np.empty((2, _SWEEPS, len(self._free)))
            for sweep in range(_SWEEPS):
                steps[sweep] = factor.solve(self._residual(state))
                if np.abs(steps[sweep]).max() < 1e-6:
                    return float(self._gauge @ state)
                targets[sweep] = state[self._free] - steps[sweep]
                changes = steps[sweep] - steps[:sweep]
                mix = np.linalg.lstsq(changes @ changes.T, changes @ steps[sweep], rcond=1e-14)[0]
                state[self._free] = (1 - mix.sum()) * targets[sweep] + mix @ targets[:sweep]
            factor = self._factorised(state)
        return np.nan

    def _fields(self, state: Array) -> list[Array]:
        """The velocity, and its derivatives along x and y, at the quadrature points.

        `state` is the vector of nodal unknowns. Each result has a row for each point, and two
        columns.
        """
        velocity = state[: 2 * self._nodes].reshape(2, -1).T
        return [sampler @ velocity for sampler in (self._value, *self._derivatives)]

    def _residual(self, state: Array) -> Array:
        velocity, along, across = self._fields(state)
        convection = self._test @ (velocity[:, :1] * along + velocity[:, 1:] * across)
        residual = self._stokes @ state
        residual[: 2 * self._nodes] += convection.T.ravel()
        return residual[self._free]

    def _factorised(self, state: Array) -> Any:
        velocity, *derivatives = self._fields(state)
        carried = sum(velocity[:, [k]] * self._derivatives[k] for k in range(2))
        blocks = [
            [
                self._test @ (derivatives[k][:, [i]] * self._value + (i == k) * carried)
                for k in range(2)
            ]
            for i in range(2)
        ]
        convection = sparse.block_array(blocks, format="csr")
        convection.resize(self._stokes.shape)
        jacobian = (self._stokes + convection)[self._free][:, self._free].tocsc()
        return splu(jacobian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4)


def _sampler(basis: Any, part: int) -> sparse.csr_array:
    """The matrix from nodal values to a field's values at the quadrature points.

    `part` is 0 for the value itself, and 1 or 2 for its derivative along x or y.
    """
    entries = np.array([[field, *field.grad][part] for (field,) in basis.basis])
    points = np.arange(entries[0].size).reshape(entries[0].shape)
    rows, columns = np.broadcast_arrays(points, basis.element_dofs[..., None])
    return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))
