"""The two kinds of joint distribution: marginals with a copula, and measured rows."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_number, listing
from bayesrisk.inputs.correlation import (
    PAIRED,
    correlation_matrix,
    latent_correlation,
    split_paired,
)
from bayesrisk.inputs.discrete import Discrete, is_discrete
from bayesrisk.inputs.marginals import (
    SCORES,
    WEIGHTS,
    Distribution,
    QuantileMap,
    is_standard,
    quantile_table,
    tabulated,
)
from bayesrisk.inputs.plans import SamplingMethod, unit_sample
from bayesrisk.inputs.quadrature import Grid, GridKind
from bayesrisk.inputs.serial import blocks_of
from bayesrisk.inputs.uncertain.joint_draws import JointDraws, paired_correlation, scores_of_values
from bayesrisk.inputs.uncertain.marginals import Calibrated, Inferred, Uncertain


class Copula:
    """Stated marginals, joined by a Gaussian copula.

    Attributes
    ----------
    nodes, weights : (d, k) and (k,) arrays
        A quadrature rule for each marginal.
    latent : (d, d) array
        The correlation of the inputs' normal scores.
    stated : (d, d) array
        The Pearson correlations that were given as numbers.
    uncertain : JointDraws or None
        The distributions that the inputs may have, if that is not known. All else here is then of
        the widened distribution, which covers them.
    """

    def __init__(self, marginals: Mapping[str, Distribution | float], correlation: Any) -> None:
        names = list(marginals)
        self.marginals = {name: _frozen(name, marginals[name]) for name in names}
        self.weights = WEIGHTS
        self._tabulate(np.array([_table(name, self.marginals[name]) for name in names]))
        marginal_in: dict[int, Any] = dict(enumerate(self.marginals.values()))
        self._uncertain = {i: m for i, m in marginal_in.items() if isinstance(m, Uncertain)}
        if isinstance(correlation, str) and correlation == PAIRED:
            inferred = [names[i] for i, m in marginal_in.items() if isinstance(m, Inferred)]
            correlation = {tuple(inferred): PAIRED}
        correlation, paired = split_paired(correlation, names)
        self.stated = correlation_matrix(correlation, names)
        for i, marginal in marginal_in.items():
            is_unordered = isinstance(marginal, Discrete) and len(marginal.labels or ()) > 2
            if is_unordered and np.count_nonzero(self.stated[i]) > 1:
                raise InputError(
                    f"The categories of {names[i]!r} have no order, so it has no correlation. For "
                    "inputs that depend on it, give a large sample to Inputs.from_samples."
                )
        tables = self._typical_nodes()
        standard = standardised(tables.T, *moments(tables, self.weights)).T
        self.latent = latent_correlation(self.stated, standard, names)
        self.correlation = self.stated.copy()
        for group in paired:
            block = np.ix_(group, group)
            self.latent[block] = paired_correlation({names[i]: marginal_in[i] for i in group})
            self.correlation[block] = np.corrcoef([marginal_in[i].values for i in group])
        drawn = {i: m for i, m in self._uncertain.items() if isinstance(m, Calibrated)}
        if drawn:
            block = np.ix_([*drawn], [*drawn])
            scores = scores_of_values([*drawn.values()])
            # A little of the identity keeps one that is a function of another from being singular.
            self.latent[block] += (np.corrcoef(scores) - self.latent[block]) * (1 - 1e-6)
            self.correlation[block] = np.corrcoef([m.draws for m in drawn.values()])
        self.uncertain = (
            JointDraws(self._uncertain, self.latent, paired) if self._uncertain else None
        )

    def _tabulate(self, nodes: Array) -> None:
        self.nodes = nodes
        self.mean, self.sd = moments(nodes, self.weights)
        self._maps: list[Callable[[Array], Array]] = [QuantileMap(table) for table in nodes]
        for i, marginal in enumerate(self.marginals.values()):
            if isinstance(marginal, Discrete):  # whose steps lie between the nodes
                self._maps[i] = marginal
                self.mean[i], self.sd[i] = marginal.moments

    @property
    def discrete(self) -> list[str]:
        """The names of the inputs that are counts or categories."""
        return [name for name, each in self.marginals.items() if isinstance(each, Discrete)]

    def check_continuous(self, what: str) -> None:
        """Refuse discrete inputs."""
        if self.discrete:
            raise InputError(
                f"{what} needs continuous inputs, and {listing(self.discrete)} is discrete. Use a "
                "method that samples the inputs."
            )

    def _typical_nodes(self) -> Array:
        own = self._uncertain
        return np.array([own[i].typical if i in own else row for i, row in enumerate(self.nodes)])

    @cached_property
    def typical(self) -> "Copula":
        """The same, with each uncertain marginal at the median of its draws."""
        typical = copy.copy(self)
        typical._tabulate(self._typical_nodes())
        typical.uncertain = None
        return typical

    @property
    def is_independent(self) -> bool:
        """Whether no two inputs are correlated."""
        return not np.triu(self.latent, 1).any()

    @cached_property
    def _heavy(self) -> list[int]:
        """Inputs, such as wide lognormals, in whose own polynomials expansions need not converge.

        An exponential tail grows as the normal score squared; these outgrow its cube.
        """
        near, far = (
            np.abs(self.nodes[:, np.searchsorted(SCORES, [-z, z])] - self.mean[:, None]).max(axis=1)
            for z in (5, 7)
        )
        return np.flatnonzero(far > near * (7 / 5) ** 3.2).tolist()

    def grid(self, order: int, kind: GridKind) -> Grid:
        """A grid of Gauss rules in the variables of `to_standard`."""
        self.check_continuous("A Gauss rule")
        tables = standardised(self.nodes.T, self.mean, self.sd).T
        tables[self._heavy] = SCORES
        return Grid.of(tables[self.sd > 0], order, kind)

    def to_standard(self, points: Array) -> Array:
        """The inputs that vary, standardised; one with a heavy tail, as its normal score."""
        standard = standardised(points, self.mean, self.sd)
        for i in self._heavy:
            standard[:, i] = np.interp(points[:, i], self.nodes[i], SCORES)
        return standard[:, self.sd > 0]

    def from_standard(self, standard: Array) -> Array:
        """The inverse of `to_standard`."""
        full = np.zeros((len(standard), len(self.sd)))
        full[:, self.sd > 0] = standard
        points = self.mean + self.sd * full
        for i in self._heavy:
            points[:, i] = self._maps[i](full[:, i])
        return points

    def from_scores(self, scores: Array, columns: Sequence[int]) -> Array:
        """Values of the inputs `columns` from as many columns of independent normal scores."""
        factor = np.linalg.cholesky(self.latent[np.ix_(columns, columns)])
        rows = factor @ scores.T
        return np.array([self._maps[i](row) for i, row in zip(columns, rows, strict=True)]).T

    def points(self, scores: Array) -> Array:
        """`from_scores` for all the inputs."""
        return self.from_scores(scores, range(len(self.mean)))

    def points_under(self, draws: Indices, scores: Array) -> Array:
        """`(draws, m, d)`: `points` under some draws of the `uncertain` distribution."""
        assert self.uncertain is not None
        correlated = scores @ np.linalg.cholesky(self.latent).T
        return self.uncertain.moved(correlated, self.points(scores), self.nodes, draws)

    def scores(self, count: int, method: SamplingMethod, rng: np.random.Generator) -> Array:
        """`(count, d)` independent normal scores."""
        return special.ndtri(unit_sample(count, len(self.mean), method, rng))

    def sample(self, count: int, method: SamplingMethod, rng: np.random.Generator) -> Array:
        """`(count, d)` points."""
        return self.points(self.scores(count, method, rng))


class Measured:
    """Rows of measured inputs, each as likely as any other."""

    is_independent = False
    uncertain = None

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.nodes = rows.T
        self.weights = np.full(len(rows), 1 / len(rows))
        self.mean, self.sd = moments(self.nodes, self.weights)
        standard = standardised(rows, self.mean, self.sd)
        self.correlation = standard.T @ standard / len(rows)
        np.fill_diagonal(self.correlation, 1)

    @cached_property
    def blocks(self) -> Indices | None:
        """If the rows are a series, the nearly independent stretch that each belongs to."""
        return blocks_of(self.rows)

    def sample(self, count: int, method: SamplingMethod, rng: np.random.Generator) -> Array:
        """`(count, d)` of the rows. Except by "mc", none repeats until all are used."""
        size = len(self.rows)
        if method == "mc":
            return self.rows[rng.integers(size, size=count)]
        return self.rows[np.resize(rng.permutation(size), count)]


def moments(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Means and sds; taken about a node, so that a constant has an sd of exactly 0."""
    origin = nodes[:, nodes.shape[1] // 2]
    shifted = nodes - origin[:, None]
    offset = shifted @ weights
    return origin + offset, np.sqrt((shifted - offset[:, None]) ** 2 @ weights)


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
