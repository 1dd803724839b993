"""A fit's draws as the labelled groups that ArviZ reads, in the user's units; and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesrisk._parallel import one_blas_thread
from bayesrisk._types import Array
from bayesrisk.fits.draws import FitDraws
from bayesrisk.fits.fidelity import FittedFidelity, numbered, suffixes
from bayesrisk.gp.likelihood import Wanted
from bayesrisk.gp.parts.link import RHO
from bayesrisk.gp.parts.trend import COEFFICIENT_SCALE, COEFFICIENTS
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.selection.structure import ModelStructure

_SAMPLE = ("chain", "draw")


def groups_of(fidelity: FittedFidelity) -> dict[str, xr.Dataset]:
    """One fidelity's ArviZ groups: draws, sampler statistics, log likelihoods and data."""
    runs = fidelity.structure.runs
    draws = fidelity.draws
    rows = np.sort(fidelity.structure.subset_runs)
    chains, length, _ = draws.parameters.shape
    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    run = {"run": runs.labels[rows]}
    names = {"input": np.array(runs.inputs.coordinates, object)}
    statistics = {name: (_SAMPLE, values) for name, values in draws.statistics.items()}
    groups = {
        "posterior": _posterior(fidelity).assign_coords(sample),
        "sample_stats": xr.Dataset(statistics, sample),
        "log_likelihood": xr.Dataset(
            {"y": ((*_SAMPLE, "run"), draws.log_likelihoods)}, sample | run
        ),
        "observed_data": xr.Dataset({"y": ("run", runs.values[rows])}, run),
        "constant_data": xr.Dataset({"X": (("run", "input"), runs.points[rows])}, run | names),
    }
    return {name: group.copy(deep=True) for name, group in groups.items() if group.data_vars}


def _posterior(fidelity: FittedFidelity) -> xr.Dataset:
    structure = fidelity.structure
    variables: dict[str, Any] = {COEFFICIENTS: ((*_SAMPLE, "term"), fidelity.draws.coefficients)}
    for name, standard in structure.gp.unpack(fidelity.draws.parameters).items():
        if structure.is_plugin and name == COEFFICIENT_SCALE:
            continue
        values = standard * structure.unit(name)
        dimension = structure.gp.hyperparameters[name].coord
        variables[name] = (
            ((*_SAMPLE, dimension), values) if dimension else (_SAMPLE, values[..., 0])
        )
    if fidelity.mapped_runs:
        variables[RHO] = _SAMPLE, fidelity.map_derivatives
    posterior = xr.Dataset(variables)
    labels = {name: np.array(labels, object) for name, labels in structure.coords.items()}
    return posterior.assign_coords(
        {name: labels[name] for name in labels if name in posterior.dims}
    )


def draws_in(
    structure: ModelStructure, groups: Mapping[str, xr.Dataset], parameters: Array | None
) -> FitDraws:
    """Read a fidelity's draws back from the ArviZ `groups` that `groups_of` made.

    Older files lack the standardised `parameters`, which are then recovered from the posterior
    group.
    """
    posterior = groups["posterior"]
    if parameters is None:
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        parameters = np.ones((*shape, structure.gp.size))  # 1 where a plug-in fit has no use for it
        for name, entries in structure.gp.unpack(parameters).items():
            if name in posterior:
                entries[:] = posterior[name].values.reshape(entries.shape) / structure.unit(name)
    statistics = groups.get("sample_stats", xr.Dataset())
    return FitDraws(
        parameters=parameters,
        coefficients=posterior[COEFFICIENTS].values,
        log_likelihoods=groups["log_likelihood"]["y"].values,
        statistics={str(name): values.values for name, values in statistics.items()},
    )


def merged_groups(fidelities: Sequence[FittedFidelity]) -> dict[str, xr.Dataset]:
    """A whole fit's ArviZ groups: every fidelity's draws, and the highest one's data."""
    of_each = [groups_of(fidelity) for fidelity in fidelities]
    merged = dict(of_each[-1])
    posteriors = []
    for groups, suffix in zip(of_each, suffixes(len(fidelities)), strict=True):
        posterior = groups["posterior"]
        names = {name: numbered(str(name), suffix) for name in posterior.variables}
        posteriors.append(posterior.rename(names))
    merged["posterior"] = xr.merge(posteriors, join="exact", compat="equals")
    statistics = [groups["sample_stats"] for groups in of_each if "sample_stats" in groups]
    if statistics:
        merged["sample_stats"] = statistics[-1]
        if "diverging" in statistics[-1]:
            in_any = np.any([each["diverging"] for each in statistics], axis=0)
            merged["sample_stats"]["diverging"] = _SAMPLE, in_any
    return merged


def all_groups(fidelities: Sequence[FittedFidelity]) -> dict[str, xr.Dataset]:
    """The ArviZ groups of `Fit.idata`: the stored ones, and two that no file holds.

    Those two are `posterior_predictive` and `log_prior`.
    """
    groups = merged_groups(fidelities)
    # A fit passes through exact runs, so only a prediction from the other runs can test it.
    like = groups["log_likelihood"]["y"]
    top = fidelities[-1]
    table = top.left_out.table().loc[like["run"].values]
    replicates = np.random.default_rng(0).normal(table["mean"], table["sd"], like.shape)
    groups["posterior_predictive"] = xr.Dataset(
        {"y": like.copy(data=top.runs.bounds.clip(replicates))}
    )

    log_priors = {}
    for fidelity, suffix in zip(fidelities, suffixes(len(fidelities)), strict=True):
        for name, prior in fidelity.priors.items():
            if isinstance(prior, Prior):
                draws = groups["posterior"][name + suffix]
                log_priors[name + suffix] = draws.copy(data=prior.log_density(draws.values))
    if log_priors:
        groups["log_prior"] = xr.Dataset(log_priors)
    return groups


def with_joint_likelihood(fidelities: Sequence[FittedFidelity]) -> dict[str, xr.Dataset]:
    """`all_groups`, but with each fidelity's joint log likelihood, up to a constant."""
    groups = all_groups(fidelities)
    joint = {}
    for fidelity, suffix in zip(fidelities, suffixes(len(fidelities)), strict=True):
        gp = fidelity.structure.gp_of_subset
        likelihood = likelihood_of(gp)
        with one_blas_thread():
            draws = gp.unconstrain(fidelity.draws.rows)
            values = [likelihood.evaluate(draw, Wanted(gradient=False)).value for draw in draws]
        joint[f"y{suffix}"] = _SAMPLE, np.reshape(values, fidelity.draws.parameters.shape[:2])
    sample = {name: groups["posterior"][name] for name in _SAMPLE}
    return groups | {"log_likelihood": xr.Dataset(joint, sample)}
