"""The forms of a fit as one `pm.Model`, in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk.fits.merging import numbered, suffixes
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.solvers import likelihood_of


def build_model(forms: Sequence[ModelForm]) -> Any:
    """For each fidelity, the priors as named variables and the likelihood as the potential `y`."""
    with pymc().Model(model=None) as model:
        for form, suffix in zip(forms, suffixes(len(forms)), strict=True):
            _add_fidelity(model, form, suffix)
    return model


def _add_fidelity(model: Any, form: ModelForm, suffix: str) -> None:
    pm = pymc()
    import pytensor.tensor as pt

    from bayesrisk.inference.op import LogDensity

    unconstrained = []
    for name, prior in form.priors.items():
        declared, dims, shape = form.gp.hyperparameters[name], None, list[int]()
        if dimension := declared.coord:
            dims, shape = numbered(dimension, suffix), [declared.size]
            model.add_coord(dims, form.coords[dimension])
        if isinstance(prior, Prior):
            arguments = {key: np.resize(array, shape) for key, array in prior.arguments.items()}
            value = getattr(pm, prior.name)(name + suffix, **arguments, dims=dims)
        else:
            value = pm.Data(name + suffix, np.resize(prior, shape), dims=dims)
        standard = pt.atleast_1d(value) / form.unit(name)
        unconstrained.append(pt.log(standard) if declared.positive else standard)
    if unconstrained:
        value = LogDensity(likelihood_of(form.gp_of_subset))(pt.concatenate(unconstrained))[0]
        change_of_units = len(form.gp_of_subset.values) * np.log(form.runs.centre_and_scale[1])
        pm.Potential("y" + suffix, value - change_of_units)
