"""What a fit keeps of its inference, and how that follows from the sampler's draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrisk._blocks import blocks, evenly_spaced
from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.gp.compiled.layout import can_be_laid_out
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.model import GaussianProcess, LeftOut
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.inference.draws import Draws
from bayesrisk.runs.leave_one_out import LeaveOneOut, average_over_draws
from bayesrisk.selection.structure import ModelStructure

_DRAWS_FOR_A_THREAD = 50
_DRAWS_ON_ALL_RUNS = 8  # of a large table, at the most


@dataclass(frozen=True, eq=False)
class FitDraws:
    """One fidelity's draws. Every array starts with the axes `(chains, draws)`.

    Attributes
    ----------
    parameters : (chains, draws, p) array
        The standardised hyperparameters. Every prediction and drawn function follows from these
        alone.
    coefficients : (chains, draws, terms) array
        The trend's coefficients, in the output's units.
    log_likelihoods : (chains, draws, runs) array
        Each run's log density given the others, for the runs that the hyperparameters were inferred
        from, in the order of the user's table. That is what importance-sampled leave-one-out needs
        of a model whose runs are not independent (Buerkner, Gabry and Vehtari, 2021).
    statistics : mapping of arrays
        The sampler's statistics, such as `diverging`.
    """

    parameters: Array
    coefficients: Array
    log_likelihoods: Array
    statistics: Mapping[str, np.ndarray]

    @property
    def rows(self) -> Array:
        """The standardised hyperparameters, a row for each draw, with the chains end to end."""
        chains, length, size = self.parameters.shape
        return self.parameters.reshape(chains * length, size)

    @property
    def median(self) -> Array:
        """The posterior median of each standardised hyperparameter, as one vector."""
        return np.median(self.rows, axis=0)

    def thinned(self, count: int) -> "FitDraws":
        """A copy whose `parameters` are `count` evenly spaced draws, as one chain.

        The other arrays are not thinned, so the copy serves only for drawing functions.
        """
        rows = evenly_spaced(np.arange(count), count, len(self.rows))
        return replace(self, parameters=self.rows[None, rows])


def completed(
    structure: ModelStructure, draws: Draws, rng: np.random.Generator
) -> tuple[FitDraws, LeaveOneOut]:
    """Turn a sampler's `draws` into a fit's draws and its leave-one-out predictions.

    Each draw of the hyperparameters gains trend coefficients and the runs' log likelihoods.
    """
    runs = structure.runs
    chains, length, size = draws.unconstrained.shape
    unconstrained = draws.unconstrained.reshape(chains * length, size)
    coefficients, left_out, log_densities = _condition_each(
        structure.gp_of_subset, unconstrained, rng
    )
    if structure.subset is None:
        errors, variances = average_over_draws(*left_out)
    else:
        coefficients, errors, variances = _on_all_the_runs(structure, unconstrained, rng)

    # A density changes with the output's units, and a censored run's probability does not.
    are_densities = runs.bounds.are_inside(runs.values[structure.subset_runs])
    log_likelihoods = log_densities + are_densities * np.log(runs.transform.in_sds(np.ones(1)))
    log_likelihoods = log_likelihoods[:, np.argsort(structure.subset_runs)]
    fit_draws = FitDraws(
        parameters=structure.gp.constrain(draws.unconstrained),
        coefficients=runs.transform.coefficients(coefficients).reshape(chains, length, -1),
        log_likelihoods=log_likelihoods.reshape(chains, length, -1),
        statistics=draws.statistics,
    )
    observed = runs.values[runs.used]
    scale = runs.transform.scale
    predictions = LeaveOneOut(
        labels=pd.Index(runs.labels[runs.used], name="run"),
        observed=observed,
        mean=runs.bounds.clip(observed - scale * errors),
        sd=scale * np.sqrt(variances),
    )
    return fit_draws, predictions.at(np.argsort(runs.used))


def _condition_each(
    gp: GaussianProcess, unconstrained: Array, rng: np.random.Generator
) -> tuple[Array, LeftOut, Array]:
    """A draw of the trend's coefficients, and the runs' `LeftOut`, at each of the draws.

    Last come the runs' log densities if any low-fidelity run at the same point is left out too.
    """
    # A plug-in fit's flat prior is no part of a likelihood.
    compiled = CompiledLikelihood(gp) if can_be_laid_out(gp) and not gp.trend.is_flat else None
    coefficients = np.empty((len(unconstrained), gp.trend.basis_matrix.shape[1]))
    left_out = np.empty((len(LeftOut._fields), len(unconstrained), len(gp.values)))
    log_densities = np.empty(left_out.shape[1:])
    # Resampled and plug-in draws repeat, and each value needs factorising only once.
    rows_by_value: dict[bytes, list[int]] = {}
    for row, values in enumerate(unconstrained):
        rows_by_value.setdefault(values.tobytes(), []).append(row)
    distinct = list(rows_by_value.values())
    batches = blocks(len(distinct), 1, _DRAWS_FOR_A_THREAD)

    def fill(task: tuple[slice, np.random.Generator]) -> None:
        batch, rng = task
        for rows in distinct[batch]:
            draw = unconstrained[rows[0]]
            solved = compiled.solved_at(draw) if compiled else condition([(gp, gp.named(draw))])
            coefficients[rows] = solved.draw_coefficients(len(rows), rng)
            latent = solved.latent
            errors = solved.leave_one_out()
            alone = gp.left_out(latent, *errors)
            left_out[:, rows] = np.array(alone)[:, None]
            if gp.link:
                alone = gp.left_out(latent, *gp.link.without_twins(solved.parameters, *errors))
            log_densities[rows] = alone.log_densities

    thread_map(fill, zip(batches, rng.spawn(len(batches)), strict=True))
    return coefficients, LeftOut(*left_out), log_densities


def _on_all_the_runs(
    structure: ModelStructure, unconstrained: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Trend coefficients and leave-one-out errors and variances, for a large table.

    Only a few draws of the hyperparameters are conditioned on all the runs. The coefficients still
    have a row for every draw.
    """
    gp = structure.gp
    count = min(structure.affordable_draws // 2, _DRAWS_ON_ALL_RUNS)
    total = len(unconstrained)

    def at_draw(task: tuple[int, np.random.Generator]) -> tuple[Array, Array, Array]:
        number, rng = task
        row = unconstrained[evenly_spaced(number, count, total)]
        conditional = condition([(gp, gp.named(row))])
        _, errors, variances = conditional.left_out()
        return conditional.draw_coefficients(total // count + 1, rng), errors, variances

    results = thread_map(at_draw, enumerate(rng.spawn(count)), cells=len(gp.values) ** 2)
    coefficients, errors, variances = map(np.array, zip(*results, strict=True))
    coefficients = rng.permutation(np.vstack(list(coefficients)))[:total]
    return coefficients, errors.mean(axis=0), variances.mean(axis=0) + errors.var(axis=0)
