"""The posterior density of a model structure's hyperparameters."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrisk._compiled import compiled, inlined
from bayesrisk._types import Array, Indices
from bayesrisk.gp.compiled.evaluation import evaluate
from bayesrisk.gp.compiled.layout import Layout, Workspace
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.likelihood import Wanted
from bayesrisk.gp.priors import JointPrior, Prior
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.inference.leapfrog import TakeSteps, chain_under, interpreted_chain
from bayesrisk.inference.modes import Mode, ascend, maximise_scaled, polished_mode
from bayesrisk.selection.structure import ModelStructure


class _Compiled(NamedTuple):
    """A `Density` as arrays. `theta` has all the hyperparameters, the free ones at `places`."""

    layout: Layout
    work: Workspace
    theta: Array
    places: Indices
    means: Array
    sds: Array
    log_constant: float
    with_gradient: bool = True  # as fields, since for literals `evaluate` would be compiled again
    with_information: bool = False


@inlined
def _compiled_log_density(density: _Compiled, position: Array, gradient: Array) -> float:
    theta = density.theta
    work = density.work
    for entry in range(len(position)):
        theta[density.places[entry]] = position[entry]
    value = evaluate(density.layout, work, theta, density.with_gradient, density.with_information)
    for entry in range(len(position)):
        score = (position[entry] - density.means[entry]) / density.sds[entry]
        value -= score * score / 2
        gradient[entry] = work.gradient[density.places[entry]] - score / density.sds[entry]
    return value + density.log_constant


_compiled_chain = compiled(chain_under(_compiled_log_density))


class Density:
    """The log posterior density of a structure's free hyperparameters, with its gradient.

    It takes them standardised and unconstrained. It is the density of the structure's PyMC model,
    evaluated without a graph.
    """

    def __init__(self, structure: ModelStructure) -> None:
        gp = structure.gp_of_subset
        self._likelihood = likelihood_of(gp)
        self._fixed = np.zeros(gp.size)
        self.free = np.zeros(gp.size, dtype=bool)
        priors = []
        steps = np.ones(gp.size)
        for name, places in gp.unpack(np.arange(gp.size)).items():
            declared = gp.hyperparameters[name]
            prior = structure.standard_priors[name]
            steps[places] = declared.step
            if isinstance(prior, Prior):
                priors.append((prior, len(places)))
                self.free[places] = True
            else:
                self._fixed[places] = np.log(prior) if declared.positive else prior
        self._prior = JointPrior(priors)
        self._steps = steps[self.free]

    def complete(self, free: Array) -> Array:
        """Whole hyperparameter vectors: `free` with the fixed values put in on its last axis."""
        if free.shape[-1] == len(self.free):
            return free
        full = np.empty((*free.shape[:-1], len(self.free)))
        full[:] = self._fixed
        full[..., self.free] = free
        return full

    def prior_mode(self) -> Array:
        """All the unconstrained hyperparameters, each at the mode of its prior."""
        return self.complete(self._prior.mode.copy())

    def __call__(self, free: Array) -> tuple[float, Array]:
        return self._with_prior(free, *self._likelihood(self.complete(free)))

    def value(self, free: Array) -> float:
        """The log density alone, in about half of the time."""
        value = self._likelihood.evaluate(self.complete(free), Wanted(gradient=False)).value
        return value + self._prior(free)[0] if np.isfinite(value) else value

    def chain(self) -> TakeSteps:
        """One chain's steps; compiled whole if the likelihood is and the priors are (log)normal."""
        likelihood = self._likelihood
        normal = self._prior.as_normal
        if not isinstance(likelihood, CompiledLikelihood) or normal is None:
            return interpreted_chain(self)
        work = Workspace.of(likelihood.layout, len(self.free))
        places = np.flatnonzero(self.free)
        arrays = _Compiled(likelihood.layout, work, self._fixed.copy(), places, *normal)
        return partial(_compiled_chain, arrays)

    def mode_near(self, start: Array) -> Mode:
        """The mode that the optimiser reaches from `start`, with its normal approximation."""
        if self._likelihood.has_information:
            return ascend(self._curved, start)
        return polished_mode(self, maximise_scaled(self, start, np.diag(self._steps))[0])

    def _curved(self, free: Array) -> tuple[float, Array, Array]:
        wanted = Wanted(information=True)
        value, gradient, information = self._likelihood.evaluate(self.complete(free), wanted)
        information = information[self.free][:, self.free]
        if np.isfinite(value):
            information += np.diag(self._prior.curvatures(free))
        return *self._with_prior(free, value, gradient), information

    def _with_prior(self, free: Array, value: float, gradient: Array) -> tuple[float, Array]:
        if not np.isfinite(value):
            return value, gradient[self.free]
        log_prior, prior_gradient = self._prior(free)
        return value + log_prior, gradient[self.free] + prior_gradient
