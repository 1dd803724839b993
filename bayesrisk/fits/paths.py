"""Functions drawn from a fit, with their scatter, in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.fits.scatter import OutlierScatter
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import QueryPoints
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Deviations
from bayesrisk.runs.warp import Warp
from bayesrisk.selection.structure import ModelStructure


class SamplePaths:
    """Posterior functions. Call it on points for a `(paths, n)` array."""

    scatter_is_real = False

    def __init__(
        self,
        structures: Sequence[ModelStructure],
        groups: list[PathGroup[Any]],
        shapes: Sequence[Warp] = (),
        wild: Sequence[OutlierScatter] = (),
        *,
        is_orthonormal: bool = True,
    ) -> None:
        *self._below, self._structure = structures
        self._groups = groups
        self._shapes = shapes or [Warp()] * len(groups)
        self._wild = wild
        self._is_orthonormal = is_orthonormal
        self._curves = [group.gp.warp_at(group.parameters) for group in groups]
        # The runs cannot tell how a warp goes on beyond them. These are arcsine quantiles.
        self._levellings = np.sin(np.pi / 2 * (np.arange(len(groups)) + 0.5) / len(groups)) ** 2
        self._ends = np.cumsum([0, *map(len, groups)])
        self._owners = np.repeat(np.arange(len(groups)), np.diff(self._ends))  # each path's group

    def __len__(self) -> int:
        return len(self._owners)

    @property
    def cheaper(self) -> "SamplePaths | None":
        """The same draws at the fidelity below, corrected by the higher-fidelity runs too."""
        groups = [group.lower for group in self._groups if group.lower is not None]
        return (
            SamplePaths(self._below, groups, is_orthonormal=self._is_orthonormal)
            if groups
            else None
        )

    @property
    def polynomial(self) -> Polynomial | None:
        """The paths as polynomials that are orthonormal in independent inputs, if they are so.

        It is None with a Kriging term, a warp, a varying rho, or inputs that are dependent,
        discrete, measured or restated.
        """
        structure = self._structure
        expansion = self._structure.expansion
        link = self._structure.link
        measure = structure.runs.inputs.distribution
        # A discrete input's polynomials are orthonormal to only two or three digits.
        is_plain = not measure.features
        is_plain = (is_plain and self._is_orthonormal) or len(expansion) == 1
        if (
            structure.kernel
            or structure.is_warped
            or not is_plain
            or (link and len(link.basis) > 1)
        ):
            return None
        centre, scale = structure.runs.centre_and_scale
        coefficients = scale * np.vstack([group.coefficients for group in self._groups])
        coefficients[:, 0] += centre
        powers = expansion.products.powers
        dimension = len(structure.runs.inputs)
        polynomial = Polynomial.in_columns(powers, coefficients, expansion.columns, dimension)
        if link is None:
            return polynomial
        if self.cheaper is None or (below := self.cheaper.polynomial) is None:
            return None
        of_groups = [group.parameters[RHO][0] for group in self._groups]
        rho = link.rho_unit * np.repeat(of_groups, np.diff(self._ends))
        lower_centre, lower_scale = self._below[-1].runs.centre_and_scale
        polynomial.coefficients[:, 0] -= rho * (lower_centre + lower_scale * link.centre)
        return polynomial.on_top_of(below, rho)

    def scatter(self, X: Any) -> Array:
        """`(paths, 1)` or `(paths, n)` sds of the learned noise; to first order, under a warp."""
        sds = self._structure.runs.centre_and_scale[1] * self._noises(X)[self._owners]
        if not self._structure.is_warped:
            return sds
        blocks = np.split(self._standardised(self(X)), self._ends[1:-1])
        log_slopes = [curve.forward(b)[1] for curve, b in zip(self._curves, blocks, strict=True)]
        return sds / np.exp(np.vstack(log_slopes))

    def _noises(self, X: Any) -> Array:
        """`(groups, 1)` or `(groups, n)` sds, on the scale that the parts explain."""
        points = self._structure.expansion.standardise(
            as_points(X, self._structure.runs.inputs.names)
        )
        return np.array([g.gp.noise.learned_sd(g.parameters, points) for g in self._groups])

    def _standardised(self, values: Array) -> Array:
        centre, scale = self._structure.runs.centre_and_scale
        return (values - centre) / (scale or 1)

    def deviations(self, X: Any, values: Array, factors: Array) -> Deviations:
        """As `deviations_of`. The noise has its learned shape, and is added on the warped scale."""
        sds = self._noises(X)
        scale = self._structure.runs.centre_and_scale[1]

        def deviate(rows: Indices, scores: Array) -> Array:
            moves = np.empty_like(scores)
            for group in np.unique(self._owners[rows]):
                own = self._owners[rows] == group
                outputs = self._standardised(values[rows[own]])
                steps = factors[rows[own]] * sds[group] * self._shapes[group].back(scores[own])
                moves[own] = scale * self._curves[group].change(outputs, steps)
                if self._wild:
                    moves[own] += factors[rows[own]] * self._wild[group].moves(scores[own])
            return moves

        return deviate

    def __call__(self, X: Any) -> Array:
        points = as_points(X, self._structure.runs.inputs.names)
        values = np.empty((len(self), len(points)))
        step = 2048 if len(points) > 8192 else max(64, -(-len(points) // 4))

        def fill(start: int) -> None:
            query = QueryPoints(self._structure.expansion.standardise(points[start : start + step]))
            for number, (group, curve) in enumerate(zip(self._groups, self._curves, strict=True)):
                block = slice(*self._ends[number : number + 2]), slice(start, start + step)
                values[block] = curve.back(group(query), self._levellings[number])

        thread_map(fill, range(0, len(points), step))
        centre, scale = self._structure.runs.centre_and_scale
        values *= scale
        values += centre
        return values
