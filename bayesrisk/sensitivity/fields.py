"""Where along a random field a tail comes from, and the field's most likely shape in that tail."""

import numpy as np
import pandas as pd

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_choice
from bayesrisk.inputs.fields.modes import Modes
from bayesrisk.inputs.joint import Inputs, fields_of
from bayesrisk.risk.design_points import failure_points
from bayesrisk.risk.pool import POINTS_FOR_EACH_TAIL, Pool
from bayesrisk.risk.screening import screened_pool
from bayesrisk.risk.tail import Oriented

_POOL = 2**15
_POINTS = 512  # in the tail, at which the fit is differentiated
_LEAST_SDS = 3  # of its error, for a mode's derivative to count
_PATHS = 16  # and as many points, which show the error of those derivatives
_STEP = 0.01  # of a mode's amplitude


def field_named(inputs: Inputs, name: str | None) -> tuple[str, Modes]:
    """The field of this `name`, by default the first, with its modes."""
    fields = fields_of(inputs)
    if not fields:
        raise InputError("These inputs have no random field. State one with bayesrisk.field.")
    name = next(iter(fields.modes)) if name is None else name
    check_choice("field", name, fields.modes)
    return name, fields.modes[name]


def along_a_field(
    output: Oriented, cutoff: float, name: str, rng: np.random.Generator
) -> tuple[pd.Series, pd.DataFrame]:
    """Each place's part in the tail beyond `cutoff`, and the field's most likely shapes there.

    The shapes are a row for each failure region, indexed by its share of the tail. Both results are
    of the fit's mean, and have an entry for each of the field's columns.
    """
    inputs = output.inputs
    columns = list(inputs.names.fields[name])
    pool = screened_pool(output, [], [cutoff], _POOL, POINTS_FOR_EACH_TAIL, rng)
    regions = failure_points(output, cutoff, pool)
    if not regions:
        raise InputError(
            "The fit's mean is beyond this limit never, or most of the time, so it has no failing "
            "shape. Use an estimate of a tail that the fit reaches."
        )
    shapes = pd.DataFrame([each.point for each in regions], [each.share for each in regions])
    _, modes = field_named(inputs, name)
    parts = _contributions(output, pool, cutoff, modes, inputs.coordinates.inputs[name], rng)
    return pd.Series(parts, columns), shapes[columns]


def _contributions(
    output: Oriented,
    pool: Pool,
    cutoff: float,
    modes: Modes,
    entries: Indices,
    rng: np.random.Generator,
) -> Array:
    """The tail's mean of each place's normal score times the output's derivative in it.

    This is Euler's allocation. For a linear output, the terms sum to the field's part of the tail's
    mean excess over the median.
    """
    masses = pool.counts * (pool.mean > cutoff)
    points = pool.points[rng.choice(len(masses), _POINTS, p=masses / masses.sum())]
    at_points = output.typical(points)
    steps = _STEP * np.eye(points.shape[1])[entries]
    derivatives = np.array([output.typical(points + step) - at_points for step in steps]) / _STEP
    # A rough mode hardly moves the output, and the fit's error in it would swamp the picture.
    paths = output.functions.paths(_PATHS, rng)
    few = points[:_PATHS]
    at_few = paths.at(few)
    errors = np.array([(paths.at(few + step) - at_few).var(axis=0).mean() for step in steps])
    derivatives[(derivatives**2).mean(axis=1) < errors * (_LEAST_SDS / _STEP) ** 2] = 0
    products = derivatives @ points[:, entries] / _POINTS
    return np.asarray((modes.weights @ products * modes.shapes).sum(axis=1))
