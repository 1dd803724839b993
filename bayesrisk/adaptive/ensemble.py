"""What a run would reveal, judged from the covariances of posterior paths."""

import numpy as np

from bayesrisk._types import Array

_JITTER = 1e-6  # as a share of a candidate's variance


class Ensemble:
    """A joint normal distribution of targets (what is to be learned) and candidate runs.

    The variance that a run leaves does not depend on its outcome, so a batch can be chosen one run
    at a time before any is made.

    Parameters
    ----------
    targets : (paths, t) array
    weights : (t,) array
        What each target's present sd counts for.
    candidates : (paths, c) array
    noise : (c,) array
        The variance that a run adds.
    """

    def __init__(self, targets: Array, weights: Array, candidates: Array, noise: Array) -> None:
        targets = targets - targets.mean(axis=0)
        targets /= np.maximum(np.linalg.norm(targets, axis=0), 1e-150)
        self._weights = weights
        self._left = np.ones(len(weights))
        self._candidates = (candidates - candidates.mean(axis=0)) / np.sqrt(len(candidates))
        self._cross = targets.T @ self._candidates
        self._variances = (self._candidates**2).sum(axis=0)
        self._noise = noise + _JITTER * self._variances + 1e-300
        self._explained = np.empty((0, len(noise)))

    def gains(self) -> Array:
        """For each candidate, how much it lowers the weighted sum of the targets' sds."""
        slopes = self._weights / (2 * np.sqrt(self._left))
        gains = slopes @ self._cross**2 / (self._variances + self._noise)
        # So many paths show this much by chance, which would make any low-fidelity run look worth
        # having.
        return gains - slopes @ self._left / max(len(self._candidates) - len(self._explained), 1)

    def observe(self, candidate: int) -> None:
        """Take a candidate as run."""
        sd = np.sqrt(self._variances[candidate] + self._noise[candidate])
        row = self._candidates[:, candidate] @ self._candidates
        row = (row - self._explained[:, candidate] @ self._explained) / sd
        effect = self._cross[:, candidate] / sd
        self._cross -= np.outer(effect, row)
        self._left = np.maximum(self._left - effect**2, _JITTER)
        self._variances = np.maximum(self._variances - row**2, 0)
        self._explained = np.vstack([self._explained, row])
