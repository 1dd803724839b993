"""From draws of the hyperparameters to the labelled groups that ArviZ reads, and back."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.parts.trend import COEFFICIENT_SCALE
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.inference.draws import Draws
from bayesrisk.selection.structure import ModelStructure

_SAMPLE = ("chain", "draw")
_BATCH = 50


def build_groups(
    structure: ModelStructure, draws: Draws, rng: np.random.Generator, *, flat: bool
) -> dict[str, xr.Dataset]:
    """ArviZ's groups and `leave_one_out`, in the user's units and order of runs.

    `flat` gives the coefficients the flat prior of a plug-in fit.
    """
    runs = structure.runs
    gp = structure.gp_of_subset
    centre, scale = runs.centre_and_scale
    chains, length, size = draws.unconstrained.shape
    unconstrained = draws.unconstrained.reshape(chains * length, size)
    if draws.records is None or not draws.records.size:
        coefficients, figures = _condition_each(gp, unconstrained, rng, flat)
    else:
        records = draws.records.reshape(chains * length, -1).copy()
        coefficients, figures = np.hsplit(records, [len(structure.expansion)])
        figures = figures.reshape(len(records), 3, -1).swapaxes(0, 1)

    # These are densities given the other runs, which is what importance-sampled leave-one-out
    # needs of a model whose runs are not independent (Buerkner, Gabry and Vehtari, 2021).
    order = np.argsort(structure.subset_runs)
    log_likelihood, errors, variances = figures[..., order]
    used = structure.subset_runs[order]
    error, variance = average_without_each_run(log_likelihood, errors, variances)
    if structure.subset is not None:
        coefficients, *moments = _on_all_the_runs(structure, unconstrained, rng)
        error, variance = (values[np.argsort(runs.used)] for values in moments)
    coefficients *= scale
    coefficients[:, 0] += centre
    every = np.sort(runs.used)

    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    run = {"run": runs.labels[used]}
    posterior: dict[str, Any] = {
        "coefficients": ((*_SAMPLE, "term"), coefficients.reshape(chains, length, -1))
    }
    for name, values in gp.named(draws.unconstrained).items():
        if not (flat and name == COEFFICIENT_SCALE):
            dims = (*_SAMPLE, dim) if (dim := gp.hyperparameters[name].coord) else _SAMPLE
            posterior[name] = (
                dims,
                (values if len(dims) == 3 else values[..., 0]) * structure.unit(name),
            )
    dimensions = {dim for dims, _ in posterior.values() for dim in dims}
    labels = {
        dim: np.array(names, object) for dim, names in structure.coords.items() if dim in dimensions
    }
    are_densities = runs.bounds.are_inside(runs.values[used])
    log_likelihood -= are_densities * np.log(scale or 1)
    log_likelihood = log_likelihood.reshape(chains, length, -1)
    groups = {
        "posterior": xr.Dataset(posterior, {**sample, **labels}),
        "sample_stats": xr.Dataset({k: (_SAMPLE, v) for k, v in draws.statistics.items()}, sample),
        "log_likelihood": xr.Dataset({"y": ((*_SAMPLE, "run"), log_likelihood)}, {**sample, **run}),
        "observed_data": xr.Dataset({"y": ("run", runs.values[used])}, run),
        "constant_data": xr.Dataset(
            {"X": (("run", "input"), runs.points[used])},
            {**run, "input": np.array(runs.inputs.names, object)},
        ),
        "leave_one_out": xr.Dataset(
            {
                "observed": ("run", runs.values[every]),
                "mean": ("run", runs.bounds.clip(runs.values[every] - scale * error)),
                "sd": ("run", scale * np.sqrt(variance)),
            },
            {"run": runs.labels[every]},
        ),
    }
    return {name: group for name, group in groups.items() if group.data_vars}


def standard_parameters(structure: ModelStructure, posterior: xr.Dataset) -> Array:
    """`(draws, p)` standardised hyperparameters; 1 for one that a plug-in fit has no use for."""
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    parameters = np.ones((count, structure.gp.size))
    for name, part in structure.gp.unpack(parameters).items():
        if name in posterior:
            part[:] = posterior[name].values.reshape(count, -1) / structure.unit(name)
    return parameters


def median_parameters(structure: ModelStructure, posterior: xr.Dataset) -> Parameters:
    """The posterior median of each standardised hyperparameter, by name."""
    return structure.gp.unpack(np.median(standard_parameters(structure, posterior), axis=0))


def _condition_each(
    gp: GaussianProcess, unconstrained: Array, rng: np.random.Generator, flat: bool
) -> tuple[Array, Array]:
    """A draw of the coefficients for each draw, and `(3, draws, n)` figures of `left_out`."""
    coefficients = np.empty((len(unconstrained), gp.trend.basis_matrix.shape[1]))
    figures = np.empty((3, len(unconstrained), len(gp.values)))
    # Resampled and plug-in draws repeat, and each value needs factorising only once.
    places: dict[bytes, list[int]] = {}
    for place, row in enumerate(unconstrained):
        places.setdefault(row.tobytes(), []).append(place)
    distinct = list(places.values())
    batches = [distinct[start : start + _BATCH] for start in range(0, len(distinct), _BATCH)]

    def work(task: tuple[list[list[int]], np.random.Generator]) -> None:
        for rows in task[0]:
            conditional = condition([(gp, gp.named(unconstrained[rows[0]]))], flat=flat)
            coefficients[rows] = conditional.draw_coefficients(len(rows), task[1])
            figures[:, rows] = conditional.left_out()[:, None]

    thread_map(work, zip(batches, rng.spawn(len(batches)), strict=True))
    return coefficients, figures


def _on_all_the_runs(
    structure: ModelStructure, unconstrained: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """From a few of the draws: coefficients for every draw, and the leave-one-out moments."""
    gp = structure.gp
    count = min(structure.affordable_draws // 2, 8)
    total = len(unconstrained)

    def work(task: tuple[int, np.random.Generator]) -> tuple[Array, ...]:
        row = unconstrained[(2 * task[0] + 1) * total // (2 * count)]
        conditional = condition([(gp, gp.named(row))])
        _, errors, variances = conditional.left_out()
        return conditional.draw_coefficients(total // count + 1, task[1]), errors, variances

    found = thread_map(work, enumerate(rng.spawn(count)), cells=len(gp.values) ** 2)
    coefficients, errors, variances = map(np.array, zip(*found, strict=True))
    coefficients = rng.permutation(np.vstack(list(coefficients)))[:total]
    return coefficients, errors.mean(axis=0), variances.mean(axis=0) + errors.var(axis=0)


def average_without_each_run(
    log_likelihood: Array, errors: Array, variances: Array
) -> tuple[Array, Array]:
    """Moments over the draws, weighted to undo each run's pull on the hyperparameters."""
    weights = special.softmax(-log_likelihood, axis=0)
    weights = np.minimum(weights, len(weights) ** -0.5)  # truncated, as in Ionides (2008)
    weights /= weights.sum(axis=0)
    error = (weights * errors).sum(axis=0)
    return error, (weights * (variances + (errors - error) ** 2)).sum(axis=0)
