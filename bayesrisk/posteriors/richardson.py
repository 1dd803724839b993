"""Richardson extrapolation: the weights on the finest meshes that give another resolution.

A mesh's error is taken as `a(x) h**p + b(x) h**q`. For any two orders, three meshes then fix the
converged output. The orders are uncertain, so each draw of them has its own weights.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_number

MOST_MESHES = 3
ORDERS = 0.25, 8.0  # the least and the greatest that are learned
USUAL_ORDER = 1.5  # where two meshes cannot show it
# The sd of the order's logarithm. Meshes show an order that their higher terms have shifted.
_DOUBT = {"stated": 0.05, "learned": 0.15, "assumed": 0.3}
_NEXT_ORDER = 0.5, 2.0  # how much higher the second term's is


@dataclass(frozen=True)
class Meshes:
    """Each fidelity's resolution, such as its element size, and any stated order of convergence."""

    resolutions: tuple[float, ...]
    order: float | None = None

    @classmethod
    def checked(cls, resolutions: Any, order: Any) -> "Meshes | None":
        """Validate a user's `resolutions` and `order`; None if there are none."""
        if resolutions is None:
            if order is not None:
                raise InputError("order is that at which meshes converge. State resolutions too.")
            return None
        if np.ndim(resolutions) != 1 or len(resolutions) < 2:
            raise InputError(
                "resolutions needs two or more entries, one for each fidelity, such as the element "
                "sizes [0.4, 0.2, 0.1]. One mesh says nothing of its own error."
            )
        sizes = tuple(check_number("Each resolution", x, positive=True) for x in resolutions)
        if (np.diff(sizes) >= 0).any():
            raise InputError(
                f"The resolutions {list(sizes)} must fall, towards 0 for the converged model. Give "
                "element sizes or time steps, coarsest first; for a count of elements, one over it."
            )
        return cls(sizes, None if order is None else check_number("order", order, positive=True))

    @property
    def finest(self) -> Array:
        """The resolutions that the extrapolation uses, coarsest first."""
        return np.array(self.resolutions[-MOST_MESHES:])

    def shown_order(self, values: Array) -> float:
        """The order at which three meshes' `values`, at the same points, converge; within `ORDERS`.

        It is the least of those if the changes do not shrink, or alternate in sign.
        """
        first, second = np.diff(values, axis=0)
        ratio = first @ second / (first @ first or 1)

        def excess(order: float) -> float:
            steps = np.diff(self.finest**order)
            return float(steps[1] / steps[0] - ratio)

        least, greatest = ORDERS
        if excess(least) * excess(greatest) >= 0:
            return least if ratio <= 0 or excess(least) <= 0 else greatest
        return float(optimize.brentq(excess, least, greatest))

    def weights(self, resolution: float, shown: Array | None, scores: Array, gaps: Array) -> Array:
        """`(draws, meshes)` weights that give the output at `resolution`.

        `shown` is each draw's `shown_order`, or None for two meshes. `scores` are standard normal,
        and `gaps` lie between 0 and 1.
        """
        if self.order is not None:
            centre: Array | float = self.order
            doubt = _DOUBT["learned" if shown is None else "stated"]
        else:
            centre = USUAL_ORDER if shown is None else shown
            doubt = _DOUBT["assumed" if shown is None else "learned"]
        first = centre * np.exp(doubt * scores)
        second = first + np.interp(gaps, [0, 1], _NEXT_ORDER)
        sizes = self.finest / self.finest[-1]
        orders = np.column_stack([0 * first, first, second])[:, : len(sizes), None]
        wanted = (resolution / self.finest[-1]) ** orders
        return np.linalg.solve(sizes**orders, wanted)[..., 0]
