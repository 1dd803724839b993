"""The bracket of `examples/` on any mesh, by CalculiX.

Its deflection is linear in the loads and in 1 / (modulus * thickness), and smooth in Poisson's
ratio. So ten runs on a mesh give it at any point, to the digits that CalculiX prints.
"""

import functools
import runpy
import tempfile
from pathlib import Path

import numpy as np

import bayesrisk as br

EXAMPLE = Path(__file__).parent.parent / "examples" / "bracket"
INPUTS = br.Inputs(
    {
        "modulus": br.lognormal(mean=70000, sd=3500),
        "poisson": br.uniform(lower=0.3, upper=0.36),
        "thickness": br.normal(mean=8, sd=0.3),
        "lift": br.gumbel(mean=900, sd=150),
        "pull": br.normal(mean=2000, sd=500),
    },
    {("lift", "pull"): 0.6},
)
CONVERGED = 80, 16, 2  # elements along and across, and their order


@functools.cache
def responses(size):
    """The deflection under each unit load, as a polynomial in Poisson's ratio; a run's seconds."""
    ratios = np.linspace(0.3, 0.36, 5)
    with tempfile.TemporaryDirectory() as folder:
        mesh = Path(folder, "mesh.inp")
        mesh.write_text(runpy.run_path(EXAMPLE / "mesh.py")["mesh"](*size))
        solver = br.Command(
            INPUTS,
            ["ccx", "-i", "bracket"],
            templates={"bracket.inp": EXAMPLE / "bracket.inp", "mesh.inp": mesh},
            result="bracket.dat",
            pattern=r"^ +\d+ +\S+ +(\S+) +\S+$",
            ledger=Path(folder, "ledger.sqlite"),
            workers=1,
        )
        fits = [
            np.polynomial.Polynomial.fit(ratios, solver([[1, nu, 1, *load] for nu in ratios]), 4)
            for load in ((1, 0), (0, 1))
        ]
        seconds = np.median([entry.outcome.seconds for entry in solver.recorded()])
    return fits, seconds


def deflection(size, X):
    modulus, poisson, thickness, lift, pull = np.asarray(X).T
    (of_lift, of_pull), _ = responses(size)
    return (lift * of_lift(poisson) + pull * of_pull(poisson)) / modulus / thickness
