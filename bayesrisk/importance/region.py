"""The risk region: the inputs whose band reaches the tail."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesrisk._convert import generator, normal_reach
from bayesrisk._types import Array, Seed, Tail
from bayesrisk.errors import InputError, check_count
from bayesrisk.findings import Checked, Finding, announce
from bayesrisk.importance.reduced import ReducedModel, reduced_pool_size, reduced_screen
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posterior import Posterior
from bayesrisk.risk.checks import check_pool
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import (
    DEFAULT_POOL,
    LEAST_POOL,
    MAX_POOL,
    Pool,
    Screen,
    build_pool,
)
from bayesrisk.risk.proposal import RAREST, ImportanceProposal
from bayesrisk.risk.screening import screen_of, screened_pool
from bayesrisk.risk.tail import check_fit, check_level, level_findings, tail_sign

Guide: TypeAlias = Posterior | ReducedModel

MAX_CANDIDATES = 2**27
_CANDIDATES_FOR_EACH = 400
_BAND_DRAWS = 16
_LEAST_KEPT = 8192


@dataclass(frozen=True, eq=False, repr=False)
class RiskRegion(Checked):
    """The inputs that may lie in the tail, as `risk_region` returns them.

    Attributes
    ----------
    probability : float
        The probability that an input point lies in the region; at least `1 - level`.
    threshold : float
        The VaR of the band's safer edge. A point is inside if its other edge gets that far.
    reliable : bool
    warnings : list of str
    """

    inputs: Inputs
    level: float
    tail: Tail
    probability: float
    threshold: float
    findings: tuple[Finding, ...]
    _band: Screen
    _importance_proposal: ImportanceProposal | None = None

    def contains(self, X: Any) -> NDArray[np.bool_]:
        """Whether each point is inside. `X` is a DataFrame (by name) or an array (by order)."""
        centre, radius = self._band(as_points(X, self.inputs.names))
        return centre + radius >= tail_sign(self.tail) * self.threshold

    def sample(self, n: int, *, seed: Seed = None) -> pd.DataFrame:
        """`n` independent points from the inputs, given that they are inside (Algorithm 4.1)."""
        n = check_count("The number of points", n)
        rng = generator(seed)
        distribution = self.inputs.distribution
        if self._importance_proposal is None:
            points = self._accept(
                lambda count: distribution.sample(count, "mc", rng), np.asarray, n
            )
        else:
            points = distribution.score_map().to_points(self._scores(n, rng))
        return self.inputs.names.frame(points)

    def _scores(self, n: int, rng: np.random.Generator) -> Array:
        """The normal scores of `n` points inside. A rare region's come from its proposal."""
        to_points = self.inputs.distribution.score_map().to_points
        dimension = len(self.inputs)
        proposal = self._importance_proposal
        count = max(_CANDIDATES_FOR_EACH * n, 2**15)
        if proposal is None or n / self.probability < count or count * dimension > MAX_CANDIDATES:
            return self._accept(lambda k: rng.standard_normal((k, dimension)), to_points, n)
        scores, weights = proposal.moved(rng.standard_normal((count, dimension)), rng)
        weights *= self.contains(to_points(scores))
        return scores[rng.choice(count, n, replace=False, p=weights / weights.sum())]

    def _accept(
        self, draw: Callable[[int], Array], to_points: Callable[[Array], Array], n: int
    ) -> Array:
        """The first `n` rows from `draw` whose points are inside."""
        if n / self.probability > MAX_CANDIDATES:
            raise InputError(
                f"{n:,} points from a region of probability {self.probability:.2g} take more than "
                f"{MAX_CANDIDATES:,} candidates. Ask for fewer."
            )
        accepted = np.empty((0, len(self.inputs)))
        while len(accepted) < n:
            rows = draw(int(np.clip((n - len(accepted)) / self.probability, 64, 2**15)))
            accepted = np.vstack([accepted, rows[self.contains(to_points(rows))]])
        return accepted[:n]

    def __repr__(self) -> str:
        first = f"Risk region, level {self.level:g}, {self.tail} tail: probability "
        return self._printed(f"{first}{self.probability:.4g}")


def risk_region(
    fit: Guide,
    level: float = 0.99,
    *,
    tail: Tail = "upper",
    band_prob: float = 0.95,
    pool: int | None = None,
    seed: Seed = None,
) -> RiskRegion:
    """The inputs that may lie in the worst `1 - level` share (equation 23).

    Parameters
    ----------
    fit : Fit or ReducedModel
        A fit's band is that of `predict`, which carries the hyperparameters' uncertainty; a fit
        with `inference="plugin"` gives the paper's confidence band. A reduced model's band is its
        error bound (Heinkenschloss et al., Definition 3.1).
    band_prob : float
        The probability of a fit's band; not used for a `ReducedModel`.
    pool : int, optional
        Input points from which the threshold and the probability are estimated.
    """
    region, _ = locate(fit, level, tail, band_prob, pool, 0, generator(seed))
    announce(f for f in region.findings if f not in fit.findings)
    return region


def level_of(guide: Guide, limit: float, tail: Tail, rng: np.random.Generator) -> float:
    """The level whose VaR, by the guide, is a signed `limit`."""
    sign = tail_sign(tail)
    distribution = guide.inputs.distribution
    screen = (
        reduced_screen(guide, sign) if isinstance(guide, ReducedModel) else screen_of(guide, sign)
    )
    pool = build_pool(distribution, screen, [], [limit], 2**15, _LEAST_KEPT, rng, threads=False)
    share = float(pool.probabilities @ (pool.mean > limit))
    if not RAREST < share < 0.5:
        raise InputError(
            f"The guide passes {sign * limit:g} with a probability of {share:.2g}, so it cannot "
            "aim at a tail there. Check the threshold and the tail, or improve the guide."
        )
    return 1 - share


def locate(
    guide: Guide,
    level: float,
    tail: Tail,
    band_prob: float,
    size: int | None,
    least_kept: int,
    rng: np.random.Generator,
) -> tuple[RiskRegion, Pool]:
    """The region, and a pool whose `mean` and `sd` are the centre and radius of its signed band."""
    level = check_level(level)
    sign = tail_sign(tail)
    reach = normal_reach(band_prob, "band_prob")
    budget = max(_LEAST_KEPT, least_kept)
    if size is None:
        is_reduced = isinstance(guide, ReducedModel)
        size = max(reduced_pool_size(level) if is_reduced else DEFAULT_POOL, budget)
    size = check_count("pool", size, least=LEAST_POOL, most=MAX_POOL)

    if isinstance(guide, ReducedModel):
        band = reduced_screen(guide, sign)
        pool = build_pool(
            guide.inputs.distribution, band, [level], [], size, budget, rng, threads=False
        )
    else:
        check_fit(guide)

        def band(points: Array) -> tuple[Array, Array]:
            mean, sd = screen_of(guide, sign, _BAND_DRAWS)(points)
            return mean, reach * sd

        pool = screened_pool(guide, sign, [level], [], size, budget, rng)
        centre, radius = band(pool.points)
        pool = replace(pool, mean=centre, sd=radius)

    threshold = float(SortedSample.of(pool.mean - pool.sd, pool.probabilities).var(level))
    probability = min(float(pool.probabilities @ (pool.mean + pool.sd >= threshold)), 1)
    findings = (*guide.findings, *check_pool(pool, 1 - level), *level_findings(level, tail))
    findings += tuple(check_measurements(guide.inputs))
    return RiskRegion(
        guide.inputs, level, tail, probability, sign * threshold, findings, band, pool.proposal
    ), pool
