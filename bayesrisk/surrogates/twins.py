"""What a high-fidelity run's prediction owes to the low-fidelity run at the same point: its twin.

A new point has no twin. So a run's density tells how well new points are predicted only if its twin
is left out with it.
"""

from dataclasses import replace

import numpy as np
from scipy import spatial

from bayesrisk._types import Array
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.gp.parts.link import Link, Twins
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.choice import condition

_SAME_POINT = 1e-6  # in sds of the inputs


def with_twins(link: Link, lower: FitFunctions) -> Link:
    """The `link` to the `lower` fidelity, with what leaving out each run's twin would change."""
    gp = lower.structures[-1].gp
    seen = np.where(gp.unseen, 0.0, 1.0)
    distances, rows = spatial.KDTree(gp.points * seen).query(link.points * seen)
    have_twins = distances < _SAME_POINT
    if not have_twins.any():
        return link
    conditional = condition(lower.at_draw(int(lower.spaced(1)[0])))
    mean, variance, _ = conditional.moments(QueryPoints(link.points))
    errors, variances = conditional.leave_one_out()
    if gp.link:
        errors, variances = gp.link.without_twins(conditional.parameters, errors, variances)
    latent = conditional.latent
    mean_without = (latent.values - errors)[rows]
    variance_without = (variances - latent.variances)[rows]

    def of_twins(values: Array) -> Array:
        return np.where(have_twins, values, 0)

    shifts = of_twins(mean - mean_without) / link.spread
    added = of_twins(np.maximum(variance_without - variance, 0)) / link.spread**2
    return replace(link, twins=Twins(shifts, added))
