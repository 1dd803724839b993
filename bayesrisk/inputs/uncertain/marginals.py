"""Marginals that are a posterior over distributions, and not one distribution."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate, special

from bayesrisk._compat import inference_data
from bayesrisk._types import Array
from bayesrisk.errors import InputError
from bayesrisk.inputs.marginals import SCORES, Distribution, tabulated
from bayesrisk.inputs.uncertain.averaging import (
    DRAWS,
    PARAMETRIC,
    AnyFamily,
    parametric_families,
    weigh_families,
)
from bayesrisk.inputs.uncertain.estimable import GRID
from bayesrisk.inputs.uncertain.heavy import PARETO, TAIL_INDEX_ROWS, ParetoTails
from bayesrisk.inputs.uncertain.pymc_model import measurement_model
from bayesrisk.inputs.uncertain.readings import Readings

_FOLLOWED = 4.0  # the normal score up to which the widened distribution follows a heavy tail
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
    def tail_indices(self) -> Array:
        """`(2, DRAWS)`: each draw's lower and upper tail index. From 1 on, a tail has no mean."""
        return np.zeros((2, DRAWS))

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
    """

    count: int
    _readings: Readings | None
    _families: np.ndarray
    _parameters: Array  # a column for each draw: its location, its scale, its shape or 0, ...
    _ends: tuple[float, float]

    @property
    def values(self) -> Array | None:
        """The measurements, a censored one at its limit; None if only a mean and sd were given."""
        return None if self._readings is None else self._readings.values

    @property
    def censored(self) -> int:
        """The number of censored measurements."""
        return 0 if self._readings is None else int(self._readings.are_censored.sum())

    @property
    def families(self) -> pd.Series:
        """The posterior probability of each family, likeliest first."""
        return pd.Series(self._families, name="family").value_counts(normalize=True)

    def _by_family(self) -> Iterator[tuple[AnyFamily, np.ndarray, Array]]:
        """Yield each family, which of the draws are its, and their parameters."""
        for name in self.families.index:
            are_its = self._families == name
            parameters = self._parameters[:, are_its]
            if name == PARETO:
                assert self.values is not None
                yield ParetoTails(np.sort(self.values), parameters[0, 0]), are_its, parameters
            else:
                yield PARAMETRIC[name], are_its, parameters

    @cached_property
    def tables(self) -> Array:
        tables = np.empty((DRAWS, len(GRID)))
        for family, are_its, parameters in self._by_family():
            tables[are_its] = family.quantiles(parameters, *self._ends)
        return tables

    @cached_property
    def tail_indices(self) -> Array:
        indices = np.zeros((2, DRAWS))
        for family, are_its, parameters in self._by_family():
            for side, row in TAIL_INDEX_ROWS.get(family.name, {}).items():
                indices[side, are_its] = parameters[row]
        return indices * np.isinf(self._ends)[:, None]

    @cached_property
    def widened(self) -> Array:
        """A table of the posterior predictive's quantiles.

        Its far tails could have no variance, so they are held to those of the widest 5% of draws,
        and a heavy tail is followed only as far as a normal score of 4.
        """
        are_heavy = np.isin(self._families, list(TAIL_INDEX_ROWS))
        tables = np.where(are_heavy[:, None], _with_normal_tails(self.tables), self.tables)
        low, high = np.quantile(tables, [_ENVELOPE, 1 - _ENVELOPE], axis=0)
        values = np.unique([low, high])
        scores = np.array([np.interp(values, table, GRID) for table in tables])
        below, above = (special.ndtri(special.ndtr(s * scores).mean(axis=0)) for s in (1, -1))
        predictive = np.interp(GRID, np.where(below < 0, below, -above), values)
        return _on_all_scores(np.clip(predictive, low, high))

    @cached_property
    def _rivals(self) -> pd.Series:
        """Each parametric family's posterior probability had none been stated, likeliest first."""
        assert self._readings is not None
        families = parametric_families(self._readings)
        shares, _ = weigh_families(self._readings, families)
        return pd.Series(shares, [each.name for each in families]).sort_values(ascending=False)

    @cached_property
    def idata(self) -> Any:
        """Posterior draws of the input's `mean` and `sd` before any truncation, for ArviZ.

        Either is infinite in a draw whose tail is too heavy for it. If a family has a shape, there
        is also `tail_index`, which is 0 for a light tail.
        """
        variables = {"mean": np.empty(DRAWS), "sd": np.empty(DRAWS)}
        for family, are_its, parameters in self._by_family():
            variables["mean"][are_its], variables["sd"][are_its] = family.moments(parameters)
        if len(self._parameters) > 2:
            variables["tail_index"] = self._parameters[2]
        sample = {"chain": np.arange(4), "draw": np.arange(DRAWS // 4)}
        posterior = {name: (tuple(sample), x.reshape(4, -1)) for name, x in variables.items()}
        groups = {"posterior": xr.Dataset(posterior, sample)}
        if self.values is not None:
            groups["observed_data"] = xr.Dataset({"values": ("measurement", self.values)})
        return inference_data(groups)

    @property
    def model(self) -> Any:
        """The `pm.Model` of the likeliest family. Its posterior is drawn with no chain."""
        if self._readings is None:
            raise InputError("A mean and an sd have no PyMC model. Use bayesrisk.inferred(values).")
        family, _, parameters = next(self._by_family())
        return measurement_model(family, self._readings, np.median(parameters, axis=1))

    @property
    def summary(self) -> str:
        shares = self.families
        kinds = ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.01)
        text = shares.index[0] if len(shares) == 1 else kinds
        text += ", cut to {:g} to {:g}".format(*self._ends) * bool(np.isfinite(self._ends).any())
        censored = f", {self.censored:,} of them censored" * bool(self.censored)
        return f"{text}; from {self.count:,} measurements{censored}"

    def describe(self) -> dict[str, Any]:
        description = {
            "measurements": self.count,
            "values": None if self.values is None else self.values.tolist(),
            "draws": [self._families.tolist(), *self._parameters.tolist()],
            "ends": _with_open_ends(self._ends),
        }
        if self._readings is not None and self.censored:
            ends = self._readings.low, self._readings.high
            description["ranges"] = [_with_open_ends(each) for each in ends]
        return description

    def __repr__(self) -> str:
        lines = [f"Inferred: {self.summary}"]
        for name, ends in self._key_figures.items():
            lines.append("  {}: {:.4g} (95% interval {:.4g} to {:.4g})".format(name, *ends))
        return "\n".join(lines)

    @property
    def _key_figures(self) -> dict[str, Array]:
        """Three quantiles and any heavy tail's shape, each with the ends of its 95% interval."""
        scores = {"1% quantile": -2.326, "median": 0, "99% quantile": 2.326}
        draws: dict[str, Any] = {
            name: [np.interp(score, GRID, table) for table in self.tables]
            for name, score in scores.items()
        }
        if len(self._parameters) > 2:
            draws["tail shape"] = self._parameters[2]
        return {name: np.quantile(each, [0.5, 0.025, 0.975]) for name, each in draws.items()}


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
    families, *parameters = description["draws"]
    [lower], [upper] = _closed(*([end] for end in description["ends"]))
    readings = None
    if description["values"] is not None:
        readings = Readings(*_closed(*description.get("ranges", [description["values"]] * 2)))
    count = description["measurements"]
    return Inferred(count, readings, np.array(families), np.array(parameters), (lower, upper))


def _with_open_ends(ends: Iterable[float]) -> list[float | None]:
    return [float(end) if np.isfinite(end) else None for end in ends]


def _closed(low: list[float | None], high: list[float | None]) -> tuple[Array, Array]:
    """The lower and upper ends that `_with_open_ends` gave, with an infinity for each None."""
    return (
        np.array([-np.inf if end is None else end for end in low], float),
        np.array([np.inf if end is None else end for end in high], float),
    )


def _with_normal_tails(tables: Array) -> Array:
    """`tables` of quantiles, which beyond the scores of +-`_FOLLOWED` grow no faster than there."""
    tamed = tables.copy()
    last = np.searchsorted(GRID, _FOLLOWED)
    steps = np.arange(len(GRID) - last)
    for side, nearer in ((tamed, np.minimum), (tamed[:, ::-1], np.maximum)):
        line = side[:, [last]] + (side[:, [last]] - side[:, [last - 1]]) * steps
        side[:, last:] = nearer(side[:, last:], line)
    return tamed


def _on_all_scores(table: Array) -> Array:
    with np.errstate(all="ignore"):  # flat stretches overflow harmlessly in the derivatives
        return np.maximum.accumulate(interpolate.PchipInterpolator(GRID, table)(SCORES))
