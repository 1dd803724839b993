"""The groups of inputs that get an index each, and stated sets of those groups."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.joint import Inputs

MAX_GROUPS = 200

MAX_SUBSETS = 2048
SET_KINDS = ("interaction", "closed", "total")
Subset = tuple[int, ...]


def read_groups(inputs: Inputs, groups: Any) -> dict[str, Indices]:
    """The columns of each group's inputs, by label. An input in no group is a group of its own."""
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping) or not all(
        isinstance(label, str) and isinstance(names, list | tuple) and names
        for label, names in groups.items()
    ):
        raise InputError("groups must be a dict of lists of names, such as {'loads': ['P', 'M']}.")
    entries = inputs.coordinates.inputs
    owners: dict[str, str] = {}
    for label, names in groups.items():
        for name in names:
            check_choice(f"input in the group {label!r}:", name, entries)
            if owners.setdefault(name, label) != label:
                raise InputError(f"{name!r} is in both {owners[name]!r} and {label!r}. Keep one.")
    clashes = [label for label in groups if label in entries and label not in owners]
    if clashes:
        raise InputError(f"The group {clashes[0]!r} has the name of another input. Rename it.")
    of_inputs = np.array([owners.get(name, name) for name in entries], object)
    labels = of_inputs.repeat([len(each) for each in entries.values()])
    check_count("The number of inputs, with a group as one,", len(set(labels)), most=MAX_GROUPS)
    return {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels)}


def stand_apart(inputs: Inputs, members: list[Indices]) -> np.ndarray:
    """Whether each group is known to be independent of all other inputs."""
    return np.array([inputs.distribution.stands_apart(columns) for columns in members])


@dataclass(frozen=True)
class Sets:
    """The sets of input groups that get indices of their own, each a tuple of group numbers.

    `apart` says whether each group is independent of the rest. A set's interaction is defined only
    if all its groups are.
    """

    sets: tuple[Subset, ...] = ()
    apart: tuple[bool, ...] = ()

    @classmethod
    def read(cls, given: Any, labels: Sequence[str], apart: Sequence[bool]) -> "Sets":
        """The sets that a user gives as lists of names, or as "all"."""
        if isinstance(given, str):
            check_choice("value of sets", given, ["all"])
            given = _subsets(labels) if 2 ** len(labels) <= MAX_SUBSETS else [list(labels)]
        given = () if given is None else given
        if not isinstance(given, list | tuple) or not all(
            isinstance(names, list | tuple | set) and names for names in given
        ):
            raise InputError("sets must be a list of lists of names, such as [['a', 'b', 'c']].")
        for name in itertools.chain.from_iterable(given):
            check_choice("input or group in sets:", name, labels)
        sets = dict.fromkeys(tuple(sorted({*map(labels.index, names)})) for names in given)
        parsed = cls(tuple(sets), tuple(apart))
        if 2 ** max(map(len, sets), default=0) > MAX_SUBSETS or len(parsed.kept) > MAX_SUBSETS:
            raise InputError(
                f"The sets have more than {MAX_SUBSETS:,} subsets between them. State fewer or "
                "smaller sets, or group the inputs."
            )
        return parsed

    def __len__(self) -> int:
        return len(self.sets)

    @cached_property
    def uses(self) -> Array:
        """`(sets, groups)`: 1 where a set has a group."""
        uses = [[k in members for k in range(len(self.apart))] for members in self.sets]
        return np.array(uses, float).reshape(len(self), len(self.apart))

    @cached_property
    def interact(self) -> np.ndarray:
        """Whether each set's interaction index is defined: all its groups must be independent."""
        return self.uses @ np.logical_not(self.apart) == 0

    def _corners(self, members: Subset) -> list[tuple[int, Subset, Subset]]:
        """The terms of the alternating sum that isolates the interaction of the groups `members`.

        There is a term for each subset of `members`: its sign, the subset, and the subset joined
        with all the groups outside `members`.
        """
        rest = [k for k in range(len(self.apart)) if k not in members]
        return [
            ((-1) ** (len(members) - len(part)), part, tuple(sorted([*part, *rest])))
            for part in [(), *_subsets(members)]
        ]

    @cached_property
    def kept(self) -> dict[Subset, int]:
        """The subsets of groups that pick-and-freeze sampling must freeze, with their indices."""
        subsets = (
            each for members in self.sets for _, *both in self._corners(members) for each in both
        )
        return {subset: place for place, subset in enumerate(dict.fromkeys(subsets))}

    def shares(self, a: Array, b: Array, mixes: Array, weights: Array) -> Array:
        """Estimate each set's interaction, closed and total variance, as `(draws, 3 * sets)`.

        `a` and `b` are the outputs at two independent samples, whose rows have these `weights`.
        `mixes` are the outputs at points that take each subset in `kept` from the first sample and
        the rest from the second. The interaction estimator is Liu and Owen's (2006).
        """
        variances = np.empty((len(a), len(SET_KINDS), len(self)))
        for number, members in enumerate(self.sets):
            signs, *sides = zip(*self._corners(members), strict=True)
            at_b, at_a = (mixes[:, [self.kept[part] for part in side]] for side in sides)
            interaction = (signs @ at_b) * (signs @ at_a) / len(signs)
            closed = a[:, 0] * (at_b[:, -1] - b[:, 0])
            total = (at_a[:, 0] - a[:, 0]) ** 2 / 2
            if self.interact[number]:  # A and B can change places
                closed = (closed + b[:, 0] * (at_a[:, 0] - a[:, 0])) / 2
            variances[..., number] = np.stack([interaction, closed, total], axis=1) @ weights
        return variances.reshape(len(a), -1)

    def exact_shares(self, squares: Array, uses: Array) -> Array:
        """The sets' interaction, closed and total variances, exactly, for a polynomial.

        `squares` holds its squared coefficients, and `uses` marks the groups that each term has.
        """
        common = uses @ self.uses.reshape(len(self), uses.shape[1]).T
        within = common == uses.sum(axis=1, keepdims=True)
        return squares @ np.hstack([within & (common == self.uses.sum(axis=1)), within, common > 0])


def _subsets(items: Sequence[Any]) -> list[Any]:
    sizes = range(1, len(items) + 1)
    return [part for size in sizes for part in itertools.combinations(items, size)]
