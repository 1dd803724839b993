"""What `sobol` and `tail_sobol` return."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk._compat import InferenceData, inference_data
from bayesrisk._types import Array, TailName
from bayesrisk.findings import Checked, Finding
from bayesrisk.sensitivity.groups import SET_KINDS

KINDS = ("first", "total", "shapley")


def summarise(draws: Array, ci_prob: float, index: pd.Index) -> pd.DataFrame:
    """A table of the median (`value`), `lower` and `upper` end of each column of `draws`.

    A single draw is no posterior, so its ends are NaN.
    """
    rows = np.quantile(draws, [0.5, 0.5 - ci_prob / 2, 0.5 + ci_prob / 2], axis=0)
    if len(draws) == 1:
        rows[1:] = np.nan
    return pd.DataFrame(rows.T, index, ["value", "lower", "upper"])


def _text(row: pd.Series) -> str:
    interval = f" ({row['lower']:.3f} to {row['upper']:.3f})"
    return f"{row['value']:.3f}" + interval * bool(np.isfinite(row["lower"]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Drivers(Checked):
    """Sensitivity indices, as tables by input or group with `value`, `lower` and `upper`.

    Attributes
    ----------
    draws : xarray.Dataset
        Every index, over `chain` and `draw`.
    reliable : bool
    warnings : list of str
    """

    draws: xr.Dataset
    ci_prob: float
    findings: tuple[Finding, ...]
    _own_draws: xr.Dataset | None = None

    @property
    def posterior_interval(self) -> pd.DataFrame:
        """Each index's credible interval, with no variance inflation.

        Its columns are `lower` and `upper`, under each of "first", "total" and "shapley".
        """
        own = self if self._own_draws is None else replace(self, draws=self._own_draws)
        return pd.concat({kind: own._table(kind)[["lower", "upper"]] for kind in KINDS}, axis=1)

    def _table(self, name: str, index: pd.Index | None = None) -> pd.DataFrame:
        index = self.draws.indexes["input"] if index is None else index
        draws = self.draws[name].values[0] if len(index) else np.empty((1, 0))
        return summarise(draws.reshape(len(draws), len(index)), self.ci_prob, index)

    @property
    def first(self) -> pd.DataFrame:
        """First-order indices: the share of the variance that knowing each input would remove."""
        return self._table("first")

    @property
    def total(self) -> pd.DataFrame:
        """Total indices: the share of the variance left if all the other inputs were known."""
        return self._table("total")

    @property
    def shapley(self) -> pd.DataFrame:
        """Shapley effects: shares that sum to 1, with interactions and dependence split evenly."""
        return self._table("shapley")

    @cached_property
    def idata(self) -> InferenceData:
        """The draws of the indices, as the posterior group of an ArviZ container."""
        return inference_data({"posterior": self.draws})

    @property
    def title(self) -> str:
        """The heading under which the indices are printed."""
        return "Sobol indices"

    def cells(self) -> pd.DataFrame:
        """The first-order indices, total indices and Shapley effects as text, for printing.

        Returns
        -------
        DataFrame
            A row for each input or group. Each cell has a value and its interval.
        """
        return pd.DataFrame({kind: self._table(kind).apply(_text, axis=1) for kind in KINDS})

    def tables(self) -> list[pd.DataFrame]:
        """The tables that are printed for this result.

        Returns
        -------
        list of DataFrame
            `cells`, and then the same for any `sets` of inputs.
        """
        return [self.cells()]

    def __repr__(self) -> str:
        kind = (
            f"{100 * self.ci_prob:g}% intervals" if self.draws.sizes["draw"] > 1 else "no interval"
        )
        table = "\n".join(each.to_string(index_names=False) for each in self.tables())
        return self._printed(f"{self.title} ({kind}), {self._verdict}", table)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OutputDrivers(Drivers):
    """Sobol indices and Shapley effects of the output's variance, as `sobol` returns them.

    They are `exact` if they come from a polynomial's coefficients, and not from sampling.
    """

    exact: bool
    pairs: tuple[tuple[str, str], ...]

    @property
    def interaction(self) -> pd.DataFrame:
        """Second-order indices, for the pairs of inputs that are each independent of all others."""
        levels = [[pair[side] for pair in self.pairs] for side in (0, 1)]
        return self._table(
            "interaction", pd.MultiIndex.from_arrays(levels, names=["input", "with"])
        )

    @property
    def sets(self) -> pd.DataFrame:
        """The indices of the `sets` that were passed to `sobol`, by `kind` and `set`.

        A set's "interaction" is the share that needs all its inputs and no other, if each is
        independent of the rest. "closed" and "total" are `first` and `total` of the set as one.
        """
        names: Any = self.draws["set"].values if "set" in self.draws.dims else []
        index = pd.MultiIndex.from_product([SET_KINDS, names], names=["kind", "set"])
        return self._table("of_sets", index)

    def tables(self) -> list[pd.DataFrame]:
        sets = self.sets
        if sets.empty:
            return [self.cells()]
        of_sets = {kind: sets.loc[kind].apply(_text, axis=1) for kind in SET_KINDS}
        return [self.cells(), pd.DataFrame(of_sets)]

    @property
    def mean(self) -> pd.Series:
        """The output's mean: `value`, `lower` and `upper`."""
        return self._table("mean", pd.Index(["mean"])).iloc[0]

    @property
    def variance(self) -> pd.Series:
        """The output's variance: `value`, `lower` and `upper`."""
        return self._table("variance", pd.Index(["variance"])).iloc[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TailDrivers(Drivers):
    """Sobol indices of whether the output exceeds its VaR at `level`, from `tail_sobol`."""

    level: float
    tail: TailName

    @property
    def title(self) -> str:
        """The heading under which the indices are printed, with the tail's level and side."""
        return f"Sobol indices of exceeding the VaR {self.level:g}, {self.tail} tail"
