"""`from_pymc`: a sampled PyMC model as a posterior that the estimators take."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from bayesrisk._compat import inference_data, pymc
from bayesrisk._types import Array, Points
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding, announce
from bayesrisk.fits.checks import check_learned_noise
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.pymc_model import Built
from bayesrisk.inputs.joint import (
    Inputs,
    check_inputs,
    describe_inputs,
    features_of,
    restore_inputs,
)
from bayesrisk.posteriors.functions import Functions, Moments, NormalScatterPaths
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.restating import check_restatable, gaps_under
from bayesrisk.posteriors.storage import ARRAYS, Stored, array_group
from bayesrisk.pymc_models.expressions import Expression
from bayesrisk.pymc_models.graphs import Sampled
from bayesrisk.pymc_models.latent import Latent, RunPredictions
from bayesrisk.pymc_models.marginal_gp import MarginalProcess
from bayesrisk.pymc_models.redrawing import check_own_chains, diverging, measure_own_chains, redrawn
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.coverage import gaps_in_output
from bayesrisk.runs.leave_one_out import LeaveOneOut, check_left_out, measure_left_out
from bayesrisk.runs.runs import read_runs
from bayesrisk.runs.transform import UNBOUNDED, natural_bounds

OWN_MODEL = "pymc"  # what its file calls it
_LEAST_DRAWS = 16  # of an expression, which has no sd at one draw


def from_pymc(
    inputs: Inputs, model: Any, idata: Any, output: Any = "f", data: Any = "X"
) -> OutputPosterior:
    """The posterior over functions that a PyMC model and its draws stand for.

    Parameters
    ----------
    inputs : Inputs
    model : pm.Model
        Your own; or one that `build` or `Fit.model` gave, edited or not. The result is then a whole
        `Fit`, and `output` and `data` are not used.
    idata : what `pm.sample` returns
    output : str, expression or pm.gp.Marginal
        The output, as a variable that is an expression of `data`. Or a Gaussian process whose
        `marginal_likelihood` has the runs, in their own units.
    data : str, or a dict of them by input
        The `pm.Data` that holds the runs' inputs: a matrix with a column for each input in order,
        or a vector for each, in the units of `inputs`. Not used for a `pm.gp.Marginal`.

    Returns
    -------
    OutputPosterior
        Every estimator takes it. It has had every check of a fit that can be made on such a model.

    Examples
    --------
    >>> posterior = br.from_pymc(inputs, fit.model, fit.idata)  # or a trace from pm.sample
    >>> posterior.predict([[10, 2]])["mean"].round(1).tolist()
    [5.0]
    """
    check_inputs(inputs)
    refuse_conflicts(features_of(inputs) | {Feature.PYMC_GRAPH})
    sampled = Sampled(model, idata)
    built = Built.of(model)
    posterior: OutputPosterior
    if built:
        posterior = Fit(redrawn(built, sampled))
        check_restatable(posterior.inputs, inputs)
        posterior = posterior._restated(inputs)
    else:
        posterior = OwnPosterior(inputs, sampled, output, data)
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
        "These checks cannot run on a model of your own: held-out-groups and wild-runs. "
        "Nothing tests its structure beyond the runs."
    ),
    remedy="Compare the result with that of bayesrisk.DDGPCEKriging(inputs).fit(X, y).",
)


class OwnPosterior(OutputPosterior):
    """The posterior of a user's own PyMC model, with the same members as a `Fit`."""

    def __init__(self, inputs: Inputs, sampled: Sampled, output: Any, data: Any) -> None:
        self.inputs = inputs
        self.model = sampled.model
        self.idata = sampled.idata
        self.diagnostics = measure_own_chains(sampled)
        self._sampled = sampled
        self._output = output
        self._data = data
        self._latent = _latent_of(inputs, sampled, output, data)
        findings = [*check_own_chains(self.diagnostics), *self._latent.findings]
        predictions = self._latent.left_out()
        if isinstance(predictions, str):
            self._left_out = LeaveOneOut(pd.Index([]), *np.empty((3, 0)))
            self.functions = _OwnFunctions(inputs, sampled, self._latent, 0.0, self._left_out)
            findings.append(RUNS_UNTESTED.finding(why=predictions))
        else:
            self._left_out = predictions.left_out.at(~predictions.are_outliers)
            self.functions = _OwnFunctions(
                inputs, sampled, self._latent, predictions.noise, self._left_out
            )
            self.diagnostics |= measure_left_out(self._left_out)
            findings += [*predictions.findings, *self._check_runs(predictions)]
        self._own_findings = (*findings, CHECKS_NOT_RUN.finding())
        self.findings = self._own_findings

    def _check_runs(self, predictions: RunPredictions) -> Iterator[Finding]:
        """Yield the findings that a `Fit` would have on its runs, predictions and noise."""
        observed = predictions.left_out.observed
        runs = read_runs(self.inputs, self.points, observed, None)
        of_runs = list(_check_scales(self.inputs, self._latent.points, observed))
        if not any(finding.failed for finding in of_runs):
            of_runs += check_runs(runs, on_their_own=True)
        yield from of_runs
        outliers = predictions.left_out.at(predictions.are_outliers)
        if len(outliers):
            worst = np.abs(outliers.errors).max()
            yield OUTLIERS_SET_ASIDE.finding(runs=listing(outliers.labels.tolist()), error=worst)
        scale = float(self._left_out.observed.std())
        yield from check_left_out(self._left_out, self.diagnostics, scale)
        if scale:
            # Noise that the model states is the runs' own, and no error of a polynomial.
            is_polynomial = self._latent.is_polynomial and predictions.is_noise_learned
            yield from check_learned_noise(predictions.noise, scale, is_polynomial=is_polynomial)
        if not any(finding.failed for finding in of_runs):
            outputs = map(self.functions.typical, (runs.points, runs.spread.points))
            yield from (gap.finding for gap in gaps_in_output(runs.spread, *outputs))

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of the runs that the model holds."""
        index = pd.RangeIndex(len(self._latent.points), name="run")
        return self.inputs.names.frame(self._latent.points, index)

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict.

        Outliers are left out. The table is empty if the model allows no such test.
        """
        return self._left_out.table()

    def predict(
        self, X: Points, *, ci_prob: float = 0.95, draws: int = 100, scatter: bool = True
    ) -> pd.DataFrame:
        """Predict the output at `X`, as `Fit.predict` does but with more draws by default."""
        return super().predict(X, ci_prob=ci_prob, draws=draws, scatter=scatter)

    def _restated(self, inputs: Inputs) -> "OwnPosterior":
        restated = object.__new__(OwnPosterior)
        vars(restated).update(vars(self))
        restated.inputs = inputs
        gaps = gaps_under(inputs, self.functions, self._latent.points)
        restated.findings = tuple(dict.fromkeys([*self._own_findings, *gaps]))
        return restated

    def _stored(self) -> Stored:
        """What the file holds: the draws, the inputs, and the names of the output and data."""
        fitted, fitted_matrix = describe_inputs(self.functions.inputs)
        stated, stated_matrix = describe_inputs(self.inputs)
        description = {
            "model": OWN_MODEL,
            "inputs": fitted,
            "restated": stated,
            "output": self._output if isinstance(self._output, str) else None,
            "data": _names_in(self._data),
        }
        arrays = {
            "input_matrix": fitted_matrix,
            "restated_matrix": stated_matrix,
            "at_runs": self.functions.typical(self._latent.points),
        }
        groups = {
            "posterior": self._sampled.posterior[[rv.name for rv in self._sampled.draws]],
            "sample_stats": xr.Dataset(
                {"diverging": (("chain", "draw"), diverging(self._sampled))}
            ),
            ARRAYS: array_group(arrays),
        }
        return Stored(description, groups)

    @classmethod
    def restore(cls, stored: Stored, model: Any, output: Any) -> "OwnPosterior":
        """Rebuild the posterior from its file, given the user's `model` again.

        `output` is needed too if it had no name to store.
        """
        description = stored.description
        output = description["output"] if output is None else output
        if model is None or output is None:
            example = "model=..." if description["output"] else "model=..., output=..."
            raise InputError(
                "it was made by from_pymc, and a file holds no code. Pass your model again, as in "
                f"load(path, {example})."
            )
        arrays = stored.arrays
        inputs = restore_inputs(description["inputs"], arrays["input_matrix"])
        trace = inference_data(
            {name: stored.groups[name] for name in ("posterior", "sample_stats")}
        )
        posterior = cls(inputs, Sampled(model, trace), output, description["data"])
        at_runs = posterior.functions.typical(posterior._latent.points)
        saved = arrays["at_runs"]
        if at_runs.shape != saved.shape or not np.allclose(at_runs, saved, 0, 1e-6 * np.ptp(saved)):
            raise InputError(
                "at the runs, this model does not give the values that were saved. Pass the one "
                "that was given to from_pymc, with the same data."
            )
        return posterior._restated(
            restore_inputs(description["restated"], arrays["restated_matrix"])
        )

    def __reduce__(self) -> tuple[Callable[..., "OwnPosterior"], tuple[Any, ...]]:
        """Pickle the model with cloudpickle; its compiled functions are made again on loading."""
        code = cloudpickle.dumps((self.model, self._output, self._data))
        return _unpickled, (self.functions.inputs, self.inputs, self.idata, code)

    def __repr__(self) -> str:
        first = f"A PyMC model of {len(self.points):,} runs, with {self._sampled.count:,} draws"
        figures = ", ".join(f"{key} {value:.5g}" for key, value in self.diagnostics.items())
        return self._printed(first, figures, self._verdict)


def _unpickled(fitted: Inputs, inputs: Inputs, idata: Any, code: bytes) -> OwnPosterior:
    model, output, data = cloudpickle.loads(code)
    return OwnPosterior(fitted, Sampled(model, idata), output, data)._restated(inputs)


def _names_in(data: Any) -> Any:
    """The argument `data`, with each variable as its name."""
    if isinstance(data, Mapping):
        return {name: _names_in(variable) for name, variable in data.items()}
    if isinstance(data, list | tuple):
        return [_names_in(variable) for variable in data]
    return data if isinstance(data, str) else data.name


def _latent_of(inputs: Inputs, sampled: Sampled, output: Any, data: Any) -> Latent:
    gp = pymc().gp
    if not isinstance(output, gp.gp.Base):
        return Expression(sampled, inputs, output, data)
    if type(output) is not gp.Marginal:
        raise InputError(
            f"Of PyMC's processes, only a pm.gp.Marginal is passed itself, not a "
            f"{type(output).__name__}. For an HSGP, name the variable that its prior gave."
        )
    return MarginalProcess(sampled, inputs, output)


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


def _check_scales(inputs: Inputs, points: Array, outputs: Array) -> Iterator[Finding]:
    """Yield findings if the model's inputs or outputs seem to be z-scores."""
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


class _OwnFunctions(Functions):
    """The posterior over functions of a user's PyMC model.

    `latent` is the model's noise-free output, and `noise` the sd of the runs about it.
    """

    bounds = UNBOUNDED

    def __init__(
        self, inputs: Inputs, sampled: Sampled, latent: Latent, noise: float, left_out: LeaveOneOut
    ) -> None:
        self.inputs = inputs
        self.natural_bounds = natural_bounds(left_out.observed)
        self._sampled = sampled
        self._latent = latent
        self._noise = noise

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        least = _LEAST_DRAWS if isinstance(self._latent, Expression) else 1
        count = min(max(draws, least), self._sampled.count)
        means, variances = self._latent.moments(self._sampled.spaced(count), points)
        variance = means.var(axis=0) + variances.mean(axis=0) + scatter * self._noise**2
        return Moments(means.mean(axis=0), np.sqrt(variance))

    def uncut_typical(self, points: Array) -> Array:
        return self.uncut_moments(points, 1, scatter=False).mean

    def paths(self, count: int, rng: np.random.Generator) -> "_OwnPaths":
        return _OwnPaths(self.inputs, count, self._latent.functions(count, rng), self._noise)

    def with_stated_noise(self) -> Functions:
        return self


class _OwnPaths(NormalScatterPaths):
    def __init__(
        self, inputs: Inputs, count: int, functions: Callable[[Array], Array], noise: float
    ) -> None:
        super().__init__(inputs, UNBOUNDED, count)
        self._functions = functions
        self._noise = noise

    def _uncut(self, points: Array) -> Array:
        return self._functions(points)

    def uncut_scatter(self, points: Array) -> Array:
        return np.full((len(self), 1), self._noise)
