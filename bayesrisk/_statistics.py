"""Small statistics that several folders use."""

import numpy as np
from scipy import special, stats

from bayesrisk._types import Array


def effective_size(weights: Array) -> float:
    """Kish's (1965) effective sample size of `weights`; 0 if they are all 0."""
    total = weights.sum()
    return float(1 / np.sum((weights / total) ** 2)) if total else 0.0


def root_mean_square(values: Array) -> float:
    """The root mean square of all the entries of `values`."""
    return float(np.sqrt(np.mean(np.square(values))))


def rank_scores(rows: Array) -> Array:
    """The normal scores of each column's ranks, standardised; 0 for a constant column."""
    scores = special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))
    return (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), 1e-9)


def with_fixed_signs(vectors: Array) -> Array:
    """The columns of `vectors`, such as eigenvectors, with signs that every machine agrees on."""
    uneven = np.linspace(2, 1, len(vectors)) ** 3  # so that a symmetric vector has a sign too
    return np.asarray(vectors * np.sign(uneven @ vectors + 1e-300))
