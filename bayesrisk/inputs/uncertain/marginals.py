"""Marginals that are a posterior over distributions, and not one distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate, special

from bayesrisk._compat import inference_data, pymc
from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.inputs.marginals import SCORES, Distribution, tabulated
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE, GRID

DRAWS = 1024
_ENVELOPE = 0.05  # the share of the draws that may lie beyond the widened distribution's far tail


class Uncertain(ABC):
    """An input whose distribution is uncertain, held as `DRAWS` posterior draws of it.

    Its SciPy methods, such as `ppf`, are those of the `widened` distribution, which covers them.
    """

    @property
    @abstractmethod
    def tables(self) -> Array:
        """Each drawn distribution's quantiles at the normal scores `GRID`: `(DRAWS, len(GRID))`."""

    @property
    @abstractmethod
    def widened(self) -> Array:
        """Quantiles at `SCORES` of the input with the uncertainty included, for sampling plans."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """A few words for printing: the marginal's families, and where it comes from."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The marginal as plain data, for a fit's file.

        Returns
        -------
        dict
            JSON, from which `load` rebuilds the marginal.
        """

    @cached_property
    def typical(self) -> Array:
        """The quantiles at `SCORES` of a typical draw: at each score, the median over the draws."""
        return _on_all_scores(np.median(self.tables, axis=0))

    @cached_property
    def _distribution(self) -> Distribution:
        return tabulated(self.widened)

    def __getattr__(self, name: str) -> Any:
        if name not in ("dist", "support", "mean", "std", "median", "cdf", "ppf", "isf", "rvs"):
            raise AttributeError(f"{type(self).__name__!r} has no attribute {name!r}")
        return getattr(self._distribution, name)


@dataclass(frozen=True, eq=False, repr=False)
class Inferred(Uncertain):
    """A marginal known from measurements, as `inferred` returns it.

    Its `mean`, `std`, `ppf` and `rvs` are those of the distribution widened by its uncertainty.

    Attributes
    ----------
    count : int
        The number of measurements.
    values : array or None
        The measurements; None if only their mean and sd were given.
    """

    count: int
    values: Array | None
    _families: np.ndarray
    _locations: Array
    _scales: Array
    _ends: tuple[float, float]

    @property
    def families(self) -> pd.Series:
        """The posterior probability of each family, likeliest first."""
        return pd.Series(self._families, name="family").value_counts(normalize=True)

    @cached_property
    def tables(self) -> Array:
        tables = np.empty((DRAWS, len(GRID)))
        for name in set(self._families):
            in_family = self._families == name
            parameters = self._locations[in_family], self._scales[in_family]
            tables[in_family] = ESTIMABLE[name].quantiles(*parameters, *self._ends)
        return tables

    @cached_property
    def widened(self) -> Array:
        """A table of the posterior predictive's quantiles.

        Its far tails could have no variance, so they are held to those of the widest 5% of draws.
        """
        low, high = np.quantile(self.tables, [_ENVELOPE, 1 - _ENVELOPE], axis=0)
        values = np.unique([low, high])
        scores = np.array([np.interp(values, table, GRID) for table in self.tables])
        below, above = (special.ndtri(special.ndtr(s * scores).mean(axis=0)) for s in (1, -1))
        predictive = np.interp(GRID, np.where(below < 0, below, -above), values)
        return _on_all_scores(np.clip(predictive, low, high))

    @cached_property
    def idata(self) -> Any:
        """Posterior draws of the input's `mean` and `sd` before any truncation, for ArviZ."""
        moments = np.empty((2, 4, DRAWS // 4))
        for name in set(self._families):
            in_family = self._families == name
            members = ESTIMABLE[name].distribution(
                self._locations[in_family], self._scales[in_family]
            )
            moments.reshape(2, -1)[:, in_family] = members.mean(), members.std()
        sample = {"chain": np.arange(4), "draw": np.arange(DRAWS // 4)}
        posterior = {"mean": (tuple(sample), moments[0]), "sd": (tuple(sample), moments[1])}
        groups = {"posterior": xr.Dataset(posterior, sample)}
        if self.values is not None:
            groups["observed_data"] = xr.Dataset({"values": ("measurement", self.values)})
        return inference_data(groups)

    @property
    def model(self) -> Any:
        """The `pm.Model` of the likeliest family. Its posterior is drawn exactly, with no chain."""
        if self.values is None:
            raise InputError("A mean and an sd have no PyMC model. Use bayesrisk.inferred(values).")
        pm = pymc()
        name = self.families.index[0]
        centre, spread = (
            np.median(x[self._families == name]) for x in (self._locations, self._scales)
        )
        with pm.Model(model=None) as model:
            location = pm.Deterministic("location", centre + spread * pm.Flat("offset"))
            scale = pm.Deterministic("scale", spread * pm.math.exp(pm.Flat("log_stretch")))
            size = pm.math.exp(location)
            kind, arguments = {
                "normal": (pm.Normal, (location, scale)),
                "lognormal": (pm.LogNormal, (location, scale)),
                "gumbel": (pm.Gumbel, (location, scale)),
                "weibull": (pm.Weibull, (1 / scale, size)),
                "gamma": (pm.Gamma, (scale**-2, scale**-2 / size)),
            }[name]
            kind("values", *arguments, observed=self.values)
        return model

    @property
    def summary(self) -> str:
        shares = self.families
        kinds = ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.01)
        text = shares.index[0] if len(shares) == 1 else kinds
        text += ", cut to {:g} to {:g}".format(*self._ends) * bool(np.isfinite(self._ends).any())
        return f"{text}; from {self.count:,} measurements"

    def describe(self) -> dict[str, Any]:
        return {
            "measurements": self.count,
            "values": None if self.values is None else self.values.tolist(),
            "draws": [x.tolist() for x in (self._families, self._locations, self._scales)],
            "ends": [end if np.isfinite(end) else None for end in self._ends],
        }

    def __repr__(self) -> str:
        lines = [f"Inferred: {self.summary}"]
        for name, score in (("1% quantile", -2.326), ("median", 0), ("99% quantile", 2.326)):
            draws = [np.interp(score, GRID, table) for table in self.tables]
            ends = np.quantile(draws, [0.5, 0.025, 0.975])
            lines.append("  {}: {:.4g} (95% interval {:.4g} to {:.4g})".format(name, *ends))
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Calibrated(Uncertain):
    """An input that has one value, which is known by `DRAWS` draws from a posterior."""

    draws: Array

    @classmethod
    def of(cls, name: str, draws: xr.DataArray) -> "Calibrated":
        """The input from an ArviZ variable, thinned to `DRAWS` evenly spaced draws.

        Even spacing keeps the variables of one posterior paired, draw for draw.
        """
        if set(draws.dims) != {"chain", "draw"}:
            raise InputError(
                f"Input {name!r} has the dimensions {draws.dims}. A posterior's draws of one "
                "number have 'chain' and 'draw' alone: select one entry."
            )
        values = draws.transpose("chain", "draw").values.ravel().astype(float)
        if not (np.isfinite(values).all() and np.ptp(values)):
            raise InputError(f"The draws of input {name!r} must be finite, and not all the same.")
        return cls(values[np.arange(DRAWS) * len(values) // DRAWS])

    @property
    def tables(self) -> Array:
        return np.broadcast_to(self.draws[:, None], (DRAWS, len(GRID)))

    @cached_property
    def widened(self) -> Array:
        return np.quantile(self.draws, special.ndtr(SCORES))

    @property
    def summary(self) -> str:
        return "one value; from a posterior"

    def describe(self) -> dict[str, Any]:
        return {"draws": self.draws.tolist()}


def restore_uncertain(description: dict[str, Any]) -> Uncertain:
    """Rebuild an `Inferred` or `Calibrated` marginal from the JSON that its `describe` gave."""
    if "measurements" not in description:
        return Calibrated(np.array(description["draws"], float))
    values = description["values"]
    lower, upper = description["ends"]
    families, locations, scales = map(np.array, description["draws"])
    ends = -np.inf if lower is None else lower, np.inf if upper is None else upper
    values = None if values is None else np.array(values, float)
    return Inferred(description["measurements"], values, families, locations, scales, ends)


def _on_all_scores(table: Array) -> Array:
    with np.errstate(all="ignore"):  # flat stretches overflow harmlessly in the derivatives
        return np.maximum.accumulate(interpolate.PchipInterpolator(GRID, table)(SCORES))
