"""The risk region: the inputs at which a model's error band reaches the tail."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesrisk._convert import generator
from bayesrisk._types import Array, Points, Seed, TailName
from bayesrisk.errors import InputError, check_count
from bayesrisk.findings import Checked, Finding, announce
from bayesrisk.importance.guides import Guide, QuantileGuide
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.inputs.checks import check_measurements
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.inflation import SAFETY_FACTOR, check_safety_factor
from bayesrisk.risk.measures import SortedSample
from bayesrisk.risk.pool import LEAST_POOL, MAX_POOL, Pool, Screen, build_pool
from bayesrisk.risk.pool_checks import check_pool
from bayesrisk.risk.proposal import RAREST, ImportanceProposal
from bayesrisk.risk.tail import Tail, check_level, level_findings

MAX_CANDIDATES = 2**27
_CANDIDATES_FOR_EACH = 400
_LEAST_KEPT = 8192


@dataclass(frozen=True, eq=False, repr=False)
class RiskRegion(Checked):
    """The inputs that may lie in the tail, as `risk_region` returns them.

    Attributes
    ----------
    probability : float
        The probability that an input point lies in the region; at least `1 - level`.
    threshold : float
        The VaR of the safer edge of the model's error band. A point is inside the region if the
        band's worse edge reaches this value there.
    reliable : bool
    warnings : list of str
    """

    inputs: Inputs
    level: float
    tail: TailName
    probability: float
    threshold: float
    findings: tuple[Finding, ...]
    _band: Screen
    _importance_proposal: ImportanceProposal | None = None

    def contains(self, X: Points) -> NDArray[np.bool_]:
        """Test some points, given as a DataFrame (by name) or an array (by order).

        Returns
        -------
        (n,) boolean array
            Whether each is inside the region.
        """
        return self._are_inside(as_points(X, self.inputs.coordinates))

    def _are_inside(self, points: Array) -> NDArray[np.bool_]:
        centre, radius = self._band(points)
        return centre + radius >= Tail.of(self.tail).orient(self.threshold)

    def sample(self, n: int, *, seed: Seed = None) -> pd.DataFrame:
        """Draw input points that lie inside the region (Heinkenschloss et al., Algorithm 4.1).

        Returns
        -------
        DataFrame
            `n` independent points, a row each.
        """
        n = check_count("The number of points", n)
        rng = generator(seed)
        distribution = self.inputs.distribution
        if self._importance_proposal is None:
            points = self._accept(
                lambda count: distribution.sample(count, "mc", rng), np.asarray, n
            )
        else:
            points = distribution.score_map().to_points(self._scores(n, rng))
        return self.inputs.coordinates.frame(points)

    def _scores(self, n: int, rng: np.random.Generator) -> Array:
        """Draw the normal scores of `n` points inside the region.

        For a rare region they are resampled, by weight, from an importance sample.
        """
        to_points = self.inputs.distribution.score_map().to_points
        dimension = len(self.inputs.coordinates)
        proposal = self._importance_proposal
        count = max(_CANDIDATES_FOR_EACH * n, 2**15)
        if proposal is None or n / self.probability < count or count * dimension > MAX_CANDIDATES:
            return self._accept(lambda k: rng.standard_normal((k, dimension)), to_points, n)
        scores, weights = proposal.moved(rng.standard_normal((count, dimension)), rng)
        weights *= self._are_inside(to_points(scores))
        return scores[rng.choice(count, n, replace=False, p=weights / weights.sum())]

    def _accept(
        self, draw: Callable[[int], Array], to_points: Callable[[Array], Array], n: int
    ) -> Array:
        """Rejection sampling: the first `n` rows from `draw` whose points lie inside the region."""
        if n / self.probability > MAX_CANDIDATES:
            raise InputError(
                f"{n:,} points from a region of probability {self.probability:.2g} take more than "
                f"{MAX_CANDIDATES:,} candidates. Ask for fewer."
            )
        accepted = np.empty((0, len(self.inputs.coordinates)))
        while len(accepted) < n:
            rows = draw(int(np.clip((n - len(accepted)) / self.probability, 64, 2**15)))
            accepted = np.vstack([accepted, rows[self._are_inside(to_points(rows))]])
        return accepted[:n]

    def __repr__(self) -> str:
        first = f"Risk region, level {self.level:g}, {self.tail} tail: probability "
        return self._printed(f"{first}{self.probability:.4g}")


def risk_region(
    fit: Posterior | ReducedModel,
    level: float = 0.99,
    *,
    tail: TailName = "upper",
    band_prob: float = 0.95,
    safety_factor: float = SAFETY_FACTOR,
    pool: int | None = None,
    seed: Seed = None,
) -> RiskRegion:
    """Find the region of the inputs that may give the worst `1 - level` share of outcomes.

    This is equation 23 of Lee and Kramer.

    Parameters
    ----------
    fit : Fit or ReducedModel
        A point is in the region if the model's error band there reaches the tail. A fit's band lies
        between two quantiles of its paths; a fit with `inference="plugin"` gives the paper's
        confidence band. A reduced model's band is its error bound (Heinkenschloss et al.,
        Definition 3.1).
    band_prob, safety_factor : float
        The probability of a fit's band, and how it is widened for the model's own error, as in
        `cvar`. A `ReducedModel` uses neither, and a plug-in fit only the first.
    pool : int, optional
        The number of input points from which the threshold and the probability are estimated.

    Returns
    -------
    RiskRegion
        Its `probability`, with `contains` to test points and `sample` to draw them.

    Examples
    --------
    >>> round(br.risk_region(fit, level=0.99, seed=0).probability, 2)
    0.01
    """
    check_safety_factor(safety_factor)
    rng = generator(seed)
    guide = QuantileGuide.around(Guide.of(fit, Tail.of(tail), band_prob), safety_factor, rng)
    region = locate(guide, level, pool, 0, rng).region
    announce(region.findings, known=fit.findings)
    return region


def level_of(guide: Guide, limit: float, rng: np.random.Generator) -> float:
    """The level at which the guiding model's VaR equals `limit`, signed so that high is bad."""
    distribution = guide.inputs.distribution
    pool = build_pool(
        distribution, guide.screen, [], [limit], 2**15, _LEAST_KEPT, rng, threads=False
    )
    share = float(pool.probabilities @ (pool.mean > limit))
    if not RAREST < share < 0.5:
        raise InputError(
            f"The guide exceeds {guide.tail.restore(limit):g} with a probability of {share:.2g}, "
            "so it cannot sample a tail there. Check the threshold and the tail, or improve the "
            "guide."
        )
    return 1 - share


class Located(NamedTuple):
    """A risk region, the weighted input points it was found from, and the model's own findings."""

    region: RiskRegion
    pool: Pool
    of_the_guide: tuple[Finding, ...]


def locate(
    guide: Guide, level: float, size: int | None, least_kept: int, rng: np.random.Generator
) -> Located:
    """Find the risk region: the inputs at which the guide's error band reaches the tail.

    `size` input points are searched, or a default number if None. About `least_kept` or more of
    them are kept, with weights, and returned with the region.
    """
    level = check_level(level)
    budget = max(_LEAST_KEPT, least_kept)
    size = max(guide.pool_size(level), budget) if size is None else size
    size = check_count("pool", size, least=LEAST_POOL, most=MAX_POOL)
    pool = guide.pool(level, size, budget, rng)
    threshold = float(SortedSample.of(pool.mean - pool.sd, pool.probabilities).var(level))
    of_the_guide = guide.findings(float(SortedSample.of(pool.mean, pool.probabilities).var(level)))
    findings = (
        *of_the_guide,
        *check_pool(pool, 1 - level),
        *level_findings(level, guide.tail.label),
        *check_measurements(guide.inputs),
    )
    region = RiskRegion(
        inputs=guide.inputs,
        level=level,
        tail=guide.tail.label,
        probability=min(float(pool.probabilities @ (pool.mean + pool.sd >= threshold)), 1),
        threshold=guide.tail.restore(threshold),
        findings=findings,
        _band=guide.band,
        _importance_proposal=pool.proposal,
    )
    return Located(region, pool, of_the_guide)
