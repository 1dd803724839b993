"""The warp of `runs/warp.py` at the runs, with its derivatives, as compiled loops."""

import math

from bayesrisk._compiled import compiled_part
from bayesrisk._types import Array

_NEAR_ZERO = 1e-12  # stands in for 0, where the formulas have their limits
_STEP = 1e-7  # of the differences


@compiled_part
def warp_with_changes(
    outputs: Array, parameters: Array, count: int, values: Array, logs: Array
) -> None:
    """Warp the first `n` `outputs`, under the three `parameters` of a `LearnedWarp`.

    The first row of the `(4, n)` `values` gets the warped values, and that of `logs` the warp's log
    derivatives. The next `count` rows get the derivatives of both in each parameter.
    """
    for moved in range(count + 1):
        bend = parameters[0] + _STEP * (moved == 1)
        ends = parameters[1] + _STEP * (moved == 2)
        power = parameters[2] + _STEP * (moved == 3)
        _warp(outputs, bend, ends, power, values[moved], logs[moved])
    for moved in range(1, count + 1):
        for run in range(values.shape[1]):
            values[moved, run] = (values[moved, run] - values[0, run]) / _STEP
            logs[moved, run] = (logs[moved, run] - logs[0, run]) / _STEP


@compiled_part
def _off_zero(value: float) -> float:
    return value if abs(value) > _NEAR_ZERO else _NEAR_ZERO


@compiled_part
def _warp(
    outputs: Array, bend: float, ends: float, power: float, values: Array, logs: Array
) -> None:
    """If there are further `outputs` than `values`, those alone set the range and the scale."""
    first = len(values) if len(outputs) > len(values) else 0
    least = outputs[first]
    most = outputs[first]
    for output in outputs[first:]:
        least = min(least, output)
        most = max(most, output)
    first_bend = _off_zero(min(max(bend * math.exp(power), -30.0), 30.0))
    ends = _off_zero(ends)
    third_rate = _off_zero((first_bend - bend) / 2)
    second_rate = math.sqrt(math.expm1(2 * ends) if ends > 0 else -math.expm1(ends))
    stretch = math.expm1(first_bend) / (most - least)
    at_least = math.log(2 * stretch / first_bend)

    mean = 0.0
    squares = 0.0
    for number in range(len(outputs)):
        logarithm = math.log1p(max((outputs[number] - least) * stretch, -1 + 2**-53))
        scaled = second_rate * min(max(2 * logarithm / first_bend - 1, -1.0), 1.0)
        if ends > 0:
            bent = math.asinh(scaled) / second_rate
            second = -math.log1p(scaled * scaled) / 2
        else:
            bent = math.atanh(scaled) / second_rate
            second = -math.log1p(-scaled * scaled)
        third = min(third_rate * bent, 100.0)
        value = math.expm1(third) / third_rate
        if number >= first:
            deviation = value - mean
            mean += deviation / (number - first + 1)
            squares += deviation * (value - mean)
        if number < len(values):
            values[number] = value
            logs[number] = at_least - logarithm + second + third

    sd = math.sqrt(squares / (len(outputs) - first))
    log_sd = math.log(sd)
    for run in range(len(values)):
        values[run] = (values[run] - mean) / sd
        logs[run] -= log_sd
