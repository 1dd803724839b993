"""`Inputs`: the named, uncertain inputs of a simulator."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._types import Array, Indices, Seed
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.dependence.conditional import ConditionalTable
from bayesrisk.inputs.dependence.stated_copula import Copula
from bayesrisk.inputs.discrete import Discrete
from bayesrisk.inputs.distribution import JointDistribution, moments
from bayesrisk.inputs.families import family_of
from bayesrisk.inputs.fields.coordinates import FieldCoordinates, Fields
from bayesrisk.inputs.fields.expanding import expanded
from bayesrisk.inputs.marginals import WEIGHTS, Distribution
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.plans import SamplingMethod, spread_out
from bayesrisk.inputs.points import Absence, Names, as_points, check_names
from bayesrisk.inputs.quadrature import GridKind
from bayesrisk.inputs.rows_beside import RowsBeside
from bayesrisk.inputs.sample_table import read_rows
from bayesrisk.inputs.stated import Stated

MAX_SAMPLE_CELLS = 2**30


class Inputs:
    """The joint distribution of a simulator's inputs.

    Parameters
    ----------
    marginals : mapping of name to distribution
        Each is a SciPy distribution, continuous or discrete, as helpers such as `lognormal` return;
        what `inferred`, `conditional`, `categorical` or `field` returns; a number, for an input
        that is held constant; or a variable of an ArviZ posterior, for one whose single value a
        calibration has estimated.
    correlation : mapping, (d, d) array or DataFrame, optional
        Pearson correlations of the inputs themselves, which a Gaussian copula reproduces. A
        mapping's keys are tuples of two or more names; every pair in a tuple gets its value.
        For `inferred` inputs that were measured together, row for row, the value "paired" infers
        their copula too; `correlation="paired"` does so for all of them. Variables of a
        posterior keep the dependence of their draws, and take no stated correlation. Two fields
        have theirs at each place.
    copula : mapping, optional
        From tuples of two or more names to what `copula` returns, for inputs whose extremes come
        together. An input is in one copula at most, and then has no `correlation`.
    samples : DataFrame or Inputs, optional
        Measured rows of further inputs, as for `from_samples`, or what that returns. They are
        independent of the `marginals`, and their columns come after those.
    weights : (n,) array or str, optional
        The weights of the `samples`, as for `from_samples`.

    Attributes
    ----------
    names : tuple of str
        Those of the simulator's columns: one for each input, and for a field one for each place.
    coordinates, distribution
        The same as arrays of numbers, for the package's own use. Their members may change.

    Examples
    --------
    >>> marginals = {"load": br.normal(mean=10, sd=1.5), "width": br.uniform(lower=1, upper=3)}
    >>> joint = br.Inputs(marginals, correlation={("load", "width"): 0.3})
    >>> joint.mean.round(2).to_dict()
    {'load': 10.0, 'width': 2.0}
    """

    def __init__(
        self,
        marginals: Mapping[str, Distribution | float],
        correlation: Any = None,
        *,
        copula: Mapping[tuple[str, ...], Copula] | None = None,
        samples: Any = None,
        weights: Any = None,
    ) -> None:
        if not isinstance(marginals, Mapping):
            raise InputError(
                "Give the inputs as a dict of names and distributions, such as "
                "{'load': bayesrisk.normal(mean=10, sd=1)}; for a table, use Inputs.from_samples."
            )
        if samples is None and weights is not None:
            raise InputError("weights are those of measured rows. Give samples too, or neither.")
        of_rows, measured = (Names(()), None) if samples is None else _measured_of(samples, weights)
        if measured and not marginals:
            self._hold(of_rows, measured)
            return
        check_names([*marginals, *of_rows])
        marginals, correlation, fields = expanded(marginals, correlation, copula)
        check_names([*marginals, *of_rows])
        stated = Stated.of(marginals, correlation, copula)
        self._hold(*assembled(stated, of_rows, measured, fields))

    @classmethod
    def from_samples(
        cls, samples: Any, *, names: Sequence[str] | None = None, weights: Any = None
    ) -> Self:
        """Inputs known only by measured rows.

        The rows themselves are the distribution, so any form of dependence is kept and no value
        beyond them is assumed. Estimates carry the uncertainty of having only so many rows.

        Parameters
        ----------
        samples : DataFrame or (n, d) array
            A column of text, or of pandas categories, is a categorical input. A column may be empty
            in all the rows of some categories, where its input does not exist.
        names : sequence of str, optional
            The columns to use of a DataFrame, or the names of an array's columns (x1, x2, ...).
        weights : (n,) array or str, optional
            Each row's probability, in any unit, or the name of the column that holds it. A row is
            one measurement whatever it weighs, and so are the copies of a row.

        Returns
        -------
        Inputs
            A distribution that gives each row the same probability, or one in proportion to its
            weight.

        Examples
        --------
        >>> measured = br.Inputs.from_samples({"load": [9, 10, 14], "width": [1, 2, 3]})
        >>> measured.mean.round(2).to_dict()
        {'load': 11.0, 'width': 2.0}
        """
        return cls._of(*read_rows(samples, names, weights))

    @classmethod
    def _of(cls, names: Names, distribution: JointDistribution) -> Self:
        inputs = cls.__new__(cls)
        inputs._hold(names, distribution)
        return inputs

    def _hold(self, names: Names, distribution: JointDistribution) -> None:
        if not distribution.sd.any():
            raise InputError("Every input is constant. Give at least one a distribution.")
        self.coordinates = names
        self.names = names.columns
        self.distribution = distribution

    @property
    def mean(self) -> pd.Series:
        """Each column's mean. Text categories count as 0, 1, ..., here and in `sd`."""
        return self._of_each_column(_moments_of(self)["mean"])

    @property
    def sd(self) -> pd.Series:
        """Each column's standard deviation."""
        return self._of_each_column(_moments_of(self)["sd"])

    def _of_each_column(self, of_inputs: pd.Series) -> pd.Series:
        widths = [len(columns) for columns in self.names.inputs.values()]
        return of_inputs.repeat(widths).set_axis(list(self.names))

    @property
    def correlation(self) -> pd.DataFrame:
        """The Pearson correlation matrix. A field has one row, for its value at any one place."""
        names = list(self.coordinates.inputs)
        first = self.coordinates.first_entries
        matrix = pd.DataFrame(self.distribution.correlation[np.ix_(first, first)], names, names)
        fields = fields_of(self)
        if fields:
            matrix.loc[list(fields.modes), list(fields.modes)] = fields.pearson
        return matrix

    def sample(self, n: int, *, method: SamplingMethod = "lhs", seed: Seed = None) -> pd.DataFrame:
        """Draw `n` points, a row each.

        Parameters
        ----------
        method : {"lhs", "sobol", "mc"}
            Latin hypercube, scrambled Sobol or plain Monte Carlo. Measured inputs give their own
            rows: "mc" draws with replacement, and the other two both shuffle the rows, so that none
            repeats until all are used.

        Returns
        -------
        DataFrame
            A row for each point, and a column for each input or place of a field.

        Examples
        --------
        >>> inputs.sample(30, seed=0).shape
        (30, 2)
        """
        n = check_count("The number of points", n, most=MAX_SAMPLE_CELLS // len(self))
        check_choice("sampling method", method, get_args(SamplingMethod))
        return self.coordinates.frame(self.distribution.sample(n, method, generator(seed)))

    def sample_nested(
        self, sizes: Sequence[int], *, method: SamplingMethod = "lhs", seed: Seed = None
    ) -> list[pd.DataFrame]:
        """A sampling plan for each fidelity, lowest first, each a subset of the one before.

        The first is `sample(sizes[0])`. The others are spread out within it, and keep its index.

        Returns
        -------
        list of DataFrame
            The points to run at each fidelity, a row each.

        Examples
        --------
        >>> [len(plan) for plan in inputs.sample_nested([100, 12], seed=0)]
        [100, 12]
        """
        counts = [check_count("Each size", size) for size in np.atleast_1d(sizes).tolist()]
        if len(counts) < 2 or counts != sorted(counts, reverse=True):
            raise InputError(
                "Give two or more sizes, the lowest fidelity and largest first: [100, 12]."
            )
        first = self.sample(counts[0], method=method, seed=seed)
        standard = self.distribution.standardised(as_points(first, self.coordinates))
        order = spread_out(standard, counts[1])
        return [first, *(first.iloc[np.sort(order[:count])].copy() for count in counts[1:])]

    def quadrature(self, level: int, *, grid: GridKind = "smolyak") -> tuple[pd.DataFrame, Array]:
        """Points and weights, such that `weights @ f(points)` is the mean of a smooth `f`.

        Each input has its own Gauss rule, of up to `2 * level + 1` points. Dependent inputs, and
        those with heavy tails, have Gauss-Hermite rules in their normal scores. Discrete inputs,
        fields and measured rows have no rule and are refused.

        Parameters
        ----------
        level : int
            The grid's order.
        grid : {"smolyak", "tensor"}
            A sparse grid, whose weights may be negative, or the full product of the rules.

        Returns
        -------
        points : DataFrame
            A row for each point of the grid.
        weights : (n,) array
            They sum to 1.

        Examples
        --------
        >>> points, weights = inputs.quadrature(2)
        >>> print((weights @ points["load"]).round(2))
        10.0
        """
        refuse_conflicts(features_of(self) | {Feature.GAUSS_RULE})
        variables = self.distribution.gauss_rules().variables()
        rule = variables.grid(level, grid)
        points = pd.DataFrame(variables.to_points(rule.points), columns=list(self.names))
        return points, rule.weights

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        title, table = outline_table(self)
        return f"{title}\n{table.to_string(na_rep='', float_format='{:.5g}'.format)}"


def assembled(
    stated: Stated, of_rows: Names, measured: Measured | None, fields: Fields | None
) -> tuple[Names, JointDistribution]:
    """The coordinates and the distribution of `stated` inputs, with any rows and fields."""
    names = Names.joined(names_of(stated), of_rows)
    coordinates = FieldCoordinates.of(names, fields) if fields else names
    return coordinates, RowsBeside(stated, measured) if measured else stated


def fields_of(inputs: Inputs) -> Fields | None:
    """The random fields among the inputs, if there are any."""
    coordinates = inputs.coordinates
    return coordinates.random_fields if isinstance(coordinates, FieldCoordinates) else None


def _moments_of(inputs: Inputs) -> pd.DataFrame:
    """The "mean" and "sd" of each input; for a field, of its value at any one place."""
    distribution = inputs.distribution
    first = inputs.coordinates.first_entries
    columns = {"mean": distribution.mean[first], "sd": distribution.sd[first]}
    table = pd.DataFrame(columns, list(inputs.coordinates.inputs))
    fields = fields_of(inputs)
    for name, modes in fields.modes.items() if fields else ():
        table.loc[name] = np.ravel(moments(modes.field.quantiles[None], WEIGHTS))
    return table


def outline_table(inputs: Inputs) -> tuple[str, pd.DataFrame]:
    """A title for printing the inputs, and a table of each one's distribution, mean and sd."""
    table = _moments_of(inputs)
    table["mean"] = table["mean"].mask(table["mean"].abs() < 1e-9 * table["sd"], 0)
    table.loc[list(inputs.names.texts)] = np.nan
    title, families = inputs.distribution.outline()
    if families:
        first = inputs.coordinates.first_entries
        table.insert(0, "distribution", [families[entry] for entry in first])
    fields = fields_of(inputs)
    for name, modes in fields.modes.items() if fields else ():
        table.loc[name, "distribution"] = f"{family_of(modes.field.marginal)} field"
        title += f"; {name}: {modes}"
    return title, table


def features_of(inputs: Inputs) -> frozenset[Feature]:
    """Properties of the inputs that not every model or method supports, such as categories."""
    names = inputs.names
    of_names = present({Feature.CATEGORIES: names.categories, Feature.FIELD: names.fields})
    return inputs.distribution.features | of_names


def check_inputs(inputs: object) -> None:
    """Refuse anything but `Inputs`."""
    if not isinstance(inputs, Inputs):
        raise InputError(
            f"Expected bayesrisk.Inputs, not {type(inputs).__name__}. Wrap a dict of distributions "
            "in bayesrisk.Inputs(...), or a table in bayesrisk.Inputs.from_samples(...)."
        )


def sample_of(inputs: Inputs, count: int, method: SamplingMethod, seed: Seed) -> Array:
    """Draw `count` points of the inputs, as a `(count, d)` array of numbers."""
    return inputs.distribution.sample(count, method, generator(seed))


def only(inputs: Inputs, columns: Indices) -> Inputs:
    """The `Inputs` that have only the given `columns` of a point. A mode is then a plain input."""
    kept = inputs.coordinates.among(inputs.coordinates[i] for i in columns)
    return Inputs._of(kept, inputs.distribution.of_columns(columns))


def describe_inputs(inputs: Inputs) -> tuple[dict[str, Any], Array]:
    """Plain data for `restore_inputs`: JSON, and the correlation matrix or the measured rows."""
    description, matrix = inputs.distribution.describe()
    description = inputs.coordinates.describe() | description
    fields = fields_of(inputs)
    if not fields:
        return description, matrix
    of_fields, vector = fields.describe()
    description |= {"fields": of_fields, "matrix_shape": list(matrix.shape)}
    return description, np.append(matrix, vector)


def restore_inputs(description: dict[str, Any], matrix: Array) -> Inputs:
    """Rebuild `Inputs` from the JSON and the array that `describe_inputs` gave."""
    if "fields" not in description:
        return _without_fields(description, matrix)
    shape = description["matrix_shape"]
    matrix, vector = np.split(matrix, [np.prod(shape)])
    plain = _without_fields(description, matrix.reshape(shape))
    fields = Fields.restore(description["fields"], vector)
    return Inputs._of(FieldCoordinates.of(plain.coordinates, fields), plain.distribution)


def _without_fields(description: dict[str, Any], matrix: Array) -> Inputs:
    if description["marginals"] is None:
        return Inputs._of(Names.restore(description), Measured.restore(description, matrix))
    if "rows" in description:
        return Inputs._of(Names.restore(description), RowsBeside.restore(description, matrix))
    stated = Stated.restore(description, matrix)
    return Inputs._of(names_of(stated), stated)


def are_alike(first: Inputs, second: Inputs) -> bool:
    """Whether two `Inputs` state the very same distribution."""
    if first is second:
        return True
    first_description, first_matrix = describe_inputs(first)
    second_description, second_matrix = describe_inputs(second)
    return first_description == second_description and np.array_equal(first_matrix, second_matrix)


def have_the_same_fields(first: Inputs, second: Inputs) -> bool:
    """Whether a point's modes stand for the same columns under both `Inputs`."""
    these, those = fields_of(first), fields_of(second)
    if these is None or those is None:
        return these is those
    these_entries, these_numbers = these.describe()
    those_entries, those_numbers = those.describe()
    return these_entries == those_entries and np.allclose(these_numbers, those_numbers)


def names_of(stated: Stated) -> Names:
    """The `Names` of stated inputs, which record those that are categories or counts."""
    categories = {}
    integers = []
    absences: list[Absence] = []
    for name, marginal in stated.marginals.items():
        if isinstance(marginal, ConditionalTable):
            absences += marginal.absences
        if not isinstance(marginal, Discrete):
            continue
        if marginal.labels:
            categories[name] = marginal.labels
        is_text = bool(marginal.labels and isinstance(marginal.labels[0], str))
        if not is_text and not (marginal.values % 1).any():
            integers.append(name)
    return Names(stated.marginals, categories, integers, absences)


def _measured_of(samples: Any, weights: Any) -> tuple[Names, Measured]:
    if not isinstance(samples, Inputs):
        return read_rows(samples, None, weights)
    if not isinstance(samples.distribution, Measured) or weights is not None:
        raise InputError(
            "samples must be a table, or what Inputs.from_samples returns, with any weights in it."
        )
    return samples.names, samples.distribution
