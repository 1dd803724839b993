"""A PyTensor Op for a log density that NumPy code returns together with its gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayesrisk._compat import differentiable_op
from bayesrisk._types import Array


class LogDensity(differentiable_op()):  # type: ignore[misc]
    """A PyTensor Op from a vector, and any data, to a log density and its gradient.

    One factorisation serves both.
    """

    def __init__(self, function: Callable[..., tuple[float, Array]]) -> None:
        self.function = function

    def make_node(self, vector: Any, *data: Any) -> Any:
        vector = pt.as_tensor_variable(vector).astype("float64")
        return Apply(
            self, [vector, *map(pt.as_tensor_variable, data)], [pt.dscalar(), vector.type()]
        )

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        value, gradient = self.function(*inputs)
        outputs[0][0] = np.asarray(value, dtype=float)
        outputs[1][0] = gradient

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        first, *of_data = (grad_not_implemented(self, k, x) for k, x in enumerate(inputs))
        if isinstance(cotangents[1].type, DisconnectedType):  # there is no second derivative
            first = cotangents[0] * outputs[1]
        return [first, *of_data]
