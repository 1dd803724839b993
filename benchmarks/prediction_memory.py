"""Peak memory of predicting at a million points, beside that of the fit and the points alone."""

import resource
import sys
import time
import warnings

from functions import STANDARD, alike
from sampling_speed import INPUTS, RUNS, simulator

import bayesrisk as br


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    warnings.simplefilter("ignore")
    inputs = alike(INPUTS, STANDARD, 0.3)
    X = inputs.sample(RUNS, seed=0).to_numpy()
    fit = br.DDGPCEKriging(inputs).fit(X, simulator(X), inference="laplace", seed=0)
    points = inputs.sample(1_000_000, method="mc", seed=1)
    before, start = peak_gigabytes(), time.perf_counter()
    fit.predict(points)
    after, seconds = peak_gigabytes(), time.perf_counter() - start
    print(f"Peak of the process after fitting and drawing the points: {before:.2f} GB")
    print(f"After predicting, in {seconds:.0f} s: {after:.2f} GB, ratio {after / before:.2f}")


if __name__ == "__main__":
    main()
