"""`inferred`: a marginal from measurements, or from their mean and sd."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_count, check_number, listing
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE, Family
from bayesrisk.inputs.uncertain.marginals import DRAWS, Inferred

LEAST_MEASUREMENTS = 3
MAX_MEASUREMENTS = 100_000


def inferred(
    values: Any,
    family: str | Sequence[str] | None = None,
    *,
    lower: float | None = None,
    upper: float | None = None,
) -> Inferred:
    """A marginal whose parameters are inferred from measurements. Estimates carry their error.

    Parameters
    ----------
    values : (n,) array
        Independent measurements of the input; three or more.
    family : {"normal", "lognormal", "gumbel", "weibull", "gamma"} or a list of them, optional
        Several are averaged, each weighted by its evidence. The default is all five or, unless
        every value is positive, "normal" and "gumbel".
    lower, upper : float, optional
        Where the distribution is cut off, after its parameters are inferred. With no `family` and
        only positive values, `lower` defaults to 0; give `lower=-inf` to allow negative ones.

    Returns
    -------
    Inferred
        A marginal for `Inputs`: a posterior over distributions.

    Examples
    --------
    >>> strength = br.inferred([48.1, 51.3, 49.7, 52.6, 50.2, 47.9], "normal")
    >>> strength.count, round(float(strength.median()))
    (6, 50)
    """
    measured = _measurements(values)
    families = _families(family, measured)
    is_positive = family is None and lower is None and measured.min() > 0
    ends = _ends(0 if is_positive else lower, upper)
    outside = measured[(measured < ends[0]) | (measured > ends[1])]
    if len(outside):
        raise InputError(
            f"The measurement {outside[0]:g} lies outside lower={lower}, upper={upper}. Correct "
            "it, or widen them."
        )
    *uniforms, picks = draw_uniforms()
    evidence, *parameters = zip(
        *(each.posterior(measured, np.array(uniforms)) for each in families), strict=True
    )
    chosen = np.searchsorted(np.cumsum(special.softmax(evidence))[:-1], picks)
    locations, scales = np.array(parameters)[:, chosen, np.arange(DRAWS)]
    names = np.array([each.name for each in families])[chosen]
    return Inferred(len(measured), measured, names, locations, scales, ends)


def from_moments(
    family: str, mean: float, sd: float, count: object, lower: float | None, upper: float | None
) -> Inferred:
    """An `Inferred` marginal of one family, from only the mean and sd of `count` measurements."""
    count = check_count("measurements", count, least=LEAST_MEASUREMENTS)
    if ESTIMABLE[family].is_logged and sd / mean >= np.sqrt(count):
        raise InputError(
            f"No {count} positive measurements have a mean of {mean:g} and an sd of {sd:g}. Check "
            "the units of both."
        )
    locations, scales = ESTIMABLE[family].posterior_from_moments(mean, sd, count, DRAWS)
    return Inferred(count, None, np.full(DRAWS, family), locations, scales, _ends(lower, upper))


def draw_uniforms() -> Array:
    """`(3, DRAWS)` evenly spread numbers, which pick each draw's scale, location and family."""
    rng = np.random.default_rng(0)
    return rng.permutation(unit_sample(DRAWS, 3, "sobol", rng)).T


def _measurements(values: Any) -> Array:
    array = as_floats("The measurements", values)
    if array.shape not in {(array.size,), (array.size, 1)}:
        raise InputError(
            f"Give the measurements of one input, as a list or a column; the shape is "
            f"{array.shape}. For several, infer each, and state correlation='paired' in Inputs."
        )
    missing = np.flatnonzero(~np.isfinite(array))
    if len(missing):
        raise InputError(
            f"The measurements at {listing(missing.tolist())} are missing or infinite. Fill them "
            "in, or remove them."
        )
    if not LEAST_MEASUREMENTS <= array.size <= MAX_MEASUREMENTS:
        remedy = "Measure more, or state a distribution"
        raise InputError(
            f"A distribution is inferred from {LEAST_MEASUREMENTS} to {MAX_MEASUREMENTS:,} "
            f"measurements, not {array.size:,}. "
            f"{remedy if array.size < LEAST_MEASUREMENTS else 'Use Inputs.from_samples'}."
        )
    if np.ptp(array) <= 1e-9 * np.abs(array).max():
        raise InputError(
            f"Every measurement is {array.flat[0]:g}. Give that number as a constant input, or "
            "measure with more digits."
        )
    return array.ravel().copy()


def _families(stated: str | Sequence[str] | None, values: Array) -> list[Family]:
    if stated is None:
        return [each for each in ESTIMABLE.values() if values.min() > 0 or not each.is_logged]
    names: Any = list(stated) if isinstance(stated, list | tuple) and stated else [stated]
    for name in names:
        check_choice("family to infer:", name, ESTIMABLE)
        if ESTIMABLE[name].is_logged and values.min() <= 0:
            raise InputError(
                f"A {name} input is positive, but the measurement at {values.argmin()} is "
                f"{values.min():g}. Correct it, or use 'normal' or 'gumbel'."
            )
    return [ESTIMABLE[name] for name in dict.fromkeys(names)]


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -np.inf if lower in (None, -np.inf) else check_number("lower", lower)
    return low, np.inf if upper in (None, np.inf) else check_number("upper", upper)
