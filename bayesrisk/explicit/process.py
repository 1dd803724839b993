"""One fidelity's Gaussian process as `pm.gp` objects, from the variables of an explicit model.

Points are in the inputs' own units. Latent values are in the output's, and are the output itself
unless it is warped.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesrisk._compat import pymc
from bayesrisk.chaos.mean_function import BasisMean
from bayesrisk.explicit.observations import RunDistribution, Warping
from bayesrisk.fits.fidelity import suffixes
from bayesrisk.fits.pymc_model import Built
from bayesrisk.fits.symbolic import symbolic_points
from bayesrisk.gp.model import JITTER
from bayesrisk.gp.parts.base import Variables
from bayesrisk.gp.parts.trend import COEFFICIENTS
from bayesrisk.gp.parts.warp import PRIOR_SDS
from bayesrisk.selection.structure import ModelStructure

_gp: Any = pymc().gp
_Mean: Any = _gp.mean.Mean
_Covariance: Any = _gp.cov.Covariance


def variables_of(model: Any, structure: ModelStructure, suffix: str) -> Variables:
    """A fidelity's hyperparameters in `model`, each as a vector."""
    return {
        name: pt.specify_shape(pt.atleast_1d(model[name + suffix]), declared.size)
        for name, declared in structure.gp.hyperparameters.items()
    }


class Process:
    """A fidelity's latent function: rho times the one below, plus a trend and a Kriging term.

    Attributes
    ----------
    mean_func, cov_func : pm.gp objects
        Its prior, given the variables and the runs of any lower fidelities. With no Kriging term
        here or below, `cov_func` is None.
    trend, kriging : pm.gp objects
        This fidelity's own terms. `kriging` may be None.
    """

    def __init__(self, model: Any, built: Built, number: int) -> None:
        self._model = model
        self._structure = structure = built.fidelities[number].structure
        self._suffix = suffixes(len(built.fidelities))[number]
        self._names = structure.runs.inputs.coordinates
        self._variables = variables_of(model, structure, self._suffix)
        self._lower = Process(model, built, number - 1) if structure.link else None
        self._points = pt.specify_shape(self._named("X"), (None, len(self._names)))
        self.trend = BasisMean(structure.expansion, self._names, self._named(COEFFICIENTS))
        self.kriging = self._kriging()
        self.mean_func = self.trend + _Function(self._carried) if self._lower else self.trend
        terms = [each for each in (self.kriging, self._carried_covariance()) if each is not None]
        self.cov_func: Any = _gp.cov.Add(terms) if terms else None

    def _named(self, name: str) -> Any:
        return self._model[name + self._suffix]

    def _standardised(self, points: Any) -> Any:
        """`points` as the parts see them, with 0 for any input that this fidelity lacks."""
        expansion = self._structure.expansion
        are_seen = np.where(self._structure.gp.unseen, 0.0, 1.0)
        standard = expansion.standardise(pt.as_tensor(points), pt) * are_seen
        return pt.specify_shape(standard, (None, len(expansion.columns)))

    def _kriging(self) -> Any:
        parts = self._structure.gp.kriging_parts
        if not parts:
            return None
        total = _gp.cov.Add([part.expression(self._variables) for part in parts])
        for part in parts:
            total = part.enveloped(self._variables, total)
        return _gp.cov.WarpedInput(len(self._names), total, self._standardised)

    def _rho(self, points: Any) -> Any:
        assert self._structure.link is not None
        return self._structure.link.rho_expression(self._variables, self._standardised(points))

    def _carried(self, points: Any) -> Any:
        """The mean of what the fidelity below adds."""
        link = self._structure.link
        assert link is not None
        assert self._lower is not None
        below = self._lower._structure.runs.transform
        centre = below.centre + below.scale * link.centre
        return self._rho(points) * (self._lower._mean_given_runs(points) - centre)

    def _carried_covariance(self) -> Any:
        if self._lower is None or self._lower.cov_func is None:
            return None
        return _gp.cov.ScaledCov(len(self._names), _GivenRuns(self._lower), self._rho)

    def _noise_sd(self, points: Any) -> Any:
        return self._structure.gp.noise.sd_expression(self._variables, self._standardised(points))

    @cached_property
    def runs(self) -> RunDistribution:
        """The distribution of this fidelity's runs."""
        structure = self._structure
        gp = structure.gp_of_subset
        transform = structure.runs.transform
        order = np.argsort(structure.subset_runs)
        points = self._points
        mean = self._named("trend") + self._carried(points) if self._lower else self._named("trend")

        sds = gp.trend.sd_expression(self._variables, transform.scale)
        prior_variances = structure.expansion(self._standardised(points), pt) ** 2 @ sds**2
        if self.kriging is not None:
            prior_variances += self.kriging(points, diag=True)
        covariance = self._noise_sd(points) ** 2 + JITTER * prior_variances
        if self.cov_func is not None:
            covariance = self.cov_func(points) + pt.diag(covariance)

        arguments = [self._variables[name][0] for name in PRIOR_SDS if gp.warp]
        return RunDistribution(
            mean=mean,
            covariance=covariance,
            stated=transform.scale**2 * gp.noise.fixed_variance[order],
            warping=Warping(transform, gp.warp, arguments),
            observed=structure.runs.values[structure.subset_runs[order]],
        )

    @cached_property
    def _factorised(self) -> tuple[Any, Any]:
        """The Cholesky factor of the runs' covariance, and their residuals, whitened by it."""
        latent, log_derivatives = self.runs.warping.forward(self._named("y"))
        factor = pt.linalg.cholesky(self.runs.with_stated_noise(log_derivatives), on_error="nan")
        return factor, _solved(factor, latent - self.runs.mean)

    def _whitened(self, points: Any) -> Any:
        """The covariance of the whitened runs with the function at `points`."""
        return _solved(self._factorised[0], self.cov_func(self._points, points))

    def _mean_given_runs(self, points: Any) -> Any:
        mean = self.mean_func(points)
        return (
            mean if self.cov_func is None else mean + self._factorised[1] @ self._whitened(points)
        )

    def expression(self, X: Any) -> tuple[Any, Any]:
        """The output's mean and covariance at `X`, given the model's variables and all the runs.

        Any learned noise is on the diagonal. Under a warp they are right to first order.
        """
        points = symbolic_points(X, self._names).astype("float64")
        mean = self.runs.warping.back(self._mean_given_runs(points))
        covariance = pt.diag(self._noise_sd(points) ** 2)
        if self.cov_func is not None:
            covariance += _GivenRuns(self)(points)
        slopes = pt.exp(-self.runs.warping.forward(mean)[1])
        return mean, pt.outer(slopes, slopes) * covariance


def _solved(factor: Any, right: Any) -> Any:
    return pt.linalg.solve_triangular(factor, right, lower=True, check_finite=False)


class _Function(_Mean):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __call__(self, X: Any) -> Any:
        return self._function(pt.as_tensor(np.asarray(X) if hasattr(X, "columns") else X))


class _GivenRuns(_Covariance):
    """The covariance of a process, given its own runs."""

    def __init__(self, process: Process) -> None:
        super().__init__(len(process._names))
        self._process = process

    def full(self, X: Any, Xs: Any = None) -> Any:
        process = self._process
        explained = process._whitened(X).T @ process._whitened(X if Xs is None else Xs)
        return process.cov_func(X, Xs) - explained

    def diag(self, X: Any) -> Any:
        process = self._process
        return process.cov_func(X, diag=True) - (process._whitened(X) ** 2).sum(axis=0)
