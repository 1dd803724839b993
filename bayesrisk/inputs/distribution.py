"""`JointDistribution`: the base class of every kind of input distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from bayesrisk._convert import standardised
from bayesrisk._types import Array, Indices
from bayesrisk.compatibility import Feature
from bayesrisk.findings import Finding
from bayesrisk.inputs.plans import SamplingMethod
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import GaussRules
from bayesrisk.inputs.uncertain.joint_draws import JointDraws

REPLICATES = 16  # independent samples, whose differences show the error of sampling

Stretch: TypeAlias = Callable[[Array], Array]  # moves (n, d) normal scores further out


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """The inputs as a function of independent standard normal scores.

    Input `i` is an increasing function of `factor[i] @ scores`.

    Attributes
    ----------
    factor : (d, d) array
    to_points : callable
        From `(n, d)` scores to `(n, d)` points.
    are_continuous : (d,) boolean array
        Whether each input changes smoothly with its score.
    """

    factor: Array
    to_points: Callable[[Array], Array]
    are_continuous: np.ndarray


class ScoreProposal(Protocol):
    """A distribution of normal scores, to sample in place of the standard one."""

    def moved(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Turn standard normal `scores` into points of the proposal and their weights."""


class Batch(NamedTuple):
    """One part of a large sample of the inputs.

    Attributes
    ----------
    points : (n, d) array
    weights : (n,) array
        Their importance weights.
    scores : (n, d) array or None
        The normal scores that gave the points; None for measured rows.
    replicates : (n,) integer array or None
        The independent scramble that they belong to; None for measured rows.
    blocks : (n,) integer array or None
        For measured rows that are a series, the stretch of it that each belongs to.
    """

    points: Array
    weights: Array
    scores: Array | None = None
    replicates: Indices | None = None
    blocks: Indices | None = None


class MomentRule(NamedTuple):
    """A quadrature rule in some of the inputs: its points and weights.

    `places` gives those inputs' positions among the `columns` passed to `moment_rules`.
    """

    places: list[int]
    points: Array
    weights: Array


class JointDistribution(ABC):
    """The distribution of `d` inputs, as arrays of numbers.

    Attributes
    ----------
    nodes, weights : (d, k) and (k,) arrays
        A quadrature rule for each marginal.
    mean, sd : (d,) arrays
    correlation : (d, d) array
    features : set of Feature
        What it has that some methods cannot take.
    size : float
        The number of rows that it consists of; infinite if it can give new points without end.
    uncertain : JointDraws or None
        The distributions that the inputs may have, if that is not known. All else here is then of
        the widened distribution, which covers them.
    """

    nodes: Array
    weights: Array
    mean: Array
    sd: Array
    correlation: Array
    features: frozenset[Feature]
    size: float
    uncertain: JointDraws | None

    @property
    def is_independent(self) -> bool:
        """Whether the inputs are known to be independent of one another."""
        return not self.features & {Feature.DEPENDENT, Feature.MEASURED}

    @property
    def is_from_data(self) -> bool:
        """Whether the distribution comes from data, whose error no further sampling removes."""
        return bool(self.uncertain) or np.isfinite(self.size)

    def standardised(self, points: Array) -> Array:
        """Each input in sds from its mean; 0 for one that is constant."""
        return standardised(points, self.mean, self.sd)

    @abstractmethod
    def sample(
        self,
        count: int,
        method: SamplingMethod,
        rng: np.random.Generator,
        stretch: Stretch | None = None,
    ) -> Array:
        """Draw `(count, d)` points. Any `stretch` moves their normal scores further out first.

        Measured rows have no scores, and ignore it.
        """

    @abstractmethod
    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        """A space-filling sequence that has `count` different points, if so many exist."""

    @abstractmethod
    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        """A random `(1, d)` point at which the input in `column` has this `value`."""

    @abstractmethod
    def batches(
        self, size: int, proposal: ScoreProposal | None, rng: np.random.Generator
    ) -> list[Callable[[], Batch]]:
        """A sample of about `size` points, as functions that each draw one batch of it."""

    @abstractmethod
    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        """The map from independent normal scores to points.

        With `rng`, a distribution that comes from data gives a random one of the maps that the data
        allow.
        """

    def typical_map(self) -> ScoreMap:
        """`score_map`, with any uncertain marginal at the median of its draws and not widened."""
        return self.score_map()

    def points_under(self, draws: Indices, scores: Array) -> Array:
        """The `(draws, n, d)` points that `(n, d)` scores map to under some `uncertain` draws."""
        return np.array([self.score_map().to_points(scores)] * len(draws))

    @abstractmethod
    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        """Yield findings on how well `score_map` represents the inputs' bulk, or their tail."""

    @abstractmethod
    def stands_apart(self, columns: Indices) -> bool:
        """Whether these inputs are known to be independent of all the others."""

    @abstractmethod
    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        """Yield quadrature rules for products of polynomials of up to `degree` in the `columns`.

        Any `together` of those columns are all in one rule.
        """

    @abstractmethod
    def gauss_rules(self) -> GaussRules:
        """The inputs' Gauss rules, from which grids are made. Inputs with none are refused."""

    @abstractmethod
    def of_columns(self, columns: Indices) -> "JointDistribution":
        """The distribution of some of the inputs."""

    @abstractmethod
    def outline(self) -> tuple[str, Sequence[str]]:
        """A title for printing the distribution, and each input's family if it has families."""

    @abstractmethod
    def describe(self) -> tuple[dict[str, Any], Array]:
        """The distribution as plain data for a fit's file: JSON, and one array."""


def moments(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Each input's mean and sd, from its `(d, k)` quadrature nodes and their `(k,)` weights.

    They are taken about a node, so that a constant has an sd of exactly 0.
    """
    origin = nodes[:, nodes.shape[1] // 2]
    shifted = nodes - origin[:, None]
    offset = shifted @ weights
    return origin + offset, np.sqrt((shifted - offset[:, None]) ** 2 @ weights)
