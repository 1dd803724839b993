"""`JointDistribution`: all that the package may ask of the inputs' distribution, of any kind."""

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
        """Its points, from standard normal ones; and their importance weights."""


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
    """Points and weights in some of the columns that were asked for, which are at `places`."""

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
        """Whether it was estimated from data, whose error no further sampling removes."""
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
        """`(count, d)` points. A `stretch` reaches further into the tails, where there is more."""

    @abstractmethod
    def sequence(
        self, count: int, rng: np.random.Generator, stretch: Stretch | None = None
    ) -> Array:
        """Evenly spread points, enough to hold `count` different ones if there are as many."""

    @abstractmethod
    def point_where(self, column: int, value: float, rng: np.random.Generator) -> Array:
        """`(1, d)`: a point at which one input has this value."""

    @abstractmethod
    def batches(
        self, size: int, proposal: ScoreProposal | None, rng: np.random.Generator
    ) -> list[Callable[[], Batch]]:
        """A sample of about `size` points, in parts that can be drawn one at a time."""

    @abstractmethod
    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        """The map from normal scores. With `rng`, a random one of those that its data allow."""

    def typical_map(self) -> ScoreMap:
        """`score_map`, with any uncertain marginal at the median of its draws and not widened."""
        return self.score_map()

    def points_under(self, draws: Indices, scores: Array) -> Array:
        """`(draws, n, d)`: the points of these scores under some of the `uncertain` draws."""
        return np.array([self.score_map().to_points(scores)] * len(draws))

    @abstractmethod
    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        """Whether `score_map` is true to the distribution: in its bulk, or `in_tail`."""

    @abstractmethod
    def stands_apart(self, columns: Indices) -> bool:
        """Whether these inputs are known to be independent of all the others."""

    @abstractmethod
    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        """Rules for the means of products of polynomials of up to `degree` in the `columns`.

        Any `together` of those columns are all in one rule.
        """

    @abstractmethod
    def gauss_rules(self) -> GaussRules:
        """What its grids are made from. It is refused if there are none."""

    @abstractmethod
    def of_columns(self, columns: Indices) -> "JointDistribution":
        """The distribution of some of the inputs."""

    @abstractmethod
    def outline(self) -> tuple[str, Sequence[str]]:
        """A title for printing it, and the family of each input if it has families."""

    @abstractmethod
    def describe(self) -> tuple[dict[str, Any], Array]:
        """Plain data for a fit's file: JSON, and one array."""


def moments(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Means and sds; taken about a node, so that a constant has an sd of exactly 0."""
    origin = nodes[:, nodes.shape[1] // 2]
    shifted = nodes - origin[:, None]
    offset = shifted @ weights
    return origin + offset, np.sqrt((shifted - offset[:, None]) ** 2 @ weights)
