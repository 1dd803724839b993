"""The base pressure of a cylinder in a random inflow (Perdikaris et al., section 3d).

This is a stand-in: steady flow at a Reynolds number of 40, where the paper's sheds vortices at 100.
The paper states no range for the design variables.
"""

import functools

import numpy as np

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.inputs.families import normal
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.cylinder import Cylinder
from bayesrisk.problems.reference import Reference

LEVEL = 0.6
BOUNDS = {"sigma1": (0.0, 0.3), "sigma2": (0.0, 0.1)}
# The superquantile, with a row for each of 5 even values of sigma1 and a column for each of sigma2.
SURFACE = Reference(
    "wake",
    np.array(
        [
            [-0.608168, -0.590563, -0.572692, -0.554565, -0.536194],
            [-0.606847, -0.58922, -0.57133, -0.553184, -0.534795],
            [-0.602887, -0.585198, -0.567248, -0.549047, -0.530605],
            [-0.596304, -0.578512, -0.560464, -0.542171, -0.523643],
            [-0.587119, -0.569186, -0.551004, -0.532584, -0.513938],
        ]
    ),
    1e-6,
)
_cylinder = functools.cache(functools.partial(Cylinder, reynolds=40, sectors=32, reach=9))


def inputs() -> Inputs:
    """The two standard normal amplitudes of the inflow's noise."""
    return Inputs(dict.fromkeys(("xi1", "xi2"), normal(mean=0, sd=1)))


def base_pressure(X: Array) -> Array:
    """The pressure coefficient behind the cylinder, for each row of `X` (equation 3.13).

    A row has the inflow's skew (sigma1), the size of its noise (sigma2), and the noise's two
    standard normal amplitudes (xi1 and xi2).
    """

    def solve(skew: float, noise: float, first: float, second: float) -> float:
        sine = skew + noise * first
        cosine = noise * second
        return _cylinder().base_pressure(
            lambda y: 1 + sine * np.sin(np.pi * y / 9) + cosine * np.cos(np.pi * y / 9)
        )

    with one_blas_thread():
        return np.array([solve(*point) for point in np.asarray(X, dtype=float)])
