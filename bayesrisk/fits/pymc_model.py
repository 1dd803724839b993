"""A fit's fidelities as one generative `pm.Model`, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrisk._compat import pymc, tensors
from bayesrisk._types import Array
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity, numbered, suffixes
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.simulation import simulated_outputs
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.runs.runs import snap
from bayesrisk.selection.structure import ModelStructure

_BUILT = "bayesrisk"


@dataclass(frozen=True, eq=False)
class Unsampled:
    """A fidelity whose structure has been chosen, and that has no draws yet.

    `chosen` names the options that the data decided, and `findings` come from checking its runs.
    """

    structure: ModelStructure
    chosen: tuple[str, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class Built:
    """The `fidelities` that a `pm.Model` was built from, and whether it is the explicit one."""

    fidelities: tuple[FittedFidelity | Unsampled, ...]
    is_explicit: bool = False

    @staticmethod
    def of(model: Any) -> "Built | None":
        """What `model` was built from; None for a model of the user's own."""
        tags = (vars(variable.tag) for variable in model.named_vars.values())
        return next((tag[_BUILT] for tag in tags if _BUILT in tag), None)

    def add_points(self, model: Any, number: int) -> Any:
        """Add one fidelity's runs to `model`, as the data `X`.

        That carries this record too, since `model.copy` and `pm.do` keep a variable's tag.
        """
        structure = self.fidelities[number].structure
        runs = structure.runs
        rows = np.sort(structure.subset_runs)
        suffix = suffixes(len(self.fidelities))[number]
        model.add_coord("run" + suffix, runs.labels[rows])
        model.add_coord("column" + suffix, list(runs.inputs.coordinates))
        dims = "run" + suffix, "column" + suffix
        points = pymc().Data("X" + suffix, runs.points[rows], dims=dims)
        setattr(points.tag, _BUILT, self)
        return points


def build_model(fidelities: Sequence[FittedFidelity | Unsampled]) -> Any:
    """A `pm.Model` with each fidelity's priors as named variables, and its runs as `y`."""
    built = Built(tuple(fidelities))
    with pymc().Model(model=None) as model:
        for number, suffix in enumerate(suffixes(len(fidelities))):
            points = built.add_points(model, number)
            _add_fidelity(model, fidelities[number].structure, suffix, points)
    return model


def add_hyperparameter(
    model: Any, structure: ModelStructure, name: str, suffix: str, **options: Any
) -> Any:
    """Add a hyperparameter to `model`: with its prior and these `options`, or as fixed data."""
    pm = pymc()
    prior = structure.priors[name]
    declared = structure.gp.hyperparameters[name]
    dims = None
    shape = list[int]()
    if declared.coord:
        dims = numbered(declared.coord, suffix)
        shape = [declared.size]
        model.add_coord(dims, structure.coords[declared.coord])
    if not isinstance(prior, Prior):
        return pm.Data(name + suffix, np.resize(prior, shape), dims=dims)
    arguments = {key: np.resize(array, shape) for key, array in prior.arguments.items()}
    return getattr(pm, prior.name)(name + suffix, **arguments, dims=dims, **options)


def _add_fidelity(model: Any, structure: ModelStructure, suffix: str, points: Any) -> None:
    from bayesrisk.inference.op import LogDensity

    pt = tensors()
    unconstrained = []
    for name, declared in structure.gp.hyperparameters.items():
        value = add_hyperparameter(model, structure, name, suffix)
        standard = pt.atleast_1d(value) / structure.unit(name)
        unconstrained.append(pt.log(standard) if declared.positive else standard)
    if unconstrained:
        outputs = _Outputs(structure)
        pymc().CustomDist(
            "y" + suffix,
            pt.concatenate(unconstrained),
            points[:, 0],  # gives the distribution its length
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
