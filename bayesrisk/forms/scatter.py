"""Finding whether the runs' scatter changes with the inputs, and along which of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.checks.of_fits import LARGE_SCATTER
from bayesrisk.forms.candidates import Candidate
from bayesrisk.gp.parts.noise import STEPS, noise_terms
from bayesrisk.gp.parts.ridge import Ridge

_CHANCE = 0.05  # that even noise gets an axis on trial
_MOST_AXES = 3
# Evidence also favours writing off a jump or a kink as noise. Only true scatter can be written off
# at no cost in square leave-one-out error, to within this factor.
_MOST_ERROR = 1.2


def with_real_scatter(best: Candidate, search_along: Callable[[Array], Candidate]) -> Candidate:
    """`best`, or the form whose noise varies if that has more evidence.

    Only noise that is large enough to move a tail may vary, or be skewed.
    """
    least = LARGE_SCATTER.limits["sds"] ** 2
    if not best.form.learns_noise or best.square_error < least:
        return best
    axes = _suspect_axes(best)
    if axes.size:
        varying = search_along(axes)
        # Each axis was picked from among the inputs and the ridge.
        gain = varying.score - axes.shape[1] * np.log(len(axes) + 1) - best.score
        if gain > 0 and varying.square_error < _MOST_ERROR * best.square_error:
            best = varying
    is_large = np.mean(best.form.gp.noise.learned_sd(best.parameters) ** 2) > least
    return replace(best, form=replace(best.form, skews_noise=bool(is_large)))


def _suspect_axes(best: Candidate) -> Array:
    """`(d, k)` axes that explain the ranks of the leave-one-out errors' sizes, picked in turn."""
    points = best.form.gp_of_subset.points
    errors = best.at_mode.leave_one_out()[0]
    ranks = stats.rankdata(errors**2)  # not in sds, since a growing Kriging term mimics such noise
    left = special.ndtri((ranks - 0.5) / len(ranks))
    ridges = [part.direction for part in best.form.optional_parts if isinstance(part, Ridge)]
    offered = np.column_stack([np.eye(points.shape[1]), *ridges])
    chosen = list[int]()

    def unexplained(columns: list[int]) -> float:
        terms = noise_terms(points, offered[:, columns])
        terms -= terms.mean(axis=0)
        return float(np.var(left - terms @ np.linalg.lstsq(terms, left)[0]))

    limit = stats.chi2.isf(_CHANCE / offered.shape[1], len(STEPS)) / len(left)
    for _ in range(_MOST_AXES):
        column = min(range(offered.shape[1]), key=lambda column: unexplained([*chosen, column]))
        if unexplained([*chosen, column]) >= (1 - limit) * unexplained(chosen):
            break
        chosen.append(column)
    return offered[:, chosen]
