"""The groups of inputs that get an index each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrisk._types import Indices
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Copula

MAX_GROUPS = 200


def read_groups(inputs: Inputs, groups: Any) -> dict[str, Indices]:
    """Each label's inputs, in the inputs' order. An input in no group stands alone."""
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping) or not all(
        isinstance(label, str) and isinstance(names, list | tuple) and names
        for label, names in groups.items()
    ):
        raise InputError("groups must be a dict of lists of names, such as {'loads': ['P', 'M']}.")
    owners: dict[str, str] = {}
    for label, names in groups.items():
        for name in names:
            check_choice(f"input in the group {label!r}:", name, inputs.names)
            if owners.setdefault(name, label) != label:
                raise InputError(f"{name!r} is in both {owners[name]!r} and {label!r}. Keep one.")
    clashes = [label for label in groups if label in inputs.names and label not in owners]
    if clashes:
        raise InputError(f"The group {clashes[0]!r} has the name of another input. Rename it.")
    labels = np.array([owners.get(name, name) for name in inputs.names], object)
    check_count("The number of inputs, with a group as one,", len(set(labels)), most=MAX_GROUPS)
    return {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels)}


def stand_apart(inputs: Inputs, members: list[Indices]) -> np.ndarray:
    """Whether each group is known to be independent of all other inputs."""
    measure = measure_of(inputs)
    if not isinstance(measure, Copula):
        return np.zeros(len(members), dtype=bool)
    return np.array([not np.delete(measure.latent[own], own, axis=1).any() for own in members])
