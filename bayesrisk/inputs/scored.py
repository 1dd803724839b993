"""`ScoredDistribution`: inputs that are sampled by mapping independent normal scores."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inputs.distribution import (
    REPLICATES,
    Batch,
    JointDistribution,
    ScoreProposal,
    Stretch,
)
from bayesrisk.inputs.marginals import WEIGHTS
from bayesrisk.inputs.plans import SamplingMethod, normal_sample

_LONGEST_BATCH = 2**23  # numbers in all of its points


class ScoredDistribution(JointDistribution):
    """A distribution whose every sample comes from `points`. Its `nodes` lie at `SCORES`."""

    size = np.inf
    weights = WEIGHTS

    @abstractmethod
    def points(self, scores: Array) -> Array:
        """Map `(n, d)` independent normal scores to points of all the inputs."""

    def _scores(self, count: int, method: SamplingMethod, rng: np.random.Generator) -> Array:
        return normal_sample(count, len(self.mean), method, rng)

    def sample(
        self,
        count: int,
        method: SamplingMethod,
        rng: np.random.Generator,
        stretch: Stretch | None = None,
    ) -> Array:
        scores = self._scores(count, method, rng)
        return self.points(stretch(scores) if stretch else scores)

    def batches(
        self, size: int, proposal: ScoreProposal | None, rng: np.random.Generator
    ) -> list[Callable[[], Batch]]:
        # A scramble is a power of two long. A very long one is made of several, to bound memory.
        scramble = 2 ** int(np.ceil(np.log2(size / REPLICATES)))
        length = min(scramble, _LONGEST_BATCH // 2 ** min(len(self.mean).bit_length(), 8))
        replicates = np.repeat(np.arange(REPLICATES), scramble // length)

        def draw(replicate: int, rng: np.random.Generator) -> Batch:
            scores = self._scores(length, "sobol", rng)
            weights = np.ones(length)
            if proposal:
                scores, weights = proposal.moved(scores, rng)
            replicates = np.full(length, replicate)
            return Batch(self.points(scores), weights, scores, replicates, self.rows_at(scores))

        pairs = zip(replicates.tolist(), rng.spawn(len(replicates)), strict=True)
        return [functools.partial(draw, *pair) for pair in pairs]
