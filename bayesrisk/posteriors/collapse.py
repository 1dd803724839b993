"""Collapse: runs that give no output because the thing simulated has failed outright."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesrisk._blocks import blocks
from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array, TailName
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.classifier import Basis, Margins, draw_margins
from bayesrisk.posteriors.functions import Functions, Moments
from bayesrisk.runs.runs import snap

_REFERENCE_POINTS = 512


@dataclass(frozen=True, eq=False)
class Collapse:
    """The posterior of where an output collapses, which is where a margin is above 0.

    Attributes
    ----------
    side : {"upper", "lower"}
        The limits that a collapse lies beyond.
    runs : DataFrame
        The inputs of the runs that collapsed and of those that gave an output.
    have_collapsed : boolean array
    surviving : Functions
        The output's posterior from the runs that gave one. The margin may follow it, since a
        structure often collapses where its response is already extreme.
    """

    side: TailName
    runs: pd.DataFrame
    have_collapsed: np.ndarray
    surviving: Functions

    @cached_property
    def points(self) -> Array:
        """The inputs of all the runs, as an `(n, d)` array."""
        inputs = self.surviving.inputs
        return as_points(self.runs.set_axis(list(inputs.names), axis=1), inputs.coordinates)

    @cached_property
    def _sample(self) -> Array:
        distribution = self.surviving.inputs.distribution
        return distribution.sample(_REFERENCE_POINTS, "sobol", np.random.default_rng(0))

    @cached_property
    def typical_output(self) -> tuple[float, float]:
        """The median of the surviving output over the inputs, and an sd from its quartiles."""
        first, median, third = np.quantile(
            self.surviving.uncut_typical(self._sample), [0.25, 0.5, 0.75]
        )
        return float(median), float(third - first) / 1.35

    @cached_property
    def typical_margin(self) -> float:
        """The margin's median over the inputs."""
        return float(np.median(self.moments(self._sample).mean))

    @cached_property
    def _basis(self) -> Basis:
        dimension = np.count_nonzero(self.surviving.inputs.distribution.sd)
        return Basis.drawn(int(dimension), np.random.default_rng(0))

    def terms(self, points: Array) -> Array:
        """The terms of the margin at `points`; a row of `margins.weights` multiplies them."""
        distribution = self.surviving.inputs.distribution
        median, sd = self.typical_output
        excess = (self.surviving.uncut_typical(points) - median) / (sd or 1)
        # An output may have a pole at its collapse, which would swamp every other term.
        feature = 3 * np.arcsinh((excess if self.side == "upper" else -excess) / 3)
        standard = distribution.standardised(points)[:, distribution.sd > 0]
        return self._basis(snap(standard), snap(feature))

    @cached_property
    def margins(self) -> Margins:
        """Draws of the margin. The seed is fixed, so they depend on the fit alone."""
        signs = np.where(self.have_collapsed, 1.0, -1.0)
        at_runs = self.terms(self.points)
        reference = self.terms(self._sample)
        with one_blas_thread():
            return draw_margins(self._basis, at_runs, signs, reference, np.random.default_rng(1))

    @cached_property
    def _covariance(self) -> Array:
        return np.cov(self.margins.weights.T)

    def chances(self, points: Array) -> Array:
        """The probability of a collapse at each of `points`."""
        weights, noise, *_ = self.margins
        chances = np.empty(len(points))
        for block in blocks(len(points), 4 * len(weights)):
            chances[block] = special.ndtr(self.terms(points[block]) @ weights.T / noise).mean(1)
        return chances

    def moments(self, points: Array) -> Moments:
        """The margin's mean and sd at `points`, with its noise."""
        weights, noise, *_ = self.margins
        mean = np.empty(len(points))
        variance = np.empty(len(points))
        for block in blocks(len(points), 4 * weights.shape[1]):
            terms = self.terms(points[block])
            mean[block] = terms @ weights.mean(axis=0)
            variance[block] = (terms @ self._covariance * terms).sum(axis=1)
        return Moments(mean, np.sqrt(np.maximum(variance, 0) + np.mean(noise**2)))
