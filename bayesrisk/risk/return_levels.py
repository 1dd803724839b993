"""`return_level`: the output that is exceeded with a stated probability, in a year or a life."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk._convert import generator
from bayesrisk._types import Seed, TailName
from bayesrisk.errors import InputError, check_ci_prob, check_number
from bayesrisk.findings import announce
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.lifetime import IndependentYears, Lifetime
from bayesrisk.risk.results import ReturnLevel, median_and_interval
from bayesrisk.risk.tail import Oriented, Tail

_DRAWS = 200  # of the annual probability, whose error is the smallest part


def return_level(
    fit: Posterior,
    probability: float,
    *,
    years: float = 1,
    fixed: str | Sequence[str] = (),
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    scatter: bool | None = None,
    seed: Seed = None,
    **options: Any,
) -> ReturnLevel:
    """The value that the output exceeds, at least once in so many `years`, with this `probability`.

    Each point of the inputs is one year, so a load's distribution is that of its annual maximum.
    The 100-year value has `probability=0.01`, and one with a 10% chance in a life of 50 years has
    `probability=0.1, years=50`.

    Parameters
    ----------
    years, fixed
        As for `exceedance`. The other options are those of `cvar`.

    Returns
    -------
    ReturnLevel
        With its interval, its `return_period`, and the verdict of `exceedance` at that value.

    Examples
    --------
    >>> level = br.return_level(fit, 0.1, years=20, seed=0)
    >>> round(level.value, 1), round(level.return_period)
    (7.3, 190)
    """
    level = estimate_return_level(
        fit,
        probability,
        years,
        fixed,
        tail=tail,
        ci_prob=ci_prob,
        scatter=scatter,
        seed=seed,
        **options,
    )
    announce(level.findings, stacklevel=3, known=fit.findings)
    return level


def check_probability(probability: object) -> float:
    """A return level's `probability` as a float, refusing a return period or a percentage."""
    value = check_number("probability", probability)
    if not 0 < value < 1:
        raise InputError(
            f"probability must lie between 0 and 1, not at {value:g}. For the 100-year value, "
            "write 0.01; for 10% in 50 years, 0.1 with years=50."
        )
    return value


def estimate_return_level(
    fit: Posterior, probability: float, years: float, fixed: str | Sequence[str], **options: Any
) -> ReturnLevel:
    """As `return_level`, with no warning raised. `options` are those of `estimate_tails`."""
    probability = check_probability(probability)
    ci_prob = check_ci_prob(options["ci_prob"])
    scatter = options.get("scatter")
    output = Oriented.of(fit, Tail.of(options["tail"]), with_stated_noise=bool(scatter))
    lifetime = Lifetime.of(output.inputs, years, fixed)
    rng = generator(options["seed"])
    near = [probability / lifetime.years, probability / np.sqrt(lifetime.years)]
    independent = IndependentYears.of(output, lifetime, near, scatter, _DRAWS, rng)
    annual = independent.annual_for(probability)

    middle, *ends = median_and_interval(annual, ci_prob)
    rarities = sorted({middle, *ends})
    risks = estimate_tails(fit, [1 - each for each in rarities], [], **options).risks
    risk = risks[rarities.index(middle)]
    figures = np.array([risk.var, risk.var_lower, risk.var_upper])
    draws = risk._var_draws
    if len(rarities) > 1:
        quantiles = [each.var - risk.var for each in risks]
        draws = draws + np.interp(
            np.log(np.resize(annual, len(draws))), np.log(rarities), quantiles
        )
        figures = np.array(median_and_interval(draws, ci_prob))
    value, lower, upper = figures.tolist()
    findings = risk.findings
    if np.isfinite(value):  # some checks of a CVaR do not concern its VaR
        findings = estimate_tails(fit, [], [value], **options).exceedances[0].findings
    return ReturnLevel(
        value=value,
        lower=lower,
        upper=upper,
        ci_prob=ci_prob,
        tail=risk.tail,
        draws=draws,
        findings=findings,
        _shares=risk._shares,
        _origin=risk._origin,
        _own_draws=risk._own_var_draws + (draws - risk._var_draws),
        probability=probability,
        years=lifetime.years,
        return_period=1 / middle,
    )
