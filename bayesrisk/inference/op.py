"""The one PyTensor Op: a log density that NumPy code returns together with its gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayesrisk._compat import differentiable_op
from bayesrisk._types import Array


class LogDensity(differentiable_op()):  # type: ignore[misc]
    """Maps a vector to `(log density, gradient)`, so that one factorisation serves both."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]) -> None:
        self.function = function

    def make_node(self, vector: Any) -> Any:
        vector = pt.as_tensor_variable(vector).astype("float64")
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        value, gradient = self.function(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value, dtype=float), gradient

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "no second derivative")]
        return [cotangents[0] * outputs[1]]
