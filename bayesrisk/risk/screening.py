"""Screening a pool with a fit, and sparing the fit the points that are far from every tail."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayesrisk._convert import standardised
from bayesrisk._types import Array
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Copula
from bayesrisk.inputs.uncertain.marginals import DRAWS
from bayesrisk.posterior import Posterior, run_points, typical_values
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import Pool, Screen, build_pool

_PILOT = 2**13
_MANY_RUNS = 1000  # past which a variance costs several times as much as a mean
_LEAST_NEAR = 0.02  # the share of the pilot that counts as near a tail
_MOST_UNEXPLAINED = 0.2  # of the variance of the normal scores


def screen_of(fit: Posterior, sign: float, draws: int = 1) -> Screen:
    """A fit's mean, times `sign`, and sd; one draw of the hyperparameters is enough to screen."""

    def screen(points: Array) -> tuple[Array, Array]:
        table = fit.predict(points, draws=draws)
        return sign * table["mean"].to_numpy(), table["sd"].to_numpy()

    return screen


def screened_pool(
    fit: Posterior,
    sign: float,
    levels: Sequence[float],
    thresholds: Sequence[float],
    size: int,
    budget: int,
    rng: np.random.Generator,
    *,
    under_draws: bool = False,
) -> Pool:
    """`build_pool` for a fit.

    Parameters
    ----------
    under_draws : bool
        Choose the points for the tails that each draw of an uncertain input distribution has, and
        not for that of the widened one.
    """
    measure = screened = measure_of(fit.inputs)
    screen = rough = screen_of(fit, sign)
    if sum(len(fidelity.points) for fidelity in fit.levels) > _MANY_RUNS:
        rough = _with_even_sd(fit, sign)
    if isinstance(measure, Copula):
        screened = measure.typical if under_draws else measure
        if size > 4 * _PILOT:
            rough = _sparing(fit, screened, rough, levels, thresholds, rng.spawn(1)[0])
        if under_draws:
            rough = _blurred(fit, measure, rough, rng.spawn(1)[0])
    pool = build_pool(screened, rough, levels, thresholds, size, budget, rng)
    if rough is screen:
        return pool
    if isinstance(measure, Copula) and pool.scores is not None and under_draws:
        pool = replace(pool, points=measure.points(pool.scores))
    mean, sd = screen(pool.points)
    return replace(pool, mean=mean, sd=sd)


def _blurred(fit: Posterior, measure: Copula, screen: Screen, rng: np.random.Generator) -> Screen:
    """A screen whose sd includes how far draws of the input distribution move a high output."""
    scores = measure.scores(_PILOT // 4, "sobol", rng)
    scores = scores[np.argsort(screen(measure.typical.points(scores))[0])[-64:]]
    points = measure.points_under(rng.choice(DRAWS, 32, replace=False), scores)
    values = typical_values(fit, points.reshape(-1, scores.shape[1])).reshape(32, -1)
    spread = np.median(np.abs(values - np.median(values, axis=0)))

    def blurred(points: Array) -> tuple[Array, Array]:
        mean, sd = screen(points)
        return mean, np.hypot(sd, spread)

    return blurred


def _with_even_sd(fit: Posterior, sign: float) -> Screen:
    """A screen that takes its sd from the runs' predictions of one another."""
    sd = float((fit.leave_one_out["sd"] ** 2).mean()) ** 0.5
    return lambda points: (sign * typical_values(fit, points), np.full(len(points), sd))


def _sparing(
    fit: Posterior,
    measure: Copula,
    screen: Screen,
    levels: Sequence[float],
    thresholds: Sequence[float],
    rng: np.random.Generator,
) -> Screen:
    """A screen that guesses wherever a quadratic in single inputs shows that no tail is near.

    It is `screen` itself unless that quadratic explains the ranks of a pilot sample.
    """
    pilot = measure.sample(_PILOT, "sobol", rng)
    # A small, separate tail that the fit knows of has a run in it, if not a point of the pilot.
    runs = np.vstack([run_points(level) for level in fit.levels])
    points = np.vstack([pilot, runs])
    mean, sd = screen(points)

    def features(points: Array) -> Array:
        standard = standardised(points, measure.mean, measure.sd)
        return np.hstack([standard, standard**2 - 1])

    terms = features(pilot)
    scores = special.ndtri((stats.rankdata(mean[:_PILOT]) - 0.5) / _PILOT)
    slopes = np.linalg.lstsq(terms.T @ terms, scores @ terms)[0]
    unexplained = np.var(scores - terms @ slopes)
    if unexplained > _MOST_UNEXPLAINED:
        return screen
    ranked = SortedSample.of(mean[:_PILOT], np.array(1 / _PILOT))
    shares = [1 - level for level in levels] + [
        float(ranked.buffered_exceedance(t)) for t in thresholds
    ]
    cutoff = ranked.var(max(1 - max(2 * max(shares), _LEAST_NEAR), 0))
    least = (features(points) @ slopes)[mean + 3 * sd >= cutoff].min() - np.sqrt(unexplained)
    ends = np.quantile(pilot, [2 / _PILOT, 1 - 2 / _PILOT], axis=0)
    typical = np.median(sd)
    ladder = np.sort(scores)[::32], np.sort(mean[:_PILOT])[::32]

    def sparing(points: Array) -> tuple[Array, Array]:
        guess = features(points) @ slopes
        near = (guess >= least) | ((points < ends[0]) | (points > ends[1])).any(axis=1)
        mean = np.minimum(np.interp(guess, *ladder), cutoff)
        sd = np.full(len(points), typical)
        if near.any():
            mean[near], sd[near] = screen(points[near])
        return mean, sd

    return sparing
