"""A fit's fidelities as one generative `pm.Model`, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk._types import Array
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity, numbered, suffixes
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.simulation import simulated_outputs
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.runs.runs import snap
from bayesrisk.selection.structure import ModelStructure

_FIDELITIES = "_bayesrisk_fidelities"


@dataclass(frozen=True, eq=False)
class Unsampled:
    """A fidelity whose structure has been chosen, and that has no draws yet.

    `chosen` names the options that the data decided, and `findings` come from checking its runs.
    """

    structure: ModelStructure
    chosen: tuple[str, ...]
    findings: tuple[Finding, ...]


def build_model(fidelities: Sequence[FittedFidelity | Unsampled]) -> Any:
    """A `pm.Model` with each fidelity's priors as named variables, and its runs as `y`."""
    with pymc().Model(model=None) as model:
        for fidelity, suffix in zip(fidelities, suffixes(len(fidelities)), strict=True):
            _add_fidelity(model, fidelity.structure, suffix)
    vars(model)[_FIDELITIES] = tuple(fidelities)
    return model


def fidelities_of(model: Any) -> tuple[FittedFidelity | Unsampled, ...]:
    """The fidelities from which `build_model` made `model`; empty for any other model."""
    return vars(model).get(_FIDELITIES, ())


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
        transform = self._runs.transform
        values = np.empty(len(outputs))
        values[self._order] = snap(transform.standardised(outputs))
        likelihood = self._likelihood
        if not np.array_equal(values, self._gp.values):
            likelihood = likelihood_of(replace(self._gp, values=values, censoring=None))
        value, gradient = likelihood(unconstrained)
        return value - len(values) * np.log(transform.scale), gradient

    def random(self, unconstrained: Array, _: Array, rng: np.random.Generator, size: Any) -> Array:
        shape = unconstrained.shape[:-1] if size is None else tuple(size)
        vectors = np.broadcast_to(unconstrained, (*shape, self._gp.size)).reshape(-1, self._gp.size)
        values = np.array([simulated_outputs(self._gp, self._gp.named(v), rng) for v in vectors])
        return self._runs.transform.to_output(values[:, self._order]).reshape(*shape, -1)
