"""The findings of a fit that an estimate inherits, less those that its own options answer."""

from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.runs.leave_one_out import POOR_FIT

LARGE_SCATTER = Check(
    "large-scatter",
    topic="The fit",
    when=(
        "The learned noise is over {sds:.0%} of the output's sd, other than about a `BiFidelity` "
        "map."
    ),
    limits={"sds": 0.1},
    reason="Less adds under 1% to the variance, and hardly moves a tail.",
    fails=False,
    message=(
        "The runs scatter about the fit with an sd of {noise:.3g}. That may be noise or real "
        "variation that the model misses, and tail estimates allow for both."
    ),
    remedy=(
        "If the simulator is stochastic, pass scatter=True. If this is an error in the runs that "
        "the real output lacks, state it as noise."
    ),
)


def inherited_findings(posterior: OutputPosterior, scatter: bool | None) -> list[Finding]:
    """The findings of `posterior` that still stand, once `scatter` has said what the noise is.

    Where large noise is real, the variance that a fit leaves unexplained is no fault of the fit.
    """
    codes = {finding.code for finding in posterior.findings}
    answered = set() if scatter is None else {LARGE_SCATTER.code}
    if scatter and LARGE_SCATTER.code in codes:
        answered.add(POOR_FIT.code)
    return [finding for finding in posterior.findings if finding.code not in answered]
