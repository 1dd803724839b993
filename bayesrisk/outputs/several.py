"""`Fits`: a fit for each of several outputs, and quantities computed from them."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from bayesrisk._convert import as_floats
from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing, suggest
from bayesrisk.findings import Checked, Finding, announce, concerning
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.joint import Inputs
from bayesrisk.outputs.combined import Combined
from bayesrisk.posteriors.output import OutputPosterior
from bayesrisk.posteriors.restating import check_restatable
from bayesrisk.posteriors.storage import ARRAYS, Stored, array_group, write_file

# What their files call several outputs, and a function of those.
OUTPUTS = "outputs"
COMBINED = "combined"


class Values(Mapping[Any, Array]):
    """The argument of a user's `combine` function: a mapping from output names to arrays.

    NumPy takes it as one stacked array. `used` records which outputs were read.
    """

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
    """The error for an unknown output's name. It is also a `KeyError`, as a mapping must raise."""

    __str__ = InputError.__str__


def check_output(name: Hashable, known: Mapping[Any, Any] | pd.Index) -> None:
    """Refuse a name that is no output's."""
    if name not in known:
        raise UnknownOutputError(
            f"There is no output {name!r}. {suggest(name, [*map(str, known)])}"
        )


@dataclass(frozen=True, eq=False)
class NamedFunction:
    """Wraps a user's `function` of outputs by name, so that it takes one stacked array.

    The array's first axis runs over the outputs, in the order of `names`.
    """

    function: Callable[[Any], Any]
    names: Sequence[Hashable]

    @classmethod
    def reading(cls, function: Any, names: Sequence[Hashable], outputs: Array) -> "NamedFunction":
        """Wrap `function` with only the `names` that it reads, found by a trial on `outputs`."""
        if not callable(function):
            raise InputError(
                "combine takes a function, such as lambda y: y['stress'] / y['strength']."
            )
        given = Values(names, outputs)
        _called(function, given, outputs.shape[1:])
        if not given.used:
            raise InputError("The function of combine reads no output. Write y['name'] for one.")
        return cls(function, [name for name in names if name in given.used])

    def __call__(self, outputs: Array) -> Array:
        return _called(self.function, Values(self.names, outputs), outputs.shape[1:])

    def __reduce__(self) -> tuple[Callable[..., "NamedFunction"], tuple[Any, ...]]:
        """Pickle the function by value, so that a lambda can be pickled too."""
        return _unpickled, (cloudpickle.dumps(self.function), self.names)


def _unpickled(function: bytes, names: Sequence[Hashable]) -> NamedFunction:
    return NamedFunction(cloudpickle.loads(function), names)


def _called(function: Callable[[Any], Any], values: Values, shape: tuple[int, ...]) -> Array:
    """Call a user's `combine` function, refusing a result that does not have this `shape`."""
    result = as_floats("What the function of combine returns", function(values))
    if result.shape != shape:
        raise InputError(
            f"Given outputs of the shape {shape}, the function of combine returned {result.shape}. "
            "It must work on each entry, as np.maximum does and max does not."
        )
    return result


def describe_labels(labels: Iterable[Any]) -> list[Any]:
    """Outputs' names, or a curve's positions, as JSON."""
    described: list[Any] = []
    for label in labels:
        if isinstance(label, tuple):
            described.append(describe_labels(label))
        elif isinstance(label, pd.Timestamp | pd.Timedelta):
            described.append({type(label).__name__: label.isoformat()})
        elif isinstance(label, str | Real | np.bool_):
            described.append(label.item() if isinstance(label, np.generic) else label)
        else:
            raise InputError(f"The name {label!r} cannot be saved. Name it by text or a number.")
    return described


def restore_labels(described: list[Any]) -> list[Any]:
    """Outputs' names, or a curve's positions, from the JSON that `describe_labels` gave."""
    labels: list[Any] = []
    for entry in described:
        if isinstance(entry, list):
            labels.append(tuple(restore_labels(entry)))
        elif isinstance(entry, dict):
            [(kind, text)] = entry.items()
            labels.append(pd.Timestamp(text) if kind == "Timestamp" else pd.Timedelta(text))
        else:
            labels.append(entry)
    return labels


def check_same_function(observed: Array, stored: Array) -> None:
    """Refuse a function, given to `load`, that is not the one which was saved.

    `observed` holds its values at the runs, and `stored` the values that were saved.
    """
    if not np.allclose(observed, stored, rtol=1e-9, atol=1e-9 * np.ptp(stored)):
        raise InputError(
            "at the runs, this function does not give the values that were saved. Pass the one "
            "that was given to combine."
        )


class OfOutputs(Combined):
    """The posterior of a user's function of several outputs, as `Fits.combine` returns it."""

    def __init__(self, parts: Sequence[OutputPosterior], function: NamedFunction) -> None:
        super().__init__(f"A function of {listing(function.names)}", parts, function, len(parts))
        self._function = function
        pairs = zip(function.names, parts, strict=True)
        self.findings = findings_of({name: part.findings for name, part in pairs})
        self._observed()  # so that a function that is not finite is refused at once

    @cached_property
    def levels(self) -> tuple[OutputPosterior, ...]:
        """The same quantity at each fidelity that all the combined outputs have, lowest first."""
        below = zip(*(part.levels[:-1] for part in self._parts), strict=False)
        return (*(OfOutputs(parts, self._function) for parts in below), self)

    def _restated(self, inputs: Inputs) -> "OfOutputs":
        return OfOutputs([part._restated(inputs) for part in self._parts], self._function)

    def _stored(self) -> Stored:
        description = {"model": COMBINED, "names": describe_labels(self._function.names)}
        groups = {ARRAYS: array_group({"observed": self._observed()})}
        return Stored(description, groups, [part._stored() for part in self._parts])

    @classmethod
    def restore(
        cls, stored: Stored, parts: Sequence[OutputPosterior], function: Callable[[Any], Any]
    ) -> "OfOutputs":
        """Rebuild the posterior from saved data, given its outputs' posteriors and `function`."""
        combined = cls(parts, NamedFunction(function, restore_labels(stored.description["names"])))
        check_same_function(combined._observed(), stored.arrays["observed"])
        return combined

    def __reduce__(self) -> tuple[Callable[..., "OfOutputs"], tuple[Any, ...]]:
        return OfOutputs, (self._parts, self._function)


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

    def combine(self, function: Callable[[Any], Any]) -> OutputPosterior:
        """The posterior of a quantity of several outputs, such as a margin or a utilisation.

        The function sees what would be observed: each output with its noise, inside its bounds.

        Parameters
        ----------
        function : callable
            From a mapping of the outputs' names to arrays, to one array of the same shape. Only
            the outputs that it reads are evaluated, and only their checks affect `reliable`.

        Returns
        -------
        OutputPosterior
            Every estimator takes it.

        Examples
        --------
        >>> margin = fits.combine(lambda y: y["strength"] - y["stress"])
        >>> margin
        A function of 'stress', 'strength': reliable
        """
        typical = [fit.leave_one_out["observed"].median() for fit in self.values()]
        named = NamedFunction.reading(
            function, list(self), np.multiply.outer(typical, np.ones((2, 3)))
        )
        return OfOutputs([self[name] for name in named.names], named)

    def with_inputs(self, inputs: Inputs) -> "Fits":
        """The same fits under another distribution of their inputs; see `Fit.with_inputs`.

        Returns
        -------
        Fits
        """
        check_restatable(next(iter(self.values())).functions.inputs, inputs)
        restated = Fits({name: fit._restated(inputs) for name, fit in self.items()})
        announce(restated.findings, known=self.findings)
        return restated

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits to one netCDF file, which `load` reads."""
        description = {"model": OUTPUTS, "names": describe_labels(self)}
        write_file(Stored(description, parts=[fit._stored() for fit in self.values()]), Path(path))

    def __repr__(self) -> str:
        rows = {name: (fit.diagnostics.get("loo_q2"), fit.reliable) for name, fit in self.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["loo_q2", "reliable"])
        return self._printed(f"Fits of {len(self)} outputs", table.to_string())


def findings_of(
    outputs: Mapping[Any, Sequence[Finding]], kind: str = "Output"
) -> tuple[Finding, ...]:
    """Several outputs' findings as one tuple, each naming its output after the word `kind`.

    A finding that all the outputs share is listed once, with no name.
    """
    first, *others = outputs.values()
    shared = [f for f in first if others and all(f in findings for findings in others)]
    named = list(shared)
    for name, findings in outputs.items():
        named += concerning(f"{kind} {name!r}", (f for f in findings if f not in shared))
    return tuple(named)
