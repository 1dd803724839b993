"""The transform under which a sampler sees a variable in standard units."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesrisk._compat import pymc
from bayesrisk._types import Array

_Transform: Any = pymc().logprob.transforms.Transform


class Scaled(_Transform):
    """`(value - centre) / scale`. Samplers start with steps of about 1, whatever the units."""

    name = "scaled"

    def __init__(self, centre: Array | float, scale: float) -> None:
        self.centre = np.asarray(centre)
        self.scale = np.asarray(scale)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, np.log(self.scale))
