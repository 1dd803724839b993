"""Checks on whether Monte Carlo estimates of Sobol indices can be trusted."""

from collections.abc import Iterator

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.risk.tail import Oriented

HEAVY_TAILED_OUTPUT = Check(
    "heavy-tailed-output",
    topic="Sobol indices",
    when="{points} sampled points carry over {share:.0%} of the variance.",
    limits={"points": 5, "share": 0.03},
    reason="A variance that a few points dominate is usually too low, with too small an error.",
    fails=True,
    message=(
        "The output is so heavy-tailed that {points} of {count:,} points carry {found:.0%} of its "
        "variance, and the intervals may be too narrow."
    ),
    remedy=(
        "Raise effort, fit the output's logarithm, or use tail_sobol; in a study, set effort or "
        "tail_levels under [sensitivity]."
    ),
)


def check_concentration(deviations: Array) -> Iterator[Finding]:
    """Yield a finding if a few outputs' `deviations` from the mean dominate the variance."""
    squares = np.sort(deviations**2)
    limits = HEAVY_TAILED_OUTPUT.limits
    largest = squares[-int(limits["points"]) :].sum()
    if largest > limits["share"] * squares.sum():
        yield HEAVY_TAILED_OUTPUT.finding(count=len(squares), found=largest / squares.sum())


PLATEAU = Check(
    "plateau",
    topic="Sobol indices",
    when=(
        "In `tail_sobol`, several runs share the worst output, and the VaR is within {share:.0%} "
        "of the outputs' range from it."
    ),
    limits={"share": 0.05},
    reason="A smooth fit ripples about a cap.",
    fails=True,
    message=(
        "The VaR lies on a plateau, at {value:.4g}, so these indices are those of the fit's "
        "ripples."
    ),
    remedy="Use a lower level, or an output that is not capped.",
)
SCATTER_LEFT_OUT = Check(
    "scatter-left-out",
    topic="Sobol indices",
    when="In `tail_sobol`, the learned noise is over {sds:.0%} of the output's sd.",
    limits={"sds": 0.1},
    reason="As for `large-scatter`.",
    fails=True,
    message=(
        "The runs scatter about the fit with an sd of {noise:.3g}, which these indices leave out."
    ),
    remedy="If it is noise, state it; if not, add runs.",
)


def check_tail(output: Oriented, var: float, scatter: float) -> Iterator[Finding]:
    """Yield findings where the surrogate's tail may differ from the simulator's.

    It looks for a plateau at the VaR, much unexplained variation, and inputs given as measured
    rows. `var` is the VaR, signed so that larger is worse; `scatter` is the sd that the fit leaves
    unexplained.
    """
    outputs = output.left_out.observed
    if len(outputs) and np.ptp(outputs):
        worst = outputs.max()
        margin = PLATEAU.limits["share"] * np.ptp(outputs)
        if (outputs == worst).sum() > 1 and var > worst - margin:
            yield PLATEAU.finding(value=output.tail.restore(worst))
        if scatter > SCATTER_LEFT_OUT.limits["sds"] * outputs.std():
            yield SCATTER_LEFT_OUT.finding(noise=scatter)
    yield from output.inputs.distribution.check_score_map(output.inputs.coordinates, in_tail=True)


NO_VARIANCE = Check(
    "no-variance",
    topic="Sobol indices",
    when="The indices are NaN.",
    fails=True,
    message="The output, or its tail, is constant: there is no variance to share out.",
    remedy="Check the output.",
)


def check_variance(variances: Array) -> Iterator[Finding]:
    """Yield a finding if every draw's variance is 0, so that no index is defined."""
    if not (variances > 0).any():
        yield NO_VARIANCE.finding()
