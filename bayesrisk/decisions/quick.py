"""A limit's or an objective's statistic at many designs, quickly enough to search among them.

It is taken of the fit's mean, on one small weighted sample of the inputs. A limit on a probability
is one on the quantile of that probability. Outputs are signed so that high values are bad.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk._blocks import blocks
from bayesrisk._types import Array
from bayesrisk.decisions.limits import Criterion, Objective
from bayesrisk.decisions.variables import Variables
from bayesrisk.inputs.plans import normal_sample
from bayesrisk.posteriors.functions import Moments
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.risk.proposal import fit_proposal
from bayesrisk.risk.tail import Oriented, Tail
from bayesrisk.risk.thinning import inclusion_rates, systematic_sample

_PILOT = 256
_DRAWN = 4096
_KEPT = 384
_DRAWS = 3  # of the hyperparameters
# A quantile is the mean of the outputs that are this many normal scores from it, or less. One
# point's value would not change smoothly with the design.
_BAND = 0.2
_LEAST_SCATTER = 0.1  # in sds of the output; less moves a quantile by under a hundredth of one


class Sample(NamedTuple):
    """Weighted points of the inputs. Their last normal score is that of the output's scatter."""

    points: Array
    scores: Array
    probabilities: Array

    @classmethod
    def of(cls, variables: Variables, scores: Array, weights: Array | None = None) -> "Sample":
        """The sample that has these `scores`, and by default equal weights."""
        points = variables.joint.distribution.typical_map().to_points(scores[:, :-1])
        weights = np.ones(len(scores)) if weights is None else weights
        return cls(points, scores, weights / weights.sum())


@dataclass(frozen=True, eq=False)
class QuickStatistic:
    """The statistic of one `criterion`, as a function of the design.

    `scale` is the output's sd at the design for which the `sample` is most precise. Scatter is
    left out unless it `has_scatter` that matters there.
    """

    criterion: Criterion
    output: Oriented
    variables: Variables
    sample: Sample
    scale: float
    has_scatter: bool

    @classmethod
    def of(
        cls,
        criterion: Criterion,
        posterior: OutputPosterior,
        variables: Variables,
        anchors: Array,
        scatter: bool | None,
        rng: np.random.Generator,
    ) -> "QuickStatistic":
        """With a sample that covers the tail at the designs `anchors`, and the first one's best."""
        output = Oriented.of(posterior, Tail.of(criterion.tail), with_stated_noise=bool(scatter))
        dimension = len(variables.joint.coordinates) + 1

        def normals(count: int) -> Array:
            return normal_sample(count, dimension, "sobol", rng)

        def at_anchors(sample: Sample) -> Array:
            return np.concatenate(variables.points(anchors, sample.points, sample.scores))

        pilot = Sample.of(variables, normals(_PILOT))
        scatter_sds = np.zeros((len(anchors), 1))
        if scatter is not False:
            at_pilot = _scatter_sds(output, at_anchors(pilot)).reshape(len(anchors), -1)
            scatter_sds = np.median(at_pilot, axis=1, keepdims=True)

        def outputs_of(sample: Sample) -> Array:
            means = output.typical(at_anchors(sample)).reshape(len(anchors), -1)
            return means + scatter_sds * sample.scores[:, -1]

        at_pilot = outputs_of(pilot)
        medians = np.median(at_pilot, axis=1, keepdims=True)
        sds = at_pilot.std(axis=1, keepdims=True)
        sds[sds == 0] = output.left_out.observed.std() or 1

        def screen(scores: Array) -> tuple[Array, Array]:
            heights = (outputs_of(Sample.of(variables, scores)) - medians) / sds
            return heights.max(axis=0), np.zeros(len(scores))

        proposal = fit_proposal(screen, dimension, [1 - criterion.rarity], [], rng)
        scores, weights = normals(_DRAWN), np.ones(_DRAWN)
        if proposal:
            scores, weights = proposal.moved(scores, rng)
        drawn = Sample.of(variables, scores, weights)
        kept = _thinned(drawn, outputs_of(drawn), criterion.rarity, rng)
        has_scatter = bool((scatter_sds > _LEAST_SCATTER * sds)[0, 0])
        return cls(criterion, output, variables, kept, float(sds[0, 0]), has_scatter)

    def points(self, designs: Array) -> Array:
        """`(n, m, d)`: the sample's `m` points, at each of `n` designs."""
        return self.variables.points(designs, self.sample.points, self.sample.scores)

    def outputs(self, designs: Array) -> Moments:
        """`(n, m)`: the output at each design and point, and the fit's sd there."""
        points = np.concatenate(self.points(designs))
        mean, sd = self.output.functions.uncut_moments(points, _DRAWS, scatter=False)
        means = self.output.tail.orient(mean).reshape(len(designs), -1)
        if self.has_scatter:
            means += (
                _scatter_sds(self.output, points).reshape(means.shape) * self.sample.scores[:, -1]
            )
        return Moments(means, sd.reshape(means.shape))

    def influences(self, outputs: Array) -> Array:
        """The weights of which each row of `outputs` has its statistic as the weighted sum."""
        criterion = self.criterion
        probabilities = self.sample.probabilities
        if isinstance(criterion, Objective) and criterion.sds:
            errors = outputs - (outputs @ probabilities)[:, None]
            sds = np.sqrt(errors**2 @ probabilities)[:, None]
            return probabilities * (1 + criterion.sds * errors / np.where(sds > 0, sds, 1))
        start, end = 0.0, criterion.rarity
        if criterion.level is None:
            start, end = special.ndtr(special.ndtri(criterion.rarity) + np.array([-_BAND, _BAND]))
        above = _shares_above(outputs, probabilities)
        return (above.clip(start, end) - (above - probabilities).clip(start, end)) / (end - start)

    def __call__(self, designs: Array) -> Moments:
        """The statistic at each design, and its sd if the fit erred alike at all the points."""
        parts = []
        for block in blocks(len(designs), 8 * self.sample.points.size):
            outputs, sds = self.outputs(designs[block])
            influences = self.influences(outputs)
            statistic = (influences * outputs).sum(axis=1)
            parts.append([statistic, (np.abs(influences) * sds).sum(axis=1)])
        return Moments(*np.concatenate(parts, axis=1))


def _scatter_sds(output: Oriented, points: Array) -> Array:
    whole, of_the_fit = (
        output.functions.uncut_moments(points, 1, scatter=each).sd for each in (True, False)
    )
    return np.sqrt(np.maximum(whole**2 - of_the_fit**2, 0))


def _shares_above(outputs: Array, probabilities: Array) -> Array:
    """For each entry of `outputs`, the probability of it and of all that are higher in its row."""
    order = np.argsort(-outputs, axis=1)
    above = np.empty(outputs.shape)
    np.put_along_axis(above, order, np.cumsum(probabilities[order], axis=1), axis=1)
    return above


def _thinned(sample: Sample, outputs: Array, rarity: float, rng: np.random.Generator) -> Sample:
    """A few of the points, most of them in the tail of a row of `outputs`; half for the first."""
    above = _shares_above(outputs, sample.probabilities)
    needs = sample.probabilities / np.maximum(above, rarity) ** 1.5
    needs /= needs.sum(axis=1, keepdims=True)
    rates = inclusion_rates(needs[0] + needs.mean(axis=0), _KEPT)
    kept = systematic_sample(rates, np.argsort(outputs[0]), rng)
    weights = sample.probabilities[kept] / rates[kept]
    return Sample(sample.points[kept], sample.scores[kept], weights / weights.sum())
