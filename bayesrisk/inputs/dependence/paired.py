"""Which copula joins inputs that were measured together, and with what parameters.

The likelihood is that of the measurements' ranks, so a wrong marginal does not choose the copula.
Every family's prior is uniform in Kendall's tau.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.inputs.dependence.copulas import (
    ARCHIMEDEAN,
    ROTATIONS,
    Archimedean,
    ScoreCopula,
    Student,
    student_quantiles,
)

GAUSSIAN = "gaussian"
_PRIOR = {GAUSSIAN: 0.4, "student": 0.2, "archimedean": 0.4}
_FREEDOMS = (2.0, 3.0, 4.0, 6.0, 9.0, 14.0)  # of the Student copula, equally likely
_MOST_ROWS = 5000
_TAUS = 33
_TAU_ENDS = 1e-3, 0.98
_STEP = 1e-4


class Candidate(NamedTuple):
    """One copula family fitted to the measurements.

    Attributes
    ----------
    copula : ScoreCopula or None
        Its likeliest member; None for the Gaussian family.
    log_mass : float
        The logarithm of its prior probability times its evidence.
    taus, below : arrays or None
        For an Archimedean family, a grid in tau and the posterior probability below each point.
    errors : (2k + 1, 2k + 1) array or None
        For such a family, the correlation of the errors in the `k` inputs' sds, in their means, and
        in tau.
    """

    copula: ScoreCopula | None
    log_mass: float
    taus: Array | None = None
    below: Array | None = None
    errors: Array | None = None

    @property
    def name(self) -> str:
        """The family and any rotation."""
        return self.copula.name if self.copula else GAUSSIAN


@dataclass(frozen=True, eq=False)
class CopulaPosterior:
    """The posterior over copulas of `(n, k)` `rows` of measurements."""

    rows: Array

    @cached_property
    def candidates(self) -> list[Candidate]:
        """Every family that is tried, with the Student one at each of its degrees of freedom."""
        rows = self.rows[:: 1 + (len(self.rows) - 1) // _MOST_ROWS]
        scores = special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))
        # With few rows, two inputs may have the same ranks, which only the Gaussian copula of
        # their values can bear.
        if np.linalg.eigvalsh(np.corrcoef(scores.T))[0] < 1e-8:
            return [Candidate(None, 0.0)]
        size = scores.shape[1]
        signs = list(ROTATIONS) if size == 2 else [(1,) * size, (-1,) * size]
        kinds = list(itertools.product(ARCHIMEDEAN.values(), signs))
        share = _PRIOR["archimedean"] / len(kinds)
        archimedean = [_archimedean(scores, family, each, share) for family, each in kinds]
        return [_gaussian(scores), *(_student(scores, df) for df in _FREEDOMS), *archimedean]

    @cached_property
    def shares(self) -> Array:
        """Each candidate's posterior probability."""
        return special.softmax([candidate.log_mass for candidate in self.candidates])

    @property
    def families(self) -> pd.Series:
        """Each family's posterior probability, likeliest first."""
        shares = pd.Series(self.shares, [candidate.name for candidate in self.candidates])
        return shares.groupby(level=0).sum().sort_values(ascending=False)

    @property
    def likeliest(self) -> ScoreCopula | None:
        """The likeliest member of the likeliest family; None if that is the Gaussian."""
        name = self.families.index[0]
        members = (each for each in self.candidates if each.name == name)
        return max(members, key=lambda each: each.log_mass).copula


@dataclass(frozen=True, eq=False)
class CopulaDraws:
    """Posterior draws of a paired group's copula.

    Attributes
    ----------
    chosen : (draws,) integer array
        Each draw's place among the `candidates`.
    factors : (draws, k, k) array
        The factor of each draw's correlation matrix, if it is Gaussian or Student.
    errors : (draws, 2k + 1) array
        Normal scores that pick each draw's sds of the `k` inputs, their means and, if it is
        Archimedean, its tau.
    """

    candidates: list[Candidate]
    chosen: Indices
    factors: Array
    errors: Array

    @classmethod
    def of(
        cls, posterior: CopulaPosterior, cholesky: Array, factors: Array, errors: Array
    ) -> "CopulaDraws":
        """Draws of every family, from Gaussian ones about the factor `cholesky`.

        Those have these `factors`, and these `(draws, 2k)` `errors` of the sds and the means.
        """
        count = len(factors)
        rng = np.random.default_rng(0)
        marks = rng.permutation((np.arange(count) + 0.5) / count)
        chosen = np.searchsorted(np.cumsum(posterior.shares)[:-1], marks)
        factors = factors.copy()
        errors = np.column_stack([errors, np.zeros(count)])
        for number, candidate in enumerate(posterior.candidates):
            are_its = chosen == number
            if isinstance(candidate.copula, Student):
                moved = candidate.copula.factor @ np.linalg.inv(cholesky) @ factors[are_its]
                factors[are_its] = moved / np.linalg.norm(moved, axis=2, keepdims=True)
            elif candidate.errors is not None:
                centre = np.zeros(errors.shape[1])
                errors[are_its] = rng.multivariate_normal(centre, candidate.errors, are_its.sum())
        return cls(posterior.candidates, chosen, factors, errors)

    def is_gaussian(self, draw: int) -> bool:
        """Whether this draw is a Gaussian copula."""
        return self.candidates[self.chosen[draw]].copula is None

    def joined(self, draws: Indices, scores: Array) -> Array:
        """The `(draws, m, k)` dependent scores that `draws` make of `(m, k)` independent ones."""
        joined = np.empty((len(draws), *scores.shape))
        for number in np.unique(self.chosen[draws]):
            are_its = self.chosen[draws] == number
            its = draws[are_its]
            copula, _, taus, below, _ = self.candidates[number]
            if isinstance(copula, Archimedean):
                ranks = special.ndtr(self.errors[its, -1])
                drawn = np.interp(ranks, np.asarray(below), np.asarray(taus))
                joined[are_its] = replace(copula, tau=drawn[:, None]).joined(scores)
            elif isinstance(copula, Student):
                joined[are_its] = replace(copula, factor=self.factors[its]).joined(scores)
            else:
                joined[are_its] = scores @ self.factors[its].mT
        return joined


def _gaussian(scores: Array) -> Candidate:
    matrix = _correlation(scores.T @ scores)
    joint = stats.multivariate_normal(cov=matrix).logpdf(scores).sum()
    likelihood = joint - stats.norm.logpdf(scores).sum()
    return Candidate(None, likelihood + _occam(matrix, len(scores)) + np.log(_PRIOR[GAUSSIAN]))


def _student(scores: Array, df: float) -> Candidate:
    values = student_quantiles(scores, df)
    matrix = _correlation(scores.T @ scores)
    for _ in range(15):  # expectation-maximisation, in which far rows count for less
        distances = (values @ np.linalg.inv(matrix) * values).sum(axis=1)
        matrix = _correlation((values.T / (df + distances)) @ values)
    copula = Student(np.linalg.cholesky(matrix), df)
    evidence = copula.log_density(scores).sum() + _occam(matrix, len(scores))
    return Candidate(copula, evidence + np.log(_PRIOR["student"] / len(_FREEDOMS)))


def _correlation(products: Array) -> Array:
    sds = np.sqrt(np.diag(products))
    return np.asarray(products / np.outer(sds, sds) * (1 - 1e-9) + 1e-9 * np.eye(len(sds)))


def _occam(matrix: Array, count: int) -> float:
    """The log share of the prior on the taus that `count` rows leave, by Laplace's method."""
    squares = matrix[np.triu_indices(len(matrix), 1)] ** 2
    errors = 2 / np.pi * np.sqrt((1 - squares) / (1 + squares) / count)
    return float(np.log(np.sqrt(2 * np.pi) * errors / 2).sum())


def _archimedean(
    scores: Array, family: type[Archimedean], signs: tuple[int, ...], prior: float
) -> Candidate:
    ends = np.array(_TAU_ENDS)
    for _ in range(2):  # the second grid closes in on the posterior
        taus = np.linspace(ends[0], ends[1], _TAUS)
        logs = family(taus[:, None], signs).log_density(scores).sum(axis=1)
        kept = np.flatnonzero(logs > logs.max() - 10)
        ends = taus[[max(kept[0] - 1, 0), min(kept[-1] + 1, _TAUS - 1)]]
    log_mass = special.logsumexp(logs) + np.log((taus[1] - taus[0]) * prior)
    masses = special.softmax(logs)
    below = np.cumsum(masses) - masses / 2
    copula = family(np.interp(0.5, below, taus), signs)
    direct, influence = _influence_on_tau(copula, scores)
    widened = copula.tau + (taus - copula.tau) * max(influence.std() / direct.std(), 1)
    errors = np.asarray(np.corrcoef([*scores.T**2, *scores.T, influence]))
    return Candidate(copula, log_mass, np.clip(widened, *_TAU_ENDS), below, errors)


def _influence_on_tau(copula: Archimedean, scores: Array) -> tuple[Array, Array]:
    """How each row pulls the estimate of tau: directly, and with its effect on the others' ranks.

    The likelihood takes the ranks for the true probabilities, and so leaves out the second part
    (Genest, Ghoudi and Rivest, 1995).
    """

    def pull(rows: Array) -> Array:
        taus = copula.tau + _STEP * np.array([[-1], [1]])
        weaker, stronger = replace(copula, tau=taus).log_density(rows)
        return np.asarray((stronger - weaker) / (2 * _STEP))

    direct = pull(scores)
    influence = direct.copy()
    for column, step in zip(scores.T, _STEP * np.eye(scores.shape[1]), strict=True):
        slopes = (pull(scores + step) - direct) / _STEP / stats.norm.pdf(column)
        descending = np.argsort(-column)
        influence[descending] += np.cumsum(slopes[descending]) / len(column)
    return direct, influence
