"""Which features go together. The manual prints these tables, and nothing else states them."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import NamedTuple

from bayesrisk.errors import InputError


class Feature(Enum):
    """Something that inputs, runs, a model or a method may have, as the manual names it."""

    MEASURED = "inputs from `from_samples`"
    ROWS_BESIDE = "`samples` beside distributions"
    DISCRETE = "discrete inputs"
    CATEGORIES = "categories"
    DEPENDENT = "dependent inputs"
    FIELD = "a random field"
    TIED_INPUT = (
        "an input that is a column of rows, conditional, in a copula, or correlated where one of "
        "the two is discrete or inferred"
    )

    NOISE = "stated noise"
    GRADIENTS = "gradients"
    NOISY_GRADIENTS = "gradients beside stated noise"
    BOUNDS = "`bounds`"
    CENSORED = "runs on a bound"
    COLLAPSE = "`collapse`"
    FIDELITIES = "several fidelities"
    LACKING = "a fidelity that lacks inputs"
    CURVE = "a curve"

    PLUGIN = "a plug-in fit"
    PRIORS = "stated priors"
    FLEXIBLE = "`flexible=True`"
    MARKOV = "the Markov kernel"
    EXPONENTIAL = "the exponential kernel"
    OPTIONAL_PART = "an additive or a ridge part"
    BIFIDELITY = "`BiFidelity`"
    STATED_RHO = "a stated `rho`"
    POLYNOMIAL_RHO = "`rho_degree` above 0"
    RESOLUTIONS = "`resolutions`"
    UNORDERED = "`ordered=False`"
    EXPLICIT = "`explicit=True`"

    GAUSS_RULE = "a Gauss rule or grid"
    PROJECTION = "a projection"
    ADAPTIVE = "adaptive runs"
    SAMPLER = "`mfis`"
    REGION_SAMPLER = '`mfis` by `"region"` or `"mixture"`'
    THRESHOLD = "a `threshold`"
    FIXED = "inputs that are `fixed` for life"
    SURFACE = "a risk surface"
    MEAN_OF_A_TAIL = "a requirement or an objective on a mean or a CVaR"
    FRAGILITY = "`fragility` along it"
    PYMC_GRAPH = "a PyMC model of your own"

    LOGARITHMS = "logarithms of the inputs"
    WARP = "a warp"
    OUTLIERS = "outliers"
    HETEROSCEDASTIC = "heteroscedastic or skewed noise"


class Conflict(NamedTuple):
    """Two features that are refused together, and what the user is told."""

    first: Feature
    second: Feature
    message: str


_NO_PROJECTION = (
    "A projection needs independent inputs with stated distributions. For others, use fit on runs "
    "from inputs.sample."
)
_NO_GAUSS_RULE = (
    "Measured inputs have no Gauss rule. Average over their rows or, in a Fidelity, state "
    "samples= and not level=."
)
_NO_RULE_FOR_A_FIELD = "No quadrature rule covers a field. Use a method that samples the inputs."
_NO_PRIORS_OR_NOISE = "A plug-in fit takes no priors or noise. Leave inference out."
_NO_BOUNDS_OR_NOISE = "A curve takes no bounds or noise. Leave them out."

CONFLICTS = (
    Conflict(Feature.PLUGIN, Feature.PRIORS, _NO_PRIORS_OR_NOISE),
    Conflict(Feature.PLUGIN, Feature.NOISE, _NO_PRIORS_OR_NOISE),
    Conflict(
        Feature.PLUGIN, Feature.GRADIENTS, "A plug-in fit takes no gradients. Leave inference out."
    ),
    Conflict(
        Feature.PLUGIN,
        Feature.CENSORED,
        "A plug-in fit takes no runs on a bound. Leave inference out.",
    ),
    Conflict(
        Feature.PLUGIN,
        Feature.FLEXIBLE,
        "A plug-in fit is the papers' model. Leave flexible=True out.",
    ),
    Conflict(
        Feature.PLUGIN,
        Feature.OPTIONAL_PART,
        "A plug-in fit has no additive or ridge part. Leave inference out.",
    ),
    Conflict(
        Feature.PLUGIN,
        Feature.MARKOV,
        "A markov kernel has no plug-in fit. Use inference='laplace'.",
    ),
    Conflict(
        Feature.MARKOV, Feature.CATEGORIES, "A markov kernel takes no categories. Leave kernel out."
    ),
    Conflict(
        Feature.MARKOV,
        Feature.FLEXIBLE,
        "A markov kernel keeps the raw scales. Leave flexible=True out.",
    ),
    Conflict(
        Feature.MARKOV,
        Feature.OPTIONAL_PART,
        "A markov kernel has no additive or ridge part. Leave that out.",
    ),
    Conflict(
        Feature.MARKOV,
        Feature.LACKING,
        "A markov kernel needs all the inputs. Add their columns, or leave it out.",
    ),
    Conflict(
        Feature.MARKOV, Feature.GRADIENTS, "The markov kernel has no gradients. Leave kernel out."
    ),
    Conflict(
        Feature.EXPONENTIAL,
        Feature.GRADIENTS,
        "The exponential kernel has no gradients. Leave kernel out.",
    ),
    Conflict(
        Feature.CENSORED,
        Feature.GRADIENTS,
        "Runs on a bound take no gradients. Leave gradients out.",
    ),
    Conflict(Feature.CURVE, Feature.BOUNDS, _NO_BOUNDS_OR_NOISE),
    Conflict(Feature.CURVE, Feature.NOISE, _NO_BOUNDS_OR_NOISE),
    Conflict(
        Feature.COLLAPSE,
        Feature.FIDELITIES,
        "collapse goes with one fidelity. Fit the highest alone, or leave collapse out.",
    ),
    Conflict(
        Feature.COLLAPSE,
        Feature.CURVE,
        "A curve takes no collapse. Fit its peak as one output, or leave collapse out.",
    ),
    Conflict(
        Feature.COLLAPSE,
        Feature.SAMPLER,
        "Importance sampling does not count collapse. Place adaptive runs for a threshold instead.",
    ),
    Conflict(
        Feature.COLLAPSE,
        Feature.SURFACE,
        "A risk surface is of a CVaR, which collapse makes infinite. Leave collapse out.",
    ),
    Conflict(
        Feature.COLLAPSE,
        Feature.MEAN_OF_A_TAIL,
        "Collapse makes a mean or a CVaR infinite. Limit the probability of exceeding a value.",
    ),
    Conflict(
        Feature.COLLAPSE,
        Feature.FIXED,
        "With collapse, every input is drawn each year. Leave fixed out, which errs safely.",
    ),
    Conflict(
        Feature.MEASURED,
        Feature.FIXED,
        "A measured row is drawn whole. State the fixed inputs as distributions, with the rows "
        "beside them as samples.",
    ),
    Conflict(Feature.BIFIDELITY, Feature.BOUNDS, "BiFidelity takes no bounds. Use CoKriging."),
    Conflict(
        Feature.STATED_RHO,
        Feature.POLYNOMIAL_RHO,
        "rho sets a scalar's prior. Leave it out, or use rho_degree=0.",
    ),
    Conflict(
        Feature.UNORDERED,
        Feature.RESOLUTIONS,
        "Meshes are in the order of their resolutions. Leave ordered=False out.",
    ),
    Conflict(
        Feature.UNORDERED,
        Feature.STATED_RHO,
        "With no order, rho multiplies a blend that is learned. Leave rho out.",
    ),
    Conflict(
        Feature.UNORDERED,
        Feature.ADAPTIVE,
        "No simulator runs a blend of fidelities. Put them in order of cost, or keep the best one.",
    ),
    Conflict(
        Feature.SURFACE,
        Feature.BOUNDS,
        "The surface's model fits a risk, and takes no bounds. Leave them out.",
    ),
    Conflict(Feature.PROJECTION, Feature.MEASURED, _NO_PROJECTION),
    Conflict(Feature.PROJECTION, Feature.ROWS_BESIDE, _NO_PROJECTION),
    Conflict(Feature.PROJECTION, Feature.DEPENDENT, _NO_PROJECTION),
    Conflict(Feature.PROJECTION, Feature.FIELD, _NO_RULE_FOR_A_FIELD),
    Conflict(Feature.GAUSS_RULE, Feature.FIELD, _NO_RULE_FOR_A_FIELD),
    Conflict(
        Feature.PYMC_GRAPH,
        Feature.FIELD,
        "A PyMC model of your own takes single inputs, and no field. State the few numbers that "
        "the simulator makes the field from.",
    ),
    *(
        Conflict(Feature.EXPLICIT, feature, f"The explicit model {why}. Leave explicit out.")
        for feature, why in (
            (Feature.MARKOV, "has no Markov field, whose algebra is sparse"),
            (Feature.GRADIENTS, "takes no gradients"),
            (Feature.CENSORED, "takes no runs on a bound"),
            (Feature.BIFIDELITY, "of several fidelities is that of CoKriging"),
            (Feature.FIELD, "takes single inputs, and no field"),
        )
    ),
    Conflict(
        Feature.TIED_INPUT,
        Feature.FRAGILITY,
        "The other inputs' distribution is not known, given the value of this one. State them "
        "with bayesrisk.conditional on it, and pass those inputs to with_inputs.",
    ),
    Conflict(Feature.GAUSS_RULE, Feature.MEASURED, _NO_GAUSS_RULE),
    Conflict(Feature.GAUSS_RULE, Feature.ROWS_BESIDE, _NO_GAUSS_RULE),
    Conflict(
        Feature.GAUSS_RULE,
        Feature.DISCRETE,
        "A Gauss rule needs continuous inputs, and these have a discrete one. Use a method that "
        "samples the inputs.",
    ),
    Conflict(
        Feature.REGION_SAMPLER,
        Feature.MEASURED,
        "That method draws from a density, which measured inputs lack. Leave method out.",
    ),
    Conflict(
        Feature.REGION_SAMPLER,
        Feature.THRESHOLD,
        "That method estimates a CVaR only. Leave method out.",
    ),
)

# What a fit may choose for itself, and the features beside which it does not try that.
NOT_TRIED_WITH = {
    Feature.LOGARITHMS: (Feature.PLUGIN, Feature.CENSORED, Feature.MARKOV),
    Feature.WARP: (Feature.PLUGIN, Feature.CENSORED, Feature.NOISY_GRADIENTS, Feature.STATED_RHO),
    Feature.OUTLIERS: (Feature.PLUGIN, Feature.CENSORED, Feature.MARKOV, Feature.GRADIENTS),
    Feature.HETEROSCEDASTIC: (
        Feature.PLUGIN,
        Feature.CENSORED,
        Feature.MARKOV,
        Feature.GRADIENTS,
        Feature.WARP,
        Feature.OUTLIERS,
    ),
    Feature.OPTIONAL_PART: (Feature.PLUGIN, Feature.MARKOV),
    Feature.EXPONENTIAL: (Feature.GRADIENTS,),
}


def present(features: Mapping[Feature, object]) -> frozenset[Feature]:
    """The set of the features whose value in the mapping is true."""
    return frozenset(feature for feature, is_present in features.items() if is_present)


def refuse_conflicts(features: Collection[Feature]) -> None:
    """Raise an `InputError` if any two of the `features` are listed in `CONFLICTS`."""
    for first, second, message in CONFLICTS:
        if first in features and second in features:
            raise InputError(message)


def is_tried(choice: Feature, features: Collection[Feature]) -> bool:
    """Whether a fit that has these `features` may make this choice for itself."""
    return not any(other in features for other in NOT_TRIED_WITH[choice])
