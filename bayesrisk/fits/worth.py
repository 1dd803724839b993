"""Is the low-fidelity model worth it? What one fidelity brings to the next."""

from dataclasses import replace

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.of_fidelities import BETTER_ALONE, FIDELITY_ORDER, NO_LINK
from bayesrisk.fits.fitted_fidelity import FittedFidelity
from bayesrisk.gp.gaussian_process import JITTER

COLUMNS = ("rho", "lower", "upper", "correlation", "r2", "relative_error", "loo_gain")


def with_worth(
    record: FittedFidelity, alone: FittedFidelity, rho: Array, low: Array, below: FittedFidelity
) -> FittedFidelity:
    """`record` with its `worth`, and a finding if the fidelity below is of no use.

    Parameters
    ----------
    alone : FittedFidelity
        A fit to the same runs without the fidelity below.
    rho : array
        Draws of rho; of its mean over the inputs, if it varies.
    low : (n,) array
        The fidelity below at each of the runs.
    below : FittedFidelity
    """
    runs = record.runs
    high = runs.values[runs.used]
    low = low[runs.used]
    correlation, relative_error = agreement(low, high)
    median, lower, upper = np.quantile(rho, [0.5, 0.025, 0.975])
    gain = loo_error(alone) / loo_error(record)
    figures = (median, lower, upper, correlation, correlation**2, relative_error, gain)

    findings = list(record.findings)
    count = len(below.runs.used)
    if count < len(high):
        findings.append(FIDELITY_ORDER.finding(count=len(high), lower_count=count))
    if lower <= 0 <= upper or below.diagnostics["loo_q2"] < NO_LINK.limits["q2"]:
        findings.append(NO_LINK.finding(rho=median, lower=lower, upper=upper))
    elif gain < BETTER_ALONE.limits["gain"]:
        findings.append(BETTER_ALONE.finding(found=gain))
    worth = dict(zip(COLUMNS, map(float, figures), strict=True))
    return replace(record, worth=worth, findings=tuple(findings))


def agreement(low: Array, high: Array) -> tuple[float, float]:
    """The correlation and the mean relative error (Palar et al., equations 39 and 40)."""
    correlation = np.corrcoef(low, high)[0, 1] if np.ptp(low) and np.ptp(high) else 0.0
    nonzero = high != 0
    relative_error = np.abs(low[nonzero] / high[nonzero] - 1).mean() if high.any() else np.nan
    return float(correlation), float(relative_error)


def loo_error(record: FittedFidelity) -> float:
    """The root mean square of the leave-one-out errors, or the least that a fit resolves."""
    table = record.groups["leave_one_out"]
    least = JITTER * record.runs.centre_and_scale[1] ** 2
    return float(np.sqrt(max(float(((table["observed"] - table["mean"]) ** 2).mean()), least)))
