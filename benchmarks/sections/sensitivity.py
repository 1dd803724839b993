"""Sobol indices of Ishigami's function, beside SALib's from as many runs."""

import numpy as np
import pandas as pd
from functions import ISHIGAMI_INPUTS, ishigami
from trials import repeated

import bayesrisk as br


def ishigami_indices():
    """First-order, then total (Palar et al., equation 52)."""
    first, second, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    return np.array([first, second, 0, first + both, second, both]) / (first + second + both)


def salib(seed):
    """Saltelli's design of 20 rows takes 100 runs."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    options = {"calc_second_order": False, "seed": seed}
    found = analyze(problem, ishigami(sample(problem, 20, **options)), **options)
    return np.append(found["S1"], found["ST"])


def ishigami_trial(seed):
    X, exact = ISHIGAMI_INPUTS.sample(100, seed=seed).to_numpy(), ishigami_indices()
    fit = br.DDGPCEKriging(ISHIGAMI_INPUTS).fit(X, ishigami(X), progressbar=False, seed=seed)
    indices = br.sobol(fit, seed=seed)
    table = pd.concat([indices.first, indices.total])
    return {
        "largest error": np.abs(table["value"] - exact).max(),
        "SALib's": np.abs(salib(seed) - exact).max(),
        "held": ((table["lower"] <= exact) & (exact <= table["upper"]))[exact > 0].mean(),
    }


def tables(first_seed):
    trials = repeated("sobol", ishigami_trial, [()], 10, first_seed)
    errors = trials[["largest error", "SALib's"]].median().map("{:.2g}".format)
    return {"sobol": [{**errors, "intervals that held": f"{trials['held'].mean():.0%}"}]}
