"""`load`: any posterior, from the file that its `save` wrote."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesrisk._compat import PyMCModel
from bayesrisk.errors import InputError
from bayesrisk.fits import encoding
from bayesrisk.fits.fit import Fit
from bayesrisk.outputs.components import CURVE, Components
from bayesrisk.outputs.curve_fit import CURVE_QUANTITY, CurveFit, OfCurve
from bayesrisk.outputs.several import COMBINED, OUTPUTS, Fits, OfOutputs, restore_labels
from bayesrisk.posteriors.converged import CONVERGED
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.storage import Stored, read_file
from bayesrisk.pymc_models.adapter import OWN_MODEL, OwnPosterior
from bayesrisk.surrogates.single_fidelity import DDGPCE, DDGPCEKriging
from bayesrisk.surrogates.surrogate import ScoreFitter


def load(
    path: str | os.PathLike[str],
    *,
    function: Callable[[Any], Any] | None = None,
    model: PyMCModel | None = None,
    output: Any = None,
) -> Fit | Fits | CurveFit | OutputPosterior:
    """Read a posterior that its `save` wrote.

    The file holds numbers and text only, and runs no code. So any code of your own that the
    posterior rests on is passed again here, and is checked against the values that were saved.

    Parameters
    ----------
    function : callable, optional
        The one that was given to `combine`.
    model : pm.Model, optional
        The model of your own that was given to `from_pymc`.
    output : optional
        The `output` that was given with it, unless that was a variable's name.

    Returns
    -------
    Fit, Fits, CurveFit or OutputPosterior
        The kind that was saved.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> br.load("fit.nc").description == fit.description
    True
    """
    return read_file(Path(path), _Restorer(function, model, output).whole)


def load_fit(path: Path) -> Fit:
    """Read a file that must hold the `Fit` of one output."""
    return read_file(path, _fit)


@dataclass(frozen=True)
class _Restorer:
    """Makes each kind of posterior again, with the code that the user passed to `load`."""

    function: Callable[[Any], Any] | None
    model: Any
    output: Any

    def whole(self, stored: Stored) -> Fits | CurveFit | OutputPosterior:
        kind = stored.description["model"]
        if kind == OUTPUTS:
            names = restore_labels(stored.description["names"])
            return Fits(dict(zip(names, _fits(stored), strict=True)))
        if kind == CURVE:
            return CurveFit(_components(stored))
        return self._one_output(stored)

    def _one_output(self, stored: Stored) -> OutputPosterior:
        kind = stored.description["model"]
        if kind == COMBINED:
            parts = [self._one_output(part) for part in stored.parts]
            return OfOutputs.restore(stored, parts, self._needed_function())
        if kind == CURVE_QUANTITY:
            function = None if stored.description["built_in"] else self._needed_function()
            return OfCurve.restore(stored, _components(stored.parts[0]), function)
        if kind == CONVERGED:
            return _fit(stored.parts[0])._at_resolution(stored.description["resolution"])
        if kind == OWN_MODEL:
            return OwnPosterior.restore(stored, self.model, self.output)
        return _fit(stored)

    def _needed_function(self) -> Callable[[Any], Any]:
        if not callable(self.function):
            raise InputError(
                "it was made by combine, and a file holds no code. Pass the same function again, "
                "as in load(path, function=...)."
            )
        return self.function


def _fit(stored: Stored) -> Fit:
    if stored.description["model"] not in (encoding.SINGLE_LEVEL, encoding.MULTI_LEVEL):
        raise InputError("it does not hold the fit of one output. Save that on its own.")
    return Fit(encoding.restore(stored))


def _fits(stored: Stored) -> list[Fit]:
    """The fits that are the parts of `stored`, restored with one shared `Inputs`."""
    first = _fit(stored.parts[0])
    inputs = first.functions.inputs
    return [first, *(Fit(encoding.restore(part, inputs)) for part in stored.parts[1:])]


def _components(stored: Stored) -> Components:
    fits = _fits(stored)
    inputs = fits[0].functions.inputs
    fitter = ScoreFitter.restore(stored.description["fitter"], inputs, [DDGPCE, DDGPCEKriging])
    return Components.restore(stored, fits, fitter)
