"""Hashin's four failure modes of a ply, each followed by linear softening.

The criteria are equations 40 to 43 of Lee and Kramer's bi-fidelity paper, the last for a
compressed matrix, not a stretched one as printed. The softening is that of
Lapczyk and Hurtado (2007): a mode spends its fracture energy over the width of an element.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array
from bayesrisk.problems.plane import stresses

# In N/mm. The paper gives none; these are of the usual size for a fibre composite.
FIBRE_ENERGY = 50.0
MATRIX_ENERGY = 1.0
_MOST_DAMAGE = 0.999  # a broken element must still hold its nodes


@dataclass(frozen=True)
class Ply:
    """A ply's elastic moduli and its strengths, in MPa."""

    along: float
    across: float
    poisson: float
    shear: float
    fibre_tension: float
    matrix_tension: float
    fibre_compression: float
    matrix_compression: float
    shear_strength: float

    def moduli(self, damage: Array) -> Array:
        """The damaged ply's stiffnesses: along the fibres, across them, coupling, and shear.

        These are C11, C22, C12 and C66. The first axis of `damage` has the fibres', then the
        matrix's.
        """
        fibres, matrix = 1 - damage
        both = fibres * matrix
        scale = 1 / (1 - both * self.poisson**2 * self.across / self.along)
        normal = fibres * self.along, matrix * self.across, both * self.poisson * self.across
        return np.array([*(scale * modulus for modulus in normal), both * self.shear])

    def damage(self, strains: Array, widths: Array) -> Array:
        """The damage, from 0 to 1, that `strains` would cause in the fibres and in the matrix.

        The first axis of `strains` has those along the fibres, across them and in shear. `widths`
        are the elements' sizes.
        """
        along, across, shear = stress = stresses(self.moduli(np.zeros(2)), strains)
        work = stress * strains / 2
        shearing = (shear / self.shear_strength) ** 2

        # Each overload is the factor by which the stress exceeds the one that starts the damage.
        pulled = along >= 0
        fibres = np.where(
            pulled,
            np.sqrt((along / self.fibre_tension) ** 2 + shearing),
            -along / self.fibre_compression,
        )
        double = 2 * self.shear_strength
        linear = ((self.matrix_compression / double) ** 2 - 1) * across / self.matrix_compression
        crushed = linear / 2 + np.sqrt(linear**2 / 4 + (across / double) ** 2 + shearing)
        cracked = np.sqrt((across / self.matrix_tension) ** 2 + shearing)
        overloads = np.maximum([fibres, np.where(across >= 0, cracked, crushed)], 1)

        stored = np.abs(work[:2])
        stored[0] = (stored[0] + pulled * work[2]) / FIBRE_ENERGY
        stored[1] = (stored[1] + work[2]) / MATRIX_ENERGY
        # An element that stores more than the fracture energy at the onset breaks just past it.
        brittleness = np.minimum(widths * stored / overloads**2, 0.9)
        return np.minimum((1 - 1 / overloads) / (1 - brittleness), _MOST_DAMAGE)
