"""Tail risk of expensive simulations, with credible intervals.

The names here are the public interface; the modules behind them may change.
"""

from bayesrisk._version import __version__
from bayesrisk.chaos.basis import Basis
from bayesrisk.errors import InputError
from bayesrisk.findings import BayesriskWarning
from bayesrisk.inputs.families import (
    beta,
    gamma,
    gumbel,
    lognormal,
    normal,
    triangular,
    uniform,
    weibull,
)
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.estimators import cvar, exceedance
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.surrogates.bifidelity import BiFidelity
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.fit import load
from bayesrisk.surrogates.models import DDGPCE, DDGPCEKriging
from bayesrisk.surrogates.priors import Prior

__all__ = [
    "DDGPCE",
    "Basis",
    "BayesriskWarning",
    "BiFidelity",
    "CoKriging",
    "DDGPCEKriging",
    "InputError",
    "Inputs",
    "Prior",
    "__version__",
    "beta",
    "cvar",
    "exceedance",
    "gamma",
    "gumbel",
    "load",
    "lognormal",
    "normal",
    "sample_cvar",
    "triangular",
    "uniform",
    "weibull",
]
