"""`as_posterior`, which turns whatever an estimator is given into an `OutputPosterior`."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.errors import InputError
from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.functions import Functions, Moments, NormalScatterPaths, OutputPaths
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.protocols import Paths, Posterior, Projected
from bayesrisk.posteriors.storage import Stored
from bayesrisk.runs.transform import UNBOUNDED, natural_bounds


def as_posterior(fit: object) -> OutputPosterior:
    """`fit` as an `OutputPosterior`: itself, or a wrapper of a user's own `Posterior`.

    Anything else is refused.
    """
    if isinstance(fit, OutputPosterior):
        return fit
    if isinstance(fit, Projected):
        raise InputError(
            "A projection has no posterior, so it could give this no interval. Pass the same runs "
            "to a model's fit."
        )
    if not isinstance(fit, Posterior):
        raise InputError(
            f"Expected a fit, not {type(fit).__name__}. Call the model's fit(X, y) first. For a "
            "plain sample of outputs use bayesrisk.sample_cvar; for a ReducedModel, its own cvar."
        )
    return _Adapted(fit)


class _Adapted(OutputPosterior):
    """A user's own `Posterior`, wrapped as an `OutputPosterior` for the estimators."""

    def __init__(self, given: Posterior) -> None:
        self._given = given
        self.inputs = given.inputs
        self.findings = tuple(given.findings)
        self.functions = _AdaptedFunctions(given)

    @cached_property
    def levels(self) -> tuple[OutputPosterior, ...]:
        return (*map(as_posterior, list(self._given.levels)[:-1]), self)

    @property
    def extrapolates(self) -> bool:
        return self._given.extrapolates

    @property
    def stated_noise(self) -> float:
        return self._given.stated_noise

    @property
    def points(self) -> pd.DataFrame:
        return self._given.points

    @property
    def failed(self) -> pd.DataFrame:
        return self._given.failed

    @property
    def leave_one_out(self) -> pd.DataFrame:
        return self._given.leave_one_out.reindex(columns=["observed", "mean", "sd"])

    def _restated(self, inputs: Inputs) -> "_Adapted":
        raise InputError("A posterior of your own cannot be given other inputs. Make it anew.")

    def _stored(self) -> Stored:
        raise InputError("A posterior of your own cannot be saved. Save what it is made from.")


class _AdaptedFunctions(Functions):
    bounds = UNBOUNDED

    def __init__(self, given: Posterior) -> None:
        self._given = given
        self.inputs = given.inputs
        self.natural_bounds = natural_bounds(given.leave_one_out["observed"].to_numpy(float))

    def uncut_moments(self, points: Array, draws: int, *, scatter: bool) -> Moments:
        table = self._given.predict(self.inputs.coordinates.to_columns(points), draws=draws)
        return Moments(table["mean"].to_numpy(), table["sd"].to_numpy())

    def uncut_typical(self, points: Array) -> Array:
        return self.uncut_moments(points, 1, scatter=False).mean

    def paths(self, count: int, rng: np.random.Generator) -> OutputPaths:
        paths = self._given.paths(count, seed=rng)
        return paths if isinstance(paths, OutputPaths) else _AdaptedPaths(self.inputs, paths, count)

    def with_stated_noise(self) -> Functions:
        if self._given.stated_noise:
            raise InputError(
                "scatter=True cannot carry this posterior's stated noise to new points. Count that "
                "noise in its paths' scatter, and give it a stated_noise of 0."
            )
        return self


class _AdaptedPaths(NormalScatterPaths):
    def __init__(self, inputs: Inputs, given: Paths, count: int) -> None:
        super().__init__(inputs, UNBOUNDED, count)
        self._inputs = inputs
        self._given = given

    @property
    def scatter_is_real(self) -> bool:
        return self._given.scatter_is_real

    @property
    def cheaper(self) -> OutputPaths | None:
        cheaper = self._given.cheaper
        return None if cheaper is None else _AdaptedPaths(self._inputs, cheaper, len(self))

    @property
    def polynomial(self) -> Polynomial | None:
        return self._given.polynomial

    def _uncut(self, points: Array) -> Array:
        return self._given(self._names.to_columns(points))

    def uncut_scatter(self, points: Array) -> Array:
        return self._given.scatter(self._names.to_columns(points))
