"""The user's runs: checked, kept whole, and put in standard units and order for fitting."""

import difflib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from bayesrisk._convert import as_column
from bayesrisk._types import Array, Indices, TailName
from bayesrisk.chaos.expansion import Expansion
from bayesrisk.compatibility import Feature, present
from bayesrisk.errors import InputError, check_count, listing
from bayesrisk.inputs.joint import Inputs, features_of, only
from bayesrisk.inputs.points import as_runs
from bayesrisk.runs.spread import Spread
from bayesrisk.runs.transform import UNBOUNDED, Bounds, OutputTransform

MAX_RUNS = 200_000
SAME_POINT = 1e-7  # in standard deviations
_NEARLY_SAME_POINT = 2e-3
_ROUNDING = 1e-12  # of the outputs' range


def snap(values: Array) -> Array:
    """Round standardised values to multiples of 1.5e-8, too fine to affect a fit's accuracy.

    MCMC amplifies differences in the last bit, so without this a change of units would change the
    draws.
    """
    return np.round(values * 2.0**26) / 2.0**26 + 0.0


@dataclass(frozen=True, eq=False)
class Runs:
    """One fidelity's runs as the user gave them, failed and repeated ones included.

    Attributes
    ----------
    points : (n, d) array
    values : (n,) array
        Not finite for a failed run.
    noise : (n,) array or None
        Each run's stated standard deviation.
    labels : (n,) array
        What messages and coordinates call each run: the table's index, or its position.
    bounds : Bounds
        The output's bounds. A run on one is censored.
    lacking : tuple of int
        The inputs that this fidelity does not have. `points` holds their medians.
    gradients : (n, d) array or None
        The output's derivatives, with NaN where a run has none.
    collapse : {"upper", "lower"} or None
        The limits that a failed run lies beyond, if it counts as an outcome.
    given : array or None
        The runs' columns, if the `points` hold modes of fields in place of them.
    """

    inputs: Inputs
    points: Array
    values: Array
    noise: Array | None
    labels: np.ndarray
    bounds: Bounds = UNBOUNDED
    lacking: tuple[int, ...] = ()
    gradients: Array | None = None
    collapse: TailName | None = None
    given: Array | None = None

    @property
    def table(self) -> Array:
        """The runs' columns, as the simulator had them."""
        return self.points if self.given is None else self.given

    @property
    def observations(self) -> int:
        """How many numbers a fit must explain: the used runs' outputs, and their derivatives."""
        derivatives = 0 if self.gradients is None else np.isfinite(self.gradients[self.used]).sum()
        return len(self.used) + int(derivatives)

    @property
    def in_own_inputs(self) -> "Runs":
        """These runs without the columns of the inputs that their fidelity is `lacking`."""
        columns = np.setdiff1d(np.arange(len(self.inputs.coordinates)), self.lacking)
        inputs = only(self.inputs, columns)
        return replace(self, inputs=inputs, points=self.points[:, columns], lacking=(), given=None)

    @cached_property
    def failed(self) -> Indices:
        """Positions of the runs that have no value."""
        return np.flatnonzero(~np.isfinite(self.values))

    @property
    def have_collapsed(self) -> bool:
        """Whether some runs have no value, and count as collapse."""
        return bool(self.collapse and len(self.failed))

    @cached_property
    def standard(self) -> Array:
        """Every run's values of the inputs that vary, in sds from the inputs' means."""
        distribution = self.inputs.distribution
        varies = distribution.sd > 0
        return snap((self.points[:, varies] - distribution.mean[varies]) / distribution.sd[varies])

    @cached_property
    def spread(self) -> Spread:
        """The runs paired with a large sample of the inputs, for finding regions without runs.

        Failed runs are included, since other checks report the regions where runs fail.
        """
        return Spread.of(self.inputs, self.points)

    @cached_property
    def _repeats(self) -> tuple[Indices, Indices]:
        """The positions of the runs to fit, and for each the first run at the same point.

        Failed runs and exact copies are left out. The order does not depend on the table's.
        """
        order = np.lexsort([self.values, *self.standard.T[::-1]])
        order = order[np.isfinite(self.values[order])]
        first = np.arange(len(order))
        tree = spatial.KDTree(self.standard[order])
        earlier, later = tree.query_pairs(SAME_POINT, p=np.inf, output_type="ndarray").T
        np.minimum.at(first, later, earlier)
        # A copy of an exact run says nothing new, and would make leave-one-out look perfect.
        values = self.values[order]
        spread = np.ptp(values) if len(values) else 0
        agree = np.abs(values[earlier] - values[later]) <= SAME_POINT * spread
        if self.noise is not None:
            agree &= (self.noise[order[earlier]] == 0) & (self.noise[order[later]] == 0)
        if not agree.all():  # a stochastic simulator's runs agree on a bound without being copies
            agree &= self.bounds.are_inside(values[later])
        keep = np.ones(len(order), dtype=bool)
        keep[later[agree]] = False
        return order[keep], order[first[keep]]

    @property
    def used(self) -> Indices:
        """Positions of the runs that the model sees, in the order in which it sees them."""
        return self._repeats[0]

    @cached_property
    def twins(self) -> Indices:
        """A group number for each fitted run; runs at nearly the same point share a number."""
        tree = spatial.KDTree(self.standard[self.used])
        radius = min(_NEARLY_SAME_POINT, 0.05 * tree.n ** (-1 / tree.m))  # well below the spacing
        pairs = tree.query_pairs(radius, p=np.inf, output_type="ndarray").T
        graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(tree.n, tree.n))
        return sparse.csgraph.connected_components(graph, directed=False)[1]

    @cached_property
    def conflicting(self) -> Indices:
        """Positions of runs that repeat a point with another output, and no noise to explain it."""
        used, first = self._repeats
        repeated = used != first
        if self.noise is not None:
            repeated &= (self.noise[used] == 0) & (self.noise[first] == 0)
        return np.union1d(used[repeated], first[repeated])

    @property
    def _rounding(self) -> float:
        return _ROUNDING * float(np.ptp(self.values[self.used]))

    def outside(self, bounds: Bounds) -> Indices:
        """Positions of the runs that are past `bounds` by more than rounding."""
        values = self.values[self.used]
        return np.sort(self.used[abs(values - bounds.clip(values)) > self._rounding])

    def within(self, bounds: Bounds) -> "Runs":
        """These runs with `bounds` on their output; it refuses any run outside them.

        A run that is within rounding of a bound is put on it.
        """
        rows = self.outside(bounds)
        if len(rows):
            raise InputError(
                f"The output of run(s) {listing(self.labels[rows].tolist())} lies outside the "
                f"bounds {tuple(bounds.stated)}, as {self.values[rows[0]]:g} does. Widen the "
                "bounds, or mark such a run as failed with NaN."
            )
        values = self.values.copy()
        for bound in filter(np.isfinite, bounds):
            values[abs(values - bound) <= self._rounding] = bound
        return replace(self, values=values, bounds=bounds) if bounds else self

    @cached_property
    def sides(self) -> Array:
        """For each used run: -1 if it is on the lower bound, 1 on the upper, and otherwise 0."""
        values = self.values[self.used]
        return 1.0 * (values >= self.bounds.upper) - (values <= self.bounds.lower)

    @property
    def standard_values(self) -> Array:
        """The used runs' outputs, in their sds from their mean."""
        return snap(self.transform.standardised(self.values[self.used]))

    def points_for(self, basis: Expansion) -> Array:
        """The used runs' inputs, standardised as `basis` takes them."""
        return snap(basis.standardise(self.points[self.used]))

    @cached_property
    def transform(self) -> OutputTransform:
        """The transform that scales these runs' outputs to a mean of 0 and an sd of 1, linearly."""
        largest_noise = 0.0 if self.noise is None else float(self.noise[self.used].max())
        return OutputTransform.of(self.values[self.used], self.bounds, largest_noise)

    @property
    def features(self) -> frozenset[Feature]:
        """Properties of these runs and inputs that not every model supports.

        Examples are stated noise, gradients, and runs on a bound.
        """
        has_noise = self.noise is not None and self.noise.any()
        has_gradients = self.gradients is not None
        return features_of(self.inputs) | present(
            {
                Feature.NOISE: has_noise,
                Feature.GRADIENTS: has_gradients,
                Feature.NOISY_GRADIENTS: has_noise and has_gradients,
                Feature.CENSORED: self.sides.any(),
                Feature.LACKING: self.lacking,
            }
        )


def read_runs(inputs: Inputs, X: Any, y: Any, noise: Any, *, may_lack: bool = False) -> Runs:
    """Check a user's runs and return them as `Runs`. A NaN or infinite output marks a failed run.

    `noise` is the outputs' known sd. With `may_lack`, a DataFrame `X` may omit some inputs.
    """
    lacking: tuple[int, ...] = ()
    if may_lack and isinstance(X, pd.DataFrame):
        X, lacking = _completed(inputs, X.rename(columns=str))
    table, values = as_runs(X, y, inputs.names)
    points = inputs.coordinates.of_columns(table).copy()
    index = X.index if isinstance(X, pd.DataFrame) else None
    good = np.isfinite(values)
    if noise is not None:
        noise = [noise] * len(points) if np.ndim(noise) == 0 else noise
        noise = np.where(good, as_column("noise", noise, len(points), index), 0)
        if not (np.isfinite(noise) & (noise >= 0)).all():
            raise InputError("noise is a standard deviation: give finite numbers of 0 or more.")
    check_count("The number of runs", len(points), least=0, most=MAX_RUNS)
    labels = np.arange(len(points))
    if index is not None and index.is_unique:
        whole = pd.api.types.is_integer_dtype(index)
        labels = np.array(index, np.int64) if whole else np.array([str(i) for i in index], object)
    given = table.copy() if inputs.names.fields else None
    runs = Runs(inputs, points, values, noise, labels, lacking=lacking, given=given)
    if len(runs.used) < 2:
        raise InputError(
            f"A fit needs two or more different runs that have an output; of these {len(points)}, "
            f"{len(runs.failed)} failed and {len(runs.used)} can be used. Add runs."
        )
    return runs


def _completed(inputs: Inputs, X: pd.DataFrame) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """`X` with each missing input filled in by its median, and those inputs' positions.

    An input is not filled in if a spare column seems to be a misspelling of its name.
    """
    spare = [name.casefold() for name in X.columns.difference(inputs.names)]
    distribution = inputs.distribution
    lacking = [
        int(entries[0])
        for name, entries in inputs.coordinates.inputs.items()
        if name not in X
        and name not in inputs.names.fields
        and not difflib.get_close_matches(name.casefold(), spare, cutoff=0.7)
    ]
    if not np.delete(distribution.sd, lacking).any():
        return X, ()
    medians = np.sort(distribution.nodes[lacking], axis=1)[:, distribution.nodes.shape[1] // 2]
    columns = {inputs.coordinates[i]: median for i, median in zip(lacking, medians, strict=True)}
    return X.assign(**columns), tuple(i for i in lacking if distribution.sd[i])
