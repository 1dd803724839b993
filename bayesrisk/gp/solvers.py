"""Picking the dense or the sparse solver, and stacking levels."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.conditional import Level
from bayesrisk.gp.dense_solver import Conditional
from bayesrisk.gp.gaussian_process import Parameters, Process
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.gp.markov.sparse_solver import MarkovConditional, MarkovLikelihood


def likelihood_of(process: Process) -> Callable[[Array], tuple[float, Array]]:
    """The map from unconstrained hyperparameters to the log likelihood and its gradient."""
    return MarkovLikelihood(process) if process.mesh else MarginalLikelihood(process)


def condition(
    levels: Sequence[tuple[Process, Parameters]],
    anchors: Array | None = None,
    *,
    flat: bool = False,
) -> Level:
    """The posterior of the last of `levels`, which come cheapest first."""
    *below, (process, parameters) = levels
    cheaper = condition(below, anchors_below(process, anchors)) if below else None
    return on_top_of(cheaper, process, parameters, anchors, flat=flat)


def anchors_below(process: Process, anchors: Array | None) -> Array | None:
    """The anchors that the next cheaper level needs."""
    if process.mesh:
        return anchors
    return process.points if anchors is None else np.vstack([process.points, anchors])


def on_top_of(
    cheaper: Level | None,
    process: Process,
    parameters: Parameters,
    anchors: Array | None,
    *,
    flat: bool,
) -> Level:
    """One level's posterior, given that of the level below."""
    if process.mesh:
        return MarkovConditional(process, parameters, cheaper, anchors)
    return Conditional(process, parameters, cheaper, anchors, flat=flat)
