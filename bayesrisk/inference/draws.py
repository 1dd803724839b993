"""What every kind of inference returns, and the test of whether chains have converged."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesrisk._compat import arviz
from bayesrisk._types import Array
from bayesrisk.checks.of_inference import NOT_CONVERGED
from bayesrisk.findings import Finding


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the hyperparameters.

    Attributes
    ----------
    unconstrained : (chains, draws, p) array
        Logarithms of the standardised scales, and rho itself.
    statistics : dict of (chains, draws) arrays
        What ArviZ calls `sample_stats`.
    """

    unconstrained: Array
    statistics: dict[str, np.ndarray]
    findings: tuple[Finding, ...] = ()
    summary: dict[str, float] = field(default_factory=dict)


def mixing(chains: Array) -> tuple[float, float]:
    """The largest R-hat and the least bulk ESS of `(chains, draws, k)` values that vary."""
    chains = chains[..., np.ptp(chains, axis=(0, 1)) > 0]
    if not chains.size:
        return np.inf, 0.0
    if len(chains) == 1:  # R-hat wants two chains, and compares their halves anyway
        half = chains.shape[1] // 2
        chains = chains[:, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "k"), chains)})
    with np.errstate(all="ignore"):
        r_hat, ess = arviz().rhat(data)["x"].values, arviz().ess(data, method="bulk")["x"].values
    return float(np.nan_to_num(r_hat, nan=np.inf).max()), float(np.nan_to_num(ess).min())


def has_converged(r_hat: float, ess: float) -> bool:
    """Whether the figures of `mixing` pass."""
    return r_hat <= NOT_CONVERGED.limits["r_hat"] and ess >= NOT_CONVERGED.limits["ess"]
