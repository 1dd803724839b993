"""`cvar` and `exceedance`: the tail of a fitted output, with credible intervals."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from bayesrisk._types import Seed, TailName
from bayesrisk.errors import InputError
from bayesrisk.findings import announce
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.lifetime import Lifetime, over_a_lifetime
from bayesrisk.risk.results import Estimate, Probability, Risk


@overload
def cvar(fit: Posterior, level: float = ..., **options: Any) -> Risk: ...
@overload
def cvar(fit: Posterior, level: Sequence[float], **options: Any) -> list[Risk]: ...
def cvar(  # type: ignore[misc]
    fit: Posterior,
    level: float | Sequence[float] = 0.99,
    *,
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    draws: int = 1000,
    pool: int | None = None,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> Risk | list[Risk]:
    """The conditional value at risk: the mean of the worst `1 - level` share of outcomes.

    The interval carries the uncertainty of the hyperparameters, the coefficients and the Kriging
    term, and the error of sampling the inputs.

    Parameters
    ----------
    fit : Fit
    level : float, or a sequence of them
        Several levels give a list, all from the same paths.
    tail : {"upper", "lower"}
        Which end is bad. Results keep the output's own sign and units.
    ci_prob : float
        The probability of the equal-tailed interval.
    draws : int
        How many functions (paths) to draw from the posterior.
    pool : int, optional
        How many input points to search for the tail, rounded up to a power of two; by default
        2**18. Half as many are used if an importance proposal draws them for a rare tail. Measured
        inputs use their own rows.
    scatter : bool, optional
        Whether noise, learned or stated, is real variation of the output, as a stochastic
        simulator's is (True), or an error in the runs (False). By default stated noise is an error,
        and for learned noise the interval spans both; a `BiFidelity` fit's learned noise counts as
        real.
    safety_factor : float
        How much to widen the surrogate's part of the uncertainty, for what the model itself gets
        wrong. The widening grows if the fit predicts its worst runs less well than it claims. 1
        gives the posterior as it stands: not inflated, and not mapped to the runs' own quantiles.
    seed : int or Generator, optional

    Returns
    -------
    Risk, or a list of them for a list of levels
        The CVaR and the VaR, each with its interval, and the verdict `reliable`.

    Examples
    --------
    >>> risk = br.cvar(fit, level=0.995, seed=0)
    >>> round(risk.value, 1), risk.reliable
    (7.7, True)
    """
    levels: Any = [level] if np.ndim(level) == 0 else level
    if not len(levels):
        raise InputError("level is an empty list. Give at least one, such as 0.99.")
    risks = estimate_tails(
        fit,
        levels,
        [],
        tail=tail,
        ci_prob=ci_prob,
        draws=draws,
        pool=pool,
        scatter=scatter,
        safety_factor=safety_factor,
        seed=seed,
    ).risks
    _announce_new(fit, risks)
    return risks[0] if np.ndim(level) == 0 else risks


def exceedance(
    fit: Posterior,
    threshold: float,
    *,
    tail: TailName = "upper",
    buffered: bool = False,
    years: float | None = None,
    fixed: str | Sequence[str] = (),
    ci_prob: float = 0.95,
    draws: int = 1000,
    pool: int | None = None,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> Probability:
    """The probability that the output lies beyond `threshold`: above it, or below it.

    With the same `seed` and `draws` it uses the same drawn functions as `cvar`. The options are
    those of `cvar` too.

    Parameters
    ----------
    buffered : bool
        Give the buffered failure probability instead: the `1 - level` at which the CVaR equals
        `threshold`. It is never the smaller of the two.
    years : float, optional
        Give the probability that it does so at least once in this many years. Each point of the
        inputs is one year, so a load's distribution is that of its annual maximum.
    fixed : str or a list of them
        The inputs that stay as they are for all those years, as a strength does. The others, and
        any scatter of the output, are drawn anew each year.

    Returns
    -------
    Probability
        With its interval and verdict, the reliability index, and the most likely failure points.
        With `years`, those points are in its `annual`, the estimate for one year.

    Examples
    --------
    >>> chance = br.exceedance(fit, threshold=8, seed=0)
    >>> round(chance.reliability_index, 1)
    3.2
    """
    if years is None and len(fixed):
        raise InputError("fixed names the inputs that stay for a lifetime. State its years too.")
    if years is not None and buffered:
        raise InputError("A buffered probability is of one year. Leave years or buffered out.")
    lifetime = None if years is None else Lifetime.of(as_posterior(fit).inputs, years, fixed)
    tails = estimate_tails(
        fit,
        [],
        [threshold],
        tail=tail,
        ci_prob=ci_prob,
        draws=draws,
        pool=pool,
        scatter=scatter,
        safety_factor=safety_factor,
        seed=seed,
    )
    estimates = tails.buffered if buffered else tails.exceedances
    _announce_new(fit, estimates)
    return over_a_lifetime(estimates[0], fit, lifetime, scatter, seed) if lifetime else estimates[0]


def _announce_new(fit: Posterior, estimates: Sequence[Estimate]) -> None:
    announce((f for e in estimates for f in e.findings), stacklevel=4, known=fit.findings)
