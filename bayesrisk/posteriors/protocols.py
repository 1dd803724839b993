"""The least that a posterior of the user's own must offer. `adapter.py` makes up the rest."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from bayesrisk._types import Array, Seed
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs


@runtime_checkable
class Paths(Protocol):
    """Functions drawn from a posterior. Each gives the same value at a point every time."""

    @property
    def scatter_is_real(self) -> bool:
        """Whether `scatter` is known to be variation of the output, and not noise in the runs."""

    @property
    def cheaper(self) -> "Paths | None":
        """The same draws at the fidelity below, if there is one."""

    @property
    def polynomial(self) -> Polynomial | None:
        """Their coefficients, if they are orthonormal expansions in independent inputs."""

    def scatter(self, X: Any) -> Array:
        """`(paths, n)` or `(paths, 1)` sds of what the model could not explain."""

    def __len__(self) -> int: ...

    def __call__(self, X: Any) -> Array:
        """`(paths, n)` values."""


@runtime_checkable
class Posterior(Protocol):
    """A posterior over functions of `inputs`. Every estimator takes any object with these members.

    Its scatter is taken to be normal, and its output to have no bounds.
    """

    @property
    def inputs(self) -> Inputs:
        """The distribution of the function's arguments."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the fit's own checks found; every estimate inherits it."""

    @property
    def levels(self) -> Sequence["Posterior"]:
        """The posterior of each fidelity, lowest first; the last is this one."""

    @property
    def extrapolates(self) -> bool:
        """Whether it may be trusted in a tail that holds hardly any of its runs."""

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of all its runs."""

    @property
    def stated_noise(self) -> float:
        """The root mean square of the sds stated for its runs; 0 if none was."""

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output."""

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""

    def predict(self, X: Any, *, draws: int = ...) -> pd.DataFrame:
        """`mean`, `sd`, `lower` and `upper`, from `draws` values of the hyperparameters."""

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        """Draw `count` functions."""


@runtime_checkable
class Projected(Protocol):
    """A single expansion of `inputs`, with no posterior."""

    @property
    def inputs(self) -> Inputs:
        """The distribution of its arguments."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What its own checks found."""

    @property
    def polynomial(self) -> Polynomial:
        """Its coefficients, as one draw."""
