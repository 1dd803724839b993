"""Inputs made from others: with further inputs in front, or with one held at a value."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk._convert import standardised
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_number, listing
from bayesrisk.inputs.dependence.conditional import ConditionalTable
from bayesrisk.inputs.dependence.correlation import pearson_correlation
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.distribution import moments
from bayesrisk.inputs.families import uniform
from bayesrisk.inputs.joint import Inputs, assembled, fields_of
from bayesrisk.inputs.marginals import SCORES, WEIGHTS, QuantileMap, tabulated
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.points import code_of
from bayesrisk.inputs.rows_beside import RowsBeside
from bayesrisk.inputs.stated import Stated
from bayesrisk.inputs.uncertain.marginals import Uncertain

_HAIR = 1e-6  # in sds: the spread of an input that is held, if no other varies


def preceded(inputs: Inputs | None, marginals: Mapping[str, Any]) -> Inputs:
    """Further, independent `marginals`, and then the `inputs`."""
    if inputs is None:
        return Inputs(marginals)
    stated, _ = _parts(inputs)
    if stated is None:
        return _with_stated(inputs, Stated.of(marginals))
    arguments = stated.dependence.arguments(np.arange(len(stated.mean)))
    return _with_stated(inputs, Stated.of({**marginals, **stated.marginals}, *arguments))


def held_at(marginal: Any, value: Any) -> Any:
    """The marginal of an input that always has this `value`. It keeps any categories."""
    if not isinstance(marginal, Discrete):
        return check_number("Each value", value)
    is_text = isinstance(value, str) and marginal.labels and isinstance(marginal.labels[0], str)
    code = code_of("that is held", value, marginal.labels or ()) if is_text else value
    if not np.any(marginal.values == code):
        known = marginal.labels or marginal.values.tolist()
        raise InputError(f"{value!r} is not among the input's values, {listing(known)}.")
    return replace(marginal, probabilities=(marginal.values == code).astype(float))


def given(inputs: Inputs, name: str, value: Any) -> Inputs:
    """The inputs' distribution, given that the one called `name` has this `value`."""
    check_choice("input", name, [each for each in inputs.coordinates if each in inputs.names])
    stated, measured = _parts(inputs)
    if stated is None or name not in stated.marginals or not _can_be_given(stated, name):
        refuse_conflicts({Feature.FRAGILITY, Feature.TIED_INPUT})
    assert stated is not None
    column = list(stated.marginals).index(name)
    held = held_at(stated.marginals[name], value)
    if not (measured or np.delete(stated.sd, column).any() or isinstance(held, Discrete)):
        hair = _HAIR * (stated.sd[column] or 1)  # the output's scatter is all that is left
        held = uniform(lower=held - hair, upper=held + hair)
    others = np.delete(np.arange(len(stated.mean)), column)
    correlation, copula = stated.dependence.arguments(others)
    marginals = {**stated.marginals, name: held}
    if stated.latent[column, others].any():
        moved, among_them = _moved_by(stated, column, value)
        marginals |= moved
        correlation |= among_them
    return _with_stated(inputs, Stated.of(marginals, correlation, copula))


def _parts(inputs: Inputs) -> tuple[Stated | None, Measured | None]:
    """The inputs' stated distributions and their measured rows; None for what they lack."""
    distribution = inputs.distribution
    if isinstance(distribution, RowsBeside):
        return distribution.stated, distribution.measured
    if isinstance(distribution, Measured):
        return None, distribution
    assert isinstance(distribution, Stated)
    return distribution, None


def _with_stated(inputs: Inputs, stated: Stated) -> Inputs:
    """`inputs`, with `stated` in place of their stated distributions. Rows and fields stay."""
    _, measured = _parts(inputs)
    of_rows = inputs.coordinates.among(
        inputs.coordinates[-len(measured.mean) :] if measured else ()
    )
    return Inputs._of(*assembled(stated, of_rows, measured, fields_of(inputs)))


def _can_be_given(stated: Stated, name: str) -> bool:
    """Whether the other inputs' distribution is known, given the value of this one."""
    marginals = list(stated.marginals.values())
    column = list(stated.marginals).index(name)
    groups = (*stated.dependence.copulas, *stated.dependence.paired)
    if isinstance(marginals[column], ConditionalTable) or any(column in each for each in groups):
        return False
    correlated = np.flatnonzero(stated.latent[column])
    are_plain = (not isinstance(marginals[i], Discrete | Uncertain) for i in correlated)
    return len(correlated) == 1 or all(are_plain)


def _moved_by(stated: Stated, column: int, value: float) -> tuple[dict[str, Any], dict[Any, float]]:
    """The marginals and correlations that change when one correlated input has this `value`.

    The inputs' normal scores are jointly normal, and so they stay when one of them is known.
    """
    names = list(stated.marginals)
    score = np.interp(value, stated.nodes[column], SCORES)
    slopes = stated.latent[column]
    sds = np.sqrt(1 - slopes**2)
    moved = [i for i in np.flatnonzero(slopes) if i != column]
    nodes = stated.nodes.copy()
    for i in moved:
        nodes[i] = QuantileMap(nodes[i])(slopes[i] * score + sds[i] * SCORES)
    sds[column] = np.inf
    latent = (stated.latent - np.outer(slopes, slopes)) / np.outer(sds, sds)
    standard = standardised(nodes.T, *moments(nodes, WEIGHTS)).T
    pearson = pearson_correlation(latent, standard)
    pairs = np.argwhere(np.triu(np.abs(latent) + np.abs(stated.latent), 1))
    correlation = {
        (names[i], names[j]): pearson[i, j]
        for i, j in pairs
        if column not in (i, j) and (i in moved or j in moved)
    }
    return {names[i]: tabulated(nodes[i]) for i in moved}, correlation
