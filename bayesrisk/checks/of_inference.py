"""Checks that the draws of the hyperparameters stand for their posterior."""

from bayesrisk.checks.check import Check

NOT_CONVERGED = Check(
    "not-converged",
    when=(
        "R-hat is over {r_hat}, or the bulk effective sample size (ESS) is under {ess}, for any "
        "hyperparameter or coefficient."
    ),
    limits={"r_hat": 1.01, "ess": 400},
    reason="These are the usual limits for four chains, which PyMC and ArviZ also apply.",
    fails=True,
    message=(
        "The chains have not converged (R-hat {found_r_hat:.3f}, at most {r_hat} wanted; bulk ESS "
        "{found_ess:.0f}, at least {ess} wanted)."
    ),
    remedy="Fit again with more draws; if that fails, add runs or state the kernel.",
)
DIVERGENCES = Check(
    "divergences",
    when="NUTS diverged at all.",
    fails=True,
    message=(
        "The sampler diverged {count:.0f} time(s), so it may have missed part of the posterior."
    ),
    remedy="Fit again with target_accept=0.99.",
)
LAPLACE_POOR = Check(
    "laplace-poor",
    when=(
        'The importance weights of `inference="laplace"` have a Pareto k over {pareto_k}, or are '
        "worth under {draws} draws."
    ),
    limits={"pareto_k": 0.7, "draws": 100},
    reason=(
        "The first is the usual limit of Pareto-smoothed importance sampling. The second exceeds "
        "the number of draws that an estimate's paths use by default."
    ),
    fails=True,
    message=(
        "The Laplace approximation is poor here (Pareto k {found_k:.2f}, at most {pareto_k} "
        "wanted; {effective:.0f} effective draws, at least {draws} wanted), so the draws are those "
        "of one short chain."
    ),
    remedy="Fit again with inference='nuts'.",
)
LAPLACE_SEVERAL_PEAKS = Check(
    "laplace-several-peaks",
    when=(
        "The search found another peak within {gap} of the best in log density, and over "
        "{distance} sds from it."
    ),
    limits={"gap": 3.0, "distance": 1.5},
    reason=(
        "A lower peak holds too little mass to matter, and two searches that reach the same peak "
        "end slightly apart."
    ),
    fails=True,
    message="The posterior has several peaks, and the Laplace fit covers only one.",
    remedy="Fit again with inference='nuts'.",
)
PLUGIN_FIT = Check(
    "plugin-fit",
    when='The fit has `inference="plugin"`.',
    fails=True,
    message=(
        "A plug-in fit ignores the uncertainty of its hyperparameters, so its intervals tend to be "
        "too narrow. It is for comparison."
    ),
    remedy="Use inference='nuts' for a decision.",
)
SUBSET = Check(
    "subset",
    when="The table is [large](models.md#large-tables).",
    fails=False,
    message=(
        "The form and its hyperparameters are inferred from {count:,} of the {total:,} runs, which "
        "are all that az.loo sees. Predictions and their checks use all the runs{at_draws}."
    ),
    remedy="To use more, raise subset.",
)
