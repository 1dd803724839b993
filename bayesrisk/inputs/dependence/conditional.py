"""`conditional`: an input whose distribution is a function of other inputs.

The function is called once for each point of a grid of those inputs, and its quantiles are kept as
a table. So it need not take arrays, it costs no more than a fixed distribution, and a saved fit
holds no code.
"""

import base64
import graphlib
import inspect
import itertools
import math
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special, stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, listing
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.marginals import SCORES, quantiles_at
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.inputs.points import Absence

OWN_SCORES = np.linspace(-8.5, 8.5, 171)
_REACH = 7.5  # of the grid, in the given inputs' normal scores
_MOST_NODES = 301  # along one input
_MOST_CALLS = 5000
_NEGLIGIBLE = 4.75  # the normal score beyond which the function may fail: one in a million
_TEST_POINTS = 64
_MOST_ERROR = 0.05  # of the table, in the input's sds, at nine test points in ten


@dataclass(frozen=True, eq=False, repr=False)
class Conditional:
    """A `function` from the values of the inputs that are `given` to another's distribution."""

    function: Callable[..., Any]
    given: tuple[str, ...]

    def __repr__(self) -> str:
        return f"conditional on {', '.join(self.given)}"


def conditional(
    function: Callable[..., Any], *, given: str | Sequence[str] | None = None
) -> Conditional:
    """An input whose distribution depends on the values of other inputs.

    Parameters
    ----------
    function : callable
        It gets one value of each of those inputs, a category as its label. It returns a continuous
        SciPy distribution; or a number; or None where this input does not exist.
    given : str or a list of them, optional
        Those inputs' names, in the order of the function's arguments. By default they are the
        names of the arguments.

    Returns
    -------
    Conditional
        A marginal for `Inputs`.

    Examples
    --------
    >>> period = br.conditional(lambda Hs: br.lognormal(mean=6 + Hs, sd=1))
    >>> sea = br.Inputs({"Hs": br.weibull(mean=3, sd=1.5), "Tp": period})
    >>> print(sea.mean.round(1)["Tp"])
    9.0
    """
    if not callable(function):
        raise InputError(
            f"conditional takes a function, such as lambda Hs: scipy.stats.norm(6 + Hs), not "
            f"{function!r}."
        )
    if given is None:
        parameters = inspect.signature(function).parameters.values()
        given = [each.name for each in parameters if each.default is each.empty]
    names = (given,) if isinstance(given, str) else tuple(given)
    if not names or len(set(names)) < len(names):
        raise InputError(
            "A conditional input depends on one or more different inputs. Name the function's "
            "arguments after them, or state given."
        )
    return Conditional(function, names)


class Given(NamedTuple):
    """An input that another depends on: its quantiles at `SCORES`, and its values if discrete."""

    nodes: Array
    discrete: Discrete | None

    def axis(self, count: int) -> tuple[Array, Array]:
        """About `count` ascending values for a grid, and their normal scores."""
        if self.is_listed:
            assert self.discrete is not None
            chances = self.discrete.probabilities
            return self.discrete.values, special.ndtri(np.minimum(chances, 0.5))
        # They are closest together in the middle, where most of the probability is.
        scores = _REACH * np.sinh(np.linspace(-1, 1, count)) / np.sinh(1)
        scores = scores[np.argsort(abs(scores), kind="stable")]
        values, first = np.unique(self.at(scores), return_index=True)
        return values, scores[first]

    @property
    def is_listed(self) -> bool:
        """Whether a grid takes all of the input's values."""
        return self.discrete is not None and len(self.discrete.values) <= _MOST_NODES

    def at(self, scores: Array) -> Array:
        """The input's values at these normal scores."""
        return self.discrete(scores) if self.discrete else np.interp(scores, SCORES, self.nodes)

    def argument(self, value: float) -> Any:
        """What the user's function gets for this value: a text category is its label."""
        labels = self.discrete.labels if self.discrete else None
        return labels[int(value)] if labels and isinstance(labels[0], str) else np.float64(value)


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalTable:
    """A conditional input's quantiles, on a grid of the inputs that are `given`.

    Attributes
    ----------
    axes : list of arrays
        The grid's values of each given input.
    quantiles : array
        It has an axis for each of those, and a last one for `OWN_SCORES`.
    absences : tuple of Absence
        The categories in which the input has one value, or none.
    """

    given: tuple[str, ...]
    axes: list[Array]
    quantiles: Array
    absences: tuple[Absence, ...] = ()

    @classmethod
    def of(cls, name: str, stated: Conditional, given: Sequence[Given]) -> "ConditionalTable":
        """Tabulate the input `name`, and check the table against its function."""
        listed = math.prod(len(each.axis(0)[0]) for each in given if each.is_listed)
        others = sum(not each.is_listed and bool(np.ptp(each.nodes)) for each in given)
        count = min(int((_MOST_CALLS / listed) ** (1 / max(others, 1))), _MOST_NODES)
        if listed > _MOST_CALLS or (others and count < 5):
            raise InputError(_too_many(name, stated))
        axes, scores = zip(*(each.axis(count) for each in given), strict=True)
        distances = np.sqrt(sum(np.square(each) for each in np.ix_(*scores)))
        caller = _Caller(name, stated, given)
        rows = list(map(caller.quantiles, itertools.product(*axes), distances.ravel()))
        are_absent = np.reshape([row is None for row in rows], distances.shape)
        quantiles = _filled(name, rows, distances)
        absences = _absences(name, stated.given, given, quantiles, are_absent)
        table = cls(stated.given, list(axes), quantiles, absences)
        _check_table(table, caller)
        return table

    def __call__(self, given: Sequence[Array], scores: Array) -> Array:
        """The input where the others have the `given` values, and it has these normal scores."""
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for axis, values in zip([*self.axes, OWN_SCORES], [*given, scores], strict=True):
            places = np.interp(values, axis, np.arange(len(axis)))
            below = places.astype(np.intp)
            ahead = places - below
            sides = (below, 1 - ahead), (np.minimum(below + 1, len(axis) - 1), ahead)
            corners = [
                (cell * len(axis) + step, weight * share)
                for cell, weight in corners
                for step, share in sides
            ]
        first = self.quantiles.take(corners[0][0])
        # As changes from one corner, so that a constant keeps its digits.
        changes = (weight * (self.quantiles.take(cell) - first) for cell, weight in corners[1:])
        return np.asarray(first + sum(changes))

    def describe(self) -> dict[str, Any]:
        """The table as JSON, which `restore` reads."""
        packed = zlib.compress(self.quantiles.astype("<f8").tobytes(), 1)
        return {
            "given": list(self.given),
            "axes": [axis.tolist() for axis in self.axes],
            "table": base64.b64encode(packed).decode(),
            "absences": [list(absence) for absence in self.absences],
        }

    @classmethod
    def restore(cls, entry: Mapping[str, Any]) -> "ConditionalTable":
        """Rebuild a table from the JSON that `describe` gave."""
        axes = [np.array(axis, float) for axis in entry["axes"]]
        numbers = np.frombuffer(zlib.decompress(base64.b64decode(entry["table"])), "<f8")
        quantiles = numbers.reshape(*map(len, axes), len(OWN_SCORES))
        absences = tuple(Absence(*each) for each in entry["absences"])
        return cls(tuple(entry["given"]), axes, quantiles, absences)

    def __repr__(self) -> str:
        return f"conditional on {', '.join(self.given)}"


@dataclass(frozen=True)
class _Caller:
    """Calls the function of the conditional input `name`, and checks what it returns."""

    name: str
    stated: Conditional
    given: Sequence[Given]

    def quantiles(self, values: Sequence[float], distance: float) -> Array | None:
        """The quantiles at `OWN_SCORES` given these `values`; None where the input does not exist.

        They are NaN if the function fails at a point so far out, by `distance`, as not to matter.
        """
        arguments = [each.argument(x) for each, x in zip(self.given, values, strict=True)]
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return _quantiles_of(self.stated.function(*arguments))
        except Exception as error:
            if distance > _NEGLIGIBLE:
                return np.full(len(OWN_SCORES), np.nan)
            pairs = zip(self.stated.given, arguments, strict=True)
            where = ", ".join(f"{k} = {x if isinstance(x, str) else f'{x:.4g}'}" for k, x in pairs)
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
            raise InputError(
                f"The conditional input {self.name!r} has no distribution at {where}. {cause} Mend "
                "its function, or truncate the inputs that it depends on."
            ) from error


def _quantiles_of(result: Any) -> Array | None:
    if result is None:
        return None
    if isinstance(result, Real):
        quantiles = np.full(len(OWN_SCORES), float(result))
    elif isinstance(getattr(result, "dist", None), stats.rv_continuous):
        if not isinstance(result, stats.distributions.rv_frozen):
            raise InputError("It is inferred from measurements, and must be stated.")
        quantiles = quantiles_at(result, OWN_SCORES)
    else:
        raise InputError(f"It is {result!r}, not a continuous SciPy distribution, number or None.")
    if not np.isfinite(quantiles).all():
        raise InputError("SciPy rejects its parameters, or they are not finite.")
    return quantiles


def _filled(name: str, rows: list[Array | None], distances: Array) -> Array:
    """The table of `rows`, with the nearest row where the function failed.

    Where the input does not exist it is held at an ordinary value, which a fit has seen.
    """
    present = [k for k, row in enumerate(rows) if row is not None and np.isfinite(row[0])]
    if not present:
        raise InputError(f"The conditional input {name!r} never exists. Leave it out.")
    central: Any = rows[min(present, key=lambda k: distances.flat[k])]
    held = np.full(len(OWN_SCORES), central[len(OWN_SCORES) // 2])
    table = np.reshape([held if row is None else row for row in rows], (*distances.shape, -1))
    have_failed = np.isnan(table[..., 0])
    nearest = ndimage.distance_transform_edt(have_failed, None, False, True)
    return table[tuple(nearest)]


def _absences(
    name: str, names: Sequence[str], given: Sequence[Given], table: Array, are_absent: np.ndarray
) -> tuple[Absence, ...]:
    absences = []
    for axis, (parent, each) in enumerate(zip(names, given, strict=True)):
        if each.discrete is None or not each.discrete.labels:
            continue
        for place, code in enumerate(each.discrete.values.tolist()):
            values = table.take(place, axis)
            if not np.ptp(values):
                is_unused = bool(are_absent.take(place, axis).all())
                absences.append(Absence(name, parent, code, float(values.flat[0]), is_unused))
    return tuple(absences)


def _check_table(table: ConditionalTable, caller: _Caller) -> None:
    """Refuse a table that differs from its function between the grid's points."""
    cube = unit_sample(_TEST_POINTS, len(table.given), "sobol", np.random.default_rng(0))
    points = np.array(
        [each.at(z) for each, z in zip(caller.given, special.ndtri(cube.T), strict=True)]
    )
    places = np.searchsorted(OWN_SCORES, [-2, 0, 2])
    rows = {k: caller.quantiles(point, 0) for k, point in enumerate(points.T)}
    true = {k: row[places] for k, row in rows.items() if row is not None}
    if not true:
        return
    wanted = np.array(list(true.values()))
    found = table(list(points[:, list(true), None]), OWN_SCORES[places])
    sds = np.maximum(np.ptp(wanted, axis=1) / 4, wanted[:, 1].std() / 10)
    are_off = np.abs(found - wanted).max(axis=1) > _MOST_ERROR * sds + 1e-12 * abs(wanted).max()
    if are_off.mean() > 0.1:
        raise InputError(_too_many(caller.name, caller.stated))


def _too_many(name: str, stated: Conditional) -> str:
    return (
        f"The distribution of {name!r} changes too fast with {listing(stated.given)} to be "
        "tabulated. Condition it on fewer inputs; or make its own scatter the input, and compute "
        f"{name!r} in the simulator."
    )


def in_order(marginals: Mapping[str, Any]) -> list[str]:
    """The conditional inputs' names, each after all that it depends on. A cycle is refused."""
    waiting = {
        name: marginal.given
        for name, marginal in marginals.items()
        if isinstance(marginal, Conditional | ConditionalTable)
    }
    for name, given in waiting.items():
        for other in given:
            check_choice(f"input that {name!r} is conditional on:", other, list(marginals))
    try:
        ordered = list(graphlib.TopologicalSorter(waiting).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"The conditional inputs depend on one another in a cycle: "
            f"{' on '.join(map(repr, error.args[1][::-1]))}. Give one of them a distribution of "
            "its own."
        ) from None
    return [name for name in ordered if name in waiting]
