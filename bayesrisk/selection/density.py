"""The posterior density of a model structure's hyperparameters."""

from collections.abc import Mapping

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.likelihood import Wanted
from bayesrisk.gp.priors import JointPrior, Prior
from bayesrisk.gp.solvers.choice import likelihood_of
from bayesrisk.inference.modes import Mode, ascend, maximise_scaled, polished_mode
from bayesrisk.selection.structure import ModelStructure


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

    def with_by_products(
        self, free: Array, rng: np.random.Generator
    ) -> tuple[float, Array, Mapping[str, Array]]:
        """The log density, its gradient, and the by-products of the likelihood's `Evaluation`."""
        evaluation = self._likelihood.evaluate(self.complete(free), Wanted(rng=rng))
        value, gradient = self._with_prior(free, evaluation.value, evaluation.gradient)
        return value, gradient, evaluation.by_products

    def mode_near(self, start: Array) -> Mode:
        """The mode that the optimiser reaches from `start`, with its normal approximation."""
        if self._likelihood.has_information:
            return ascend(self._curved, start)
        return polished_mode(self, maximise_scaled(self, start, np.diag(self._steps))[0])

    def _curved(self, free: Array) -> tuple[float, Array, Array]:
        wanted = Wanted(information=True)
        value, gradient, information, _ = self._likelihood.evaluate(self.complete(free), wanted)
        information = information[self.free][:, self.free]
        if np.isfinite(value):
            information += np.diag((self._prior(free)[1] - self._prior(free + 1e-3)[1]) / 1e-3)
        return *self._with_prior(free, value, gradient), information

    def _with_prior(self, free: Array, value: float, gradient: Array) -> tuple[float, Array]:
        if not np.isfinite(value):
            return value, gradient[self.free]
        log_prior, prior_gradient = self._prior(free)
        return value + log_prior, gradient[self.free] + prior_gradient
