"""The fine mesh's CVaR 0.99 by brute force, on 2**22 points.

The deflection is linear in the loads and in 1 / (modulus * thickness), and smooth in Poisson's
ratio. So ten runs give it at any point, to the digits that CalculiX prints, which ten more check.
"""

import tempfile
from pathlib import Path

import numpy as np

import bayesrisk as br
from bayesrisk.study.setup import Flags, prepared


def reference():
    study = Path(__file__).parent / "study.toml"
    with (
        tempfile.TemporaryDirectory() as out,
        prepared(study, Flags(Path(out)), running=True) as setup,
    ):
        fine, ratios = setup.fidelities[-1].runner, np.linspace(0.3, 0.36, 5)
        responses = [
            np.polynomial.Polynomial.fit(ratios, fine([[1, nu, 1, *load] for nu in ratios]), 4)
            for load in ((1, 0), (0, 1))
        ]

        def deflection(X):
            modulus, poisson, thickness, lift, pull = X.T
            return (
                (lift * responses[0](poisson) + pull * responses[1](poisson)) / modulus / thickness
            )

        X = setup.inputs.sample(10, seed=0).to_numpy()
        np.testing.assert_allclose(deflection(X), fine(X), rtol=1e-5)
    return br.sample_cvar(
        deflection(setup.inputs.sample(2**22, method="sobol", seed=0).to_numpy())
    ).value


if __name__ == "__main__":
    print(f"CVaR 0.99: {reference():.5f}")
