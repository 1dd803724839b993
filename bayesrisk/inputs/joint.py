"""`Inputs`: the named, uncertain inputs of a simulator."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._numerals import is_number
from bayesrisk._types import Array, Indices, Seed
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.inputs.correlation import PAIRED
from bayesrisk.inputs.discrete import MAX_CATEGORIES, Discrete
from bayesrisk.inputs.families import family_of
from bayesrisk.inputs.marginals import Distribution, describe_distribution, restore_distribution
from bayesrisk.inputs.measures import Copula, Measured
from bayesrisk.inputs.plans import SamplingMethod, spread_out
from bayesrisk.inputs.points import Names, as_points, as_table
from bayesrisk.inputs.quadrature import GridKind, normal_grid
from bayesrisk.inputs.uncertain.marginals import Uncertain, restore_uncertain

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
    """

    def __init__(
        self, marginals: Mapping[str, Distribution | float], correlation: Any = None
    ) -> None:
        if not isinstance(marginals, Mapping):
            raise InputError(
                "Give the inputs as a dict of names and distributions, such as "
                "{'load': bayesrisk.normal(mean=10, sd=1)}; for a table, use Inputs.from_samples."
            )
        names = _checked_names(list(marginals))
        measure = Copula(marginals, correlation)
        discrete = {k: m for k, m in measure.marginals.items() if isinstance(m, Discrete)}
        categories = {k: m.labels for k, m in discrete.items() if m.labels}
        integers = [k for k, m in discrete.items() if not (m.values % 1).any()]
        self._hold(
            Names(names, categories, set(integers) - Names(names, categories).texts.keys()), measure
        )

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
        inputs = cls.__new__(cls)
        inputs._hold(checked, Measured(rows.copy()))
        return inputs

    def _hold(self, names: Names, measure: Copula | Measured) -> None:
        if not measure.sd.any():
            raise InputError("Every input is constant. Give at least one a distribution.")
        self.names = names
        self._measure = measure

    @property
    def mean(self) -> pd.Series:
        """Each input's mean. Text categories count as 0, 1, ..., here and in `sd`."""
        return pd.Series(self._measure.mean, index=self.names, name="mean", copy=True)

    @property
    def sd(self) -> pd.Series:
        """Each input's standard deviation."""
        return pd.Series(self._measure.sd, index=self.names, name="sd", copy=True)

    @property
    def correlation(self) -> pd.DataFrame:
        """The Pearson correlation matrix."""
        return pd.DataFrame(self._measure.correlation, self.names, self.names, copy=True)

    def sample(self, n: int, *, method: SamplingMethod = "lhs", seed: Seed = None) -> pd.DataFrame:
        """Draw `n` points, a row each.

        Parameters
        ----------
        method : {"lhs", "sobol", "mc"}
            Latin hypercube, scrambled Sobol or plain Monte Carlo. Measured inputs give their own
            rows: "mc" draws with replacement, and the other two both shuffle the rows, so that none
            repeats until all are used.
        """
        n = check_count("The number of points", n, most=MAX_SAMPLE_CELLS // len(self))
        check_choice("sampling method", method, get_args(SamplingMethod))
        return self.names.frame(self._measure.sample(n, method, generator(seed)))

    def sample_nested(
        self, sizes: Sequence[int], *, method: SamplingMethod = "lhs", seed: Seed = None
    ) -> list[pd.DataFrame]:
        """A sampling plan for each fidelity, lowest first, each a subset of the one before.

        The first is `sample(sizes[0])`. The others are spread out within it, and keep its index.
        """
        counts = [check_count("Each size", size) for size in np.atleast_1d(sizes).tolist()]
        if len(counts) < 2 or counts != sorted(counts, reverse=True):
            raise InputError(
                "Give two or more sizes, the lowest fidelity and largest first: [100, 12]."
            )
        first = self.sample(counts[0], method=method, seed=seed)
        varies = self._measure.sd > 0
        standard = (as_points(first, self.names) - self._measure.mean)[
            :, varies
        ] / self._measure.sd[varies]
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
        """
        measure = self._measure
        if isinstance(measure, Measured):
            raise InputError("Measured inputs have no Gauss rule. Average over their rows instead.")
        measure.check_continuous("A Gauss rule")
        if measure.is_independent:
            rule = measure.grid(level, grid)
            points = measure.from_standard(rule.points)
        else:
            columns = np.flatnonzero(measure.sd)
            rule = normal_grid(len(columns), level, grid)
            points = np.tile(measure.mean, (len(rule.points), 1))
            points[:, columns] = measure.from_scores(rule.points, columns.tolist())
        return pd.DataFrame(points, columns=list(self.names)), rule.weights

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        title, table = outline_table(self)
        return f"{title}\n{table.to_string(na_rep='', float_format='{:.5g}'.format)}"


def outline_table(inputs: Inputs) -> tuple[str, pd.DataFrame]:
    """A title, and each input's distribution, mean and sd."""
    measure = measure_of(inputs)
    mean = inputs.mean
    table = pd.concat([mean.mask(mean.abs() < 1e-9 * inputs.sd, 0), inputs.sd], axis=1)
    table.loc[list(inputs.names.texts)] = np.nan
    if isinstance(measure, Measured):
        return f"Inputs from {len(measure.rows):,} measured rows", table
    table.insert(0, "distribution", [*map(family_of, measure.marginals.values())])
    pairs = np.count_nonzero(np.triu(measure.correlation, 1))
    return f"Inputs, with {pairs} correlated pair(s)" if pairs else "Inputs, independent", table


def measure_of(inputs: Inputs) -> Copula | Measured:
    """The distribution behind `inputs`, for use within the package."""
    if not isinstance(inputs, Inputs):
        raise InputError(
            f"Expected bayesrisk.Inputs, not {type(inputs).__name__}. Wrap a dict of distributions "
            "in bayesrisk.Inputs(...), or a table in bayesrisk.Inputs.from_samples(...)."
        )
    return inputs._measure


def sample_of(inputs: Inputs, count: int, method: SamplingMethod, seed: Seed) -> Array:
    """`Inputs.sample`, as an array of numbers."""
    return measure_of(inputs).sample(count, method, generator(seed))


def only(inputs: Inputs, columns: Indices) -> Inputs:
    """The distribution of some of the inputs."""
    measure = measure_of(inputs)
    names = [inputs.names[i] for i in columns]
    if isinstance(measure, Measured):
        kept = Names(names, inputs.names.categories)
        return Inputs.from_samples(measure.rows[:, columns], names=kept)
    marginals = {name: measure.marginals[name] for name in names}
    stated = measure.stated[np.ix_(columns, columns)]
    paired = measure.uncertain.paired if measure.uncertain else []
    groups = [[k for k, column in enumerate(columns) if column in group] for group in paired]
    return Inputs(marginals, _correlations(names, stated, [own for own in groups if own[1:]]))


def _correlations(names: Sequence[str], stated: Array, paired: list[list[int]]) -> dict[Any, Any]:
    """As `Inputs` takes them."""
    values = {(names[i], names[j]): stated[i, j] for i, j in np.argwhere(np.triu(stated, 1))}
    return values | {tuple(names[i] for i in group): PAIRED for group in paired}


def describe_inputs(inputs: Inputs) -> tuple[dict[str, Any], Array]:
    """Plain data for `restore_inputs`: JSON, and the correlation matrix or the measured rows."""
    measure = measure_of(inputs)
    if isinstance(measure, Measured):
        return {**inputs.names.describe(), "marginals": None}, measure.rows
    marginals = [*map(_described, measure.marginals.values())]
    paired = measure.uncertain.paired if measure.uncertain else []
    return {"names": inputs.names, "marginals": marginals, "paired": paired}, measure.stated


def restore_inputs(description: dict[str, Any], matrix: Array) -> Inputs:
    """The inverse of `describe_inputs`."""
    names = description["names"]
    marginals = description["marginals"]
    if marginals is None:
        return Inputs.from_samples(matrix, names=Names.restore(description))
    correlation = _correlations(names, matrix, description.get("paired", []))
    return Inputs(dict(zip(names, map(_restored, marginals), strict=True)), correlation)


def _described(marginal: Distribution | float) -> Any:
    if isinstance(marginal, Uncertain | Discrete):
        return marginal.describe()
    return marginal if isinstance(marginal, float) else describe_distribution(marginal)


def _restored(entry: Any) -> Distribution | float:
    if not isinstance(entry, dict):
        return entry
    if "probabilities" in entry:
        return Discrete.restore(entry)
    return restore_uncertain(entry) if "draws" in entry else restore_distribution(entry)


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
    found = {}
    for name, column in table.loc[:, table.columns.isin(names)].items():
        values = column.dropna().unique().tolist()
        is_text = all(isinstance(value, str) and not is_number(value) for value in values)
        if values and (is_text or isinstance(column.dtype, pd.CategoricalDtype)):
            if len(values) > MAX_CATEGORIES:
                raise InputError(
                    f"Column {name!r} has {len(values):,} categories, past the limit of "
                    f"{MAX_CATEGORIES}. Leave it out, or merge some."
                )
            found[str(name)] = sorted(values)
    return found
