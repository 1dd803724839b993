"""How runs are spread over the inputs: on a few values, in clusters, or as a sample would be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial

from bayesrisk._types import Array, Indices
from bayesrisk.inputs.joint import Inputs

ROUNDING = 2e-3  # in sds: a table's digits may move a value this far
_MOST_RUNS_COMPARED = 256
_NEIGHBOURS = 5
_MOST_DENSITY = 3.0  # runs count in full up to this many times a sample's density
_LEAST_COUNT = 10
_BULK = 0.9  # the share of the inputs, nearest their centre, that lies in no tail
_SAME_SETTING = 0.03  # as a share of the largest step between an input's values


@dataclass(frozen=True, eq=False)
class Spread:
    """The runs and a large sample of the inputs, for judging how well the runs cover the inputs.

    Both are in sds of the inputs that vary.

    Attributes
    ----------
    columns : (d,) integer array
        The positions of those inputs.
    runs, sample : (n, d) and (m, d) arrays
    points : array
        The sample again, with every input and in the user's units.
    """

    inputs: Inputs
    columns: Indices
    runs: Array
    sample: Array
    points: Array

    @classmethod
    def of(cls, inputs: Inputs, runs: Array) -> "Spread":
        """Pair `runs`, in the user's units, with a sample of `inputs`.

        The sample has a fixed seed, so checks are repeatable.
        """
        distribution = inputs.distribution
        size = 2 ** int(np.clip(np.log2(40 * len(runs)), 11, 13))
        size = int(min(size, distribution.size))
        points = distribution.sample(size, "sobol", np.random.default_rng(0))
        columns = np.flatnonzero(distribution.sd)
        mean = distribution.mean[columns]
        sd = distribution.sd[columns]
        runs, sample = ((table[:, columns] - mean) / sd for table in (runs, points))
        return cls(inputs, columns, runs, sample, points)

    @cached_property
    def whitening(self) -> Array:
        """The matrix that decorrelates standardised points, under the inputs' distribution."""
        variances, axes = np.linalg.eigh(self.sample.T @ self.sample / len(self.sample))
        kept = variances > ROUNDING**2
        return axes[:, kept] / np.sqrt(variances[kept])

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """The runs and the sample, in coordinates that are uncorrelated under the inputs."""
        return self.runs @ self.whitening, self.sample @ self.whitening

    @cached_property
    def count(self) -> float:
        """The effective number of runs, for testing whether an empty range of one input is chance.

        A dense cluster, as in a tail or at an optimum, counts as fewer runs than it has. Clusters
        are sought only along the line from the inputs' mean to the runs' mean.
        """
        runs, sample = self.whitened
        centre = runs.mean(axis=0)[:, None]
        return _declustered_count(runs @ centre, sample @ centre)

    @cached_property
    def joint_count(self) -> float:
        """The effective number of runs, for testing an empty region in several inputs at once.

        A dense cluster of runs, in any direction, counts as fewer runs than it has.
        """
        return min(self.count, _declustered_count(*self.whitened))

    @cached_property
    def inner_count(self) -> float:
        """The effective number of runs, for testing whether a region amid them is empty by chance.

        Runs far out are discounted, since they say nothing of how dense the middle is.
        """
        runs, sample = (np.linalg.norm(table, axis=1) for table in self.whitened)
        among = np.count_nonzero(runs <= np.quantile(sample, _BULK)) / _BULK
        return min(self.count, max(among, _LEAST_COUNT))

    @cached_property
    def nearest(self) -> tuple[Array, Indices]:
        """For each point of the sample, the distance to the nearest run, and that run."""
        distances, runs = spatial.KDTree(self.runs).query(self.sample)
        return np.asarray(distances), np.asarray(runs)

    def clusters(self) -> Indices | None:
        """A cluster number for each run; None unless most runs lie in clusters.

        A cluster's radius is the median distance from a point of the inputs to the nearest run.
        Most runs must be within half of that of another run.
        """
        reach = np.median(self.nearest[0])
        tree = spatial.KDTree(self.runs)
        if np.median(tree.query(self.runs, [2])[0]) >= reach / 2:
            return None
        numbers = np.full(len(self.runs), -1)
        for run in range(len(self.runs)):
            if numbers[run] < 0:
                near = np.array(tree.query_ball_point(self.runs[run], reach))
                numbers[near[numbers[near] < 0]] = run
        return numbers

    def steps(self, column: int) -> tuple[Array, Array]:
        """An input's distinct values in the runs, and the probability between each and the next."""
        values = np.unique(self.runs[:, column])
        sample = np.sort(self.sample[:, column])
        ends = np.searchsorted(sample, [values[:-1] + ROUNDING, values[1:] - ROUNDING])
        return values, np.maximum(ends[1] - ends[0], 0) / len(sample)

    def settings(self, column: int) -> Indices | None:
        """For an input that the runs set to only a few values, the index of each run's value.

        It is None if the input varies freely, or can take no other values.
        """
        values, shares = self.steps(column)
        if not shares.any():
            return None
        widths = np.diff(values)
        largest = shares.argmax()
        apart = (shares > _SAME_SETTING * shares[largest]) | (
            widths > _SAME_SETTING * widths[largest]
        )
        if 2 * (apart.sum() + 1) > len(self.runs) or 10 * shares[~apart].sum() > shares.sum():
            return None
        return np.searchsorted(values[1:][apart], self.runs[:, column], side="right")


def _declustered_count(runs: Array, sample: Array) -> float:
    """The effective number of runs, once dense clusters are discounted.

    Runs count in full up to `_MOST_DENSITY` times the density of a random sample of that size.
    """
    total = len(runs)
    runs = np.unique(runs.round(6), axis=0)
    if len(runs) <= _LEAST_COUNT:
        return total
    runs = np.random.default_rng(0).permutation(runs)[:_MOST_RUNS_COMPARED]
    radii = np.sort(spatial.distance.cdist(runs, runs))[:, _NEIGHBOURS]
    near = spatial.distance.cdist(runs, sample[:2048]) <= radii[:, None]
    room = _MOST_DENSITY * near.mean(axis=1) * len(runs) / _NEIGHBOURS
    share = 1.0
    for _ in range(4):
        share = float(np.minimum(share * room, 1).mean())
    return max(share * total, _LEAST_COUNT)
