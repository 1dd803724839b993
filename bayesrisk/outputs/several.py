"""`Fits`: a fit for each of several outputs, and quantities that join them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing, suggest
from bayesrisk.findings import Checked, Finding, concerning
from bayesrisk.fits.fit import Fit
from bayesrisk.outputs.combined import Combined
from bayesrisk.posterior import Posterior


class Values(Mapping[Any, Array]):
    """What the function of `combine` gets: an array for each output, or all as one by NumPy."""

    def __init__(self, names: Sequence[Hashable], arrays: Array) -> None:
        self._places = {name: k for k, name in enumerate(names)}
        self._arrays = arrays
        self.used: set[Hashable] = set()

    def __getitem__(self, name: Hashable) -> Array:
        check_output(name, self._places)
        self.used.add(name)
        return self._arrays[self._places[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        self.used |= set(self._places)
        return np.array(self._arrays, dtype, copy=copy)


class UnknownOutputError(InputError, KeyError):
    """Also a `KeyError`, as a mapping must raise."""

    __str__ = InputError.__str__


def check_output(name: Hashable, known: Mapping[Any, Any] | pd.Index) -> None:
    """Refuse a name that is no output's."""
    if name not in known:
        raise UnknownOutputError(
            f"There is no output {name!r}. {suggest(name, [*map(str, known)])}"
        )


def evaluate(function: Callable[[Values], Any], values: Values, shape: tuple[int, ...]) -> Array:
    """What a user's function makes of the outputs, which have this `shape`."""
    if not callable(function):
        raise InputError("combine takes a function, such as lambda y: y['stress'] / y['strength'].")
    result = as_floats("What the function of combine returns", function(values))
    if result.shape != shape:
        raise InputError(
            f"Given outputs of the shape {shape}, the function of combine returned {result.shape}. "
            "It must work on each entry, as np.maximum does and max does not."
        )
    if not np.isfinite(result).all():
        raise InputError(
            "The function of combine is not finite for some outputs that the fits allow. State the "
            "outputs' bounds, or guard it, as with np.maximum(y['area'], 1e-9)."
        )
    return result


class Fits(Checked, Mapping[Any, Fit]):
    """A mapping from each output's name to its `Fit`, as `fit_outputs` returns it.

    Attributes
    ----------
    inputs : Inputs
    reliable : bool
        Whether every output's fit is.
    warnings : list of str
    """

    def __init__(self, fits: Mapping[Any, Fit]) -> None:
        self._fits = dict(fits)
        self.inputs = next(iter(fits.values())).inputs
        self.findings = findings_of({name: fit.findings for name, fit in fits.items()})

    def __getitem__(self, name: Hashable) -> Fit:
        check_output(name, self._fits)
        return self._fits[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def combine(self, function: Callable[[Any], Any]) -> Posterior:
        """The posterior of a quantity of several outputs, which every estimator takes.

        Parameters
        ----------
        function : callable
            From a mapping of the outputs' names to arrays, to one array of the same shape. Only
            the outputs that it reads count, in the time and in the verdict.
        """
        typical = [fit.leave_one_out["observed"].median() for fit in self.values()]
        probe = Values(list(self), np.multiply.outer(typical, np.ones((2, 3))))
        evaluate(function, probe, (2, 3))
        names = [name for name in self if name in probe.used]
        if not names:
            raise InputError("The function of combine reads no output. Write y['name'] for one.")
        return Combined(
            f"A function of {listing(names)}",
            [self[name] for name in names],
            lambda values: evaluate(function, Values(names, values), values.shape[1:]),
            findings_of({name: self[name].findings for name in names}),
            len(names),
        )

    def __repr__(self) -> str:
        rows = {name: (fit.diagnostics.get("loo_q2"), fit.reliable) for name, fit in self.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["loo_q2", "reliable"])
        return self._printed(f"Fits of {len(self)} outputs", table.to_string())


def findings_of(outputs: Mapping[Any, Sequence[Finding]]) -> tuple[Finding, ...]:
    """The outputs' findings, each naming its output; one that all share is listed once."""
    first = next(iter(outputs.values()))
    shared = [finding for finding in first if all(finding in own for own in outputs.values())]
    shared *= len(outputs) > 1
    apart = (
        concerning(f"Output {k!r}", (f for f in own if f not in shared))
        for k, own in outputs.items()
    )
    return (*shared, *(finding for own in apart for finding in own))
