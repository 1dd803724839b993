"""`FieldCoordinates`: the way between a simulator's columns and points that hold fields' modes."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError
from bayesrisk.inputs.any_marginal import describe_marginal, restore_marginal
from bayesrisk.inputs.fields.field import Field
from bayesrisk.inputs.fields.modes import Modes
from bayesrisk.inputs.points import Names, check_distinct

_GRAIN = 2.0**-26  # of a normal score


@dataclass(frozen=True, eq=False)
class Fields:
    """The random fields among some inputs.

    Attributes
    ----------
    modes : mapping
        Those of each field, by its name. Correlated fields have the same weights.
    pearson, latent : (f, f) arrays
        The correlation of the fields' values at one place, and that of their normal scores.
    """

    modes: Mapping[str, Modes]
    pearson: Array
    latent: Array

    def mode_names(self, name: str) -> list[str]:
        """What the amplitudes of one field's modes are called."""
        return [f"{name} mode {number + 1}" for number in range(len(self.modes[name]))]

    @cached_property
    def _mixing(self) -> Array:
        return np.linalg.cholesky(self.latent)

    def rests(self, amplitudes: Array) -> Iterator[Array]:
        """Yield, for each field, `(n, p)` draws of the normal scores that its modes leave out.

        A row's `amplitudes`, of all the fields, are the seed of its draw. So a point has the same
        columns whenever it is asked for, and at every fidelity.
        """
        rounded = np.round(amplitudes, 4) + 0.0
        seeds = [int.from_bytes(hashlib.sha256(row.tobytes()).digest()) for row in rounded]
        for shares, modes in zip(self._mixing, self.modes.values(), strict=True):
            normals = np.zeros((len(seeds), len(modes.weights)))
            for source in np.flatnonzero(shares).tolist():
                for row, seed in zip(normals, seeds, strict=True):
                    rng = np.random.default_rng([seed, source])
                    row += shares[source] * rng.standard_normal(len(row))
            yield modes.rest(normals)

    def describe(self) -> tuple[dict[str, Any], Array]:
        """As plain data for `restore`: JSON, and a vector of every field's places and weights."""
        entries = {}
        arrays = []
        for name, modes in self.modes.items():
            field = modes.field
            entries[name] = {
                "marginal": describe_marginal(field.marginal),
                "lengths": field.lengths.tolist(),
                "kernel": field.kernel,
                "modes": field.modes,
                "columns": field.columns and list(field.columns),
                "shape": list(modes.weights.shape),
            }
            arrays.append(np.hstack([field.places, modes.weights]).ravel())
        matrices = {"pearson": self.pearson.tolist(), "latent": self.latent.tolist()}
        return {"each": list(map(list, entries.items())), **matrices}, np.concatenate(arrays)

    @classmethod
    def restore(cls, description: Mapping[str, Any], vector: Array) -> Self:
        """Rebuild the fields from what `describe` gave."""
        modes = {}
        for name, entry in description["each"]:
            count, kept = entry["shape"]
            lengths = np.array(entry["lengths"])
            its_part, vector = np.split(vector, [count * (len(lengths) + kept)])
            places, weights = np.hsplit(its_part.reshape(count, -1), [len(lengths)])
            marginal = restore_marginal(entry["marginal"])
            columns = entry["columns"] and tuple(entry["columns"])
            field = Field(marginal, places, lengths, entry["kernel"], entry["modes"], columns)
            modes[name] = Modes(field, weights)
        return cls(modes, np.array(description["pearson"]), np.array(description["latent"]))


class FieldCoordinates(Names):
    """The names of a point's entries, where each field has its modes in place of its columns."""

    random_fields: Fields
    _columns: Names

    @classmethod
    def of(cls, names: Names, fields: Fields) -> Self:
        """`names` have each field's `mode_names`, side by side."""
        self = cls(names, names.categories, names.integers, names.absences)
        self.random_fields = fields
        self.fields = {name: tuple(fields.mode_names(name)) for name in fields.modes}
        of_fields = {name: modes.field.columns_of(name) for name, modes in fields.modes.items()}
        columns = [column for name in self.inputs for column in of_fields.get(name, [name])]
        check_distinct([*columns, *of_fields])
        self._columns = names.among(columns)
        self._columns.fields = of_fields
        return self

    @property
    def columns(self) -> Names:
        return self._columns

    @property
    def leave_out(self) -> bool:
        return any(len(modes) < len(modes.weights) for modes in self.random_fields.modes.values())

    def _each_field(self) -> Iterator[tuple[Modes, Indices, Indices]]:
        """Yield each field's modes, with its positions in a point and among the columns."""
        for name, modes in self.random_fields.modes.items():
            yield modes, self.inputs[name], self.columns.inputs[name]

    def _moved(self, rows: Array, source: Names, goal: Names) -> Array:
        """A table for the names `goal` that has the `rows`' values of all but the fields."""
        table = np.empty((len(rows), len(goal)))
        for name in self.inputs.keys() - self.fields.keys():
            table[:, goal.inputs[name]] = rows[:, source.inputs[name]]
        return table

    def of_columns(self, table: Array) -> Array:
        points = self._moved(table, self.columns, self)
        for modes, entries, columns in self._each_field():
            _check_support(modes.field, table[:, columns], [self.columns[i] for i in columns])
            points[:, entries] = modes.field.scores_of(table[:, columns]) @ modes.weights
        return points

    def to_columns(self, points: Array, *, with_rest: bool = True) -> Array:
        table = self._moved(points, self, self.columns)
        amplitudes = np.hstack([points[:, self.inputs[name]] for name in self.fields])
        rests = self.random_fields.rests(amplitudes)
        for modes, entries, columns in self._each_field():
            scores = points[:, entries] @ modes.shapes.T
            if with_rest and self.leave_out:
                scores += next(rests)
            # The last bits of a matrix product depend on its size, and a ledger would see that.
            table[:, columns] = modes.field.values_at(np.round(scores / _GRAIN) * _GRAIN)
        return table

    def gradients_of(self, table: Array, gradients: Array) -> Array:
        chained = self._moved(gradients, self.columns, self)
        for modes, entries, columns in self._each_field():
            derivatives = modes.field.derivatives_at(modes.field.scores_of(table[:, columns]))
            chained[:, entries] = gradients[:, columns] * derivatives @ modes.shapes
        return chained


def _check_support(field: Field, values: Array, columns: Sequence[str]) -> None:
    lower, upper = field.marginal.support()
    slack = 1e-3 * np.ptp(field.values_at(np.array([-1.0, 1.0])))  # for a table of few digits
    outside = np.argwhere((values < lower - slack) | (values > upper + slack))
    if len(outside):
        row, place = outside[0]
        raise InputError(
            f"{columns[place]!r} is {values[row, place]:g} in row {row}, but its field lies from "
            f"{lower:g} to {upper:g}. Check the units, or state another marginal."
        )
