"""The arguments of `Inputs`, with each field replaced by the amplitudes of its modes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesrisk._convert import standardised
from bayesrisk.errors import InputError
from bayesrisk.inputs.dependence.conditional import Conditional
from bayesrisk.inputs.dependence.correlation import (
    PAIRED,
    correlation_matrix,
    latent_correlation,
    split_paired,
)
from bayesrisk.inputs.distribution import moments
from bayesrisk.inputs.fields.coordinates import Fields
from bayesrisk.inputs.fields.field import Field
from bayesrisk.inputs.fields.modes import Modes
from bayesrisk.inputs.marginals import WEIGHTS


class Expanded(NamedTuple):
    """Marginals and correlations that hold no field, and the fields that they stand for."""

    marginals: Mapping[str, Any]
    correlation: Any
    fields: Fields | None


def expanded(marginals: Mapping[str, Any], correlation: Any, copula: Any) -> Expanded:
    """Replace each field among the `marginals` by standard normal inputs, one for each mode."""
    stated = {name: each for name, each in marginals.items() if isinstance(each, Field)}
    if not stated:
        return Expanded(marginals, correlation, None)
    groups = _by_group(correlation, marginals)
    _check_apart(stated, marginals, groups, copula)
    fields = _fields_of(stated, {k: x for k, x in groups.items() if k[0] in stated})

    plain: dict[str, Any] = {}
    for name, marginal in marginals.items():
        if name in stated:
            plain |= dict.fromkeys(fields.mode_names(name), stats.norm())
        else:
            plain[name] = marginal
    correlations = {group: value for group, value in groups.items() if group[0] not in stated}
    of_modes = [fields.mode_names(name) for name in stated]
    for first, second in np.argwhere(np.triu(fields.latent, 1)):
        pairs = zip(of_modes[first], of_modes[second], strict=True)
        correlations |= dict.fromkeys(pairs, fields.latent[first, second])
    return Expanded(plain, correlations, fields)


def _by_group(correlation: Any, marginals: Mapping[str, Any]) -> dict[tuple[str, ...], Any]:
    """Any `correlation` argument, as a mapping from pairs and paired groups."""
    names = list(marginals)
    if isinstance(correlation, str) and correlation == PAIRED:
        raise InputError(
            f"Beside a field, name the inputs that are paired: {{('a', 'b'): {PAIRED!r}}}."
        )
    numbers, paired = split_paired(correlation, names)
    matrix = correlation_matrix(numbers, names)
    groups: dict[tuple[str, ...], Any] = {
        (names[i], names[j]): matrix[i, j] for i, j in np.argwhere(np.triu(matrix, 1))
    }
    return groups | {tuple(names[i] for i in group): PAIRED for group in paired}


def _check_apart(
    fields: Mapping[str, Field],
    marginals: Mapping[str, Any],
    correlations: Mapping[tuple[str, ...], Any],
    copula: Any,
) -> None:
    """Refuse any dependence on a field, except a correlation with another that varies like it."""
    groups = [each.given for each in marginals.values() if isinstance(each, Conditional)]
    groups += list(copula) if isinstance(copula, Mapping) else []
    for group, value in correlations.items():
        if value == PAIRED or not fields.keys() >= set(group):
            groups.append(group)
        elif not fields[group[0]].varies_like(fields[group[1]]):
            raise InputError(
                f"The fields {group[0]!r} and {group[1]!r} are correlated, so they need the same "
                "places, kernel, length and modes. State them alike."
            )
    for name in fields:
        if any(name in group for group in groups):
            raise InputError(
                f"{name!r} is a field, which can only be correlated with another field. Leave it "
                "out of copulas, conditional inputs, and correlations with single inputs."
            )


def _fields_of(stated: Mapping[str, Field], correlation: Mapping[tuple[str, ...], Any]) -> Fields:
    names = list(stated)
    modes: dict[str, Modes] = {}
    for name, field in stated.items():
        alike = [each for each in modes.values() if each.field.varies_like(field)]
        modes[name] = alike[0].for_field(field) if alike else Modes.of(field)
    pearson = correlation_matrix(correlation, names)
    quantiles = np.array([field.quantiles for field in stated.values()])
    standard = standardised(quantiles.T, *moments(quantiles, WEIGHTS)).T
    return Fields(modes, pearson, latent_correlation(pearson, standard, names))
