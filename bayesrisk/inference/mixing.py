"""How well chains have mixed, by the statistics of Vehtari and others (2021).

They are ArviZ's numbers, found for all the variables at once and with no need to import it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special, stats

from bayesrisk._blocks import blocks
from bayesrisk._types import Array

# ArviZ 0 takes a tail's effective size at the outer two quantiles, and ArviZ 1 at the inner two.
_TAILS = 0.05, 0.11, 0.89, 0.95


class Mixing(NamedTuple):
    """How well chains have mixed, or must mix: an R-hat, and two effective sample sizes (ESS)."""

    r_hat: float
    ess_bulk: float
    ess_tail: float

    def meets(self, wanted: "Mixing") -> bool:
        """Whether R-hat is no higher, and each ESS no lower, than `wanted`."""
        has_draws = self.ess_bulk >= wanted.ess_bulk and self.ess_tail >= wanted.ess_tail
        return has_draws and self.r_hat <= wanted.r_hat


def mixing(chains: Array) -> Mixing:
    """The worst figures of `(chains, draws, k)` values, over the variables that vary."""
    if not np.isfinite(chains).all():
        return Mixing(np.inf, 0.0, 0.0)
    variables = np.moveaxis(chains[..., np.ptp(chains, axis=(0, 1)) > 0], 2, 0)
    if not variables.size or variables.shape[2] < 4:
        return Mixing(np.inf, 0.0, 0.0)
    with np.errstate(all="ignore"):
        in_blocks = blocks(len(variables), 8 * variables[0].size)
        r_hat, bulk, tail = np.hstack([of_each(variables[block]) for block in in_blocks])
    worst_r_hat = np.nan_to_num(r_hat, nan=np.inf).max()
    return Mixing(float(worst_r_hat), float(bulk.min()), float(tail.min()))


def of_each(variables: Array) -> Array:
    """`(3, k)`: the R-hat, bulk ESS and tail ESS of each of `(k, chains, draws)` variables."""
    half = variables.shape[2] // 2
    halves = np.concatenate([variables[..., :half], variables[..., -half:]], axis=1)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    quantiles = np.quantile(variables, _TAILS, axis=(1, 2), keepdims=True)
    of_tails = [_effective_size((halves <= quantile).astype("f4")) for quantile in quantiles]
    r_hat = np.fmax(_r_hat(bulk), _r_hat(folded))
    return np.array([r_hat, _effective_size(bulk), np.min(of_tails, axis=0)])


def _normal_scores(halves: Array) -> Array:
    """Each variable's draws, as the normal quantiles of their ranks among all its chains."""
    rows = halves.reshape(len(halves), -1)
    ranks = stats.rankdata(rows, axis=1)
    return special.ndtri((ranks - 3 / 8) / (rows.shape[1] + 1 / 4)).reshape(halves.shape)


def _variances(halves: Array) -> tuple[Array, Array]:
    """Each variable's variance within a chain, and the estimate that counts those between too."""
    length = halves.shape[2]
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(halves: Array) -> Array:
    within, overall = _variances(halves)
    return np.sqrt(overall / within)


def _effective_size(halves: Array) -> Array:
    """By Geyer's initial monotone sequence: sums of two neighbouring autocorrelations."""
    count, chains, length = halves.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(halves - halves.mean(axis=2, keepdims=True), padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    autocovariances = fft.irfft(power, padded)[:, :length] / length
    within, overall = _variances(halves)
    correlations = 1 - (within[:, None] - autocovariances) / overall[:, None]
    correlations[:, 0] = 1

    pairs = max((length - 1) // 2, 1)
    sums = correlations[:, : 2 * pairs].reshape(count, pairs, 2).sum(axis=2)
    sums[:, -1] = 0
    are_counted = np.logical_and.accumulate(sums > 0, axis=1)
    counted = (np.minimum.accumulate(sums, axis=1) * are_counted).sum(axis=1)
    following = correlations[np.arange(count), 2 * are_counted.sum(axis=1)]
    total = chains * length
    time = np.maximum(2 * counted - 1 + np.maximum(following, 0), 1 / np.log10(total))
    return np.where(overall > 0, total / time, total)
