"""The design variables, each between two bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_count, located
from bayesrisk.inputs.families import uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.plans import spread_out, unit_sample
from bayesrisk.inputs.points import as_points

MAX_VARIABLES = 20


@dataclass(frozen=True, eq=False)
class Space:
    """The box of design variables, from `lower` to `upper`.

    `inputs` has the same variables as uniform inputs, which is how a surrogate takes them.
    """

    inputs: Inputs
    lower: Array
    upper: Array

    @classmethod
    def checked(cls, bounds: Any, random: Inputs) -> "Space":
        """The box that a user's `bounds` state."""
        if not isinstance(bounds, Mapping) or any(np.shape(b) != (2,) for b in bounds.values()):
            raise InputError("bounds must be a dict such as {'depth': (2, 20)}: lower, upper.")
        check_count("The number of design variables", len(bounds), most=MAX_VARIABLES)
        marginals = {}
        for name, (lower, upper) in bounds.items():
            with located(f"Design variable {name!r}"):
                if name in random.names:
                    raise InputError("a random input has the same name. Rename one.")
                marginals[name] = uniform(lower=lower, upper=upper)
        return cls(Inputs(marginals), *np.array(list(bounds.values()), dtype=float).T)

    def read(self, designs: Any) -> Array:
        """`(n, k)` designs from a user's table, refusing any outside the bounds."""
        points = as_points(
            np.atleast_1d(designs) if np.isscalar(designs) else designs, self.inputs.names
        )
        outside = np.argwhere(np.abs(self.to_unit(points) - 0.5) > 0.5 + 1e-9)
        if len(outside):
            row, k = outside[0]
            raise InputError(
                f"{self.inputs.names[k]!r} is {points[row, k]:g}, outside its bounds of "
                f"{self.lower[k]:g} to {self.upper[k]:g}. Make a surface with wider bounds."
            )
        return points

    def to_unit(self, designs: Array) -> Array:
        """Scale designs to the unit box."""
        return (designs - self.lower) / (self.upper - self.lower)

    def from_unit(self, shares: Array) -> Array:
        """Scale points of the unit box to designs, kept within the bounds."""
        return np.clip(self.lower + shares * (self.upper - self.lower), self.lower, self.upper)

    def nested(self, counts: Sequence[int], rng: np.random.Generator) -> list[Array]:
        """Space-filling designs, `counts[i]` for fidelity `i`, each set a prefix of the one before.

        They cluster towards the bounds, where an optimum often lies and a fit is least sure.
        """
        shares = np.sin(np.pi / 2 * unit_sample(counts[0], len(self.lower), "sobol", rng)) ** 2
        designs = self.from_unit(shares[spread_out(shares - 0.5, counts[0])])
        return [designs[:count] for count in counts]

    def candidates(self, rng: np.random.Generator) -> Array:
        """Points of the unit box to search from, some of them on its faces."""
        return np.clip(1.1 * unit_sample(4096, len(self.lower), "sobol", rng) - 0.05, 0, 1)
