"""Pairing each path with a draw of an uncertain input distribution.

A draw moves each point of the pool to the place that has the same normal scores under it. A path's
value there is taken as its value at the point, plus the change in the fit's mean. Unlike weights on
the points, which degenerate, this holds up in many inputs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._types import Array, Indices
from bayesrisk.errors import listing
from bayesrisk.inputs.joint import measure_of
from bayesrisk.inputs.measures import Copula
from bayesrisk.inputs.serial import rank_scores
from bayesrisk.inputs.uncertain.joint_draws import JointDraws
from bayesrisk.inputs.uncertain.marginals import DRAWS
from bayesrisk.posterior import Posterior, typical_values
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.results import WidthShare

THINNING = 3  # of the pool, whose own error is small beside that of measurements
_PROBES = 16  # points in the tail that every draw moves
# Draws that move the probes alike share one move of the whole pool: that of the nearest of these
# ranks. They are closest together at the ends, where an interval needs them.
_RANKS = np.unique((special.ndtr(np.linspace(-2.8, 2.8, 140)) * DRAWS).astype(np.intp))
_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class InputDraws:
    """The `(paths, m)` changes of the output at a pool's points, and each source's share."""

    changes: Array
    shares: list[WidthShare]

    @classmethod
    def of(
        cls, fit: Posterior, pool: Pool, count: int, rng: np.random.Generator
    ) -> "InputDraws | None":
        """For `count` paths; None if the input distribution is known."""
        measure = measure_of(fit.inputs)
        if not (isinstance(measure, Copula) and measure.uncertain and pool.scores is not None):
            return None

        def means(draws: Indices, scores: Array) -> Array:
            parts = np.array_split(
                draws, min(1 + len(draws) * scores.size // _CELLS_AT_ONCE, len(draws))
            )
            points = (measure.points_under(part, scores) for part in parts)
            values = [typical_values(fit, each.reshape(-1, scores.shape[1])) for each in points]
            return np.concatenate(values).reshape(len(draws), -1)

        ranks = (np.arange(_PROBES) + 0.5) / _PROBES * len(pool.mean) / 3
        probes = pool.scores[np.argsort(-pool.mean)[ranks.astype(np.intp)]]
        effects = means(np.arange(DRAWS), probes).mean(axis=1)
        order = np.argsort(effects)
        standing_in = order[_RANKS]
        changes = means(standing_in, pool.scores) - typical_values(fit, pool.points)
        changes -= effects[standing_in, None]
        places = rng.permutation(((np.arange(count) + 0.5) * DRAWS / count).astype(np.intp))
        direction = np.linalg.cholesky(measure.latent) @ probes.mean(axis=0)
        return cls(
            changes[np.abs(places[:, None] - _RANKS).argmin(axis=1)] + effects[order[places], None],
            _shares(measure.uncertain, fit.inputs.names, effects, direction),
        )


def _shares(
    uncertain: JointDraws, names: tuple[str, ...], effects: Array, direction: Array
) -> list[WidthShare]:
    """Each source's part of a regression of the draws' `effects` on its own figures."""
    blocks = [uncertain.features(source, direction) for source in uncertain.sources]
    owners = np.tile(np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]), 2)
    # Ranks keep a few far draws from deciding it, and squares catch an effect with two sides.
    ranks = rank_scores(np.hstack(blocks))
    terms = np.hstack([ranks, ranks**2 - (ranks**2).mean(axis=0)])
    gram = terms.T @ terms + np.eye(len(owners))
    slopes = np.linalg.solve(gram, rank_scores(effects[:, None])[:, 0] @ terms)
    variances = np.array([(terms @ (slopes * (owners == k))).var() for k in range(len(blocks))])
    return [
        WidthShare(
            f"{'measurements' if count else 'calibration'} of "
            + listing([names[i] for i in columns], most=3),
            float(variance / (variances.sum() or 1)),
            count,
        )
        for (columns, count), variance in zip(uncertain.sources, variances, strict=True)
    ]
