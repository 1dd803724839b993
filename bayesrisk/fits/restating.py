"""Giving a finished fit another distribution of its inputs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.inputs.joint import Inputs, only
from bayesrisk.runs.coverage import UNEXPLORED_RANGE, gaps_among_inputs
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.spread import Spread


def restated(record: FittedFidelity, inputs: Inputs) -> FittedFidelity:
    """The same functions under `inputs`, with a finding where the runs do not cover those."""
    old = record.runs.inputs
    _ = inputs.distribution
    if inputs.names != old.names or inputs.names.categories != old.names.categories:
        raise InputError(
            f"The new inputs must be {listing(old.names)}, in that order, with the same categories."
        )
    fixed = old.sd.index[(old.sd == 0) & ((inputs.sd > 0) | (inputs.mean != old.mean))]
    if len(fixed):
        raise InputError(
            f"{listing(fixed)} was constant in the fit, which knows nothing of other values. Keep "
            "it so, or fit to runs that vary it."
        )
    findings = dict.fromkeys([*record.findings, *_gaps(record.runs, inputs)])
    return replace(record, restated=inputs, findings=tuple(findings))


def _gaps(runs: Runs, inputs: Inputs) -> Iterator[Finding]:
    # A far narrower input may lie between the runs, where the fit has been checked already.
    spread = Spread.of(inputs, runs.points)
    are_wide = inputs.sd > runs.inputs.sd / 2
    columns = np.flatnonzero(are_wide)
    if len(columns):
        own = Spread.of(only(inputs, columns), runs.points[:, columns])
        yield from (found.finding for found in gaps_among_inputs(own))
    for _, finding in gaps_among_inputs(spread) if not are_wide.all() else ():
        if finding.code == UNEXPLORED_RANGE.code:
            yield finding
    for name, column in zip(inputs.names, runs.points.T, strict=True):
        is_fixed = inputs.sd[name] == 0 < runs.inputs.sd[name]
        if is_fixed and not column.min() <= inputs.mean[name] <= column.max():
            span = f"{column.min():.4g} to {column.max():.4g}"
            yield UNEXPLORED_RANGE.finding(name=name, span=span, found=1)
