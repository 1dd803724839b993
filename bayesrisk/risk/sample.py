"""CVaR straight from a sample of outputs."""

from typing import Any

import numpy as np

from bayesrisk._convert import as_floats, normal_reach
from bayesrisk._types import Array, Tail
from bayesrisk.checks.of_tails import SMALL_SAMPLE
from bayesrisk.errors import InputError, check_ci_prob, listing
from bayesrisk.findings import announce
from bayesrisk.risk.arguments import check_level, level_findings, tail_sign
from bayesrisk.risk.estimates import Risk
from bayesrisk.risk.ranked import Ranked


def sample_cvar(
    values: Any,
    level: float = 0.99,
    weights: Any = None,
    *,
    tail: Tail = "upper",
    normalize: bool = True,
    ci_prob: float = 0.95,
) -> Risk:
    """CVaR and VaR of independent draws, with asymptotic confidence intervals.

    This is Algorithm 2.1 and equation 5.6 of Heinkenschloss et al.

    Parameters
    ----------
    values : (n,) array
    level : float
        The CVaR is the mean of the worst `1 - level` share. An atom at the VaR is split.
    weights : (n,) array, optional
        Each value's relative probability.
    tail : {"upper", "lower"}
    normalize : bool
        Scale the weights to sum to 1. If False they are probabilities as they stand: for
        importance sampling, each density ratio over `n`.
    """
    level, ci_prob, outputs = check_level(level), check_ci_prob(ci_prob), _vector("values", values)
    probabilities = _probabilities(weights, len(outputs), normalize, level)
    risk = weighted_cvar(outputs, probabilities, level, tail, ci_prob, normalize=normalize)
    announce(risk.findings)
    return risk


def weighted_cvar(
    values: Array,
    probabilities: Array,
    level: float,
    tail: Tail,
    ci_prob: float,
    *,
    normalize: bool,
) -> Risk:
    """`sample_cvar` of checked arguments; `normalize` says whether `probabilities` were scaled."""
    sign = tail_sign(tail)
    outputs = sign * values
    ranked = Ranked.of(outputs[probabilities > 0], probabilities[probabilities > 0])
    var, value = float(ranked.var(level)), float(ranked.cvar(level))
    reach = normal_reach(ci_prob)

    def standard_error(terms: np.ndarray) -> float:
        """Of `probabilities @ terms`; scaling the weights changes where the deviations centre."""
        total = probabilities @ terms
        shares = probabilities if normalize else 1 / len(terms)
        return float(np.linalg.norm(probabilities * terms - shares * total))

    radius = reach * standard_error(np.maximum(outputs - var, 0)) / (1 - level)
    shift = reach * standard_error(outputs > var)
    var_ends = [float(ranked.var(np.clip(level + s, 0, 1))) for s in (-shift, shift)]

    findings = level_findings(level, tail)
    # The error comes from the excesses over the VaR, and a few large ones count as few.
    terms = probabilities * np.maximum(outputs - var, 0)
    if not terms.any():
        terms = probabilities * (outputs == var)
    effective = terms.sum() ** 2 / (terms @ terms)
    if effective < SMALL_SAMPLE.limits["points"]:
        findings.append(SMALL_SAMPLE.finding(count=effective))
    var_lower, var_upper = sorted(sign * end for end in var_ends)
    return Risk(
        value=sign * value,
        lower=sign * value - radius,
        upper=sign * value + radius,
        ci_prob=ci_prob,
        tail=tail,
        draws=np.empty(0),
        findings=tuple(findings),
        level=level,
        var=sign * var,
        var_lower=var_lower,
        var_upper=var_upper,
        reducible=1.0,
    )


def _vector(what: str, given: Any) -> Array:
    array = as_floats(what, given)
    if not array.size or array.shape not in {(array.size,), (array.size, 1)}:
        raise InputError(f"{what} must be one column of numbers, but the shape is {array.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(array))):
        raise InputError(
            f"{what} has missing or infinite entries, at {listing(bad.tolist())}. Failed runs "
            "may hide the tail: run them again, or remove them if you know that they do not."
        )
    return array.ravel()


def _probabilities(weights: Any, count: int, normalize: bool, level: float) -> Array:
    if weights is None:
        return np.full(count, 1 / count)
    array = _vector("weights", weights)
    if len(array) != count or (array < 0).any() or not array.any():
        raise InputError(
            f"Give one weight for each of the {count} values: none negative, not all 0."
        )
    if normalize:
        return array / array.sum()
    if array.sum() < (1 - level) * (1 - 1e-9):
        raise InputError(
            f"The weights sum to {array.sum():.3g}, less than the tail's {1 - level:.3g}, so the "
            "sample does not reach the VaR. Sample a wider region, or use normalize=True."
        )
    return array
