"""Times against bare LAPACK, SMT and OpenTURNS, and on large tables, each as a ratio in one run."""

import argparse
import itertools
import os
import time
import timeit
import tomllib
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from functions import STANDARD, alike, skewed
from prediction_memory import peak_gigabytes
from scipy.linalg import lapack

import bayesrisk as br
from bayesrisk._compat import pymc
from bayesrisk._parallel import one_blas_thread
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.inference.leapfrog import Map, Rules, State, Steps
from bayesrisk.inference.transport import Transport
from bayesrisk.problems import fidelities
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.density import Density
from bayesrisk.selection.structure import ModelStructure

KERNELS = "gaussian", "matern52"
TRUSS_CVAR = -0.11497  # from the truss's closed form
PEER_POINTS = 2**17  # the peers' pool; bayesrisk's own default is twice as large


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def step():
    """A chain's step, on one thread. The two take turns, and the median ignores a busy moment."""
    rng = np.random.default_rng(0)
    for count, dimension, kernel in itertools.product((100, 300), (2, 11, 28), KERNELS):
        matrix = np.asfortranarray(np.cov(rng.standard_normal((count, 2 * count))))
        inputs = alike(dimension, STANDARD)
        X = inputs.sample(count, seed=0).to_numpy()
        runs = read_runs(inputs, X, skewed(X), None)
        density = Density(ModelStructure(runs, build_expansion(inputs, 1, 1), kernel))
        mode = density.mode_near(density.prior_mode())
        size = len(mode.position)
        transport = Map.of(Transport.linear(mode.position, mode.root))
        chain = transport, Rules(0.3, 0.1, np.nan), State.at(np.zeros(size), 0.3, rng)
        steps = partial(density.chain(), *chain, Steps.blank(50, size, rng))
        with one_blas_thread():
            times = [
                (timeit.timeit(steps, number=1), timeit.timeit(partial(invert, matrix), number=50))
                for _ in range(9)
            ]
        ours, theirs = np.transpose(times) / 50
        title = f"{count} runs, {dimension} inputs, {kernel}"
        print(f"{title}: {1e6 * np.median(ours):.0f} microseconds, {np.median(ours / theirs):.2f}")


def invert(matrix):
    lapack.dpotri(lapack.dpotrf(matrix, lower=True)[0], lower=True, overwrite_c=True)


def by_smt(X, y, points):
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(X, y)
    model.train()
    return np.concatenate([model.predict_values(block) for block in np.array_split(points, 64)])


def by_openturns(X, y, points):
    import openturns as ot

    kernel, trend = ot.SquaredExponential(X.shape[1]), ot.ConstantBasisFactory(X.shape[1]).build()
    fitter = ot.GaussianProcessFitter(X, y[:, None], kernel, trend)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return np.array(regression.getResult().getMetaModel()(points))


def error_of(risk):
    return abs(risk.value / TRUSS_CVAR - 1)


def truss_runs():
    """The inputs and the runs, from the folder that BAYESRISK_DATA names."""
    folder = Path(os.environ["BAYESRISK_DATA"]) / "truss"
    stated = tomllib.loads((folder / "study.toml").read_text())["inputs"]
    inputs = br.Inputs({k: getattr(br, v.pop("distribution"))(**v) for k, v in stated.items()})
    return inputs, pd.read_csv(folder / "truss_train_200.csv")


def cvar_by(peer, inputs, X, y, tail):
    """That of the peer's mean surface, which is fitted in sds of the inputs."""
    points = inputs.sample(PEER_POINTS, method="sobol", seed=0).to_numpy()
    X, points = ((x - inputs.mean.to_numpy()) / inputs.sd.to_numpy() for x in (X, points))
    return br.sample_cvar(peer(X, y, points), tail=tail)


def truss_by(peer):
    """Its CVaR and its seconds, imports aside."""
    import openturns  # noqa: F401
    import smt.surrogate_models  # noqa: F401

    inputs, table = truss_runs()
    runs = table[list(inputs.names)].to_numpy(), table["Y"].to_numpy()
    risk, seconds = timed(partial(cvar_by, peer, inputs, *runs, "lower"))
    print(f"{peer.__name__}: {seconds:.1f} s, error {error_of(risk):.3%}")
    return risk, seconds


def truss():
    """Quick inference against OpenTURNS; `whole_jobs.py` has the default against SMT."""
    (inputs, table), (_, their_time) = truss_runs(), truss_by(by_openturns)
    for seed in range(3):
        options = {"inference": "laplace", "progressbar": False, "seed": seed}
        fit, fitting = timed(partial(br.DDGPCEKriging(inputs).fit, table, table["Y"], **options))
        risk, tail = timed(partial(br.cvar, fit, tail="lower", seed=seed))
        print(
            f"  quick: {fitting:.1f} + {tail:.1f} s, error {error_of(risk):.3%}, "
            f"ratio {(fitting + tail) / their_time:.2f}, reliable {risk.reliable}",
            flush=True,
        )


def default_fit(inputs, simulator, count):
    X = inputs.sample(count, seed=0).to_numpy()
    model = br.DDGPCEKriging(inputs)
    fit, fitting = timed(partial(model.fit, X, simulator(X), progressbar=False, seed=0))
    risk, tail = timed(partial(br.cvar, fit, seed=0))
    pools = (inputs.sample(2**16, method="sobol", seed=seed).to_numpy() for seed in range(32))
    truth = br.sample_cvar(np.concatenate([simulator(pool) for pool in pools])).value
    print(
        f"{count} runs of {len(inputs)} inputs: fit {fitting:.0f} s, CVaR {tail:.0f} s, peak "
        f"{peak_gigabytes():.2f} GB\n{risk}\nBrute force: {truth:.6g}",
        flush=True,
    )
    return fitting + tail


def borehole_fit(count):
    inputs, (_, simulator) = fidelities.borehole()
    return default_fit(inputs, simulator, count)


def scaling():
    small, large = borehole_fit(300), borehole_fit(3000)
    print(f"Ratio {large / small:.1f}")


STUDIES = {
    "step": step,
    "truss": truss,
    "scaling": scaling,
    "long": lambda: borehole_fit(10_000),
    "wide": lambda: default_fit(alike(100, STANDARD), skewed, 250),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(STUDIES))
    warnings.simplefilter("ignore")
    pymc()  # no tool's import is timed
    STUDIES[parser.parse_args().study]()
