"""A scale on which a risk surface is smooth.

A risk often spans orders of magnitude between a weak design and a strong one, and a stationary
kernel would then be least accurate, in proportion, where the good designs are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.chaos.expansion import build_expansion
from bayesrisk.inputs.joint import Inputs
from bayesrisk.optimize.fidelity import Integrals
from bayesrisk.runs.runs import read_runs
from bayesrisk.selection.density import Density
from bayesrisk.selection.structure import ModelStructure

# Gains in log density that a warp must bring: over none, and over that of the fidelity below.
_WORTH_A_WARP = 5.0
_WORTH_ANOTHER = 3.0
_LOG_GAPS = np.log(10) * np.linspace(-4, 1, 6)  # in ranges of the values
_MOST_DESIGNS = 200
_CLEARANCE = 4  # sds of a value's noise


@dataclass(frozen=True)
class Warp:
    """The logarithm of the distance from `origin`, passing linearly through it within `width`."""

    origin: float = 0.0
    width: float = np.inf  # no warp

    def __call__(self, values: Array | float) -> Array:
        shifted = np.subtract(values, self.origin)
        return shifted if np.isinf(self.width) else np.arcsinh(shifted / self.width)

    def invert(self, warped: Array) -> Array:
        """The values that have these images."""
        return self.origin + (warped if np.isinf(self.width) else self.width * np.sinh(warped))

    def slope(self, values: Array) -> Array:
        """The derivative."""
        if np.isinf(self.width):
            return np.ones_like(values)
        return 1 / np.hypot(values - self.origin, self.width)

    def noise(self, integrals: Integrals) -> Array | None:
        """The sd of the noise in the warped values."""
        return None if integrals.noise is None else integrals.noise * self.slope(integrals.values)


def choose_warps(
    inputs: Inputs, designs: Sequence[Array], fidelities: Sequence[Integrals]
) -> list[Warp]:
    """A warp for each fidelity.

    The lowest one's goes by its evidence. Each other's makes it a straight line in the one below.
    """
    known = [fidelity.values[np.isfinite(fidelity.values)] for fidelity in fidelities]
    if any(len(np.unique(values)) < 3 for values in known):
        return [Warp()] * len(fidelities)
    evidence = partial(_evidence, inputs, designs[0], fidelities[0])
    side = np.sign(known[0].mean() - np.median(known[0])) or 1.0
    with one_blas_thread():
        warps = [_best(evidence, fidelities[0], side, Warp(), _WORTH_A_WARP)]
    if warps == [Warp()]:
        return warps * len(fidelities)
    for k in range(1, len(fidelities)):
        shared = (designs[k][:, None] == designs[k - 1]).all(axis=2).argmax(axis=1)
        below = warps[-1](fidelities[k - 1].values[shared])
        straightness = partial(_straightness, below, fidelities[k].values)
        options = [
            _best(straightness, fidelities[k], s, warps[-1], _WORTH_ANOTHER) for s in (1, -1)
        ]
        warps.append(max(options, key=straightness))
    return warps


def _best(
    score: Callable[[Warp], float], fidelity: Integrals, side: float, default: Warp, worth: float
) -> Warp:
    """The best warp with its origin below the values (`side` 1) or above them (-1).

    It is `default` unless one beats that by `worth`.
    """
    known = np.isfinite(fidelity.values)
    values = fidelity.values[known]
    noise = 0 if fidelity.noise is None else fidelity.noise[known]
    # Noise passes through a warp by its slope, which holds only well away from the origin.
    edge = (side * values - _CLEARANCE * noise).min()

    def warp(log_gap: float) -> Warp:
        gap = np.ptp(values) * np.exp(log_gap)
        return Warp(float(side * (edge - gap)), float(gap / 20))

    best = int(np.argmax([score(warp(log_gap)) for log_gap in _LOG_GAPS]))
    bounds = _LOG_GAPS[[max(best - 1, 0), min(best + 1, len(_LOG_GAPS) - 1)]]
    found = optimize.minimize_scalar(
        lambda x: -score(warp(x)), bounds=bounds, options={"xatol": 0.02}
    )
    return warp(found.x) if -found.fun > score(default) + worth else default


def _evidence(inputs: Inputs, designs: Array, fidelity: Integrals, warp: Warp) -> float:
    """The peak log density of the values, if their images are a plane plus a Kriging term."""
    rows = np.flatnonzero(np.isfinite(fidelity.values))[:_MOST_DESIGNS]
    values = fidelity.values[rows]
    noise = warp.noise(fidelity)
    runs = read_runs(inputs, designs[rows], warp(values), None if noise is None else noise[rows])
    density = Density(ModelStructure(runs, build_expansion(inputs, 1, 1), "matern52", True, {}))
    change = np.log(warp.slope(values) / runs.centre_and_scale[1]).sum()
    return density.mode_near(density.prior_mode()).log_density + float(change)


def _straightness(below: Array, values: Array, warp: Warp) -> float:
    """The peak log density of the values, if their images scatter about a line in `below`."""
    known = np.isfinite(below + values)
    line = np.column_stack([np.ones(known.sum()), below[known]])
    warped = warp(values[known])
    if len(warped) < 4:
        return 0.0
    left = np.var(warped - line @ np.linalg.lstsq(line, warped)[0]) + 1e-10 * warped.var() + 1e-300
    return float(np.log(warp.slope(values[known])).sum() - len(warped) / 2 * np.log(left))
