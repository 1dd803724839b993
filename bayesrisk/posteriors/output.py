"""`OutputPosterior`: the base class of every posterior that the estimators take."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import pandas as pd

from bayesrisk._convert import generator, normal_reach
from bayesrisk._types import Array, Points, Seed, TailName
from bayesrisk.errors import check_count
from bayesrisk.findings import Checked, announce
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.collapse import Collapse
from bayesrisk.posteriors.functions import Functions, OutputPaths
from bayesrisk.posteriors.restating import check_restatable
from bayesrisk.posteriors.storage import Stored, write_file

MAX_PATHS = 20_000


class OutputPosterior(Checked, ABC):
    """The posterior of one output, as a function of the inputs. Every estimator takes it.

    A `Fit` is one. So is what `combine`, `peak` and `from_pymc` return.

    Attributes
    ----------
    inputs : Inputs
        The distribution that estimates are taken over.
    findings : tuple of Finding
        What the checks found; `reliable` and `warnings` sum them up.
    functions
        The same posterior on arrays of numbers, for the package's own use. Its members may change.
    """

    inputs: Inputs
    functions: Functions

    @property
    def bounds(self) -> tuple[float, float]:
        """The output's lower and upper bound; infinite on a side that has none."""
        lower, upper = self.functions.bounds
        return lower, upper

    @property
    def levels(self) -> Sequence["OutputPosterior"]:
        """The posterior of each fidelity, lowest first; the last is this one."""
        return (self,)

    @property
    def extrapolates(self) -> bool:
        """Whether the model suits tails beyond its runs; a Markov random field does not."""
        return True

    @property
    def _is_plugin(self) -> bool:
        """Whether it is the papers' single best fit, whose band is a normal one."""
        return False

    @property
    def _tried_a_warp(self) -> bool:
        """Whether the model was free to take a warp, with which it follows a steep tail."""
        return False

    @property
    def _runs_have_quantiles(self) -> bool:
        """Whether the runs show values of the output, to which its quantiles can be mapped."""
        return True

    @property
    def stated_noise(self) -> float:
        """The root mean square of the noise sds that the user stated for the runs; 0 if none."""
        return 0.0

    @property
    @abstractmethod
    def points(self) -> pd.DataFrame:
        """The inputs of all the runs, as they were given."""

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the runs that gave no output, unless they count as collapse."""
        return self.points.iloc[:0]

    @property
    def _collapses(self) -> Mapping[TailName, Collapse]:
        """Where the output collapses, by the tail that this lies in; empty unless it may."""
        return {}

    @property
    def collapsed(self) -> pd.DataFrame:
        """The inputs of the runs that count as collapse."""
        collapse = next(iter(self._collapses.values()), None)
        return self.points[collapse.have_collapsed] if collapse else self.points.iloc[:0]

    @property
    @abstractmethod
    def leave_one_out(self) -> pd.DataFrame:
        """Each run's `observed` output, and the `mean` and `sd` that the other runs predict."""

    @abstractmethod
    def _restated(self, inputs: Inputs) -> Self:
        """This posterior under other `inputs`, which are already checked. It issues no warning."""

    @abstractmethod
    def _stored(self) -> Stored:
        """This posterior as the plain data that `save` writes."""

    def predict(
        self, X: Points, *, ci_prob: float = 0.95, draws: int = 16, scatter: bool = True
    ) -> pd.DataFrame:
        """The output at some points, with its uncertainty.

        Parameters
        ----------
        X : DataFrame (by name) or (n, d) array (by order)
        ci_prob : float
            The probability in the band. With bounds, the band is cut off at them.
        draws : int
            Draws of the hyperparameters to average over. The time is proportional to it. A plug-in
            fit has only one, and a fit to a large table may use fewer than asked for.
        scatter : bool
            Count learned noise in the sd, since it may be real variation that the model missed.
            Stated noise is never counted.

        Returns
        -------
        DataFrame
            A row for each point: the posterior `mean` and `sd`, and a normal band from `lower` to
            `upper`. With `collapse`, those are of an output that stands, and a column of that name
            has the chance that it does not.

        Examples
        --------
        >>> print(fit.predict({"load": 12, "width": 2})["mean"].round(2).item())
        6.0
        """
        reach = normal_reach(ci_prob)
        points = as_points(X, self.inputs.coordinates)
        columns = self.functions.band(points, check_count("draws", draws), reach, scatter=scatter)
        for collapse in self._collapses.values():
            columns["collapse"] = collapse.chances(points)
        return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)

    def paths(self, count: int, *, seed: Seed = None) -> OutputPaths:
        """Draw `count` whole functions from the posterior.

        Each function (path) has the same value at a point in every call, so a large set of points
        can go through in chunks. It keeps to the output's bounds, and has no noise added.

        Returns
        -------
        Paths
            Call it on `n` points for a `(count, n)` array.

        Examples
        --------
        >>> fit.paths(100, seed=0)(inputs.sample(5, seed=0)).shape
        (100, 5)
        """
        count = check_count("The number of paths", count, most=MAX_PATHS)
        return self.functions.paths(count, generator(seed))

    def with_inputs(self, inputs: Inputs) -> Self:
        """The same posterior under another distribution of its inputs: a what-if, or more data.

        Nothing is fitted again. The new inputs must have the same names, order and categories, and
        keep any constant as it was.

        Returns
        -------
        The same kind of posterior
            It has the findings of the fit itself, and one more for each gap that the runs leave in
            the new inputs.

        Examples
        --------
        >>> narrow = br.Inputs({"load": br.normal(mean=10, sd=1), "width": 1.9})
        >>> fit.with_inputs(narrow).reliable
        True
        """
        check_restatable(self.functions.inputs, inputs)
        restated = self._restated(inputs)
        announce(restated.findings, known=self.findings)
        return restated

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior to one netCDF file, which `load` reads. ArviZ reads a `Fit`'s too.

        The file holds no code. A function or a PyMC model of your own is given to `load` again.
        """
        write_file(self._stored(), Path(path))


class OfOneFit(OutputPosterior):
    """A posterior that is made from another, `_fit`, whose runs show its values only in part."""

    _fit: OutputPosterior

    @property
    def extrapolates(self) -> bool:
        """Whether the fit's model suits tails beyond its runs."""
        return self._fit.extrapolates

    @property
    def _tried_a_warp(self) -> bool:
        return self._fit._tried_a_warp

    @property
    def _runs_have_quantiles(self) -> bool:
        return False

    @property
    def stated_noise(self) -> float:
        """That of the fit's runs."""
        return self._fit.stated_noise

    @property
    def points(self) -> pd.DataFrame:
        """The inputs of the fit's runs."""
        return self._fit.points

    @property
    def failed(self) -> pd.DataFrame:
        """The inputs of the fit's runs that gave no output."""
        return self._fit.failed


def run_points(posterior: OutputPosterior, runs: pd.DataFrame | None = None) -> Array:
    """The inputs of a posterior's runs, or of the given `runs`, as an `(n, d)` array."""
    inputs = posterior.inputs
    table = posterior.points if runs is None else runs
    return as_points(table.set_axis(list(inputs.names), axis=1), inputs.coordinates)
