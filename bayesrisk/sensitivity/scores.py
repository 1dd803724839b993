"""The inputs as a map of independent normal scores, in which conditioning is a projection."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Copula


@dataclass(frozen=True, eq=False)
class Scores:
    """Input i is an increasing function of `factor[i] @ scores`."""

    factor: Array
    to_points: Callable[[Array], Array]


def scores_of(inputs: Inputs, rng: np.random.Generator | None = None) -> Scores:
    """Measured rows get a Gaussian copula; with `rng`, that of a bootstrap sample of them."""
    measure = measure_of(inputs)
    if isinstance(measure, Copula):
        factor = np.linalg.cholesky(measure.latent)
        return Scores(factor, lambda scores: measure.from_scores(scores, range(len(factor))))
    rows = measure.rows if rng is None else rng.choice(measure.rows, len(measure.rows))
    normal = _rank_scores(rows)
    # A little of the identity keeps copied or constant columns from making it singular.
    latent = normal.T @ normal / len(rows) * (1 - 1e-9)
    np.fill_diagonal(latent, 1)
    factor, ordered = np.linalg.cholesky(latent), np.sort(rows, axis=0)

    def to_points(scores: Array) -> Array:
        ranks = (special.ndtr(scores @ factor.T) * len(rows)).astype(np.intp)
        return np.take_along_axis(ordered, np.minimum(ranks, len(rows) - 1), axis=0)

    return Scores(factor, to_points)


def check_copula(inputs: Inputs) -> Iterator[Finding]:
    """Whether measured rows depend on one another as their Gaussian copula does."""
    measure = measure_of(inputs)
    if isinstance(measure, Copula):
        return
    rows, dimension = measure.rows, len(inputs)
    scores = np.random.default_rng(0).standard_normal((20_000, dimension))
    own, modelled = (_dependence(table) for table in (rows, scores_of(inputs).to_points(scores)))
    gaps = np.abs(own - modelled).reshape(2, dimension, 2, dimension).max(axis=(0, 2))
    np.fill_diagonal(gaps, 0)
    if gaps.max() > max(0.1, 5 / np.sqrt(len(rows))):
        a, b = (inputs.names[i] for i in divmod(int(gaps.argmax()), dimension))
        yield Finding(
            "Indices need the inputs' conditional distributions, for which a Gaussian copula "
            f"stands in, but the measured {a!r} and {b!r} are related in another way. State one "
            "in terms of the other, and fit again.",
            failed=True,
        )
    else:
        yield Finding(
            "Indices need the inputs' conditional distributions. A Gaussian copula of the measured "
            "rows stands in for them."
        )


def _standard(columns: Array) -> Array:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-9)


def _rank_scores(rows: Array) -> Array:
    return _standard(special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1)))


def _dependence(rows: Array) -> Array:
    """The correlations among the rank scores and their sizes."""
    normal = _rank_scores(rows)
    features = np.hstack([normal, _standard(np.abs(normal))])
    return features.T @ features / len(rows)
