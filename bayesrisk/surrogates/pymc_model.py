"""A form as a `pm.Model`, in the user's units."""

from typing import Any

import numpy as np

from bayesrisk._compat import pymc
from bayesrisk.gp.likelihood import MarginalLikelihood
from bayesrisk.surrogates.form import DIMENSIONS, Form
from bayesrisk.surrogates.priors import Prior


def build_model(form: Form) -> Any:
    """The priors as named variables, and the marginal likelihood as the potential `y`."""
    pm = pymc()
    import pytensor.tensor as pt

    from bayesrisk.gp.op import LogDensity

    with pm.Model(coords=form.coords, model=None) as model:
        logarithms = []
        for name, belief in form.beliefs.items():
            dimension, size = DIMENSIONS[name], form.process.sizes[name]
            shape = (size,) if dimension else ()
            if isinstance(belief, Prior):
                arguments = {
                    key: np.resize(array, shape) for key, array in belief.arguments.items()
                }
                value = getattr(pm, belief.name)(name, **arguments, dims=dimension)
            else:
                value = pm.Data(name, np.resize(belief, shape), dims=dimension)
            logarithms.append(pt.log(pt.atleast_1d(value) / form.unit(name)))
        if logarithms:
            standard = LogDensity(MarginalLikelihood(form.process))(pt.concatenate(logarithms))[0]
            change_of_units = len(form.runs.used) * np.log(form.runs.centre_and_scale[1])
            pm.Potential("y", standard - change_of_units)
    return model
