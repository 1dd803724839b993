"""Choosing a solver for each fidelity, and conditioning the fidelities from the lowest up."""

from collections.abc import Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.compiled.layout import can_be_laid_out
from bayesrisk.gp.compiled.likelihood import CompiledLikelihood
from bayesrisk.gp.likelihood import Likelihood, MarginalLikelihood
from bayesrisk.gp.model import GaussianProcess
from bayesrisk.gp.parts.base import Parameters
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.dense import DenseConditional, GradientConditional
from bayesrisk.gp.solvers.inducing import InducingConditional
from bayesrisk.gp.solvers.sparse import MarkovConditional, MarkovLikelihood


def likelihood_of(gp: GaussianProcess) -> Likelihood:
    """The likelihood of `gp`'s hyperparameters: sparse for a Markov field, otherwise dense."""
    if can_be_laid_out(gp):
        return CompiledLikelihood(gp)
    return MarkovLikelihood(gp) if gp.field else MarginalLikelihood(gp)


def condition(
    fidelities: Sequence[tuple[GaussianProcess, Parameters]],
    anchors: Array | None = None,
) -> Conditional:
    """Condition each fidelity on its runs, lowest first, and return the highest's posterior.

    `anchors` are points with which that posterior must be able to give covariances.
    """
    *below, (gp, parameters) = fidelities
    lower = condition(below, anchors_below(gp, anchors)) if below else None
    return on_top_of(lower, gp, parameters, anchors)


def anchors_below(gp: GaussianProcess, anchors: Array | None) -> Array | None:
    """The points with which the fidelity below `gp` must give covariances.

    `anchors` are the points with which `gp` itself must. The result is `gp`'s runs and then the
    `anchors` or, for a Markov field, the `anchors` alone.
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
    """Condition `gp` on its runs with a suitable solver, given the `lower` fidelity's posterior.

    `anchors` are points with which the result must be able to give covariances.
    """
    if gp.field:
        return MarkovConditional(gp, parameters, lower, anchors)
    if gp.gradients:
        return GradientConditional(gp, parameters)
    if gp.inducing is not None:
        return InducingConditional(gp, parameters, anchors)
    return DenseConditional(gp, parameters, lower, anchors)
