"""Checks of the runs against the stated inputs, before any model is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesrisk.errors import listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import measure_of
from bayesrisk.surrogates.runs import Runs

LEAST_RUNS = 10
MOST_FAILED_SHARE = 0.2


def check_runs(runs: Runs) -> Iterator[Finding]:
    """Everything that the runs alone show."""
    yield from _columns(runs)
    yield from _repeats(runs)
    yield from _failures(runs)
    if runs.centre_and_scale[1] == 0:
        yield Finding(
            f"Every run has the same output, {runs.centre_and_scale[0]:g}, so the fit is that "
            "constant. The runs cannot rule out rare larger or smaller values; check the output "
            "column, and add runs in the inputs' tails.",
            failed=True,
        )
    elif len(runs.used) < LEAST_RUNS:
        yield Finding(
            f"{len(runs.used)} runs are too few to check a model against. Use at least "
            f"{LEAST_RUNS}, and about ten for each input that matters.",
            failed=True,
        )


def _columns(runs: Runs) -> Iterator[Finding]:
    measure = measure_of(runs.inputs)
    columns = runs.points[runs.used].T
    for name, column, mean, sd in zip(
        runs.inputs.names, columns, measure.mean, measure.sd, strict=True
    ):
        span = f"{column.min():.4g} to {column.max():.4g}"
        if sd == 0 and np.allclose(column, mean, rtol=1e-6, atol=0):
            yield Finding(f"Input {name!r} is constant, so the model leaves it out.")
        elif sd == 0:
            yield Finding(
                f"Input {name!r} is stated to be the constant {mean:.4g}, but the runs span "
                f"{span}. Give it a distribution, or keep only the runs at that value.",
                failed=True,
            )
        elif np.ptp(column) <= 1e-9 * sd:
            yield Finding(
                f"Input {name!r} is constant in the runs ({column[0]:.4g}) but stated to vary, so "
                "its effect is unknown. Add runs that vary it, or state it as a number.",
                failed=True,
            )
        # A design may be several times wider or narrower than the inputs, and lean to one tail.
        elif (
            abs(np.median(column) - mean) > 3 * sd
            or column.std() > 8 * sd
            or (len(column) >= LEAST_RUNS and column.std() < sd / 8)
        ):
            yield Finding(
                f"The runs of {name!r} span {span}, far from its stated distribution (mean "
                f"{mean:.4g}, sd {sd:.4g}). Check the units of that column.",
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
