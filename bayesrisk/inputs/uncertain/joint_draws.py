"""Draws of the inputs' whole distribution: of every uncertain marginal, and of copulas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial, special, stats

from bayesrisk._types import Array, Indices
from bayesrisk.inputs.dependence.paired import CopulaDraws, CopulaPosterior
from bayesrisk.inputs.dependence.structure import Dependence, Group
from bayesrisk.inputs.marginals import SCORES
from bayesrisk.inputs.uncertain.averaging import draw_uniforms
from bayesrisk.inputs.uncertain.estimable import GRID
from bayesrisk.inputs.uncertain.marginals import DRAWS, Calibrated, Inferred, Uncertain
from bayesrisk.inputs.uncertain.pairing import scores_of_values


class Source(NamedTuple):
    """A source of uncertainty: inputs known from one set of measurements, or from a posterior.

    `measurements` is their number, or None for a posterior.
    """

    columns: list[int]
    measurements: int | None


@dataclass(frozen=True, eq=False)
class JointDraws:
    """`DRAWS` posterior draws of the inputs' joint distribution, as maps from normal scores.

    Attributes
    ----------
    marginals : mapping
        The uncertain ones, by column.
    dependence : Dependence
        The stated correlations and copulas, and the groups that were measured together.
    """

    marginals: Mapping[int, Uncertain]
    dependence: Dependence

    @property
    def paired(self) -> list[list[int]]:
        """The columns of each group whose copula is inferred."""
        return [list(group) for group in self.dependence.paired]

    @cached_property
    def sources(self) -> list[Source]:
        """The uncertain inputs, grouped by the measurements or posterior that they come from."""
        counts = {i: m.count for i, m in self.marginals.items() if isinstance(m, Inferred)}
        alone = [[i] for i in counts if not any(i in group for group in self.paired)]
        measured = [Source(group, counts[group[0]]) for group in [*self.paired, *alone]]
        drawn = [i for i in self.marginals if i not in counts]
        return measured + [Source(drawn, None)] * bool(drawn)

    def alike(self) -> Iterator[list[int]]:
        """Yield the groups of inputs that have equally many measurements, so may be paired."""
        groups: dict[int, list[int]] = {}
        for i, marginal in self.marginals.items():
            if _can_be_paired(marginal):
                groups.setdefault(marginal.count, []).append(i)
        return (group for group in groups.values() if len(group) > 1)

    def copula_of(self, first: int, second: int) -> CopulaPosterior:
        """The posterior over the copulas of two inputs that are `alike`, were they paired."""
        if (first, second) not in self._copulas:
            rows = np.column_stack([self.marginals[i].values for i in (first, second)])
            self._copulas[first, second] = CopulaPosterior(rows)
        return self._copulas[first, second]

    @cached_property
    def _copulas(self) -> dict[Group, CopulaPosterior]:
        return {}

    def measured_together(self) -> Iterator[list[int]]:
        """Yield the groups of inputs whose measurements bear out their stated correlation."""
        for alike in self.alike():
            stated = np.array([i for i in alike if not any(i in group for group in self.paired)])
            if not len(stated):
                continue
            count, numbers = sparse.csgraph.connected_components(self._among(stated) != 0)
            for group in (stated[numbers == number].tolist() for number in range(count)):
                scores = self._scores(group)
                matrix = self._among(group)
                gain = ((scores - np.linalg.solve(matrix, scores)) * scores).sum(axis=0).mean()
                if gain > np.linalg.slogdet(matrix)[1] and len(group) > 1:
                    yield group

    def _among(self, columns: Sequence[int] | Indices) -> Array:
        return self.dependence.latent[np.ix_(columns, columns)]

    def _scores(self, columns: Sequence[int]) -> Array:
        return scores_of_values([self.marginals[i] for i in columns])

    @cached_property
    def _drawn(self) -> tuple[dict[int, Indices], list[CopulaDraws]]:
        """What each joint draw is made of: a draw of each marginal, and of each paired copula.

        The first result has, by column, the `(DRAWS,)` rows of that marginal's tables. The second
        has the draws of each paired group's copula. Inputs that were measured together err
        together, as the means, sds and correlations of a normal sample do.
        """
        rng = np.random.default_rng(0)
        rows = {
            i: np.arange(DRAWS) if isinstance(m, Calibrated) else rng.permutation(DRAWS)
            for i, m in self.marginals.items()
        }
        tree = spatial.KDTree(special.ndtri(draw_uniforms()[:2].T))
        copulas = []
        for group in [*self.paired, *self.measured_together()]:
            cholesky = np.linalg.cholesky(self._among(group))
            count = self.marginals[group[0]].count
            if group in self.paired:
                # Under this prior, the variance of any sum has the posterior that it has alone.
                wishart = stats.wishart(count + len(group) - 2, np.eye(len(group))).rvs(DRAWS, rng)
                sizes, axes = np.linalg.eigh(wishart)
                factors = cholesky @ (axes / np.sqrt(sizes)[:, None]) @ axes.mT
                sds = np.linalg.norm(factors, axis=2)
                factors /= sds[..., None]
            else:
                factors = cholesky[None]
                squares = np.linalg.cholesky(self._among(group) ** 2)
                sds = rng.standard_normal((DRAWS, len(group))) @ squares.T
            means = (factors @ rng.standard_normal((DRAWS, len(group), 1)))[..., 0]
            errors = special.ndtri((stats.rankdata(np.hstack([sds, means]), axis=0) - 0.5) / DRAWS)
            if group in self.paired:
                posterior = self.dependence.paired[tuple(group)]
                copulas.append(CopulaDraws.of(posterior, cholesky, factors, errors))
                errors = copulas[-1].errors
            for k, column in enumerate(group):
                _, rows[column] = tree.query(errors[:, [k, len(group) + k]])
        return rows, copulas

    def factor(self, draw: int) -> Array:
        """The `(d, d)` factor of the normal scores' correlation matrix in one joint draw."""
        factor = self.dependence.factor.copy()
        for group, copulas in zip(self.paired, self._drawn[1], strict=True):
            factor[np.ix_(group, group)] = copulas.factors[draw]
        return factor

    def joined(self, draw: int) -> list[Group]:
        """The groups whose copula is not Gaussian in one joint draw."""
        pairs = zip(self.dependence.paired, self._drawn[1], strict=True)
        stated = [group for group in self.dependence.joins if group in self.dependence.copulas]
        return stated + [group for group, copulas in pairs if not copulas.is_gaussian(draw)]

    def moved(self, independent: Array, points: Array, widened: Array, draws: Indices) -> Array:
        """The `(draws, m, d)` places to which each joint draw moves `(m, d)` points.

        The points have the `independent` scores, and `widened` is the `(d, len(SCORES))` quantiles.
        """
        rows, copulas = self._drawn
        scores = self.dependence.dependent(independent)
        moved = np.repeat(points.T[:, None], len(draws), axis=1)
        drawn_scores = {i: scores[None, :, i] for i in self.marginals}
        for group, each in zip(self.paired, copulas, strict=True):
            joined = each.joined(draws, independent[:, group])
            drawn_scores |= dict(zip(group, joined.transpose(2, 0, 1), strict=True))
        for i, marginal in self.marginals.items():
            # As a change from the widened table, whose fine grid then gives the digits.
            at = marginal.tables[rows[i][draws]]
            table = np.interp(GRID, SCORES, widened[i])
            moved[i] += _between(at, drawn_scores[i]) - _between(table[None], scores[None, :, i])
            least = min(widened[i, 0], at[:, 0].min())
            np.clip(moved[i], least, max(widened[i, -1], at[:, -1].max()), out=moved[i])
        return moved.transpose(1, 2, 0)

    def features(self, source: Source, direction: Array) -> Array:
        """`(DRAWS, k)` summaries of each draw of a source's inputs, on which a tail may depend.

        They are three quantiles of each input and, for paired inputs, their spread along the tail's
        `direction`.
        """
        rows, copulas = self._drawn
        places = np.searchsorted(GRID, [-2.5, 0, 2.5])
        columns = [self.marginals[i].tables[:, places][rows[i]] for i in source.columns]
        if source.columns in self.paired:
            factors = copulas[self.paired.index(source.columns)].factors
            loads = (
                np.linalg.solve(self._among(source.columns), direction[source.columns]) @ factors
            )
            columns.append(np.linalg.norm(loads, axis=1, keepdims=True))
        return np.hstack(columns)


def _can_be_paired(marginal: Uncertain) -> bool:
    return isinstance(marginal, Inferred) and marginal.values is not None and not marginal.censored


def _between(tables: Array, scores: Array) -> Array:
    """Interpolate `(k, len(GRID))` tables of quantiles at `(k, m)` or `(1, m)` normal scores."""
    places = (np.clip(scores, GRID[0], GRID[-2]) - GRID[0]) / (GRID[1] - GRID[0])
    steps = places.astype(np.intp)
    cells = steps + np.arange(len(tables))[:, None] * len(GRID)
    below = tables.take(cells)
    return below + (tables.take(cells + 1) - below) * (places - steps)
