"""Curves as a few principal components, each fitted as an output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.outputs.several import describe_labels, restore_labels
from bayesrisk.posteriors.functions import Functions, Moments, NormalScatterPaths
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.storage import ARRAYS, Stored, array_group
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.transform import UNBOUNDED

CURVE = "curve"  # what its file calls it
MAX_COMPONENTS = 24
_AT_ONCE = 2
_REMAINDERS = 8
_NEGLIGIBLE = 1e-7  # of the curves' variance
_BESIDE_THE_FITS = 0.5  # what is left out may be this share of the fits' own square error


class Fitter(Protocol):
    """A function that fits a model to the scores of a curve's principal components."""

    def __call__(self, X: Any, scores: pd.DataFrame) -> list[Fit]:
        """Fit each column of `scores` at the inputs `X`."""

    def describe(self) -> dict[str, Any]:
        """The fitter's model and options, as JSON for the curve's file."""


@dataclass(frozen=True, eq=False)
class Components:
    """Curves as `centre + scores @ shapes`, with a posterior for each principal component's score.

    Attributes
    ----------
    runs : DataFrame
        The curve of each run that did not fail.
    fits : sequence of Fit
        A fit of each leading component's score, as a function of the inputs.
    remainder_sds : array
        The sds of the next few scores, scaled up to hold all the variance that is not fitted.
    """

    runs: pd.DataFrame
    centre: Array
    shapes: Array
    fits: Sequence[Fit]
    remainder_sds: Array
    fitter: Fitter

    @classmethod
    def fitted(cls, X: Any, curves: pd.DataFrame, fitter: Fitter) -> "Components":
        """Fit the curves' leading principal components, until the rest are too small to matter."""
        are_whole = np.isfinite(curves.to_numpy()).all(axis=1)
        rows = curves.to_numpy()[are_whole]
        if len(rows) < 3 or not np.ptp(rows, axis=0).any():
            raise InputError(
                f"{len(rows)} runs have a whole curve, and three that differ are needed. Add runs, "
                "or leave out the positions that runs lack."
            )
        centre = rows.mean(axis=0)
        left, sizes, shapes = np.linalg.svd(rows - centre, full_matrices=False)
        # The sign is arbitrary, and so is fixed: no machine's rounding may change a draw.
        signs = np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1)])
        shapes = shapes * signs[:, None]
        scores = np.full((len(curves), len(sizes)), np.nan)
        scores[are_whole] = left * sizes * signs
        variances = sizes**2 / len(rows)

        do_matter = np.cumsum(variances[::-1])[::-1] > _NEGLIGIBLE * variances.sum()
        most = min(MAX_COMPONENTS, do_matter.sum(), len(rows) // 2)
        fits: list[Fit] = []
        missed = 0.0
        while len(fits) < most and variances[len(fits) :].sum() > _BESIDE_THE_FITS * missed:
            further = scores[:, len(fits) : min(len(fits) + _AT_ONCE, most)]
            fits += fitter(X, pd.DataFrame(further, curves.index))
            missed = sum(map(square_error, fits))

        # The components were made to suit these runs, and leave more of a new one.
        rest = variances[len(fits) :] * (len(rows) + len(fits)) / (len(rows) - len(fits))
        sds = np.sqrt(rest[:_REMAINDERS] * rest.sum() / (rest[:_REMAINDERS].sum() or 1))
        runs = curves.set_axis(fits[0].points.index)[are_whole]
        return cls(runs, centre, shapes[: len(fits) + len(sds)], fits, sds, fitter)

    @property
    def parts(self) -> list[OutputPosterior]:
        """The posterior of each component's score: the fitted ones, then those too small to fit."""
        return [*self.fits, *(_Remainder(self.fits[0], float(sd)) for sd in self.remainder_sds)]

    def curves(self, scores: Array, places: slice | np.ndarray = slice(None)) -> Array:
        """The curves' values at the positions `places`, from their principal components' `scores`.

        The first axis runs over the components in `scores`, and over the positions in the result.
        """
        values = self.shapes[:, places].T @ scores.reshape(len(scores), -1)
        values += self.centre[places, None]
        return values.reshape(-1, *scores.shape[1:])

    def restated(self, inputs: Inputs) -> "Components":
        """These components, with each fit put under another distribution of the inputs."""
        return replace(self, fits=[fit._restated(inputs) for fit in self.fits])

    def stored(self) -> Stored:
        """The components and their fits, as the plain data that is saved."""
        description = {
            "model": CURVE,
            "positions": describe_labels(self.runs.columns),
            "fitter": self.fitter.describe(),
        }
        arrays = {
            "runs": self.runs.to_numpy(),
            "centre": self.centre,
            "shapes": self.shapes,
            "remainder_sds": self.remainder_sds,
        }
        parts = [fit._stored() for fit in self.fits]
        return Stored(description, {ARRAYS: array_group(arrays)}, parts)

    @classmethod
    def restore(cls, stored: Stored, fits: Sequence[Fit], fitter: Fitter) -> "Components":
        """Rebuild the components from their saved data, given the restored fits and fitter."""
        arrays = stored.arrays
        positions = pd.Index(restore_labels(stored.description["positions"]))
        index = fits[0].points.index.drop(fits[0].failed.index)
        runs = pd.DataFrame(arrays["runs"], index, positions)
        return cls(runs, arrays["centre"], arrays["shapes"], fits, arrays["remainder_sds"], fitter)


def square_error(posterior: OutputPosterior) -> float:
    """The mean square of a posterior's leave-one-out errors."""
    return LeaveOneOut.of(posterior.leave_one_out).square_error


class _Remainder(OutputPosterior):
    """The posterior of a curve's component that is too small to fit: only its `sd` is known.

    Its draws are random linear functions of the inputs, since independent noise would average out
    within a tail. Its runs and inputs are taken from the fit `beside`.
    """

    findings = ()

    def __init__(self, beside: Fit, sd: float) -> None:
        self._beside = beside
        self._sd = sd
        self.inputs = beside.inputs
        self.functions = _RandomPlanes(beside.functions.inputs, sd)

    @property
    def points(self) -> pd.DataFrame:
        return self._beside.points

    @property
    def leave_one_out(self) -> pd.DataFrame:
        return pd.DataFrame({"observed": 0.0, "mean": 0.0, "sd": self._sd}, self.points.index)

    def _restated(self, inputs: Inputs) -> "_Remainder":
        return _Remainder(self._beside._restated(inputs), self._sd)

    def _stored(self) -> Stored:
        raise AssertionError("It is stored with its curve.")


class _RandomPlanes(Functions):
    bounds = UNBOUNDED
    natural_bounds = UNBOUNDED

    def __init__(self, inputs: Inputs, sd: float) -> None:
        self.inputs = inputs
        self._sd = sd

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        return Moments(np.zeros(len(points)), np.full(len(points), self._sd))

    def uncut_typical(self, points: Array) -> Array:
        return np.zeros(len(points))

    def paths(self, count: int, rng: np.random.Generator) -> "_Planes":
        terms = 1 + np.count_nonzero(self.inputs.distribution.sd)
        scores = rng.standard_normal((count, 1 + len(self.inputs.coordinates)))
        return _Planes(self.inputs, self._sd * scores / np.sqrt(terms))

    def with_stated_noise(self) -> Functions:
        return self


class _Planes(NormalScatterPaths):
    """Drawn functions (paths) that are linear in the standardised inputs.

    Each row of `coefficients` is one path: its constant, and then a coefficient for each input.
    """

    def __init__(self, inputs: Inputs, coefficients: Array) -> None:
        super().__init__(inputs, UNBOUNDED, len(coefficients))
        self._distribution = inputs.distribution
        self._coefficients = coefficients

    def _uncut(self, points: Array) -> Array:
        standard = self._distribution.standardised(points)
        return self._coefficients[:, :1] + self._coefficients[:, 1:] @ standard.T

    def uncut_scatter(self, points: Array) -> Array:
        return np.zeros((len(self), 1))
