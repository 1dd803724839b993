"""What a warped fidelity takes from the warp of the fidelity below."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.fits.functions import Functions
from bayesrisk.forms.runs import Runs
from bayesrisk.gp.curves import Curve, Straight
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.warp import PRIOR_SDS
from bayesrisk.gp.priors import Prior
from bayesrisk.surrogates.coupling import left_by_a_line

_TOLERANCE = 0.01  # in sds, to which a warp is restated


def inherit_warp(lower: Functions, runs: Runs, link: Link) -> tuple[Link, dict[str, Prior]]:
    """Priors that centre the warp of `runs` on the one below, and the link that goes with them.

    A few runs cannot find a warp of their own. The priors narrow as the runs near a line in the
    fidelity below, on both scales. The bend has to take up any error in the range of the runs, to
    which it refers, so it narrows more slowly than the rest.
    """
    curve, predicted = _below(lower, link)
    outputs = lower.forms[-1].gp.values
    values = runs.standard_values
    sds = np.array([*PRIOR_SDS.values()])
    sign = np.sign(link.mean @ values) or 1
    warped = sign * (curve.forward(outputs)[0] - link.centre) / link.spread

    def misses(arguments: Array) -> Array:
        restated = Curve(sign * predicted, *arguments).forward(sign * outputs)[0]
        errors = np.arctan(link.mean.std() * restated - warped)
        return np.append(errors / _TOLERANCE, arguments / sds)

    means = optimize.least_squares(misses, np.zeros(3), bounds=(-10 * sds, 10 * sds)).x
    means = np.round(means, 5)  # so that units change no draw
    left = left_by_a_line(Curve(values, *means).forward(values)[0], link.mean)
    link = replace(link, prior_scale=max(link.prior_scale, left))
    widths = sds * link.prior_scale ** np.array([1, 2, 2])
    priors = [Prior("Normal", mu=mean, sigma=sd) for mean, sd in zip(means, widths, strict=True)]
    return link, dict(zip(PRIOR_SDS, priors, strict=True))


def slopes_of_outputs(lower: Functions, higher: Functions) -> Array:
    """For each draw, what turns rho into the average slope of one output in the other."""
    gp = higher.forms[-1].gp
    assert gp.link is not None
    curve, predicted = _below(lower, gp.link)
    own = [gp.curve(gp.unpack(row)).forward(gp.values)[1] for row in higher.parameters[-1]]
    return np.exp(curve.forward(predicted)[1] - own).mean(axis=1)


def _below(lower: Functions, link: Link) -> tuple[Straight, Array]:
    """The typical warp of `lower`, and the outputs that it predicts at the runs of `link`."""
    gp = lower.forms[-1].gp
    curve = gp.curve(gp.unpack(np.median(lower.parameters[-1], axis=0)))
    return curve, curve.back(link.centre + link.spread * link.mean)
