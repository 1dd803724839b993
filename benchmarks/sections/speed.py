"""The time of a fit and its CVaR beside SMT's and OpenTURNS', and the time to compile.

These use all the cores, so nothing else may run meanwhile.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

import charts
import numpy as np
import pandas as pd
from trials import RESULTS

import bayesrisk as br
from bayesrisk.problems import fidelities

TRUSS_CVAR = -0.11497  # from the truss's closed form
PEER_POINTS = 2**17  # the peers' pool; bayesrisk's own default is twice as large
BOREHOLE_RUNS = (30, 100, 300)
FIRST_FIT = """
import time
import numpy as np
import bayesrisk as br

inputs = br.Inputs({name: br.normal(mean=0, sd=1) for name in "abc"})
X = inputs.sample(40, seed=0)
y = np.sin(X["a"]) + X["b"] * X["c"]
start = time.perf_counter()
br.cvar(br.DDGPCEKriging(inputs).fit(X, y, seed=0, progressbar=False), seed=0)
print(time.perf_counter() - start)
"""


def by_us(inference, inputs, X, y, tail):
    fit = br.DDGPCEKriging(inputs).fit(X, y, inference=inference, progressbar=False, seed=0)
    return br.cvar(fit, tail=tail, seed=0)


def by_a_peer(predict, inputs, X, y, tail):
    """The CVaR of the peer's mean surface, which is fitted in sds of the inputs."""
    points = inputs.sample(PEER_POINTS, method="sobol", seed=0).to_numpy()
    X, points = ((x - inputs.mean.to_numpy()) / inputs.sd.to_numpy() for x in (X, points))
    return br.sample_cvar(predict(X, y, points), tail=tail)


def smt(X, y, points):
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(X, y)
    model.train()
    return np.concatenate([model.predict_values(block) for block in np.array_split(points, 64)])


def openturns(X, y, points):
    import openturns as ot

    kernel, trend = ot.SquaredExponential(X.shape[1]), ot.ConstantBasisFactory(X.shape[1]).build()
    fitter = ot.GaussianProcessFitter(X, y[:, None], kernel, trend)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return np.array(regression.getResult().getMetaModel()(points))


TOOLS = {
    "bayesrisk": partial(by_us, "auto"),
    "bayesrisk, quick inference": partial(by_us, "laplace"),
    "SMT": partial(by_a_peer, smt),
    "OpenTURNS": partial(by_a_peer, openturns),
}


def truss_runs():
    """The inputs and the runs, from the folder that BAYESRISK_DATA names."""
    folder = Path(os.environ["BAYESRISK_DATA"]) / "truss"
    stated = tomllib.loads((folder / "study.toml").read_text())["inputs"]
    inputs = br.Inputs({k: getattr(br, v.pop("distribution"))(**v) for k, v in stated.items()})
    table = pd.read_csv(folder / "truss_train_200.csv")
    return inputs, table[list(inputs.names)].to_numpy(), table["Y"].to_numpy()


def timed(estimate, *problem):
    start = time.perf_counter()
    risk = estimate(*problem)
    return risk, time.perf_counter() - start


def timings():
    borehole, (_, flow) = fidelities.borehole()
    plans = [borehole.sample(runs, seed=0).to_numpy() for runs in BOREHOLE_RUNS]
    for tool, estimate in TOOLS.items():
        estimate(borehole, plans[0][:20], flow(plans[0][:20]), "upper")  # no import is timed
        risk, seconds = timed(estimate, *truss_runs(), "lower")
        error = 100 * abs(risk.value / TRUSS_CVAR - 1)
        yield {"tool": tool, "case": "truss", "seconds": seconds, "error %": error}
        for X in plans:
            _, seconds = timed(estimate, borehole, X, flow(X), "upper")
            yield {"tool": tool, "case": "borehole", "runs": len(X), "seconds": seconds}


def first_and_second_fit():
    """The seconds of the same work in two new processes. The first finds Numba's cache empty."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", FIRST_FIT]
        return [float(subprocess.check_output(command, env=environment)) for _ in range(2)]


def tables(first_seed):
    """The times are kept only as a whole, so that they are always of one run."""
    path = RESULTS / "speed.json"
    if not path.exists():
        path.write_text(json.dumps({"tools": list(timings()), "fits": first_and_second_fit()}))
    measured = json.loads(path.read_text())
    times = pd.DataFrame(measured["tools"])
    charts.save(charts.speed(times), "speed.png", first_seed)
    rows = [
        {"tool": row["tool"], "seconds": f"{row['seconds']:.1f}", "error": f"{row['error %']:.2g}%"}
        for _, row in times.query("case == 'truss'").iterrows()
    ]
    first, second = (f"{seconds:.1f}" for seconds in measured["fits"])
    return {"speed": rows, "compiling": [{"the first time": first, "afterwards": second}]}
