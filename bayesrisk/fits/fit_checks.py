"""Checks of a finished fit: did the chains converge, and does it predict runs it has not seen?"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesrisk.chaos.multi_indices import term_count
from bayesrisk.checks.of_fits import (
    DROPPED_TERMS,
    GRADIENTS_DISAGREE,
    LARGE_SCATTER,
    MISSED_RUNS,
    MORE_TERMS_THAN_RUNS,
    OVERCONFIDENT,
    POLYNOMIAL_ERROR,
    POOR_FIT,
    WILD_RUNS,
)
from bayesrisk.checks.of_inference import DIVERGENCES, NOT_CONVERGED
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.fits.arviz_groups import median_parameters
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.parts.gradients import GRADIENT_NOISE
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.solvers import condition
from bayesrisk.inference.draws import Mixing, mixing


def measure_chains(groups: Mapping[str, xr.Dataset]) -> dict[str, float]:
    """The worst R-hat and bulk ESS over coefficients and hyperparameters, and the divergences."""
    variables = [np.atleast_3d(variable.values) for variable in groups["posterior"].values()]
    r_hat, ess = mixing(np.concatenate(variables, axis=2))
    divergences = int(groups["sample_stats"]["diverging"].sum())
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": divergences}


def check_chains(figures: Mapping[str, float], wanted: Mixing) -> Iterator[Finding]:
    """Judge the figures of `measure_chains`."""
    found = Mixing(figures["r_hat"], figures["ess_bulk"])
    if not found.meets(wanted):
        yield NOT_CONVERGED.finding(found=found, wanted=wanted)
    if figures["divergences"]:
        yield DIVERGENCES.finding(count=figures["divergences"])


def measure_predictions(
    form: ModelForm, groups: Mapping[str, xr.Dataset], *, flat: bool
) -> dict[str, float]:
    """The share of the variance that leave-one-out explains, and of the runs in their 95% bands."""
    table = groups["leave_one_out"]
    gp = form.gp
    clusters = form.runs.clusters
    errors = (table["observed"] - table["mean"]).values
    coverage = float(np.mean(np.abs(errors) <= 1.96 * table["sd"].values))
    errors = errors[~np.isin(table["run"], form.wild_runs)] / form.runs.centre_and_scale[1]
    # A twin that is left in would give the answer away.
    if clusters.max() + 1 < len(clusters) and form.mesh is None:
        typical = median_parameters(form, groups["posterior"])
        conditional = condition([(gp, typical)], flat=flat)
        [left_out] = conditional.leave_groups_out([clusters])
        errors = gp.of_outputs(conditional.curve, *left_out)[1][~form.are_wild]
    # No model can explain stated noise, so it counts on neither side.
    stated = gp.noise.stated_variance.mean()
    explainable = gp.values[~form.are_wild].var() - stated
    q2 = 1 - (np.mean(errors**2) - stated) / explainable if explainable > 0 else 0
    return {"loo_q2": float(min(1, q2)), "loo_coverage": coverage}


def check_predictions(
    form: ModelForm, groups: Mapping[str, xr.Dataset], figures: Mapping[str, float]
) -> Iterator[Finding]:
    """Judge the figures of `measure_predictions`, and say what the model had to assume."""
    table = groups["leave_one_out"].to_dataframe()
    count, terms = form.gp.trend.basis_matrix.shape
    yield from check_left_out(table, form.runs.centre_and_scale[1], figures)
    wild = form.wild_runs
    if wild:
        worst = (table["observed"] - table["mean"])[wild].abs().max()
        yield WILD_RUNS.finding(runs=listing(wild), error=worst)
    if terms > form.runs.observations:
        yield MORE_TERMS_THAN_RUNS.finding(terms=terms, count=count)


def check_left_out(
    table: pd.DataFrame, scale: float, figures: Mapping[str, float]
) -> Iterator[Finding]:
    """The checks of any model's leave-one-out `table`, for outputs whose sd is `scale`."""
    q2 = figures["loo_q2"]
    if q2 < POOR_FIT.limits["q2"]:
        yield POOR_FIT.finding(found=max(q2, 0))
    held = figures["loo_coverage"]
    limits = OVERCONFIDENT.limits
    count = len(table)
    chance = stats.binom.cdf(round(count * held), count, 0.95)
    if held < limits["held"] and chance < limits["chance"]:
        yield OVERCONFIDENT.finding(found=held, failed=q2 < 1 - limits["material"] ** 2)
    errors = abs(table["observed"] - table["mean"]).to_numpy()
    limits = MISSED_RUNS.limits
    scores = errors / np.maximum(table["sd"].to_numpy(), 1e-12 * scale)
    missed = 2 * count * stats.norm.sf(scores) < limits["chance"]
    if missed.any():
        yield MISSED_RUNS.finding(
            runs=listing(table.index[missed].tolist()),
            error=errors[missed].max(),
            score=scores.max(),
            failed=errors[missed].max() > limits["material"] * scale,
        )


def check_table(table: pd.DataFrame) -> tuple[dict[str, float], list[Finding]]:
    """The figures of `measure_predictions` from a leave-one-out table alone, and their findings."""
    errors = table["observed"] - table["mean"]
    variance = float(table["observed"].var(ddof=0))
    if not variance:
        return {}, []
    figures = {"loo_q2": float(1 - (errors**2).mean() / variance)}
    figures["loo_coverage"] = float((errors.abs() <= 1.96 * table["sd"]).mean())
    return figures, list(check_left_out(table, variance**0.5, figures))


def check_noise(form: ModelForm, posterior: xr.Dataset) -> Iterator[Finding]:
    """Say so if the learned noise is large enough to move a tail."""
    if not form.learns_noise:
        return
    typical = median_parameters(form, posterior)
    scale = form.runs.centre_and_scale[1]
    noise = scale * float(np.mean(form.gp.noise.learned_sd(typical) ** 2)) ** 0.5
    if form.kernel is None and noise > POLYNOMIAL_ERROR.limits["sds"] * scale:
        yield POLYNOMIAL_ERROR.finding(noise=noise)
    elif noise > LARGE_SCATTER.limits["sds"] * scale:
        yield LARGE_SCATTER.finding(noise=noise)


def check_gradients(form: ModelForm, posterior: xr.Dataset) -> Iterator[Finding]:
    """Whether one smooth function explains both the runs and any gradients."""
    if form.gp.gradients is None:
        return
    noise = float(posterior[NOISE].median()) if form.runs.noise is None else 0.0
    error = float(posterior[GRADIENT_NOISE].median())
    scale = form.runs.centre_and_scale[1]
    limits = GRADIENTS_DISAGREE.limits
    if noise > limits["noise"] * scale or error > limits["gradients"] * scale:
        yield GRADIENTS_DISAGREE.finding(found=noise, error=error)


def check_basis(form: ModelForm) -> Iterator[Finding]:
    """Say so if whitening dropped terms."""
    basis = form.expansion
    if basis.indicated is not None or form.runs.lacking or form.runs.inputs.names.integers:
        return  # these have fewer terms by their nature
    total = term_count(len(basis.columns), basis.interaction, basis.degree)
    if total > len(basis):
        yield DROPPED_TERMS.finding(kept=len(basis), total=total)
