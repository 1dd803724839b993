"""An output that is an expression of `pm.Data`: each draw of the variables is one function."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import stats

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._compat import ancestors, pymc, smooth_weights
from bayesrisk._types import Array, Indices
from bayesrisk.chaos.expansion import MAX_DEGREE
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.pymc_models.graphs import Sampled, evaluated
from bayesrisk.pymc_models.latent import Latent, RunPredictions
from bayesrisk.runs.leave_one_out import LeaveOneOut

_LINE_LENGTHS = 3, 1000  # in distances between two points of the inputs
_ROUNDING = 1e-10
_MOST_DRAWS = 2000
_OUTLYING = 4.0  # the gain in a run's log density over a normal one's


ROUGH_LEAVE_ONE_OUT = Check(
    "rough-leave-one-out",
    topic="Your own PyMC model",
    when="Over {share:.0%} of the runs' importance weights have a Pareto k over {pareto_k}.",
    limits={"share": 0.1, "pareto_k": 0.7, "most": 0.5},
    reason="That is the usual limit, and a few such runs are common among those at the edges.",
    fails="if over {most:.0%} have",
    message=(
        "The model follows {found:.0%} of its runs so closely that the trace cannot show what it "
        "would predict without them, so the leave-one-out checks flatter it."
    ),
    remedy="Add runs, or use pm.gp.Marginal, whose leave-one-out predictions are exact.",
)
HSGP_BOUNDARY = Check(
    "hsgp-boundary",
    topic="Your own PyMC model",
    when="Over {share:.2%} of the inputs lie beyond {reach:.0%} of the way to an HSGP's boundary.",
    limits={"share": 1e-4, "reach": 0.8},
    reason="Its functions are forced to 0 at the boundary, and start to bend well before it.",
    fails=True,
    message=(
        "{found:.2%} of the inputs lie near or past the boundary of the HSGP, where it folds the "
        "tail back."
    ),
    remedy="Raise its L or c, and m with it.",
)


class Expression(Latent):
    """A PyMC model's noise-free output, where `output` is an expression of its `pm.Data`.

    `data` names the `pm.Data` of the runs' inputs: one matrix, or a vector for each input.
    """

    def __init__(self, sampled: Sampled, inputs: Inputs, output: Any, data: Any) -> None:
        import pytensor.tensor as pt

        self._sampled = sampled
        self._output = sampled.variable("output", output)
        if self._output in sampled.model.basic_RVs:
            raise InputError(
                f"{output!r} is a random variable, and no function of the inputs. Name a "
                "pm.Deterministic of the data or, for a pm.gp.Marginal, pass that object as output."
            )
        points = pt.dmatrix()
        self.points, replaced = _data(sampled, inputs, data, points)
        if not set(ancestors([self._output], blockers=sampled.model.basic_RVs)) & set(replaced):
            raise InputError(
                f"{output!r} does not depend on the data {listing(v.name for v in replaced)}, so "
                "it has no value at other points. Write it as an expression of them; in place of "
                "pm.gp.Latent, use pm.gp.HSGP."
            )
        self._function = sampled.compiled([self._output], [points], replaced)
        self._check(inputs, output)
        self.is_polynomial = self._is_polynomial(inputs)
        self.findings = tuple(self._check_boundary(inputs, points, replaced))

    def _check(self, inputs: Inputs, name: Any) -> None:
        """Refuse an output that is not one value for each point, or disagrees with the trace."""
        draws = self._sampled.spaced(2)
        points = sample_of(inputs, 23, "lhs", 0)
        try:
            [whole], [part] = (self._function(draws, some) for some in (points, points[16:]))
        except (ValueError, IndexError, AssertionError, TypeError) as error:
            raise InputError(
                f"{name!r} cannot be evaluated at new points ({str(error).splitlines()[0]}). Let "
                "no variable or other data that it uses have an entry for each run."
            ) from None
        if whole.shape[1:] not in {(23,), (23, 1)}:
            raise InputError(
                f"At 23 points, {name!r} has the shape {whole.shape[1:]}. The output must be one "
                "number for each point."
            )
        if not np.allclose(whole[:, 16:], part, rtol=0, atol=1e-6 * np.ptp(whole), equal_nan=True):
            raise InputError(
                f"The value of {name!r} at a point depends on the other points, as X - X.mean() "
                "does. Centre and scale by fixed numbers."
            )
        if self._output.name in self._sampled.posterior:
            recorded = self._sampled.stacked(self._output.name)[draws]
            computed = self._at(draws, self.points)
            if recorded.size == computed.size and not np.allclose(
                recorded.ravel(), computed.ravel(), atol=1e-4 * np.ptp(computed)
            ):
                raise InputError(
                    f"The trace's {name!r} is not what this model gives. It seems to be another "
                    "model's trace: sample this model, or set its data back with pm.set_data."
                )

    def _is_polynomial(self, inputs: Inputs) -> bool:
        """Whether the output is a polynomial in the inputs, judged at one draw.

        It compares the apparent degree along a short line through the inputs and along a far longer
        one. Only a true polynomial has the same degree on both.
        """
        start, end = sample_of(inputs, 2, "lhs", 0)
        direction = (end - start) * ~np.isin(inputs.names, [*inputs.names.categories])
        nodes = chebyshev.chebpts1(2 * MAX_DEGREE + 4)
        degrees = []
        for length in _LINE_LENGTHS:
            points = start + length * nodes[:, None] * direction
            try:
                with np.errstate(all="ignore"):
                    values = self._function(self._sampled.spaced(1), points)[0].ravel()
            except (ValueError, IndexError):
                return False
            if not np.isfinite(values).all():
                return False
            sizes = np.abs(chebyshev.chebfit(nodes, values, len(nodes) - 1))
            degrees.append(np.flatnonzero(sizes >= _ROUNDING * sizes.max()).max())
        return bool(degrees[0] <= degrees[1] <= MAX_DEGREE)

    def _check_boundary(
        self, inputs: Inputs, points: Any, replaced: Mapping[Any, Any]
    ) -> Iterator[Finding]:
        """Yield a finding if the inputs come near the edge of the domain of a `pm.gp.HSGP`.

        The position in the domain is read from the angle of the first sine basis function, which
        runs from 0 to pi. `replaced` maps the model's data to the symbolic `points`.
        """
        import pytensor.tensor as pt

        graph = list(ancestors([self._output], self._sampled.model.basic_RVs))
        if not any("hsgp_coeffs" in str(variable.name) for variable in graph):
            return
        sines = [
            v.owner.inputs[0] for v in graph if v.owner and v.owner.op == pt.sin and v.ndim == 2
        ]
        sample = sample_of(inputs, 2**16, "sobol", 0)
        limits = HSGP_BOUNDARY.limits
        lowest = [abs(angles).min(axis=1) * pt.sign(angles[:, 0]) for angles in sines]
        function = self._sampled.compiled(lowest, [points], replaced)
        places = np.hstack([np.vstack(function(np.zeros(1, int), x)) for x in np.split(sample, 16)])
        share = (abs(2 * places / np.pi - 1) > limits["reach"]).any(axis=0).mean()
        if share > limits["share"]:
            yield HSGP_BOUNDARY.finding(found=share)

    def _at(self, draws: Indices, points: Array) -> Array:
        values = np.empty((len(draws), len(points)))
        for block in blocks(len(points), max(len(draws), 64) // 2, IN_CACHE):
            values[:, block] = self._function(draws, points[block])[0].reshape(len(draws), -1)
        bad = np.flatnonzero(~np.isfinite(values).all(axis=0))
        if len(bad):
            raise InputError(
                f"The model's output is not finite at {points[bad[0]].tolist()}. Truncate the "
                "inputs to where it is, or change the model."
            )
        return values

    def moments(self, draws: Indices, points: Array) -> tuple[Array, Array]:
        values = self._at(draws, points)
        return values, np.zeros_like(values)

    def functions(self, count: int, rng: np.random.Generator) -> Callable[[Array], Array]:
        draws = ((np.arange(count) + rng.random(count)) * self._sampled.count / count).astype(int)
        return lambda points: self._at(draws, points)

    def left_out(self) -> RunPredictions | str:
        """Each run's prediction from the others; or, as text, why there can be none.

        It uses Pareto-smoothed importance sampling, with the model's own likelihood.
        """
        sampled = self._sampled
        count = len(self.points)
        candidates = [
            rv for rv in sampled.model.observed_RVs if sampled.observed(rv).shape == (count,)
        ]
        if len(candidates) != 1:
            return f"it has {len(candidates)} observed variables with a value for each run, not one"
        [rv] = candidates
        draws = sampled.spaced(min(sampled.count, _MOST_DRAWS))
        observed = sampled.observed(rv).astype(float)
        values = self._at(draws, self.points)
        [densities] = sampled.compiled([pymc().logp(rv, observed)], [], {})(draws)
        if densities.shape != values.shape:
            return f"{rv.name!r} has no density for each run on its own"
        # Predictions carry this noise, and loading simulates it again, so its draws stay the same.
        step = 1 + len(draws) // 100
        pooled = _errors(sampled, rv, draws[::step], values[::step])
        noise = stats.median_abs_deviation(pooled, axis=None, scale="normal")
        errors = _errors(sampled, rv, draws, values)
        if np.median(np.abs(np.median(errors, axis=0))) > noise / 2 or not noise:
            return f"{rv.name!r} is not the output plus an error"

        weights, tails = map(np.array, zip(*map(smooth_weights, -densities.T), strict=True))
        mean = (weights * values.T).sum(axis=1)
        noise_by_run = stats.median_abs_deviation(errors, scale="normal")
        sd = np.sqrt((weights * (values - mean).T ** 2).sum(axis=1) + noise_by_run**2)
        log_predictive = np.log((weights * np.exp(densities.T)).sum(axis=1) + 1e-300)
        is_heavy = np.mean(abs(errors) > 4 * noise_by_run) > 0.002
        are_outliers = is_heavy & (
            log_predictive - stats.norm.logpdf(observed, mean, sd) > _OUTLYING
        )
        are_outliers &= are_outliers.mean() < 0.5
        limits = ROUGH_LEAVE_ONE_OUT.limits
        findings = tuple[Finding, ...]()
        rough = float(np.mean(~(tails <= limits["pareto_k"])))
        if rough > limits["share"]:
            findings = (ROUGH_LEAVE_ONE_OUT.finding(found=rough, failed=rough > limits["most"]),)
        left_out = LeaveOneOut(pd.RangeIndex(count, name="run"), observed, mean, sd)
        free = sampled.model.free_RVs
        of_errors = set(ancestors([rv], free)) - set(ancestors([self._output], free))
        is_learned = not of_errors.isdisjoint(free)
        return RunPredictions(left_out, are_outliers, float(noise), is_learned, findings)


def _errors(sampled: Sampled, rv: Any, draws: Indices, values: Array) -> Array:
    """`(draws, n)` simulated errors: runs drawn from the likelihood `rv`, less `values`."""
    from pytensor.graph.replace import graph_replace

    used = set(ancestors([rv], blockers=sampled.model.free_RVs))
    singles = {free: free.type() for free in sampled.draws if free in used}
    function = pymc().compile(
        list(singles.values()), graph_replace(rv, singles), random_seed=0, mode="FAST_COMPILE"
    )
    return np.array([function(*(sampled.draws[v][k] for v in singles)) for k in draws]) - values


def _data(sampled: Sampled, inputs: Inputs, data: Any, points: Any) -> tuple[Array, dict[Any, Any]]:
    """The runs' `(n, d)` inputs, and for each `pm.Data` its replacement by symbolic `points`."""
    names = inputs.names
    if isinstance(data, Mapping):
        if set(data) != set(names):
            raise InputError(f"data must name a pm.Data for each of the inputs {listing(names)}.")
        data = [data[name] for name in names]
    variables = [
        sampled.variable("data", x) for x in (data if isinstance(data, list | tuple) else [data])
    ]
    values = [evaluated(v) for v in variables if v in sampled.model.data_vars]
    if len(values) < len(variables):
        raise InputError(f"data must name the model's pm.Data, and {data!r} does not.")
    whole = inputs.names.integers | set(inputs.names.categories)
    for k, variable in enumerate(variables):
        if not variable.dtype.startswith("float") and not whole >= set(names[k :: len(variables)]):
            raise InputError(
                f"The data {variable.name!r} are whole numbers, so new points would be rounded. "
                "Pass them to pm.Data as floats."
            )
    if len(values) == 1 and values[0].shape[1:] == (len(names),):
        _check_order(sampled, variables[0], names)
        return values[0].astype(float), {variables[0]: points.astype(variables[0].dtype)}
    if len(values) != len(names) or {v.shape for v in values} != {values[0].shape[:1]}:
        raise InputError(
            f"The data have the shape {listing(v.shape for v in values)}. They must be one matrix "
            f"with a column for each of {listing(names)}, or a vector for each."
        )
    columns = {v: points[:, i].astype(v.dtype) for i, v in enumerate(variables)}
    return np.column_stack(values).astype(float), columns


def _check_order(sampled: Sampled, matrix: Any, names: tuple[str, ...]) -> None:
    dims = sampled.model.named_vars_to_dims.get(matrix.name, (None, None))
    labels = tuple(sampled.model.coords.get(dims[1]) or ())
    if set(labels) == set(names) and labels != names:
        raise InputError(
            f"The columns of {matrix.name!r} are {listing(labels)}, but the inputs are "
            f"{listing(names)}. State the inputs in the same order."
        )
