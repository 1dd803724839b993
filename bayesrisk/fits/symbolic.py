"""A posterior's mean and covariance at symbolic points, as differentiable PyTensor expressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayesrisk._compat import differentiable_op
from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing, suggest
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import Names, as_points
from bayesrisk.posteriors.protocols import Paths

_STEP = 1e-3  # of the central differences, in sds; a path is smooth to about seven digits


class PathValues(differentiable_op()):  # type: ignore[misc]
    """A PyTensor Op from `m` input points to drawn functions' (paths') values and derivatives.

    The values are `(paths, m)`. The derivatives are `(k, paths, m)` central differences, along the
    `k` inputs whose `steps` are positive.
    """

    def __init__(self, paths: Paths, steps: Array) -> None:
        self.paths = paths
        self.moves = np.diag(steps)[steps > 0]

    def make_node(self, points: Any) -> Any:
        return Apply(self, [points.astype("float64")], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        [points] = inputs
        count = len(self.moves)
        moved = points + np.vstack([np.zeros(points.shape[1]), self.moves, -self.moves])[:, None]
        values = np.full((len(moved), len(self.paths), len(points)), np.nan)
        if np.abs(points).max() < 1e100:  # only a diverging sampler goes further
            with np.errstate(all="ignore"):
                flat = self.paths(moved.reshape(-1, points.shape[1]))
            values[:] = flat.reshape(len(flat), len(moved), -1).swapaxes(0, 1)
        steps = 2 * self.moves.sum(axis=1)[:, None, None]
        outputs[0][0] = values[0]
        outputs[1][0] = (values[1 : 1 + count] - values[1 + count :]) / steps

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "no second derivative")]
        return [(cotangents[0] * outputs[1]).sum(axis=1).T @ (self.moves > 0)]


def symbolic_moments(
    paths: Paths, inputs: Inputs, X: Any, scatter: float, factor: float
) -> tuple[Any, Any]:
    """The mean and covariance of `paths` at `X`, as tensors, for `Fit.expression`.

    `paths` are functions drawn from a fit. `factor` multiplies their sd, and `scatter` is the sd of
    the noise added on the diagonal.
    """
    columns = _columns(X, inputs.names)
    # A derivative costs two more evaluations, so a column of plain numbers gets none.
    are_free = np.array([not isinstance(column, pt.TensorConstant) for column in columns])
    are_free &= ~np.isin(inputs.names, list(inputs.names.categories))
    points = _side_by_side(columns)
    values = PathValues(paths, _STEP * inputs.sd.to_numpy() * are_free)(points)[0]
    mean = values.mean(axis=0)
    deviations = values - mean
    covariance = factor**2 / (len(paths) - 1) * (deviations.T @ deviations)
    return mean, covariance + scatter**2 * pt.eye(points.shape[0])


def symbolic_points(X: Any, names: Names) -> Any:
    """A user's points, by name or as a matrix, as an `(m, d)` tensor."""
    return _side_by_side(_columns(X, names))


def _side_by_side(columns: list[Any]) -> Any:
    return pt.stack(pt.broadcast_arrays(*map(pt.atleast_1d, columns)), axis=1)


def _coded(name: str, given: Any, names: Names) -> Any:
    if name in names.texts and not isinstance(given, pt.TensorVariable):
        return as_points({name: given}, Names([name], names.categories))[:, 0]
    return np.asarray(given) if isinstance(given, pd.Series | xr.DataArray) else given


def _tensor(given: Any) -> Any:
    return (
        pt.stack([*map(_tensor, given)]) if isinstance(given, list | tuple) else pt.as_tensor(given)
    )


def _columns(X: Any, names: Names) -> list[Any]:
    if isinstance(X, Mapping | pd.DataFrame):
        for name in names:
            if name not in X:
                raise InputError(f"X lacks the input {name!r}. {suggest(name, [*map(str, X)])}")
        given = (_coded(name, X[name], names) for name in names)
        columns = [pt.as_tensor(x) for x in given]
        lengths = {size for column in columns for size in column.type.shape} - {None, 1}
        if all(column.ndim <= 1 for column in columns) and len(lengths) <= 1:
            return columns
    else:
        matrix = pt.atleast_2d(_tensor(X))
        if matrix.type.shape[1:] in {(None,), (len(names),)}:
            matrix = pt.specify_shape(matrix, (None, len(names)))
            return [matrix[:, i] for i in range(len(names))]
    raise InputError(
        f"Give X as a dict with a number, or a vector of one length, for each of {listing(names)}; "
        "or as a matrix with a column for each."
    )
