"""What a user has changed in a model from `build`, and how far a fit can follow that."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrisk._compat import ancestors
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, listing
from bayesrisk.findings import Finding
from bayesrisk.fits.checks import OF_THE_DRAWS
from bayesrisk.fits.fidelity import FittedFidelity, suffixes
from bayesrisk.fits.pymc_model import Built, Unsampled
from bayesrisk.gp.parts.trend import COEFFICIENTS
from bayesrisk.gp.priors import PriorOrValue, prior_of
from bayesrisk.pymc_models.graphs import Sampled, evaluated
from bayesrisk.runs.checks import check_runs
from bayesrisk.runs.runs import Runs
from bayesrisk.selection.structure import ModelStructure

EDITED_TREND = Check(
    "edited-trend",
    topic="Your own PyMC model",
    when="An explicit model's `coefficients` or `trend` were replaced, or have a potential.",
    fails=True,
    message=(
        "{names} no longer follow(s) the built model. A fit draws the coefficients again from the "
        "runs, under their built prior, so it does not show that edit."
    ),
    remedy="Edit coefficient_scale instead; or write the trend in a model of your own.",
)
ADDED_TERMS = Check(
    "added-terms",
    topic="Your own PyMC model",
    when="A built model has further observed variables or potentials.",
    fails=False,
    message=(
        "{names} informed the hyperparameters and any variables of yours. At each draw, the "
        "fit's functions follow from the runs alone."
    ),
    remedy="For measurements to bend the function itself, give them to CoKriging as a fidelity.",
)
REPLACED_PRIORS = Check(
    "replaced-priors",
    topic="Your own PyMC model",
    when="A built model's hyperparameter was replaced by something that no `Prior` describes.",
    fails=False,
    message=(
        "The fit has your draws of {names}. But what it prints as their priors, its log_prior and "
        "its own model still show the built ones."
    ),
    remedy="For sensitivity to the priors, use your own model and trace.",
)


def as_edited(
    before: FittedFidelity | Unsampled, built: Built, sampled: Sampled, suffix: str
) -> Unsampled:
    """One fidelity of a `built` model, with the priors and the outputs that it has now."""
    structure = replace(before.structure, is_plugin=False)
    findings = [finding for finding in before.findings if finding.code not in OF_THE_DRAWS]
    stated = {
        name: _prior_in(sampled, name + suffix, is_positive=declared.positive)
        for name, declared in structure.gp.hyperparameters.items()
    }
    undescribed = [name + suffix for name, prior in stated.items() if prior is None]
    if undescribed:
        findings.append(REPLACED_PRIORS.finding(names=listing(undescribed)))
    priors = structure.priors | {name: each for name, each in stated.items() if each is not None}

    runs = _runs_in(sampled, structure, suffix, is_alone=len(built.fidelities) == 1)
    if runs is not structure.runs:
        of_old_runs = set(check_runs(structure.runs, on_their_own=True))
        findings = [finding for finding in findings if finding not in of_old_runs]
        findings += check_runs(runs, on_their_own=True)
    structure = replace(structure, runs=runs, overrides=priors)
    return Unsampled(structure, before.chosen, tuple(findings))


def _prior_in(sampled: Sampled, name: str, *, is_positive: bool) -> PriorOrValue | None:
    """A hyperparameter's prior or fixed value in the model; None if it has neither."""
    model = sampled.model
    if name not in model.named_vars:
        raise InputError(f"The model has lost {name!r}. Keep every variable that build gave it.")
    values = sampled.values_of(name).reshape(sampled.count, -1)
    if model[name] not in model.free_RVs and not np.ptp(values, axis=0).any():
        return values[0].astype(float)
    for variable in (model[name], *_parents(model, name)):
        is_itself = variable in sampled.draws and np.array_equal(
            sampled.draws[variable].ravel(), values.ravel()
        )
        if is_itself:
            prior = prior_of(variable)
            return prior if prior and (prior.name != "Normal") == is_positive else None
    return None


def _parents(model: Any, name: str) -> set[Any]:
    """The named variables that one depends on directly."""
    variable = model[name]
    named = set(model.named_vars.values())
    return named.intersection(ancestors(variable.owner.inputs if variable.owner else [], named))


def _runs_in(sampled: Sampled, structure: ModelStructure, suffix: str, *, is_alone: bool) -> Runs:
    """The runs that the model was sampled with: those of `structure`, unless `y` has changed."""
    model = sampled.model
    runs = structure.runs
    if not structure.gp.size:
        return runs
    if model.named_vars.get("y" + suffix) not in model.observed_RVs:
        raise InputError(f"The model no longer observes y{suffix}. Leave its runs in it.")
    rows = np.sort(structure.subset_runs)
    outputs = sampled.observed(model["y" + suffix])
    are_points_kept = np.array_equal(evaluated(model["X" + suffix]), runs.points[rows])
    if are_points_kept and np.array_equal(outputs, runs.values[rows]):
        return runs
    # All else in a structure is relative to the outputs that it was chosen for.
    is_plain = not (structure.is_warped or structure.outliers or runs.bounds)
    has_every_run = len(rows) == len(runs.values) == runs.observations
    if not (are_points_kept and is_alone and is_plain and has_every_run):
        raise InputError(
            f"X{suffix} or y{suffix} has changed, and the model's structure and scales were chosen "
            "for the first ones. Build it again from the new runs."
        )
    return replace(runs, values=outputs.astype(float))


def check_additions(built: Built, sampled: Sampled) -> Iterator[Finding]:
    """Yield findings for the parts of an edited model that a fit's functions leave out."""
    model = sampled.model
    own = set()
    edited = []
    for fidelity, suffix in zip(built.fidelities, suffixes(len(built.fidelities)), strict=True):
        own |= {name + suffix for name in ("y", COEFFICIENTS, *fidelity.structure.priors)}
        if not built.is_explicit:
            continue
        coefficients = model.named_vars.get(COEFFICIENTS + suffix)
        if coefficients not in model.free_RVs:
            edited.append(COEFFICIENTS + suffix)
        elif _parents(model, "trend" + suffix) != {coefficients, model["X" + suffix]}:
            edited.append("trend" + suffix)
        elif coefficients in set(ancestors(model.potentials, model.observed_RVs)):
            edited.append(COEFFICIENTS + suffix)
    if edited:
        yield EDITED_TREND.finding(names=listing(edited))
    added = [each.name for each in (*model.observed_RVs, *model.potentials) if each.name not in own]
    if added:
        yield ADDED_TERMS.finding(names=listing(added))
