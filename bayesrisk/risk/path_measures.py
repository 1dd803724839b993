"""Paths on a pool of points, and a measure of each with its scatter and the pool's error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.posterior import Paths, deviations_of
from bayesrisk.risk.input_draws import InputDraws
from bayesrisk.risk.matching import Matching
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.proposal import RAREST
from bayesrisk.runs.transform import Bounds

_PATHS_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class PoolValues:
    """Paths, and their `(paths, m)` values at a pool's points, in the output's own sign."""

    pool: Pool
    paths: Paths
    values: Array
    bounds: Bounds  # at which the output is yet to be cut off
    input_draws: InputDraws | None = None  # one for each path, if the distribution is uncertain

    def tail(self, sign: float, cutoff: float) -> Array:
        """Each point's share of the tail beyond a signed `cutoff`; all 0 if no path reaches it."""
        masses = self.pool.counts * (sign * self.values >= cutoff).sum(axis=0)
        return masses / (masses.sum() or 1)

    def level(self, sign: float, cutoff: float) -> float:
        """The level whose VaR over all paths is a signed `cutoff`; its tail has a point or more."""
        share = (sign * self.values > cutoff).mean(axis=0) @ self.pool.probabilities
        return 1 - float(np.clip(share, max(self.pool.grain(0), RAREST), 1))

    def mean_beyond(self, sign: float, cutoff: float) -> float:
        """The signed mean of the paths' values beyond a signed `cutoff`; else the cut-off."""
        excess = np.maximum(sign * self.values - cutoff, 0)
        masses = (excess > 0).sum(axis=0) @ self.pool.counts
        return cutoff + float(excess.sum(axis=0) @ self.pool.counts / (masses or 1))


def real_shares(paths: Paths, count: int, scatter: bool | None, rng: np.random.Generator) -> Array:
    """`(count, 1)`: how much of the scatter's variance is real variation of the output.

    The runs cannot tell noise from variation too fine for the model. The arcsine distribution puts
    both pure cases inside the interval.
    """
    real = rng.beta(0.5, 0.5, (count, 1))
    if scatter is not None or paths.scatter_is_real:
        real[:] = scatter is None or scatter
    return real


def for_each_path(
    on_pool: PoolValues,
    sign: float,
    scatter: bool | None,
    matching: Matching | None,
    measure: Callable[[SortedSample, Array | float], list[Array]],
    rng: np.random.Generator,
) -> Array:
    """For each measure, the draws that an `Inflation` takes."""
    pool = on_pool.pool
    paths = on_pool.paths
    values = on_pool.values
    count = len(on_pool.values)
    real = np.sqrt(real_shares(paths, count, scatter, rng))
    deviations = deviations_of(paths, pool.points, values, real)

    def work(task: tuple[int, np.random.Generator]) -> Array:
        rows = np.arange(count)[task[0] : task[0] + _PATHS_AT_ONCE]
        rng = task[1]
        outputs = sign * values[rows] + pool.shifts
        bare = [SortedSample.of(outputs, pool.probabilities)]
        if on_pool.input_draws:
            outputs += sign * on_pool.input_draws.changes[rows]
            bare.append(SortedSample.of(outputs, pool.probabilities))
        outputs += sign * deviations(rows, sign * rng.standard_normal(outputs.shape))
        total = SortedSample.of(outputs, pool.draw_probabilities(len(outputs), rng))
        miscounts = pool.draw_miscounts(len(outputs), rng)
        kinds = [[total, *bare]]
        kinds += [[matching.drawn(total, rng), *map(matching.typical, bare)]] if matching else []
        found = np.array(
            [
                [measure(whole, miscounts), *(measure(each, 0) for each in rest)]
                for whole, *rest in kinds
            ]
        )
        return np.moveaxis(found, 2, 0)

    starts = range(0, count, _PATHS_AT_ONCE)
    return np.concatenate(thread_map(work, zip(starts, rng.spawn(len(starts)), strict=True)), -1)
