"""`Model`: what every model shares, of one fidelity or of several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import show_progress
from bayesrisk._types import Array, Seed
from bayesrisk.findings import announce
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import UNBOUNDED, Bounds
from bayesrisk.surrogates.settings import Settings

_REHEARSED_RUNS = 30  # on which a fit is quick
_REHEARSED_DRAWS = 20


class RunTable(NamedTuple):
    """One fidelity's runs as a user gives them; see `Surrogate.fit`."""

    X: Any
    y: Any
    noise: Any = None
    gradients: Any = None


class Model(ABC):
    """A model of one output. Its methods take a `RunTable` for each fidelity, lowest first."""

    inputs: Inputs

    @abstractmethod
    def _read(self, tables: Sequence[RunTable]) -> list[Runs]:
        """Validate the user's tables, and return each fidelity's `Runs`."""

    @abstractmethod
    def _plan(self, fidelities: list[Runs], settings: Settings) -> object:
        """Prepare candidate models for `_infer` to try, refusing any fault seen without a fit."""

    @abstractmethod
    def _infer(
        self, fidelities: list[Runs], settings: Settings, rng: np.random.Generator
    ) -> list[FittedFidelity]:
        """Fit each fidelity."""

    def _bounds_at(self, fidelity: int) -> Bounds:
        """The bounds that the user stated for one fidelity's output."""
        return UNBOUNDED

    @property
    def _has_priors(self) -> bool:
        """Whether any prior is stated."""
        return False

    def _fit(
        self, tables: Sequence[RunTable], settings: Settings, progressbar: bool, seed: Seed
    ) -> Fit:
        """Fit the model to `tables`, showing progress and raising the findings as warnings."""
        with show_progress(progressbar):
            fit = fit_quietly(self, tables, settings, generator(seed))
        announce(fit.findings, stacklevel=4)
        return fit


def fit_quietly(
    model: Model, tables: Sequence[RunTable], settings: Settings, rng: np.random.Generator
) -> Fit:
    """Fit `model` to `tables`, without raising the findings as warnings."""
    return Fit(model._infer(model._read(tables), settings, rng))


def made_up_outputs(bounds: Bounds, count: int) -> Array:
    """`count` dummy outputs that differ and keep to `bounds`, to rehearse a fit before any run."""
    lower, upper = bounds
    if np.isinf(lower):
        lower = -1.0 if np.isinf(upper) else upper - abs(upper) - 1
    if np.isinf(upper):
        upper = lower + abs(lower) + 1
    return lower + (upper - lower) * (0.5 + 0.4 * np.sin(np.arange(count)))


def rehearse(model: Model, tables: Sequence[RunTable], settings: Settings) -> None:
    """Raise any error that a fit to these tables would, so that a faulty model costs no run."""
    model._plan(model._read(tables), settings)
    # Only a model that is built can tell whether its priors have the right sizes.
    if model._has_priors:
        few = [RunTable(_last_rows(table.X), _last_rows(table.y)) for table in tables]
        fit_quietly(model, few, settings.quick(_REHEARSED_DRAWS), generator(0))


def _last_rows(table: Any) -> Any:
    rows = table.iloc if isinstance(table, pd.DataFrame | pd.Series) else table
    return rows[-_REHEARSED_RUNS:]
