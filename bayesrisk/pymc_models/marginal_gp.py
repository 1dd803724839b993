"""Whole functions from a `pm.gp.Marginal`, whatever its covariance function.

Each is a weighted sum of covariances with the runs and with extra points spread over the inputs
(anchors). The weights are conditioned on the runs by Matheron's rule. Variation on a finer scale
than the anchors' spacing is replaced by short waves of the same variance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._compat import ancestors
from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.joint import Inputs, sample_of
from bayesrisk.pymc_models.graphs import Sampled, evaluated
from bayesrisk.pymc_models.latent import Latent, RunPredictions
from bayesrisk.runs.leave_one_out import LeaveOneOut, average_over_draws

_ANCHORS = 256
_WAVES = 32
_GROUPS = 50  # of paths, each with its own draw of the hyperparameters
_LEFT_OUT_DRAWS = 100


class MarginalProcess(Latent):
    """A `pm.gp.Marginal` whose `marginal_likelihood` has been given the runs."""

    def __init__(self, sampled: Sampled, inputs: Inputs, gp: Any) -> None:
        import pytensor.tensor as pt

        try:
            self.points, self._values = (evaluated(x).astype(float) for x in (gp.X, gp.y))
        except AttributeError:
            raise InputError(
                "The process has no runs. Call its marginal_likelihood first."
            ) from None
        if self.points.shape != (len(self._values), len(inputs)):
            raise InputError(
                f"The process's X has the shape {self.points.shape}. It must have a column for "
                f"each of {listing(inputs.names)}, in their own units."
            )
        self._sampled = sampled
        self._inputs = inputs
        a, b = (pt.tensor(shape=(None, len(inputs))) for _ in range(2))
        prior = [gp.mean_func(b), gp.cov_func(a, b), gp.cov_func(b, diag=True)]
        strangers = {
            v for v in ancestors(prior, blockers=sampled.model.free_RVs) if _is_random(v)
        } - set(sampled.draws)
        if strangers:
            raise InputError(f"The process has variables of another model: {listing(strangers)}.")
        self._prior = sampled.compiled([pt.as_tensor(x) for x in prior], [a, b], {})
        # The likelihood's own covariance has the noise and PyMC's jitter in it.
        observed = [
            rv
            for rv in sampled.model.observed_RVs
            if np.array_equal(sampled.observed(rv), self._values)
        ]
        if not observed or observed[0].owner.op.ndim_supp != 1:
            raise InputError("The process's marginal_likelihood is not in this model.")
        self._runs = sampled.compiled(observed[0].owner.op.dist_params(observed[0].owner), [], {})
        self._kept: dict[int, tuple[Array, Array]] = {}

    def _at(self, draw: int, centres: Array, points: Array) -> list[Array]:
        """The prior's mean at `points`, covariance of `points` with `centres`, and variance.

        `centres` is another set of points. `draw` is the index of the posterior draw that gives the
        hyperparameters.
        """
        return [each[0] for each in self._prior(np.array([draw]), centres, points)]

    def _conditioned(self, draw: int) -> tuple[Array, Array]:
        """The runs' covariance at one draw, and their outputs less the prior mean."""
        mean, covariance = (each[0] for each in self._runs(np.array([draw])))
        return covariance, self._values - mean

    def _solved(self, draw: int) -> tuple[Array, Array]:
        if draw not in self._kept:
            covariance, residual = self._conditioned(draw)
            whitener = np.linalg.inv(np.linalg.cholesky(covariance))
            self._kept[draw] = whitener, whitener @ residual
        return self._kept[draw]

    def moments(self, draws: Indices, points: Array) -> tuple[Array, Array]:
        means, variances = np.empty((2, len(draws), len(points)))
        for row, draw in enumerate(draws.tolist()):
            whitener, whitened = self._solved(draw)
            for block in _blocks(len(points)):
                mean, cross, variance = self._at(draw, self.points, points[block])
                cross = whitener @ cross
                means[row, block] = mean + whitened @ cross
                variances[row, block] = np.maximum(variance - (cross**2).sum(axis=0), 0)
        return means, variances

    def functions(self, count: int, rng: np.random.Generator) -> Callable[[Array], Array]:
        groups = min(count, _GROUPS)
        centre = self._inputs.mean.to_numpy()
        draws = (np.arange(groups) + rng.random(groups)) * self._sampled.count / groups
        sample = sample_of(self._inputs, _ANCHORS, "sobol", rng)
        # Half are moved outwards, into the tails, as far as the inputs go.
        ends = np.quantile(sample_of(self._inputs, 2**14, "sobol", rng), [0, 1], axis=0)
        sample = np.clip(centre + (sample - centre) * (1 + np.arange(_ANCHORS)[:, None] % 2), *ends)
        sizes = np.bincount(np.arange(count) % groups).tolist()
        parts = [
            self._group(int(k), size, sample, rng) for k, size in zip(draws, sizes, strict=True)
        ]
        return lambda points: np.hstack(
            [np.vstack([part(points[block]) for part in parts]) for block in _blocks(len(points))]
        )

    def _group(
        self, draw: int, count: int, anchors: Array, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        centres = np.vstack([self.points, anchors])
        size = len(self.points)
        prior = self._at(draw, centres, centres)[1]
        factor, order, rank, _ = linalg.lapack.dpstrf(prior, lower=True, tol=1e-12 * prior.max())
        whitener = np.linalg.inv(np.tril(factor[:rank, :rank]))
        kept = order[:rank] - 1
        at_runs = whitener @ prior[kept, :size]
        covariance, residual = self._conditioned(draw)
        noise = covariance - at_runs.T @ at_runs
        errors = rng.multivariate_normal(
            np.zeros(size), noise, count, check_valid="ignore", method="eigh"
        )
        weights = rng.standard_normal((count, rank))
        weights += (
            np.linalg.solve(covariance, (residual - weights @ at_runs - errors).T).T @ at_runs.T
        )

        sds = self._inputs.sd.to_numpy()
        rate = _ANCHORS ** (1 / np.count_nonzero(sds)) / 2 / np.where(sds > 0, sds, np.inf)
        frequencies = rng.standard_normal((_WAVES, len(sds))) * rate
        amplitudes = rng.standard_normal((count, 2 * _WAVES)) / np.sqrt(_WAVES)

        def paths(points: Array) -> Array:
            mean, cross, variance = self._at(draw, centres[kept], points)
            terms = whitener @ cross
            angles = frequencies @ points.T
            remaining_sd = np.sqrt(np.maximum(variance - (terms**2).sum(axis=0), 0))
            waves = amplitudes @ np.vstack([np.cos(angles), np.sin(angles)])
            return mean + weights @ terms + remaining_sd * waves

        return paths

    def left_out(self) -> RunPredictions:
        """Each run's prediction from the others.

        It is exact at each hyperparameter draw. The draws are averaged with importance weights that
        remove the run's influence on them.
        """
        figures = []
        noises = []
        for draw in self._sampled.spaced(min(self._sampled.count, _LEFT_OUT_DRAWS)).tolist():
            covariance, residual = self._conditioned(draw)
            precision = np.linalg.inv(covariance)
            figures.append([precision @ residual / precision.diagonal(), 1 / precision.diagonal()])
            noises.append(
                np.mean(covariance.diagonal() - self._at(draw, self.points[:1], self.points)[2])
            )
        errors, variances = np.swapaxes(figures, 0, 1)
        densities = -(errors**2 / variances + np.log(variances)) / 2
        error, variance = average_over_draws(densities, errors, variances)
        noise = float(np.sqrt(max(np.median(noises), 0)))
        labels = pd.RangeIndex(len(error), name="run")
        left_out = LeaveOneOut(labels, self._values, self._values - error, np.sqrt(variance))
        return RunPredictions(left_out, np.zeros(len(error), bool), noise)


def _is_random(variable: Any) -> bool:
    return variable.owner is not None and hasattr(variable.owner.op, "ndim_supp")


def _blocks(count: int) -> list[slice]:
    return blocks(count, _ANCHORS // 2, IN_CACHE)
