"""Picking the dense or the sparse solver, and stacking levels."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.dense_solver import DenseConditional
from bayesrisk.gp.gaussian_process import GaussianProcess, Parameters
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.markov.sparse_solver import MarkovConditional, MarkovLikelihood


def likelihood_of(gp: GaussianProcess) -> Callable[[Array], tuple[float, Array]]:
    """The map from unconstrained hyperparameters to the log likelihood and its gradient."""
    return MarkovLikelihood(gp) if gp.mesh else MarginalLikelihood(gp)


def condition(
    levels: Sequence[tuple[GaussianProcess, Parameters]],
    anchors: Array | None = None,
    *,
    flat: bool = False,
) -> Conditional:
    """The posterior of the last of `levels`, which come cheapest first."""
    *below, (gp, parameters) = levels
    cheaper = condition(below, anchors_below(gp, anchors)) if below else None
    return on_top_of(cheaper, gp, parameters, anchors, flat=flat)


def anchors_below(gp: GaussianProcess, anchors: Array | None) -> Array | None:
    """The anchors that the next cheaper level needs."""
    if gp.mesh:
        return anchors
    return gp.points if anchors is None else np.vstack([gp.points, anchors])


def on_top_of(
    cheaper: Conditional | None,
    gp: GaussianProcess,
    parameters: Parameters,
    anchors: Array | None,
    *,
    flat: bool,
) -> Conditional:
    """One level's posterior, given that of the level below."""
    if gp.mesh:
        return MarkovConditional(gp, parameters, cheaper, anchors)
    return DenseConditional(gp, parameters, cheaper, anchors, flat=flat)
