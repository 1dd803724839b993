"""Drawn functions (paths) at weighted input points, and a tail statistic of each function."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk._blocks import blocks
from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.posteriors.functions import OutputPaths, PathValues, Scatter
from bayesrisk.risk.input_draws import InputDraws
from bayesrisk.risk.measures import Measure, SortedSample
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.proposal import RAREST
from bayesrisk.risk.quantile_mapping import QuantileMapping
from bayesrisk.risk.tail import Tail

_PATHS_AT_ONCE = 50


class Stages(NamedTuple):
    """A tail statistic, such as a CVaR, for each drawn function.

    `of_paths`: the function's uncertainty only. `with_inputs`: plus that of the input distribution.
    `total`: plus scatter and the error of using finitely many input points.
    """

    of_paths: Array
    with_inputs: Array
    total: Array


class MeasureDraws(NamedTuple):
    """A tail statistic's draws, without quantile mapping and (unless None) with it.

    Quantile mapping adjusts a drawn function's outputs to match the runs' observed quantiles.
    """

    unmapped: Stages
    mapped: Stages | None = None


def real_shares(paths: OutputPaths, scatter: bool | None, rng: np.random.Generator) -> Array:
    """Draw the fraction of the noise's variance that is real variation of the output.

    The result has a row for each drawn function. It is 1 or 0 if `scatter` is True or False, and
    otherwise 1 if the noise is known to be real. Failing that, the runs cannot tell, so it is drawn
    from the arcsine distribution, which favours both extremes.
    """
    shares = rng.beta(0.5, 0.5, (len(paths), 1))
    if scatter is not None:
        shares[:] = scatter
    elif paths.scatter_is_real:
        shares[:] = 1
    return shares


def oriented_values(
    paths: OutputPaths, points: Array, tail: Tail, scatter: bool | None, rng: np.random.Generator
) -> PathValues:
    """The drawn functions' values at `points`, without noise and with one draw of it.

    Signs are such that the bad `tail` is the upper one. `scatter` says whether the noise is real
    variation of the output; None if that is unknown.
    """
    sizes = np.sqrt(real_shares(paths, scatter, rng))
    scores = tail.restore(rng.standard_normal((len(paths), len(points))))
    return paths.evaluate(points, Scatter(scores, sizes, rng)).times(tail.value)


@dataclass(frozen=True, eq=False)
class PathsOnPool:
    """Drawn functions' values at weighted input points (the pool), for computing tail statistics.

    Outputs are signed so that high values are bad. `input_draws` pairs each function with a draw of
    the input distribution, if that is uncertain.
    """

    pool: Pool
    at_points: PathValues
    input_draws: InputDraws | None = None

    @cached_property
    def values(self) -> Array:
        """The noise-free values, within the bounds: a row per function, a column per point."""
        return self.at_points.values()

    def shares_beyond(self, cutoff: float) -> Array:
        """Each input point's fraction of the probability that the output reaches `cutoff`.

        It is taken over all the drawn functions, and is 0 throughout if none reaches `cutoff`.
        """
        masses = self.pool.counts * (self.at_points.uncut >= cutoff).sum(axis=0)
        return masses / (masses.sum() or 1)

    def level_at(self, cutoff: float) -> float:
        """The level at which the VaR, over all the drawn functions together, is `cutoff`.

        `1 - level` is at least the probability of one screened point. Screened points make up the
        large sample from which the pool (the input points that are kept) is chosen. Uncertain
        inputs shift each output by the median of their effects.
        """
        moves = np.median(self.input_draws.changes, axis=0) if self.input_draws else 0.0
        share = (self.at_points.uncut > cutoff - moves).mean(axis=0) @ self.pool.probabilities
        return 1 - float(np.clip(share, max(self.pool.grain(0), RAREST), 1))

    def score_of(self, output: float) -> float:
        """The normal score of `output` among what would be observed, under the median function."""
        return self._score(np.median(self._shares_above(output, 0.0)))

    def least_score_of(self, output: float) -> float:
        """As `score_of`, but at the bad end of the interval if the inputs are uncertain."""
        if not self.input_draws:
            return self.score_of(output)
        return self._score(np.quantile(self._shares_above(output, self.input_draws.changes), 0.975))

    def _shares_above(self, output: float, moves: Array | float) -> Array:
        return (self.at_points.observed(moves=moves) > output) @ self.pool.probabilities

    @staticmethod
    def _score(share: float) -> float:
        return float(-special.ndtri(np.clip(share, RAREST, 1 - RAREST)))

    def mean_beyond(self, cutoff: float) -> float:
        """The drawn functions' mean value above `cutoff`; `cutoff` itself if none exceeds it."""
        excess = np.maximum(self.values - cutoff, 0)
        mass = (excess > 0).sum(axis=0) @ self.pool.counts
        return cutoff + float(excess.sum(axis=0) @ self.pool.counts / (mass or 1))

    def measured(
        self,
        measures: Collection[Measure],
        mapping: QuantileMapping | None,
        rng: np.random.Generator,
    ) -> dict[Measure, MeasureDraws]:
        """Compute each tail statistic in `measures` for every drawn function.

        Each is computed from the outputs as they are and, if `mapping` is given, also from the
        outputs corrected by it to match the runs' quantiles.
        """

        def of_block(task: tuple[slice, np.random.Generator]) -> list[list[Stages]]:
            """Each statistic for one block of functions: without `mapping`, and then with any."""
            rows, rng = task
            samples = [self._samples(rows, rng)]
            if mapping:
                samples.append(samples[0].mapped(mapping, rows))
            miscounts = self.pool.draw_miscounts(len(samples[0].total.values), rng)
            return [[each.stages(measure, miscounts) for measure in measures] for each in samples]

        of_paths = blocks(len(self.at_points.uncut), 1, _PATHS_AT_ONCE)
        results = thread_map(of_block, zip(of_paths, rng.spawn(len(of_paths)), strict=True))
        draws = {}
        for number, measure in enumerate(measures):
            kinds = ([block[number] for block in kind] for kind in zip(*results, strict=True))
            draws[measure] = MeasureDraws(*map(_joined, kinds))
        return draws

    def _samples(self, rows: slice, rng: np.random.Generator) -> "_Samples":
        pool = self.pool
        moves = pool.shifts
        of_paths = SortedSample.of(self.at_points.values(rows, moves), pool.probabilities)
        with_inputs = None
        scatter_factors = None
        if self.input_draws:
            scatter_factors = self.input_draws.scatter_factors[rows]
            moves = moves + self.input_draws.changes[rows]
            with_inputs = SortedSample.of(self.at_points.values(rows, moves), pool.probabilities)
        observed = self.at_points.observed(rows, moves, scatter_factors)
        total = SortedSample.of(observed, pool.draw_probabilities(len(observed), rng))
        return _Samples(of_paths, with_inputs, total)


class _Samples(NamedTuple):
    """The sorted outputs of some drawn functions, with sources of error added in turn.

    `of_paths` has the function's uncertainty only. `with_inputs` adds that of the input
    distribution, and is None if that is known. `total` adds noise and the error of using finitely
    many input points.
    """

    of_paths: SortedSample
    with_inputs: SortedSample | None
    total: SortedSample

    def mapped(self, mapping: QuantileMapping, rows: slice) -> "_Samples":
        with_inputs = self.with_inputs and mapping.typical(self.with_inputs)
        total = mapping.drawn(self.total, rows)
        return _Samples(mapping.typical(self.of_paths), with_inputs, total)

    def stages(self, measure: Measure, miscounts: Array) -> Stages:
        of_paths = measure.of(self.of_paths)
        with_inputs = measure.of(self.with_inputs) if self.with_inputs else of_paths
        return Stages(of_paths, with_inputs, measure.of(self.total, miscounts))


def _joined(of_blocks: list[Stages]) -> Stages:
    return Stages(*np.concatenate(of_blocks, axis=1))
