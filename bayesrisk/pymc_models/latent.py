"""What a user's model says of the output: functions, and predictions of its own runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.findings import Finding
from bayesrisk.runs.leave_one_out import LeaveOneOut


@dataclass(frozen=True, eq=False)
class RunPredictions:
    """Each run's output, and its prediction from the others.

    Attributes
    ----------
    are_outliers : boolean array
        The runs that a heavy-tailed likelihood sets aside.
    noise : float
        The sd of the other runs about the function.
    is_noise_learned : bool
        Whether the model infers that sd, and does not state it.
    """

    left_out: LeaveOneOut
    are_outliers: np.ndarray
    noise: float
    is_noise_learned: bool = True
    findings: tuple[Finding, ...] = ()


class Latent(ABC):
    """A user's PyMC model's noise-free output as a function of the inputs, at each posterior draw.

    Attributes
    ----------
    points : (n, d) array
        The runs' inputs.
    is_polynomial : bool
        Whether every draw is a polynomial in the inputs, as those of `DDGPCE` are.
    """

    points: Array
    findings: tuple[Finding, ...] = ()
    is_polynomial = False

    @abstractmethod
    def moments(self, draws: Indices, points: Array) -> tuple[Array, Array]:
        """The function's means and variances: a row for each of `draws`, a column per point."""

    @abstractmethod
    def functions(self, count: int, rng: np.random.Generator) -> Callable[[Array], Array]:
        """`count` posterior functions, as one callable from points to `(count, points)` values."""

    @abstractmethod
    def left_out(self) -> RunPredictions | str:
        """Each run's prediction from the others; or, as text, why there can be none."""
