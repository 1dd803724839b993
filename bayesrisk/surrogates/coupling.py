"""Making co-kriging's `Link` from a fidelity's runs to the finished fidelity below."""

from dataclasses import replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.fits.functions import Functions
from bayesrisk.forms.runs import Runs
from bayesrisk.gp.linear import without_negative_variance
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers import condition

_DRAWS = 24
_LEAST_PRIOR_SCALE = 1e-4  # the jitter hides anything much smaller


def rounded(functions: Functions) -> Functions:
    """The same without the hyperparameters' last bits, so that units change no later draw."""
    return replace(
        functions, parameters=[p.astype("f4").astype(float) for p in functions.parameters]
    )


def couple(lower: Functions, runs: Runs, basis: Expansion, *, dense: bool) -> Link:
    """The lower fidelity at the runs, averaged over its hyperparameters.

    Parameters
    ----------
    basis : Expansion
        That of rho.
    dense : bool
        Keep its whole covariance, and not just the variances.
    """
    query = QueryPoints(runs.points_for(basis))
    means = []
    outputs = []
    covariance = np.zeros((len(query),) * (1 + dense))
    noise = 0.0
    chosen = lower.spaced(_DRAWS)
    for draw in chosen:
        conditional = condition(lower.at_draw(draw), query.points if dense else None)
        mean, variance, cross = conditional.moments(query)
        means.append(mean)
        outputs.append(conditional.curve.back(mean))
        covariance += (cross if dense else variance) / len(chosen)
        noise += np.mean(conditional.gp.noise.learned_sd(conditional.parameters) ** 2) / len(chosen)
    mean = np.mean(means, axis=0)
    deviations = (np.array(means) - mean) / np.sqrt(len(chosen))
    covariance += deviations.T @ deviations if dense else (deviations**2).sum(axis=0)
    covariance = without_negative_variance(covariance) if dense else covariance

    # The spread is that which low-fidelity runs at these points would show.
    variances = covariance.diagonal() if dense else covariance
    noise += lower.forms[-1].gp.noise.stated_variance.mean()
    centre = float(mean.mean())
    spread = float(np.sqrt(mean.var() + variances.mean() + noise))
    mean = (mean - centre) / spread
    covariance = covariance / spread**2

    prior_scale = left_by_a_line(runs.standard_values, np.mean(outputs, axis=0))
    rho_unit = runs.centre_and_scale[1] / (spread * lower.forms[-1].runs.centre_and_scale[1])
    return Link(basis, query.points, centre, spread, mean, covariance, rho_unit, prior_scale)


def left_by_a_line(values: Array, lower: Array) -> float:
    """The sd of standardised `values` about a line in `lower`; nearer to 1 if they are few.

    A fidelity's own terms explain only this much, so their priors scale with it.
    """
    line = lower[:, None] - lower.mean()
    freedom = len(values) - 2
    errors = values - line @ np.linalg.lstsq(line, values)[0]
    left = np.sqrt(np.sum(errors**2) / max(freedom, 1))
    return float(np.clip(left, _LEAST_PRIOR_SCALE, 1) ** (freedom / len(values)))
