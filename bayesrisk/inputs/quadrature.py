"""Tensor and Smolyak grids, as signed sums of tensor products of one-input rules."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import linalg, special

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.marginals import SCORES, WEIGHTS
from bayesrisk.inputs.plans import unit_sample

GridKind: TypeAlias = Literal["smolyak", "tensor"]

MAX_ORDER = 12
MAX_GRID_CELLS = 2**25  # points of all the tensor products together, times the inputs
_SOBOL_POINTS = 2**17


def linear_growth(order: int) -> int:
    """The number of points in a one-input rule of this order, as in Palar et al."""
    return 2 * order + 1


@dataclass(frozen=True, eq=False)
class Grid:
    """A tensor or Smolyak quadrature grid, in standardised and independent inputs.

    Attributes
    ----------
    recurrences : (d, 2, degree) array
        The three-term recurrence coefficients of each input's orthonormal polynomials.
    points : (n, d) array
        The grid's points, with no repeats.
    tensors : list
        For each tensor product: its factor in the sum, its number of nodes along each input, and
        its rows of `points`, with the last input changing fastest.
    """

    recurrences: Array
    points: Array
    tensors: list[tuple[int, tuple[int, ...], Indices]]

    @classmethod
    def of(
        cls,
        tables: Array,
        order: int,
        kind: GridKind = "smolyak",
        growth: Callable[[int], int] = linear_growth,
    ) -> "Grid":
        """Build the grid from `tables`, a row of standardised quantiles for each input.

        `growth` gives a one-input rule's number of points from its order (Palar et al., equation
        21).
        """
        dimension = len(tables)
        order = check_grid(dimension, order, kind, growth)
        sizes = [growth(k) for k in range(order + 1)]
        recurrences = np.array([recurrence(table, WEIGHTS, sizes[-1]) for table in tables])
        if not recurrences[:, 1, :-1].all():
            raise InputError(
                f"An input has no Gauss rule of {sizes[-1]} points. Lower the grid's order "
                "(level=)."
            )
        # Rounding lets the rules of a symmetric input share their middle node.
        nodes = [{n: gauss_rule(r, n)[0].round(11) + 0.0 for n in sizes} for r in recurrences]
        shapes = []
        factors = []
        blocks = []
        for factor, orders in _combination(dimension, order, kind):
            shape = tuple(sizes[k] for k in orders)
            places = _places(shape)
            axes = [
                input_nodes[n][place]
                for input_nodes, n, place in zip(nodes, shape, places.T, strict=True)
            ]
            blocks.append(np.column_stack(axes))
            shapes.append(shape)
            factors.append(factor)
        points, rows = np.unique(np.vstack(blocks), axis=0, return_inverse=True)
        pieces = np.split(rows.ravel(), np.cumsum([len(block) for block in blocks])[:-1])
        return cls(recurrences, points, list(zip(factors, shapes, pieces, strict=True)))

    @cached_property
    def _transforms(self) -> list[dict[int, Array]]:
        sizes = {n for _, shape, _ in self.tensors for n in shape}
        return [{n: gauss_rule(r, n)[1] for n in sizes} for r in self.recurrences]

    @property
    def weights(self) -> Array:
        """The quadrature weights. Those of a Smolyak grid may be negative."""
        total = np.zeros(len(self.points))
        for factor, shape, rows in self.tensors:
            product = np.ones(1)
            for transforms, n in zip(self._transforms, shape, strict=True):
                product = np.outer(product, transforms[n][0]).ravel()
            total[rows] += factor * product
        return total

    def project(self, values: Array) -> tuple[Indices, Array]:
        """Expand `values`, given at the grid's points, in orthonormal polynomials.

        Returns the `(terms, d)` powers and the coefficients. Each tensor product is expanded
        separately and the results are combined, since the whole grid's weights would alias high
        degrees into low ones.
        """
        powers = []
        parts = []
        for factor, shape, rows in self.tensors:
            part = values[rows]
            for transforms, n in zip(self._transforms, shape, strict=True):
                part = (transforms[n] @ part.reshape(n, -1)).T  # the next input comes to the front
            powers.append(_places(shape))
            parts.append(factor * part.ravel())
        distinct, terms = np.unique(np.vstack(powers), axis=0, return_inverse=True)
        return distinct, np.bincount(terms.ravel(), np.concatenate(parts)).astype(float)


def order_of_terms(powers: Indices, kind: GridKind) -> Indices:
    """For each term (a row of `powers`), the lowest grid order whose expansion includes that term.

    It assumes the default rule sizes, `linear_growth`.
    """
    orders = (powers + 1) // 2
    return orders.max(axis=1) if kind == "tensor" else orders.sum(axis=1)


def normal_grid(
    dimension: int,
    order: int,
    growth: Callable[[int], int],
) -> Grid:
    """A sparse grid of Gauss-Hermite rules, for standard normal inputs."""
    return Grid.of(np.tile(SCORES, (dimension, 1)), order, "smolyak", growth)


def check_grid(
    dimension: int, order: int, kind: GridKind, growth: Callable[[int], int] = linear_growth
) -> int:
    """Return a grid's `order` as an int, refusing a grid that is too large to build."""
    check_choice("grid", kind, get_args(GridKind))
    order = check_count("The grid's order (level)", order, least=0, most=MAX_ORDER)
    count = growth(order) ** dimension
    if kind == "smolyak":
        # Entry k counts the points of the tensor products whose orders sum to k.
        totals = [1] + [0] * order
        for _ in range(dimension):
            totals = [
                sum(totals[k - j] * growth(j) for j in range(k + 1)) for k in range(order + 1)
            ]
        count = sum(totals[max(order - dimension + 1, 0) :])
    if count * dimension > MAX_GRID_CELLS:
        raise InputError(
            f"A {kind} grid of order {order} in {dimension} inputs is past the limit of "
            f"{MAX_GRID_CELLS // dimension:,} points. Lower the grid's order (level=), or fit "
            "scattered runs."
        )
    return order


def _combination(dimension: int, order: int, kind: GridKind) -> list[tuple[int, Sequence[int]]]:
    """The tensor products whose signed sum is the grid: each one's factor and orders by input."""
    if kind == "tensor":
        return [(1, [order] * dimension)]
    return [
        ((-1) ** gap * math.comb(dimension - 1, gap), [raised.count(i) for i in range(dimension)])
        for gap in range(min(dimension, order + 1))
        for raised in itertools.combinations_with_replacement(range(dimension), order - gap)
    ]


def _places(shape: tuple[int, ...]) -> Indices:
    """Every index into `shape`, a row each; NumPy's own functions stop at 64 dimensions."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return np.arange(math.prod(shape))[:, None] // strides % shape


def recurrence(nodes: Array, weights: Array, degree: int) -> Array:
    """Three-term recurrence `(2, degree)` of the polynomials `p` orthonormal on weighted `nodes`.

    With rows `a` and `b`, `b[k] p[k+1] = (x - a[k]) p[k] - b[k-1] p[k-1]`. This is the Lanczos
    process with full reorthogonalisation. Past the degree that the nodes support, `b` is 0.
    """
    result = np.zeros((2, degree))
    vectors = np.sqrt(weights)[None, :]
    for k in range(degree):
        following = nodes * vectors[k]
        result[0, k] = following @ vectors[k]
        for _ in range(2):
            following = following - (vectors @ following) @ vectors
        norm = np.linalg.norm(following)
        if norm < 1e-7:
            break
        result[1, k] = norm
        vectors = np.vstack([vectors, following / norm])
    return result


def gauss_rule(coefficients: Array, count: int) -> tuple[Array, Array]:
    """The nodes of a Gauss rule of `count` points, and a `(count, count)` projection matrix.

    The matrix turns a function's values at the nodes into its orthonormal-polynomial coefficients;
    its first row is the quadrature weights. Both come from the polynomials' three-term recurrence
    `coefficients`, by Golub and Welsch's method.
    """
    shifts = coefficients[0, :count]
    norms = coefficients[1, : count - 1]
    nodes, vectors = linalg.eigh_tridiagonal(shifts, norms)
    return nodes, vectors * vectors[0]


@dataclass(frozen=True, eq=False)
class GaussRules:
    """What is needed of continuous inputs to build their Gauss rules and grids.

    A grid has an axis for each input that varies: the standardised input, with its own Gauss rule,
    or the input mapped to a standard normal, with the Hermite rule. Dependent inputs are mapped.

    Attributes
    ----------
    nodes : (d, len(SCORES)) array
        Each input's quantiles.
    are_bounded : (d,) boolean array
        Whether each input has two finite ends.
    from_scores : callable
        From independent normal scores and the positions of as many inputs, to those inputs' values.
    """

    nodes: Array
    mean: Array
    sd: Array
    are_bounded: np.ndarray
    is_independent: bool
    from_scores: Callable[[Array, Sequence[int]], Array]

    @cached_property
    def columns(self) -> Indices:
        """The positions of the inputs that vary."""
        return np.flatnonzero(self.sd)

    @cached_property
    def _are_heavy(self) -> np.ndarray:
        """Whether each input's tail is too heavy for an expansion in its own polynomials.

        A tail is heavy if its quantiles grow faster than about `z**3`, for the standard normal
        quantile `z`. A wide lognormal's do; an exponential's grow as `z**2`.
        """

        def reach(score: float) -> Array:
            ends = self.nodes[:, np.searchsorted(SCORES, [-score, score])]
            return np.abs(ends - self.mean[:, None]).max(axis=1)

        return reach(7) > reach(5) * (7 / 5) ** 3.2

    def variables(self, *, for_tails: bool = False) -> "GridVariables":
        """Choose each axis of a grid: the input itself, or the input mapped to a standard normal.

        Heavy-tailed and dependent inputs are mapped. With `for_tails`, every unbounded input is,
        because a skewed input's own Gauss rule puts no nodes in its short tail.
        """
        are_scores = ~self.are_bounded if for_tails else self._are_heavy
        return GridVariables(self, are_scores[self.columns] | (not self.is_independent))


@dataclass(frozen=True, eq=False)
class GridVariables:
    """The variables that a grid is built in, one for each input that varies.

    Each is the standardised input or, where `are_scores` is true, that input mapped to a
    standard normal.
    """

    rules: GaussRules
    are_scores: np.ndarray

    def _in_sds(self, values: Array) -> Array:
        columns = self.rules.columns
        return (values - self.rules.mean[columns]) / self.rules.sd[columns]

    def grid(self, order: int, kind: GridKind) -> Grid:
        """The grid of this order and kind, from the variables' Gauss rules."""
        tables = self._in_sds(self.rules.nodes[self.rules.columns].T).T
        tables[self.are_scores] = SCORES
        return Grid.of(tables, order, kind)

    def to_points(self, variables: Array) -> Array:
        """The `(n, d)` points of all the inputs, from values of the grid's variables."""
        rules = self.rules
        columns = rules.columns
        plain = rules.mean[columns] + rules.sd[columns] * variables
        scored = rules.from_scores(variables, columns.tolist())
        points = np.tile(rules.mean, (len(variables), 1))
        points[:, columns] = np.where(self.are_scores, scored, plain)
        return points

    def of_points(self, points: Array) -> Array:
        """The grid's variables at `(n, d)` points. The inputs must be independent."""
        columns = self.rules.columns
        variables = self._in_sds(points[:, columns])
        for k in np.flatnonzero(self.are_scores):
            variables[:, k] = np.interp(points[:, columns[k]], self.rules.nodes[columns[k]], SCORES)
        return variables

    def of_scores(self, scores: Array) -> Array:
        """Convert independent standard normal `scores`, a column per axis, to grid coordinates."""
        values = self.rules.from_scores(scores, self.rules.columns.tolist())
        return np.where(self.are_scores, scores, self._in_sds(values))


def gauss_hermite(order: int, dimension: int) -> tuple[Array, Array]:
    """A tensor rule for standard normals, without its points of negligible weight."""
    nodes, weights = special.roots_hermitenorm(order)
    grid = np.indices((order,) * dimension).reshape(dimension, -1).T
    products = (weights / weights.sum())[grid].prod(axis=1)
    matters = products > 1e-40
    return nodes[grid[matters]], products[matters]


def widened_sobol(dimension: int) -> tuple[Array, Array]:
    """A quadrature rule for high moments of standard normals: Sobol points and their weights.

    The points are spread wider than a standard normal, since high moments depend on the tails.
    """
    # The seed is fixed because a basis is a function of its arguments alone.
    cube = unit_sample(_SOBOL_POINTS, dimension, "sobol", np.random.default_rng(0))
    spread = 1 + min(0.5, 3 / dimension)
    scores = spread * special.ndtri(cube)
    weights = np.exp(-0.5 * (1 - spread**-2) * (scores**2).sum(axis=1))
    return scores, weights / weights.sum()
