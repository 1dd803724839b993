"""Finding noise that is large or varies, and runs that are outliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.gp.parts.base import log_normal
from bayesrisk.gp.parts.noise import NOISE, STEPS, noise_terms
from bayesrisk.gp.parts.ridge import Ridge
from bayesrisk.selection.candidates import Candidate, optimise_structure

_AXIS_CHANCE = 0.05  # that even noise gets an axis on trial
_MOST_AXES = 3
_NEGLIGIBLE_NOISE = 0.1  # in sds of the output: less adds under 1% to its variance
_LARGE_NOISE = 0.3  # the median of its prior, once it is seen not to be negligible
_LARGE_NOISE_SPREAD = 0.7  # the sd of its logarithm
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
_MOST_OUTLIERS = 10  # at most this many runs are outliers, and at most one in this many


def with_real_scatter(
    even: Candidate,
    search_along: Callable[[Array], Candidate],
    search_logarithms: Callable[[], Candidate | None],
) -> Candidate:
    """The model with the most evidence: `even`, or one whose noise varies.

    `search_along` finds the best model whose noise varies along given directions, and
    `search_logarithms` the best whose noise multiplies the output. Noise that is small beside the
    output's sd stays constant and normal; larger noise that is added may also be skewed.
    """
    if not even.structure.noise.is_learned or even.square_error < _NEGLIGIBLE_NOISE**2:
        return even
    scores = {even: even.score}
    axes = _suspect_axes(even)
    if axes.size:
        heteroscedastic = search_along(axes)
        # Each axis was picked from among the inputs and the ridge.
        scores[heteroscedastic] = heteroscedastic.score - axes.shape[1] * np.log(len(axes) + 1)
    multiplied = search_logarithms() if any(map(_is_noisy, scores)) else None
    if multiplied and _is_noisy(multiplied):
        scores[multiplied] = multiplied.score
    accurate = [each for each in scores if each.square_error < _MOST_ERROR * even.square_error]
    best = max(accurate, key=lambda each: scores[each])
    return _as_noisy(best) if _is_noisy(best) else best


def _as_noisy(candidate: Candidate) -> Candidate:
    """`candidate`, with the prior and the shape of noise that suit a noisy simulator.

    The default prior expects a simulator with next to no noise. Under it, a rough Kriging term that
    passes through every run is a second mode, which the chains cross too seldom to converge.
    """
    structure = candidate.structure.with_noise(is_skewed=not candidate.structure.is_warped)
    prior = log_normal(_LARGE_NOISE * structure.runs.transform.scale, _LARGE_NOISE_SPREAD)
    structure = replace(structure, overrides={NOISE: prior} | dict(structure.overrides))
    return optimise_structure(candidate.choice, structure, candidate) or candidate


def _is_noisy(candidate: Candidate) -> bool:
    """Whether the learned noise is large enough to move a tail."""
    sds = candidate.structure.gp.noise.learned_sd(candidate.parameters)
    return bool(np.mean(sds**2) > _NEGLIGIBLE_NOISE**2)


def _suspect_axes(best: Candidate) -> Array:
    """The directions in input space, one per column, along which the noise's sd seems to vary.

    They are picked one at a time, by how well they predict which leave-one-out errors are large.
    """
    points = best.structure.gp_of_subset.points
    errors = best.at_mode.leave_one_out()[0]
    ranks = stats.rankdata(errors**2)  # not in sds, since a growing Kriging term mimics such noise
    size_scores = special.ndtri((ranks - 0.5) / len(ranks))
    ridges = [part.direction for part in best.structure.optional_parts if isinstance(part, Ridge)]
    offered = np.column_stack([np.eye(points.shape[1]), *ridges])
    chosen = list[int]()

    def unexplained(columns: list[int]) -> float:
        terms = noise_terms(points, offered[:, columns])
        terms -= terms.mean(axis=0)
        return float(np.var(size_scores - terms @ np.linalg.lstsq(terms, size_scores)[0]))

    limit = stats.chi2.isf(_AXIS_CHANCE / offered.shape[1], len(STEPS)) / len(size_scores)
    for _ in range(_MOST_AXES):
        column = min(range(offered.shape[1]), key=lambda column: unexplained([*chosen, column]))
        if unexplained([*chosen, column]) >= (1 - limit) * unexplained(chosen):
            break
        chosen.append(column)
    return offered[:, chosen]


def without_outliers(best: Candidate, search_with: Callable[[Array], Candidate]) -> Candidate:
    """`best`, or the best model without a few runs that spoil the prediction of the others.

    `search_with` finds the best model given an extra noise variance for each run: large for a
    suspected outlier, and 0 for the rest.
    """
    if not best.structure.noise.is_learned or best.structure.subset is not None:
        return best
    variances = _suspects(best)
    are_others = variances == 0
    if are_others.all():
        return best
    without = search_with(variances)
    error_before = np.linalg.norm(_misses(best)[0][are_others])
    error_after = np.linalg.norm(_misses(without)[0][are_others])
    is_gain = OUTLIER_GAIN * error_after < error_before
    return without if is_gain and _are_outliers(without)[~are_others].all() else best


def _suspects(best: Candidate) -> Array:
    """For each run, its squared leave-one-out error if it looks like an outlier, and otherwise 0.

    Used as extra noise variance, this makes a fit all but ignore the run. One outlier can mask
    another, so the model is refitted after each suspect is found.
    """
    count = len(best.structure.gp.values)
    least_score = stats.norm.isf(_OUTLIER_CHANCE / 2 / count)
    variances = np.zeros(count)
    for _ in range(min(count // _MOST_OUTLIERS, _MOST_OUTLIERS)):
        errors, scores = _misses(best)
        scores *= (variances == 0) & (np.abs(errors) > OUTLIER_SIZE)
        worst = scores.argmax()
        if scores[worst] < least_score:
            break
        variances[worst] = errors[worst] ** 2
        structure = best.structure.with_noise(outlier_variances=variances.copy())
        best = optimise_structure(best.choice, structure, best, cold=True) or best
    return variances * _are_outliers(best)


def _are_outliers(candidate: Candidate) -> np.ndarray:
    """Whether each run is an outlier: very far from what the other runs predict for it.

    A run that overshoots one of the highest predictions, or undershoots one of the lowest, does not
    count, since it may be a true extreme.
    """
    errors, scores = _misses(candidate)
    predictions = candidate.structure.gp.values - errors
    ranks = (stats.rankdata(predictions) - 0.5) / len(errors)
    is_inner = np.where(errors > 0, 1 - ranks, ranks) > OUTLIER_END
    return (scores > OUTLIER_SDS) & (np.abs(errors) > OUTLIER_SIZE) & is_inner


def _misses(candidate: Candidate) -> tuple[Array, Array]:
    """The runs' leave-one-out errors, and their absolute values in predictive sds.

    The sds leave out the extra variance that is given to suspected outliers.
    """
    _, errors, variances = candidate.at_mode.left_out()
    as_outliers = candidate.structure.noise.outlier_variances
    ordinary = variances if as_outliers is None else variances - as_outliers
    return errors, np.abs(errors) / np.sqrt(np.maximum(ordinary, 1e-12 * variances))
