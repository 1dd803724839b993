"""The inputs as a map of independent normal scores, in which conditioning is a projection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrisk._types import Array
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Copula
from bayesrisk.inputs.serial import rank_scores, resampled
from bayesrisk.inputs.uncertain.marginals import DRAWS


@dataclass(frozen=True, eq=False)
class Scores:
    """Input i is an increasing function of `factor[i] @ scores`."""

    factor: Array
    to_points: Callable[[Array], Array]


def scores_of(inputs: Inputs, rng: np.random.Generator | None = None) -> Scores:
    """The inputs' map. Measured rows get a Gaussian copula.

    With `rng` it is one that the data allow: a bootstrap of the rows, or a draw if it is inferred.
    """
    measure = measure_of(inputs)
    if isinstance(measure, Copula):
        factor = np.linalg.cholesky(measure.latent)
        if rng is None or not measure.uncertain:
            return Scores(factor, measure.points)
        draw = rng.integers(DRAWS, size=1)
        own = measure.uncertain.mixer(int(draw[0])) @ factor
        return Scores(own, lambda scores: measure.points_under(draw, scores)[0])
    rows = measure.rows if rng is None else resampled(measure.rows, measure.blocks, rng)
    normal = rank_scores(rows)
    # A little of the identity keeps copied or constant columns from making it singular.
    latent = normal.T @ normal / len(rows) * (1 - 1e-9)
    np.fill_diagonal(latent, 1)
    factor = np.linalg.cholesky(latent)
    ordered = np.sort(rows, axis=0)

    def to_points(scores: Array) -> Array:
        ranks = (special.ndtr(scores @ factor.T) * len(rows)).astype(np.intp)
        return np.take_along_axis(ordered, np.minimum(ranks, len(rows) - 1), axis=0)

    return Scores(factor, to_points)
