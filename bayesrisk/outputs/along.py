"""The CVaR and the drivers at every position of a curve, from one set of paths and points."""

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._types import Array
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.outputs.components import Components
from bayesrisk.posterior import typical_values
from bayesrisk.risk.inflation import excess_error, raised_factor
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import REPLICATES
from bayesrisk.sensitivity.groups import Sets, stand_apart
from bayesrisk.sensitivity.pick_freeze import Mixes
from bayesrisk.sensitivity.results import KINDS

_PATHS = 200
_IN_THE_TAIL = 512
_MOST_POINTS = 2**18
_POINTS_FOR_THE_PATHS = 4096
_ROWS = 2048


def cvar_along(
    curve: Components, level: float, sign: float, safety_factor: float, rng: np.random.Generator
) -> Array:
    """`(positions, paths)` draws of the signed CVaR.

    The mean's comes from many points. Each path adds its difference from that on fewer of them.
    """
    distribution = curve.fits[0].inputs.distribution
    length = 2 ** int(
        np.log2(np.clip(_IN_THE_TAIL / (1 - level), 2**14, _MOST_POINTS) / REPLICATES)
    )
    if isinstance(distribution, Measured):
        points = distribution.rows
        groups = rng.permutation(len(distribution.rows)) % REPLICATES
        groups = groups if distribution.blocks is None else distribution.blocks
    else:
        points = np.vstack([distribution.sample(length, "sobol", rng) for _ in range(REPLICATES)])
        groups = np.arange(len(points)) // length
    means = np.array([typical_values(part, points) for part in curve.parts])
    chosen, weights = _thinned(curve, means, level, sign, rng)
    paths = np.array([part.paths(_PATHS, seed=rng)(points[chosen]) for part in curve.parts])
    left_out = pd.concat([part.leave_one_out for part in curve.parts], axis=1, join="inner")
    predicted = curve.curves(left_out[["mean"]].to_numpy().T)
    observed = curve.runs.loc[left_out.index]
    sds = np.sqrt(left_out[["sd"]].to_numpy() ** 2 @ curve.shapes**2)
    count = groups.max() + 1
    draws = np.empty((len(curve.centre), _PATHS))
    errors = rng.standard_t(count - 1, _PATHS)
    for k in range(len(draws)):
        place = slice(k, k + 1)
        mean = sign * curve.curves(means, place)[0]
        var = np.quantile(mean, level)
        excess = np.maximum(mean - var, 0) / (1 - level)
        of_points = (np.bincount(groups, excess) / np.bincount(groups)).std(ddof=1) / np.sqrt(count)
        # Only the top of each path's ranking matters.
        top = np.argsort(-mean[chosen])
        top = top[: np.searchsorted(np.cumsum(weights[top]), 10 * (1 - level)) + 1]
        values = np.vstack([mean[chosen[top]], sign * curve.curves(paths[..., top], place)[0]])
        own = SortedSample.of(values, weights[top]).cvar(level)
        table = pd.DataFrame(
            {"observed": observed.iloc[:, k], "mean": predicted[k], "sd": sds[:, k]}
        )
        overconfidence = excess_error(table, sign * table["observed"].to_numpy())
        middle = np.median(own[1:])
        spread = raised_factor(safety_factor, overconfidence) * (own[1:] - middle)
        draws[k] = var + excess.mean() + middle - own[0] + spread + of_points * errors
    return draws


def _thinned(
    curve: Components, means: Array, level: float, sign: float, rng: np.random.Generator
) -> tuple[np.ndarray, Array]:
    """Some of the points, mostly those that are high somewhere along the curve; and weights."""
    count = means.shape[1]
    stakes = np.zeros(means.shape[1])
    for k in np.linspace(0, len(curve.centre) - 1, 64).astype(int):
        mean = sign * curve.curves(means, slice(k, k + 1))[0]
        stakes += mean > np.quantile(mean, max(1 - 2 * (1 - level), 0))
    chances = np.minimum(
        _POINTS_FOR_THE_PATHS * (0.8 * stakes / (stakes.sum() or 1) + 0.2 / count), 1
    )
    chosen = np.flatnonzero(rng.random(count) < chances)
    return chosen, 1 / (count * chances[chosen])


def drivers_along(curve: Components, rng: np.random.Generator) -> dict[str, Array]:
    """The mean curve's `(positions, inputs)` first-order and total indices, and Shapley effects."""
    inputs = curve.fits[0].inputs
    scores = inputs.distribution.score_map()
    members = [np.array([i]) for i in range(len(inputs))]
    both = special.ndtri(unit_sample(_ROWS, 2 * len(inputs), "sobol", rng))
    mixes = Mixes.of(both[:, ::2], both[:, 1::2], scores.factor, members, Sets(), rng)
    points = scores.to_points(mixes.scores.reshape(-1, len(inputs)))
    means = np.array([typical_values(part, points) for part in curve.parts]).reshape(
        -1, *mixes.scores.shape[:2]
    )
    weights = np.full(_ROWS, 1 / _ROWS)
    apart = stand_apart(inputs, members)
    found = []
    for start in range(0, len(curve.centre), 32):
        values = curve.curves(means, slice(start, start + 32))
        values -= values[:, :2].mean(axis=(1, 2), keepdims=True)
        found.append(mixes.shares(values, weights, apart, np.empty((0, 2), np.intp), rare=False))
    variances = np.vstack([shares.variance for shares in found])
    variances[variances <= 1e-20 * variances.max()] = np.nan
    return {k: np.vstack([getattr(shares, k) for shares in found]) / variances for k in KINDS}
