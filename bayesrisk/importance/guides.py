"""What steers an importance sampler: a posterior or a reduced model, seen from one tail."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from bayesrisk._blocks import blocks
from bayesrisk._convert import normal_reach
from bayesrisk._types import Array
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.findings import Finding
from bayesrisk.importance.plan import InputEffects
from bayesrisk.importance.reduced import (
    ReducedModel,
    findings_in_tail,
    reduced_pool_size,
    reduced_screen,
)
from bayesrisk.importance.uncertain_inputs import input_effects
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.inflation import Inflation, remoteness
from bayesrisk.risk.pool import DEFAULT_POOL, Pool, Screen, build_pool
from bayesrisk.risk.screening import quick_screen, screened_pool
from bayesrisk.risk.tail import Oriented, Tail

_BAND_DRAWS = 16
_BAND_PATHS = 400


class Guide(ABC):
    """A model that steers importance sampling, by an error band that should hold the output.

    Outputs are signed so that high values are bad.

    Attributes
    ----------
    screen : callable
        A quick function from points to a rough centre and size of the band.
    stray_share : float
        The share of runs that may lie outside the band.
    """

    inputs: Inputs
    tail: Tail
    screen: Screen
    stray_share: float

    @staticmethod
    def of(given: Posterior | ReducedModel, tail: Tail, band_prob: float) -> "Guide":
        """Wrap a user's posterior or reduced model, to steer importance sampling towards `tail`.

        `band_prob` is the probability in a posterior's error band; a reduced model has its own
        bound.
        """
        reach = normal_reach(band_prob, "band_prob")
        if isinstance(given, ReducedModel):
            return _ReducedGuide(given, tail)
        output = Oriented.of(given, tail)
        may_collapse = tail.label in output.posterior._collapses
        refuse_conflicts(present({Feature.SAMPLER: True, Feature.COLLAPSE: may_collapse}))
        return _PosteriorGuide(output, reach, 1 - band_prob)

    @abstractmethod
    def band(self, points: Array) -> tuple[Array, Array]:
        """The centre and half-width of the error band at `points`, signed so that high is bad."""

    @abstractmethod
    def pool_size(self, level: float) -> int:
        """The default number of input points to search for the tail at this `level`."""

    @abstractmethod
    def pool(self, level: float, size: int, budget: int, rng: np.random.Generator) -> Pool:
        """About `budget` weighted input points, kept from `size` and mostly near the tail.

        Their `mean` and `sd` are the centre and half-width of the model's error band.
        """

    @abstractmethod
    def findings(self, var: float) -> tuple[Finding, ...]:
        """The findings of the guiding model's own checks, for the tail that begins at `var`.

        Outputs are signed so that high values are bad.
        """

    def input_effects(
        self, level: float, pool: Pool, rng: np.random.Generator
    ) -> InputEffects | None:
        """How an uncertain input distribution moves the guiding model's VaR and CVaR.

        It is None if the inputs are known, or if the guide is a reduced model.
        """
        return None


class _PosteriorGuide(Guide):
    def __init__(self, output: Oriented, reach: float, stray_share: float) -> None:
        self._output = output
        self._reach = reach
        self.inputs = output.inputs
        self.tail = output.tail
        self.screen = quick_screen(output)
        self.stray_share = stray_share

    def band(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self._output.moments(points, _BAND_DRAWS)
        return mean, self._reach * sd

    def pool_size(self, level: float) -> int:
        return DEFAULT_POOL

    def pool(self, level: float, size: int, budget: int, rng: np.random.Generator) -> Pool:
        pool = screened_pool(self._output, [level], [], size, budget, rng)
        centre, radius = self.band(pool.points)
        return replace(pool, mean=centre, sd=radius)

    def findings(self, var: float) -> tuple[Finding, ...]:
        return self._output.posterior.findings

    def input_effects(
        self, level: float, pool: Pool, rng: np.random.Generator
    ) -> InputEffects | None:
        if not self.inputs.distribution.uncertain:
            return None
        return input_effects(self._output, level, pool, rng)


class QuantileGuide(_PosteriorGuide):
    """A posterior whose band is its paths' own quantiles, widened as an estimate's interval is."""

    def __init__(
        self, guide: _PosteriorGuide, safety_factor: float, rng: np.random.Generator
    ) -> None:
        super().__init__(guide._output, guide._reach, guide.stray_share)
        self._paths = self._output.functions.paths(_BAND_PATHS, rng)
        self._inflation = Inflation.of(self._output, safety_factor)

    @staticmethod
    def around(guide: Guide, safety_factor: float, rng: np.random.Generator) -> Guide:
        """Such a guide in place of a posterior's. A reduced model and a plug-in fit keep theirs."""
        if not isinstance(guide, _PosteriorGuide) or guide._output.posterior._is_plugin:
            return guide
        return QuantileGuide(guide, safety_factor, rng)

    def band(self, points: Array) -> tuple[Array, Array]:
        edges = np.empty((2, len(points)))
        for block in blocks(len(points), _BAND_PATHS):
            edges[:, block] = self._edges(points[block])
        return edges.mean(axis=0), (edges[1] - edges[0]) / 2

    def _edges(self, points: Array) -> Array:
        output = self._output
        values = self.tail.orient(self._paths.evaluate(points).uncut)
        shares = [self.stray_share / 2, 0.5, 1 - self.stray_share / 2]
        lower, median, upper = np.quantile(values, shares, axis=0)
        factors = self._inflation.factors_at(remoteness(output.posterior, points))
        of_scatter = self._reach * np.median(self._paths.uncut_scatter(points), axis=0)
        below = np.hypot(factors * (median - lower), of_scatter)
        above = np.hypot(factors * (upper - median), of_scatter)
        return output.bounds.clip(np.array([median - below, median + above]))


class _ReducedGuide(Guide):
    stray_share = 0.0

    def __init__(self, reduced: ReducedModel, tail: Tail) -> None:
        self._reduced = reduced
        self.inputs = reduced.inputs
        self.tail = tail
        self.screen = reduced_screen(reduced, tail)

    def band(self, points: Array) -> tuple[Array, Array]:
        return self.screen(points)

    def pool_size(self, level: float) -> int:
        return reduced_pool_size(level)

    def pool(self, level: float, size: int, budget: int, rng: np.random.Generator) -> Pool:
        distribution = self.inputs.distribution
        return build_pool(distribution, self.screen, [level], [], size, budget, rng, threads=False)

    def findings(self, var: float) -> tuple[Finding, ...]:
        return findings_in_tail(self._reduced, self.tail, var)
