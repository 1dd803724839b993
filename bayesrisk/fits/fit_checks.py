"""Checks of a finished fit: did the chains converge, and does it predict runs it has not seen?"""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from scipy import stats

from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.fits.arviz_groups import standard_parameters
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.dense_solver import DenseConditional
from bayesrisk.inference.draws import LEAST_ESS, MOST_R_HAT, mixing

LEAST_Q2 = 0.9
# As shares of the outputs' sd.
NOTABLE_NOISE = 0.1
MOST_TRUNCATION = 1e-3
# A fit that is too sure about smaller errors than these is left to the safety factor.
MATERIAL_ERROR, MATERIAL_MISS = 0.03, 0.25


def measure_chains(groups: Mapping[str, xr.Dataset]) -> dict[str, float]:
    """The worst R-hat and bulk ESS over coefficients and hyperparameters, and the divergences."""
    variables = [np.atleast_3d(variable.values) for variable in groups["posterior"].values()]
    r_hat, ess = mixing(np.concatenate(variables, axis=2))
    divergences = int(groups["sample_stats"]["diverging"].sum())
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": divergences}


def check_chains(figures: Mapping[str, float]) -> Iterator[Finding]:
    """Judge the figures of `measure_chains`."""
    if figures["r_hat"] > MOST_R_HAT or figures["ess_bulk"] < LEAST_ESS:
        yield Finding(
            f"The chains have not converged (R-hat {figures['r_hat']:.3f}, at most {MOST_R_HAT} "
            f"wanted; bulk ESS {figures['ess_bulk']:.0f}, at least {LEAST_ESS} wanted). Fit again "
            "with more draws; if that fails, add runs or state the kernel.",
            failed=True,
        )
    if figures["divergences"]:
        yield Finding(
            f"The sampler diverged {figures['divergences']:.0f} time(s), so it may have missed "
            "part of the posterior. Fit again with target_accept=0.99.",
            failed=True,
        )


def measure_predictions(
    form: ModelForm, groups: Mapping[str, xr.Dataset], *, flat: bool
) -> dict[str, float]:
    """The share of the variance that leave-one-out explains, and of the runs in their 95% bands."""
    table, gp, clusters = groups["leave_one_out"], form.gp, form.runs.clusters
    errors = (table["observed"] - table["mean"]).values
    coverage = float(np.mean(np.abs(errors) <= 1.96 * table["sd"].values))
    errors = errors / form.runs.centre_and_scale[1]
    # A twin that is left in would give the answer away.
    if clusters.max() + 1 < len(clusters) and form.mesh is None:
        typical = np.median(standard_parameters(form, groups["posterior"]), axis=0)
        errors = DenseConditional(gp, gp.unpack(typical), flat=flat).leave_clusters_out(clusters)
    # No model can explain stated noise, so it counts on neither side.
    stated = gp.noise.stated_variance.mean()
    explainable = gp.values.var() - stated
    q2 = 1 - (np.mean(errors**2) - stated) / explainable if explainable > 0 else 0
    return {"loo_q2": float(min(1, q2)), "loo_coverage": coverage}


def check_predictions(
    form: ModelForm, groups: Mapping[str, xr.Dataset], figures: Mapping[str, float]
) -> Iterator[Finding]:
    """Judge the figures of `measure_predictions`, and say what the model had to assume."""
    count, terms = form.gp.trend.basis_matrix.shape
    if figures["loo_q2"] < LEAST_Q2:
        yield Finding(
            f"The fit is poor: leave-one-out predictions explain {max(figures['loo_q2'], 0):.0%} "
            f"of the output's variance, and at least {LEAST_Q2:.0%} is wanted. Add runs; if the "
            "outputs are noisy, state the noise, in their units.",
            failed=True,
        )
    held = figures["loo_coverage"]
    if held < 0.92 and stats.binom.cdf(round(count * held), count, 0.95) < 0.001:
        yield Finding(
            f"The fit is overconfident: its 95% leave-one-out bands hold only "
            f"{held:.0%} of the runs. Try a rougher kernel, and let the noise "
            "be learned.",
            failed=figures["loo_q2"] < 1 - MATERIAL_ERROR**2,
        )
    table = groups["leave_one_out"]
    errors = abs(table["observed"] - table["mean"]).values
    scores = errors / table["sd"].values
    if (missed := 2 * count * stats.norm.sf(scores) < 1e-4).any():
        yield Finding(
            f"Leave-one-out predictions miss run(s) {listing(table['run'].values[missed].tolist())}"
            f" by up to {errors[missed].max():.3g}, or {scores.max():.1f} sds. Check those "
            "outputs; if they are right, the output changes faster there than the model can "
            "follow, and more runs nearby will help.",
            failed=bool(errors[missed].max() > MATERIAL_MISS * form.runs.centre_and_scale[1]),
        )
    if terms > count:
        yield Finding(
            f"The basis has more terms ({terms}) than there are runs ({count}). All are kept, and "
            "the prior's shrinkage towards zero decides what the runs cannot."
        )


def check_noise(form: ModelForm, posterior: xr.Dataset) -> Iterator[Finding]:
    """Say so if the learned noise is large enough to move a tail."""
    if not form.learns_noise:
        return
    noise, scale = float(posterior["noise"].median()), form.runs.centre_and_scale[1]
    if form.kernel is None and noise > MOST_TRUNCATION * scale:
        yield Finding(
            f"The polynomial leaves an error of sd {noise:.3g}. It counts that as even noise, but "
            "such errors grow in the tails, and its intervals then often miss. Use DDGPCEKriging.",
            failed=True,
        )
    elif noise > NOTABLE_NOISE * scale:
        yield Finding(
            f"The runs scatter about the fit with an sd of {noise:.3g}. That may be noise or real "
            "variation that the model misses, and tail estimates allow for both. If it is noise, "
            "state it."
        )
