"""Design variables, and the inputs that a simulator has at any design.

A *design* is an array with a number for each variable. A text choice is its place in the catalogue.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._numerals import parse_number
from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_count, check_number, located
from bayesrisk.inputs.discrete import Discrete, categorical
from bayesrisk.inputs.families import normal, uniform
from bayesrisk.inputs.joint import Inputs, check_inputs
from bayesrisk.inputs.plans import unit_sample
from bayesrisk.inputs.points import Names, as_points
from bayesrisk.inputs.scenarios import held_at, preceded
from bayesrisk.optimize.space import MAX_VARIABLES

_MOST_RELATIVE_TOLERANCE = 1 / 3  # with more, what is built often has the wrong sign


@dataclass(frozen=True, eq=False)
class Variable:
    """One design variable, from `lower` to `upper`, or else one of a `catalogue`.

    What is built differs from the design by a normal error. Its sd is `tolerance`, as a share of
    the value if that `is_relative`.
    """

    lower: float
    upper: float
    catalogue: Discrete | None = None
    tolerance: float = 0.0
    is_relative: bool = False

    @classmethod
    def checked(cls, values: Any, tolerance: Any) -> "Variable":
        """The variable that a user states, by its range or its catalogue, and any `tolerance`."""
        is_relative = isinstance(tolerance, str) and tolerance.strip().endswith("%")
        percent = parse_number(tolerance.strip()[:-1].strip(), ".") if is_relative else None
        sd = check_number('its tolerance, unless it is like "5%",', percent or tolerance or 0)
        sd = sd / 100 if is_relative else sd
        if not 0 <= sd < (_MOST_RELATIVE_TOLERANCE if is_relative else np.inf):
            raise InputError(f"its tolerance is an sd, which cannot be {tolerance}. Correct it.")
        if (
            not isinstance(values, Collection)
            or isinstance(values, str | Mapping)
            or not len(values)
        ):
            raise InputError("give a range, as in (2, 20), or a catalogue, as in {10, 12, 16}.")
        is_text = any(isinstance(each, str) for each in values)
        if len(values) == 2 and not is_text and not isinstance(values, set | frozenset):
            lower, upper = (check_number("each bound", each) for each in values)
            if not lower < upper:
                raise InputError(f"its range, {lower:g} to {upper:g}, is empty. Widen it.")
            return cls(lower, upper, None, sd, is_relative)
        catalogue = _catalogue(values, is_text=is_text)
        if is_text and sd:
            raise InputError("a choice of text has no tolerance. Leave it out.")
        return cls(catalogue.values[0], catalogue.values[-1], catalogue, sd, is_relative)

    def sd_at(self, values: Any) -> Any:
        """The sd of what is built, for designs that have these `values`."""
        return self.tolerance * (np.abs(values) if self.is_relative else np.ones_like(values))

    @property
    def marginal(self) -> Any:
        """The distribution that the fit takes for it: even, over its range.

        A simulator may misbehave beyond that. Runs go there only for a design that contends.
        """
        if self.catalogue and not self.tolerance:
            return self.catalogue
        return uniform(lower=self.lower, upper=self.upper)

    def marginal_at(self, value: float) -> Any:
        """The distribution of what is built, for a design that has this `value`."""
        sd = float(self.sd_at(value))
        if sd:
            return normal(mean=value, sd=sd)
        return held_at(self.catalogue, value) if self.catalogue and self.catalogue.labels else value

    def at_shares(self, shares: Array) -> Array:
        """Its values at these `shares`, from 0 to 1, of the way through its range or catalogue."""
        if self.catalogue is None:
            return self.lower + np.clip(shares, 0, 1) * (self.upper - self.lower)
        choices = self.catalogue.values
        return choices[np.clip(shares * len(choices), 0, len(choices) - 1).astype(np.intp)]

    def shares_of(self, values: Array) -> Array:
        """The inverse of `at_shares`."""
        if self.catalogue is None:
            return (values - self.lower) / (self.upper - self.lower)
        choices = self.catalogue.values
        return (np.searchsorted(choices, values) + 0.5) / len(choices)


def _catalogue(values: Collection[Any], *, is_text: bool) -> Discrete:
    if len(set(values)) < 2:
        raise InputError("a catalogue needs two or more choices. For one, state it as an input.")
    if is_text:
        return categorical(sorted(values, key=str) if isinstance(values, set) else list(values))
    numbers = np.unique([check_number("each choice", each) for each in values])
    return Discrete("catalogue", numbers, np.full(len(numbers), 1 / len(numbers)))


@dataclass(frozen=True, eq=False)
class Variables:
    """The design variables by name, and the `random` inputs, which follow them in a point."""

    by_name: Mapping[str, Variable]
    random: Inputs | None

    @classmethod
    def checked(cls, variables: Any, tolerances: Any, random: Inputs | None) -> "Variables":
        """The variables that a user states."""
        tolerances = {} if tolerances is None else tolerances
        if not isinstance(variables, Mapping) or not isinstance(tolerances, Mapping):
            raise InputError(
                "variables and tolerances must be dicts by name, such as {'depth': (2, 20)} and "
                "{'depth': 0.1}."
            )
        check_count("The number of design variables", len(variables), most=MAX_VARIABLES)
        for name in tolerances:
            check_choice("design variable in tolerances:", name, variables)
        if random is not None:
            check_inputs(random)
        by_name = {}
        for name, values in variables.items():
            with located(f"Design variable {name!r}"):
                if random is not None and name in (*random.names, *random.names.fields):
                    raise InputError("a random input has the same name. Rename one.")
                by_name[name] = Variable.checked(values, tolerances.get(name))
        if random is None and not any(each.tolerance for each in by_name.values()):
            raise InputError("Nothing is uncertain. State random inputs, or tolerances.")
        return cls(by_name, random)

    def __len__(self) -> int:
        return len(self.by_name)

    @cached_property
    def joint(self) -> Inputs:
        """The inputs of the fit: the variables, spread evenly, and then the random inputs."""
        return preceded(self.random, {name: each.marginal for name, each in self.by_name.items()})

    @property
    def are_random(self) -> np.ndarray:
        """Whether each entry of a point is a random input, and no variable."""
        return np.arange(len(self.joint.coordinates)) >= len(self)

    @property
    def are_continuous(self) -> np.ndarray:
        """Whether each variable has a range, and no catalogue."""
        return np.array([each.catalogue is None for each in self.by_name.values()])

    def inputs_at(self, design: Array) -> Inputs:
        """The inputs when this design is built."""
        pairs = zip(self.by_name.items(), design.tolist(), strict=True)
        return preceded(self.random, {name: each.marginal_at(x) for (name, each), x in pairs})

    def points(self, designs: Array, sample: Array, scores: Array) -> Array:
        """`(n, m, d)` points: each of `n` designs, as built, with each point of a `sample`.

        The first columns of the sample's normal `scores` give the errors in building.
        """
        points = np.repeat(sample[None], len(designs), axis=0)
        for column, each in enumerate(self.by_name.values()):
            nominal = designs[:, [column]]
            points[..., column] = nominal + each.sd_at(nominal) * scores[:, column]
        return points

    def at_shares(self, shares: Array) -> Array:
        """The `(n, k)` designs at points of the unit box."""
        pairs = zip(self.by_name.values(), shares.T, strict=True)
        return np.column_stack([each.at_shares(column) for each, column in pairs])

    def shares_of(self, designs: Array) -> Array:
        """The points of the unit box at which `(n, k)` designs lie."""
        pairs = zip(self.by_name.values(), designs.T, strict=True)
        return np.column_stack([each.shares_of(column) for each, column in pairs])

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """About `count` designs from all over, some on the bounds; or all, if there are few."""
        catalogues = [each.catalogue.values for each in self.by_name.values() if each.catalogue]
        if len(catalogues) == len(self) and math.prod(map(len, catalogues)) <= 4 * count:
            return np.array(list(product(*catalogues)))
        return self.at_shares(1.1 * unit_sample(count, len(self), "sobol", rng) - 0.05)

    def neighbours(self, design: Array) -> Array:
        """The designs that differ in one choice: by a step among numbers, or by any other text."""
        found = []
        for column, each in enumerate(self.by_name.values()):
            if each.catalogue:
                choices = each.catalogue.values
                steps = np.abs(np.arange(len(choices)) - np.searchsorted(choices, design[column]))
                for choice in choices[steps > 0 if each.catalogue.labels else steps == 1]:
                    found.append(np.where(np.arange(len(design)) == column, choice, design))
        return np.reshape(found, (-1, len(design)))

    @cached_property
    def _names(self) -> Names:
        return self.joint.names.among(self.by_name)

    def table(self, designs: Array) -> pd.DataFrame:
        """`(n, k)` designs as users see them."""
        return Names(self._names, self._names.categories).frame(designs)

    def read(self, design: Any) -> Array:
        """One design, from a user's values by name."""
        designs = as_points(design, self._names)
        if len(designs) != 1:
            raise InputError("Give one design, with a value for each variable by its name.")
        return designs[0]
