"""CVaR straight from a sample of outputs."""

from typing import Any

import numpy as np

from bayesrisk._convert import as_floats, normal_reach
from bayesrisk._statistics import effective_size
from bayesrisk._types import Array, Indices, TailName
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_ci_prob, listing
from bayesrisk.findings import announce
from bayesrisk.inputs.serial import blocks_of
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool_checks import LEAST_TAIL_POINTS, series_finding
from bayesrisk.risk.results import RUNS, Risk, WidthShare
from bayesrisk.risk.tail import Tail, check_level, level_findings


def sample_cvar(
    values: Any,
    level: float = 0.99,
    weights: Any = None,
    *,
    tail: TailName = "upper",
    normalize: bool = True,
    ci_prob: float = 0.95,
) -> Risk:
    """CVaR and VaR of a sample, with asymptotic confidence intervals.

    This is Algorithm 2.1 and equation 5.6 of Heinkenschloss et al., with the CVaR's interval
    corrected for skew. Values that are serially correlated are taken in blocks.

    Parameters
    ----------
    values : (n,) array
    level : float
        The CVaR is the mean of the worst `1 - level` share. An atom at the VaR is split.
    weights : (n,) array, optional
        Each value's relative probability.
    tail : {"upper", "lower"}
        Which end is bad.
    normalize : bool
        Scale the weights to sum to 1. If False they are probabilities as they stand: for
        importance sampling, each density ratio over `n`. Not used without `weights`.
    ci_prob : float
        The confidence level of the intervals.

    Returns
    -------
    Risk
        The CVaR and the VaR, each with its interval, and the verdict. It has no `draws`.

    Examples
    --------
    >>> br.sample_cvar([0, 0, 0, 10], level=0.5).value
    5.0
    """
    level = check_level(level)
    ci_prob = check_ci_prob(ci_prob)
    outputs = _vector("values", values)
    probabilities = _probabilities(weights, len(outputs), normalize, level)
    blocks = blocks_of(outputs[:, None])
    risk, _ = weighted_cvar(
        outputs, probabilities, level, tail, ci_prob, normalize=normalize, blocks=blocks
    )
    announce(risk.findings)
    return risk


TIED_TAIL = Check(
    "tied-tail",
    topic="The tail",
    when="Every value in a sample's tail is the same.",
    limits={"points": LEAST_TAIL_POINTS},
    reason="As for `small-pool`. Values that never vary give no scale for the unseen ones.",
    fails="if the tail holds under {points} values, or the whole sample is tied",
    message=(
        "Every value in the tail is {value:.4g}. Worse ones may still have a probability of up to "
        "{unseen:.2g}, and the interval takes them to lie no further out than the sample's range."
    ),
    remedy="Unless the output is capped there, use more values, or fit what drives it.",
)
SMALL_SAMPLE = Check(
    "small-sample",
    topic="The tail",
    when="A sample's excesses over its VaR are worth under {points} equal ones.",
    limits={"points": LEAST_TAIL_POINTS},
    reason="As for `small-pool`; a few large excesses count as few.",
    fails=True,
    message="The tail holds only {count:.3g} effective value(s), and the interval needs {points}.",
    remedy="Use more values or a lower level, or fit a surrogate.",
)


def weighted_cvar(
    values: Array,
    probabilities: Array,
    level: float,
    tail_name: TailName,
    ci_prob: float,
    *,
    normalize: bool,
    blocks: Indices | None = None,
) -> tuple[Risk, float]:
    """The CVaR of weighted values, as `sample_cvar` gives it, and its standard error.

    The arguments are not checked. `normalize` says whether `probabilities` were scaled to sum to 1.
    `blocks` gives each value a group number, if values within a group are dependent.
    """
    tail = Tail.of(tail_name)
    rarity = 1 - level
    reach = normal_reach(ci_prob)
    outputs = tail.orient(values)
    sample = SortedSample.of(outputs[probabilities > 0], probabilities[probabilities > 0])
    var = float(sample.var(level))

    def errors(terms: np.ndarray) -> Array:
        """The independent contributions to the error of `probabilities @ terms`, centred.

        There is one for each value, or for each block of a series.
        """
        shares = probabilities if normalize else 1 / len(terms)
        each = probabilities * terms - shares * (probabilities @ terms)
        return each if blocks is None else np.bincount(blocks, each).astype(float)

    def interval_from(start: float) -> Array:
        """The confidence interval of `start + E[max(y - start, 0)] / rarity`.

        `y` is the output and `rarity` is `1 - level`. That quantity is least when `start` is the
        VaR, and is then the CVaR.
        """
        excess = np.maximum(outputs - start, 0)
        estimate = start + probabilities @ excess / rarity
        return estimate + _skewed_interval(errors(excess) / rarity, reach)

    shift = reach * np.linalg.norm(errors(outputs > var))
    var_ends = [float(sample.var(np.clip(level + s, 0, 1))) for s in (-shift, shift)]
    mild, severe = interval_from(var)
    if np.count_nonzero(outputs == var) > 1 and var > sample.values[-1]:
        # The tied values may fill less of the tail than they do here. The true VaR is then lower.
        fewer = reach * np.linalg.norm(errors(outputs >= var))
        var_ends[0] = min(var_ends[0], float(sample.var(max(level - fewer, 0))))
        mild = min(mild, max(interval_from(var_ends[0])[0], var_ends[0]))

    findings = level_findings(level, tail_name)
    masses = probabilities * np.maximum(outputs - var, 0)
    if not masses.any():
        # A worse value may be rare, not impossible: this is the Poisson bound.
        weight = probabilities[outputs == var].max()
        span = np.ptp(sample.values)
        unseen = min(-np.log(0.5 - ci_prob / 2) * weight, 1)
        severe += span * min(unseen / rarity, 1)
        failed = not span or rarity / weight < TIED_TAIL.limits["points"] * (1 - 1e-9)
        findings.append(TIED_TAIL.finding(value=tail.restore(var), unseen=unseen, failed=failed))
    elif effective_size(masses) < SMALL_SAMPLE.limits["points"]:
        # The error comes from the excesses over the VaR, and a few large ones count as few.
        findings.append(SMALL_SAMPLE.finding(count=effective_size(masses)))
    elif blocks is not None:
        findings.append(series_finding(blocks, masses, len(values)))
    lower, upper = tail.restore_interval(float(mild), float(severe))
    var_lower, var_upper = tail.restore_interval(*var_ends)
    risk = Risk(
        value=tail.restore(float(sample.cvar(level))),
        lower=lower,
        upper=upper,
        ci_prob=ci_prob,
        tail=tail_name,
        draws=np.empty(0),
        findings=tuple(findings),
        level=level,
        var=tail.restore(var),
        var_lower=var_lower,
        var_upper=var_upper,
        reducible=1.0,
        _shares=(WidthShare(RUNS, 1.0),),
    )
    return risk, float(np.linalg.norm(errors(np.maximum(outputs - var, 0))) / rarity)


def _skewed_interval(errors: Array, reach: float) -> Array:
    """The offsets of an interval's ends from an estimate whose error is the sum of `errors`.

    They are corrected for skew by Hall's (1992) cubic transformation. `reach` is the half-width in
    sds that a normal interval would have. A sample that happens to lack large values has a low mean
    and a low standard error together, so a symmetric interval falls short on the long side.
    """
    size = np.linalg.norm(errors)
    skew = ((errors / (size or 1)) ** 3).sum()
    scores = np.array([reach, -reach]) - skew / 6
    cube_root = np.cbrt(1 + skew * scores)
    return -size * 3 * scores / (cube_root**2 + cube_root + 1)


def _vector(what: str, given: Any) -> Array:
    array = as_floats(what, given)
    if not array.size or array.shape not in {(array.size,), (array.size, 1)}:
        raise InputError(f"{what} must be one column of numbers, but the shape is {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array))
    if len(bad):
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
