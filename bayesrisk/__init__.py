"""Tail risk of expensive simulations, with credible intervals.

The names here are the public interface; the modules behind them may change.
"""

from bayesrisk import plot
from bayesrisk._version import __version__
from bayesrisk.adaptive.loop import adaptive_cvar
from bayesrisk.adaptive.placement import next_runs
from bayesrisk.chaos.basis import Basis
from bayesrisk.errors import InputError
from bayesrisk.findings import BayesriskWarning
from bayesrisk.fits.fit import load
from bayesrisk.gp.priors import Prior
from bayesrisk.importance.mfis import mfis, propose
from bayesrisk.importance.proposal import load_proposal
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.importance.region import risk_region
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
from bayesrisk.optimize.fidelity import Fidelity
from bayesrisk.optimize.surface import risk_surface
from bayesrisk.risk.estimators import cvar, exceedance
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.sensitivity.decay import coefficient_decay
from bayesrisk.sensitivity.sobol import sobol, tail_sobol
from bayesrisk.simulators.bridge import UMBridge
from bayesrisk.simulators.command import Command
from bayesrisk.simulators.function import Function
from bayesrisk.simulators.ledger import read_ledger
from bayesrisk.surrogates.bifidelity import BiFidelity
from bayesrisk.surrogates.cokriging import CoKriging
from bayesrisk.surrogates.pce import MultiFidelityPCE
from bayesrisk.surrogates.single_fidelity import DDGPCE, DDGPCEKriging

__all__ = [
    "DDGPCE",
    "Basis",
    "BayesriskWarning",
    "BiFidelity",
    "CoKriging",
    "Command",
    "DDGPCEKriging",
    "Fidelity",
    "Function",
    "InputError",
    "Inputs",
    "MultiFidelityPCE",
    "Prior",
    "ReducedModel",
    "UMBridge",
    "__version__",
    "adaptive_cvar",
    "beta",
    "coefficient_decay",
    "cvar",
    "exceedance",
    "gamma",
    "gumbel",
    "load",
    "load_proposal",
    "lognormal",
    "mfis",
    "next_runs",
    "normal",
    "plot",
    "propose",
    "read_ledger",
    "risk_region",
    "risk_surface",
    "sample_cvar",
    "sobol",
    "tail_sobol",
    "triangular",
    "uniform",
    "weibull",
]
