"""The search for the best design, on quick statistics that full estimates have corrected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.decisions.limits import PROBABILITIES
from bayesrisk.decisions.problem import Problem
from bayesrisk.decisions.quick import QuickStatistic
from bayesrisk.optimize.descent import descend
from bayesrisk.posteriors.functions import Moments
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.risk.inflation import SAFETY_FACTOR

_CANDIDATES = 128
_ANCHORS = 4
_APART = 0.2  # of the range: how far two starts of a local search are from each other
_PRECISION = 1e-5
_TOLERANCE = 2e-4  # in sds of the output; a margin that is so little above 0 counts as 0


class Correction(NamedTuple):
    """What makes a quick statistic agree with a full estimate, in the output's units.

    The value moves by `shift`. Its sd is `factor` times the quick one, plus a `rest` that runs do
    not lessen.
    """

    shift: float = 0.0
    factor: float = SAFETY_FACTOR
    rest: float = 0.0


class Rated(NamedTuple):
    """Designs, each with its cost, and with a row of quick statistics for each criterion."""

    designs: Array
    costs: Array
    statistics: Moments


@dataclass(frozen=True, eq=False)
class Search:
    """Finds a problem's best design under one set of fits, with more or less `caution`.

    That is the number of the fit's sds by which each statistic is taken to be worse than its mean.
    `statistics` and `corrections` have an entry for each of the problem's criteria.
    """

    problem: Problem
    statistics: Sequence[QuickStatistic]
    corrections: Sequence[Correction]
    candidates: Rated

    @classmethod
    def of(
        cls,
        problem: Problem,
        posteriors: Sequence[OutputPosterior],
        near: Array | None,
        rng: np.random.Generator,
    ) -> "Search":
        """A search that is most precise `near` a design: by default, a first search's best."""
        variables = problem.variables
        designs = variables.spread(_CANDIDATES, rng)
        if near is None:
            near = cls.of(problem, posteriors, designs[len(designs) // 2], rng).best(0)
        anchors = np.vstack([near, rng.permutation(designs)[: _ANCHORS - 1]])
        statistics = [
            QuickStatistic.of(criterion, posterior, variables, anchors, problem.scatter, rng)
            for criterion, posterior in zip(problem.criteria, posteriors, strict=True)
        ]
        candidates = _rated(problem, statistics, np.vstack([near, designs]))
        return cls(problem, statistics, [Correction()] * len(statistics), candidates)

    def rated(self, designs: Array) -> Rated:
        """These designs with their costs and quick statistics."""
        return _rated(self.problem, self.statistics, designs)

    @property
    def scales(self) -> Array:
        """A column with the sd of each criterion's output, near the best design."""
        return np.array([[each.scale] for each in self.statistics])

    def margins(self, rated: Rated) -> Moments:
        """For each criterion, how far each design is on the bad side of it, and the fit's sd.

        An objective is measured from 0. The error that runs do not lessen is counted as bad.
        """
        problem = self.problem
        shifts, factors, rests = np.transpose(self.corrections)[..., None]
        thresholds = np.zeros_like(shifts)
        for row, limit in enumerate(problem.limits):
            thresholds[row] = self.statistics[row].output.tail.orient(limit.threshold)
        mean, sd = rated.statistics
        return Moments(mean + shifts + problem.reach * rests - thresholds, factors * sd)

    def terms(self, rated: Rated, caution: float) -> Array:
        """A row for what is minimised, and one for each limit's margin, in sds of its output."""
        mean, sd = self.margins(rated)
        margins = mean + caution * sd
        count = len(self.problem.limits)
        minimised = margins[-1] if self.problem.objective else rated.costs
        return np.vstack([minimised, margins[:count] / self.scales[:count]])

    def eased(self, limit: int, sds: float) -> "Search":
        """The same search, with one limit's threshold eased by so many `sds` of its output."""
        corrections = list(self.corrections)
        shift = corrections[limit].shift - sds * self.statistics[limit].scale
        corrections[limit] = corrections[limit]._replace(shift=shift)
        return replace(self, corrections=corrections)

    def varied(self, limit: int, steps: float) -> "Search":
        """The same search, with a reliability index lowered by `steps`, or a CVaR's limit eased."""
        statistics = list(self.statistics)
        stated = self.problem.limits[limit]
        if stated.level is not None:
            return self.eased(limit, steps)
        probability = np.clip(special.ndtr(special.ndtri(stated.rarity) + steps), *PROBABILITIES)
        criterion = replace(stated, probability=probability, reliability_index=None)
        statistics[limit] = replace(statistics[limit], criterion=criterion)
        return replace(self, statistics=statistics)

    def is_safe(self, design: Array, caution: float) -> bool:
        """Whether a design meets every limit."""
        return not _excess(self.terms(self.rated(design[None]), caution))[0]

    def value(self, design: Array, caution: float) -> float:
        """What is minimised, at one design."""
        return float(self.terms(self.rated(design[None]), caution)[0, 0])

    def best(self, caution: float, start: Array | None = None) -> Array:
        """The best design that meets every limit, or else the one that comes nearest to that.

        The search starts from the best candidates, and from `start` in place of one of them.
        """
        variables = self.problem.variables
        ranked = self._ranked(self.candidates, caution)
        first = ranked[0] if start is None else start
        gaps = np.abs(variables.shares_of(ranked) - variables.shares_of(first[None])).max(axis=1)
        starts = [first, *ranked[gaps > _APART][:1]]
        if start is not None and gaps[0] <= _APART:
            starts = [start]
        best = self._best_from(np.array([*starts, ranked[0]]), len(starts), caution)
        for _ in range(_CANDIDATES):
            tried = np.vstack([best, variables.neighbours(best)])
            better = self._best_from(tried, len(tried), caution) if len(tried) > 1 else best
            if np.array_equal(*np.array([better, best])[:, ~variables.are_continuous]):
                return better
            best = better
        return best

    def _ranked(self, rated: Rated, caution: float) -> Array:
        """The designs in order: those that meet the limits by merit, and then the nearest."""
        terms = self.terms(rated, caution)
        return rated.designs[np.lexsort([terms[0], _excess(terms)])]

    def _best_from(self, designs: Array, starts: int, caution: float) -> Array:
        """The best of `designs`, and of the local optima that their first `starts` lead to."""

        def improved(designs: Array, starts: int, is_nearing: bool) -> Array:
            found = [self._descended(each, caution, is_nearing) for each in designs[:starts]]
            return self._ranked(self.rated(np.vstack([*found, designs])), caution)[:1]

        best = improved(designs, starts, is_nearing=False)
        if self.is_safe(best[0], caution):
            return best[0]
        nearest = improved(best, 1, is_nearing=True)
        is_safe = self.is_safe(nearest[0], caution)
        return improved(nearest, 1, is_nearing=False)[0] if is_safe else nearest[0]

    def _descended(self, start: Array, caution: float, is_nearing: bool) -> Array:
        """A local optimum with the choices of `start`. If `is_nearing`, only the limits count."""
        variables = self.problem.variables
        free = variables.are_continuous
        if not free.any():
            return start
        [origin] = variables.shares_of(start[None])
        unit = self.scales[-1, 0] if self.problem.objective else self.candidates.costs.std() or 1

        def designs_at(shares: Array) -> Array:
            whole = np.tile(origin, (len(shares), 1))
            whole[:, free] = shares
            return variables.at_shares(whole)

        def terms(shares: Array) -> Array:
            rows = self.terms(self.rated(designs_at(shares)), caution)
            if is_nearing:
                return np.linalg.norm(np.maximum(rows[1:] + _TOLERANCE, 0), axis=0)[None]
            # Far from a limit its margin may be huge, and only its sign matters.
            return np.vstack([rows[0] / unit, np.arcsinh(rows[1:])])

        return designs_at(descend(terms, origin[free], _PRECISION)[None])[0]


def _rated(problem: Problem, statistics: Sequence[QuickStatistic], designs: Array) -> Rated:
    costs = problem.costs(designs) if problem.cost else np.zeros(len(designs))
    means, sds = np.swapaxes([statistic(designs) for statistic in statistics], 0, 1)
    return Rated(designs, costs, Moments(means, sds))


def _excess(terms: Array) -> Array:
    """How far each design is from meeting the limits; 0 if it does."""
    return np.linalg.norm(np.maximum(terms[1:] - _TOLERANCE, 0), axis=0)
