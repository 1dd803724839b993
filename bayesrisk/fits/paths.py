"""Functions drawn from a fit, with the noise (scatter) about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk._blocks import blocks
from bayesrisk._parallel import MAX_THREADS, thread_map
from bayesrisk._types import Array, Indices, Points
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.fits.scatter import OutlierScatter, StatedNoisePaths
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.paths import PathGroup
from bayesrisk.gp.query import QueryPoints
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.functions import OutputPaths, PathValues, Scatter
from bayesrisk.runs.transform import OutputTransform
from bayesrisk.runs.warp import NO_WARP, Warp
from bayesrisk.selection.structure import ModelStructure

_POINTS_FOR_A_THREAD = 64, 2048  # at least, and at most


@dataclass(frozen=True, eq=False)
class _Group:
    """The drawn functions that share one hyperparameter draw; `rows` is their place among all."""

    rows: slice
    latent: PathGroup[Any]
    transform: OutputTransform
    shape: Warp
    outliers: OutlierScatter | None

    def latent_sds(self, standard: Array, uncut: Array, stated: Array | None) -> Array:
        """The noise's sd on the model's transformed scale, at the standardised points `standard`.

        It combines the learned noise with any `stated` sds. Those are in the output's units, and
        are converted by the transform's slope at `uncut`, the outputs before any bounds.
        """
        learned = self.latent.gp.noise.learned_sd(self.latent.parameters, standard)
        if stated is None:
            return learned
        return np.hypot(learned, stated * self.transform.derivative(uncut))

    def scattered(self, latent: Array, sds: Array, scores: Array, sizes: Array) -> Array:
        """Add noise to `latent` values, on the model's transformed scale, and convert to outputs.

        The standard normal `scores` are given the noise's learned shape and scaled by
        `sizes * sds`, where `sizes` is the fraction of the sd that counts. Any outliers are added
        last. No bounds are applied.
        """
        outputs = self.transform.to_uncut(latent + sizes * sds * self.shape.back(scores))
        return outputs + sizes * self.outliers.at(scores) if self.outliers else outputs


class FitPaths(OutputPaths):
    """Functions drawn from a fit, which can be evaluated anywhere, with or without noise.

    They are those of the last of `structures`, which come lowest fidelity first.

    Parameters
    ----------
    shapes, outliers : sequences
        The noise's shape and outliers, for each of `groups` (the functions that share a
        hyperparameter draw); empty for normal noise.
    stated : StatedNoisePaths, optional
        The noise stated for the runs, if it counts as real variation of the output.
    is_orthonormal : bool
        Whether the basis is orthonormal under the inputs that estimates are taken over.
    """

    def __init__(
        self,
        structures: Sequence[ModelStructure],
        groups: Sequence[PathGroup[Any]],
        shapes: Sequence[Warp] = (),
        outliers: Sequence[OutlierScatter] = (),
        stated: StatedNoisePaths | None = None,
        *,
        is_orthonormal: bool = True,
    ) -> None:
        *self._below, self._structure = structures
        runs = self._structure.runs
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        super().__init__(runs.inputs, runs.bounds, ends[-1])
        self._stated = stated
        self._is_orthonormal = is_orthonormal
        # The runs cannot tell how a warp goes on beyond them. These are arcsine quantiles.
        levellings = np.sin(np.pi / 2 * (np.arange(len(groups)) + 0.5) / len(groups)) ** 2
        self._groups = [
            _Group(
                rows=slice(ends[number], ends[number + 1]),
                latent=group,
                transform=self._structure.transform_at(group.parameters, levellings[number]),
                shape=shapes[number] if shapes else NO_WARP,
                outliers=outliers[number] if outliers else None,
            )
            for number, group in enumerate(groups)
        ]

    @property
    def scatter_is_real(self) -> bool:
        """Whether the noise is known to be real variation of the output, not error in the runs."""
        return self._stated is not None

    @property
    def cheaper(self) -> "FitPaths | None":
        """The same draws at the fidelity below, corrected by the higher-fidelity runs too."""
        groups = [group.latent.lower for group in self._groups if group.latent.lower is not None]
        if not groups:
            return None
        return FitPaths(self._below, groups, is_orthonormal=self._is_orthonormal)

    @property
    def polynomial(self) -> Polynomial | None:
        """The drawn functions as coefficients of orthonormal polynomials, if they are such.

        It is None with a Kriging term, a nonlinear output transform, bounds, or a varying factor on
        the fidelity below. So it is for inputs that are dependent, discrete, measured, or replaced
        through `with_inputs`.
        """
        structure = self._structure
        expansion = structure.expansion
        link = structure.link
        inputs = structure.runs.inputs
        # A discrete input's polynomials are orthonormal to only two or three digits.
        is_orthonormal = self._is_orthonormal and not inputs.distribution.features
        if not is_orthonormal and len(expansion) > 1:
            return None
        if structure.kernel or structure.is_warped or self.bounds or (link and len(link.basis) > 1):
            return None
        latent = np.vstack([group.latent.coefficients for group in self._groups])
        coefficients = structure.runs.transform.coefficients(latent)
        polynomial = Polynomial.in_columns(
            expansion.products.powers, coefficients, expansion.columns, len(inputs.coordinates)
        )
        if link is None:
            return polynomial
        below = self.cheaper.polynomial if self.cheaper else None
        if below is None:
            return None
        of_groups = [np.full(len(g.latent), g.latent.parameters[RHO][0]) for g in self._groups]
        rho = link.rho_unit * np.concatenate(of_groups)
        centre_below = self._below[-1].runs.transform.to_uncut(np.array(link.centre))
        polynomial.coefficients[:, 0] -= rho * centre_below
        return polynomial.on_top_of(below, rho)

    def evaluate(self, points: Array, scatter: Scatter | None = None) -> PathValues:
        uncut = np.empty((len(self), len(points)))
        with_scatter = uncut if scatter is None else np.empty_like(uncut)
        stated = None if scatter is None else self._stated_sds(points)

        def fill(columns: slice) -> None:
            query = QueryPoints(self._structure.expansion.standardise(points[columns]))
            for group in self._groups:
                cells = group.rows, columns
                latent = group.latent(query)
                uncut[cells] = group.transform.to_uncut(latent)
                if scatter is not None:
                    its_stated = None if stated is None else stated[cells]
                    sds = group.latent_sds(query.points, uncut[cells], its_stated)
                    sizes = scatter.sizes[group.rows]
                    with_scatter[cells] = group.scattered(latent, sds, scatter.scores[cells], sizes)

        step = int(np.clip(-(-len(points) // MAX_THREADS), *_POINTS_FOR_A_THREAD))
        thread_map(fill, blocks(len(points), 1, step))
        return PathValues(uncut, with_scatter, self.bounds)

    def uncut_scatter(self, points: Array) -> Array:
        """The noise's sd about each drawn function at `points`, ignoring the output's bounds.

        Under a nonlinear output transform it is a first-order approximation.
        """
        standard = self._structure.expansion.standardise(points)
        uncut = np.zeros((len(self), 1))  # with no warp, the derivative is the same at any output
        if self._structure.is_warped:
            uncut = self.evaluate(points).uncut
        learned = []
        for group in self._groups:
            outputs = uncut[group.rows]
            latent_sds = group.latent_sds(standard, outputs, None)
            learned.append(latent_sds / group.transform.derivative(outputs))
        stated = self._stated_sds(points)
        return np.vstack(learned) if stated is None else np.hypot(np.vstack(learned), stated)

    def deviations(
        self, X: Points, values: Array, factors: Array
    ) -> Callable[[Indices, Array], Array]:
        """A function that gives the noise about the drawn functions (paths) at `X`.

        `values` holds the paths' values there; only its shape is used. The noise's sd is multiplied
        by each path's entry in `factors`.

        Returns
        -------
        callable
            From some paths' rows, and a standard normal score for each at each point, to how far
            the noise moves their values.
        """
        points = as_points(X, self._names)

        def deviate(rows: Indices, scores: Array) -> Array:
            every_score = np.zeros(values.shape)
            every_score[rows] = scores
            moved = self.evaluate(points, Scatter(every_score, factors, np.random.default_rng(0)))
            return (moved.uncut_with_scatter - moved.uncut)[rows]

        return deviate

    def _stated_sds(self, points: Array) -> Array | None:
        if self._stated is None:
            return None
        return np.broadcast_to(self._stated(points), (len(self), len(points)))
