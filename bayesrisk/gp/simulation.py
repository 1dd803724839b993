"""Runs drawn from the model before it has seen any: its prior predictive distribution."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.gp.markov.dissection import SparseFactor
from bayesrisk.gp.model import JITTER, GaussianProcess
from bayesrisk.gp.parts.base import Parameters


def simulated_outputs(
    gp: GaussianProcess, parameters: Parameters, rng: np.random.Generator
) -> Array:
    """Standardised outputs at the runs' points, from a new function with these hyperparameters."""
    sds = gp.trend.coefficient_sd(parameters)
    count = len(gp.values)
    values = gp.trend.basis_matrix @ (sds * rng.standard_normal(len(sds)))
    values += gp.noise.learned_sd(parameters) * rng.standard_normal(count)
    kriging = gp.kriging(parameters)
    if kriging:
        values += _normal(kriging.covariance(gp.points, gp.points), rng)
    field = gp.field
    if field:
        factor = SparseFactor(field.mesh.dissection, field.precision(parameters)[0])
        values += gp.on_mesh[0] @ factor.colour(rng.standard_normal((field.mesh.size, 1)))[:, 0]
    link = gp.link
    if link:
        values += link.rho_at_runs(parameters) * (link.mean + _normal(link.covariance, rng))
    stated_errors = np.sqrt(gp.noise.stated_variance) * rng.standard_normal(count)
    return gp.warp_at(parameters).back(values) + stated_errors


def _normal(covariance: Array, rng: np.random.Generator) -> Array:
    """Draw a zero-mean normal vector, given its covariance matrix or its variances."""
    scores = rng.standard_normal(len(covariance))
    if covariance.ndim == 1:
        return np.sqrt(covariance) * scores
    jitter = JITTER * covariance.diagonal().max() + 1e-300
    return np.linalg.cholesky(covariance + jitter * np.eye(len(scores))) @ scores
