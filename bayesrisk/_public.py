"""The public interface, which the package takes its names from when one is first used."""

from bayesrisk import plot
from bayesrisk._version import __version__
from bayesrisk.adaptive.placement import next_runs
from bayesrisk.adaptive.studies import (
    AdaptiveProbability,
    AdaptiveRisk,
    adaptive_cvar,
    adaptive_exceedance,
)
from bayesrisk.chaos.basis import Basis
from bayesrisk.decisions.comparing import Comparison, compare
from bayesrisk.decisions.designing import adaptive_design, best_design
from bayesrisk.decisions.fragility import fragility
from bayesrisk.decisions.limits import Limit, Objective
from bayesrisk.decisions.results import BestDesign
from bayesrisk.errors import InputError
from bayesrisk.explicit.model import process_of
from bayesrisk.findings import BayesriskWarning, Finding
from bayesrisk.fits.fit import Fit
from bayesrisk.fits.projection import Projection
from bayesrisk.gp.priors import Prior
from bayesrisk.importance.mfis import mfis, propose
from bayesrisk.importance.proposal import Proposal, load_proposal
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.importance.region import RiskRegion, risk_region
from bayesrisk.inputs.dependence.conditional import conditional
from bayesrisk.inputs.dependence.stated_copula import copula
from bayesrisk.inputs.discrete import categorical
from bayesrisk.inputs.families import (
    beta,
    gamma,
    gumbel,
    lognormal,
    loguniform,
    normal,
    triangular,
    uniform,
    weibull,
)
from bayesrisk.inputs.fields.field import field
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.uncertain.inferring import inferred
from bayesrisk.inputs.uncertain.marginals import Inferred
from bayesrisk.loading import load
from bayesrisk.optimize.fidelity import Fidelity
from bayesrisk.optimize.surface import Optimum, RiskSurface, risk_surface
from bayesrisk.outputs.curve_fit import CurveFit
from bayesrisk.outputs.several import Fits
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.protocols import Paths, Posterior
from bayesrisk.pymc_models.adapter import from_pymc
from bayesrisk.risk.estimators import cvar, exceedance
from bayesrisk.risk.results import (
    BoundedRisk,
    Estimate,
    Probability,
    Risk,
    SampledProbability,
    SampledRisk,
)
from bayesrisk.risk.return_levels import return_level
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.sensitivity.decay import Decay, coefficient_decay
from bayesrisk.sensitivity.results import OutputDrivers, TailDrivers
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
    "AdaptiveProbability",
    "AdaptiveRisk",
    "Basis",
    "BayesriskWarning",
    "BestDesign",
    "BiFidelity",
    "BoundedRisk",
    "CoKriging",
    "Command",
    "Comparison",
    "CurveFit",
    "DDGPCEKriging",
    "Decay",
    "Estimate",
    "Fidelity",
    "Finding",
    "Fit",
    "Fits",
    "Function",
    "Inferred",
    "InputError",
    "Inputs",
    "Limit",
    "MultiFidelityPCE",
    "Objective",
    "Optimum",
    "OutputDrivers",
    "OutputPosterior",
    "Paths",
    "Posterior",
    "Prior",
    "Probability",
    "Projection",
    "Proposal",
    "ReducedModel",
    "Risk",
    "RiskRegion",
    "RiskSurface",
    "SampledProbability",
    "SampledRisk",
    "TailDrivers",
    "UMBridge",
    "__version__",
    "adaptive_cvar",
    "adaptive_design",
    "adaptive_exceedance",
    "best_design",
    "beta",
    "categorical",
    "coefficient_decay",
    "compare",
    "conditional",
    "copula",
    "cvar",
    "exceedance",
    "field",
    "fragility",
    "from_pymc",
    "gamma",
    "gumbel",
    "inferred",
    "load",
    "load_proposal",
    "lognormal",
    "loguniform",
    "mfis",
    "next_runs",
    "normal",
    "plot",
    "process_of",
    "propose",
    "read_ledger",
    "return_level",
    "risk_region",
    "risk_surface",
    "sample_cvar",
    "sobol",
    "tail_sobol",
    "triangular",
    "uniform",
    "weibull",
]
