"""New points for the gaps that a fit's checks found among its runs."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.adaptive.spacing import emptiest
from bayesrisk.checks import of_gaps, of_runs
from bayesrisk.forms.gap_checks import gaps_among_inputs, gaps_in_output
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.inputs.spread import Spread
from bayesrisk.posterior import Posterior, run_points

_CODES = of_gaps.CODES | {of_runs.CONFOUNDED_INPUTS.code, of_runs.INPUT_NEVER_VARIED.code}
# Runs on a few values, or in crowds, leave their gaps everywhere.
_EVERYWHERE = {of_gaps.FEW_VALUES.code, of_gaps.FEW_CROWDS.code, of_gaps.HELD_OUT_GROUPS.code}
_CANDIDATES_FOR_EACH = 8  # more would drive the points to the gap's far edge


def in_gaps(fit: Posterior, most: int, rng: np.random.Generator) -> Array:
    """Up to `most` points, spread over the gaps: as many as a sample of this size would have."""
    runs = run_points(fit)
    codes = _CODES.intersection(finding.code for finding in fit.findings)
    if not codes:
        return runs[:0]
    unseen = _in_unseen_categories(fit, runs, rng)[:most]
    runs = np.vstack([runs, unseen])
    most = most - len(unseen)
    spread = Spread.of(fit.inputs, runs)
    means = (fit.predict(points, draws=1)["mean"].to_numpy() for points in (runs, spread.points))
    inside = np.zeros(len(spread.points), bool)
    for found in [*gaps_among_inputs(spread), *gaps_in_output(spread, *means)]:
        inside |= found.gap.inside
    inside |= bool(codes & _EVERYWHERE)
    count = min(int(np.ceil(inside.mean() * (len(runs) + most))), most)
    candidates = rng.permutation(spread.points[inside])[: _CANDIDATES_FOR_EACH * count]
    return np.vstack([unseen, emptiest(fit.inputs, candidates, runs, count)]) if count else unseen


def _in_unseen_categories(fit: Posterior, runs: Array, rng: np.random.Generator) -> Array:
    """A point in each category that no run is in."""
    names = fit.inputs.names
    measure = measure_of(fit.inputs)
    points = [runs[:0]]
    for name in names.categories:
        column = names.index(name)
        for code in np.setdiff1d(names.codes(name), runs[:, column]):
            if isinstance(measure, Measured):
                point = rng.choice(measure.rows[measure.rows[:, column] == code], 1)
            else:
                point = measure.sample(1, "mc", rng)
                point[:, column] = code
            points.append(point)
    return np.vstack(points)
