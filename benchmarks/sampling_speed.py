"""Effective samples a second against `pm.gp.Marginal` under `pm.sample`: 28 inputs, 250 runs.

The first three rows sample the same posterior on the same cores, compilation included.
"""

import time
import warnings

import numpy as np
from functions import STANDARD, alike
from threadpoolctl import threadpool_limits

import bayesrisk as br
from bayesrisk._compat import arviz, pymc
from bayesrisk._parallel import available_cores

INPUTS, RUNS = 28, 250


def simulator(x):
    return np.exp(0.2 * x[:, :20] @ (1 / np.arange(1, 21))) + 0.2 * np.sin(x[:, 0] * x[:, 1])


def plain(inputs, X, y):
    """The same model in PyMC's own terms; a linear covariance integrates the coefficients out."""
    pm = pymc()
    columns = np.hstack([X, br.Basis(inputs, interaction=1, degree=1)(X)])
    width, cov = columns.shape[1], pm.gp.cov
    with pm.Model(), threadpool_limits(1):
        scale = pm.LogNormal("coefficient_scale", np.log(0.5), 1.25)
        amplitude = pm.LogNormal("amplitude", np.log(0.3), 1)
        lengths = pm.LogNormal("length_scale", np.log(2 * np.sqrt(INPUTS)), 1.5, shape=INPUTS)
        noise = pm.LogNormal("noise", np.log(0.003), 2)
        covariance = (
            amplitude**2 * cov.Matern52(width, lengths, active_dims=range(INPUTS))
            + 4 * cov.Linear(width, c=0, active_dims=[INPUTS])
            + scale**2 / INPUTS * cov.Linear(width, c=0, active_dims=range(INPUTS + 1, width))
        )
        standard = (y - y.mean()) / y.std()
        pm.gp.Marginal(cov_func=covariance).marginal_likelihood(
            "y", X=columns, y=standard, sigma=noise, jitter=1e-9
        )
        cores = available_cores()
        return pm.sample(500, tune=300, chains=cores, cores=cores, random_seed=0, progressbar=False)


def main():
    warnings.simplefilter("ignore")
    inputs = alike(INPUTS, STANDARD, 0.3)
    X = inputs.sample(RUNS, seed=0).to_numpy()
    y = simulator(X)
    same = br.DDGPCEKriging(inputs, degree=1, kernel="matern52", additive=False, ridge=False)
    contenders = {
        "pm.gp.Marginal": lambda: plain(inputs, X, y),
        "bayesrisk, NUTS": lambda: same.fit(X, y, inference="nuts", seed=0).idata,
        "bayesrisk, same model": lambda: same.fit(X, y, progressbar=False, seed=0).idata,
        "bayesrisk, no options": lambda: (
            br.DDGPCEKriging(inputs).fit(X, y, progressbar=False, seed=0).idata
        ),
    }
    print(f"PyMC {pymc().__version__}, {available_cores()} cores")
    rates = []
    for name, run in contenders.items():
        start = time.perf_counter()
        idata = run()
        seconds = time.perf_counter() - start
        names = [key for key in idata.posterior.data_vars if key != "coefficients"]
        sizes = arviz().ess(idata, var_names=names)
        ess = min(float(sizes[key].min()) for key in names)
        rates.append(ess / seconds)
        print(
            f"{name:24}{seconds:5.0f} s, least bulk ESS {ess:5.0f}, "
            f"{int(idata.sample_stats['diverging'].sum())} divergences, "
            f"{rates[-1]:5.1f} a second, ratio {rates[-1] / rates[0]:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
