"""The protocols that a user's own posterior must meet. `adapter.py` supplies the rest."""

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
        """Whether the noise is known to be real variation of the output, not error in the runs."""

    @property
    def cheaper(self) -> "Paths | None":
        """The next lower fidelity's functions, from the same posterior draws; None if none."""

    @property
    def polynomial(self) -> Polynomial | None:
        """The drawn functions as orthonormal polynomials in independent inputs, or else None."""

    def scatter(self, X: Any) -> Array:
        """The sd at `X` of the variation that the model leaves out, for each drawn function (path).

        Returns
        -------
        (paths, n) or (paths, 1) array
            It may have one column if the sd is the same at every point.
        """

    def __len__(self) -> int: ...

    def __call__(self, X: Any) -> Array:
        """The `(paths, n)` values of the functions at the `n` points `X`."""


@runtime_checkable
class Posterior(Protocol):
    """A posterior over functions of `inputs`. Every estimator takes any object with these members.

    The noise about its functions is taken to be normal, and its output to have no bounds.
    """

    @property
    def inputs(self) -> Inputs:
        """The distribution of the function's arguments."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of the fit's own checks, which every estimate inherits."""

    @property
    def levels(self) -> Sequence["Posterior"]:
        """The posterior of each fidelity, lowest first; the last is this one."""

    @property
    def extrapolates(self) -> bool:
        """Whether the model may be trusted in a tail that holds hardly any of its runs."""

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of all its runs."""

    @property
    def stated_noise(self) -> float:
        """The root mean square of the noise sds that the user stated for the runs; 0 if none."""

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output."""

    @property
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""

    def predict(self, X: Any, *, draws: int = ...) -> pd.DataFrame:
        """Predict the output at the points `X`, averaging over `draws` hyperparameter draws.

        Returns
        -------
        DataFrame
            A row for each point, with its `mean` and `sd`, and a band from `lower` to `upper`.
        """

    def paths(self, count: int, *, seed: Seed = None) -> Paths:
        """Draw `count` functions from the posterior.

        Returns
        -------
        Paths
            Call it on `n` points for a `(count, n)` array.
        """


@runtime_checkable
class Projected(Protocol):
    """A single polynomial expansion in `inputs`, such as a `Projection`. It has no posterior."""

    @property
    def inputs(self) -> Inputs:
        """The distribution of the expansion's inputs."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings of the expansion's own checks."""

    @property
    def polynomial(self) -> Polynomial:
        """The expansion's terms and coefficients, as a `Polynomial` with one draw."""
