"""`GaussianCopula`: stated marginals, joined by correlated normal scores."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array, Indices
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_number
from bayesrisk.findings import Finding
from bayesrisk.inputs.correlation import (
    PAIRED,
    correlation_matrix,
    latent_correlation,
    split_paired,
)
from bayesrisk.inputs.discrete import Discrete, is_discrete
from bayesrisk.inputs.distribution import (
    REPLICATES,
    Batch,
    JointDistribution,
    MomentRule,
    ScoreMap,
    ScoreProposal,
    Stretch,
    moments,
)
from bayesrisk.inputs.families import family_of
from bayesrisk.inputs.marginals import (
    SCORES,
    WEIGHTS,
    Distribution,
    QuantileMap,
    describe_distribution,
    is_standard,
    quantile_table,
    restore_distribution,
    tabulated,
)
from bayesrisk.inputs.plans import SamplingMethod, unit_sample
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import GaussRules
from bayesrisk.inputs.uncertain.joint_draws import JointDraws, paired_correlation, scores_of_values
from bayesrisk.inputs.uncertain.marginals import (
    DRAWS,
    Calibrated,
    Inferred,
    Uncertain,
    restore_uncertain,
)

_LONGEST_BATCH = 2**23  # numbers in all of its points
_QUADRATURE_POINTS = 2_000_000
_SOBOL_POINTS = 2**17
_SPARE_DISCRETE_POINTS = 2**14  # most points of inputs that are all discrete repeat an earlier one


class GaussianCopula(JointDistribution):
    """Marginals whose normal scores are jointly normal (the Nataf model).

    Attributes
    ----------
    marginals : dict
        By the input's name.
    stated : (d, d) array
        The Pearson correlations that were given as numbers.
    latent : (d, d) array
        The correlation of the inputs' normal scores.
    """

    size = math.inf
    weights = WEIGHTS

    def __init__(self, marginals: Mapping[str, Distribution | float], correlation: Any) -> None:
        names = list(marginals)
        self.marginals = {name: _frozen(name, marginals[name]) for name in names}
        self._tabulate(np.array([_table(name, self.marginals[name]) for name in names]))
        by_column = dict(enumerate(self.marginals.values()))
        self._uncertain = {i: m for i, m in by_column.items() if isinstance(m, Uncertain)}
        self._paired = self._correlate(correlation)
        self.uncertain = None
        if self._uncertain:
            self.uncertain = JointDraws(self._uncertain, self.latent, self._paired)
        self._are_discrete = np.array([isinstance(m, Discrete) for m in by_column.values()])
        self.features = present(
            {
                Feature.DEPENDENT: np.triu(self.latent, 1).any(),
                Feature.DISCRETE: self._are_discrete.any(),
            }
        )

    def _tabulate(self, nodes: Array) -> None:
        self.nodes = nodes
        self.mean, self.sd = moments(nodes, self.weights)
        self._maps: list[Callable[[Array], Array]] = [QuantileMap(table) for table in nodes]
        for i, marginal in enumerate(self.marginals.values()):
            if isinstance(marginal, Discrete):  # whose steps lie between the nodes
                self._maps[i] = marginal
                self.mean[i], self.sd[i] = marginal.moments

    def _correlate(self, correlation: Any) -> list[list[int]]:
        """Set the correlation matrices from the user's `correlation` argument.

        Returns the columns of each "paired" group: inputs that were measured together, row for row.
        """
        names = list(self.marginals)
        marginals: list[Any] = list(self.marginals.values())
        if isinstance(correlation, str) and correlation == PAIRED:
            inferred = [name for name in names if isinstance(self.marginals[name], Inferred)]
            correlation = {tuple(inferred): PAIRED}
        correlation, paired = split_paired(correlation, names)
        self.stated = correlation_matrix(correlation, names)
        for name, marginal, row in zip(names, marginals, self.stated, strict=True):
            is_unordered = isinstance(marginal, Discrete) and len(marginal.labels or ()) > 2
            if is_unordered and np.count_nonzero(row) > 1:
                raise InputError(
                    f"The categories of {name!r} have no order, so it has no correlation. For "
                    "inputs that depend on it, give a large sample to Inputs.from_samples."
                )
        tables = self._typical_nodes()
        standard = standardised(tables.T, *moments(tables, self.weights)).T
        self.latent = latent_correlation(self.stated, standard, names)
        self.correlation = self.stated.copy()
        for group in paired:
            block = np.ix_(group, group)
            self.latent[block] = paired_correlation({names[i]: marginals[i] for i in group})
            self.correlation[block] = np.corrcoef([marginals[i].values for i in group])
        calibrated = [i for i, marginal in enumerate(marginals) if isinstance(marginal, Calibrated)]
        if calibrated:
            block = np.ix_(calibrated, calibrated)
            scores = scores_of_values([marginals[i] for i in calibrated])
            # A little of the identity keeps one that is a function of another from being singular.
            self.latent[block] += (np.corrcoef(scores) - self.latent[block]) * (1 - 1e-6)
            self.correlation[block] = np.corrcoef([marginals[i].draws for i in calibrated])
        return paired

    def _typical_nodes(self) -> Array:
        """Each input's table of quantiles; for an uncertain marginal, the median over its draws."""
        nodes = self.nodes.copy()
        for column, marginal in self._uncertain.items():
            nodes[column] = marginal.typical
        return nodes

    @cached_property
    def _typical(self) -> "GaussianCopula":
        typical = copy.copy(self)
        typical._tabulate(self._typical_nodes())
        return typical

    def from_scores(self, scores: Array, columns: Sequence[int]) -> Array:
        """Map `(n, k)` independent standard normal values to values of the inputs in `columns`."""
        factor = np.linalg.cholesky(self.latent[np.ix_(columns, columns)])
        rows = factor @ scores.T
        return np.array([self._maps[i](row) for i, row in zip(columns, rows, strict=True)]).T

    def points(self, scores: Array) -> Array:
        """Map `(n, d)` independent normal scores to points of all the inputs."""
        return self.from_scores(scores, range(len(self.mean)))

    def _scores(self, count: int, method: SamplingMethod, rng: np.random.Generator) -> Array:
        return special.ndtri(unit_sample(count, len(self.mean), method, rng))

    def sample(
        self,
        count: int,
        method: SamplingMethod,
        rng: np.random.Generator,
        stretch: Stretch | None = None,
    ) -> Array:
        scores = self._scores(count, method, rng)
        return self.points(stretch(scores) if stretch else scores)

    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        if self._are_discrete[self.sd > 0].all():
            count += _SPARE_DISCRETE_POINTS
        return self.sample(count, "sobol", rng, stretch)

    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        point = self.sample(1, "mc", rng)
        point[:, column] = value
        return point

    def batches(
        self, size: int, proposal: ScoreProposal | None, rng: np.random.Generator
    ) -> list[Callable[[], Batch]]:
        # A scramble is a power of two long. A very long one is made of several, to bound memory.
        scramble = 2 ** int(np.ceil(np.log2(size / REPLICATES)))
        length = min(scramble, _LONGEST_BATCH // 2 ** min(len(self.mean).bit_length(), 8))
        replicates = np.repeat(np.arange(REPLICATES), scramble // length)

        def draw(replicate: int, rng: np.random.Generator) -> Batch:
            scores = self._scores(length, "sobol", rng)
            weights = np.ones(length)
            if proposal:
                scores, weights = proposal.moved(scores, rng)
            return Batch(self.points(scores), weights, scores, np.full(length, replicate))

        pairs = zip(replicates.tolist(), rng.spawn(len(replicates)), strict=True)
        return [functools.partial(draw, *pair) for pair in pairs]

    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        factor = np.linalg.cholesky(self.latent)
        are_continuous = (self.sd > 0) & ~self._are_discrete
        if rng is None or not self.uncertain:
            return ScoreMap(factor, self.points, are_continuous)
        draw = rng.integers(DRAWS, size=1)

        def to_points(scores: Array) -> Array:
            return self.points_under(draw, scores)[0]

        return ScoreMap(self.uncertain.mixer(int(draw[0])) @ factor, to_points, are_continuous)

    def typical_map(self) -> ScoreMap:
        typical = self._typical if self.uncertain else self
        return typical.score_map()

    def points_under(self, draws: Indices, scores: Array) -> Array:
        if not self.uncertain:
            return super().points_under(draws, scores)
        correlated = scores @ np.linalg.cholesky(self.latent).T
        return self.uncertain.moved(correlated, self.points(scores), self.nodes, draws)

    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        return iter(())

    def stands_apart(self, columns: Indices) -> bool:
        return not np.delete(self.latent[columns], columns, axis=1).any()

    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        """Yield a Gauss-Hermite rule for each subset of `together` of the `columns`.

        If those would be too many or too large, it yields one rule of Sobol points in all the
        columns.
        """
        dimension = len(columns)
        order = int((_QUADRATURE_POINTS / math.comb(dimension, together)) ** (1 / together))
        order = min(order, 64)
        if order < degree + 5:
            scores, weights = _widened_sobol(dimension)
            together = dimension
        else:
            scores, weights = _gauss_hermite(order, together)
        for places in map(list, itertools.combinations(range(dimension), together)):
            yield MomentRule(places, self.from_scores(scores, list(columns[places])), weights)

    def gauss_rules(self) -> GaussRules:
        refuse_conflicts(self.features | {Feature.GAUSS_RULE})
        ends = [(0, 0) if isinstance(m, float) else m.support() for m in self.marginals.values()]
        are_bounded = np.isfinite(ends).all(axis=1)
        return GaussRules(
            self.nodes, self.mean, self.sd, are_bounded, self.is_independent, self.from_scores
        )

    def of_columns(self, columns: Indices) -> "GaussianCopula":
        names = [list(self.marginals)[i] for i in columns]
        groups = [[k for k, i in enumerate(columns) if i in group] for group in self._paired]
        paired = [group for group in groups if len(group) > 1]
        correlation = _as_stated(names, self.stated[np.ix_(columns, columns)], paired)
        return GaussianCopula({name: self.marginals[name] for name in names}, correlation)

    def outline(self) -> tuple[str, Sequence[str]]:
        pairs = np.count_nonzero(np.triu(self.correlation, 1))
        title = f"Inputs, with {pairs} correlated pair(s)" if pairs else "Inputs, independent"
        return title, [family_of(marginal) for marginal in self.marginals.values()]

    def describe(self) -> tuple[dict[str, Any], Array]:
        marginals = [_described(marginal) for marginal in self.marginals.values()]
        return {"marginals": marginals, "paired": self._paired}, self.stated

    @classmethod
    def restore(cls, description: dict[str, Any], stated: Array) -> "GaussianCopula":
        """Rebuild the copula from what `describe` gave; `description` must have the "names" too."""
        names = description["names"]
        marginals = [_restored(entry) for entry in description["marginals"]]
        correlation = _as_stated(names, stated, description.get("paired", []))
        return cls(dict(zip(names, marginals, strict=True)), correlation)


def _as_stated(names: Sequence[str], stated: Array, paired: list[list[int]]) -> dict[Any, Any]:
    """Rebuild the `correlation` argument of `Inputs` from the `stated` correlation matrix.

    `paired` has the columns of each group of inputs whose correlation comes from measurements.
    """
    values = {(names[i], names[j]): stated[i, j] for i, j in np.argwhere(np.triu(stated, 1))}
    return values | {tuple(names[i] for i in group): PAIRED for group in paired}


def _described(marginal: Distribution | float) -> Any:
    if isinstance(marginal, Uncertain | Discrete):
        return marginal.describe()
    return marginal if isinstance(marginal, float) else describe_distribution(marginal)


def _restored(entry: Any) -> Distribution | float:
    if not isinstance(entry, dict):
        return entry
    if "probabilities" in entry:
        return Discrete.restore(entry)
    return restore_uncertain(entry) if "draws" in entry else restore_distribution(entry)


def _frozen(name: str, marginal: Any) -> Distribution | float:
    if isinstance(marginal, Real):
        return check_number(f"The constant input {name!r}", marginal)
    if isinstance(marginal, xr.DataArray):
        return Calibrated.of(name, marginal)
    if isinstance(marginal, stats.rv_continuous) and marginal is not getattr(
        stats, str(marginal.name), None
    ):
        marginal = marginal() if marginal.numargs == 0 else marginal  # such as a histogram
    if isinstance(marginal, Discrete):
        return marginal
    if is_discrete(marginal):
        return Discrete.of(name, marginal)
    if hasattr(marginal, "iccdf") and not isinstance(marginal, type):  # SciPy's newer kind
        tails = special.ndtr(SCORES[: len(SCORES) // 2 + 1])
        table = np.append(marginal.icdf(tails), marginal.iccdf(tails[-2::-1]))
        if table.shape == SCORES.shape and np.isfinite(table).all() and (table % 1).any():
            return tabulated(np.maximum.accumulate(table))
    if not isinstance(getattr(marginal, "dist", None), stats.rv_continuous):
        raise InputError(
            f"Input {name!r} is {marginal!r}. Give a distribution with its parameters, such as "
            "bayesrisk.normal(mean=10, sd=1) or scipy.stats.norm(10, 1), or a number. For any "
            "other, draw a large table of all the inputs and use Inputs.from_samples."
        )
    return marginal


def _table(name: str, marginal: Distribution | float) -> Array:
    if isinstance(marginal, float):
        return np.full(len(SCORES), marginal)
    if isinstance(marginal, Discrete):
        return marginal(SCORES)
    if isinstance(marginal, Uncertain):
        return marginal.widened
    with np.errstate(all="ignore"):
        median = marginal.median()
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(
                f"SciPy rejects the parameters of input {name!r}. Give one number for each, and "
                "a positive scale."
            )
        if is_standard(marginal) and not np.isfinite(marginal.var()):
            raise InputError(
                f"Input {name!r} has no finite variance, so no polynomial basis exists for it. "
                "Use a bounded or lighter-tailed distribution."
            )
    return quantile_table(marginal)


def _gauss_hermite(order: int, dimension: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_hermitenorm(order)
    grid = np.indices((order,) * dimension).reshape(dimension, -1).T
    products = (weights / weights.sum())[grid].prod(axis=1)
    matters = products > 1e-40
    return nodes[grid[matters]], products[matters]


def _widened_sobol(dimension: int) -> tuple[Array, Array]:
    """A quadrature rule for high moments of standard normals: Sobol points and their weights.

    The points are spread wider than a standard normal, since high moments depend on the tails.
    """
    # The seed is fixed because a basis is a function of its arguments alone.
    cube = unit_sample(_SOBOL_POINTS, dimension, "sobol", np.random.default_rng(0))
    spread = 1 + min(0.5, 3 / dimension)
    scores = spread * special.ndtri(cube)
    weights = np.exp(-0.5 * (1 - spread**-2) * (scores**2).sum(axis=1))
    return scores, weights / weights.sum()


@functools.cache
def standard_normals(dimension: int) -> GaussianCopula:
    """The joint distribution of `dimension` independent standard normal inputs."""
    return GaussianCopula({str(i): stats.norm() for i in range(dimension)}, None)
