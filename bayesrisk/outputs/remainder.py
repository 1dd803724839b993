"""A principal component that is too small to fit, as a posterior that knows only its size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator, standardised
from bayesrisk._types import Array, Seed
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.points import as_points


@dataclass(frozen=True, eq=False)
class Remainder:
    """Its paths are random planes of this `sd`, which do not average out within a tail."""

    inputs: Inputs
    points: pd.DataFrame
    sd: float

    findings = ()
    extrapolates = True
    stated_noise = 0.0

    @property
    def levels(self) -> tuple["Remainder"]:
        return (self,)

    @property
    def failed(self) -> pd.DataFrame:
        return self.points.iloc[:0]

    @property
    def leave_one_out(self) -> pd.DataFrame:
        return pd.DataFrame({"observed": 0.0, "mean": 0.0, "sd": self.sd}, self.points.index)

    def predict(self, X: Any, *, draws: int = 1) -> pd.DataFrame:
        return pd.DataFrame({"mean": np.zeros(len(X)), "sd": self.sd})

    def paths(self, count: int, *, seed: Seed = None) -> "_Planes":
        varies = measure_of(self.inputs).sd > 0
        slopes = generator(seed).standard_normal((count, 1 + len(self.inputs)))
        return _Planes(self.inputs, self.sd * slopes / np.sqrt(1 + varies.sum()))


@dataclass(frozen=True, eq=False)
class _Planes:
    inputs: Inputs
    slopes: Array

    scatter_is_real = False
    cheaper = None
    polynomial = None

    def scatter(self, X: Any) -> Array:
        return np.zeros((len(self), 1))

    def __len__(self) -> int:
        return len(self.slopes)

    def __call__(self, X: Any) -> Array:
        measure = measure_of(self.inputs)
        standard = standardised(as_points(X, self.inputs.names), measure.mean, measure.sd)
        return self.slopes[:, :1] + self.slopes[:, 1:] @ standard.T
