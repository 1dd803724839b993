"""A fit's fidelities as one generative `pm.Model`, in the user's units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk._types import Array
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.merging import numbered, suffixes
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.simulation import simulated_outputs
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.runs.runs import snap
from bayesrisk.selection.structure import ModelStructure

_RECORDS = "_bayesrisk_fidelities"


def build_model(records: Sequence[FittedFidelity]) -> Any:
    """For each fidelity, the priors as named variables and the runs as the observed `y`."""
    with pymc().Model(model=None) as model:
        for record, suffix in zip(records, suffixes(len(records)), strict=True):
            _add_fidelity(model, record.structure, suffix)
    setattr(model, _RECORDS, tuple(records))
    return model


def records_of(model: Any) -> tuple[FittedFidelity, ...]:
    """Those that `build_model` made a model from; none for any other model."""
    return vars(model).get(_RECORDS, ())


def _add_fidelity(model: Any, structure: ModelStructure, suffix: str) -> None:
    pm = pymc()
    import pytensor.tensor as pt

    from bayesrisk.inference.op import LogDensity

    unconstrained = []
    for name, prior in structure.priors.items():
        declared = structure.gp.hyperparameters[name]
        dims = None
        shape = list[int]()
        dimension = declared.coord
        if dimension:
            dims = numbered(dimension, suffix)
            shape = [declared.size]
            model.add_coord(dims, structure.coords[dimension])
        if isinstance(prior, Prior):
            arguments = {key: np.resize(array, shape) for key, array in prior.arguments.items()}
            value = getattr(pm, prior.name)(name + suffix, **arguments, dims=dims)
        else:
            value = pm.Data(name + suffix, np.resize(prior, shape), dims=dims)
        standard = pt.atleast_1d(value) / structure.unit(name)
        unconstrained.append(pt.log(standard) if declared.positive else standard)
    if unconstrained:
        outputs = _Outputs(structure)
        model.add_coord("run" + suffix, structure.runs.labels[outputs.rows])
        pm.CustomDist(
            "y" + suffix,
            pt.concatenate(unconstrained),
            np.zeros(len(outputs.rows)),  # gives the distribution its length
            logp=lambda value, vector, _: LogDensity(outputs.log_density)(vector, value)[0],
            random=outputs.random,
            signature="(p),(n)->(n)",
            observed=structure.runs.values[outputs.rows],
            dims="run" + suffix,
        )


class _Outputs:
    """The distribution of the runs' outputs, in the user's order, given the hyperparameters."""

    def __init__(self, structure: ModelStructure) -> None:
        self._runs = structure.runs
        self._gp = structure.gp_of_subset
        self._order = np.argsort(structure.subset_runs)
        self.rows = np.sort(structure.subset_runs)
        self._likelihood = likelihood_of(self._gp)

    def log_density(self, unconstrained: Array, outputs: Array) -> tuple[float, Array]:
        centre, scale = self._runs.centre_and_scale
        values = np.empty(len(outputs))
        values[self._order] = snap((outputs - centre) / scale)
        likelihood = self._likelihood
        if not np.array_equal(values, self._gp.values):
            likelihood = likelihood_of(replace(self._gp, values=values, censoring=None))
        value, gradient = likelihood(unconstrained)
        return value - len(values) * np.log(scale), gradient

    def random(self, unconstrained: Array, _: Array, rng: np.random.Generator, size: Any) -> Array:
        shape = unconstrained.shape[:-1] if size is None else tuple(size)
        vectors = np.broadcast_to(unconstrained, (*shape, self._gp.size)).reshape(-1, self._gp.size)
        values = np.array([simulated_outputs(self._gp, self._gp.named(v), rng) for v in vectors])
        centre, scale = self._runs.centre_and_scale
        return self._runs.bounds.clip(centre + scale * values[:, self._order]).reshape(*shape, -1)
