"""`Stated`: marginals, joined by correlations and copulas or conditional on one another."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array, Indices
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.any_marginal import as_marginal, describe_marginal, restore_marginal, table_of
from bayesrisk.inputs.dependence.conditional import Conditional, ConditionalTable, Given, in_order
from bayesrisk.inputs.dependence.structure import Dependence, Group
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.distribution import JointDistribution, MomentRule, ScoreMap, Stretch, moments
from bayesrisk.inputs.families import family_of
from bayesrisk.inputs.marginals import Distribution, QuantileMap, weighted_table
from bayesrisk.inputs.measured import sampled_columns
from bayesrisk.inputs.plans import sequence_method
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import GaussRules, gauss_hermite, widened_sobol
from bayesrisk.inputs.scored import ScoredDistribution
from bayesrisk.inputs.uncertain.joint_draws import JointDraws
from bayesrisk.inputs.uncertain.marginals import DRAWS, Calibrated, Uncertain

_QUADRATURE_POINTS = 2_000_000
_SPARE_DISCRETE_POINTS = 2**14  # most points of inputs that are all discrete repeat an earlier one

LARGE_COPULA = Check(
    "large-copula",
    topic="Sobol indices",
    when="Over {inputs} inputs are linked by a copula that is not Gaussian, or are conditional.",
    limits={"inputs": 6},
    reason="Up to that many, the nearest point of a sample gives Sobol indices within about 0.02.",
    fails=True,
    message=(
        "Indices need conditional distributions, which for {names} come from the nearest point of "
        "a sample. In so many inputs it is far off, and the indices among them are rough."
    ),
    remedy="Trust only an index of all of them as one group, or state correlations instead.",
)


class Stated(ScoredDistribution):
    """Inputs with stated, or inferred, distributions.

    A point is made in three steps. `dependence` turns independent normal scores into dependent
    ones. Each marginal takes its quantile at its score. Then each conditional input takes its own,
    given the inputs before it.

    Attributes
    ----------
    marginals : dict
        By the input's name.
    dependence : Dependence
    """

    def __init__(
        self,
        marginals: Mapping[str, Distribution | float],
        dependence: Callable[[Mapping[str, Any], Array], Dependence],
    ) -> None:
        """`dependence` gets the checked marginals, and their standardised quantiles."""
        self.marginals = {name: as_marginal(name, each) for name, each in marginals.items()}
        self._columns = {name: column for column, name in enumerate(marginals)}
        order = in_order(self.marginals)
        self._conditionals: dict[int, ConditionalTable] = {}
        self._tabulate(np.array([table_of(*each) for each in self.marginals.items()]))
        by_column = dict(enumerate(self.marginals.values()))
        self._uncertain = {i: m for i, m in by_column.items() if isinstance(m, Uncertain)}
        self._are_discrete = np.array([isinstance(m, Discrete) for m in by_column.values()])
        tables = self._typical_nodes()
        standard = standardised(tables.T, *moments(tables, self.weights)).T
        self.dependence = dependence(self.marginals, standard)
        self.uncertain = JointDraws(self._uncertain, self.dependence) if self._uncertain else None
        for name in order:
            self._add_conditional(name)
        self.features = present(
            {
                Feature.DEPENDENT: np.triu(self._ties, 1).any(),
                Feature.DISCRETE: self._are_discrete.any(),
            }
        )

    @classmethod
    def of(
        cls, marginals: Mapping[str, Any], correlation: Any = None, copula: Any = None
    ) -> "Stated":
        """The distribution that these arguments of `Inputs` state."""
        return cls(
            marginals, functools.partial(Dependence.of, correlation=correlation, copula=copula)
        )

    def _tabulate(self, nodes: Array) -> None:
        self.nodes = nodes
        self.mean, self.sd = moments(nodes, self.weights)
        self._maps: list[Callable[[Array], Array]] = [QuantileMap(table) for table in nodes]
        for i, marginal in enumerate(self.marginals.values()):
            if isinstance(marginal, Discrete):  # whose steps lie between the nodes
                self._maps[i] = marginal
                self.mean[i], self.sd[i] = marginal.moments

    def _add_conditional(self, name: str) -> None:
        """Tabulate a conditional input, and take its own marginal from a large sample."""
        marginal: Any = self.marginals[name]
        if isinstance(marginal, Conditional):
            given = [self._given(other) for other in marginal.given]
            marginal = self.marginals[name] = ConditionalTable.of(name, marginal, given)
        column = self._columns[name]
        self._conditionals[column] = marginal
        [block] = self._linked([(column,)], with_conditionals=False)
        points, weights = self._wide_sample(block)
        self.nodes[column] = weighted_table(points[:, column], weights)
        [self.mean[column]], [self.sd[column]] = moments(points.T[[column]], weights)

    def _given(self, name: str) -> Given:
        marginal = self.marginals[name]
        discrete = marginal if isinstance(marginal, Discrete) else None
        return Given(self.nodes[self._columns[name]], discrete)

    def _wide_sample(self, block: Indices) -> tuple[Array, Array]:
        """Weighted points that reach far into the tails of a `block` that stands apart."""
        scores, weights = widened_sobol(len(block))
        return self.points(self._padded(scores, block)), weights

    def _padded(self, scores: Array, columns: Sequence[int] | Indices) -> Array:
        padded = np.zeros((len(scores), len(self.mean)))
        padded[:, columns] = scores
        return padded

    @property
    def latent(self) -> Array:
        """The correlation of the inputs' normal scores, before any is made conditional."""
        return self.dependence.latent

    @property
    def _ties(self) -> np.ndarray:
        """`(d, d)`: whether two inputs depend on each other directly."""
        ties = self.latent != 0
        for group in (*self.dependence.joins, *self.dependence.paired):
            ties[np.ix_(group, group)] = True
        for column, table in self._conditionals.items():
            given = [self._columns[name] for name in table.given]
            ties[column, given] = ties[given, column] = True
        return np.asarray(ties)

    def _linked(self, groups: Iterable[Group], *, with_conditionals: bool = True) -> list[Indices]:
        """The blocks that stand apart and hold one of `groups`, or a conditional input."""
        columns = [group[0] for group in groups] + list(self._conditionals) * with_conditionals
        if not columns:
            return []
        _, numbers = sparse.csgraph.connected_components(self._ties)
        return [np.flatnonzero(numbers == number) for number in np.unique(numbers[columns])]

    @cached_property
    def _blocks(self) -> list[Indices]:
        """The blocks of inputs whose dependence is more than a Gaussian copula."""
        return self._linked(self.dependence.joins)

    @cached_property
    def correlation(self) -> Array:  # type: ignore[override]
        """The Pearson correlations: as stated, as measured, or else from a large sample."""
        correlation = self.dependence.stated.copy()
        for block in self._linked(self.dependence.copulas):
            points, weights = self._wide_sample(block)
            standard = standardised(points, *moments(points.T, weights))[:, block]
            correlation[np.ix_(block, block)] = standard.T * weights @ standard
        for group, posterior in self.dependence.paired.items():
            correlation[np.ix_(group, group)] = np.corrcoef(posterior.rows.T)
        draws = {i: m.draws for i, m in self._uncertain.items() if isinstance(m, Calibrated)}
        if draws:
            correlation[np.ix_(list(draws), list(draws))] = np.corrcoef(list(draws.values()))
        np.fill_diagonal(correlation, 1)
        return correlation

    def _typical_nodes(self) -> Array:
        """Each input's table of quantiles; for an uncertain marginal, the median over its draws."""
        nodes = self.nodes.copy()
        for column, marginal in self._uncertain.items():
            nodes[column] = marginal.typical
        return nodes

    @cached_property
    def _typical(self) -> "Stated":
        typical = copy.copy(self)
        typical._tabulate(self._typical_nodes())
        return typical

    def from_scores(self, scores: Array, columns: Sequence[int]) -> Array:
        """Map `(n, k)` independent standard normal values to values of the inputs in `columns`.

        Those must hold all of a linked block that varies, or none of it.
        """
        if self._blocks:
            return self.points(self._padded(scores, columns))[:, columns]
        factor = np.linalg.cholesky(self.latent[np.ix_(columns, columns)])
        rows = factor @ scores.T
        return np.array([self._maps[i](row) for i, row in zip(columns, rows, strict=True)]).T

    def points(self, scores: Array) -> Array:
        rows = self.dependence.dependent(scores).T
        points = np.array([each(row) for each, row in zip(self._maps, rows, strict=True)]).T
        return self._with_conditionals(points, scores)

    def _with_conditionals(self, points: Array, scores: Array) -> Array:
        """Fill in the conditional inputs of `(..., n, d)` points that have `(n, d)` `scores`."""
        for column, table in self._conditionals.items():
            given = [points[..., self._columns[name]] for name in table.given]
            points[..., column] = table(given, scores[:, column])
        return points

    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        if self._are_discrete[self.sd > 0].all():
            count += _SPARE_DISCRETE_POINTS
        return self.sample(count, sequence_method(len(self.mean)), rng, stretch)

    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        scores = self._scores(1, "mc", rng)
        point = self.points(scores)
        point[:, column] = value
        return self._with_conditionals(point, scores)

    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        are_continuous = (self.sd > 0) & ~self._are_discrete
        if rng is None or not self.uncertain:
            return ScoreMap.of(self.dependence.factor, self.points, are_continuous, self._blocks)
        draw = int(rng.integers(DRAWS, size=1)[0])

        def to_points(scores: Array) -> Array:
            return self.points_under(np.array([draw]), scores)[0]

        blocks = self._linked(self.uncertain.joined(draw))
        return ScoreMap.of(self.uncertain.factor(draw), to_points, are_continuous, blocks)

    def typical_map(self) -> ScoreMap:
        typical = self._typical if self.uncertain else self
        return typical.score_map()

    def points_under(self, draws: Indices, scores: Array) -> Array:
        if not self.uncertain:
            return super().points_under(draws, scores)
        moved = self.uncertain.moved(scores, self.points(scores), self.nodes, draws)
        return self._with_conditionals(moved, scores)

    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        for block in self._blocks:
            if len(block) > LARGE_COPULA.limits["inputs"]:
                yield LARGE_COPULA.finding(names=listing([names[i] for i in block]))

    def stands_apart(self, columns: Indices) -> bool:
        return not np.delete(self._ties[columns], columns, axis=1).any()

    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        """Yield a Gauss-Hermite rule for each subset of `together` of the `columns`.

        If those would be too many or too large, it yields one rule of Sobol points in all the
        columns. A subset of a linked block has no map of its own, so then the rule has them all.
        """
        dimension = len(columns)
        if self._blocks:
            together = dimension
        order = int((_QUADRATURE_POINTS / math.comb(dimension, together)) ** (1 / together))
        order = min(order, 64)
        if order < degree + 5 or (self._conditionals and self._are_discrete.any()):
            scores, weights = widened_sobol(dimension)
            together = dimension
        else:
            scores, weights = gauss_hermite(order, together)
        for places in map(list, itertools.combinations(range(dimension), together)):
            yield MomentRule(places, self.from_scores(scores, list(columns[places])), weights)

    def gauss_rules(self) -> GaussRules:
        refuse_conflicts(self.features | {Feature.GAUSS_RULE})
        are_bounded = np.array([_is_bounded(each) for each in self.marginals.values()])
        return GaussRules(
            self.nodes, self.mean, self.sd, are_bounded, self.is_independent, self.from_scores
        )

    def of_columns(self, columns: Indices) -> JointDistribution:
        if any(0 < np.isin(block, columns).sum() < len(block) for block in self._blocks):
            return sampled_columns(self, columns)
        names = [list(self.marginals)[i] for i in columns]
        marginals = {name: self.marginals[name] for name in names}
        return Stated.of(marginals, *self.dependence.arguments(columns))

    def outline(self) -> tuple[str, Sequence[str]]:
        pairs = np.count_nonzero(np.triu(self._ties, 1))
        title = f"Inputs, with {pairs} correlated pair(s)" if pairs else "Inputs, independent"
        title = "; ".join([title, *self.dependence.outline()])
        return title, [family_of(marginal) for marginal in self.marginals.values()]

    def describe(self) -> tuple[dict[str, Any], Array]:
        marginals = [describe_marginal(marginal) for marginal in self.marginals.values()]
        return {"marginals": marginals, **self.dependence.describe()}, self.dependence.stated

    @classmethod
    def restore(cls, description: dict[str, Any], stated: Array) -> "Stated":
        """Rebuild it from what `describe` gave. The "names" of `description` begin with its own."""
        marginals = map(restore_marginal, description["marginals"])
        named = dict(zip(description["names"], marginals, strict=False))
        return cls(named, functools.partial(Dependence.restore, description, stated))


def _is_bounded(marginal: Distribution | float) -> bool:
    if isinstance(marginal, float | ConditionalTable):
        return isinstance(marginal, float)
    return bool(np.isfinite(marginal.support()).all())


@functools.cache
def standard_normals(dimension: int) -> Stated:
    """The joint distribution of `dimension` independent standard normal inputs."""
    return Stated.of({str(i): stats.norm() for i in range(dimension)})
