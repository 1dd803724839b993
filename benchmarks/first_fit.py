"""The seconds that compiling adds to the first fit after an install, and to the first CVaR.

Each trial runs the same work in two new processes. The first finds Numba's cache empty.
"""

import json
import os
import subprocess
import sys
import tempfile

import pandas as pd

TRIALS = 5
WORK = """
import json, time
import numpy as np
import bayesrisk as br

inputs = br.Inputs({name: br.normal(mean=0, sd=1) for name in "abc"})
X = inputs.sample(40, seed=0)
y = np.sin(X["a"]) + X["b"] * X["c"]
start = time.perf_counter()
fit = br.DDGPCEKriging(inputs).fit(X, y, seed=0, progressbar=False)
fitted = time.perf_counter()
br.cvar(fit, seed=0)
print(json.dumps({"fit": fitted - start, "cvar": time.perf_counter() - fitted}))
"""


def seconds(cache: str) -> pd.Series:
    """The times of the fit and of its CVaR, in a new process with this cache folder."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    printed = subprocess.check_output([sys.executable, "-c", WORK], env=environment)
    return pd.Series(json.loads(printed))


def extra_seconds() -> pd.Series:
    """How much longer each takes the first time than the second."""
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(cache)
        second = seconds(cache)
    return first - second


if __name__ == "__main__":
    print(pd.DataFrame([extra_seconds() for _ in range(TRIALS)]).round(1))
