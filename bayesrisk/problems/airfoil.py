"""Lift over drag of an airfoil with five uncertain shape parameters (Palar et al., section 3.4).

The inputs are the paper's. The flow is a stand-in: NeuralFoil's emulation of XFOIL, viscous and
incompressible, where the paper's is inviscid at Mach 0.73, so other inputs matter. Its smallest and
its largest network are the fidelities.
"""

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.errors import needs
from bayesrisk.inputs.families import uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.reference import Reference

TOTAL_INDICES = Reference(
    "airfoil", np.array([0.00490, 0.59760, 0.01228, 0.37013, 0.01660]), 1e-5
)  # of the large network
REYNOLDS = 6.5e6
DEGREES = 2.0
_RANGES = {
    "x_up": (0.4415, 0.4549),
    "y_up": (0.060, 0.066),
    "x_lo": (0.344, 0.380),
    "y_lo": (-0.0618, -0.0560),
    "alpha_te": (-0.1182, -0.1070),
}
# The paper omits its other PARSEC parameters. These are near those of the RAE 2822.
_NOSE_RADIUS = 0.0083
_UPPER_CURVATURE = -0.43
_LOWER_CURVATURE = 0.80
_WEDGE = 0.16
_POWERS = np.arange(6) + 0.5
_STATIONS = (1 - np.cos(np.linspace(0, np.pi, 60)[1:-1])) / 2


def inputs() -> Inputs:
    """The airfoil's inputs: its two crests' places and heights, and its trailing edge's angle.

    The ranges are those of Table 9.
    """
    return Inputs({name: uniform(lower=a, upper=b) for name, (a, b) in _RANGES.items()})


def small(X: Array) -> Array:
    """Lift over drag for each row of `X`, by the smallest network: the low fidelity."""
    return _lift_over_drag(X, "xxsmall")


def large(X: Array) -> Array:
    """Lift over drag for each row of `X`, by the largest network: the high fidelity."""
    return _lift_over_drag(X, "xxxlarge")


def surfaces(X: Array, stations: Array) -> tuple[Array, Array]:
    """The heights of the upper and the lower surface, by Sobieczky's PARSEC parametrisation.

    Each has a row for each airfoil in `X`, and a column for each chord position in `stations`.
    """

    def side(sign: int, crest: Array, height: Array, curvature: float, direction: Array) -> Array:
        at = crest[:, None]
        p = _POWERS
        conditions = [
            (p == 0.5, sign * np.sqrt(2 * _NOSE_RADIUS)),
            (p**0, 0),
            (p, np.tan(direction - sign * _WEDGE / 2)),
            (at**p, height),
            (p * at ** (p - 1), 0),
            (p * (p - 1) * at ** (p - 2), curvature),
        ]
        rows, values = (
            np.stack(np.broadcast_arrays(*part), 1) for part in zip(*conditions, strict=True)
        )
        return np.linalg.solve(rows, values[..., None])[..., 0] @ stations ** p[:, None]

    x_up, y_up, x_lo, y_lo, direction = np.asarray(X, dtype=float).T
    upper = side(1, x_up, y_up, _UPPER_CURVATURE, direction)
    return upper, side(-1, x_lo, y_lo, _LOWER_CURVATURE, direction)


def _lift_over_drag(X: Array, network: str) -> Array:
    """Lift over drag for each row of `X`, by the named NeuralFoil network.

    Each shape is first converted, exactly, to the Kulfan (CST) parameters that NeuralFoil takes.
    """
    upper, lower = surfaces(X, _STATIONS)
    x = _STATIONS[:, None]
    k = np.arange(8)
    shapes = np.sqrt(x) * (1 - x) * special.binom(7, k) * x**k * (1 - x) ** (7 - k)
    weights = {
        "upper_weights": np.linalg.lstsq(shapes, upper.T)[0],
        "lower_weights": np.linalg.lstsq(shapes, lower.T)[0],
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    flow = needs("neuralfoil", "problems").get_aero_from_kulfan_parameters(
        weights, alpha=DEGREES, Re=REYNOLDS, model_size=network
    )
    return flow["CL"] / flow["CD"]
