"""Finding a few wild runs, such as a solver's glitches, and giving each a variance of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.checks.of_fits import WILD_RUNS
from bayesrisk.forms.candidates import Candidate, climb_form
from bayesrisk.gp.censoring import Censoring

_CHANCE = 0.05  # that a sound fit has a run put on trial
_MOST_WILD = 10  # at most this many runs are wild, and at most one in this many


def without_wild_runs(
    best: Candidate, search_with: Callable[[Censoring], Candidate]
) -> Candidate | None:
    """The best form that leaves out runs which spoil the prediction of the others, if any do."""
    if not best.form.learns_noise or best.form.subset is not None:
        return None
    values = best.form.gp.values
    now = best
    limits = WILD_RUNS.limits
    suspect = stats.norm.isf(_CHANCE / 2 / len(values))
    variances = np.zeros(len(values))

    def stand_ins() -> Censoring:
        return Censoring(np.zeros(len(values)), values, variances.copy())

    def are_wild(candidate: Candidate) -> np.ndarray:
        errors, scores = _misses(candidate)
        ranks = (stats.rankdata(values - errors) - 0.5) / len(values)
        is_inner = np.where(errors > 0, 1 - ranks, ranks) > limits["end"]
        return (scores > limits["sds"]) & (np.abs(errors) > limits["material"]) & is_inner

    # Wild runs hide one another, so each suspect is set aside before the next is sought.
    for _ in range(min(len(values) // _MOST_WILD, _MOST_WILD)):
        errors, scores = _misses(now)
        scores *= (variances == 0) & (np.abs(errors) > limits["material"])
        run = scores.argmax()
        if scores[run] < suspect:
            break
        variances[run] = errors[run] ** 2
        form = replace(now.form, censoring=stand_ins())
        now = climb_form(now.choice, form, now, cold=True) or now
    variances *= are_wild(now)
    if not variances.any():
        return None
    found = search_with(stand_ins())
    others = variances == 0
    after, before = (np.linalg.norm(_misses(each)[0][others]) for each in (found, best))
    return found if limits["gain"] * after < before and are_wild(found)[~others].all() else None


def _misses(candidate: Candidate) -> tuple[Array, Array]:
    """The runs' leave-one-out errors, and their sizes in sds of an ordinary run."""
    errors, variances = candidate.at_mode.leave_one_out()
    own = candidate.form.censoring
    ordinary = np.maximum(variances - (own.variances if own else 0), 1e-12 * variances)
    return errors, np.abs(errors) / np.sqrt(ordinary)
