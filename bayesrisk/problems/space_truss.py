"""A 36-bar space truss with correlated bar areas, solved by linear finite elements.

The inputs, material and supports are those of Lee and Kramer's bi-fidelity paper (Example 1). Its
geometry is given only in a figure, so this one is a stand-in: a triangular cantilever of three
bays, held at one end and loaded downwards at a node of the other. Units are pounds and inches.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.families import normal
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.reference import Reference

# At level 0.99.
DISPLACEMENT_CVAR = Reference("truss-displacement", 3.05531, 0.00009)
STRESS_CVAR = Reference("truss-stress", 9587.9, 0.2)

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
def _stretches() -> tuple[Array, Array]:
    """The matrix from free nodes' displacements to bar elongations, and the bars' lengths."""
    spans = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.zeros((len(BARS), len(NODES), 3))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(BARS)), BARS[:, end]] = sign * spans / lengths[:, None]
    return stretch[:, HELD_NODES:].reshape(len(BARS), -1), lengths


def displacements(areas: Array) -> Array:
    """`(n, free nodes, 3)` displacements for `(n, 36)` areas."""
    stretch, lengths = _stretches()
    per_area = np.einsum("b,bi,bj->bij", MODULUS / lengths, stretch, stretch)
    stiffness = np.tensordot(areas, per_area, axes=1)
    force = np.zeros((len(NODES) - HELD_NODES, 3))
    force[LOADED_NODE - HELD_NODES, 2] = -LOAD
    return np.linalg.solve(stiffness, force.ravel()).reshape(len(areas), -1, 3)


def stresses(areas: Array) -> Array:
    """`(n, bars)` axial stresses, positive in tension."""
    stretch, lengths = _stretches()
    return MODULUS / lengths * (displacements(areas).reshape(len(areas), -1) @ stretch.T)


def largest_displacement(areas: Array) -> Array:
    """The first simulator: the largest displacement of any node along any axis."""
    return _largest(displacements, areas)


def largest_stress(areas: Array) -> Array:
    """The second simulator: the largest stress in any bar, in tension or compression."""
    return _largest(stresses, areas)


def _largest(response: Callable[[Array], Array], areas: Array) -> Array:
    chunks = np.array_split(np.asarray(areas, dtype=float), len(areas) // 2000 + 1)
    return np.concatenate([np.abs(response(c)).reshape(len(c), -1).max(axis=1) for c in chunks])
