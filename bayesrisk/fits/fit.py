"""`Fit`: a fitted surrogate, which is a posterior over functions."""

import copy
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._compat import inference_data
from bayesrisk._convert import generator, normal_reach
from bayesrisk._types import Array, Seed
from bayesrisk.errors import check_count, check_number
from bayesrisk.findings import Checked, announce
from bayesrisk.fits import storage
from bayesrisk.fits.bounded import BoundedPaths
from bayesrisk.fits.checks import summary
from bayesrisk.fits.derived_groups import derived_groups
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import Functions
from bayesrisk.fits.mapped import MappedFunctions
from bayesrisk.fits.merging import (
    merged_diagnostics,
    merged_findings,
    merged_groups,
    suffixes,
)
from bayesrisk.fits.pymc_model import build_model
from bayesrisk.fits.restating import restated
from bayesrisk.fits.stochastic import StochasticFunctions
from bayesrisk.fits.worth import COLUMNS
from bayesrisk.gp.priors import Prior, show
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Paths
from bayesrisk.runs.transform import UNBOUNDED, Bounds

MAX_PATHS = 20_000
_SYMBOLIC_PATHS = 256
_SYMBOLIC_DRAWS = 8  # a sampler evaluates them at every step


class Fit(Checked):
    """A posterior over functions, as `fit` and `load` return it.

    Print it for the model, its priors and its checks.

    With several fidelities, predictions and runs are those of the highest; see `levels`.

    Attributes
    ----------
    inputs : Inputs
        The distribution that estimates are taken over.
    findings : tuple of Finding
        What the checks found; `reliable` and `warnings` sum them up.
    """

    def __init__(self, records: Sequence[FittedFidelity]) -> None:
        self._records = tuple(records)
        self._top = records[-1]
        self.inputs = self._top.restated or self._top.runs.inputs
        self._bounds = self._top.runs.bounds
        self.findings = merged_findings(records)
        self._functions: Functions | MappedFunctions | StochasticFunctions
        if self._top.mapped_runs:
            self._functions = MappedFunctions(Functions.of(records[:1]), Functions.of(records[1:]))
        else:
            self._functions = Functions.of(records)

    @cached_property
    def model(self) -> Any:
        """The generative `pm.Model`: the hyperparameters, and the observed outputs `y`.

        The function is integrated out. Each fidelity's `y` takes the one below as it was fitted, so
        nothing flows back down. For a large table, `y` is the subset of the runs that the
        hyperparameters were inferred from. For a plug-in fit it has priors that the fit ignored.
        """
        return build_model(self._records)

    @cached_property
    def idata(self) -> Any:
        """For ArviZ: the draws and data, log likelihoods and priors, and replicated runs."""
        groups = merged_groups(self._records)
        return inference_data(groups | derived_groups(self._records, groups))

    @cached_property
    def levels(self) -> tuple["Fit", ...]:
        """The fit of each fidelity, lowest first; the last is this one."""
        return (*(Fit(self._records[:end]) for end in range(1, len(self._records))), self)

    @property
    def extrapolates(self) -> bool:
        """Whether the model is made to reach beyond its runs; a Markov field is not."""
        return self._top.structure.mesh is None

    @property
    def worth(self) -> pd.DataFrame:
        """What each fidelity gains from the one below; it has no row for a single fidelity.

        The columns are `rho` with its 95% interval, `lower` to `upper`; the `correlation`, `r2`
        and mean `relative_error` of the lower fidelity against this one's runs; and `loo_gain`, the
        leave-one-out error of those runs alone over that with the lower fidelities.
        """
        index = pd.RangeIndex(1, len(self._records), name="level")
        return pd.DataFrame([dict(r.worth) for r in self._records[1:]], index, list(COLUMNS), float)

    @property
    def description(self) -> str:
        """The form of the model, a line for each fidelity, and which parts of it the data chose."""
        lines = []
        for number, record in enumerate(self._records):
            structure = record.structure
            chosen = record.chosen
            kind = "DD-GPCE-Kriging" if structure.kernel else "DD-GPCE"
            kind = "A map of the low-fidelity output" if record.mapped_runs else kind
            kind = f"Rho times fidelity {number - 1}, plus {kind}" if structure.link else kind
            text = f"Fidelity {number}. " * (len(self._records) > 1) + f"{kind}: {structure}"
            lines.append(text + (f"; chosen from the data: {', '.join(chosen)}" if chosen else ""))
        return "\n".join(lines)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The figures behind `reliable`: those of the inference, and of leave-one-out."""
        return merged_diagnostics(self._records)

    @property
    def _inference(self) -> str:
        return self._top.inference

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of all the runs, as they were given."""
        runs = self._top.runs
        return self.inputs.names.frame(runs.points, pd.Index(runs.labels, name="run"))

    @property
    def stated_noise(self) -> float:
        """The root mean square of the sds stated for the runs; 0 if none was."""
        runs = self._top.runs
        return 0.0 if runs.noise is None else float((runs.noise[runs.used] ** 2).mean() ** 0.5)

    @cached_property
    def _stochastic(self) -> "Fit":
        """This fit, with its stated noise as real scatter; see `as_stochastic`."""
        if not self.stated_noise or isinstance(self._functions, StochasticFunctions):
            return self
        fit = copy.copy(self)
        fit._functions = StochasticFunctions.of(self._functions, self._top.runs)
        vars(fit).pop("levels", None)
        return fit

    @property
    def _unbounded(self) -> tuple["Fit", Bounds]:
        """This fit before it is cut off, and its bounds; see `without_bounds`."""
        if not self._bounds:
            return self, UNBOUNDED
        fit = copy.copy(self)
        fit._bounds = UNBOUNDED
        for cached in ("levels", "_stochastic"):
            vars(fit).pop(cached, None)
        return fit, self._bounds

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output."""
        return self.points.iloc[self._top.runs.failed]

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""
        return self._top.groups["leave_one_out"].to_dataframe()

    def predict(
        self, X: Any, *, ci_prob: float = 0.95, draws: int = 16, scatter: bool = True
    ) -> pd.DataFrame:
        """The posterior `mean` and `sd` of the output, and a normal band, `lower` to `upper`.

        Parameters
        ----------
        X : DataFrame (by name) or (n, d) array (by order)
        ci_prob : float
            The probability in the band. With bounds, the band is cut off at them.
        draws : int
            Draws of the hyperparameters to average over. The time is proportional to it. A plug-in
            fit has only one, and a fit to a large table may use fewer than asked for.
        scatter : bool
            Count learned noise in the sd, since it may be real variation that the model missed.
            Stated noise is never counted.
        """
        reach = normal_reach(ci_prob)
        points = as_points(X, self.inputs.names)
        mean, sd = self._functions.moments(points, check_count("draws", draws), scatter=scatter)
        lower, upper = (self._bounds.clip(mean + side * reach * sd) for side in (-1, 1))
        mean, sd = self._bounds.moments(mean, sd)
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)

    def _typical(self, points: Array) -> Array:
        """See `typical_values`."""
        if isinstance(self._functions, Functions):
            return self._bounds.clip(self._functions.typical(points))
        return self.predict(points, draws=1)["mean"].to_numpy()

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        """Draw `count` functions from the posterior.

        Calling the result on `n` points gives a `(count, n)` array. A path has the same value at
        a point in every call, so a large set of points can go through in chunks.
        """
        count = check_count("The number of paths", count, most=MAX_PATHS)
        paths = self._functions.paths(count, generator(seed))
        return BoundedPaths(paths, self._bounds) if self._bounds else paths

    def expression(self, X: Any, *, safety_factor: float = 2.0, seed: Seed = 0) -> tuple[Any, Any]:
        """The output's mean and covariance as PyTensor expressions, for a PyMC model of your own.

        For `m` points their shapes are `(m,)` and `(m, m)`, and both are differentiable in `X`,
        once. The covariance is that of the fit's errors, with any learned noise on its diagonal.

        Parameters
        ----------
        X : dict or (m, d) matrix
            By name, each input as a number, a vector or a PyMC variable; they are broadcast.
        safety_factor : float
            A factor on the errors' sd, for what the model itself gets wrong; not on the noise.
        seed : int or Generator
            For the paths that both are estimated from.
        """
        from bayesrisk.fits.symbolic import symbolic_moments

        factor = check_number("safety_factor", safety_factor, positive=True)
        few = Fit([record.thinned(_SYMBOLIC_DRAWS) for record in self._records])
        paths = few.paths(_SYMBOLIC_PATHS, seed=seed)
        scatter = float(np.mean(paths.scatter(self.points.iloc[:256]) ** 2)) ** 0.5
        return symbolic_moments(paths, self._top.runs.inputs, X, scatter, factor)

    def with_inputs(self, inputs: Inputs) -> "Fit":
        """The same fit under another distribution of its inputs, as after more measurements.

        Nothing is fitted again, so predictions stay and only estimates change. The new inputs must
        have the same names, order and categories, and keep any constant as it was. The result has
        this fit's findings, and one more for each gap that the runs leave in the new inputs.
        """
        fit = Fit([restated(record, inputs) for record in self._records])
        announce(finding for finding in fit.findings if finding not in self.findings)
        return fit

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one netCDF file, which `load` and ArviZ read."""
        storage.write(self._records, Path(path))

    def __repr__(self) -> str:
        counts = " + ".join(str(len(record.runs.used)) for record in self._records)
        lines = [self.description, f"{counts} runs, inference {self._inference}"]
        for record, suffix in zip(self._records, suffixes(len(self._records)), strict=True):
            for name, prior in record.priors.items():
                sign = "~" if isinstance(prior, Prior) else "="
                lines.append(f"  {name}{suffix} {sign} {show(prior)}")
        if len(self._records) > 1:
            lines.append(self.worth.to_string(float_format="{:.4g}".format))
        lines.append(summary(self.diagnostics, self.findings))
        return self._printed(*lines, self._verdict)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. The file holds numbers and text only, and runs no code."""
    return storage.read(Path(path), Fit)
