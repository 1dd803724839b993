"""Picking a solver, and stacking fidelities."""

from collections.abc import Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.likelihood import Likelihood, MarginalLikelihood
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.dense import DenseConditional, GradientConditional
from bayesrisk.gp.solvers.inducing import InducingConditional
from bayesrisk.gp.solvers.sparse import MarkovConditional, MarkovLikelihood


def likelihood_of(gp: GaussianProcess) -> Likelihood:
    """The likelihood of `gp`'s hyperparameters: sparse for a Markov field, otherwise dense."""
    return MarkovLikelihood(gp) if gp.field else MarginalLikelihood(gp)


def condition(
    fidelities: Sequence[tuple[GaussianProcess, Parameters]],
    anchors: Array | None = None,
) -> Conditional:
    """Condition each fidelity on its runs, lowest first, and return the highest's posterior."""
    *below, (gp, parameters) = fidelities
    lower = condition(below, anchors_below(gp, anchors)) if below else None
    return on_top_of(lower, gp, parameters, anchors)


def anchors_below(gp: GaussianProcess, anchors: Array | None) -> Array | None:
    """The points with which the fidelity below `gp` must give covariances.

    They are `gp`'s runs and then its `anchors`; for a Markov field, the anchors alone.
    """
    if gp.field:
        return anchors
    return gp.points if anchors is None else np.vstack([gp.points, anchors])


def on_top_of(
    lower: Conditional | None,
    gp: GaussianProcess,
    parameters: Parameters,
    anchors: Array | None,
) -> Conditional:
    """Condition `gp` on its runs with the solver that suits it, given the `lower` posterior."""
    if gp.field:
        return MarkovConditional(gp, parameters, lower, anchors)
    if gp.gradients:
        return GradientConditional(gp, parameters)
    if gp.inducing is not None:
        return InducingConditional(gp, parameters, anchors)
    return DenseConditional(gp, parameters, lower, anchors)
