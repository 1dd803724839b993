"""Pairing each drawn function (path) with a draw of an uncertain input distribution.

A draw moves each input point to the place that has the same normal scores under the drawn
distribution. A path's value there is taken as its old value plus the change in the fit's mean, and
its noise is rescaled as the fit's is. Reweighting the points instead would, with many inputs, put
nearly all the weight on a few.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._statistics import rank_scores
from bayesrisk._types import Array
from bayesrisk.errors import listing
from bayesrisk.inputs.uncertain.joint_draws import JointDraws
from bayesrisk.inputs.uncertain.marginals import DRAWS
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.results import WidthShare
from bayesrisk.risk.screening import under_draws
from bayesrisk.risk.tail import Oriented

THINNING = 2  # of the pool, whose own error is small beside that of measurements
_PROBES = 48  # points in the tail that every draw moves
# Draws that move the probes alike share one move of the whole pool: that of the nearest of these
# ranks. They are closest together at the ends, where an interval needs them.
_RANKS = np.unique((special.ndtr(np.linspace(-2.8, 2.8, 280)) * DRAWS).astype(np.intp))


@dataclass(frozen=True, eq=False)
class InputDraws:
    """How draws of an uncertain input distribution change the output at `m` input points.

    Each drawn function (path) is paired with one draw of the distribution.

    Attributes
    ----------
    changes : (paths, m) array
        What is added to the output, whose sign is such that high values are bad.
    scatter_factors : (paths, m) array
        What the output's noise is multiplied by.
    shares : list
        Each set of measurements' share of the variance of these changes.
    """

    changes: Array
    scatter_factors: Array
    shares: list[WidthShare]

    @classmethod
    def of(
        cls, output: Oriented, pool: Pool, count: int, rng: np.random.Generator
    ) -> "InputDraws | None":
        """Draw an input distribution for each of `count` drawn functions, and find its effect.

        The result is None if the distribution is known exactly. `pool`, the weighted input points,
        must come from `pool_for_every_draw`.
        """
        distribution = output.inputs.distribution
        if not distribution.uncertain:
            return None
        assert pool.scores is not None
        worst_first = np.argsort(-(pool.mean + 2 * pool.sd))
        places = (np.arange(_PROBES) + 0.5) / _PROBES * len(worst_first) / 2
        probes = pool.scores[worst_first[places.astype(np.intp)]]
        scatter_sds = output.scatter_sds(pool.points)

        def reach(points: Array) -> Array:
            return output.typical(points) + 2 * scatter_sds(points)

        effects = under_draws(distribution, reach, np.arange(DRAWS), probes).mean(axis=1)

        representatives = np.argsort(effects)[_RANKS]
        means = under_draws(distribution, output.typical, representatives, pool.scores)
        changes = means - output.typical(pool.points)
        sds = under_draws(distribution, scatter_sds, representatives, pool.scores)
        before = scatter_sds(pool.points)
        factors = np.divide(sds, before, out=np.ones_like(sds), where=before > 0)
        ranks = np.argsort(np.argsort(effects))[np.resize(rng.permutation(DRAWS), count)]
        nearest = np.abs(ranks[:, None] - _RANKS).argmin(axis=1)
        direction = distribution.score_map().factor @ probes.mean(axis=0)
        shares = _shares(distribution.uncertain, output.inputs.coordinates, effects, direction)
        return cls(changes[nearest], factors[nearest], shares)


def _shares(
    uncertain: JointDraws, names: tuple[str, ...], effects: Array, direction: Array
) -> list[WidthShare]:
    """The share of the variance of `effects` that each set of measurements explains.

    `effects` holds the output's average in the tail under each draw of the input distribution. It
    is regressed on summaries of the draws, such as each input's quantiles. `direction` points
    towards the tail, in the inputs' normal scores.
    """
    blocks = [uncertain.features(source, direction) for source in uncertain.sources]
    owners = np.tile(np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]), 2)
    # Ranks keep a few far draws from deciding it, and squares catch an effect with two sides.
    ranks = rank_scores(np.hstack(blocks))
    terms = np.hstack([ranks, ranks**2 - (ranks**2).mean(axis=0)])
    gram = terms.T @ terms + np.eye(len(owners))
    coefficients = np.linalg.solve(gram, rank_scores(effects[:, None])[:, 0] @ terms)
    variances = np.array(
        [(terms @ (coefficients * (owners == k))).var() for k in range(len(blocks))]
    )
    return [
        WidthShare(
            f"{'measurements' if count else 'calibration'} of "
            + listing([names[i] for i in columns], most=3),
            float(variance / (variances.sum() or 1)),
            count,
        )
        for (columns, count), variance in zip(uncertain.sources, variances, strict=True)
    ]
