"""What an estimator may ask of a fit: the protocols through which it sees a surrogate."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from bayesrisk._types import Array, Indices, Seed
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.runs.transform import UNBOUNDED, Bounds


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


# From the positions of some paths and `(paths, n)` normal scores, to draws of their scatter.
Deviations: TypeAlias = Callable[[Indices, Array], Array]


def deviations_of(paths: Paths, X: Any, values: Array, factors: Array) -> Deviations:
    """The scatter about the paths' `values` at `X`, its sd times each path's entry of `factors`.

    It is normal, unless the paths have a method `deviations` with these arguments.
    """
    own = getattr(paths, "deviations", None)
    if own is not None:
        return own(X, values, factors)
    sds = factors * paths.scatter(X)
    return lambda rows, scores: sds[rows] * scores


@runtime_checkable
class Posterior(Protocol):
    """A posterior over functions of `inputs`."""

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


def run_points(fit: Posterior, runs: pd.DataFrame | None = None) -> Array:
    """Its `points`, or some `runs` among them, as an array of numbers."""
    names = fit.inputs.names
    return as_points((fit.points if runs is None else runs).set_axis(list(names), axis=1), names)


def normal_band(X: Any, mean: Array, sd: Array, reach: float) -> pd.DataFrame:
    """The table of `Posterior.predict` at `X`, with a band of `reach` sds on each side."""
    columns = {"mean": mean, "sd": sd, "lower": mean - reach * sd, "upper": mean + reach * sd}
    return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)


def as_stochastic(fit: Posterior) -> Posterior:
    """The posterior whose scatter includes the stated noise, as a stochastic simulator's does."""
    if not fit.stated_noise:
        return fit
    stochastic = getattr(fit, "_stochastic", None)
    if stochastic is None:
        raise InputError(
            "scatter=True cannot carry this posterior's stated noise to new points. Count that "
            "noise in its paths' scatter, and give it a stated_noise of 0."
        )
    return stochastic


def typical_values(fit: Posterior, points: Array) -> Array:
    """A function near the posterior's mean. With no variance to find, it may be much quicker."""
    typical = getattr(fit, "_typical", None)
    if typical is None:
        return fit.predict(points, draws=1)["mean"].to_numpy()
    return typical(points)


def without_bounds(fit: Posterior) -> tuple[Posterior, Bounds]:
    """The posterior before it is cut off, and its bounds. Scatter is added before the cut."""
    return getattr(fit, "_unbounded", (fit, UNBOUNDED))


def may_have_bounds(fit: Posterior) -> bool:
    """Whether it is a simulator's own output, which may have bounds that were not stated."""
    return getattr(fit, "_may_have_bounds", True)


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
