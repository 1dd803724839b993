"""Points as users give and get them, and as the arrays of numbers that the package works on.

Users and simulators have a table of *columns*. A *point* has the same entries, except that a random
field has a few modes in it in place of its many columns.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import optimize, spatial

from bayesrisk._convert import as_column, as_floats
from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_count, listing, suggest

MAX_INPUTS = 1000
_SAME_POINT = 0.005  # in sds; an input deck may keep few digits
_MOST_ASSIGNED = 2**24
_IN_SOME_CATEGORIES = " If it exists in only some categories, state it with bayesrisk.conditional."


class Absence(NamedTuple):
    """The input `name` has one `value` where the categorical input `parent` has this `code`.

    A table may leave its cell empty there. If it `is_unused`, it does not exist there, and whatever
    a table has for it is replaced.
    """

    name: str
    parent: str
    code: float
    value: float
    is_unused: bool


class Names(tuple[str, ...]):
    """A tuple of the inputs' names, which also records the inputs that are categories or counts.

    Attributes
    ----------
    categories : mapping
        The labels of each categorical input. Numeric arrays store a text label as its index here.
    integers : set of str
        The inputs that are counts.
    absences : tuple of Absence
        The inputs that exist, or vary, in only some categories of another.
    fields : mapping
        The names that stand for each random field: those of its columns, or of its modes.
    """

    categories: Mapping[str, Sequence[Any]]
    integers: frozenset[str]
    absences: tuple[Absence, ...] = ()
    fields: Mapping[str, tuple[str, ...]] = MappingProxyType({})

    def __new__(
        cls,
        names: Iterable[str],
        categories: Mapping[str, Sequence[Any]] | None = None,
        integers: Collection[str] = (),
        absences: Iterable[Absence] = (),
    ) -> Self:
        self = super().__new__(cls, names)
        self.categories = {k: tuple(v) for k, v in (categories or {}).items() if k in self}
        self.integers = frozenset(integers) & set(self)
        self.absences = tuple(x for x in absences if x.name in self and x.parent in self)
        return self

    @staticmethod
    def joined(first: "Names", second: "Names") -> "Names":
        """Two sets of names, one after the other, with all that is recorded of them."""
        return Names(
            [*first, *second],
            {**first.categories, **second.categories},
            first.integers | second.integers,
            [*first.absences, *second.absences],
        )

    def among(self, names: Iterable[str]) -> "Names":
        """Other `names`, of which those that are among these keep what is recorded of them."""
        return Names(names, self.categories, self.integers, self.absences)

    @cached_property
    def inputs(self) -> dict[str, Indices]:
        """The positions of each input's entries, in order. A field is one input, with several."""
        owners = {entry: name for name, entries in self.fields.items() for entry in entries}
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self):
            positions.setdefault(owners.get(name, name), []).append(position)
        return {name: np.array(each) for name, each in positions.items()}

    @property
    def first_entries(self) -> list[int]:
        """The position of each input's first entry."""
        return [int(entries[0]) for entries in self.inputs.values()]

    @property
    def columns(self) -> "Names":
        """The names of the columns that users and simulators have for points with these names."""
        return self

    @property
    def leave_out(self) -> bool:
        """Whether a point says less than its columns, so that runs scatter about any fit."""
        return False

    def of_columns(self, table: Array) -> Array:
        """The point of each row of a `table` of `columns`."""
        return table

    def to_columns(self, points: Array, *, with_rest: bool = True) -> Array:
        """The `columns` of each point; `with_rest` adds a draw of what the points `leave_out`."""
        return points

    def gradients_of(self, table: Array, gradients: Array) -> Array:
        """Derivatives in a point's entries, from `gradients` in the `columns` at a `table`."""
        return gradients

    def filled(self, points: Array) -> Array:
        """`(n, d)` `points`, with each input at its one value in a category where it has one."""
        points = points.copy() if self.absences else points
        for name, parent, code, value, is_unused in self.absences:
            column = points[:, self.index(name)]
            column[(points[:, self.index(parent)] == code) & (is_unused | np.isnan(column))] = value
        return points

    @property
    def texts(self) -> dict[str, Sequence[str]]:
        """The labels of each categorical input whose labels are text, by the input's name."""
        return {k: labels for k, labels in self.categories.items() if isinstance(labels[0], str)}

    def codes(self, name: str) -> Array:
        """The numbers that stand for an input's categories."""
        labels = self.categories[name]
        return np.array(range(len(labels)) if name in self.texts else labels, float)

    def frame(self, points: Array, index: Any = None) -> pd.DataFrame:
        """`(n, d)` points as a DataFrame of their columns, with text labels and integer counts."""
        table = pd.DataFrame(self.to_columns(points), index, list(self.columns), copy=True)
        for name, labels in self.texts.items():
            table[name] = np.array(labels, object)[table[name].to_numpy(np.intp)]
        for name in (name for name in self.integers if not (table[name] % 1).any()):
            table[name] = table[name].astype(np.int64)
        return table

    def for_simulator(self, points: Array) -> np.ndarray:
        """The points' columns to pass to a simulator; an object array, if any labels are text."""
        return self.frame(points).to_numpy(object) if self.texts else self.to_columns(points).copy()

    def describe(self) -> dict[str, Any]:
        """The names, categories and counts as JSON, which `restore` reads."""
        return {
            "names": list(self),
            "categories": self.categories,
            "integers": sorted(self.integers),
            **({"absences": [*map(list, self.absences)]} if self.absences else {}),
        }

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """Rebuild the names from the JSON that `describe` gave."""
        return cls(
            description["names"],
            description.get("categories"),
            description.get("integers", ()),
            [Absence(*each) for each in description.get("absences", ())],
        )


def as_table(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A DataFrame from a mapping that has one number, or a list, for each name."""
    try:
        return pd.DataFrame(columns if any(map(np.ndim, columns.values())) else [columns])
    except ValueError as error:
        raise InputError(
            f"Each input needs one number, or a list of one length: {error}."
        ) from None


def as_points(X: Any, names: Sequence[str]) -> Array:
    """Finite `(n, d)` points, from columns in a DataFrame or mapping (by name) or an array."""
    names = names if isinstance(names, Names) else Names(names)
    return names.of_columns(_as_columns(X, names.columns))


def _as_columns(points: Any, names: Names) -> Array:
    if isinstance(points, pd.Series) and set(names) <= set(points.index):
        points = points.to_dict()
    if isinstance(points, Mapping):
        points = as_table(points)
    labels = points.index if isinstance(points, pd.DataFrame) else None
    if isinstance(points, pd.DataFrame):
        points = points.iloc[:, _positions(names, [str(column) for column in points.columns])]
    array = as_floats("Input values", _coded(points, names) if names.texts else points)
    if array.ndim == 1:
        array = array[:, None] if len(names) == 1 else array[None, :]
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(
            f"Expected a row for each point and {len(names)} column(s), {listing(names)}, "
            f"but the shape is {np.shape(points)}."
        )
    array = names.filled(array)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"Input {names[column]!r} is {array[row, column]} in row "
            f"{row if labels is None else labels[row]}. Fill the value in, or remove the row."
            + _IN_SOME_CATEGORIES
            * bool(names.categories)
        )
    for name, known in names.categories.items():
        strange = np.setdiff1d(array[:, names.index(name)], names.codes(name))
        if len(strange):
            raise InputError(
                f"Input {name!r} is {strange[0]:g}, which is not among {listing(known)}."
            )
    return array


def _positions(names: Names, columns: list[str]) -> list[int]:
    """The position of each of the `names` among a table's `columns`."""
    counts = Counter(columns)
    for name in names:
        if not counts[name]:
            others = list(counts - Counter(names)) or columns
            raise InputError(f"The table has no column {name!r}. {suggest(name, others)}")
        if counts[name] > 1:
            raise InputError(f"The table has two columns named {name!r}. Keep one.")
    positions = {column: position for position, column in enumerate(columns)}
    return [positions[name] for name in names]


def _coded(points: Any, names: Names) -> Any:
    """`points`, with each text label replaced by its position among the input's categories."""
    if isinstance(points, np.ndarray) and points.dtype.kind == "f":
        return points
    cells = np.array(points, object)
    if cells.size % len(names) or (cells.ndim > 1 and cells.shape[-1] != len(names)):
        return np.zeros(cells.shape)  # which is refused for its shape
    rows = cells.reshape(-1, len(names))
    for name, labels in names.texts.items():
        column = rows[:, names.index(name)]
        codes = {x: code_of(name, x, labels) for x in set(column) if isinstance(x, str)}
        column[:] = [codes.get(x, x) for x in column]
    return rows


def code_of(name: str, text: str, labels: Sequence[str]) -> int:
    """The index of `text` in the `labels` of input `name`, ignoring case if necessary."""
    for key in (str.strip, lambda each: each.strip().casefold()):
        keys = [*map(key, labels)]
        if key(text) in keys:
            return keys.index(key(text))
    raise InputError(f"Input {name!r} has no category {text!r}. {suggest(text, labels)}")


def as_runs(X: Any, y: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """A user's runs as checked arrays: `(n, d)` points and `(n,)` outputs."""
    points = as_points(X, names)
    return points, as_column("y", y, len(points), X.index if isinstance(X, pd.DataFrame) else None)


def match(points: Array, wanted: Array, mean: Array, sd: Array) -> Indices:
    """For each of `points`, the index of the row of `wanted` that equals it but for rounding.

    It is -1 for a point that matches no row, or repeats an earlier point. `mean` and `sd` scale the
    inputs.
    """
    scale = np.where(sd > 1e-12 * np.abs(mean), sd, 0.2 * np.abs(mean) + 1e-100)
    # Far from the mean, rounding grows with the distance.
    points, wanted = (np.arcsinh((table - mean) / scale) for table in (points, wanted))
    gaps, rows = spatial.KDTree(wanted).query(points, p=np.inf)
    close = np.flatnonzero((gaps <= _SAME_POINT) & ~pd.DataFrame(points).duplicated().to_numpy())
    matched = np.full(len(points), -1)
    if len(set(rows[close])) < len(close) and len(close) * len(wanted) <= _MOST_ASSIGNED:
        # Rounding may bring two runs nearest to one point.
        distances = spatial.distance.cdist(points[close], wanted, "chebyshev")
        assigned, partners = optimize.linear_sum_assignment(np.minimum(distances, 1) ** 2)
        matched[close[assigned]] = np.where(
            distances[assigned, partners] <= _SAME_POINT, partners, -1
        )
    else:
        matched[close] = np.where(pd.Index(rows[close]).duplicated(), -1, rows[close])
    return matched


def check_names(names: list[Any]) -> tuple[str, ...]:
    """The inputs' names, refusing too many, any that is no text, and any that comes twice."""
    check_count("The number of inputs", len(names), most=MAX_INPUTS)
    return check_distinct(names)


def check_distinct(names: list[Any]) -> tuple[str, ...]:
    """The names, refusing any that is no text, and any that comes twice."""
    counts = Counter(map(str, names))
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name must be text that is not empty, not {name!r}.")
        if counts[name] > 1:
            raise InputError(f"Two inputs are named {name!r}. Rename one.")
    return tuple(names)
