"""The cosines and sines of random Fourier features, as a compiled loop."""

import math

import numpy as np

from bayesrisk._compiled import compiled
from bayesrisk._types import Array

# Taylor series in the square of an angle. Within a quarter turn their error is under 1e-8, which is
# far below the 1e-5 that the jitter leaves.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(6, -1, -1))


@compiled
def fill_waves(turns: Array, cosines: Array, sines: Array) -> None:
    """Fill in the cosine and sine of each angle, which is given in whole `turns`."""
    for index in range(len(turns)):
        half = math.pi * (turns[index] - np.rint(turns[index]))
        square = half * half
        sine = 0.0
        for coefficient in _SINE:
            sine = sine * square + coefficient
        sine *= half
        cosine = 0.0
        for coefficient in _COSINE:
            cosine = cosine * square + coefficient
        cosines[index] = 1 - 2 * sine * sine
        sines[index] = 2 * sine * cosine
