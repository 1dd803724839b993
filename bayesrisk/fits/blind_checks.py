"""Checks of a finished fit where leave-one-out is blind: between and beyond its runs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesrisk._types import Indices
from bayesrisk.checks.of_gaps import FEW_VALUES, HELD_OUT_GROUPS
from bayesrisk.findings import Finding
from bayesrisk.fits.arviz_groups import median_parameters
from bayesrisk.forms.candidates import LowerFidelities
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.gap_checks import gaps_in_output
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.query import QueryPoints
from bayesrisk.gp.solvers import condition
from bayesrisk.inputs.spread import Spread


def check_blind_spots(
    form: ModelForm, posterior: xr.Dataset, lower: LowerFidelities, *, flat: bool
) -> Iterator[Finding]:
    """Check for outputs cut off beyond the runs, then for held-out groups predicted badly.

    It yields only the first that fails, at the median of the hyperparameters.
    """
    typical = median_parameters(form, posterior)
    conditional = condition([*lower, (form.gp, typical)], flat=flat)
    runs = form.runs
    means = (
        conditional.mean(QueryPoints(form.expansion.standardise(points)))
        for points in (runs.points, runs.spread.points)
    )
    found = gaps_in_output(runs.spread, *means)
    if found:
        yield found[0].finding
    elif form.mesh is None:
        yield from _held_out(form, conditional)


def _held_out(form: ModelForm, conditional: Conditional) -> Iterator[Finding]:
    """Predict each group of runs from the others.

    Each run's error counts for the share of the inputs that is nearest to it.
    """
    runs = form.runs
    limits = HELD_OUT_GROUPS.limits
    spread = Spread.of(runs.inputs, runs.points[runs.used])
    groupings = dict(_groupings(spread))
    if not groupings:
        return
    weights = np.bincount(spread.nearest[1], minlength=len(spread.runs)) / len(spread.sample)
    stated = weights @ form.gp.noise.stated_variance
    results = conditional.leave_groups_out(groupings.values())
    for group, (errors, variances) in zip(groupings, results, strict=True):
        square = weights @ form.gp.of_outputs(conditional.curve, errors, variances)[1] ** 2
        score = np.sqrt(weights @ (errors**2 / variances))
        if square - stated > (1 - limits["q2"]) * form.gp.values.var() or score > limits["sds"]:
            error = np.sqrt(square) * runs.centre_and_scale[1]
            yield HELD_OUT_GROUPS.finding(group=group, error=error, score=score)
            return


def _groupings(spread: Spread) -> Iterator[tuple[str, Indices]]:
    """Ways to number the runs so that those which give one another away share a number."""
    for column, position in enumerate(spread.columns):
        settings = spread.settings(column)
        if settings is not None and spread.steps(column)[1].max() > FEW_VALUES.limits["share"]:
            yield f"at one value of {spread.inputs.names[position]!r}", settings
    crowds = spread.crowds()
    if crowds is not None:
        yield "of a crowd", crowds
