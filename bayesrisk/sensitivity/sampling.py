"""Monte Carlo estimates of the variance due to each input: of the output, or of being in the tail.

Functions drawn from the posterior (paths) are slow to evaluate, and the posterior mean is quick. So
the variances are estimated for the mean on many points, and corrected for each path on a few of
them. Independent repeats give the Monte Carlo error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrisk._progress import counted
from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError
from bayesrisk.inputs.distribution import ScoreMap
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.plans import normal_sample, unit_sample
from bayesrisk.inputs.stated import standard_normals
from bayesrisk.posteriors.functions import Functions, OutputPaths
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import DEFAULT_POOL, REPLICATES, Pool, build_pool
from bayesrisk.risk.screening import quick_screen
from bayesrisk.risk.tail import Oriented
from bayesrisk.sensitivity.groups import Sets
from bayesrisk.sensitivity.pick_freeze import Mixes, mix_count
from bayesrisk.sensitivity.shares import Shares

_POINTS_FOR_THE_MEAN = 2**19
_POINTS_FOR_THE_PATHS = 2**14
_TAIL_POOL = 4096
MAX_CELLS = 2**25


@dataclass(frozen=True, eq=False)
class Asked:
    """The indices that are wanted.

    Attributes
    ----------
    members : list of integer arrays
        The inputs in each group.
    apart : (groups,) boolean array
        Whether each is independent of the rest.
    pairs : (pairs, 2) integer array
        The groups whose interaction is wanted.
    """

    members: list[Indices]
    apart: np.ndarray
    pairs: Indices = field(default_factory=lambda: np.empty((0, 2), np.intp))
    sets: Sets = field(default_factory=Sets)


@dataclass(frozen=True, eq=False)
class Question:
    """What is needed to estimate Sobol indices by Monte Carlo.

    `functions` is the posterior over functions, `paths` are draws from it, and `asked` says which
    indices are wanted. `effort` multiplies the sample size.
    """

    inputs: Inputs
    functions: Functions
    paths: OutputPaths
    asked: Asked
    effort: float

    def rows(self, points: int) -> tuple[int, int]:
        """The rows in each pick-and-freeze sample: for the posterior mean, and for its draws.

        `points` is about how many evaluations of the mean all the samples need, at an `effort` of
        1.
        """
        sizes = len(self.inputs.coordinates), len(self.asked.members), len(self.paths)
        return check_effort(*sizes, self.effort, self.asked.sets, points)

    def mean(self, points: Array) -> Array:
        """A quick approximation to the posterior mean at `points`, for use as a control variate."""
        return self.functions.typical(points)


@dataclass(frozen=True, eq=False)
class _Replicate:
    """One independent pick-and-freeze sample: standard normal points `a` and `b`, and row weights.

    `scores` maps those points to inputs. Functions drawn from the posterior are evaluated at only
    the first `few` rows.
    """

    scores: ScoreMap
    a: Array
    b: Array
    weights: Array
    few: int


class Located(NamedTuple):
    """The median VaR and CVaR over posterior draws, and the weighted points used to compute them.

    Both values are signed so that larger is worse. The points, `pool`, are in standard normal
    space.
    """

    var: float
    cvar: float
    pool: Pool


def check_effort(
    dimension: int,
    groups: int,
    draws: int,
    effort: float,
    sets: Sets,
    points: int = _POINTS_FOR_THE_MEAN,
) -> tuple[int, int]:
    """Return the rows in each pick-and-freeze sample: for the posterior mean, and for its draws.

    `points` is the target number of evaluations of the mean, and `effort` multiplies both counts. A
    sample too large for memory is refused.
    """
    mixes = mix_count(groups)
    with_sets = mix_count(groups) + len(sets.kept)
    rows, few = (
        2 ** max(round(np.log2(effort * max(count / REPLICATES, least))), 1)
        for count, least in ((points / mixes, 64), (_POINTS_FOR_THE_PATHS / with_sets, 8))
    )
    if with_sets * max(rows * dimension, few * draws) > MAX_CELLS:
        raise InputError(
            f"With these inputs and draws, an effort of {effort:g} is past the limit of "
            f"{MAX_CELLS:,} values at once. Lower the effort or the draws."
        )
    return rows, few


def of_the_output(question: Question, rng: np.random.Generator) -> tuple[Shares, Shares, Array]:
    """Estimate, for each posterior draw, the output variance due to each group of inputs.

    Returns those variances with Monte Carlo error, the same without it, and the posterior mean's
    centred values at the sampled points.
    """
    inputs = question.inputs
    dimension = len(inputs.coordinates)
    rows, few = question.rows(_POINTS_FOR_THE_MEAN)
    centre = question.mean(inputs.distribution.sample(1024, "sobol", rng)).mean()
    deviations = []

    def replicates() -> Iterator[_Replicate]:
        for _ in range(REPLICATES):
            both = normal_sample(rows, 2 * dimension, "sobol", rng)
            weights = np.full(rows, 1 / rows)
            yield _Replicate(
                inputs.distribution.conditioning_map(rng), both[:, ::2], both[:, 1::2], weights, few
            )

    def of_mean(values: Array) -> Array:
        deviations.append(values[:, :2].ravel() - centre)
        return values - centre

    # Inputs known from data differ in each replicate, by an error that no averaging removes.
    spread = np.sqrt(REPLICATES) if inputs.distribution.is_from_data else 1
    total, paths_alone = _combine(
        question, replicates(), of_mean, lambda y: y - centre, spread, rng
    )
    for shares in (total, paths_alone):
        shares.mean[:] += centre
    return total, paths_alone, np.concatenate(deviations)


def of_the_tail(
    question: Question, output: Oriented, level: float, rng: np.random.Generator
) -> tuple[Shares, Shares, Located]:
    """For each posterior draw, estimate each input group's part of a tail indicator's variance.

    The indicator is 1 where the drawn function exceeds its own VaR at `level`, and otherwise 0.
    Returns the variances with Monte Carlo error, the same without it, and the VaR and CVaR.
    """
    dimension = len(question.inputs.coordinates)
    scores = question.inputs.distribution.conditioning_map()
    quick = quick_screen(output)
    rows, few = question.rows(_POINTS_FOR_THE_MEAN // 2)

    def screen(points: Array) -> tuple[Array, Array]:
        return quick(scores.to_points(points))

    pool = build_pool(
        standard_normals(dimension), screen, [level], [], DEFAULT_POOL, _TAIL_POOL, rng
    )
    on_pool = output.tail.orient(question.paths.at(scores.to_points(pool.points)))
    values = np.vstack([output.bounds.clip(pool.mean), on_pool])
    ranked = SortedSample.of(values, pool.probabilities)
    quantiles = ranked.var(level)[:, None, None]
    in_tail = values > quantiles[..., 0]
    stakes = pool.probabilities * (in_tail[0] + in_tail[1:].mean(axis=0))

    def replicates() -> Iterator[_Replicate]:
        for number in range(REPLICATES):
            members = np.flatnonzero(pool.replicates == number)
            chances = (stakes[members] + 1e-300) / (stakes[members] + 1e-300).sum()
            marks, b = np.hsplit(unit_sample(rows, 1 + dimension, "sobol", rng), [1])
            chosen = np.searchsorted(np.cumsum(chances)[:-1], marks[:, 0])
            weights = REPLICATES * pool.probabilities[members[chosen]] / (chances[chosen] * rows)
            yield _Replicate(scores, pool.points[members[chosen]], special.ndtri(b), weights, few)

    def beyond(cutoffs: Array) -> Callable[[Array], Array]:
        return lambda y: (output.tail.orient(y) > cutoffs).astype(float)

    of_mean = beyond(quantiles[:1])
    of_paths = beyond(quantiles[1:])
    total, paths_alone = _combine(question, replicates(), of_mean, of_paths, 1, rng, rare=True)
    var = float(np.median(quantiles))
    cvar = float(np.median(ranked.cvar(level)))
    return total, paths_alone, Located(var, cvar, pool)


def _combine(
    question: Question,
    replicates: Iterator[_Replicate],
    of_mean: Callable[[Array], Array],
    of_paths: Callable[[Array], Array],
    spread: float,
    rng: np.random.Generator,
    *,
    rare: bool = False,
) -> tuple[Shares, Shares]:
    """Estimate the variance due to each input group, for each posterior draw, from `replicates`.

    Returns the variances with Monte Carlo error, and without. `of_mean` and `of_paths` turn outputs
    of the posterior mean and of the draws into the quantity studied. `spread` multiplies the mean's
    Monte Carlo error, and `rare` says that the rows were sampled from the tail only.
    """
    asked = question.asked
    count = len(question.paths)
    groups = len(asked.members)
    # Departures from equal weights that give a Student t interval on the replicates' mean.
    errors = rng.standard_normal((REPLICATES, count, 1))
    errors -= errors.mean(axis=0)
    errors /= np.sqrt(REPLICATES * rng.chisquare(REPLICATES - 1, (count, 1)))
    averaged, noise = np.zeros((2, 1, 1))
    for replicate, error in counted(
        "Finding the drivers", zip(replicates, errors, strict=True), REPLICATES
    ):
        mixes = Mixes.of(
            replicate.a, replicate.b, replicate.scores.factor, asked.members, asked.sets, rng
        )
        few = replicate.few
        weights = replicate.weights

        def shares(values: Array, mixes: Mixes = mixes, weights: Array = weights) -> Array:
            used = values.shape[-1]
            scaled = weights[:used] * len(weights) / used
            return mixes.shares(values, scaled, asked.apart, asked.pairs, rare=rare).packed()

        flat = mixes.points(replicate.scores, rng)
        base = of_mean(question.mean(flat).reshape(1, len(mixes.scores), -1))
        points = flat.reshape(mixes.scores.shape)[:, :few].reshape(-1, flat.shape[1])
        paths = of_paths(question.paths.at(points).reshape(count, len(mixes.scores), few))
        of_the_mean = shares(base)
        differences = shares(paths) - shares(base[..., :few])
        averaged = averaged + (of_the_mean + differences) / REPLICATES
        # What differs between paths is in their spread already; only its common part is added.
        noise = noise + error * (spread * of_the_mean + differences.mean(axis=0))
    sizes = groups, len(asked.pairs)
    return Shares.unpacked(averaged + noise, *sizes), Shares.unpacked(averaged, *sizes)
