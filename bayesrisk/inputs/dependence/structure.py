"""`Dependence`: the map from independent normal scores to the inputs' own, dependent ones."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrisk._types import Array, Indices
from bayesrisk.errors import InputError, check_count, listing
from bayesrisk.inputs.dependence.conditional import Conditional, ConditionalTable
from bayesrisk.inputs.dependence.copulas import ScoreCopula, restore_copula
from bayesrisk.inputs.dependence.correlation import (
    PAIRED,
    check_group,
    correlation_matrix,
    latent_correlation,
    split_paired,
)
from bayesrisk.inputs.dependence.paired import CopulaPosterior
from bayesrisk.inputs.dependence.stated_copula import MAX_GROUP, Copula
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.uncertain.marginals import Calibrated, Inferred
from bayesrisk.inputs.uncertain.pairing import paired_correlation, scores_of_values

Group = tuple[int, ...]  # of columns


@dataclass(frozen=True, eq=False)
class Dependence:
    """The correlations and copulas among `d` inputs. No input is in two of its groups.

    Attributes
    ----------
    stated : (d, d) array
        The Pearson correlations that were given as numbers.
    latent : (d, d) array
        The correlation of the normal scores; within a copula, that of a Gaussian one like it.
    copulas : dict
        The stated copula of each group.
    paired : dict
        The posterior over copulas of each group that was measured together, row for row.
    joins : dict
        The map of each group whose copula is not Gaussian. A paired group has its likeliest.
    """

    names: Sequence[str]
    stated: Array
    latent: Array
    copulas: dict[Group, Copula]
    paired: dict[Group, CopulaPosterior]
    joins: dict[Group, ScoreCopula]

    @classmethod
    def of(
        cls, marginals: Mapping[str, Any], standard: Array, correlation: Any, copula: Any
    ) -> "Dependence":
        """Read and check the `correlation` and `copula` arguments of `Inputs`.

        `standard` has each input's quantiles at `SCORES`, standardised.
        """
        names = list(marginals)
        by_column = list(marginals.values())
        if isinstance(correlation, str) and correlation == PAIRED:
            inferred = [name for name in names if isinstance(marginals[name], Inferred)]
            correlation = {tuple(inferred): PAIRED}
        correlation, groups = split_paired(correlation, names)
        stated = correlation_matrix(correlation, names)
        copulas = _copulas_by_group(copula, names, stated, groups)
        _check_kinds(marginals, stated, copulas)
        latent = latent_correlation(stated, standard, names)
        joins = {}
        for group, each in copulas.items():
            members = [names[i] for i in group]
            latent[np.ix_(group, group)] = each.matrix(members)
            joins[group] = each.of_scores(members)
        paired = {}
        for group in map(tuple, groups):
            latent[np.ix_(group, group)] = paired_correlation(
                {names[i]: by_column[i] for i in group}
            )
            paired[group] = CopulaPosterior(np.column_stack([by_column[i].values for i in group]))
            joins[group] = paired[group].likeliest
        calibrated = [i for i, marginal in enumerate(by_column) if isinstance(marginal, Calibrated)]
        if calibrated:
            block = np.ix_(calibrated, calibrated)
            scores = scores_of_values([by_column[i] for i in calibrated])
            # A little of the identity keeps one that is a function of another from being singular.
            latent[block] += (np.corrcoef(scores) - latent[block]) * (1 - 1e-6)
        return cls(names, stated, latent, copulas, paired, {k: v for k, v in joins.items() if v})

    @cached_property
    def factor(self) -> Array:
        """The Cholesky factor of `latent`."""
        return np.linalg.cholesky(self.latent)

    def dependent(self, scores: Array) -> Array:
        """The inputs' `(n, d)` standard normal scores, from independent ones."""
        dependent = (self.factor @ scores.T).T
        for group, join in self.joins.items():
            dependent[:, group] = join.joined(scores[:, group])
        return dependent

    def arguments(self, columns: Indices) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """The `correlation` and `copula` arguments of `Inputs` that has only these `columns`."""

        def kept(group: Group) -> tuple[str, ...]:
            return tuple(self.names[i] for i in group if i in columns)

        pairs = np.argwhere(np.triu(self.stated, 1))
        correlation: dict[Any, Any] = {kept((i, j)): self.stated[i, j] for i, j in pairs}
        correlation |= {kept(group): PAIRED for group in self.paired}
        copulas = {kept(group): each for group, each in self.copulas.items()}
        return _of_several(correlation), _of_several(copulas)

    def outline(self) -> list[str]:
        """A line for printing each copula, stated or inferred."""
        kinds = {group: repr(each) for group, each in self.copulas.items()}
        for group, posterior in self.paired.items():
            shares = posterior.families[lambda share: share >= 0.01]
            kinds[group] = "copula " + ", ".join(f"{k} {x:.0%}" for k, x in shares.items())
        return [f"{', '.join(self.names[i] for i in group)}: {x}" for group, x in kinds.items()]

    def describe(self) -> dict[str, Any]:
        """As JSON, all but the `stated` matrix."""
        description: dict[str, Any] = {"paired": [list(group) for group in self.paired]}
        if self.copulas:
            description["copulas"] = [[list(k), asdict(x)] for k, x in self.copulas.items()]
        if self.joins:
            description["joins"] = [[list(k), x.describe()] for k, x in self.joins.items()]
        return description

    @classmethod
    def restore(
        cls,
        description: Mapping[str, Any],
        stated: Array,
        marginals: Mapping[str, Any],
        standard: Array,
    ) -> "Dependence":
        """Rebuild it from what `describe` gave, and the other arguments of `of`."""
        names = list(marginals)

        def named(group: Sequence[int]) -> tuple[str, ...]:
            return tuple(names[i] for i in group)

        pairs = np.argwhere(np.triu(stated, 1)).tolist()
        correlation = {named(pair): stated[tuple(pair)] for pair in pairs}
        correlation |= {named(group): PAIRED for group in description.get("paired", [])}
        copulas = {named(group): Copula(**x) for group, x in description.get("copulas", [])}
        # A fit's basis is orthonormal under the copula that was likeliest when it was made.
        joins = {tuple(group): restore_copula(x) for group, x in description.get("joins", [])}
        return replace(cls.of(marginals, standard, correlation, copulas), joins=joins)


def _of_several(by_group: dict[Any, Any]) -> dict[Any, Any]:
    return {group: value for group, value in by_group.items() if len(group) > 1}


def _copulas_by_group(
    copula: Any, names: Sequence[str], stated: Array, paired: list[list[int]]
) -> dict[Group, Copula]:
    """The user's `copula` argument by columns, refusing an input that is in two groups."""
    if copula is None:
        return {}
    if not isinstance(copula, Mapping) or not all(isinstance(x, Copula) for x in copula.values()):
        raise InputError(
            "copula must be a dict such as {('a', 'b'): bayesrisk.copula('clayton', tau=0.5)}."
        )
    correlated = np.flatnonzero(np.count_nonzero(stated, axis=1) > 1).tolist()
    taken = dict.fromkeys(correlated, "a correlation")
    taken |= {column: "a paired group" for group in paired for column in group}
    copulas = {}
    for members, each in copula.items():
        check_group(members, names)
        check_count("The number of inputs in one copula", len(members), most=MAX_GROUP)
        group = tuple(map(names.index, members))
        for column in group:
            if column in taken:
                raise InputError(
                    f"{names[column]!r} is in the copula of {listing(members)} and in "
                    f"{taken[column]}, and the two may contradict each other. Join all the inputs "
                    "that go together in one copula, or make one of them conditional."
                )
            taken[column] = f"that of {listing(members)}"
        copulas[group] = each
    return copulas


def _check_kinds(marginals: Mapping[str, Any], stated: Array, copulas: dict[Group, Copula]) -> None:
    """Refuse a correlation or a copula for an input that can have none."""
    in_copulas = {column for group in copulas for column in group}
    for column, (name, marginal) in enumerate(marginals.items()):
        if column not in in_copulas and np.count_nonzero(stated[column]) == 1:
            continue
        if isinstance(marginal, Discrete) and len(marginal.labels or ()) > 2:
            raise InputError(
                f"The categories of {name!r} have no order, so it has no correlation. State the "
                "inputs that depend on it with bayesrisk.conditional."
            )
        if isinstance(marginal, Conditional | ConditionalTable):
            raise InputError(
                f"{name!r} is conditional, so it takes no correlation or copula. Put all that it "
                "depends on in its function."
            )
        if column in in_copulas and isinstance(marginal, float | Calibrated):
            raise InputError(
                f"{name!r} has one value, so it takes no copula. Leave it out of the group."
            )
