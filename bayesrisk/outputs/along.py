"""The CVaR and the sensitivity indices at every position of a curve, from shared draws."""

import numpy as np
import pandas as pd

from bayesrisk._blocks import blocks
from bayesrisk._parallel import thread_map
from bayesrisk._types import Array, Indices
from bayesrisk.inputs.distribution import REPLICATES, JointDistribution
from bayesrisk.inputs.plans import normal_sample
from bayesrisk.outputs.components import Components
from bayesrisk.outputs.tail_means import fill_tail_means
from bayesrisk.risk.inflation import Inflation, overconfidence, remoteness
from bayesrisk.risk.measures import ConditionalValueAtRisk, SortedSample
from bayesrisk.risk.path_measures import MeasureDraws, Stages
from bayesrisk.risk.tail import Tail
from bayesrisk.risk.thinning import thinned
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.sensitivity.groups import Sets, stand_apart
from bayesrisk.sensitivity.pick_freeze import Mixes
from bayesrisk.sensitivity.results import KINDS

_PATHS = 200
_PATHS_FOR_THE_REACH = 40
_IN_THE_TAIL = 512
_MOST_POINTS = 2**18
_POINTS_FOR_THE_PATHS = 4096
_ROWS = 2048


def cvar_along(
    curve: Components, level: float, tail: Tail, safety_factor: float, rng: np.random.Generator
) -> Array:
    """Draws of the CVaR at each position of a curve, a row each, widened by `safety_factor`.

    Each position has its tail at different inputs. So the mean curve's CVaR is computed on a large
    sample, and each drawn curve adds its difference from that CVaR on a smaller subset.
    """
    points, masses, groups = _grouped_sample(curve.fits[0].inputs.distribution, level, rng)
    typical_scores = np.array([part.functions.typical(points) for part in curve.parts])
    few, weights = _high_somewhere(curve, typical_scores, masses, level, tail, rng)
    path_scores = np.array([part.paths(_PATHS, seed=rng).at(points[few]) for part in curve.parts])
    how_remote = remoteness(curve.fits[0], points[few])
    count = groups.max() + 1
    of_groups = np.bincount(groups, masses)
    sampling_errors = rng.standard_t(count - 1, _PATHS)
    measure = ConditionalValueAtRisk(level)

    def at_position(task: tuple[int, LeaveOneOut]) -> Array:
        position, left_out = task
        place = slice(position, position + 1)
        typical = tail.orient(curve.curves(typical_scores, place)[0])
        var = _quantile(typical, level, masses)
        excess = np.maximum(typical - var, 0) / (1 - level)
        errors = np.bincount(groups, masses * excess) - of_groups * (masses @ excess)
        standard_error = np.linalg.norm(errors) * np.sqrt(count / (count - 1))

        # Only the top of each path's ranking matters.
        top = np.argsort(-typical[few])
        top = top[: np.searchsorted(np.cumsum(weights[top]), 10 * (1 - level)) + 1]
        paths = tail.orient(curve.curves(path_scores, place)[0].take(top, axis=1))
        differences = np.empty(_PATHS)
        fill_tail_means(paths, weights[top], 1 - level, differences)
        differences -= measure.of(SortedSample.of(typical[few[top]], weights[top]))
        of_paths = var + masses @ excess + differences
        stages = Stages(of_paths, of_paths, of_paths + standard_error * sampling_errors)

        runs = left_out.times(tail.value)
        some = paths[:: _PATHS // _PATHS_FOR_THE_REACH]
        doubt = weights[top] * (some >= var).mean(axis=0) * some.std(axis=0)
        inflation = Inflation(safety_factor, overconfidence(runs))
        inflation = inflation.reaching(how_remote[top], doubt)
        return inflation.applied(measure, MeasureDraws(stages), 0)

    return tail.restore(np.array(thread_map(at_position, enumerate(_left_out_along(curve)))))


def _quantile(values: Array, level: float, masses: Array) -> float:
    if not np.ptp(masses):  # equal weights need no sorting
        return float(np.quantile(values, level))
    return float(SortedSample.of(values, masses).var(level))


def _grouped_sample(
    distribution: JointDistribution, level: float, rng: np.random.Generator
) -> tuple[Array, Array, Indices]:
    """A sample of the inputs with several hundred points in the tail, its probabilities and groups.

    The groups are independent, so their differences show the sampling's error.
    """
    size = 2 ** int(np.log2(np.clip(_IN_THE_TAIL / (1 - level), 2**14, _MOST_POINTS)))
    batches = [draw() for draw in distribution.batches(size, None, rng)]
    points = np.vstack([batch.points for batch in batches])
    weights = np.concatenate([batch.weights for batch in batches])
    record = distribution.record
    stated = [record.units[batch.rows] if record else batch.replicates for batch in batches]
    of_batches = [each for each in stated if each is not None]
    groups = np.concatenate(of_batches) if of_batches else rng.permutation(len(points)) % REPLICATES
    return points, weights / weights.sum(), groups


def _high_somewhere(
    curve: Components,
    scores: Array,
    masses: Array,
    level: float,
    tail: Tail,
    rng: np.random.Generator,
) -> tuple[Indices, Array]:
    """The indices and weights of a subset of points, most of them near some position's tail.

    `scores` holds the curve's principal component scores: a row for each component, and a column
    for each point. `masses` are the points' probabilities.
    """
    count = scores.shape[1]
    stakes = np.zeros(count)
    for position in np.linspace(0, len(curve.centre) - 1, 64).astype(int):
        typical = tail.orient(curve.curves(scores, slice(position, position + 1))[0])
        stakes += typical > _quantile(typical, max(1 - 2 * (1 - level), 0), masses)
    shares = 0.8 * stakes / (stakes.sum() or 1) + 0.2 / count
    kept, chances = thinned(shares, _POINTS_FOR_THE_PATHS, rng)
    return kept, masses[kept] / chances


def _left_out_along(curve: Components) -> list[LeaveOneOut]:
    """The runs' leave-one-out predictions at each position of the curve."""
    tables = pd.concat([part.leave_one_out for part in curve.parts], axis=1, join="inner")
    observed = curve.runs.loc[tables.index].to_numpy().T
    means = curve.curves(tables[["mean"]].to_numpy().T)
    sds = np.sqrt(tables[["sd"]].to_numpy() ** 2 @ curve.shapes**2).T
    return [LeaveOneOut(tables.index, *each) for each in zip(observed, means, sds, strict=True)]


def drivers_along(curve: Components, rng: np.random.Generator) -> dict[str, Array]:
    """The mean curve's first-order and total Sobol indices, and its Shapley effects.

    Each is an array with a row for each position on the curve, and a column for each input.
    """
    inputs = curve.fits[0].inputs
    score_map = inputs.distribution.conditioning_map()
    members = list(inputs.coordinates.inputs.values())
    both = normal_sample(_ROWS, 2 * len(inputs.coordinates), "sobol", rng)
    mixes = Mixes.of(both[:, ::2], both[:, 1::2], score_map.factor, members, Sets(), rng)
    points = mixes.points(score_map, rng)
    scores = np.array([part.functions.typical(points) for part in curve.parts])
    scores = scores.reshape(-1, *mixes.scores.shape[:2])
    weights = np.full(_ROWS, 1 / _ROWS)
    apart = stand_apart(inputs, members)
    no_pairs = np.empty((0, 2), np.intp)
    of_blocks = []
    for places in blocks(len(curve.centre), 4 * len(points)):
        values = curve.curves(scores, places)
        values -= values[:, :2].mean(axis=(1, 2), keepdims=True)
        of_blocks.append(mixes.shares(values, weights, apart, no_pairs, rare=False))
    variances = np.vstack([shares.variance for shares in of_blocks])
    variances[variances <= 1e-20 * variances.max()] = np.nan
    return {
        kind: np.vstack([vars(shares)[kind] for shares in of_blocks]) / variances for kind in KINDS
    }
