"""`inferred`: a marginal from measurements, or from their mean and sd."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk.errors import InputError, check_choice, check_count, check_number
from bayesrisk.inputs.uncertain.averaging import (
    DRAWS,
    FAMILY_NAMES,
    PARAMETRIC,
    AnyFamily,
    default_families,
    draw_uniforms,
    weigh_families,
)
from bayesrisk.inputs.uncertain.estimable import ESTIMABLE
from bayesrisk.inputs.uncertain.heavy import PARETO, checked_pareto
from bayesrisk.inputs.uncertain.marginals import Inferred
from bayesrisk.inputs.uncertain.readings import LEAST_MEASUREMENTS, Readings

_OTHER_NAMES = {"t": "student", "studentt": "student", "student-t": "student", "gpd": PARETO}


def inferred(
    values: Any,
    family: str | Sequence[str] | None = None,
    *,
    lower: float | None = None,
    upper: float | None = None,
    threshold: float | None = None,
) -> Inferred:
    """A marginal whose parameters are inferred from measurements. Estimates carry their error.

    Parameters
    ----------
    values : (n,) array, or scipy.stats.CensoredData
        Independent measurements of the input; three or more. Text such as "<200" or ">950" is a
        censored measurement.
    family : str or a list of them, optional
        "normal", "lognormal", "gumbel", "weibull" or "gamma"; or, for tails that may be heavy,
        "gev" (the generalised extreme value family), "student", or "pareto" (a generalised Pareto
        tail over a threshold). Several are averaged, each weighted by its evidence. The default is
        all that the values allow; "pareto" joins them from 250 measurements on.
    lower, upper : float, optional
        Where the distribution is cut off, after its parameters are inferred. With no `family` and
        only positive values, `lower` defaults to 0; give `lower=-inf` to allow negative ones.
    threshold : float, optional
        Where a "pareto" tail begins. By default it has a tenth of the measurements, or four times
        the root of their number if that is less.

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
    readings = Readings.of(values)
    measured = readings.values
    families = _families(family, readings, threshold)
    is_positive = family is None and lower is None and measured.min() > 0
    ends = _ends(0 if is_positive else lower, upper)
    outside = measured[(readings.high < ends[0]) | (readings.low > ends[1])]
    if len(outside):
        raise InputError(
            f"The measurement {outside[0]:g} lies outside lower={lower}, upper={upper}. Correct "
            "it, or widen them."
        )
    shares, draws = weigh_families(readings, families)
    chosen = np.searchsorted(np.cumsum(shares)[:-1], draw_uniforms()[2])
    parameters = np.zeros((max(len(draws[number]) for number in set(chosen)), DRAWS))
    for number in set(chosen):
        are_its = chosen == number
        parameters[: len(draws[number]), are_its] = draws[number][:, are_its]
    names = np.array([each.name for each in families])[chosen]
    return Inferred(len(readings), readings, names, parameters, ends)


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
    parameters = np.array(ESTIMABLE[family].posterior_from_moments(mean, sd, count, DRAWS))
    return Inferred(count, None, np.full(DRAWS, family), parameters, _ends(lower, upper))


def _families(
    stated: str | Sequence[str] | None, readings: Readings, threshold: float | None
) -> list[AnyFamily]:
    if stated is None and threshold is None:
        return default_families(readings)
    names: Any = list(stated) if isinstance(stated, list | tuple) and stated else [stated]
    names = [_OTHER_NAMES.get(name, name) if isinstance(name, str) else name for name in names]
    if threshold is not None:
        check_number("threshold", threshold)
        names = [PARETO] if stated is None else names
        if PARETO not in names:
            raise InputError("A threshold goes with the family 'pareto'. State that, or neither.")
    values = readings.values
    families: dict[str, AnyFamily] = {}
    for name in names:
        check_choice("family to infer:", name, FAMILY_NAMES)
        family = checked_pareto(readings, threshold) if name == PARETO else PARAMETRIC[name]
        if family.is_logged and values.min() <= 0:
            raise InputError(
                f"A {name} input is positive, but the measurement at {values.argmin()} is "
                f"{values.min():g}. Correct it, or use 'normal' or 'gumbel'."
            )
        families[name] = family
    return list(families.values())


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -np.inf if lower in (None, -np.inf) else check_number("lower", lower)
    return low, np.inf if upper in (None, np.inf) else check_number("upper", upper)
