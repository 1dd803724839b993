"""The CVaR at each design by Monte Carlo, with separate samples so that errors are independent."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.optimize.fidelity import Integrals, Run
from bayesrisk.risk.measures import SortedSample

FEW_TAIL_SAMPLES = Check(
    "few-tail-samples",
    topic="Risk surfaces",
    when="Under {samples} of the highest fidelity's samples at a design lie in the tail.",
    limits={"samples": 10},
    reason="A sample's CVaR is biased towards the good side, and no higher fidelity corrects it.",
    fails=True,
    message=(
        "Of the highest fidelity's {size} samples, {in_tail:.2g} lie in the tail, and so few "
        "understate it. Use at least {needed:.0f}, or a grid."
    ),
    remedy="Raise the Fidelity's samples=, or give it a grid with level=.",
)
_LEAST_TAIL_SAMPLES = FEW_TAIL_SAMPLES.limits["samples"]
_POOLED_FREEDOM = 75  # a pooled variance is then good to about a ninth
_LEAST_POOLED = 4


CONSTANT_DESIGNS = Check(
    "constant-designs",
    topic="Risk surfaces",
    when="At each design, all the samples are alike.",
    fails=True,
    message="No design's output varies with the random inputs, so a rare event may be unseen.",
    remedy="Check the simulator, or add samples.",
)


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Finds the CVaR at each design from `size` random samples. Designs are in the unit box."""

    inputs: Inputs
    size: int
    level: float
    is_highest: bool
    seed: tuple[int, int]

    @property
    def foreseen(self) -> tuple[Finding, ...]:
        """The findings that need no run: a failure if too few samples will lie in the tail."""
        if not self.is_highest or self._in_tail >= _LEAST_TAIL_SAMPLES * (1 - 1e-9):
            return ()
        needed = np.ceil(_LEAST_TAIL_SAMPLES / (1 - self.level) - 1e-6)
        return (FEW_TAIL_SAMPLES.finding(size=self.size, in_tail=self._in_tail, needed=needed),)

    def points(self, designs: Array) -> Array:
        """`(designs, size, d)` random inputs. A design and the seed fix its sample."""
        distribution = self.inputs.distribution
        return np.array([distribution.sample(self.size, "mc", self._rng(x, 0)) for x in designs])

    def integrate(self, designs: Array, run: Run) -> Integrals:
        """Run a sample and find its CVaR at each design. Failed runs are left out."""
        samples = [-np.sort(-row[np.isfinite(row)]) for row in run(self.points(designs))]
        values, variances, biases = np.array([*map(self._bootstrap, samples, designs)]).T
        # A skewed sample that is low by chance has a low variance too. Trusting it more for that
        # would bias the surface, so neighbours pool their variances.
        known = np.isfinite(values)
        if known.any():
            freedom = np.mean([self._freedom(sample) for sample in samples if len(sample) > 1])
            most = min(known.sum(), max(known.sum() // 3, _LEAST_POOLED))
            count = min(round(_POOLED_FREEDOM / freedom) or 1, most)
            near = spatial.KDTree(designs[known]).query(designs, np.arange(count) + 1)[1]
            variances, biases = (a[known][near].mean(axis=1) for a in (variances, biases))
        findings = self.foreseen
        spans = np.array([np.ptp(sample) if len(sample) else 0 for sample in samples])
        if spans.any():
            # A sample that is nearly all one value may have missed a rare other one.
            spans = spans[spans > 0][spatial.KDTree(designs[spans > 0]).query(designs)[1]]
            variances += (spans / self._in_tail) ** 2 * [*map(_is_mostly_tied, samples)]
        elif self.is_highest:
            findings += (CONSTANT_DESIGNS.finding(),)
        return Integrals(values, np.sqrt(variances), np.abs(biases), findings)

    @property
    def _in_tail(self) -> float:
        return self.size * (1 - self.level)

    def _rng(self, design: Array, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, purpose, *np.rint(design * 2**26).astype(int)])

    def _freedom(self, descending: Array) -> float:
        """The degrees of freedom of a sample CVaR's variance; few, if a few values dominate it."""
        excess = np.maximum(descending - np.quantile(descending, self.level), 0)
        squares = (excess - excess.mean()) ** 2
        return 1 / ((squares / squares.sum()) ** 2).sum() if squares.any() else 1.0

    def _bootstrap(self, descending: Array, design: Array) -> tuple[float, float, float]:
        """A sample's CVaR, with its variance and its bias by the Bayesian bootstrap."""
        count = len(descending)
        if count < 2:
            return np.nan, np.nan, np.nan
        value = float(SortedSample(descending, np.full(count, 1 / count)).cvar(self.level))
        # No draw's tail reaches far below the sample's, so the values there count as one.
        top = min(count, int(2 * count * (1 - self.level)) + 30)
        weights = self._rng(design, 1).dirichlet(np.append(np.ones(top - 1), count - top + 1), 200)
        draws = SortedSample(np.broadcast_to(descending[:top], weights.shape), weights).cvar(
            self.level
        )
        bias = (value - draws.mean()) * (self.level > 0)
        return value, draws.var() * (count + 1) / (count - 1), bias


def _is_mostly_tied(sample: Array) -> bool:
    most = np.unique(sample, return_counts=True)[1].max(initial=0)
    return bool(most > 1 and len(sample) - most < _LEAST_TAIL_SAMPLES)
