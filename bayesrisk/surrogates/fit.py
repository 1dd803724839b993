"""`Fit`: a fitted surrogate, which is a posterior over functions."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import special

from bayesrisk._compat import inference_data
from bayesrisk._convert import generator
from bayesrisk._types import Seed
from bayesrisk.errors import check_ci_prob, check_count
from bayesrisk.findings import Checked
from bayesrisk.inputs.joint import as_points
from bayesrisk.posterior import Paths
from bayesrisk.surrogates import storage
from bayesrisk.surrogates.datasets import standard_parameters
from bayesrisk.surrogates.functions import Functions
from bayesrisk.surrogates.priors import Prior, show
from bayesrisk.surrogates.pymc_model import build_model
from bayesrisk.surrogates.record import Record

MAX_PATHS = 20_000


class Fit(Checked):
    """What `fit` and `load` return. Print it for the model, its priors and its checks.

    Attributes
    ----------
    inputs : Inputs
    reliable : bool
    warnings : list of str
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self.inputs = record.form.runs.inputs
        self.findings = record.findings
        parameters = standard_parameters(record.form, record.groups["posterior"])
        self._functions = Functions(record.form, parameters, flat=record.inference == "plugin")

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` of the hyperparameters, with the coefficients integrated out."""
        return build_model(self._record.form)

    @cached_property
    def idata(self) -> Any:
        """The draws, sampler statistics, data and pointwise log likelihoods, for ArviZ."""
        groups = self._record.groups
        return inference_data({k: v.copy() for k, v in groups.items() if k != "leave_one_out"})

    @property
    def description(self) -> str:
        """The form of the model in one line, and which parts of it the data chose."""
        form, chosen = self._record.form, self._record.chosen
        text = f"{'DD-GPCE-Kriging' if form.kernel else 'DD-GPCE'}: {form}"
        return text + (f"; chosen from the data: {', '.join(chosen)}" if chosen else "")

    @property
    def diagnostics(self) -> dict[str, float]:
        """The figures behind `reliable`: those of the inference, and of leave-one-out."""
        return dict(self._record.diagnostics)

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output."""
        runs = self._record.form.runs
        index = pd.Index(runs.labels[runs.failed], name="run")
        return pd.DataFrame(runs.points[runs.failed], index, list(self.inputs.names))

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""
        return self._record.groups["leave_one_out"].to_dataframe()

    def predict(
        self, X: Any, *, ci_prob: float = 0.95, draws: int = 16, scatter: bool = True
    ) -> pd.DataFrame:
        """The posterior `mean` and `sd` of the output, and a normal band, `lower` to `upper`.

        Parameters
        ----------
        X : DataFrame (by name) or (n, d) array (by order)
        draws : int
            Draws of the hyperparameters to average over. The time is proportional to it.
        scatter : bool
            Count learned noise in the sd, since it may be real variation that the model missed.
            Stated noise is never counted.
        """
        reach = special.ndtri(0.5 + check_ci_prob(ci_prob) / 2)
        points = as_points(X, self.inputs.names)
        mean, sd = self._functions.moments(points, check_count("draws", draws), scatter=scatter)
        columns = {"mean": mean, "sd": sd, "lower": mean - reach * sd, "upper": mean + reach * sd}
        return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        """Draw `count` functions from the posterior.

        Calling the result on `n` points gives a `(count, n)` array. A path has the same value at
        a point in every call, so a large set of points can go through in chunks.
        """
        count = check_count("The number of paths", count, most=MAX_PATHS)
        return self._functions.paths(count, generator(seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one netCDF file, which `load` and ArviZ read."""
        storage.write(self._record, Path(path))

    def __repr__(self) -> str:
        record = self._record
        lines = [
            self.description,
            f"{len(record.form.runs.used)} runs, inference {record.inference}",
        ]
        if record.inference != "plugin":
            for name, belief in record.form.beliefs.items():
                lines.append(f"  {name} {'~' if isinstance(belief, Prior) else '='} {show(belief)}")
        lines.append(", ".join(f"{key} {value:.5g}" for key, value in record.diagnostics.items()))
        lines.append("reliable" if self.reliable else "NOT RELIABLE")
        return "\n".join([*filter(None, lines), *(f"  - {text}" for text in self.warnings)])


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. The file holds numbers and text only, and runs no code."""
    return storage.read(Path(path), Fit)
