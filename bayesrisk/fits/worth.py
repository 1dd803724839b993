"""Is the low-fidelity model worth it? What one fidelity brings to the next."""

from dataclasses import replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.gp.model import JITTER

COLUMNS = ("rho", "lower", "upper", "correlation", "r2", "relative_error", "loo_gain")


FIDELITY_ORDER = Check(
    "fidelity-order",
    topic="Several fidelities",
    when="A fidelity has more runs than the one below it.",
    fails=False,
    message="It has more runs ({count}) than the fidelity below ({lower_count}).",
    remedy="Check that the fidelities come lowest first: the estimates are of the last.",
)
NO_LINK = Check(
    "no-link",
    topic="Several fidelities",
    when=(
        "Rho's 95% interval holds 0, or the lower fidelity's own fit explains under {q2:.0%} of "
        "its variance."
    ),
    limits={"q2": 0.2},
    reason="A fit to noise is a random function, which a few runs can match by chance.",
    fails=False,
    message=(
        "rho is {rho:.3g} ({lower:.3g} to {upper:.3g}), but the runs show no link to the lower "
        "fidelity that chance would not give."
    ),
    remedy="Check the lower fidelity's runs, or spend its budget on the higher one.",
)
BETTER_ALONE = Check(
    "better-alone",
    topic="Several fidelities",
    when="`loo_gain` in `fit.worth` is under {gain}.",
    limits={"gain": 0.7},
    reason="From few runs, a ratio nearer to 1 may be chance.",
    fails=False,
    message=(
        "These runs alone have {found:.2g} times the leave-one-out error of the fit that uses the "
        "lower fidelities."
    ),
    remedy="Fit them alone, or add low-fidelity runs, best at the high-fidelity points.",
)


def with_worth(
    fidelity: FittedFidelity, alone: float, rho: Array, low: Array, below: FittedFidelity
) -> FittedFidelity:
    """A copy of `fidelity` with its `worth`: what it gains from the one below.

    Findings are added if the fidelity below does not help, or has fewer runs than this one.

    Parameters
    ----------
    alone : float
        The `loo_error` of a fit to the same runs without the fidelity below.
    rho : array
        Draws of the factor on the fidelity below; of its mean over the inputs, if it varies.
    low : (n,) array
        The output of the fidelity below at each of the runs.
    below : FittedFidelity
    """
    runs = fidelity.runs
    high = runs.values[runs.used]
    low = low[runs.used]
    correlation, relative_error = agreement(low, high)
    median, lower, upper = np.quantile(rho, [0.5, 0.025, 0.975])
    gain = alone / loo_error(fidelity)
    figures = (median, lower, upper, correlation, correlation**2, relative_error, gain)

    codes = {check.code for check in (FIDELITY_ORDER, NO_LINK, BETTER_ALONE)}
    findings = [finding for finding in fidelity.findings if finding.code not in codes]
    count = len(below.runs.used)
    if count < len(high):
        findings.append(FIDELITY_ORDER.finding(count=len(high), lower_count=count))
    if lower <= 0 <= upper or below.diagnostics["loo_q2"] < NO_LINK.limits["q2"]:
        findings.append(NO_LINK.finding(rho=median, lower=lower, upper=upper))
    elif gain < BETTER_ALONE.limits["gain"]:
        findings.append(BETTER_ALONE.finding(found=gain))
    worth = dict(zip(COLUMNS, map(float, figures), strict=True))
    return replace(fidelity, worth=worth, findings=tuple(findings))


def agreement(low: Array, high: Array) -> tuple[float, float]:
    """The correlation of `low` with `high` outputs, and the mean relative error of `low`.

    These are equations 39 and 40 of Palar et al.
    """
    correlation = np.corrcoef(low, high)[0, 1] if np.ptp(low) and np.ptp(high) else 0.0
    nonzero = high != 0
    relative_error = np.abs(low[nonzero] / high[nonzero] - 1).mean() if high.any() else np.nan
    return float(correlation), float(relative_error)


def loo_error(fidelity: FittedFidelity) -> float:
    """A fidelity's root mean square leave-one-out error, floored at the numerical jitter."""
    least = JITTER * fidelity.runs.transform.scale**2
    return float(np.sqrt(max(fidelity.left_out.square_error, least)))
