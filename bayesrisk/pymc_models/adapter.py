"""`from_pymc`: a sampled PyMC model as a posterior that the estimators take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._compat import pymc
from bayesrisk._convert import generator, normal_reach
from bayesrisk._types import Array, Seed
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_count, listing
from bayesrisk.findings import Checked, Finding, announce
from bayesrisk.fits.checks import check_table
from bayesrisk.fits.fit import MAX_PATHS, Fit
from bayesrisk.fits.pymc_model import records_of
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Paths, Posterior, normal_band
from bayesrisk.pymc_models.expressions import Expression
from bayesrisk.pymc_models.graphs import Sampled
from bayesrisk.pymc_models.latent import Latent
from bayesrisk.pymc_models.marginal_gp import MarginalProcess
from bayesrisk.pymc_models.redrawing import check_own_chains, measure_own_chains, redrawn
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.coverage import gaps_in_output
from bayesrisk.runs.runs import read_runs

_LEAST_DRAWS = 16  # of an expression, which has no sd at one draw


def from_pymc(
    inputs: Inputs, model: Any, idata: Any, output: Any = "f", data: Any = "X"
) -> Posterior:
    """The posterior over functions that a PyMC model and its draws stand for.

    Parameters
    ----------
    inputs : Inputs
    model : pm.Model
        Your own; or one that `build` or `Fit.model` gave. The result is then a whole `Fit`, and
        `output` and `data` are not used.
    idata : what `pm.sample` returns
    output : str, expression or pm.gp.Marginal
        The output, as a variable that is an expression of `data`. Or a Gaussian process whose
        `marginal_likelihood` has the runs, in their own units.
    data : str, or a dict of them by input
        The `pm.Data` that holds the runs' inputs: a matrix with a column for each input in order,
        or a vector for each, in the units of `inputs`. Not used for a `pm.gp.Marginal`.
    """
    check_inputs(inputs)
    sampled = Sampled(model, idata)
    gp = pymc().gp
    posterior: Fit | OwnPosterior
    records = records_of(model)
    if records:
        posterior = Fit(redrawn(records, sampled))
        posterior = posterior if inputs is posterior.inputs else posterior.with_inputs(inputs)
    elif isinstance(output, gp.gp.Base):
        if type(output) is not gp.Marginal:
            raise InputError(
                f"Of PyMC's processes, only a pm.gp.Marginal is passed itself, not a "
                f"{type(output).__name__}. For an HSGP, name the variable that its prior gave."
            )
        posterior = OwnPosterior(inputs, sampled, MarginalProcess(sampled, inputs, output))
    else:
        posterior = OwnPosterior(inputs, sampled, Expression(sampled, inputs, output, data))
    announce(posterior.findings)
    return posterior


RUNS_UNTESTED = Check(
    "runs-untested",
    topic="Your own PyMC model",
    when="The model has no one observed variable that is the output plus an error at each run.",
    fails=True,
    message=(
        "The checks of the runs and of leave-one-out predictions could not run, since {why}. "
        "Nothing has tested the model."
    ),
    remedy=(
        "Observe the runs' outputs in their own units, with the output at their centre. For a "
        "model of log y, observe y as a pm.LogNormal, and pass exp(mu) as the output."
    ),
)
OUTLIERS_SET_ASIDE = Check(
    "outliers-set-aside",
    topic="Your own PyMC model",
    when="A heavy-tailed likelihood explains a run that normal errors of the same size would not.",
    fails=True,
    message=(
        "The likelihood takes run(s) {runs} for outliers, off by up to {error:.3g}. Estimates and "
        "checks leave them out."
    ),
    remedy="If those outputs are faults, remove them. If they are right, they may be the tail.",
)
CHECKS_NOT_RUN = Check(
    "checks-not-run",
    topic="Your own PyMC model",
    when="Always, for a model of your own.",
    fails=False,
    message=(
        "These checks cannot run on a model of your own: held-out-groups, wild-runs, "
        "polynomial-error and large-scatter. Nothing tests its form beyond the runs."
    ),
    remedy="Compare the result with that of bayesrisk.DDGPCEKriging(inputs).fit(X, y).",
)


class OwnPosterior(Checked):
    """The `Posterior` of a user's model. Its members are as those of a `Fit`."""

    extrapolates = True
    stated_noise = 0.0

    def __init__(self, inputs: Inputs, sampled: Sampled, latent: Latent) -> None:
        self.inputs = inputs
        self.model = sampled.model
        self.idata = sampled.idata
        self._sampled = sampled
        self._latent = latent
        self._noise = 0.0
        index = pd.RangeIndex(len(latent.points), name="run")
        self.points = inputs.names.frame(latent.points, index)
        self.failed = self.points.iloc[:0]
        self.leave_one_out = pd.DataFrame(columns=["observed", "mean", "sd"], dtype=float)
        self.diagnostics = measure_own_chains(sampled)
        findings = [*check_own_chains(self.diagnostics), *latent.findings]
        left = latent.left_out()
        if isinstance(left, str):
            findings.append(RUNS_UNTESTED.finding(why=left))
        else:
            table = pd.DataFrame(
                {"observed": left.observed, "mean": left.mean, "sd": left.sd}, index
            )
            self.leave_one_out = table[~left.are_outliers]
            self._noise = left.noise
            findings += [*left.findings, *self._check_runs(table, left.are_outliers)]
        self.findings = (*findings, CHECKS_NOT_RUN.finding())

    def _check_runs(self, table: pd.DataFrame, are_outliers: np.ndarray) -> Iterator[Finding]:
        runs = read_runs(self.inputs, self.points, table["observed"], None)
        of_runs = list(_check_scales(self.inputs, self._latent.points, table["observed"]))
        if not any(finding.failed for finding in of_runs):
            of_runs += check_runs(runs, on_their_own=True)
        yield from of_runs
        if are_outliers.any():
            errors = (table["observed"] - table["mean"])[are_outliers]
            yield OUTLIERS_SET_ASIDE.finding(
                runs=listing(errors.index.tolist()), error=errors.abs().max()
            )
        figures, findings = check_table(self.leave_one_out)
        self.diagnostics |= figures
        yield from findings
        if not any(finding.failed for finding in of_runs):
            means = map(self._typical, (runs.points, runs.spread.points))
            yield from (found.finding for found in gaps_in_output(runs.spread, *means))

    @property
    def levels(self) -> tuple["OwnPosterior"]:
        """It has one fidelity."""
        return (self,)

    def predict(
        self, X: Any, *, ci_prob: float = 0.95, draws: int = 100, scatter: bool = True
    ) -> pd.DataFrame:
        """As `Fit.predict`."""
        reach = normal_reach(ci_prob)
        points = as_points(X, self.inputs.names)
        least = _LEAST_DRAWS if isinstance(self._latent, Expression) else 1
        count = min(max(check_count("draws", draws), least), self._sampled.count)
        means, variances = self._latent.moments(self._sampled.spaced(count), points)
        mean = means.mean(axis=0)
        sd = np.sqrt(means.var(axis=0) + variances.mean(axis=0) + scatter * self._noise**2)
        return normal_band(X, mean, sd, reach)

    def _typical(self, points: Array) -> Array:
        return self.predict(points, draws=1)["mean"].to_numpy()

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        """As `Fit.paths`."""
        count = check_count("The number of paths", count, most=MAX_PATHS)
        functions = self._latent.functions(count, generator(seed))
        return _Paths(functions, count, self._noise, self.inputs.names)

    def __repr__(self) -> str:
        first = f"A PyMC model of {len(self.points):,} runs, with {self._sampled.count:,} draws"
        figures = ", ".join(f"{key} {value:.5g}" for key, value in self.diagnostics.items())
        return self._printed(first, figures, self._verdict)


STANDARDISED_DATA = Check(
    "standardised-data",
    topic="Your own PyMC model",
    when=(
        "The model's data have a mean of 0 and an sd of 1, to within {exactly}: its observed "
        "outputs, or an input whose stated mean or sd is over {roughly} from those."
    ),
    limits={"exactly": 1e-4, "roughly": 0.05},
    reason="Only scaling gives that, and the model is then asked about points in other units.",
    fails="for an input",
    message="The model has {names} as z-scores, and every result takes those for the real values.",
    remedy="Give the model its data in their own units, and scale them inside it by fixed numbers.",
)


def _check_scales(inputs: Inputs, points: Array, outputs: pd.Series) -> Iterator[Finding]:
    """Data that were standardised before they went into the model."""
    limits = STANDARDISED_DATA.limits
    columns = np.column_stack([points, outputs])
    sd_errors = np.min([abs(columns.std(axis=0, ddof=ddof) - 1) for ddof in (0, 1)], axis=0)
    are_scores = np.maximum(abs(columns.mean(axis=0)), sd_errors) < limits["exactly"]
    are_otherwise = np.maximum(abs(inputs.mean), abs(inputs.sd - 1)) > limits["roughly"]
    names = inputs.sd.index[are_scores[:-1] & are_otherwise]
    if len(names):
        yield STANDARDISED_DATA.finding(names=listing(names), failed=True)
    if are_scores[-1]:
        yield STANDARDISED_DATA.finding(names="the outputs", failed=False)


@dataclass(frozen=True, eq=False)
class _Paths:
    functions: Callable[[Array], Array]
    count: int
    noise: float
    names: tuple[str, ...]

    scatter_is_real = False
    cheaper = None
    polynomial = None

    def scatter(self, X: Any) -> Array:
        return np.full((self.count, 1), self.noise)

    def __len__(self) -> int:
        return self.count

    def __call__(self, X: Any) -> Array:
        return self.functions(as_points(X, self.names))
