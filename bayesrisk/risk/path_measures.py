"""Paths on a pool of points, and a measure of each: one draw of the quantity for every path."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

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
    """One measure's value for each path, at three stages that add sources of error in turn.

    Attributes
    ----------
    of_paths : array
        Of the function alone, under one distribution of the inputs.
    with_inputs : array
        Each path also has its own draw of an uncertain input distribution.
    total : array
        Each also has its scatter, and its own draw of the pool's sampling error.
    """

    of_paths: Array
    with_inputs: Array
    total: Array


class MeasureDraws(NamedTuple):
    """One measure's draws without quantile mapping and, if there is a mapping, with it."""

    unmapped: Stages
    mapped: Stages | None = None


def real_shares(paths: OutputPaths, scatter: bool | None, rng: np.random.Generator) -> Array:
    """`(paths, 1)`: how much of the scatter's variance is real variation of the output.

    Unless `scatter` says so, the runs cannot tell noise from variation too fine for the model. The
    arcsine distribution puts both pure cases inside the interval.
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
    """The paths' oriented values at `points`, without their scatter and with one draw of it."""
    sizes = np.sqrt(real_shares(paths, scatter, rng))
    scores = tail.restore(rng.standard_normal((len(paths), len(points))))
    return paths.evaluate(points, Scatter(scores, sizes, rng)).times(tail.value)


@dataclass(frozen=True, eq=False)
class PathsOnPool:
    """The paths' oriented values at a pool's points, from which tails are measured.

    `input_draws` pairs each path with a draw of the input distribution, if that is uncertain.
    """

    pool: Pool
    at_points: PathValues
    input_draws: InputDraws | None = None

    @cached_property
    def values(self) -> Array:
        """The `(paths, m)` values at the pool's points, within the bounds and with no scatter."""
        return self.at_points.values()

    def shares_beyond(self, cutoff: float) -> Array:
        """Each point's share of the paths' tail from `cutoff` on; all 0 if no path reaches it."""
        masses = self.pool.counts * (self.at_points.uncut >= cutoff).sum(axis=0)
        return masses / (masses.sum() or 1)

    def level_at(self, cutoff: float) -> float:
        """The level at which the VaR, over all the paths together, is `cutoff`.

        The tail is never smaller than one point of the pool. Uncertain inputs are taken at a
        typical draw.
        """
        moves = np.median(self.input_draws.changes, axis=0) if self.input_draws else 0.0
        share = (self.at_points.uncut > cutoff - moves).mean(axis=0) @ self.pool.probabilities
        return 1 - float(np.clip(share, max(self.pool.grain(0), RAREST), 1))

    def mean_beyond(self, cutoff: float) -> float:
        """The mean of the paths' values beyond `cutoff`; the cut-off itself if there are none."""
        excess = np.maximum(self.values - cutoff, 0)
        mass = (excess > 0).sum(axis=0) @ self.pool.counts
        return cutoff + float(excess.sum(axis=0) @ self.pool.counts / (mass or 1))

    def measured(
        self,
        measures: Collection[Measure],
        mapping: QuantileMapping | None,
        rng: np.random.Generator,
    ) -> dict[Measure, MeasureDraws]:
        """Compute every measure for every path, without quantile mapping and with any `mapping`."""

        def of_block(task: tuple[slice, np.random.Generator]) -> list[list[Stages]]:
            """The `Stages` of each measure for a block of paths: unmapped, and then any mapped."""
            rows, rng = task
            samples = [self._samples(rows, rng)]
            if mapping:
                samples.append(samples[0].mapped(mapping, rng))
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
    """The sorted outputs of a block of paths, at each of the three `Stages`.

    `with_inputs` is None if the input distribution is known.
    """

    of_paths: SortedSample
    with_inputs: SortedSample | None
    total: SortedSample

    def mapped(self, mapping: QuantileMapping, rng: np.random.Generator) -> "_Samples":
        with_inputs = self.with_inputs and mapping.typical(self.with_inputs)
        return _Samples(mapping.typical(self.of_paths), with_inputs, mapping.drawn(self.total, rng))

    def stages(self, measure: Measure, miscounts: Array) -> Stages:
        of_paths = measure.of(self.of_paths)
        with_inputs = measure.of(self.with_inputs) if self.with_inputs else of_paths
        return Stages(of_paths, with_inputs, measure.of(self.total, miscounts))


def _joined(of_blocks: list[Stages]) -> Stages:
    return Stages(*np.concatenate(of_blocks, axis=1))
