"""The tail of an output that may collapse: an outcome beyond every limit.

A limit is exceeded where the output is beyond it or the margin of collapse is above 0. The larger
of the two is an ordinary posterior, a limit state, from which the probability is estimated.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.classifier import DRAWS
from bayesrisk.posteriors.collapse import Collapse
from bayesrisk.posteriors.functions import Functions, Moments, OutputPaths, PathValues, Scatter
from bayesrisk.posteriors.output import OfOneFit, OutputPosterior
from bayesrisk.posteriors.storage import Stored
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.path_measures import PathsOnPool
from bayesrisk.risk.results import Probability, Risk
from bayesrisk.risk.tail import Tail
from bayesrisk.runs.leave_one_out import MISSED_RUNS, LeaveOneOut
from bayesrisk.runs.transform import Bounds

_Estimate = TypeVar("_Estimate", Risk, Probability)

UNBOUNDED_TAIL = Check(
    "unbounded-tail",
    topic="The tail",
    when="A CVaR or a buffered probability is asked of an output that may `collapse`.",
    fails=False,
    message="Collapse makes the mean of this tail unbounded, so {consequence}.",
    remedy="Judge the design by the VaR, or by the probability of exceeding a limit.",
)


class LimitState(OfOneFit):
    """A posterior that exceeds `threshold` just where the output of `fit` does, or collapses.

    Away from collapse it is the output itself.
    """

    def __init__(self, fit: OutputPosterior, collapse: Collapse, threshold: float) -> None:
        self._fit = fit
        self._edge = _Edge.of(collapse, threshold)
        self.inputs = fit.inputs
        self.findings = tuple(map(self._at_the_limit, fit.findings))
        self.functions = _LimitFunctions(fit.functions, self._edge)

    def _at_the_limit(self, finding: Finding) -> Finding:
        """A finding of the fit. What a run is missed by past the limit does not count."""
        if finding.code != MISSED_RUNS.code or not finding.failed:
            return finding
        tail = self._edge.tail
        runs = LeaveOneOut.of(self._fit.leave_one_out).times(tail.value)
        observed, mean = np.minimum([runs.observed, runs.mean], tail.orient(self._edge.threshold))
        is_material = (
            np.abs(observed - mean).max() > MISSED_RUNS.limits["material"] * runs.observed.std()
        )
        return replace(finding, failed=bool(is_material))

    @cached_property
    def leave_one_out(self) -> pd.DataFrame:
        """The predictions of each run. Only a margin's sign is seen, so its value is drawn."""
        edge = self._edge
        collapse = edge.collapse
        weights, _, left_out_mean, left_out_sd = collapse.margins
        drawn = np.abs(collapse.terms(collapse.points) @ weights[0])
        seen = edge.as_output(np.where(collapse.have_collapsed, drawn, -drawn))
        predicted = Moments(edge.as_output(left_out_mean), edge.rate * left_out_sd)

        outputs = self._fit.leave_one_out.reindex(collapse.runs.index)
        observed = edge.worse(outputs["observed"].to_numpy(), seen)
        at_runs = Moments(outputs["mean"].to_numpy(), outputs["sd"].to_numpy())
        mean, sd = edge.worse_moments(at_runs, predicted)
        runs = LeaveOneOut(collapse.runs.index, observed, mean, sd)
        return runs.at(collapse.have_collapsed | outputs["observed"].notna().to_numpy()).table()

    def _restated(self, inputs: Inputs) -> "LimitState":
        return LimitState(self._fit._restated(inputs), self._edge.collapse, self._edge.threshold)

    def _stored(self) -> Stored:
        raise AssertionError("It is made anew from its fit for each estimate.")


@dataclass(frozen=True, eq=False)
class _Edge:
    """Puts the margin of collapse in the output's units, so that 0 falls on the `threshold`.

    `rate` is the output for one sd of the margin. No probability depends on it.
    """

    collapse: Collapse
    threshold: float
    tail: Tail
    rate: float

    @classmethod
    def of(cls, collapse: Collapse, threshold: float) -> "_Edge":
        """The edge at a rate that puts the margin twice as far from the limit as the output is.

        So the search for the tail sees both ways to fail, and most runs keep their own outputs.
        """
        tail = Tail.of(collapse.side)
        median, sd = collapse.typical_output
        distance = max(abs(threshold - median), sd) or 1
        return cls(collapse, threshold, tail, 2 * distance / max(-collapse.typical_margin, 1))

    def as_output(self, margins: Array) -> Array:
        return self.threshold + self.tail.restore(self.rate * margins)

    def worse(self, first: Array, second: Array) -> Array:
        """The worse of two outputs at each point; where one is NaN, the other."""
        return self.tail.restore(np.fmax(self.tail.orient(first), self.tail.orient(second)))

    def worse_moments(self, first: Moments, second: Moments) -> Moments:
        """The worse of two means, with an sd that reaches as far as the worse of their bands."""
        mean = self.worse(first.mean, second.mean)
        ends = [each.mean + self.tail.restore(2 * each.sd) for each in (first, second)]
        return Moments(mean, np.abs(self.worse(*ends) - mean) / 2)

    def opened(self, bounds: Bounds) -> Bounds:
        """`bounds`, without the one on the side of collapse."""
        return Bounds(bounds.signed(self.tail.value).lower, np.inf).signed(self.tail.value)


@dataclass(eq=False)
class _LimitFunctions(Functions):
    surviving: Functions
    edge: _Edge

    def __post_init__(self) -> None:
        self.inputs = self.surviving.inputs
        self.bounds = self.edge.opened(self.surviving.bounds)
        self.natural_bounds = self.edge.opened(self.surviving.natural_bounds)

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        mean, sd = self.edge.collapse.moments(points)
        of_margin = Moments(self.edge.as_output(mean), self.edge.rate * sd)
        of_output = self.surviving.moments(points, draws, scatter=scatter)
        return self.edge.worse_moments(of_output, of_margin)

    def uncut_typical(self, points: Array) -> Array:
        margins = self.edge.collapse.moments(points).mean
        return self.edge.worse(self.surviving.typical(points), self.edge.as_output(margins))

    def paths(self, count: int, rng: np.random.Generator) -> OutputPaths:
        return _LimitPaths(self, self.surviving.paths(count, rng))

    def with_stated_noise(self) -> Functions:
        return replace(self, surviving=self.surviving.with_stated_noise())


class _LimitPaths(OutputPaths):
    def __init__(self, functions: _LimitFunctions, surviving: OutputPaths) -> None:
        super().__init__(functions.inputs, functions.bounds, len(surviving))
        self._edge = functions.edge
        self._surviving = surviving

    @property
    def scatter_is_real(self) -> bool:
        return self._surviving.scatter_is_real

    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        edge = self._edge
        outputs = self._surviving.evaluate(points, scatter)
        margins, noise = _margins_at(edge.collapse, points, len(self))
        uncut = edge.worse(outputs.values(), edge.as_output(margins))
        if scatter is None:
            return PathValues(uncut, uncut, self.bounds)
        margins += noise * scatter.rng.standard_normal(margins.shape)
        observed = edge.worse(outputs.observed(), edge.as_output(margins))
        return PathValues(uncut, observed, self.bounds)

    def uncut_scatter(self, points: Array) -> Array:
        return self._surviving.uncut_scatter(points)

    def outcomes(self, points: Array, values: Array) -> Array:
        """A run shows the output or else a collapse, and never the margin itself."""
        margins, _ = _margins_at(self._edge.collapse, points, len(self))
        return np.where(margins > 0, self._edge.as_output(np.ones(1)), self._surviving.at(points))


def _margins_at(collapse: Collapse, points: Array, count: int) -> tuple[Array, Array]:
    """`count` drawn margins at `points`, a row each, and a column with the sd of their noise."""
    draws = np.arange(count) % DRAWS
    weights, noise, *_ = collapse.margins
    return weights[draws] @ collapse.terms(points).T, noise[draws, None]


def unbounded_risk(
    surviving: Risk, collapse: Collapse, on_pool: PathsOnPool, rng: np.random.Generator
) -> Risk:
    """The CVaR and VaR with collapse, from those of the `surviving` output, drawn on `on_pool`.

    The CVaR is infinite, and keeps the mild end of its interval. The VaR moves as far as the drawn
    functions' quantiles do, when the points that collapse count as worst of all.
    """
    tail = Tail.of(surviving.tail)
    pool = on_pool.pool
    outputs = on_pool.at_points.observed()
    margins, noise = _margins_at(collapse, pool.points, len(outputs))
    have_collapsed = margins + noise * rng.standard_normal(margins.shape) > 0
    probabilities = pool.draw_probabilities(len(outputs), rng)
    without, with_collapse = (
        SortedSample.of(values, probabilities).var(surviving.level)
        for values in (outputs, np.where(have_collapsed, np.inf, outputs))
    )
    shares = [0.5, 0.5 - surviving.ci_prob / 2, 0.5 + surviving.ci_prob / 2]
    move, least_move, most_move = np.quantile(with_collapse - without, shares, method="nearest")

    mild_var, severe_var = sorted(tail.orient(np.array([surviving.var_lower, surviving.var_upper])))
    var_lower, var_upper = tail.restore_interval(mild_var + least_move, severe_var + most_move)
    mild = min(tail.orient(surviving.lower), tail.orient(surviving.upper))
    lower, upper = tail.restore_interval(max(mild, mild_var + least_move), np.inf)
    return replace(
        surviving,
        value=tail.restore(np.inf),
        lower=lower,
        upper=upper,
        draws=np.full_like(surviving.draws, tail.restore(np.inf)),
        var=surviving.var + tail.restore(float(move)),
        var_lower=var_lower,
        var_upper=var_upper,
        findings=(*surviving.findings, _unbounded("the CVaR is infinite")),
        reducible=np.nan,
        _var_draws=np.empty(0),
        _own_draws=np.full_like(surviving.draws, tail.restore(np.inf)),
        _own_var_draws=np.empty(0),
        _shares=(),
    )


def certain_buffer(buffered: Probability) -> Probability:
    """The buffered probability with collapse, which is 1."""
    return replace(
        buffered,
        value=1.0,
        lower=1.0,
        upper=1.0,
        draws=np.ones_like(buffered.draws),
        _own_draws=np.ones_like(buffered.draws),
        findings=(_unbounded("the buffered probability is 1"),),
        _shares=(),
    )


def short_of_collapse(surviving: _Estimate) -> _Estimate:
    """A `surviving` output's CVaR or buffered probability, which stands while no run collapses."""
    finding = _unbounded("this figure holds only if there is none. No run has collapsed yet")
    return replace(surviving, findings=(*surviving.findings, finding))


def _unbounded(consequence: str) -> Finding:
    return UNBOUNDED_TAIL.finding(consequence=consequence)
