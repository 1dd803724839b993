"""Checks of a finished fit: did the chains converge, and does it predict runs it has not seen?"""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from bayesrisk._statistics import root_mean_square
from bayesrisk._types import Indices
from bayesrisk.chaos.terms import term_count
from bayesrisk.checks.check import Check
from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.gp.parts.gradients import GRADIENT_NOISE
from bayesrisk.gp.parts.noise import NOISE
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers.base import Conditional
from bayesrisk.gp.solvers.choice import condition
from bayesrisk.inference.draws import DIVERGENCES, NOT_CONVERGED
from bayesrisk.inference.laplace import LAPLACE_POOR, LAPLACE_SEVERAL_PEAKS
from bayesrisk.posteriors.inherited import LARGE_SCATTER
from bayesrisk.runs.coverage import FEW_VALUES, OUTPUTS_CUT_OFF, gaps_in_output
from bayesrisk.runs.leave_one_out import (
    MISSED_RUNS,
    OVERCONFIDENT,
    POOR_FIT,
    check_left_out,
    explained_share,
)
from bayesrisk.runs.spread import Spread
from bayesrisk.selection.candidates import LowerFidelities
from bayesrisk.selection.noise import OUTLIER_END, OUTLIER_GAIN, OUTLIER_SDS, OUTLIER_SIZE
from bayesrisk.selection.plugin import PLUGIN_FIT
from bayesrisk.selection.structure import ModelStructure
from bayesrisk.selection.subsets import SUBSET


def measure_predictions(fidelity: FittedFidelity) -> dict[str, float]:
    """A fidelity's leave-one-out diagnostics, `loo_q2` and `loo_coverage`.

    They are the share of the output's variance that the predictions explain, and the share of the
    runs that lie in their 95% bands.
    """
    structure = fidelity.structure
    gp = structure.gp
    left_out = fidelity.left_out
    twins = structure.runs.twins
    if twins.max() + 1 < len(twins) and structure.mesh is None:
        # A twin that is left in would give the answer away.
        conditional = condition([(gp, fidelity.median_parameters)])
        [without_twins] = conditional.leave_groups_out([twins])
        errors = gp.left_out(conditional.latent, *without_twins).errors[~structure.are_outliers]
    else:
        errors = left_out.errors[~left_out.labels.isin(structure.outliers)]
        errors = structure.runs.transform.in_sds(errors)
    variance = gp.values[~structure.are_outliers].var()
    q2 = explained_share(float(np.mean(errors**2)), variance, gp.noise.stated_variance.mean())
    return {"loo_q2": q2, "loo_coverage": left_out.coverage}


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
    message="Run(s) {runs} contradict the others by up to {error:.3g}, so they were set aside.",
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


def check_predictions(fidelity: FittedFidelity) -> Iterator[Finding]:
    """Yield findings on leave-one-out predictions, outliers, and more terms than runs."""
    structure = fidelity.structure
    left_out = fidelity.left_out
    yield from check_left_out(left_out, fidelity.diagnostics, structure.runs.transform.scale)
    if structure.outliers:
        worst = np.abs(left_out.errors[left_out.labels.isin(structure.outliers)]).max()
        yield WILD_RUNS.finding(runs=listing(structure.outliers), error=worst)
    count, terms = structure.gp.trend.basis_matrix.shape
    if terms > structure.runs.observations:
        yield MORE_TERMS_THAN_RUNS.finding(terms=terms, count=count)


POLYNOMIAL_ERROR = Check(
    "polynomial-error",
    topic="The fit",
    when=(
        "A polynomial, ours or from `from_pymc`, learns an error of over {sds:.1%} of the output's "
        "sd. A `BiFidelity` map is exempt."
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


def check_learned_noise(noise: float, scale: float, *, is_polynomial: bool) -> Iterator[Finding]:
    """Yield a finding if the learned sd `noise` could move a tail; `scale` is the output's sd."""
    if is_polynomial and noise > POLYNOMIAL_ERROR.limits["sds"] * scale:
        yield POLYNOMIAL_ERROR.finding(noise=noise)
    elif noise > LARGE_SCATTER.limits["sds"] * scale:
        yield LARGE_SCATTER.finding(noise=noise)


def check_noise(fidelity: FittedFidelity) -> Iterator[Finding]:
    """Yield a finding if a fidelity's learned noise is large enough to move a tail."""
    structure = fidelity.structure
    scale = structure.runs.transform.scale
    noise = scale * root_mean_square(structure.gp.noise.learned_sd(fidelity.median_parameters))
    return check_learned_noise(noise, scale, is_polynomial=structure.kernel is None)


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


def check_gradients(fidelity: FittedFidelity) -> Iterator[Finding]:
    """Yield a finding if no smooth function explains both the runs and their gradients."""
    runs = fidelity.structure.runs
    if runs.gradients is None:
        return
    median = fidelity.median_parameters
    noise = float(median[NOISE][0]) if runs.noise is None else 0.0
    error = float(median[GRADIENT_NOISE][0])
    limits = GRADIENTS_DISAGREE.limits
    if noise > limits["noise"] or error > limits["gradients"]:
        scale = runs.transform.scale
        yield GRADIENTS_DISAGREE.finding(found=scale * noise, error=scale * error)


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
    """Yield a note if the basis lost terms that are redundant under these inputs."""
    basis = structure.expansion
    if (
        basis.indicated is not None
        or basis.are_leading is not None
        or structure.runs.lacking
        or structure.runs.inputs.coordinates.integers
    ):
        return  # these have fewer terms by their nature
    total = term_count(len(basis.columns), basis.interaction, basis.degree)
    if total > len(basis):
        yield DROPPED_TERMS.finding(kept=len(basis), total=total)


def check_blind_spots(fidelity: FittedFidelity, lower: LowerFidelities) -> Iterator[Finding]:
    """Yield a finding if the fit has a fault that leave-one-out cannot show.

    It checks for predicted outputs beyond all the runs, and then for held-out groups of runs that
    are predicted badly.

    Only the first fault is reported. Both checks use the median hyperparameters, and `lower` holds
    the fidelities below this one.
    """
    structure = fidelity.structure
    conditional = condition([*lower, (structure.gp, fidelity.median_parameters)])
    runs = structure.runs
    means = (
        conditional.mean(QueryPoints(structure.expansion.standardise(points)))
        for points in (runs.points, runs.spread.points)
    )
    error = root_mean_square(runs.transform.in_sds(fidelity.left_out.errors))
    gaps = gaps_in_output(runs.spread, *means, error=error)
    if gaps:
        yield gaps[0].finding
    elif structure.mesh is None:
        yield from _held_out(structure, conditional)


HELD_OUT_GROUPS = Check(
    "held-out-groups",
    topic="Gaps among the runs",
    when=(
        "The runs share an input's values, or lie in clusters. With a whole value or cluster left "
        "out at a time, predictions explain under {q2:.0%} of the variance that is not noise, or "
        "miss by over {sds} of their sds in root mean square."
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
    """Yield a finding if groups of related runs are predicted badly when left out together.

    Each run's error is weighted by the probability of the input points that are nearest to that
    run.
    """
    runs = structure.runs
    limits = HELD_OUT_GROUPS.limits
    spread = Spread.of(runs.inputs, runs.points[runs.used])
    groupings = dict(_groupings(spread))
    if not groupings:
        return
    weights = np.bincount(spread.nearest[1], minlength=len(spread.runs)) / len(spread.sample)
    noise = structure.gp.noise
    of_noise = weights @ (noise.stated_variance + noise.learned_sd(conditional.parameters) ** 2)
    results = conditional.leave_groups_out(groupings.values())
    for group, (errors, variances) in zip(groupings, results, strict=True):
        square = weights @ structure.gp.left_out(conditional.latent, errors, variances).errors ** 2
        score = np.sqrt(weights @ (errors**2 / variances))
        if (
            square - of_noise > (1 - limits["q2"]) * structure.gp.values.var()
            or score > limits["sds"]
        ):
            error = np.sqrt(square) * runs.transform.scale
            yield HELD_OUT_GROUPS.finding(group=group, error=error, score=score)
            return


def _groupings(spread: Spread) -> Iterator[tuple[str, Indices]]:
    """Yield groupings of related runs, each as a phrase and a group number for every run.

    Runs are related if they share one of an input's few values, or lie in one cluster.
    """
    for column, position in enumerate(spread.columns):
        settings = spread.settings(column)
        if settings is not None and spread.steps(column)[1].max() > FEW_VALUES.limits["share"]:
            yield f"at one value of {spread.inputs.coordinates[position]!r}", settings
    clusters = spread.clusters()
    if clusters is not None:
        yield "of a cluster", clusters


def of_the_inference(figures: Mapping[str, float], findings: Iterable[Finding]) -> str:
    """A sentence on whether the MCMC chains or the Laplace approximation can be trusted.

    It is empty if the diagnostics `figures` are of neither.
    """
    codes = {finding.code for finding in findings}
    if "r_hat" in figures:
        has_failed = codes & {NOT_CONVERGED.code, DIVERGENCES.code, LAPLACE_POOR.code}
        return f"The chains {'have NOT converged' if has_failed else 'converged'}."
    if "pareto_k" in figures:
        verdict = "is POOR" if LAPLACE_POOR.code in codes else "met its check"
        return f"The Laplace approximation {verdict}."
    return ""


def of_the_predictions(figures: Mapping[str, float]) -> str:
    """A sentence on the variance that leave-one-out explains; empty if it was not measured."""
    if "loo_q2" not in figures:
        return ""
    unexplained = min(max(1 - figures["loo_q2"], 1e-6), 1)
    digits = max(-math.floor(math.log10(unexplained)) - 2, 0)  # down to the first that is not a 9
    percent = 100 * (1 - unexplained)
    return f"Predicting each run from the others explains {percent:.{digits}f}% of the variance."


def summary(figures: Mapping[str, float], findings: Iterable[Finding]) -> str:
    """A fit's printed diagnostics: sentences on its inference and accuracy, then the figures."""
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
