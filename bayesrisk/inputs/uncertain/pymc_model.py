"""The PyMC model of an input's measurements, under one family."""

from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk._types import Array
from bayesrisk.inputs.uncertain.averaging import AnyFamily
from bayesrisk.inputs.uncertain.heavy import ParetoTails, Shaped, extreme_value_shape
from bayesrisk.inputs.uncertain.readings import Readings


def measurement_model(family: AnyFamily, readings: Readings, typical: Array) -> Any:
    """The model, with its flat priors centred on the `typical` parameters.

    Exact measurements are the observed variable `values`, and censored ones a potential.
    """
    pm = pymc()
    with pm.Model(model=None) as model:
        if isinstance(family, ParetoTails):
            _peaks(family)
            return model
        location = pm.Deterministic("location", typical[0] + typical[1] * pm.Flat("offset"))
        scale = pm.Deterministic("scale", typical[1] * pm.math.exp(pm.Flat("log_stretch")))
        shape = 0
        if isinstance(family, Shaped):
            shape = pm.Deterministic("tail_index", family.shape(pm.Normal("shape_score")))
        kind, arguments, options = _distribution(family.name, location, scale, shape)
        kind("values", *arguments, **options, observed=readings.exact)
        if readings.are_censored.any():
            single = kind.dist(*arguments, **options)
            pm.Potential("censored", _log_chances(single, readings))
    return model


def _distribution(name: str, location: Any, scale: Any, shape: Any) -> tuple[Any, Any, Any]:
    """A family's PyMC distribution, with its arguments and keywords."""
    pm = pymc()
    size = pm.math.exp(location)
    if name == "gev":
        return pm.CustomDist, (location, scale, shape), {"logp": _gev_logp, "logcdf": _gev_logcdf}
    if name == "student":
        return pm.StudentT, (1 / shape,), {"mu": location, "sigma": scale}
    kind, arguments = {
        "normal": (pm.Normal, (location, scale)),
        "lognormal": (pm.LogNormal, (location, scale)),
        "gumbel": (pm.Gumbel, (location, scale)),
        "weibull": (pm.Weibull, (1 / scale, size)),
        "gamma": (pm.Gamma, (scale**-2, scale**-2 / size)),
    }[name]
    return kind, arguments, {}


def _log_chances(single: Any, readings: Readings) -> Any:
    """The log probability that each censored measurement lies in its range, summed."""
    pm = pymc()
    low = readings.low[readings.are_censored]
    high = readings.high[readings.are_censored]

    def cdf(ends: Array) -> Any:
        are_finite = np.isfinite(ends)
        logs = pm.logcdf(single, np.where(are_finite, ends, readings.exact[0]))
        return pm.math.switch(are_finite, pm.math.exp(logs), ends > 0)

    return pm.math.log(cdf(high) - cdf(low)).sum()


def _peaks(family: ParetoTails) -> None:
    """Add the excesses over the threshold to the model that is open."""
    pm = pymc()
    scale = pm.Deterministic("scale", family.scale(pm.Normal("scale_score")))
    shape = pm.Deterministic("tail_index", extreme_value_shape(pm.Normal("shape_score")))
    pm.CustomDist("excesses", 0.0, scale, shape, logp=_pareto_logp, observed=family.excesses)


def _reduced(value: Any, location: Any, scale: Any, shape: Any) -> tuple[Any, Any]:
    """The value that is as extreme under a shape of 0, and whether `value` is possible at all."""
    math = pymc().math
    base = 1 + shape * (value - location) / scale
    return math.log(math.maximum(base, 1e-300)) / shape, base > 0


def _pareto_logp(value: Any, location: Any, scale: Any, shape: Any) -> Any:
    math = pymc().math
    reduced, is_possible = _reduced(value, location, scale, shape)
    return math.switch(is_possible, -math.log(scale) - (1 + shape) * reduced, -np.inf)


def _gev_logcdf(value: Any, location: Any, scale: Any, shape: Any) -> Any:
    return -pymc().math.exp(-_reduced(value, location, scale, shape)[0])


def _gev_logp(value: Any, *parameters: Any) -> Any:
    return _pareto_logp(value, *parameters) + _gev_logcdf(value, *parameters)
