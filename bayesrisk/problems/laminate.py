"""The ultimate load of a [0/90_8/0/90_8/0] glass laminate with an open hole, in tension.

The inputs and the quarter plate are those of Lee and Kramer's bi-fidelity paper (Example 2). The
model is a stand-in: a static membrane under an even end load, where theirs is an explicit shell
with a moving end. Units are newtons and millimetres.
"""

import functools

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.errors import needs
from bayesrisk.inputs.families import lognormal, uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.hashin import Ply
from bayesrisk.problems.plane import Sheet, quadrilaterals
from bayesrisk.problems.reference import Reference

# Of the fine mesh, at level 0.99; the upper tail, as in the paper.
CVAR = Reference("laminate", 3600.2, 0.4)
WIDTH = 12.5
RADIUS = 1.25
_MEANS = {
    "E1": 44700,
    "E2": 12700,
    "nu12": 0.297,
    "G12": 5800,
    "St1": 1020,
    "St2": 40,
    "Sc1": 620,
    "Sc2": 140,
    "Ss12": 60,
}
_LENGTHWISE = np.arange(19) % 9 == 0


def inputs() -> Inputs:
    """The laminate's inputs: nine properties and 19 correlated ply thicknesses.

    The properties are uniform within 20% of their means. The paper prints a lower bound of 126 for
    the strength Sc2, but its mean and spread give 112.
    """
    plies = tuple(f"t{ply + 1}" for ply in range(19))
    marginals = {name: uniform(lower=0.8 * mean, upper=1.2 * mean) for name, mean in _MEANS.items()}
    marginals |= dict.fromkeys(plies, lognormal(mean=0.144, sd=0.06 * 0.144))
    return Inputs(marginals, {plies: 0.5})


def coarse(X: Array) -> Array:
    """The ultimate load of the quarter plate, on 48 elements."""
    return _plate(6).ultimate_loads(X)


def fine(X: Array) -> Array:
    """The ultimate load of the quarter plate, on 432 elements."""
    return _plate(18).ultimate_loads(X)


class Plate:
    """The quarter plate, pulled along x, with `sectors` elements around the hole."""

    def __init__(self, sectors: int) -> None:
        skfem = needs("skfem", "problems")
        # Two thirds of the sectors lie between the ligament and the corner, finest at the ligament.
        turns = np.linspace(0, 1.5, sectors + 1) ** (np.log(2) / np.log(1.5)) * np.pi / 4
        reach = WIDTH / np.maximum(np.cos(turns), np.sin(turns))
        radii = RADIUS * (reach / RADIUS) ** np.linspace(0, 1, 4 * sectors // 3 + 1)[:, None] ** 1.5
        mesh = quadrilaterals(radii * np.sin(turns), radii * np.cos(turns))
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
        x, y = mesh.p
        along, across = basis.nodal_dofs
        held = np.append(along[x < 1e-9], across[y < 1e-9])
        self._sheet = Sheet(basis, np.zeros(mesh.nelements), held)
        self._gauges = self._sheet.gauges(np.full((2, 1), 0.5))
        end = basis.boundary(mesh.facets_satisfying(lambda p: p[0] > WIDTH - 1e-9))
        self._load = skfem.LinearForm(lambda v, _: v[0] / WIDTH).assemble(end)
        # The hole goes on lengthening when the load and the end's travel both turn back.
        self._control = along[sectors]
        self._widths = np.sqrt(basis.dx.sum(axis=1))

    def strains(self, ply: Ply, thicknesses: Array, damage: Array) -> tuple[Array, float]:
        """Each element's three strains, and the hole's lengthening, under a unit load.

        `thicknesses` has the total thickness of the 0-degree plies, then of the 90-degree plies.
        The second axis of `damage` is in the same order.
        """
        lengthwise, crosswise = (ply.moduli(damage) * thicknesses[:, None]).swapaxes(0, 1)
        displacements = self._sheet.solve(lengthwise + crosswise[[1, 0, 2, 3]], self._load)
        return (self._gauges @ displacements).reshape(3, -1), displacements[self._control]

    def ultimate_load(self, point: Array, growth: float = 1.04, sweeps: int = 3) -> float:
        """The peak load for the inputs `point`, as the hole is stretched in steps; NaN if no peak.

        Each step multiplies the stretch by `growth`. It extrapolates the damage from the last two
        steps, and then updates it in `sweeps` secant iterations.
        """
        ply = Ply(*point[:9])
        thicknesses = np.array([point[9:][_LENGTHWISE].sum(), point[9:][~_LENGTHWISE].sum()])
        damage = before = np.zeros((2, 2, len(self._widths)))
        opening = 0.6 * RADIUS * ply.fibre_tension / ply.along  # far below that at the peak
        peak = 0.0
        for step in range(int(np.log(100) / np.log(growth))):
            trial = np.minimum(2 * damage - before, (1 + damage) / 2) if step > 1 else damage
            for _ in range(sweeps if step else 4 * sweeps):
                strains, lengthening = self.strains(ply, thicknesses, trial)
                load = opening / lengthening
                both = load * np.stack([strains, strains[[1, 0, 2]]], axis=1)
                trial = np.maximum(damage, ply.damage(both, self._widths))
            if load < 0.85 * peak:
                return peak
            before = damage
            damage = trial
            opening = opening * growth
            peak = max(peak, load)
        return np.nan

    def ultimate_loads(self, X: Array) -> Array:
        """The ultimate load for each row of `X`; NaN where the load found no peak."""
        with one_blas_thread():
            return np.array([self.ultimate_load(point) for point in np.asarray(X, dtype=float)])


_plate = functools.cache(Plate)
