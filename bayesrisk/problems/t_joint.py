"""The largest stress along the fibres of a carbon/silicon-carbide T-joint while it is peeled.

The inputs are those of Lee and Kramer's DD-GPCE-Kriging paper (Example 4). The model is a stand-in:
a plane-strain section through two bonded angles, whose flanges are pulled apart. It is static and
geometrically linear, and its dimensions are our own. Units are newtons and millimetres.
"""

import functools

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.errors import needs
from bayesrisk.inputs.families import lognormal, uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.cohesive import Adhesive, balance
from bayesrisk.problems.plane import Sheet, quadrilaterals, stresses
from bayesrisk.problems.reference import Reference

CVAR = Reference("t-joint", 218.88, 0.02)  # of the fine mesh, at level 0.99
THICKNESS = 0.8
BOND = 18.0
BEND_RADIUS = 2.0
FLANGE = 4.0
OPENING = 1.0
_STEPS = 20
_WEAVE: dict[str, float] = {"E11": 92140, "E22": 92140, "E33": 40000}
_WEAVE |= dict.fromkeys(("nu12", "nu13", "nu23"), 0.01) | dict.fromkeys(
    ("G12", "G13", "G23"), 23180
)
_ADHESIVE = {"K11": 679800, "K22": 283240, "K33": 283240, "tau11": 9.5, "tau22": 8.8, "tau33": 8.8}
_ADHESIVE |= dict.fromkeys(("G_normal", "G_shear1", "G_shear2"), 0.15)


def inputs() -> Inputs:
    """Nine correlated constants of the weave, nine of the adhesive, and two fibre angles.

    The adhesive follows the bounds of Table 5, whose spread is 5.8% and not the printed 10%.
    The model is two-dimensional, so the adhesive's out-of-plane constants (K33, tau33 and G_shear2)
    have no effect.
    """
    marginals = {name: lognormal(mean=mean, sd=0.05 * mean) for name, mean in _WEAVE.items()}
    marginals |= {name: uniform(lower=0.9 * x, upper=1.1 * x) for name, x in _ADHESIVE.items()}
    marginals |= dict.fromkeys(("upper_angle", "lower_angle"), uniform(lower=-10, upper=10))
    return Inputs(marginals, {tuple(_WEAVE): 0.5})


def coarse(X: Array) -> Array:
    """The largest stress, on one layer of quadratic elements 3 mm long."""
    return _joint(6, 1).largest_stresses(X)


def fine(X: Array) -> Array:
    """The largest stress, on two layers of quadratic elements 0.6 mm long."""
    return _joint(30, 2).largest_stresses(X)


def section_moduli(weave: Array, degrees: float) -> Array:
    """Four plane-strain moduli, as a column, of a woven strip rotated in its plane by `degrees`.

    `weave` has three Young's moduli, three Poisson's ratios and three shear moduli. The result is
    along the strip, through its thickness, their coupling, and in shear.
    """
    young, (nu12, nu13, nu23), (g12, g13, g23) = weave.reshape(3, 3)
    coupling = -np.array([[0, nu12, nu13], [0, 0, nu23], [0, 0, 0]]) / young[:, None]
    normal = np.linalg.inv(np.diag(1 / young) + coupling + coupling.T)
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    stretch = np.array([sin**2, cos**2, 0])  # in the weave's axes, for a unit one along the strip
    along = stretch @ normal @ stretch + g12 * (2 * sin * cos) ** 2
    return np.array([[along, normal[2, 2], stretch @ normal[2], g13 * sin**2 + g23 * cos**2]]).T


class Joint:
    """A finite-element model of two mirrored L-shaped strips, bonded together and held at one end.

    The mesh has `cells` elements along the bond, and `layers` through the thickness.
    """

    def __init__(self, cells: int, layers: int) -> None:
        skfem = needs("skfem", "problems")
        bend = np.linspace(0, np.pi / 2, cells // 6 + 3)
        turns = np.pad(bend, (cells, 2), mode="edge")[:, None]
        radii = BEND_RADIUS + np.linspace(THICKNESS, 0, layers + 1)
        before = np.pad(np.linspace(-BOND, 0, cells + 1), (0, len(bend) + 1))[:, None]
        after = np.pad(np.linspace(0, FLANGE, 3), (cells + len(bend) - 1, 0))[:, None]
        mesh = quadrilaterals(
            before + radii * np.sin(turns), after + radii[0] - radii * np.cos(turns)
        )
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
        angles = np.repeat((turns[1:] + turns[:-1]) / 2, layers)
        self._sheet = Sheet(basis, angles, basis.get_dofs(lambda p: p[0] < 1e-9 - BOND).all())
        self._gauges = self._sheet.gauges(np.array([[0.5, 0.5], [0.0, 1.0]]))  # on the faces

        x, y = basis.doflocs
        along, across = (dofs[np.argsort(x[dofs])] for dofs in basis.split_indices())
        bonded = [dofs[(y[dofs] < 1e-9) & (x[dofs] < 1e-9)][1:] for dofs in (across, along)]
        # A unit force on each degree of freedom of the bond, and last on the flange's end.
        self._forces = np.zeros((basis.N, 4 * cells + 1))
        self._forces[np.concatenate(bonded), np.arange(4 * cells)] = 1
        end = basis.boundary(mesh.facets_satisfying(lambda p: p[1] > y.max() - 1e-9))
        self._forces[:, -1] = skfem.LinearForm(lambda v, _: v[1] / THICKNESS).assemble(end)
        simpson = np.append(np.tile([4, 2], cells)[:-1], 1) * BOND / (6 * cells)
        self._areas = np.tile(simpson, 2)

    def peel(self, point: Array) -> tuple[Array, Array]:
        """The load and the largest stress after each equal step of pulling the joint apart.

        `point` has the inputs. The results are NaN from any step that does not converge.
        """
        adhesive = Adhesive(*point[9:18].reshape(3, 3, 1)[:, :2])
        # The lower angle is solved as the upper one's mirror image, where sliding changes sign.
        mirror = np.append(np.repeat([1, -1], len(self._areas) // 2), 1)
        flexibility = np.zeros((len(mirror),) * 2)
        gauges = []
        for degrees, forces in zip(point[18:], (self._forces, self._forces * mirror), strict=True):
            moduli = section_moduli(point[:9], degrees)
            displacements = self._sheet.solve(moduli, forces)
            flexibility += forces.T @ displacements
            gauges.append(
                stresses(moduli, (self._gauges @ displacements).reshape(3, -1, len(mirror)))[0]
            )

        # With the flanges' travel given, the load follows from the tractions.
        shape = flexibility[-1, :-1] / flexibility[-1, -1]
        compliance = (flexibility[:-1, :-1] - np.outer(shape, flexibility[-1, :-1])) * self._areas
        gaps = np.zeros((2, len(shape) // 2))
        history = np.ones(len(shape) // 2)
        loads, largest = np.full((2, _STEPS), np.nan)
        for step, travel in enumerate(np.linspace(0, OPENING, _STEPS + 1)[1:]):
            solution = balance(adhesive, compliance, travel * shape.reshape(2, -1), gaps, history)
            if solution is None:
                break
            tractions, gaps, history = solution
            pulls = tractions.ravel() * self._areas
            loads[step] = travel / flexibility[-1, -1] + shape @ pulls
            largest[step] = max((gauge @ np.append(-pulls, loads[step])).max() for gauge in gauges)
        return loads, largest

    def largest_stresses(self, X: Array) -> Array:
        """The largest stress over the whole peel, for each row of `X`."""
        with one_blas_thread():
            return np.array([self.peel(point)[1].max() for point in np.asarray(X, dtype=float)])


_joint = functools.cache(Joint)
