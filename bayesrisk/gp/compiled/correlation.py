"""The kernels of `gp/kernels.py` as compiled loops."""

import math

import numpy as np

from bayesrisk._compiled import compiled, compiled_part
from bayesrisk._types import Array

# Correlations are floored near exp(-100): smaller ones make subnormal products, which are slow.
FAR = 100.0
_LOG_2 = math.log(2)
_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


@compiled_part
def _decay(distance: float) -> float:
    """`exp(-distance)`, to the last digit or so. Unlike the C library's, it vectorises."""
    halvings = np.int32(distance / _LOG_2 + 0.5)
    rest = halvings * _LOG_2 - distance
    series = 0.0
    for coefficient in _SERIES:
        series = series * rest + coefficient
    power_of_two = np.int64((1023 - halvings) << 52).view(np.float64)
    return series * power_of_two


@compiled
def add_covariance(smoothness: float, variance: float, s: Array, total: Array) -> None:
    """Add the covariance at `s` to `total`, and overwrite `s` with its derivative in `s`.

    `s` is the sum over the inputs of `|dx / length_scale| ** power`, which rounding may have
    made slightly negative.
    """
    if smoothness == 1.5:
        for pair in range(len(s)):
            distance = min(math.sqrt(3 * abs(s[pair])), FAR)
            decay = variance * _decay(distance)
            total[pair] += decay * (1 + distance)
            s[pair] = -3 / 2 * decay
    elif smoothness == 2.5:
        for pair in range(len(s)):
            distance = min(math.sqrt(5 * abs(s[pair])), FAR)
            decay = variance * _decay(distance)
            total[pair] += decay * (1 + distance + distance * distance / 3)
            s[pair] = -5 / 6 * decay * (1 + distance)
    else:
        rate = 1.0 if smoothness == 0.5 else 0.5
        for pair in range(len(s)):
            decay = variance * _decay(min(rate * abs(s[pair]), FAR))
            total[pair] += decay
            s[pair] = -rate * decay


@compiled
def add_covariance_on_a_line(
    smoothness: float, variance: float, a: Array, b: Array, of_row: Array, total: Array
) -> None:
    """Add the covariances of positions `a` and `b`, in length scales, to the matrix `total`."""
    for row in range(len(a)):
        for column in range(len(b)):
            step = a[row] - b[column]
            of_row[column] = step if smoothness == 0.5 else step * step
        add_covariance(smoothness, variance, of_row, total[row])
