"""`build(explicit=True)`: each fidelity's variables, as the theory page has them."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bayesrisk._compat import PyMCModel, Tensor, pymc
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_count
from bayesrisk.fits.fidelity import FittedFidelity, suffixes
from bayesrisk.fits.pymc_model import Built, Unsampled, add_hyperparameter
from bayesrisk.gp.parts.trend import COEFFICIENTS


def explicit_model(fidelities: Sequence[FittedFidelity | Unsampled]) -> PyMCModel:
    """The joint `pm.Model` of the `fidelities`, in the user's units."""
    for fidelity in fidelities:
        _check(fidelity)
    built = Built(tuple(fidelities), is_explicit=True)
    with pymc().Model(model=None) as model:
        for number in range(len(fidelities)):
            _add_fidelity(model, built, number)
    return model


def _check(fidelity: FittedFidelity | Unsampled) -> None:
    structure = fidelity.structure
    features = {
        Feature.EXPLICIT: True,
        Feature.MARKOV: structure.mesh,
        Feature.BIFIDELITY: isinstance(fidelity, FittedFidelity) and fidelity.mapped_runs,
    }
    refuse_conflicts(structure.runs.features | present(features))
    if structure.runs.transform.is_constant:
        raise InputError("Every run has the same output, so there is no model. Check the runs.")


def _add_fidelity(model: Any, built: Built, number: int) -> None:
    from bayesrisk.explicit.observations import add_outputs
    from bayesrisk.explicit.process import Process, variables_of
    from bayesrisk.explicit.scaling import Scaled

    pm = pymc()
    structure = built.fidelities[number].structure
    suffix = suffixes(len(built.fidelities))[number]
    transform = structure.runs.transform
    points = built.add_points(model, number)
    for name, declared in structure.gp.hyperparameters.items():
        unit = structure.unit(name)
        scaling = {} if declared.positive or unit == 1 else {"transform": Scaled(0.0, unit)}
        add_hyperparameter(model, structure, name, suffix, **scaling)

    model.add_coord("term" + suffix, structure.coords["term"])
    means = transform.coefficients(np.zeros(len(structure.expansion)))
    sds = structure.gp.trend.sd_expression(variables_of(model, structure, suffix), transform.scale)
    scaled = Scaled(means, transform.scale)
    pm.Normal(COEFFICIENTS + suffix, means, sds, dims="term" + suffix, transform=scaled)

    process = Process(model, built, number)
    pm.Deterministic("trend" + suffix, process.trend(points), dims="run" + suffix)
    add_outputs(process.runs, "y" + suffix, "run" + suffix)


class ExplicitProcess(Protocol):
    """What `process_of` returns. Its class is in `process.py`, which imports PyMC."""

    mean_func: Any
    cov_func: Any

    def expression(self, X: Any) -> tuple[Tensor, Tensor]:
        """The output's mean and covariance at `X`, given the model's variables and all the runs."""


def process_of(model: PyMCModel, fidelity: int = -1) -> ExplicitProcess:
    """The Gaussian process in a model from `build(explicit=True)`, to add terms of your own with.

    It is made of the model's variables as they are now, so call it again after `pm.do`.

    Parameters
    ----------
    fidelity : int
        Which one, counted from 0; by default the highest.

    Returns
    -------
    ExplicitProcess
        Its `mean_func` and `cov_func` are `pm.gp` objects, of points in the inputs' own units. They
        are its prior, given the runs of any lower fidelities; `cov_func` is None for a polynomial.
        `expression(X)` gives the output's mean and covariance given its own runs too, with `X` as
        in `Fit.expression`.

    Examples
    --------
    >>> model = br.DDGPCE(inputs, degree=2).build(X, stress(X), explicit=True)
    >>> mean, covariance = br.process_of(model).expression({"load": [8, 10], "width": 2})
    >>> mean.ndim, covariance.ndim
    (1, 2)
    """
    from bayesrisk.explicit.process import Process

    built = Built.of(model) if isinstance(model, pymc().Model) else None
    if not built or not built.is_explicit:
        raise InputError(
            "process_of takes a model from build(..., explicit=True). For a finished fit, use its "
            "expression."
        )
    count = len(built.fidelities)
    return Process(model, built, check_count("fidelity", fidelity, -count, count - 1) % count)
