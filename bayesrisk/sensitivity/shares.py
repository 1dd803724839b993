"""Variances that are due to groups of inputs, and the indices that follow from them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from bayesrisk._types import Array, Indices
from bayesrisk.chaos.polynomial import Polynomial
from bayesrisk.risk.inflation import inflated
from bayesrisk.sensitivity.groups import SET_KINDS, Sets
from bayesrisk.sensitivity.results import KINDS

_SAMPLE = ("chain", "draw")


@dataclass(frozen=True, eq=False)
class Shares:
    """The parts of an output's variance due to each group of inputs, with a row for each draw.

    Attributes
    ----------
    mean, variance : (draws, 1) arrays
    first, total, shapley : (draws, groups) arrays
    interaction : (draws, pairs) array
    of_sets : (draws, 3 * sets) array
        For stated sets of groups: their interaction variances, then closed, then total.
    """

    mean: Array
    variance: Array
    first: Array
    total: Array
    shapley: Array
    interaction: Array
    of_sets: Array

    def packed(self) -> Array:
        """All the fields side by side in one `(draws, columns)` array, to be averaged at once."""
        return np.hstack(list(vars(self).values()))

    @classmethod
    def unpacked(cls, columns: Array, groups: int, pairs: int) -> "Shares":
        """Split the array that `packed` gave into its fields again."""
        return cls(*np.split(columns, np.cumsum([1, 1, groups, groups, groups, pairs]), axis=1))


def exact_shares(
    polynomial: Polynomial, members: list[Indices], pairs: Indices, sets: Sets
) -> Shares:
    """The variance due to each group of inputs, from a polynomial's squared coefficients.

    `members` has each group's columns. `pairs` and `sets` are the combinations of groups that are
    wanted too (Palar et al., equations 35 and 37).
    """
    powers = polynomial.powers[1:]
    squares = polynomial.coefficients[:, 1:] ** 2
    uses = np.column_stack([powers[:, group].any(axis=1) for group in members]).astype(float)
    order = uses.sum(axis=1, keepdims=True)
    two_way = sparse.csc_array(uses * (order == 2))
    return Shares(
        mean=polynomial.coefficients[:, :1],
        variance=squares.sum(axis=1, keepdims=True),
        first=squares @ (uses * (order == 1)),
        total=squares @ uses,
        shapley=squares @ (uses / order),
        interaction=squares @ two_way[:, pairs[:, 0]].multiply(two_way[:, pairs[:, 1]]),
        of_sets=sets.exact_shares(squares, uses),
    )


def with_scatter(
    shares: Shares,
    scatter: Array,
    stated: float,
    pairs: Indices,
    sets: Sets,
    rng: np.random.Generator,
) -> Shares:
    """Add `scatter`, the variance that the fit leaves unexplained, to the variances in `shares`.

    The `stated` part is the simulator's own noise, and is assigned to no input. The rest is
    variation that the model missed, and is divided at random among the inputs and their
    interactions.
    """
    unexplained = np.maximum(scatter - stated, 0)
    claimed = unexplained * rng.beta(0.5, 0.5, shares.total.shape)
    split = unexplained * rng.dirichlet(np.full(shares.total.shape[1], 0.5), len(unexplained))
    first = split * rng.beta(0.5, 0.5, split.shape)
    total = np.maximum(claimed, split)
    of_sets = np.zeros((len(split), len(SET_KINDS), len(sets)))
    for number, groups in enumerate(sets.sets):
        closed = first[:, groups].sum(axis=1)
        joint = claimed[:, groups].min(axis=1) / 2 ** (len(groups) - 1) if groups[1:] else closed
        of_sets[..., number] = np.transpose([joint, closed, total[:, groups].max(axis=1)])
    return replace(
        shares,
        variance=shares.variance + scatter,
        first=shares.first + first,
        total=shares.total + total,
        shapley=shares.shapley + split,
        interaction=shares.interaction + np.minimum(*(claimed[:, side] for side in pairs.T)) / 2,
        of_sets=shares.of_sets + of_sets.reshape(len(split), -1),
    )


def index_draws(total: Shares, of_paths: Shares, labels: list[str], factor: float) -> xr.Dataset:
    """A dataset of draws of the first-order indices, total indices and Shapley effects.

    `total` has the variances by input with every source of error, and `of_paths` with only the
    surrogate's posterior uncertainty. That uncertainty is multiplied by `factor`.
    """
    coords = {
        "chain": [0],
        "draw": np.arange(len(of_paths.mean)),
        "input": np.array(labels, object),
    }
    dims = (*_SAMPLE, "input")
    return xr.Dataset({k: (dims, _ratio(total, of_paths, k, factor)) for k in KINDS}, coords)


def output_draws(total: Shares, of_paths: Shares, pairs: list[str], factor: float) -> xr.Dataset:
    """A dataset of draws of the output's mean and variance, and of any pairs' interactions.

    `total` includes every source of error, and `of_paths` only the surrogate's posterior
    uncertainty, which is multiplied by `factor`.
    """
    logs = [np.log(np.maximum(shares.variance, 1e-300)) for shares in (total, of_paths)]
    variance = np.exp(inflated(logs[0], logs[1], factor)) * (total.variance > 0)
    mean = inflated(total.mean, of_paths.mean, factor)
    moments = xr.Dataset({"mean": (_SAMPLE, mean.T), "variance": (_SAMPLE, variance.T)})
    if not pairs:
        return moments
    interaction = (*_SAMPLE, "pair"), _ratio(total, of_paths, "interaction", factor)
    return moments.assign(interaction=interaction).assign_coords(pair=np.array(pairs, object))


def set_draws(
    total: Shares, of_paths: Shares, sets: Sets, labels: list[str], factor: float
) -> xr.Dataset:
    """A dataset of draws of the Sobol indices of `sets` of inputs; empty if there are none.

    `total` includes every source of error, and `of_paths` only the surrogate's posterior
    uncertainty, which is multiplied by `factor`.
    """
    if not sets:
        return xr.Dataset()
    draws = _ratio(total, of_paths, "of_sets", factor)
    draws = draws.reshape(1, -1, len(SET_KINDS), len(sets))
    draws[:, :, 0, ~sets.interact] = np.nan
    names = [" x ".join(labels[k] for k in groups) for groups in sets.sets]
    coords = {"kind": np.array(SET_KINDS, object), "set": np.array(names, object)}
    return xr.Dataset({"of_sets": ((*_SAMPLE, "kind", "set"), draws)}, coords)


def _ratio(total: Shares, of_paths: Shares, kind: str, factor: float) -> Array:
    """`(1, draws, k)` draws of one `kind` of Sobol index, clipped to [0, 1]; NaN with no variance.

    `total` includes every source of error, and `of_paths` only the surrogate's posterior
    uncertainty, which is multiplied by `factor`.
    """

    def of(shares: Shares) -> Array:
        parts = vars(shares)[kind]
        # Shapley effects have their own estimate of the variance, with which they sum to 1.
        variance = parts.sum(axis=1, keepdims=True) if kind == "shapley" else shares.variance
        return np.divide(parts, variance, out=np.zeros(parts.shape), where=variance > 0)

    indices = np.clip(inflated(of(total), of(of_paths), factor), 0, 1)[None]
    return indices if (of_paths.variance > 0).any() else np.nan * indices
