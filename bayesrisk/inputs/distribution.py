"""`JointDistribution`: the base class of every kind of input distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from bayesrisk._convert import standardised
from bayesrisk._types import Array, Indices
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.findings import Finding
from bayesrisk.inputs.plans import SamplingMethod
from bayesrisk.inputs.points import Names
from bayesrisk.inputs.quadrature import GaussRules
from bayesrisk.inputs.record import Record
from bayesrisk.inputs.uncertain.joint_draws import JointDraws

REPLICATES = 16  # independent samples, whose differences show the error of sampling
_STEP = 0.01  # in normal scores

Stretch: TypeAlias = Callable[[Array], Array]  # moves (n, d) normal scores further out


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """The inputs as a function of independent standard normal scores.

    Input `i` is an increasing function of `factor[i] @ scores`, unless it is in a `linked` block.

    Attributes
    ----------
    factor : (d, d) array
    to_points : callable
        From `(n, d)` scores to `(n, d)` points.
    are_continuous : (d,) boolean array
        Whether each input changes smoothly with its score.
    linked : sequence of integer arrays
        Blocks of inputs, each of them some function of its own scores, as under a copula with tail
        dependence. Their part of `factor` is the identity.
    """

    factor: Array
    to_points: Callable[[Array], Array]
    are_continuous: np.ndarray
    linked: Sequence[Indices] = ()

    @classmethod
    def of(
        cls,
        factor: Array,
        to_points: Callable[[Array], Array],
        are_continuous: np.ndarray,
        linked: Sequence[Indices],
    ) -> "ScoreMap":
        """The map, with the identity in place of the `linked` blocks' parts of `factor`."""
        factor = factor.copy()
        for block in linked:
            factor[np.ix_(block, block)] = np.eye(len(block))
        return cls(factor, to_points, are_continuous, linked)

    def factor_at(self, scores: Array) -> Array:
        """The `factor` of the Gaussian copula that the map is like near the `(d,)` `scores`."""
        factor = self.factor.copy()
        for block in self.linked:
            steps = _STEP * np.eye(len(scores))[block]
            changes = (self.to_points(scores + steps) - self.to_points(scores - steps)).T[block]
            moves = np.diag(changes) != 0
            rows = changes[moves] / np.linalg.norm(changes[moves], axis=1, keepdims=True)
            factor[np.ix_(block[moves], block)] = rows
        return factor


class ScoreProposal(Protocol):
    """An importance-sampling distribution, to draw from in place of standard normals."""

    def moved(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Turn standard normal draws into draws of this distribution and importance weights."""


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
        Which independently scrambled Sobol sample each point is from; None for measured rows.
    rows : (n,) integer array or None
        If the distribution has a `record`, the row of it that each point has.
    """

    points: Array
    weights: Array
    scores: Array | None = None
    replicates: Indices | None = None
    rows: Indices | None = None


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
        Properties that not every method supports, such as dependent or discrete inputs.
    size : float
        The number of measured rows; infinite for a distribution that is not a table of rows.
    uncertain : JointDraws or None
        Posterior draws of the distribution, if it is uncertain. The other attributes then describe
        the distribution with that uncertainty included.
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
    def record(self) -> Record | None:
        """The measured rows, if their error takes more than counting the points that are drawn."""
        return None

    def rows_at(self, scores: Array) -> Indices | None:
        """The row of the `record` that each of the `(n, d)` normal `scores` maps to, if any."""
        return None

    @property
    def is_independent(self) -> bool:
        """Whether the inputs are known to be independent of one another."""
        return not self.features & {Feature.DEPENDENT, Feature.MEASURED, Feature.ROWS_BESIDE}

    @property
    def is_from_data(self) -> bool:
        """Whether the distribution comes from data, whose error no further sampling removes."""
        return bool(self.uncertain or self.record) or np.isfinite(self.size)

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
        """Draw `(count, d)` points by the given sampling `method`.

        `stretch` transforms the underlying standard normal draws, to reach further into the tails.
        A distribution of measured rows ignores `stretch`.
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
        """Split a sample of about `size` points into batches; return a function to draw each.

        `proposal`, if given, is the importance-sampling distribution to draw from.
        """

    @abstractmethod
    def score_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        """The map from independent standard normal values to points of the inputs.

        If the distribution is estimated from data, `rng` draws one plausible distribution to map
        to.
        """

    def conditioning_map(self, rng: np.random.Generator | None = None) -> ScoreMap:
        """Like `score_map`, for drawing some inputs given others. Measured rows cannot be."""
        return self.score_map(rng)

    def typical_map(self) -> ScoreMap:
        """Like `score_map`, but an uncertain marginal uses the median of its posterior draws."""
        return self.score_map()

    def points_under(self, draws: Indices, scores: Array) -> Array:
        """Map `(n, d)` standard normal `scores` to `(draws, n, d)` points of the inputs.

        `draws` says which posterior draws of an uncertain input distribution to use.
        """
        return np.array([self.score_map().to_points(scores)] * len(draws))

    @abstractmethod
    def check_score_map(self, names: Names, *, in_tail: bool) -> Iterator[Finding]:
        """Yield findings if `conditioning_map` may misrepresent the inputs.

        `in_tail` says that the map is to be used in a tail, and not for the whole distribution.
        """

    @abstractmethod
    def stands_apart(self, columns: Indices) -> bool:
        """Whether these inputs are known to be independent of all the others."""

    @abstractmethod
    def moment_rules(self, columns: Indices, together: int, degree: int) -> Iterator[MomentRule]:
        """Yield quadrature rules for products of polynomials of up to `degree` in the `columns`.

        Every subset of the columns whose size is `together` is covered by a single rule.
        """

    def gauss_rules(self) -> GaussRules:
        """The data for building quadrature grids. Discrete or measured inputs are refused."""
        refuse_conflicts(self.features | {Feature.GAUSS_RULE})
        raise AssertionError("The table of conflicts refuses this.")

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

    The middle node is subtracted first, so that rounding leaves a constant an sd of exactly 0.
    """
    origin = nodes[:, nodes.shape[1] // 2]
    shifted = nodes - origin[:, None]
    offset = shifted @ weights
    return origin + offset, np.sqrt((shifted - offset[:, None]) ** 2 @ weights)
