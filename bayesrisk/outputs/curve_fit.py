"""`CurveFit`: a posterior over curves, such as time series or profiles."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._types import Array, Points, Seed, TailName
from bayesrisk.errors import check_ci_prob
from bayesrisk.findings import Checked, Finding, announce
from bayesrisk.inputs.checks import check_known
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.outputs.along import cvar_along, drivers_along
from bayesrisk.outputs.combined import Combined
from bayesrisk.outputs.components import Components, square_error
from bayesrisk.outputs.several import NamedFunction, check_output, check_same_function
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.restating import check_restatable
from bayesrisk.posteriors.storage import ARRAYS, Stored, array_group, write_file
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.tail import Tail, check_level
from bayesrisk.runs.leave_one_out import (
    MISSED_RUNS,
    OVERCONFIDENT,
    POOR_FIT,
    check_left_out,
    explained_share,
    measure_left_out,
)
from bayesrisk.sensitivity.results import summarise

CURVE_QUANTITY = "curve_quantity"  # what its file calls it
# A component's own poor predictions say little, so each quantity's are checked in their place.
_OF_PREDICTIONS = {POOR_FIT.code, OVERCONFIDENT.code, MISSED_RUNS.code}
_CLEARLY_BETTER = 0.25  # in square error; only the components see a failure mode that no run has
_MATERIAL = 0.05  # of the variance; a smaller component's other checks are left out too
# The quantities that need no function of the user's, of the positions along the first axis.
_BUILT_IN: dict[str, Callable[[Any], Array]] = {
    "highest": lambda y: np.max(np.asarray(y), axis=0),
    "lowest": lambda y: np.min(np.asarray(y), axis=0),
    "value": lambda y: np.asarray(y)[0],
}


class CurveFit(Checked, Mapping[Any, OutputPosterior]):
    """The posterior of a curve, such as a time series, as `fit_outputs` returns it.

    It is also a mapping from each position along the curve to the posterior of the value there.

    Attributes
    ----------
    inputs : Inputs
    components : list of Fit
        A fit for the score of each principal component that is kept.
    reliable : bool
    warnings : list of str
    """

    def __init__(self, components: Components) -> None:
        self._curve = components
        self._positions = components.runs.columns
        self.components = list(components.fits)
        self.inputs = components.fits[0].inputs
        variance = components.runs.var(ddof=0).sum()
        left_out = float(np.sum(components.remainder_sds**2))
        self._left_out_share = left_out / variance
        self._q2 = explained_share(left_out + sum(map(square_error, self.components)), variance)
        self.findings = _inherited_findings(components)
        if self._q2 < POOR_FIT.limits["q2"]:
            self.findings += (POOR_FIT.finding(found=max(self._q2, 0), culprit=""),)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __contains__(self, position: object) -> bool:
        return position in self._positions

    def __getitem__(self, position: Hashable) -> OutputPosterior:
        check_output(position, self._positions)
        function = NamedFunction(_BUILT_IN["value"], [position])
        return self._best(OfCurve(self._curve, f"The curve at {position!r}", function, "value"))

    def combine(self, function: Callable[[Any], Any]) -> OutputPosterior:
        """The posterior of a quantity of the whole curve, such as its mean.

        Parameters
        ----------
        function : callable
            As for `Fits.combine`. It gets a mapping from the positions to arrays, which NumPy takes
            as one array with the positions along axis 0.

        Returns
        -------
        OutputPosterior
            Every estimator takes it. The quantity is also fitted directly, as an output of its own,
            and that `Fit` is returned if it predicts the runs clearly better.
        """
        at_runs = self._curve.runs.to_numpy().T[:, None]
        named = NamedFunction.reading(function, self._positions.tolist(), at_runs)
        return self._best(OfCurve(self._curve, "A function of the curve", named))

    def peak(self, tail: TailName = "upper") -> OutputPosterior:
        """The posterior of the curve's highest value, wherever that is.

        Parameters
        ----------
        tail : {"upper", "lower"}
            "lower" gives the lowest value instead.

        Returns
        -------
        OutputPosterior
            As from `combine`.
        """
        extreme = "highest" if Tail.of(tail) is Tail.UPPER else "lowest"
        function = NamedFunction(_BUILT_IN[extreme], self._positions.tolist())
        return self._best(OfCurve(self._curve, "The curve's peak", function, extreme))

    def _best(self, of_components: "OfCurve") -> OutputPosterior:
        """The better posterior of a curve's quantity: through the components, or a direct fit.

        `of_components` computes the quantity from the fitted principal components. A direct fit to
        the quantity's values replaces it if the leave-one-out error is clearly smaller, as may
        happen for a peak that moves along the curve.
        """
        X = of_components.points
        observed = of_components.leave_one_out[["observed"]].reindex(X.index)
        [direct] = self._curve.fitter(X, observed)
        best: OutputPosterior = of_components
        if square_error(direct) < _CLEARLY_BETTER * square_error(of_components):
            best = direct._restated(self.inputs)
        announce(best.findings, stacklevel=4, known=self.findings)
        return best

    def predict(self, X: Points) -> pd.DataFrame:
        """The posterior mean of the curve at some points.

        Parameters
        ----------
        X : DataFrame (by name) or (n, d) array (by order)

        Returns
        -------
        DataFrame
            A row for each point, and a column for each position.
        """
        points = as_points(X, self.inputs.names)
        scores = np.array([part.predict(points)["mean"] for part in self._curve.parts])
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(self._curve.curves(scores).T, index, self._positions)

    def cvar(
        self,
        level: float = 0.99,
        *,
        tail: TailName = "upper",
        ci_prob: float = 0.95,
        safety_factor: float = SAFETY_FACTOR,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """The CVaR at every position, with the options of `cvar`.

        It makes none of the checks of a tail. For those, pass one position to `cvar`.

        Returns
        -------
        DataFrame
            A row for each position: the CVaR's `value`, and its interval from `lower` to `upper`.
        """
        level = check_level(level)
        ci_prob = check_ci_prob(ci_prob)
        check_safety_factor(safety_factor)
        announce(check_known(self.inputs))
        draws = cvar_along(self._curve, level, Tail.of(tail), safety_factor, generator(seed))
        return summarise(draws.T, ci_prob, self._positions)

    def sobol(self, *, seed: Seed = None) -> pd.DataFrame:
        """The Sobol indices of the mean curve, at every position.

        For their intervals, pass one position to `sobol`.

        Returns
        -------
        DataFrame
            A row for each position. `["first"]`, `["total"]` and `["shapley"]` each have a column
            for each input.
        """
        indices = drivers_along(self._curve, generator(seed))
        names = list(self.inputs.coordinates.inputs)
        tables = {
            kind: pd.DataFrame(rows, self._positions, names) for kind, rows in indices.items()
        }
        return pd.concat(tables, axis=1)

    def with_inputs(self, inputs: Inputs) -> "CurveFit":
        """The same curve under another distribution of its inputs; see `Fit.with_inputs`.

        Returns
        -------
        CurveFit
        """
        check_restatable(self.components[0].functions.inputs, inputs)
        restated = CurveFit(self._curve.restated(inputs))
        announce(restated.findings, known=self.findings)
        return restated

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole curve's posterior to one netCDF file, which `load` reads."""
        write_file(self._curve.stored(), Path(path))

    def __repr__(self) -> str:
        return self._printed(
            f"Curves of {len(self)} points, from {len(self._curve.runs)} runs: "
            f"{len(self.components)} components, which leave out {self._left_out_share:.2g} of the "
            "variance",
            f"loo_q2 {self._q2:.5g}, {self._verdict}",
        )


def _inherited_findings(curve: Components) -> tuple[Finding, ...]:
    """The findings that a curve takes over from the fits of its larger components.

    Those about leave-one-out predictions are left out, since the predictions of each quantity
    derived from the curve, such as its peak, are checked separately.
    """
    variance = curve.runs.var(ddof=0).sum()
    large = [
        fit for fit in curve.fits if fit.leave_one_out["observed"].var() > _MATERIAL * variance
    ]
    findings = (finding for fit in large or curve.fits[:1] for finding in fit.findings)
    return tuple(dict.fromkeys(f for f in findings if f.code not in _OF_PREDICTIONS))


@dataclass(frozen=True, eq=False)
class _OfScores:
    """A `function` of the curve's values at `places`, called on principal component scores."""

    curve: Components
    function: NamedFunction
    places: np.ndarray

    def __call__(self, scores: Array) -> Array:
        return self.function(self.curve.curves(scores, self.places))


class OfCurve(Combined):
    """The posterior of a function of a curve's values, such as its peak.

    `built_in` is the function's key in `_BUILT_IN`, or None for a user's own.
    """

    def __init__(
        self,
        curve: Components,
        description: str,
        function: NamedFunction,
        built_in: str | None = None,
    ) -> None:
        self._curve = curve
        self._function = function
        self._built_in = built_in
        self._places = curve.runs.columns.get_indexer(function.names)
        of_scores = _OfScores(curve, function, self._places)
        super().__init__(description, curve.parts, of_scores, len(self._places))
        predictions = self._predictions
        figures = measure_left_out(predictions)
        of_predictions = check_left_out(predictions, figures, float(predictions.observed.std()))
        self.findings = (*_inherited_findings(curve), *of_predictions)

    def _observed(self) -> Array:
        """The quantity's value at each run, from its whole curve and not from the components."""
        curves = self._curve.runs.loc[self._runs].to_numpy()
        return self._function(curves.T[self._places, None])[0]

    def _restated(self, inputs: Inputs) -> "OfCurve":
        return OfCurve(
            self._curve.restated(inputs), self._description, self._function, self._built_in
        )

    def _stored(self) -> Stored:
        description = {
            "model": CURVE_QUANTITY,
            "title": self._description,
            "built_in": self._built_in,
        }
        arrays = {"places": self._places, "observed": self._observed()}
        return Stored(description, {ARRAYS: array_group(arrays)}, [self._curve.stored()])

    @classmethod
    def restore(
        cls, stored: Stored, curve: Components, function: Callable[[Any], Any] | None
    ) -> "OfCurve":
        """Rebuild the posterior from its saved data, given its curve and any user's function."""
        built_in = stored.description["built_in"]
        names = curve.runs.columns[stored.arrays["places"]].tolist()
        named = NamedFunction(_BUILT_IN[built_in] if function is None else function, names)
        quantity = cls(curve, stored.description["title"], named, built_in)
        check_same_function(quantity._observed(), stored.arrays["observed"])
        return quantity

    def __reduce__(self) -> tuple[Callable[..., "OfCurve"], tuple[Any, ...]]:
        return OfCurve, (self._curve, self._description, self._function, self._built_in)
