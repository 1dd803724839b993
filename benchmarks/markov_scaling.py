"""Time and memory of a whole Markov-field fit in two inputs, as the runs and the mesh grow."""

import time
import warnings

import numpy as np
from functions import boxed
from prediction_memory import peak_gigabytes

import bayesrisk as br

SIZES = (3_125, 12_500, 50_000)


def surface(x):
    return np.sin(9 * x[:, 0] * x[:, 1]) + np.cos(14 * x[:, 0]) * x[:, 1]


def main():
    warnings.simplefilter("ignore")
    inputs, times = boxed((0, 1), (0, 1)), []
    model, fresh = br.DDGPCEKriging(inputs, kernel="markov"), inputs.sample(5000, seed=1).to_numpy()
    br.DDGPCE(inputs).fit(
        fresh[:20], surface(fresh[:20]), inference="laplace", progressbar=False
    )  # imports
    for size in SIZES:
        X = inputs.sample(size, seed=0).to_numpy()
        y = surface(X) + 0.1 * np.random.default_rng(0).normal(size=size)
        start = time.perf_counter()
        fit = model.fit(X, y, inference="laplace", seed=0)
        times.append(time.perf_counter() - start)
        error = np.sqrt(np.mean((fit.predict(fresh)["mean"] - surface(fresh)) ** 2))
        print(
            f"{size:,} runs; {fit.description}\n"
            f"  {times[-1]:.0f} s, ratio {times[-1] / times[0]:.1f}, "
            f"peak {peak_gigabytes():.2f} GB, error {error:.4f}, reliable {fit.reliable}",
            flush=True,
        )
    powers = np.diff(np.log(times)) / np.diff(np.log(SIZES))
    print("Time grows as the runs to the power", " and then ".join(f"{p:.2f}" for p in powers))


if __name__ == "__main__":
    main()
