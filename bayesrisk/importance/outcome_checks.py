"""Checks of an importance sampler's runs. Outputs are signed so that the tail is the upper."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.errors import listing
from bayesrisk.findings import MOST_FAILED_SHARE, Finding
from bayesrisk.importance.calibration import Calibration, neighbours
from bayesrisk.importance.plan import Plan

LEAST_EFFECTIVE_RUNS = 5
# How far the interval may reach beyond the CVaR, as a share of that one's distance from the VaR.
# Fewer runs are likelier to have missed the worst outputs, and are allowed less.
_REACH_AT_RUNS = (30, 50), (0.3, 0.5)
_NOTABLE_MISS = 0.05
_REMEDY = "Fit again with these runs added, or pass them to adaptive_cvar as start=(X, y)."


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan's runs, and the tail that they gave.

    Attributes
    ----------
    outputs : (n,) array
        Not finite for a failed run.
    draws : array
        Of the CVaR; empty for the papers' estimators.
    """

    plan: Plan
    line: Calibration
    outputs: Array
    var: float
    cvar: float
    draws: Array

    @cached_property
    def _good(self) -> np.ndarray:
        return np.isfinite(self.outputs)

    @cached_property
    def _in_tail(self) -> Array:
        # The VaR is often one run's output, but for rounding.
        least = self.var - 1e-12 * np.abs(self.outputs[self._good]).max()
        return self.plan.weights * (self._good & (self.outputs >= least))

    @property
    def effective_runs(self) -> float:
        """Kish's effective sample size, of the runs in the tail."""
        weights = self._in_tail
        return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0

    @property
    def missed_share(self) -> float:
        """The share of the tail outside the risk region; NaN if no run could fall there."""
        if self.plan.method == "region" or not self._in_tail.any():
            return np.nan
        outside = self.plan.centre + self.plan.radius < self.plan.threshold
        return float(self._in_tail @ outside / self._in_tail.sum())

    def findings(self) -> Iterator[Finding]:
        """All that the checks find."""
        yield from self._failures()
        yield from self._support()
        yield from self._surprises()
        yield from self._band()

    def _failures(self) -> Iterator[Finding]:
        plan, failed = self.plan, ~self._good
        if not failed.any():
            return
        near = self.line.mean(plan.centre) + 3 * self.line.sd(plan.radius) >= self.var
        share = float(plan.weights @ failed)
        are_many = failed.mean() > MOST_FAILED_SHARE or share > (1 - plan.level) / 2
        suspect = bool(are_many or (near & failed).any() or np.isinf(self.outputs).any())
        verdict = "The estimate assumes that they lie outside the tail, where the model puts them."
        if suspect:
            verdict = "They may hide the tail. Find out why they failed, and run them again."
        yield Finding(
            f"{failed.sum()} of {len(failed)} runs have no finite output, and the model stands in "
            f"for them: {listing(np.flatnonzero(failed).tolist(), most=20)}. They stand for a "
            f"share of {share:.2g} of the inputs. {verdict}",
            failed=suspect,
        )

    def _support(self) -> Iterator[Finding]:
        plan, values = self.plan, self.outputs[self._good]
        if not np.ptp(values):
            yield Finding(
                "Every run has the same output, which cannot rule out a rare other one. Check the "
                "outputs; if they are right, guide the runs by a margin that varies.",
                failed=True,
            )
        if self.missed_share > _NOTABLE_MISS:
            yield Finding(
                f"About {self.missed_share:.0%} of the tail lies outside the risk region. The "
                "estimate counts it; a fit that has these runs too would give a narrower interval."
            )
        if plan.method != "defensive":
            return
        # More runs would not lessen the pool's own error, so it is left out.
        modelled = np.maximum(self.line.mean(plan.pool.mean) - self.var, 0)
        of_pool = 1.2 * plan.pool.margin(modelled, 0.95) / (1 - plan.level)
        reach = max(np.quantile(self.draws, 0.975) - self.cvar, 0)
        # The tail of a capped output has no excess to compare with.
        excess = self.cvar - self.var if values.max() > self.var else 0.01 * np.ptp(values)
        allowed = np.interp(len(values), *_REACH_AT_RUNS) * excess
        if self.effective_runs < LEAST_EFFECTIVE_RUNS:
            yield Finding(
                f"The tail rests on {self.effective_runs:.2g} effective run(s), and the interval "
                f"needs {LEAST_EFFECTIVE_RUNS}: the model is a poor guide to it. {_REMEDY}",
                failed=True,
            )
        elif np.ptp(values) and reach > np.hypot(allowed, of_pool):
            # It is then a few heavy runs, seen or not, that decide the estimate.
            yield Finding(
                f"The runs do not resolve the tail: the interval reaches {reach:.3g} beyond the "
                f"CVaR, which lies {self.cvar - self.var:.3g} beyond the VaR, and the truth may "
                f"lie farther out. {_REMEDY}",
                failed=True,
            )

    def _surprises(self) -> Iterator[Finding]:
        """A lone run far above the model, where runs are sparse, is the edge of another tail."""
        plan, good = self.plan, np.flatnonzero(self._good)
        predicted = self.line.mean(plan.centre[good])
        errors = self.outputs[good] - predicted
        around = np.abs(errors)[neighbours(plan.centre[good], plan.centre[good], 12)]
        usual = np.maximum(
            8 * np.quantile(around, 0.75, axis=1), self.line.slope * plan.radius[good]
        )
        stands_out = errors > np.maximum(usual, 0.15 * np.abs(self.var - predicted))
        if len(runs := good[stands_out & (plan.weights[good] > 0.2 * (1 - plan.level))]):
            yield Finding(
                f"Run(s) {listing(runs.tolist())} came out far worse than the model and the runs "
                f"around them, where runs are sparse. There may be a second tail. {_REMEDY}",
                failed=True,
            )

    def _band(self) -> Iterator[Finding]:
        """The papers' estimators see little or nothing outside the region, so they rest on it."""
        plan, values = self.plan, self.outputs[self._good]
        centre, rests_on_band = plan.centre[self._good], plan.method != "defensive"
        yield from (replace(f, failed=f.failed and rests_on_band) for f in plan.of_the_guide)
        allowed = plan.radius[self._good] + 1e-9 * np.abs(values).max()
        strays = int((np.abs(values - centre) > allowed).sum())
        if stats.binom.sf(strays - 1, len(values), plan.stray_share) < 0.01:
            count = f"{strays} of {len(values)} runs lie outside the model's band"
            if rests_on_band:
                yield Finding(
                    f"{count}, so its risk region may miss part of the tail, which this method "
                    "would not see. Use method='defensive'.",
                    failed=True,
                )
            elif not plan.stray_share:
                yield Finding(
                    f"{count}, so its error is no bound. This estimate does not rest on it, but "
                    "the reduced model's own cvar does."
                )
        ranks = [stats.rankdata(a) - (len(a) + 1) / 2 for a in (centre, values)]
        agreement = ranks[0] @ ranks[1] / max(np.prod(np.linalg.norm(ranks, axis=1)), 1e-300)
        if plan.method != "region" and agreement < max(0.2, 2.5 / np.sqrt(len(values))):
            yield Finding(
                f"The outputs hardly follow the model (rank correlation {agreement:.2f}). Check "
                "that they are in the order of the points, and of the same quantity and sign."
            )
