"""The forms of a fit as one `pm.Model`, in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk.fits.merging import numbered, suffixes
from bayesrisk.forms.form import Form
from bayesrisk.gp.priors import Prior
from bayesrisk.gp.solvers import likelihood_of


def build_model(forms: Sequence[Form]) -> Any:
    """For each level, the priors as named variables and the likelihood as the potential `y`."""
    with pymc().Model(model=None) as model:
        for form, suffix in zip(forms, suffixes(len(forms)), strict=True):
            _add_level(model, form, suffix)
    return model


def _add_level(model: Any, form: Form, suffix: str) -> None:
    pm = pymc()
    import pytensor.tensor as pt

    from bayesrisk.inference.op import LogDensity

    unconstrained = []
    for name, belief in form.beliefs.items():
        dims, shape = None, list[int]()
        if dimension := form.dimension(name):
            dims, shape = numbered(dimension, suffix), [form.process.sizes[name]]
            model.add_coord(dims, form.coords[dimension])
        if isinstance(belief, Prior):
            arguments = {key: np.resize(array, shape) for key, array in belief.arguments.items()}
            value = getattr(pm, belief.name)(name + suffix, **arguments, dims=dims)
        else:
            value = pm.Data(name + suffix, np.resize(belief, shape), dims=dims)
        standard = pt.atleast_1d(value) / form.unit(name)
        unconstrained.append(standard if name == "rho" else pt.log(standard))
    if unconstrained:
        value = LogDensity(likelihood_of(form.sampled))(pt.concatenate(unconstrained))[0]
        change_of_units = len(form.sampled.values) * np.log(form.runs.centre_and_scale[1])
        pm.Potential("y" + suffix, value - change_of_units)
