"""Curves as a few principal components, each fitted as an output."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator, standardised
from bayesrisk._types import Array, Seed
from bayesrisk.errors import InputError
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Posterior

MAX_COMPONENTS = 24
_AT_ONCE = 2
_REMAINDERS = 8
_NEGLIGIBLE = 1e-7  # of the curves' variance
_BESIDE_THE_FITS = 0.5  # what is left out may be this share of the fits' own square error


@dataclass(frozen=True, eq=False)
class Components:
    """Curves as `centre + scores @ shapes`, with a posterior for each score.

    Attributes
    ----------
    runs : DataFrame
        The curve of each run that did not fail.
    fits : list of Fit
        Those of the first scores.
    remainders : list of Remainder
        Those of the next, scaled to stand for all that is left out.
    fit_each : callable
        Fits the columns of an `(n, k)` array, which has a row for every run.
    """

    runs: pd.DataFrame
    centre: Array
    shapes: Array
    fits: list[Fit]
    remainders: list["Remainder"]
    fit_each: Callable[[Array], list[Fit]]

    @classmethod
    def fitted(cls, curves: pd.DataFrame, fit_each: Callable[[Array], list[Fit]]) -> "Components":
        """Take components until the rest are smaller than what the fits miss."""
        whole = np.isfinite(curves.to_numpy()).all(axis=1)
        rows = curves.to_numpy()[whole]
        if len(rows) < 3 or not np.ptp(rows, axis=0).any():
            raise InputError(
                f"{len(rows)} runs have a whole curve, and three that differ are needed. Add runs, "
                "or leave out the positions that runs lack."
            )
        centre = rows.mean(axis=0)
        left, sizes, shapes = np.linalg.svd(rows - centre, False)
        # The sign is arbitrary, and so is fixed: no machine's rounding may change a draw.
        signs = np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1)])
        scores = np.full((len(curves), len(sizes)), np.nan)
        variances = sizes**2 / len(rows)
        scores[whole] = left * sizes * signs
        shapes = shapes * signs[:, None]
        matter = np.cumsum(variances[::-1])[::-1] > _NEGLIGIBLE * variances.sum()
        most = min(MAX_COMPONENTS, matter.sum(), len(rows) // 2)
        fits = list[Fit]()
        missed = 0.0
        while len(fits) < most and variances[len(fits) :].sum() > _BESIDE_THE_FITS * missed:
            fits += fit_each(scores[:, len(fits) : min(len(fits) + _AT_ONCE, most)])
            missed = sum(map(square_error, fits))
        # The components were made to suit these runs, and leave more of a new one.
        rest = variances[len(fits) :] * (len(rows) + len(fits)) / (len(rows) - len(fits))
        sds = np.sqrt(rest[:_REMAINDERS] * rest.sum() / (rest[:_REMAINDERS].sum() or 1))
        inputs = fits[0].inputs
        points = fits[0].points
        remainders = [Remainder(inputs, points, float(sd)) for sd in sds]
        runs = curves.set_axis(points.index)[whole]
        return cls(runs, centre, shapes[: len(fits) + len(sds)], fits, remainders, fit_each)

    @property
    def parts(self) -> list[Posterior]:
        """The posterior of each score."""
        return [*self.fits, *self.remainders]

    def curves(self, scores: Array, places: slice | np.ndarray = slice(None)) -> Array:
        """`(positions, ...)` values at some `places`, from `(parts, ...)` scores."""
        values = self.shapes[:, places].T @ scores.reshape(len(scores), -1)
        values += self.centre[places, None]
        return values.reshape(-1, *scores.shape[1:])


def square_error(fit: Posterior) -> float:
    """The mean square of its leave-one-out errors."""
    table = fit.leave_one_out
    return float(((table["observed"] - table["mean"]) ** 2).mean())


@dataclass(frozen=True, eq=False)
class Remainder:
    """Its paths are random planes of this `sd`, which do not average out within a tail."""

    inputs: Inputs
    points: pd.DataFrame
    sd: float

    findings = ()
    extrapolates = True
    stated_noise = 0.0

    @property
    def levels(self) -> tuple["Remainder"]:
        return (self,)

    @property
    def failed(self) -> pd.DataFrame:
        return self.points.iloc[:0]

    @property
    def leave_one_out(self) -> pd.DataFrame:
        return pd.DataFrame({"observed": 0.0, "mean": 0.0, "sd": self.sd}, self.points.index)

    def predict(self, X: Any, *, draws: int = 1) -> pd.DataFrame:
        return pd.DataFrame({"mean": np.zeros(len(X)), "sd": self.sd})

    def paths(self, count: int, *, seed: Seed = None) -> "_Planes":
        varies = self.inputs.distribution.sd > 0
        slopes = generator(seed).standard_normal((count, 1 + len(self.inputs)))
        return _Planes(self.inputs, self.sd * slopes / np.sqrt(1 + varies.sum()))


@dataclass(frozen=True, eq=False)
class _Planes:
    inputs: Inputs
    slopes: Array

    scatter_is_real = False
    cheaper = None
    polynomial = None

    def scatter(self, X: Any) -> Array:
        return np.zeros((len(self), 1))

    def __len__(self) -> int:
        return len(self.slopes)

    def __call__(self, X: Any) -> Array:
        distribution = self.inputs.distribution
        standard = standardised(as_points(X, self.inputs.names), distribution.mean, distribution.sd)
        return self.slopes[:, :1] + self.slopes[:, 1:] @ standard.T
