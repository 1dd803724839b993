"""Whether an adaptive study's low fidelities pay: which to go on buying, and what they saved."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.adaptive.targets import Target
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.worth import BETTER_ALONE, NO_LINK
from bayesrisk.risk.pool import DEFAULT_POOL
from bayesrisk.risk.results import Estimate
from bayesrisk.surrogates.model import RunTable, fit_quietly
from bayesrisk.surrogates.settings import Settings
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging

_RATES = 0.5, 3.0  # at which a width may fall with the runs: from Monte Carlo's to a smooth fit's
_LEAST_RUNS = 8  # of which half can be fitted


def first_that_helps(fit: Fit) -> int:
    """The lowest of a fit's fidelities from which each helps the next."""
    codes = {NO_LINK.code, BETTER_ALONE.code}
    gains = (codes.isdisjoint(f.code for f in each.findings) for each in fit._fidelities)
    return max((number for number, does_gain in enumerate(gains) if not does_gain), default=0)


def worth_buying(fit: Fit, prices: Array) -> Array:
    """`prices`, made infinite for a fidelity that does not help the next, and for all below it."""
    return np.where(np.arange(len(prices)) < first_that_helps(fit), np.inf, prices)


def runs_alone(fit: Fit, estimate: Estimate, target: Target, rng: np.random.Generator) -> float:
    """About how many high-fidelity runs alone would give an interval as narrow as `estimate`'s.

    Fits to half and to all of the `fit`'s own show how fast the width falls. It is NaN if they are
    too few, or if a width is not finite.
    """
    runs = fit._top.runs
    used = np.sort(runs.used)
    if len(used) < _LEAST_RUNS:
        return np.nan
    model = DDGPCEKriging(fit.inputs, bounds=tuple(runs.bounds.stated))  # type: ignore[arg-type]

    def width_from(rows: np.ndarray) -> float:
        noise = None if runs.noise is None else runs.noise[rows]
        table = RunTable(fit.points.iloc[rows], runs.values[rows], noise)
        alone = fit_quietly(model, [table], Settings.checked().quick(), rng)
        found, _ = target.estimate(alone, rng, DEFAULT_POOL // 8)
        return found.upper - found.lower

    widths = np.array([width_from(used[::2]), width_from(used), estimate.upper - estimate.lower])
    if not (np.isfinite(widths) & (widths > 0)).all():
        return np.nan
    rate = np.clip(np.log2(widths[0] / widths[1]), *_RATES)
    return float(len(used) * (widths[1] / widths[2]) ** (1 / rate))
