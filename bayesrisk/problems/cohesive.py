"""A bilinear mixed-mode cohesive law (Alfano and Crisfield, 2001), and a bond line that obeys it.

Damage starts by a quadratic rule in the tractions, and ends when the two modes' shares of their
fracture energies sum to 1. Arrays have the opening, then the sliding, along their first axis.
"""

from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array


@dataclass(frozen=True, eq=False)
class Adhesive:
    """An adhesive's stiffness, strength and fracture energy, in newtons and millimetres.

    Each is a `(2, 1)` array: for opening, and for sliding.
    """

    stiffness: Array
    strength: Array
    energy: Array

    def tractions(self, gaps: Array, history: Array) -> tuple[Array, Array, Array]:
        """The tractions, their derivatives in `gaps`, and the new `history`, along a bond.

        `gaps` has two rows, the opening and the sliding, and a column for each point. `history` is
        each point's largest gap so far, in units of the gap at which damage starts.
        """
        onset = self.strength / self.stiffness
        parted = 2 * self.energy / self.strength
        working = np.array([gaps[0] > 0, np.ones_like(history)])  # pressure does no damage
        relative = working * gaps / onset
        now = np.hypot(*relative)
        reach = np.maximum(now, history)
        damage = np.minimum((1 - 1 / reach) / (1 - onset / parted), 1)
        secant = self.stiffness * (1 - working * damage)
        growing = working * (now >= history) * (damage < 1) / (1 - onset / parted) / reach**3
        softening = (self.stiffness * gaps * growing)[:, None] * (relative / onset)
        return secant * gaps, np.eye(2)[..., None] * secant - softening, reach


def balance(
    adhesive: Adhesive, compliance: Array, free_gaps: Array, gaps: Array, history: Array
) -> tuple[Array, Array, Array] | None:
    """Solve `gaps = free_gaps - compliance @ tractions` by Newton's method, from `gaps`.

    It returns the tractions, the gaps and the updated `history`, each point's largest relative gap
    so far; or None if the iteration does not converge.
    """
    blocks = compliance.reshape(gaps.size, 2, 1, -1)
    tolerance = 1e-7 * np.abs(free_gaps).max()

    def residual(gaps: Array, tractions: Array) -> Array:
        return (gaps - free_gaps).ravel() + compliance @ tractions.ravel()

    def step(derivatives: Array) -> Array:
        product = blocks[:, 0] * derivatives[0] + blocks[:, 1] * derivatives[1]
        jacobian = np.eye(len(blocks)) + product.reshape(compliance.shape)
        moved = gaps - np.linalg.solve(jacobian, misfit).reshape(gaps.shape)
        # A softened point that steps over the stiff range about zero would step back again.
        return np.where((reach > 1) & (moved * gaps < 0), 0, moved)

    for iteration in range(2000):
        tractions, derivatives, reach = adhesive.tractions(gaps, history)
        misfit = residual(gaps, tractions)
        if np.abs(misfit).max() < tolerance:
            return tractions, gaps, reach
        moved = step(derivatives)
        if iteration > 8:
            left = residual(moved, adhesive.tractions(moved, history)[0])
            if np.abs(left).max() > 0.1 * np.abs(misfit).max():
                # The crack is about to jump. Without the softening, the steps follow it forwards.
                moved = step(np.maximum(derivatives, 0) * np.eye(2)[..., None])
        # If it still wavers, the damage reached so far is made to last, which settles it.
        gaps = moved
        history = reach if iteration >= 300 else history
    return None
