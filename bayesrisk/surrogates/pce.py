"""`MultiFidelityPCE`: an expansion of the low fidelity, plus a smaller one of its correction."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import are_pairs
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.chaos.terms import Products
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, check_count, check_number, listing, located
from bayesrisk.findings import announce, concerning
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.projection import PROJECTION, Projection
from bayesrisk.inputs.joint import Inputs, features_of
from bayesrisk.inputs.points import as_runs, match
from bayesrisk.inputs.quadrature import Grid, GridKind, GridVariables, order_of_terms
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import Bounds
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.multi_fidelity import MultiFidelity
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCE

AVERAGED_RUNS = Check(
    "averaged-runs",
    topic="Several fidelities",
    when="A point of a projection's grid has several outputs.",
    fails=False,
    message="{count} point(s) were run again with other outputs, which are averaged.",
    remedy="For noisy runs, use fit.",
)


@dataclass(frozen=True, repr=False)
class MultiFidelityPCE(MultiFidelity):
    """A polynomial chaos expansion of the low fidelity, plus one of its correction to the high.

    This is equation 25 of Palar et al. `project` is the paper's method, which needs runs at the
    grids' `points`. `fit` is a Bayesian regression on any runs.

    Parameters
    ----------
    inputs : Inputs
    level, offset : int
        For `project`: the low-fidelity model's grid has the order `level` (the paper's w), and the
        correction's an order that is `offset` (its q) lower.
    grid : {"smolyak", "tensor"}
        For `project`: the kind of grid.
    model : DDGPCE, or a sequence with one for each fidelity, optional
        For `fit`: the bases and priors; by default, chosen from the data.
    """

    inputs: Inputs
    _: KW_ONLY
    level: int = 3
    offset: int = 1
    grid: GridKind = "smolyak"
    model: DDGPCE | Sequence[DDGPCE] | None = None

    def __post_init__(self) -> None:
        order = check_count("level", self.level)
        if check_count("offset", self.offset, least=0) > order:
            raise InputError(f"offset ({self.offset}) cannot exceed level ({order}). Lower it.")
        models = self.model if isinstance(self.model, list | tuple) else [self.model]
        if self.model is not None and not all(isinstance(model, DDGPCE) for model in models):
            raise InputError("Each model must be a DDGPCE. For a Kriging term, use CoKriging.")
        self._regression()

    def _regression(self) -> CoKriging:
        return CoKriging(self.inputs, model=self.model or DDGPCE(self.inputs))

    def _bounds_at(self, fidelity: int) -> Bounds:
        return self._regression()._bounds_at(fidelity)

    @property
    def _has_priors(self) -> bool:
        return self._regression()._has_priors

    def _plan(self, fidelities: list[Runs], settings: Settings) -> object:
        return self._regression()._plan(fidelities, settings)

    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        return self._regression()._infer(fidelities, settings, rng)

    @cached_property
    def _variables(self) -> GridVariables:
        refuse_conflicts(features_of(self.inputs) | {Feature.PROJECTION})
        return self.inputs.distribution.gauss_rules().variables()

    @cached_property
    def _grids(self) -> tuple[Grid, Grid, Array, Indices]:
        """The low- and high-fidelity quadrature grids, and the union of their points.

        The fourth result is the row of each high-fidelity point in that union.
        """
        fine, coarse = (self._variables.grid(self.level - k, self.grid) for k in (0, self.offset))
        # Gauss rules do not nest, so a lower grid may have points that a higher one lacks.
        both = pd.DataFrame(np.vstack([fine.points, coarse.points]))
        numbers = both.groupby(list(both.columns), sort=False).ngroup().to_numpy()
        return fine, coarse, both.drop_duplicates().to_numpy(), numbers[len(fine.points) :]

    @property
    def points(self) -> list[pd.DataFrame]:
        """The low-fidelity and the high-fidelity points that `project` needs.

        The second table is a subset of the first, with the same index.
        """
        *_, standard, high = self._grids
        low = pd.DataFrame(self._variables.to_points(standard), columns=list(self.inputs.names))
        return [low, low.iloc[high].copy()]

    def cost(self, ratio: float, fit: Posterior | None = None) -> float:
        """The cost of `points`, or of a `fit`'s runs, in high-fidelity runs.

        A low-fidelity run costs `ratio` of one.

        Returns
        -------
        float
            The number of high-fidelity runs, plus `ratio` times the number of low-fidelity ones.
        """
        if fit is not None and not (isinstance(fit, Posterior) and len(fit.levels) == 2):
            raise InputError("cost takes a fit of two fidelities. For a projection, leave fit out.")
        tables = self.points if fit is None else [each.points for each in fit.levels]
        return len(tables[-1]) + check_number("ratio", ratio, positive=True) * len(tables[0])

    def project(self, levels: Sequence[tuple[Any, Any]], *, rho: float | None = 1.0) -> Projection:
        """Compute the expansion's coefficients by quadrature (pseudo-spectral projection).

        The result is one polynomial, with no posterior uncertainty.

        Parameters
        ----------
        levels : sequence of (X, y)
            The low-fidelity runs, then the high-fidelity ones, at `points`. They may come in any
            order, and with other runs among them. One pair, at the first of `points`, gives a plain
            expansion.
        rho : float or None
            The correction is the high-fidelity output less rho times the low-fidelity one. The
            paper has 1; None takes the least-squares slope at the high-fidelity points.

        Returns
        -------
        Projection
            The polynomial, with the output's `mean` and `variance`. `sobol` takes it.

        Examples
        --------
        >>> pce = br.MultiFidelityPCE(inputs, level=3, offset=1)
        >>> coarse, fine = pce.points
        >>> projection = pce.project([(coarse, stress(coarse) - 1), (fine, stress(fine))])
        >>> round(projection.mean, 2)
        5.03
        """
        if not are_pairs(levels) or len(levels) not in (1, 2):
            raise InputError("Give the runs as [(X_low, y_low), (X_high, y_high)].")
        if rho is not None:
            check_number("rho", rho)
        fine, coarse, _, high_rows = self._grids
        tables = self.points if len(levels) == 2 else [self.points[0][: len(fine.points)]]
        outputs = []
        findings = []
        for number, ((X, y), wanted) in enumerate(zip(levels, tables, strict=True)):
            with located(f"Fidelity {number}"):
                values, differing = self._outputs_at(wanted, X, y)
            outputs.append(values)
            if differing:
                findings += concerning(
                    f"Fidelity {number}", [AVERAGED_RUNS.finding(count=differing)]
                )
        powers, coefficients = _centred_projection(fine, outputs[0][: len(fine.points)])
        columns = np.flatnonzero(self.inputs.distribution.sd)
        dimension = len(self.inputs)
        polynomial = Polynomial.in_columns(powers, coefficients[None], columns, dimension)
        pairs_run = np.empty((2, 0))
        if len(outputs) == 2:
            pairs_run = np.array([outputs[0][high_rows], outputs[1]])
            if rho is None:
                low, high = pairs_run - pairs_run.mean(axis=1, keepdims=True)
                rho = float(low @ high / (low @ low)) if low.any() else 1.0
            powers, coefficients = _centred_projection(coarse, pairs_run[1] - rho * pairs_run[0])
            correction = Polynomial.in_columns(powers, coefficients[None], columns, dimension)
            polynomial = correction.on_top_of(polynomial, np.array([rho]))
        basis = Products(polynomial.powers[:, columns], fine.recurrences)
        change = self._last_change(polynomial, rho or 0.0)
        projection = Projection(self.inputs, polynomial, basis, pairs_run, change, findings)
        announce(f for f in projection.findings if f.failed or f.code != PROJECTION.code)
        return projection

    def _last_change(self, polynomial: Polynomial, rho: float) -> float:
        """The variance of `polynomial`'s terms that quadrature grids one order lower would lack.

        `rho` multiplies the low-fidelity expansion within it.
        """

        def added_by(part: Polynomial, order: int) -> Polynomial:
            is_new = order_of_terms(part.powers, self.grid) == order
            return Polynomial(part.powers, part.coefficients * is_new)

        added = added_by(polynomial.cheaper or polynomial, self.level)
        correction = polynomial.correction
        if correction:
            if self.offset == self.level:
                return np.inf  # one high-fidelity run says nothing of how the correction varies
            added = added_by(correction, self.level - self.offset).on_top_of(added, np.array([rho]))
        return float((added.coefficients**2).sum())

    def _outputs_at(self, wanted: pd.DataFrame, X: Any, y: Any) -> tuple[Array, int]:
        """The mean output at each `wanted` point, and how many points have runs that disagree."""
        points, given = as_runs(X, y, self.inputs.names)
        good = np.isfinite(given)
        distinct, repeats = np.unique(points[good], axis=0, return_inverse=True)
        runs = pd.Series(given[good]).groupby(repeats.ravel())
        rows = match(
            distinct, wanted.to_numpy(), self.inputs.distribution.mean, self.inputs.distribution.sd
        )
        values = np.full(len(wanted), np.nan)
        values[rows[rows >= 0]] = runs.mean()[rows >= 0]
        missing = wanted.index[np.isnan(values)]
        if len(missing):
            hint = "If the other runs were meant for them, check their units and digits. "
            raise InputError(
                f"a projection needs an output at every one of its points, and {len(missing)} lack "
                f"one: {listing(missing.tolist())}. {hint * bool((rows < 0).any())}Run those, or "
                "pass the runs to fit."
            )
        return values, int((runs.nunique() > 1)[rows >= 0].sum())


def _centred_projection(grid: Grid, values: Array) -> tuple[Indices, Array]:
    """The powers and coefficients of the polynomial expansion of `values`, by quadrature on `grid`.

    The first value is subtracted and added back, so that a large offset causes no rounding error.
    """
    powers, coefficients = grid.project(values - values[0])
    coefficients[0] += values[0]
    return powers, coefficients
