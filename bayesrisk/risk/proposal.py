"""An importance proposal for rare tails, by sequential importance sampling in normal scores.

Each stage samples a mixture of isotropic normals, and fits the next mixture to its highest points:
the cross-entropy method, with as many components as there are regions. The final proposal mixes all
the stages' mixtures, the inputs' own distribution and a wider normal, so that no weight is large.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from bayesrisk._types import Array
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.mixture import fit_mixture

_COMMON = 0.009  # the mean of a tail of more probability needs no proposal
RAREST = 1e-13  # the search for a threshold ends here
_POINTS = 4096
_HIGHEST = 0.12
_MOST_STAGES = 16
_PLAIN_SHARE = 0.15
_WIDE_SHARE = 0.15
_AT_A_TAIL = 5.0  # the share of a mixture at a tail that was asked for, over that of a stage
_SDS = 3.0  # how far above its mean a path may lie
_FEW_INPUTS = 20
_SD_RANGE = 0.75, 2.0  # under the root of 1/2, the weights would have no variance


@dataclass(frozen=True, eq=False)
class ImportanceProposal:
    """A mixture of isotropic normals in the inputs' normal scores, to sample a rare tail.

    Each component has a row of `centres`, an sd in `sds`, and a mixture weight in `shares`.
    """

    centres: Array
    sds: Array
    shares: Array

    @classmethod
    def at(cls, centres: Array, sds: Array, shares: Array, plain: float) -> "ImportanceProposal":
        """A mixture of normals at `centres`, with relative weights `shares`, and two more.

        Those two lie at the origin and keep the importance weights bounded: a wide normal, and the
        standard normal, whose mixture weight is `plain`.
        """
        reach = np.linalg.norm(centres, axis=1).max()
        origin = np.zeros((2, centres.shape[1]))
        return cls(
            np.vstack([origin, centres]),
            np.array([1, max(reach / 2.2, 1.5), *sds]),
            np.array([plain, _WIDE_SHARE, *(1 - plain - _WIDE_SHARE) * shares / shares.sum()]),
        )

    def moved(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Turn `(n, d)` standard normal scores into points of the proposal and their weights.

        The points come in the order of the mixture's components.
        """
        marks = (np.arange(len(scores)) + rng.random()) / len(scores)
        parts = np.searchsorted(np.cumsum(self.shares)[:-1], marks)
        # A reflection turns the first, most even, Sobol coordinate towards each centre.
        mirrors = self.centres / (np.linalg.norm(self.centres, axis=1, keepdims=True) + 1e-300)
        mirrors[:, 0] += np.where(mirrors[:, 0] < 0, -1, 1)
        mirrors = (mirrors / np.linalg.norm(mirrors, axis=1, keepdims=True))[parts]
        scores = scores - 2 * mirrors * np.einsum("ij,ij->i", mirrors, scores)[:, None]
        points = self.centres[parts] + self.sds[parts, None] * scores
        squares = np.einsum("ij,ij->i", points, points)[:, None] / 2
        logs = (points @ self.centres.T - (self.centres**2).sum(axis=1) / 2 - squares) / self.sds**2
        logs += squares - points.shape[1] * np.log(self.sds)
        return points, 1 / (np.exp(np.minimum(logs, 200)) @ self.shares)


def fit_proposal(
    screen: Callable[[Array], tuple[Array, Array]],
    dimension: int,
    levels: Sequence[float],
    thresholds: Sequence[float],
    rng: np.random.Generator,
) -> ImportanceProposal | None:
    """Fit an importance proposal to the upper tails; None if none of the tails is rare.

    `screen` gives the output's mean and sd at normal scores. The tails lie beyond the VaRs at
    `levels` and beyond `thresholds`. The proposal covers those of the mean, and those of the mean
    plus three sds, where the true output might also be extreme.
    """
    rarities = [1 - level for level in levels]
    if min(rarities, default=1) > _COMMON:
        if not thresholds:
            return None
        means, _ = screen(rng.standard_normal((_POINTS, dimension)))
        if (means > max(thresholds)).mean() > _HIGHEST:
            return None
    mixtures = []
    for sds, share in ((0, 2), (_SDS, 1)):

        def height(scores: Array, sds: float = sds) -> Array:
            mean, sd = screen(scores)
            return mean + sds * sd

        stages = list(_stages(height, dimension, rarities, list(thresholds), rng))
        if stages:
            centres, spreads, shares = map(np.concatenate, zip(*stages, strict=True))
            mixtures.append((centres, spreads, share * shares / shares.sum()))
    if not mixtures:
        return None
    centres, spreads, shares = map(np.concatenate, zip(*mixtures, strict=True))
    return ImportanceProposal.at(centres, spreads, shares, _PLAIN_SHARE)


def _stages(
    height: Callable[[Array], Array],
    dimension: int,
    rarities: list[float],
    thresholds: list[float],
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield a normal mixture's centres, sds and weights at each stage of the cross-entropy method.

    `height` is the function of the normal scores whose upper tails are sought: those with the
    probabilities `rarities`, and those beyond `thresholds`. A further mixture is yielded for each
    tail when a stage reaches it.
    """
    importance = ImportanceProposal.at(np.zeros((1, dimension)), np.ones(1), np.ones(1), 0)
    last = -np.inf
    for _ in range(_MOST_STAGES):
        scores, weights = importance.moved(rng.standard_normal((_POINTS, dimension)), rng)
        heights = height(scores)
        ranked = SortedSample.of(heights, weights / _POINTS)
        cutoff = np.quantile(heights[int(_WIDE_SHARE * _POINTS) :], 1 - _HIGHEST)
        starts = [float(ranked.var(1 - rarity)) for rarity in rarities]
        for start in (x for x in (*starts, *thresholds) if x <= cutoff):
            centres, sds, shares = _regions(scores[heights >= start], weights[heights >= start])
            yield centres, sds, _AT_A_TAIL * shares
        rarities = [x for x, start in zip(rarities, starts, strict=True) if start > cutoff]
        thresholds = [x for x in thresholds if x > cutoff]
        above = heights > max(cutoff, last)
        if not above.any():
            return
        regions = _regions(scores[above], weights[above])
        yield regions
        if not (rarities or thresholds) or weights @ above < RAREST * _POINTS:
            return
        importance = ImportanceProposal.at(*regions, 0)
        last = cutoff


def _regions(scores: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The centres, sds and mixture weights of normals fitted to the weighted points `scores`.

    The mixture weights are made more equal, so that a small region is still sampled. In few inputs
    the sds are 1. In many, a normal's points lie on a thin shell, which may miss the tail wholly
    unless its radius is fitted too.
    """
    weights = np.minimum(weights, np.quantile(weights, 0.9))  # or a few points would decide it all
    mixture = fit_mixture(scores, weights, with_covariances=False)
    evened = np.sqrt(mixture.shares)
    sd = 1.0
    if scores.shape[1] > _FEW_INPUTS:
        squares = cdist(scores, mixture.means, "sqeuclidean").min(axis=1)
        sd = np.sqrt(weights @ squares / weights.sum() / scores.shape[1])
    return mixture.means, np.full(len(evened), np.clip(sd, *_SD_RANGE)), evened / evened.sum()
