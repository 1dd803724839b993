"""A 36-bar space truss with correlated bar areas, solved by linear finite elements.

The inputs, material and supports are those of Lee and Kramer's bi-fidelity paper (Example 1). Its
geometry is given only in a figure, so this one is a stand-in: a triangular cantilever of three
bays, held at one end and loaded downwards at a node of the other. Units are pounds and inches.
"""

import functools
import itertools

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.families import normal
from bayesrisk.inputs.joint import Inputs

MODULUS = 1e7
LOAD = 1e5
_BAY = 360.0
_SECTION = [(0.0, 0.0), (_BAY, 0.0), (_BAY / 2, _BAY * np.sqrt(3) / 2)]

NODES = np.array([(bay * _BAY, y, z) for bay in range(4) for y, z in _SECTION])
# Each bay has three chords, six diagonals and the three sides of its outer frame.
BARS = np.array(
    [
        (3 * bay + a, 3 * bay + b)
        for bay in range(3)
        for a, b in [*itertools.product(range(3), range(3, 6)), (3, 4), (4, 5), (3, 5)]
    ]
)
HELD_NODES = 3
LOADED_NODE = 9


def inputs() -> Inputs:
    """The areas: normal with mean 30 and sd 1.5, every pair correlated at 0.5."""
    names = tuple(f"A{bar + 1}" for bar in range(len(BARS)))
    return Inputs(dict.fromkeys(names, normal(mean=30, sd=1.5)), {names: 0.5})


@functools.cache
def _stiffness_per_area() -> Array:
    """`(bars, free, free)`: each bar's stiffness matrix for a unit area."""
    spans = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.zeros((len(BARS), len(NODES), 3))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(BARS)), BARS[:, end]] = sign * spans / lengths[:, None]
    free = stretch[:, HELD_NODES:].reshape(len(BARS), -1)
    return np.einsum("b,bi,bj->bij", MODULUS / lengths, free, free)


def displacements(areas: Array) -> Array:
    """`(n, free nodes, 3)` displacements for `(n, 36)` areas."""
    stiffness = np.tensordot(areas, _stiffness_per_area(), axes=1)
    force = np.zeros((len(NODES) - HELD_NODES, 3))
    force[LOADED_NODE - HELD_NODES, 2] = -LOAD
    return np.linalg.solve(stiffness, force.ravel()).reshape(len(areas), -1, 3)


def largest_displacement(areas: Array) -> Array:
    """The simulator: the largest displacement of any node along any axis."""
    chunks = np.array_split(np.asarray(areas, dtype=float), len(areas) // 2000 + 1)
    return np.concatenate([np.abs(displacements(chunk)).max(axis=(1, 2)) for chunk in chunks])
