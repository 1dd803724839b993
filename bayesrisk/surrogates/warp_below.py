"""What a warped fidelity takes from the warp of the fidelity below."""

import numpy as np
from scipy import optimize

from bayesrisk._types import Array
from bayesrisk.fits.functions import Functions
from bayesrisk.forms.runs import Runs
from bayesrisk.gp.curves import Curve
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.warp import PRIOR_SDS
from bayesrisk.gp.priors import Prior

_TOLERANCE = 0.01  # in sds, to which a warp is restated


class WarpBelow:
    """The typical warp of `lower`, at the outputs that it predicts for the runs of `link`."""

    def __init__(self, lower: Functions, link: Link) -> None:
        self._gp, self._link = lower.forms[-1].gp, link
        self._curve = self._gp.curve(self._gp.unpack(np.median(lower.parameters[-1], axis=0)))
        self._predicted = self._curve.back(link.centre + link.spread * link.mean)

    def priors(self, runs: Runs) -> dict[str, Prior]:
        """Priors that centre the warp of `runs` on this one, since a few runs cannot find one.

        They narrow as the runs near a line in the fidelity below. The bend has to take up any
        error in the range of the runs, to which it refers, so it narrows more slowly than the rest.
        """
        link, sds = self._link, np.array([*PRIOR_SDS.values()])
        warped = (self._curve.forward(self._gp.values)[0] - link.centre) / link.spread
        sign = np.sign(link.mean @ runs.values[runs.used]) or 1

        def misses(arguments: Array) -> Array:
            restated = Curve(sign * self._predicted, *arguments).forward(sign * self._gp.values)[0]
            errors = np.arctan(link.mean.std() * restated - sign * warped)
            return np.append(errors / _TOLERANCE, arguments / sds)

        means = optimize.least_squares(misses, np.zeros(3), bounds=(-10 * sds, 10 * sds)).x
        means = np.round(means, 5)  # so that units change no draw
        widths = sds * link.prior_scale ** np.array([1, 2, 2])
        return {
            name: Prior("Normal", mu=mean, sigma=sd)
            for name, mean, sd in zip(PRIOR_SDS, means, widths, strict=True)
        }

    def slopes(self, higher: Functions) -> Array:
        """For each draw, what turns rho into the average slope of one output in the other."""
        gp, below = higher.forms[-1].gp, self._curve.forward(self._predicted)[1]
        curves = (gp.curve(gp.unpack(row)) for row in higher.parameters[-1])
        return np.exp([below - curve.forward(gp.values)[1] for curve in curves]).mean(axis=1)
