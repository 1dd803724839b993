"""Finding noise that is heteroscedastic, and runs that are outliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.parts.noise import STEPS, noise_terms
from bayesrisk.gp.parts.ridge import Ridge
from bayesrisk.selection.candidates import Candidate, optimise_structure

_AXIS_CHANCE = 0.05  # that even noise gets an axis on trial
_MOST_AXES = 3
_NEGLIGIBLE_NOISE = 0.1  # in sds of the output: less adds under 1% to its variance
# Evidence also favours writing off a jump or a kink as noise. Only true scatter can be written off
# at no cost in square leave-one-out error, to within this factor.
_MOST_ERROR = 1.2

# An outlier misses its prediction by so many sds of that, and so many of the output's. It is not in
# this share of the runs at either end, and the others predict one another this much better alone.
OUTLIER_SDS = 10
OUTLIER_SIZE = 0.25
OUTLIER_END = 0.1
OUTLIER_GAIN = 3
_OUTLIER_CHANCE = 0.05  # that a sound fit has a run put on trial
_MOST_OUTLIERS = 10  # at most this many runs are wild, and at most one in this many


def with_real_scatter(best: Candidate, search_along: Callable[[Array], Candidate]) -> Candidate:
    """`best`, or the form whose noise varies if that has more evidence.

    Only noise that is large enough to move a tail may vary, or be skewed.
    """
    least = _NEGLIGIBLE_NOISE**2
    if not best.structure.learns_noise or best.square_error < least:
        return best
    axes = _suspect_axes(best)
    if axes.size:
        varying = search_along(axes)
        # Each axis was picked from among the inputs and the ridge.
        gain = varying.score - axes.shape[1] * np.log(len(axes) + 1) - best.score
        if gain > 0 and varying.square_error < _MOST_ERROR * best.square_error:
            best = varying
    is_large = np.mean(best.structure.gp.noise.learned_sd(best.parameters) ** 2) > least
    return replace(best, structure=replace(best.structure, skews_noise=bool(is_large)))


def _suspect_axes(best: Candidate) -> Array:
    """`(d, k)` axes that explain the ranks of the leave-one-out errors' sizes, picked in turn."""
    points = best.structure.gp_of_subset.points
    errors = best.at_mode.leave_one_out()[0]
    ranks = stats.rankdata(errors**2)  # not in sds, since a growing Kriging term mimics such noise
    left = special.ndtri((ranks - 0.5) / len(ranks))
    ridges = [part.direction for part in best.structure.optional_parts if isinstance(part, Ridge)]
    offered = np.column_stack([np.eye(points.shape[1]), *ridges])
    chosen = list[int]()

    def unexplained(columns: list[int]) -> float:
        terms = noise_terms(points, offered[:, columns])
        terms -= terms.mean(axis=0)
        return float(np.var(left - terms @ np.linalg.lstsq(terms, left)[0]))

    limit = stats.chi2.isf(_AXIS_CHANCE / offered.shape[1], len(STEPS)) / len(left)
    for _ in range(_MOST_AXES):
        column = min(range(offered.shape[1]), key=lambda column: unexplained([*chosen, column]))
        if unexplained([*chosen, column]) >= (1 - limit) * unexplained(chosen):
            break
        chosen.append(column)
    return offered[:, chosen]


def without_outliers(
    best: Candidate, search_with: Callable[[Censoring], Candidate]
) -> Candidate | None:
    """The best form that leaves out runs which spoil the prediction of the others, if any do."""
    if not best.structure.learns_noise or best.structure.subset is not None:
        return None
    values = best.structure.gp.values
    now = best
    suspect = stats.norm.isf(_OUTLIER_CHANCE / 2 / len(values))
    variances = np.zeros(len(values))

    def stand_ins() -> Censoring:
        return Censoring(np.zeros(len(values)), values, variances.copy())

    def are_outliers(candidate: Candidate) -> np.ndarray:
        errors, scores = _misses(candidate)
        ranks = (stats.rankdata(values - errors) - 0.5) / len(values)
        is_inner = np.where(errors > 0, 1 - ranks, ranks) > OUTLIER_END
        return (scores > OUTLIER_SDS) & (np.abs(errors) > OUTLIER_SIZE) & is_inner

    # Wild runs hide one another, so each suspect is set aside before the next is sought.
    for _ in range(min(len(values) // _MOST_OUTLIERS, _MOST_OUTLIERS)):
        errors, scores = _misses(now)
        scores *= (variances == 0) & (np.abs(errors) > OUTLIER_SIZE)
        run = scores.argmax()
        if scores[run] < suspect:
            break
        variances[run] = errors[run] ** 2
        structure = replace(now.structure, censoring=stand_ins())
        now = optimise_structure(now.choice, structure, now, cold=True) or now
    variances *= are_outliers(now)
    if not variances.any():
        return None
    found = search_with(stand_ins())
    others = variances == 0
    after, before = (np.linalg.norm(_misses(each)[0][others]) for each in (found, best))
    return found if OUTLIER_GAIN * after < before and are_outliers(found)[~others].all() else None


def _misses(candidate: Candidate) -> tuple[Array, Array]:
    """The runs' leave-one-out errors, and their sizes in sds of an ordinary run."""
    errors, variances = candidate.at_mode.leave_one_out()
    own = candidate.structure.censoring
    ordinary = np.maximum(variances - (own.variances if own else 0), 1e-12 * variances)
    return errors, np.abs(errors) / np.sqrt(ordinary)
