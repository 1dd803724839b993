"""A simple Box-Cox model of the output, against which a fit's tail is checked.

Some power of the output's distance from a floor is taken to be a plane in the inputs, or a sum of
parabolas (Box and Cox, 1964). Outputs are signed so that high values are bad.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from bayesrisk._types import Array
from bayesrisk.inputs.distribution import JointDistribution
from bayesrisk.posteriors.output import run_points
from bayesrisk.risk.tail import Oriented
from bayesrisk.runs.warp import NO_WARP, LearnedWarp, Warp

# A shape is the log of the floor's depth below the least run, in ranges of the runs, and a power.
_SHAPE_BOUNDS = ((np.log(1e-4), np.log(3)), (-1.0, 0.99))
_SHAPES = list(itertools.product(*(np.linspace(low, high, 11) for low, high in _SHAPE_BOUNDS)))
_MOST_RUNS = 1000
_RUNS_FOR_A_TERM = 2
_SPARE_RUNS = 5


@dataclass(frozen=True, eq=False)
class SecondOpinion:
    """The predictions of the Box-Cox model that best predicts each run from the others.

    Attributes
    ----------
    values : (m,) array
        Its outputs at the points asked for; very large where the inverse transform diverges.
    over_fit, over_line : float
        How far its mean leave-one-out log density exceeds that of the main fit, and that of the
        best regression on the untransformed output.
    """

    values: Array
    over_fit: float
    over_line: float

    @classmethod
    def of(cls, output: Oriented, points: Array) -> "SecondOpinion | None":
        """Fit Box-Cox regressions, and evaluate the best at `points`; None with too few runs."""
        posterior = output.posterior
        runs = output.left_out
        # A floor just under the least value would give the runs there an endless density.
        runs = runs.at(
            (runs.observed > runs.observed.min()) & runs.labels.isin(posterior.points.index)
        )
        runs = runs.at(np.argsort(runs.observed)[:: 1 + len(runs) // _MOST_RUNS])
        if len(runs) < _SPARE_RUNS or not np.ptp(runs.observed):
            return None
        at_runs = run_points(posterior, posterior.points.loc[runs.labels])
        bases = _bases(output.functions.inputs.distribution, np.vstack([at_runs, points]))
        models = [
            _PowerModel(runs.observed, terms[: len(runs)], terms[len(runs) :])
            for terms in bases
            if len(runs) >= _RUNS_FOR_A_TERM * terms.shape[1] + _SPARE_RUNS
        ]
        if not models:
            return None
        best = max(models, key=lambda model: model.score(model.best_warp))
        score = best.score(best.best_warp)
        of_fit = float(stats.norm.logpdf(runs.observed, runs.mean, runs.sd).mean())
        of_line = max(model.score(NO_WARP) for model in models)
        return cls(best.at_points(), score - of_fit, score - of_line)


@dataclass(frozen=True, eq=False)
class _PowerModel:
    """A linear regression on the columns of `terms`, of a Box-Cox transform of the `outputs`."""

    outputs: Array
    terms: Array
    terms_at_points: Array

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.terms, 1e-8)

    @cached_property
    def _freedom(self) -> Array:
        """One minus each run's leverage. A residual divided by this is the leave-one-out error."""
        return np.maximum(1 - np.einsum("ij,ji->i", self.terms, self._inverse), 1e-6)

    def score(self, warp: Warp) -> float:
        """The outputs' mean leave-one-out log density, if they are normal after `warp`."""
        warped, log_derivatives = warp.forward(self.outputs)
        errors = (warped - self.terms @ (self._inverse @ warped)) / self._freedom
        variance = np.mean(errors**2) + 1e-300
        return float(log_derivatives.mean() - np.log(2 * np.pi * math.e * variance) / 2)

    def _warp(self, shape: Array | tuple[float, ...]) -> Warp:
        log_depth, exponent = shape
        return LearnedWarp.box_cox(self.outputs, math.exp(log_depth), exponent)

    @cached_property
    def best_warp(self) -> Warp:
        """The Box-Cox transform that has the highest `score`."""
        start = max(_SHAPES, key=lambda shape: self.score(self._warp(shape)))
        result = optimize.minimize(
            lambda shape: -self.score(self._warp(shape)),
            start,
            method="Nelder-Mead",
            bounds=_SHAPE_BOUNDS,
            options={"maxfev": 100, "xatol": 1e-3, "fatol": 1e-2},
        )
        return self._warp(result.x)

    def at_points(self) -> Array:
        """The outputs that the model predicts at `terms_at_points`, under its best transform."""
        coefficients = self._inverse @ self.best_warp.forward(self.outputs)[0]
        return self.best_warp.back(self.terms_at_points @ coefficients)


def _bases(distribution: JointDistribution, points: Array) -> list[Array]:
    """Four regression matrices at `points`, each with a constant column.

    They are linear or quadratic (without cross terms), in the standardised inputs or in the inputs'
    normal scores.
    """
    varying = np.flatnonzero(distribution.sd)
    sample = np.sort(distribution.sample(4096, "sobol", np.random.default_rng(0)), axis=0)
    ladder = special.ndtri((np.arange(len(sample)) + 0.5) / len(sample))
    scores = np.column_stack([np.interp(points[:, i], sample[:, i], ladder) for i in varying])
    ones = np.ones((len(points), 1))
    bases = []
    for variables in (distribution.standardised(points)[:, varying], scores):
        bases += [np.hstack([ones, variables]), np.hstack([ones, variables, variables**2])]
    return bases
