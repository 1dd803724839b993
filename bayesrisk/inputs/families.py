"""Named distributions stated by mean and standard deviation.

Each helper takes keywords only, so that a mean and sd are never mistaken for a family's own
parameters, and returns a frozen SciPy distribution. For the unbounded families `lower` and `upper`
truncate, and `mean` and `sd` are those of the distribution before truncation. With
`measurements=n` they are those of `n` measurements, and the result is as `inferred` gives it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats
from scipy.stats.distributions import rv_frozen

from bayesrisk.errors import InputError, check_number
from bayesrisk.inputs.dependence.conditional import ConditionalTable
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.marginals import Distribution, truncate
from bayesrisk.inputs.uncertain.inferring import from_moments
from bayesrisk.inputs.uncertain.marginals import Inferred, Uncertain


def _moments(mean: object, sd: object, *, positive: bool = False) -> tuple[float, float]:
    return check_number("mean", mean, positive=positive), check_number("sd", sd, positive=True)


def _bounds(lower: object, upper: object) -> tuple[float, float]:
    low = check_number("lower", lower)
    high = check_number("upper", upper)
    if low >= high:
        raise InputError(f"lower ({low:g}) must be less than upper ({high:g}).")
    return low, high


def _range(
    mean: float | None, sd: float | None, lower: float | None, upper: float | None, reach: float
) -> tuple[float, float]:
    """A bounded family's ends: `lower` and `upper`, or `reach` sds either side of the mean."""
    if mean is None and sd is None and lower is not None and upper is not None:
        return _bounds(lower, upper)
    if lower is None and upper is None and mean is not None and sd is not None:
        mean, sd = _moments(mean, sd)
        return mean - reach * sd, mean + reach * sd
    raise InputError("Give either lower and upper, or mean and sd.")


def _stated(
    parent: Distribution, lower: float | None, upper: float | None, measurements: int | None
) -> rv_frozen | Inferred:
    known = truncate(parent, lower, upper)
    if measurements is None:
        return known
    return from_moments(family_of(parent), parent.mean(), parent.std(), measurements, lower, upper)


def normal(
    *,
    mean: float,
    sd: float,
    lower: float | None = None,
    upper: float | None = None,
    measurements: int | None = None,
) -> rv_frozen | Inferred:
    """A normal distribution, as a frozen SciPy one.

    Parameters
    ----------
    mean, sd : float
        The mean and standard deviation, before any truncation.
    lower, upper : float, optional
        Where to truncate it.
    measurements : int, optional
        The number of measurements, three or more, that gave `mean` and `sd`. The result is then an
        `Inferred` marginal, and estimates carry the uncertainty of having so few.

    Returns
    -------
    frozen SciPy distribution, or Inferred with `measurements`
        A marginal for `Inputs`.

    Examples
    --------
    >>> load = br.normal(mean=10, sd=1.5)
    >>> print(load.ppf(0.99).round(2))
    13.49
    """
    return _stated(stats.norm(*_moments(mean, sd)), lower, upper, measurements)


def lognormal(
    *,
    mean: float,
    sd: float,
    lower: float | None = None,
    upper: float | None = None,
    measurements: int | None = None,
) -> rv_frozen | Inferred:
    """A lognormal distribution by the mean and sd of the variable itself, not of its logarithm.

    The arguments are those of `normal`.

    Returns
    -------
    frozen SciPy distribution, or Inferred with `measurements`
        A marginal for `Inputs`.

    Examples
    --------
    >>> width = br.lognormal(mean=2, sd=0.15)
    >>> print(width.mean().round(2), width.std().round(2))
    2.0 0.15
    """
    mean, sd = _moments(mean, sd, positive=True)
    variance = math.log1p((sd / mean) ** 2)
    parent = stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
    return _stated(parent, lower, upper, measurements)


def gumbel(
    *,
    mean: float,
    sd: float,
    lower: float | None = None,
    upper: float | None = None,
    measurements: int | None = None,
) -> rv_frozen | Inferred:
    """A Gumbel distribution of maxima. The arguments are those of `normal`.

    Returns
    -------
    frozen SciPy distribution, or Inferred with `measurements`
        A marginal for `Inputs`.
    """
    mean, sd = _moments(mean, sd)
    scale = sd * math.sqrt(6) / math.pi
    return _stated(stats.gumbel_r(mean - np.euler_gamma * scale, scale), lower, upper, measurements)


def weibull(
    *,
    mean: float,
    sd: float,
    lower: float | None = None,
    upper: float | None = None,
    measurements: int | None = None,
) -> rv_frozen | Inferred:
    """A two-parameter Weibull distribution. The arguments are those of `normal`.

    Returns
    -------
    frozen SciPy distribution, or Inferred with `measurements`
        A marginal for `Inputs`.
    """
    mean, sd = _moments(mean, sd, positive=True)
    if not 1e-5 <= sd / mean <= 100:
        raise InputError(
            f"A Weibull sd must be 1e-5 to 100 times the mean, not {sd / mean:g} times. "
            "Check the units of both."
        )
    target = math.log1p((sd / mean) ** 2)
    inverse_shape = optimize.brentq(
        lambda t: special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - target,
        1e-6,
        20,
        xtol=1e-15,
    )
    scale = mean / special.gamma(1 + inverse_shape)
    return _stated(stats.weibull_min(1 / inverse_shape, scale=scale), lower, upper, measurements)


def gamma(
    *,
    mean: float,
    sd: float,
    lower: float | None = None,
    upper: float | None = None,
    measurements: int | None = None,
) -> rv_frozen | Inferred:
    """A gamma distribution. The arguments are those of `normal`.

    Returns
    -------
    frozen SciPy distribution, or Inferred with `measurements`
        A marginal for `Inputs`.
    """
    mean, sd = _moments(mean, sd, positive=True)
    return _stated(stats.gamma((mean / sd) ** 2, scale=sd**2 / mean), lower, upper, measurements)


def uniform(
    *,
    lower: float | None = None,
    upper: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
) -> rv_frozen:
    """A uniform distribution, by `lower` and `upper` or by `mean` and `sd`.

    Returns
    -------
    frozen SciPy distribution
        A marginal for `Inputs`.

    Examples
    --------
    >>> print(br.uniform(lower=2, upper=6).mean())
    4.0
    """
    low, high = _range(mean, sd, lower, upper, reach=math.sqrt(3))
    return stats.uniform(low, high - low)


def loguniform(*, lower: float, upper: float) -> rv_frozen:
    """A distribution whose logarithm is uniform, between two positive ends.

    Returns
    -------
    frozen SciPy distribution
        A marginal for `Inputs`.
    """
    check_number("lower", lower, positive=True)
    return stats.loguniform(*_bounds(lower, upper))


def triangular(
    *,
    lower: float | None = None,
    mode: float | None = None,
    upper: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
) -> rv_frozen:
    """A triangular distribution, by its ends or by `mean` and `sd`; symmetric without `mode`.

    Returns
    -------
    frozen SciPy distribution
        A marginal for `Inputs`.
    """
    low, high = _range(mean, sd, lower, upper, reach=math.sqrt(6))
    if mode is None:
        return stats.triang(0.5, low, high - low)
    if mean is not None:
        raise InputError("A mode goes with lower and upper, not with mean and sd.")
    if not low <= check_number("mode", mode) <= high:
        raise InputError(f"mode ({mode:g}) must lie between lower ({low:g}) and upper ({high:g}).")
    return stats.triang((mode - low) / (high - low), low, high - low)


def beta(*, mean: float, sd: float, lower: float = 0.0, upper: float = 1.0) -> rv_frozen:
    """A beta distribution on [`lower`, `upper`] with the given mean and sd.

    Returns
    -------
    frozen SciPy distribution
        A marginal for `Inputs`.
    """
    mean, sd = _moments(mean, sd)
    low, high = _bounds(lower, upper)
    if not low < mean < high:
        raise InputError(f"mean ({mean:g}) must lie between lower ({low:g}) and upper ({high:g}).")
    widest = math.sqrt((mean - low) * (high - mean))
    if sd >= widest:
        raise InputError(
            f"A beta distribution on [{low:g}, {high:g}] with mean {mean:g} has an sd below "
            f"{widest:.4g}, not {sd:g}. Widen the bounds or lower the sd."
        )
    total = (widest / sd) ** 2 - 1
    share = (mean - low) / (high - low)
    return stats.beta(share * total, (1 - share) * total, low, high - low)


FAMILIES: dict[str, Callable[..., Distribution]] = {
    family.__name__: family
    for family in (normal, lognormal, uniform, loguniform, gumbel, weibull, gamma, beta, triangular)
}
_OF_SCIPY = {
    "norm": "normal",
    "lognorm": "lognormal",
    "gumbel_r": "gumbel",
    "weibull_min": "weibull",
    "triang": "triangular",
}


def family_of(marginal: Distribution | float) -> str:
    """The name of a marginal's family, for printing: ours where there is one, or else SciPy's."""
    if isinstance(marginal, float):
        return "constant"
    if isinstance(marginal, Discrete | ConditionalTable):
        return repr(marginal)
    if isinstance(marginal, Uncertain):
        return marginal.summary
    family = marginal.dist
    if family.name == "truncated":
        return f"{family_of(family.source)}, cut to {family.a:g} to {family.b:g}"
    return _OF_SCIPY.get(family.name, family.name)
