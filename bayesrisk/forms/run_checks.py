"""Checks of the runs, before any model is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk.errors import listing
from bayesrisk.findings import MOST_FAILED_SHARE, Finding
from bayesrisk.forms.coverage_checks import LEAST_RUNS, check_coverage
from bayesrisk.forms.runs import Runs


def check_runs(runs: Runs, *, on_their_own: bool) -> Iterator[Finding]:
    """Everything that the runs show before a fit; with no cheaper level, they must be more."""
    # A plane through barely more runs than inputs passes leave-one-out by luck too often.
    least = LEAST_RUNS + on_their_own * runs.standard.shape[1]
    yield from check_coverage(runs)
    yield from _repeats(runs)
    yield from _failures(runs)
    if runs.centre_and_scale[1] == 0:
        yield Finding(
            f"Every run has the same output, {runs.centre_and_scale[0]:g}, so the fit is that "
            "constant. The runs cannot rule out rare larger or smaller values; check the output "
            "column, and add runs in the inputs' tails.",
            failed=True,
        )
    elif (distinct := runs.clusters.max() + 1) < least:
        yield Finding(
            f"{distinct} distinct runs are too few to check a model against. Use at least "
            f"{least}, and about ten for each input that matters.",
            failed=True,
        )


def _repeats(runs: Runs) -> Iterator[Finding]:
    if copies := len(runs.values) - len(runs.failed) - len(runs.used):
        yield Finding(f"{copies} repeated run(s), alike in inputs and output, are counted once.")
    if len(runs.conflicting):
        yield Finding(
            f"Runs {listing(runs.labels[runs.conflicting].tolist())} repeat a point with "
            "different outputs. The differences are treated as noise, whose size is learned."
        )


def _failures(runs: Runs) -> Iterator[Finding]:
    failed = runs.failed
    if not len(failed):
        return
    share = len(failed) / len(runs.values)
    yield Finding(
        f"{len(failed)} of {len(runs.values)} runs failed and are left out of the fit: "
        f"{listing(runs.labels[failed].tolist(), most=20)}. "
        + (
            "So many can bias it; find the cause and run them again." * (share > MOST_FAILED_SHARE)
            or "The estimate assumes that they would have followed the pattern of the others."
        ),
        failed=share > MOST_FAILED_SHARE,
    )
    if len(infinite := np.flatnonzero(np.isinf(runs.values))):
        yield Finding(
            f"The output of run(s) {listing(runs.labels[infinite].tolist())} is infinite. If that "
            "is true, so is the CVaR on that side; if the runs merely failed, mark them NaN.",
            failed=True,
        )
    # Failures may gather at one end of an input, at both ends, or in the middle.
    standard = np.hstack([runs.standard, np.abs(runs.standard)])
    p_values = stats.mannwhitneyu(standard[failed], standard[runs.used]).pvalue
    names = np.tile(np.array(runs.inputs.names)[runs.inputs.sd > 0], 2)
    if clustered := list(dict.fromkeys(names[p_values < 0.02 / len(p_values)].tolist())):
        yield Finding(
            f"The failed runs cluster in {listing(clustered)}, so the fit knows little of that "
            "region. Find the cause and run them again.",
            failed=True,
        )
