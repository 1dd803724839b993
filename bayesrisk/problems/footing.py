"""A 30 m strip footing under three columns, on soil springs whose stiffness is a random field.

The footing is 30 elastic beam elements. Each spring yields at a settlement of 30 mm, and then keeps
a fifth of its stiffness. Forces are in kN and lengths in m.
"""

import numpy as np

from bayesrisk._blocks import blocks
from bayesrisk._types import Array
from bayesrisk.inputs.families import lognormal, normal
from bayesrisk.inputs.fields.field import field
from bayesrisk.inputs.joint import Inputs

SPRINGS = 31
COLUMNS = [5, 15, 25]  # the springs that they stand over
_BENDING_STIFFNESS = 9e5
_SPRING_STIFFNESS = 1e4  # where the field is 1
_YIELD = 0.03
_HARDENING = 0.2
_ITERATIONS = 12


def inputs() -> Inputs:
    """The soil's stiffness at each spring, and the three columns' loads."""
    soil = field(lognormal(mean=1, sd=0.4), at=np.arange(SPRINGS), length=10)
    return Inputs({"soil": soil} | {f"P{k}": normal(mean=1000, sd=100) for k in range(3)})


def settlements(X: Array) -> Array:
    """The `(n, 3)` settlements of the columns, in mm. A row of `X` has the soil, then the loads."""
    X = np.asarray(X, dtype=float)
    return np.vstack([_solved(X[rows]) for rows in blocks(len(X), SPRINGS**2)])


def largest_settlement(X: Array) -> Array:
    """The largest of the three `settlements`."""
    return np.asarray(settlements(X).max(axis=1))


def _solved(X: Array) -> Array:
    """Newton's method, which is exact once it has found the springs that yield."""
    beam = _beam()
    springs = _SPRING_STIFFNESS * X[:, :SPRINGS]
    loads = np.zeros(springs.shape)
    loads[:, COLUMNS] = X[:, SPRINGS:]
    yielding = np.zeros(springs.shape)  # the direction in which each spring has yielded
    for _ in range(_ITERATIONS):
        tangents = springs * np.where(yielding, _HARDENING, 1)
        forces = loads - yielding * (1 - _HARDENING) * _YIELD * springs
        matrices = beam + tangents[:, :, None] * np.eye(SPRINGS)
        displacements = np.linalg.solve(matrices, forces[..., None])[..., 0]
        before = yielding
        yielding = np.sign(displacements) * (np.abs(displacements) > _YIELD)
        if (yielding == before).all():
            break
    return np.asarray(1000 * displacements[:, COLUMNS])


def _beam() -> Array:
    """The footing's stiffness matrix in its displacements, with its rotations condensed out."""
    element = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    whole = np.zeros((2 * SPRINGS, 2 * SPRINGS))
    for first in range(0, 2 * SPRINGS - 2, 2):
        whole[first : first + 4, first : first + 4] += _BENDING_STIFFNESS * element
    coupling = whole[::2, 1::2]
    return np.asarray(whole[::2, ::2] - coupling @ np.linalg.solve(whole[1::2, 1::2], coupling.T))
