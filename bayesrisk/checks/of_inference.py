"""Checks that the draws of the hyperparameters stand for their posterior."""

from bayesrisk.checks.check import Check

NOT_CONVERGED = Check(
    "not-converged",
    when=(
        "R-hat is over {auto_r_hat}, or the bulk effective sample size (ESS) is under {auto_ess}, "
        'for any hyperparameter or coefficient. With `inference="nuts"` the limits are {r_hat} and '
        "{ess}."
    ),
    limits={"r_hat": 1.01, "ess": 400, "auto_r_hat": 1.05, "auto_ess": 100},
    reason=(
        "An estimate's paths use 50 draws of the hyperparameters by default, so more effective "
        "draws would hardly change it. The limits for NUTS are those that PyMC and ArviZ apply, "
        "for reporting the hyperparameters themselves."
    ),
    fails=True,
    message=(
        "The chains have not converged (R-hat {found.r_hat:.3f}, at most {wanted.r_hat} wanted; "
        "bulk ESS {found.ess:.0f}, at least {wanted.ess} wanted)."
    ),
    remedy="Fit again with more draws; if that fails, add runs or state the kernel.",
)
DIVERGENCES = Check(
    "divergences",
    when="The chains that are kept diverged at all.",
    fails=True,
    message=(
        "The sampler diverged {count:.0f} time(s), so it may have missed part of the posterior."
    ),
    remedy="Fit again with target_accept=0.99.",
)
LAPLACE_POOR = Check(
    "laplace-poor",
    when=(
        'With `inference="laplace"`, the importance weights have a Pareto k over {pareto_k} or are '
        "worth under {draws} draws; and the short chains that follow diverge, or have an R-hat "
        "over {r_hat} or a bulk ESS under {ess}."
    ),
    limits={"pareto_k": 0.7, "draws": 100, "r_hat": 1.1, "ess": 50},
    reason=(
        "The first is the usual limit of Pareto-smoothed importance sampling, and the third that "
        "of Gelman and Rubin. An estimate's paths use 50 draws by default."
    ),
    fails=True,
    message=(
        "The Laplace approximation is poor here, and the short chains in its place diverged or did "
        "not mix (R-hat {found_r_hat:.2f}, bulk ESS {found_ess:.0f})."
    ),
    remedy="Fit again with the default inference.",
)
LAPLACE_SEVERAL_PEAKS = Check(
    "laplace-several-peaks",
    when=(
        "Those chains failed, and the search found another peak within {gap} of the best in log "
        "density, and over {distance} sds from it. With such a peak the chains are always run."
    ),
    limits={"gap": 3.0, "distance": 1.5},
    reason=(
        "A lower peak holds too little mass to matter, and two searches that reach the same peak "
        "end slightly apart."
    ),
    fails=True,
    message="The posterior has several peaks, and the quick fit may not weigh them rightly.",
    remedy="Fit again with the default inference.",
)
PLUGIN_FIT = Check(
    "plugin-fit",
    when='The fit has `inference="plugin"`.',
    fails=True,
    message=(
        "A plug-in fit ignores the uncertainty of its hyperparameters, so its intervals tend to be "
        "too narrow. It is for comparison."
    ),
    remedy="Use the default inference for a decision.",
)
SUBSET = Check(
    "subset",
    when="The table is [large](models.md#large-tables).",
    fails=False,
    message=(
        "The form and its hyperparameters are inferred from {count:,} of the {total:,} runs, which "
        "are all that az.loo sees. Predictions and their checks use all the runs{how}."
    ),
    remedy="To use more, raise subset.",
)
