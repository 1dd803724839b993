"""A premixed hydrogen flame (Heinkenschloss et al., section 5.1), by finite differences.

All four fields diffuse alike and share one reaction, so temperature, fuel and oxidiser are each a
fixed field plus a multiple of the product. That leaves one equation, `operator @ product + rate =
0`, with the solution of the paper's four. Convection is first-order upwind.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from bayesrisk._types import Array, Indices

_LENGTH = 1.8  # cm
_HEIGHT = 0.9
_DIFFUSIVITY = 2.0
_VELOCITY = 50.0
_DENSITY = 1.39e-3
# Molar masses, in g/mol.
_FUEL = 2.016
_OXIDISER = 31.9
_PRODUCT = 18.0
_GAS_CONSTANT = 8.314
_HEAT = 9800.0
# Temperature, fuel and oxidiser: at the wall, at the inlet, and for each unit of product made.
_WALL = np.array([300.0, 0, 0])
_INLET = np.array([950.0, 0.0282, 0.2259])
_YIELD = np.array([_HEAT, -_FUEL / _PRODUCT, -_OXIDISER / (2 * _PRODUCT)])


@dataclass(frozen=True, eq=False)
class Flame:
    """The flame's finite-difference equations. Nodes are numbered across the chamber, then along.

    Attributes
    ----------
    unburnt : (3, nodes) array
        Temperature, fuel and oxidiser without any reaction.
    """

    operator: sparse.csr_array
    across: int
    unburnt: Array

    @classmethod
    def on_grid(cls, cells: int = 36) -> "Flame":
        """The flame on a grid with `cells` across the chamber, a multiple of 3 (paper: 36)."""
        step = _HEIGHT / cells
        across = cells + 1
        along = round(cells * _LENGTH / _HEIGHT)
        diffusion = _DIFFUSIVITY / step**2
        convection = _VELOCITY / step

        def stencil(count: int, behind: float, *, open_start: bool) -> sparse.lil_array:
            weights = [diffusion + behind, -2 * diffusion - behind, diffusion]
            matrix = sparse.diags_array(weights, offsets=[-1, 0, 1], shape=(count, count)).tolil()
            matrix[-1, -2] += diffusion  # a mirror node gives no flux
            matrix[0, 1] += diffusion * open_start
            return matrix

        operator = sparse.kronsum(
            stencil(across, 0, open_start=True), stencil(along, convection, open_start=False), "csr"
        )
        inflow = np.zeros(across * along)
        inflow[cells // 3 : 2 * cells // 3 + 1] = diffusion + convection
        mixing = sparse.linalg.spsolve(operator, -inflow)
        return cls(operator, across, _WALL[:, None] + (_INLET - _WALL)[:, None] * mixing)

    def temperature(self, product: Array) -> Array:
        """The temperature in kelvin, from the product's mass fraction at every node."""
        return self.unburnt[0] + _HEAT * product

    def rate(
        self, product: Array, points: Array, nodes: Indices | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The reaction rate and its derivative in the mass fraction `product` (equation 5.2).

        The last axis of `points` has the pre-exponential factor and the activation energy. `nodes`
        are the grid nodes at which `product` is given.
        """
        heat, fuel, oxidiser = (
            field[nodes] + change * product
            for field, change in zip(self.unburnt, _YIELD, strict=True)
        )
        barrier = points[..., 1:] / (_GAS_CONSTANT * heat)
        factor = points[..., :1] * np.exp(-barrier) * fuel
        factor *= 2 * _PRODUCT * _DENSITY**2 / (_FUEL**2 * _OXIDISER)
        derivative = (_YIELD[0] * barrier / heat * oxidiser + _YIELD[2]) * fuel
        derivative = derivative + 2 * _YIELD[1] * oxidiser
        return factor * fuel * oxidiser, factor * derivative

    def solve(self, point: Array) -> Array:
        """The product's mass fraction at every node, by Newton's method.

        `point` has the reaction's pre-exponential factor and activation energy.
        """
        width = self.across
        size = self.operator.shape[0]
        bands = np.zeros((2 * width + 1, size))
        for offset in (-width, -1, 0, 1, width):
            columns = slice(max(offset, 0), size + min(offset, 0))
            bands[width - offset, columns] = self.operator.diagonal(offset)
        product = np.zeros(size)
        burnt_out = -self.unburnt[1] / _YIELD[1]
        for iteration in range(50):
            rate, derivative = self.rate(product, point)
            jacobian = bands.copy()
            # Until the mixture has lit, a rate that grows with heat would send the step backwards.
            jacobian[width] += np.minimum(derivative, 0) if iteration < 3 else derivative
            step = linalg.solve_banded((width, width), jacobian, -(self.operator @ product + rate))
            product = np.clip(product + step, 0, burnt_out)
            if np.abs(step).max() < 1e-9:
                return product
        return np.full(size, np.nan)
