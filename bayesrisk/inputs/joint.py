"""`Inputs`: the named, uncertain inputs of a simulator."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._numerals import is_number
from bayesrisk._types import Array, Indices, Seed
from bayesrisk.compatibility import Feature, present
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.copula import GaussianCopula
from bayesrisk.inputs.discrete import MAX_CATEGORIES, Discrete
from bayesrisk.inputs.distribution import JointDistribution
from bayesrisk.inputs.marginals import Distribution
from bayesrisk.inputs.measured import Measured
from bayesrisk.inputs.plans import SamplingMethod, spread_out
from bayesrisk.inputs.points import Names, as_points, as_table
from bayesrisk.inputs.quadrature import GridKind

MAX_INPUTS = 1000
MAX_SAMPLE_CELLS = 2**30


class Inputs:
    """The joint distribution of a simulator's inputs.

    Parameters
    ----------
    marginals : mapping of name to distribution
        Each is a SciPy distribution, continuous or discrete, as helpers such as `lognormal` return;
        what `inferred` or `categorical` returns; a number, for an input that is held constant; or a
        variable of an ArviZ posterior, for one whose single value a calibration has estimated.
    correlation : mapping, (d, d) array or DataFrame, optional
        Pearson correlations of the inputs themselves, which a Gaussian copula reproduces. A
        mapping's keys are tuples of two or more names; every pair in a tuple gets its value.
        For `inferred` inputs that were measured together, row for row, the value "paired" infers
        the correlation too; `correlation="paired"` does so for all of them. Variables of a
        posterior keep the dependence of their draws, and take no stated correlation.

    Attributes
    ----------
    names : tuple of str
    distribution
        The same as arrays of numbers, for the package's own use. Its members may change.

    Examples
    --------
    >>> marginals = {"load": br.normal(mean=10, sd=1.5), "width": br.uniform(lower=1, upper=3)}
    >>> joint = br.Inputs(marginals, correlation={("load", "width"): 0.3})
    >>> joint.mean.round(2).to_dict()
    {'load': 10.0, 'width': 2.0}
    """

    def __init__(
        self, marginals: Mapping[str, Distribution | float], correlation: Any = None
    ) -> None:
        if not isinstance(marginals, Mapping):
            raise InputError(
                "Give the inputs as a dict of names and distributions, such as "
                "{'load': bayesrisk.normal(mean=10, sd=1)}; for a table, use Inputs.from_samples."
            )
        _checked_names(list(marginals))
        copula = GaussianCopula(marginals, correlation)
        self._hold(_names_of(copula), copula)

    @classmethod
    def from_samples(cls, samples: Any, *, names: Sequence[str] | None = None) -> Self:
        """Inputs known only by measured rows.

        The rows themselves are the distribution, so any form of dependence is kept and no value
        beyond them is assumed. Estimates carry the uncertainty of having only so many rows.

        Parameters
        ----------
        samples : DataFrame or (n, d) array
            A column of text, or of pandas categories, is a categorical input.
        names : sequence of str, optional
            The columns to use of a DataFrame, or the names of an array's columns (x1, x2, ...).

        Returns
        -------
        Inputs
            A distribution that gives each row the same probability.

        Examples
        --------
        >>> measured = br.Inputs.from_samples({"load": [9, 10, 14], "width": [1, 2, 3]})
        >>> measured.mean.round(2).to_dict()
        {'load': 11.0, 'width': 2.0}
        """
        if isinstance(samples, Mapping):
            samples = as_table(samples)
        if names is None and isinstance(samples, pd.DataFrame):
            samples = samples.rename(columns=str)
            names = list(samples.columns)
        elif names is None:
            width = np.shape(samples)[1] if np.ndim(samples) == 2 else 1
            names = [f"x{i + 1}" for i in range(width)]
        checked = names if isinstance(names, Names) else Names(_checked_names(list(names)))
        if isinstance(samples, pd.DataFrame):
            checked = Names(checked, _categories_in(samples, checked))
        rows = as_points(samples, checked)
        if len(rows) < 2:
            raise InputError(f"Inputs.from_samples needs two rows or more, not {len(rows)}.")
        return cls._of(checked, Measured(rows.copy()))

    @classmethod
    def _of(cls, names: Names, distribution: JointDistribution) -> Self:
        inputs = cls.__new__(cls)
        inputs._hold(names, distribution)
        return inputs

    def _hold(self, names: Names, distribution: JointDistribution) -> None:
        if not distribution.sd.any():
            raise InputError("Every input is constant. Give at least one a distribution.")
        self.names = names
        self.distribution = distribution

    @property
    def mean(self) -> pd.Series:
        """Each input's mean. Text categories count as 0, 1, ..., here and in `sd`."""
        return pd.Series(self.distribution.mean, index=self.names, name="mean", copy=True)

    @property
    def sd(self) -> pd.Series:
        """Each input's standard deviation."""
        return pd.Series(self.distribution.sd, index=self.names, name="sd", copy=True)

    @property
    def correlation(self) -> pd.DataFrame:
        """The Pearson correlation matrix."""
        return pd.DataFrame(self.distribution.correlation, self.names, self.names, copy=True)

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
            A row for each point, and a column for each input.

        Examples
        --------
        >>> inputs.sample(30, seed=0).shape
        (30, 2)
        """
        n = check_count("The number of points", n, most=MAX_SAMPLE_CELLS // len(self))
        check_choice("sampling method", method, get_args(SamplingMethod))
        return self.names.frame(self.distribution.sample(n, method, generator(seed)))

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
        standard = self.distribution.standardised(as_points(first, self.names))
        order = spread_out(standard, counts[1])
        return [first, *(first.iloc[np.sort(order[:count])].copy() for count in counts[1:])]

    def quadrature(self, level: int, *, grid: GridKind = "smolyak") -> tuple[pd.DataFrame, Array]:
        """Points and weights, such that `weights @ f(points)` is the mean of a smooth `f`.

        Each input has its own Gauss rule, of up to `2 * level + 1` points. Dependent inputs, and
        those with heavy tails, have Gauss-Hermite rules in their normal scores. Discrete inputs,
        and those of `from_samples`, have no rule and are refused.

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
        variables = self.distribution.gauss_rules().variables()
        rule = variables.grid(level, grid)
        points = pd.DataFrame(variables.to_points(rule.points), columns=list(self.names))
        return points, rule.weights

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        title, table = outline_table(self)
        return f"{title}\n{table.to_string(na_rep='', float_format='{:.5g}'.format)}"


def outline_table(inputs: Inputs) -> tuple[str, pd.DataFrame]:
    """A title for printing the inputs, and a table of each one's distribution, mean and sd."""
    mean = inputs.mean.mask(inputs.mean.abs() < 1e-9 * inputs.sd, 0)
    table = pd.concat([mean, inputs.sd], axis=1)
    table.loc[list(inputs.names.texts)] = np.nan
    title, families = inputs.distribution.outline()
    if families:
        table.insert(0, "distribution", families)
    return title, table


def features_of(inputs: Inputs) -> frozenset[Feature]:
    """Properties of the inputs that not every model or method supports, such as categories."""
    return inputs.distribution.features | present({Feature.CATEGORIES: inputs.names.categories})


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
    """The `Inputs` that have only the given `columns`."""
    names = inputs.names
    kept = Names([names[i] for i in columns], names.categories, names.integers)
    return Inputs._of(kept, inputs.distribution.of_columns(columns))


def describe_inputs(inputs: Inputs) -> tuple[dict[str, Any], Array]:
    """Plain data for `restore_inputs`: JSON, and the correlation matrix or the measured rows."""
    description, matrix = inputs.distribution.describe()
    return inputs.names.describe() | description, matrix


def restore_inputs(description: dict[str, Any], matrix: Array) -> Inputs:
    """Rebuild `Inputs` from the JSON and the array that `describe_inputs` gave."""
    if description["marginals"] is None:
        return Inputs.from_samples(matrix, names=Names.restore(description))
    copula = GaussianCopula.restore(description, matrix)
    return Inputs._of(_names_of(copula), copula)


def are_alike(first: Inputs, second: Inputs) -> bool:
    """Whether two `Inputs` state the very same distribution."""
    if first is second:
        return True
    first_description, first_matrix = describe_inputs(first)
    second_description, second_matrix = describe_inputs(second)
    return first_description == second_description and np.array_equal(first_matrix, second_matrix)


def _names_of(copula: GaussianCopula) -> Names:
    """The `Names` of a copula's inputs, which record those that are categories or counts."""
    categories = {}
    integers = []
    for name, marginal in copula.marginals.items():
        if not isinstance(marginal, Discrete):
            continue
        if marginal.labels:
            categories[name] = marginal.labels
        is_text = bool(marginal.labels and isinstance(marginal.labels[0], str))
        if not is_text and not (marginal.values % 1).any():
            integers.append(name)
    return Names(copula.marginals, categories, integers)


def _checked_names(names: list[Any]) -> tuple[str, ...]:
    check_count("The number of inputs", len(names), most=MAX_INPUTS)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name must be text that is not empty, not {name!r}.")
        if names.count(name) > 1:
            raise InputError(f"Two inputs are named {name!r}. Rename one.")
    return tuple(names)


def _categories_in(table: pd.DataFrame, names: Sequence[str]) -> dict[str, list[Any]]:
    """The labels of the columns that are pandas categories, or hold text and no number."""
    categories = {}
    for name, column in table.loc[:, table.columns.isin(names)].items():
        values = column.dropna().unique().tolist()
        is_text = all(isinstance(value, str) and not is_number(value) for value in values)
        if values and (is_text or isinstance(column.dtype, pd.CategoricalDtype)):
            if len(values) > MAX_CATEGORIES:
                raise InputError(
                    f"Column {name!r} has {len(values):,} categories, past the limit of "
                    f"{MAX_CATEGORIES}. Leave it out, or merge some."
                )
            categories[str(name)] = sorted(values)
    return categories
