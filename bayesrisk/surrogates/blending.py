"""Low fidelities with no known order, as one: the blend of them that best predicts the highest."""

from collections.abc import Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.functions import FitFunctions
from bayesrisk.runs.runs import Runs

_DRAWS = 8
_SDS = np.geomspace(1e-3, 3, 15)  # that are tried for each term, in sds of the output

BLENDED_FIDELITIES = Check(
    "blended-fidelities",
    topic="Several fidelities",
    when="Always, with `ordered=False` and two or more low fidelities.",
    fails=False,
    message="The fit's fidelity 0 is a blend of yours, with the weights {weights}.",
    remedy="One whose weight is small beside the others', in its own units, need not be run again.",
)


def blend(lows: Sequence[FittedFidelity], high: Runs) -> tuple[Runs, Finding]:
    """Runs of the blend of the `lows`, at the points of all of them, and a finding of its weights.

    Each fidelity's fit stands in where it was not run. The blend is then a model like any other,
    whose error co-kriging learns from the `high` runs.
    """
    functions = [FitFunctions.of([low]) for low in lows]

    def predicted(points: Array) -> Array:
        return np.array([each.moments(points, _DRAWS, scatter=False).mean for each in functions]).T

    scales = np.array([low.runs.transform.scale for low in lows])
    at_high = predicted(high.points[high.used]) / scales
    weights = _weights(at_high, high.standard[high.used], high.standard_values)
    weights *= high.transform.scale / scales
    points = np.unique(np.vstack([low.runs.points[low.runs.used] for low in lows]), axis=0)
    runs = Runs(high.inputs, points, predicted(points) @ weights, None, np.arange(len(points)))
    return runs, BLENDED_FIDELITIES.finding(weights=", ".join(f"{each:.3g}" for each in weights))


def _weights(lows: Array, points: Array, values: Array) -> Array:
    """The posterior mean of the weights of the columns of `lows`, in a regression of `values`.

    The weights scatter about one common value. Beside them stand a plane in the `points`, and
    noise. The three sds are averaged over by their evidence.
    """
    lows = lows - lows.mean(axis=0)
    signs = np.where(lows.T @ values < 0, -1.0, 1.0)
    common = np.outer(signs, signs) / len(signs) ** 2
    plane = points @ points.T / points.shape[1]
    log_evidences = []
    means = []
    for scatter in _SDS:
        prior = common + scatter**2 * np.eye(len(signs))
        for tilt in _SDS:
            variances, axes = np.linalg.eigh(1 + lows @ prior @ lows.T + tilt**2 * plane)
            totals = np.maximum(variances, 0) + _SDS[:, None] ** 2
            solved = axes.T @ values / totals
            log_evidences += list(-(solved**2 * totals + np.log(totals)).sum(axis=1) / 2)
            means += list(solved @ axes.T @ lows @ prior)
    chances = np.exp(np.array(log_evidences) - max(log_evidences))
    return chances @ np.array(means) / chances.sum()
