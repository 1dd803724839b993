"""Checks of a posterior under inputs other than those that it was fitted under."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, are_alike, check_inputs, have_the_same_fields, only
from bayesrisk.posteriors.functions import Functions
from bayesrisk.runs.coverage import (
    UNEXPLORED_RANGE,
    gaps_among_inputs,
    gaps_in_output,
    gaps_in_scenario,
)
from bayesrisk.runs.spread import Spread


def check_restatable(fitted: Inputs, inputs: Inputs) -> None:
    """Refuse new `inputs` that a fit made under the `fitted` inputs cannot serve.

    The names, their order and the categories must be the same, and a constant must keep its value.
    """
    check_inputs(inputs)
    if inputs.names != fitted.names or inputs.names.categories != fitted.names.categories:
        raise InputError(
            f"The new inputs must be {listing(fitted.names)}, in that order, with the same "
            "categories."
        )
    if not have_the_same_fields(inputs, fitted):
        raise InputError(
            "A fit works in the modes of its own fields, so they must stay as they were stated. "
            "For another field, fit the same runs again under the new inputs."
        )
    are_freed = (fitted.sd == 0) & ((inputs.sd > 0) | (inputs.mean != fitted.mean))
    if are_freed.any():
        raise InputError(
            f"{listing(fitted.sd.index[are_freed])} was constant in the fit, which knows nothing "
            "of other values. Keep it so, or fit to runs that vary it."
        )


def gaps_under(
    inputs: Inputs, functions: Functions, runs: Array, lacking: Sequence[int] = ()
) -> tuple[Finding, ...]:
    """Findings for the parts of the new `inputs` that the `(n, d)` runs leave unexplored.

    `functions` is the posterior that was fitted to those runs. `lacking` lists the columns of
    inputs that this fidelity does not have, which are ignored.
    """
    if are_alike(inputs, functions.inputs):
        return ()  # the fit's own checks have looked
    columns = np.setdiff1d(np.arange(len(inputs.coordinates)), lacking)
    findings = list(_fixed_out_of_range(inputs, functions.inputs, runs, columns))
    if inputs.distribution.sd[columns].any():
        fitted = only(functions.inputs, columns)
        findings += _among_inputs(only(inputs, columns), fitted, runs[:, columns])
    if not findings:
        spread = Spread.of(inputs, runs)
        outputs = (functions.uncut_typical(points) for points in (runs, spread.points))
        findings += [gap.finding for gap in gaps_in_output(spread, *outputs)]
    return tuple(dict.fromkeys(findings))


def _fixed_out_of_range(
    inputs: Inputs, fitted: Inputs, runs: Array, columns: np.ndarray
) -> Iterator[Finding]:
    for column in columns:
        name = inputs.coordinates[column]
        least = runs[:, column].min()
        greatest = runs[:, column].max()
        is_fixed = inputs.distribution.sd[column] == 0 < fitted.distribution.sd[column]
        if is_fixed and not least <= inputs.distribution.mean[column] <= greatest:
            span = f"{least:.4g} to {greatest:.4g}"
            yield UNEXPLORED_RANGE.finding(name=name, span=span, found=1)


def _among_inputs(inputs: Inputs, fitted: Inputs, runs: Array) -> list[Finding]:
    """Findings for gaps that the runs leave in the new `inputs`, whatever the output does.

    An input that is over half as wide as it was in `fitted` gets the usual checks for gaps. A fixed
    or narrower input may lie between the runs. It is reported only if it lies beyond them, alone or
    in combination with other inputs.
    """
    are_wide = inputs.distribution.sd > fitted.distribution.sd / 2
    wide = np.flatnonzero(are_wide)
    gaps = gaps_among_inputs(Spread.of(only(inputs, wide), runs[:, wide])) if len(wide) else []
    if (are_wide | (fitted.distribution.sd == 0)).all():
        return [gap.finding for gap in gaps]
    spread = Spread.of(inputs, runs)
    gaps += [gap for gap in gaps_among_inputs(spread) if gap.finding.code == UNEXPLORED_RANGE.code]
    gaps = gaps or gaps_in_scenario(Spread.of(fitted, runs), spread.points)
    return [gap.finding for gap in gaps]
