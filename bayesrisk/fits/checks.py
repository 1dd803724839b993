"""Checks of a finished fit: did the chains converge, and does it predict runs it has not seen?"""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesrisk._types import Indices
from bayesrisk.chaos.terms import term_count
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.fits.arviz_groups import median_parameters
from bayesrisk.gp.parts.gradients import GRADIENT_NOISE
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.inference.draws import DIVERGENCES, NOT_CONVERGED, mixing
from bayesrisk.inference.laplace import LAPLACE_POOR, LAPLACE_SEVERAL_PEAKS
from bayesrisk.runs.coverage import FEW_VALUES, OUTPUTS_CUT_OFF, gaps_in_output
from bayesrisk.runs.spread import Spread
from bayesrisk.selection.candidates import LowerFidelities
from bayesrisk.selection.noise import OUTLIER_END, OUTLIER_GAIN, OUTLIER_SDS, OUTLIER_SIZE
from bayesrisk.selection.plugin import PLUGIN_FIT
from bayesrisk.selection.structure import ModelStructure
from bayesrisk.selection.subsets import SUBSET


def measure_chains(groups: Mapping[str, xr.Dataset]) -> dict[str, float]:
    """The worst R-hat and bulk ESS over coefficients and hyperparameters, and the divergences."""
    variables = [np.atleast_3d(variable.values) for variable in groups["posterior"].values()]
    r_hat, ess = mixing(np.concatenate(variables, axis=2))
    divergences = int(groups["sample_stats"]["diverging"].sum())
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": divergences}


def measure_predictions(
    structure: ModelStructure, groups: Mapping[str, xr.Dataset], *, flat: bool
) -> dict[str, float]:
    """The share of the variance that leave-one-out explains, and of the runs in their 95% bands."""
    table = groups["leave_one_out"]
    gp = structure.gp
    twins = structure.runs.twins
    errors = (table["observed"] - table["mean"]).values
    coverage = float(np.mean(np.abs(errors) <= 1.96 * table["sd"].values))
    errors = errors[~np.isin(table["run"], structure.outliers)] / structure.runs.centre_and_scale[1]
    # A twin that is left in would give the answer away.
    if twins.max() + 1 < len(twins) and structure.mesh is None:
        typical = median_parameters(structure, groups["posterior"])
        conditional = condition([(gp, typical)], flat=flat)
        [left_out] = conditional.leave_groups_out([twins])
        errors = gp.of_outputs(conditional.warp, *left_out)[1][~structure.are_outliers]
    # No model can explain stated noise, so it counts on neither side.
    stated = gp.noise.stated_variance.mean()
    explainable = gp.values[~structure.are_outliers].var() - stated
    q2 = 1 - (np.mean(errors**2) - stated) / explainable if explainable > 0 else 0
    return {"loo_q2": float(min(1, q2)), "loo_coverage": coverage}


WILD_RUNS = Check(
    "wild-runs",
    topic="The fit",
    when=(
        "The other runs miss a run by over {sds:g} sds and {material:.0%} of the output's sd, and "
        "predict one another {gain:g} times as well without it. A run that overshoots where "
        "the highest or lowest {end:.0%} of the runs are expected does not count."
    ),
    limits={"sds": OUTLIER_SDS, "material": OUTLIER_SIZE, "gain": OUTLIER_GAIN, "end": OUTLIER_END},
    reason=(
        "Such a run would inflate the noise everywhere, so the fit all but leaves it out. Doing "
        "without the runs at a kink, or the highest runs of a steep output, gains less. A "
        "surprise at an end may be the start of the tail."
    ),
    fails=True,
    message="Run(s) {runs} contradict the others by up to {error:.3g}, and were set aside as wild.",
    remedy=(
        "If those outputs are faults, mend or remove them. If they are right, the fit takes them "
        "for chance and misses their cause: add runs nearby."
    ),
)
MORE_TERMS_THAN_RUNS = Check(
    "more-terms-than-runs",
    topic="The fit",
    when="The basis has more terms than there are runs.",
    fails=False,
    message=(
        "The basis has more terms ({terms}) than there are runs ({count}). All are kept, and the "
        "prior's shrinkage towards zero decides what the runs cannot."
    ),
    remedy="",
)


def check_predictions(
    structure: ModelStructure, groups: Mapping[str, xr.Dataset], figures: Mapping[str, float]
) -> Iterator[Finding]:
    """Judge the figures of `measure_predictions`, and say what the model had to assume."""
    table = groups["leave_one_out"].to_dataframe()
    count, terms = structure.gp.trend.basis_matrix.shape
    yield from check_left_out(table, structure.runs.centre_and_scale[1], figures)
    wild = structure.outliers
    if wild:
        worst = (table["observed"] - table["mean"])[wild].abs().max()
        yield WILD_RUNS.finding(runs=listing(wild), error=worst)
    if terms > structure.runs.observations:
        yield MORE_TERMS_THAN_RUNS.finding(terms=terms, count=count)


POOR_FIT = Check(
    "poor-fit",
    topic="The fit",
    when=(
        "Leave-one-out predictions, with near copies left out too, explain under {q2:.0%} of the "
        "variance."
    ),
    limits={"q2": 0.9},
    reason=(
        "Below that, a typical error is a third of the output's sd even among the runs, and a tail "
        "lies beyond them."
    ),
    fails=True,
    message=(
        "The fit is poor: leave-one-out predictions explain {found:.0%} of the output's variance, "
        "and at least {q2:.0%} is wanted."
    ),
    remedy="Add runs; if the outputs are noisy, state the noise, in their units.",
)
OVERCONFIDENT = Check(
    "overconfident",
    topic="The fit",
    when=(
        "Under {held:.0%} of the runs lie in their 95% leave-one-out bands, and fewer than chance "
        "allows (p < {chance:g})."
    ),
    limits={"held": 0.92, "chance": 1e-3, "material": 0.03},
    reason=(
        "With many runs a harmless shortfall is significant too. Smaller errors are left to the "
        "safety factor."
    ),
    fails="if the errors are over {material:.0%} of the output's sd",
    message=(
        "The fit is overconfident: its 95% leave-one-out bands hold only {found:.0%} of the runs."
    ),
    remedy="Try a rougher kernel, and let the noise be learned.",
)
MISSED_RUNS = Check(
    "missed-runs",
    topic="The fit",
    when="A leave-one-out error is about five sds or more (p < {chance:g}, over all runs).",
    limits={"chance": 1e-4, "material": 0.25},
    reason=(
        "A sound fit almost never misses by so much. Smaller misses are left to the safety factor."
    ),
    fails="if it is over {material:.0%} of the output's sd",
    message=(
        "Leave-one-out predictions miss run(s) {runs} by up to {error:.3g}, or {score:.1f} sds."
    ),
    remedy=(
        "Check those outputs; if they are right, the output changes faster there than the model "
        "can follow, and more runs nearby will help."
    ),
)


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


POLYNOMIAL_ERROR = Check(
    "polynomial-error",
    topic="The fit",
    when=(
        "A fit with no Kriging term, other than a `BiFidelity` map, leaves an error of over "
        "{sds:.1%} of the output's sd."
    ),
    limits={"sds": 1e-3},
    reason="An error that is small among the runs may be many times larger in a tail.",
    fails=True,
    message=(
        "The polynomial leaves an error of sd {noise:.3g}. It counts that as noise of constant "
        "size, but such errors grow in the tails, and its intervals then often miss."
    ),
    remedy="Use DDGPCEKriging.",
)
LARGE_SCATTER = Check(
    "large-scatter",
    topic="The fit",
    when=(
        "The learned noise is over {sds:.0%} of the output's sd, other than about a `BiFidelity` "
        "map."
    ),
    limits={"sds": 0.1},
    reason="Less adds under 1% to the variance, and hardly moves a tail.",
    fails=False,
    message=(
        "The runs scatter about the fit with an sd of {noise:.3g}. That may be noise or real "
        "variation that the model misses, and tail estimates allow for both."
    ),
    remedy=(
        "If the simulator is stochastic, pass scatter=True. If this is an error in the runs that "
        "the real output lacks, state it as noise."
    ),
)


def check_noise(structure: ModelStructure, posterior: xr.Dataset) -> Iterator[Finding]:
    """Say so if the learned noise is large enough to move a tail."""
    if not structure.learns_noise:
        return
    typical = median_parameters(structure, posterior)
    scale = structure.runs.centre_and_scale[1]
    noise = scale * float(np.mean(structure.gp.noise.learned_sd(typical) ** 2)) ** 0.5
    if structure.kernel is None and noise > POLYNOMIAL_ERROR.limits["sds"] * scale:
        yield POLYNOMIAL_ERROR.finding(noise=noise)
    elif noise > LARGE_SCATTER.limits["sds"] * scale:
        yield LARGE_SCATTER.finding(noise=noise)


GRADIENTS_DISAGREE = Check(
    "gradients-disagree",
    topic="The fit",
    when=(
        "A fit with gradients learns noise of over {noise:.0%} of the output's sd, or errors in "
        "the gradients of over {gradients:.0%} of it for one sd of an input."
    ),
    limits={"noise": 0.01, "gradients": 0.3},
    reason=(
        "Gradients that are all too steep or too flat look like a smooth function and noisy runs, "
        "and move the tail by about as much as that noise."
    ),
    fails=True,
    message=(
        "The runs and their gradients disagree: the fit takes the runs to be off by {found:.3g}, "
        "and the gradients by {error:.3g} over one sd of an input."
    ),
    remedy=(
        "Check the gradients' units and signs against a finite difference. State the runs' noise, "
        "as 0 if they are exact."
    ),
)


def check_gradients(structure: ModelStructure, posterior: xr.Dataset) -> Iterator[Finding]:
    """Whether one smooth function explains both the runs and any gradients."""
    if structure.gp.gradients is None:
        return
    noise = float(posterior[NOISE].median()) if structure.runs.noise is None else 0.0
    error = float(posterior[GRADIENT_NOISE].median())
    scale = structure.runs.centre_and_scale[1]
    limits = GRADIENTS_DISAGREE.limits
    if noise > limits["noise"] * scale or error > limits["gradients"] * scale:
        yield GRADIENTS_DISAGREE.finding(found=noise, error=error)


DROPPED_TERMS = Check(
    "dropped-terms",
    topic="The fit",
    when="Few measured rows, or a correlation near 1, make basis terms redundant.",
    fails=False,
    message=(
        "The basis keeps {kept} of its {total} terms. Under these inputs, the others are "
        "combinations of those kept."
    ),
    remedy="",
)


def check_basis(structure: ModelStructure) -> Iterator[Finding]:
    """Say so if whitening dropped terms."""
    basis = structure.expansion
    if (
        basis.indicated is not None
        or structure.runs.lacking
        or structure.runs.inputs.names.integers
    ):
        return  # these have fewer terms by their nature
    total = term_count(len(basis.columns), basis.interaction, basis.degree)
    if total > len(basis):
        yield DROPPED_TERMS.finding(kept=len(basis), total=total)


def check_blind_spots(
    structure: ModelStructure, posterior: xr.Dataset, lower: LowerFidelities, *, flat: bool
) -> Iterator[Finding]:
    """Check for outputs cut off beyond the runs, then for held-out groups predicted badly.

    It yields only the first that fails, at the median of the hyperparameters.
    """
    typical = median_parameters(structure, posterior)
    conditional = condition([*lower, (structure.gp, typical)], flat=flat)
    runs = structure.runs
    means = (
        conditional.mean(QueryPoints(structure.expansion.standardise(points)))
        for points in (runs.points, runs.spread.points)
    )
    found = gaps_in_output(runs.spread, *means)
    if found:
        yield found[0].finding
    elif structure.mesh is None:
        yield from _held_out(structure, conditional)


HELD_OUT_GROUPS = Check(
    "held-out-groups",
    topic="Gaps among the runs",
    when=(
        "The runs share an input's values, or lie in crowds. With a whole value or crowd left out "
        "at a time, predictions explain under {q2:.0%} of the variance, or miss by over {sds} of "
        "their sds in root mean square."
    ),
    limits={"q2": 0.9, "sds": 2},
    reason=(
        "A run's near neighbours give its output away, and most of the inputs have none so near. "
        "The first limit is that of `poor-fit`, and the second is the safety factor."
    ),
    fails=True,
    message=(
        "Leave-one-out flatters this fit. With all the runs {group} left out together, it misses "
        "them by {error:.3g}, which is {score:.2g} of its own sds."
    ),
    remedy="Add runs between them: next_runs, or bayesrisk next, places them.",
)


def _held_out(structure: ModelStructure, conditional: Conditional) -> Iterator[Finding]:
    """Predict each group of runs from the others.

    Each run's error counts for the share of the inputs that is nearest to it.
    """
    runs = structure.runs
    limits = HELD_OUT_GROUPS.limits
    spread = Spread.of(runs.inputs, runs.points[runs.used])
    groupings = dict(_groupings(spread))
    if not groupings:
        return
    weights = np.bincount(spread.nearest[1], minlength=len(spread.runs)) / len(spread.sample)
    stated = weights @ structure.gp.noise.stated_variance
    results = conditional.leave_groups_out(groupings.values())
    for group, (errors, variances) in zip(groupings, results, strict=True):
        square = weights @ structure.gp.of_outputs(conditional.warp, errors, variances)[1] ** 2
        score = np.sqrt(weights @ (errors**2 / variances))
        if (
            square - stated > (1 - limits["q2"]) * structure.gp.values.var()
            or score > limits["sds"]
        ):
            error = np.sqrt(square) * runs.centre_and_scale[1]
            yield HELD_OUT_GROUPS.finding(group=group, error=error, score=score)
            return


def _groupings(spread: Spread) -> Iterator[tuple[str, Indices]]:
    """Ways to number the runs so that those which give one another away share a number."""
    for column, position in enumerate(spread.columns):
        settings = spread.settings(column)
        if settings is not None and spread.steps(column)[1].max() > FEW_VALUES.limits["share"]:
            yield f"at one value of {spread.inputs.names[position]!r}", settings
    clusters = spread.clusters()
    if clusters is not None:
        yield "of a crowd", clusters


def of_the_inference(figures: Mapping[str, float], findings: Iterable[Finding]) -> str:
    """Whether the hyperparameters' draws can be trusted; empty if there are none."""
    codes = {finding.code for finding in findings}
    if "r_hat" in figures:
        has_failed = codes & {NOT_CONVERGED.code, DIVERGENCES.code, LAPLACE_POOR.code}
        return f"The chains {'have NOT converged' if has_failed else 'converged'}."
    if "pareto_k" in figures:
        verdict = "is POOR" if LAPLACE_POOR.code in codes else "passed its check"
        return f"The Laplace approximation {verdict}."
    return ""


def of_the_predictions(figures: Mapping[str, float]) -> str:
    """How well each run is predicted from the others; empty if that was not measured."""
    if "loo_q2" not in figures:
        return ""
    left = min(max(1 - figures["loo_q2"], 1e-6), 1)
    digits = max(-math.floor(math.log10(left)) - 2, 0)  # down to the first that is not a 9
    return (
        f"Predicting each run from the others explains {100 * (1 - left):.{digits}f}% of the "
        "variance."
    )


def summary(figures: Mapping[str, float], findings: Iterable[Finding]) -> str:
    """Both sentences, and a line of the figures."""
    words = f"{of_the_inference(figures, findings)} {of_the_predictions(figures)}".strip()
    numbers = ", ".join(f"{key} {value:.5g}" for key, value in figures.items())
    return f"{words}\n{numbers}".strip()


# The codes of the findings that follow from a fit's draws, and so go when those are replaced.
OF_THE_DRAWS = frozenset(
    check.code
    for check in (
        NOT_CONVERGED,
        DIVERGENCES,
        LAPLACE_POOR,
        LAPLACE_SEVERAL_PEAKS,
        PLUGIN_FIT,
        SUBSET,
        POOR_FIT,
        OVERCONFIDENT,
        MISSED_RUNS,
        WILD_RUNS,
        POLYNOMIAL_ERROR,
        LARGE_SCATTER,
        GRADIENTS_DISAGREE,
        MORE_TERMS_THAN_RUNS,
        DROPPED_TERMS,
        HELD_OUT_GROUPS,
        OUTPUTS_CUT_OFF,
    )
)
