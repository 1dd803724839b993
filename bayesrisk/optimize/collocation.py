"""The CVaR at each design, from a polynomial in the random inputs fitted on a quadrature grid.

The CVaR is that of a large sample of the polynomial. Direct quadrature would be inaccurate: the
integrand has a kink at the VaR, and a Smolyak grid's weights may be negative.
"""

import numpy as np

from bayesrisk._blocks import IN_CACHE, blocks
from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.chaos.terms import Products
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs, features_of
from bayesrisk.inputs.plans import normal_sample
from bayesrisk.optimize.fidelity import Fidelity, Integrals, Run
from bayesrisk.risk.measures import SortedSample

MAX_GRID_POINTS = 20_000
MAX_LEVEL = 0.9999
# The highest-fidelity grid is checked by runs so far down its tail, and by as many at random.
_CHECK_DEPTHS = np.array([0.02, 0.15, 0.4, 0.75])
_SCRAMBLES = 8


GRID_MISSES = Check(
    "grid-misses",
    topic="Risk surfaces",
    when=(
        "Runs off the highest fidelity's grid miss its polynomial by over {sds} sds of the output."
    ),
    limits={"sds": 0.25},
    reason=(
        "Smaller misses are counted in the interval. Larger ones point to an output that no "
        "polynomial follows."
    ),
    fails=True,
    message=(
        "At {count} of its {total} designs, the highest fidelity's grid has a polynomial that "
        "misses runs off the grid by over {sds:g} sds of the output."
    ),
    remedy="Raise the grid's order, which is the Fidelity's level=, or use samples=.",
)


class Collocation:
    """Finds the CVaR at each design from runs on a quadrature grid in the random inputs.

    It has the same methods as `MonteCarlo`.
    """

    foreseen: tuple[Finding, ...] = ()

    def __init__(
        self,
        inputs: Inputs,
        fidelity: Fidelity,
        level: float,
        is_highest: bool,
        seed: tuple[int, int],
    ) -> None:
        refuse_conflicts(features_of(inputs) | {Feature.GAUSS_RULE})
        self._variables = inputs.distribution.gauss_rules().variables(for_tails=True)
        if level > MAX_LEVEL:
            raise InputError(f"a grid gives the CVaR up to level {MAX_LEVEL}. Lower the level.")
        assert fidelity.level is not None
        self._level = level
        self._is_highest = is_highest
        self._seed = seed
        self._grid = self._variables.grid(fidelity.level, fidelity.grid)
        self.size = len(self._grid.points)
        if self.size > MAX_GRID_POINTS:
            raise InputError(
                f"the grid has {self.size:,} points, past the limit of {MAX_GRID_POINTS:,}. Lower "
                "its order (level=), or use samples=."
            )
        self._powers = self._grid.project(np.zeros(self.size))[0]

    def points(self, designs: Array) -> Array:
        """`(designs, size, d)` random inputs, the same for every design."""
        return np.tile(self._variables.to_points(self._grid.points), (len(designs), 1, 1))

    def integrate(self, designs: Array, run: Run) -> Integrals:
        """Run the grid and find the CVaR at each design; NaN for one with a failed run."""
        outputs = run(self.points(designs))
        offsets = np.where(np.isfinite(outputs).all(axis=1), outputs[:, 0], np.nan)
        centred = np.where(np.isnan(offsets)[:, None], 0, outputs - offsets[:, None])
        series = np.array([self._grid.project(row)[1] for row in centred])
        scrambles = thread_map(lambda scramble: self._sampled(series, scramble), range(_SCRAMBLES))
        risks = np.array([risks if self._level else series[:, 0] for risks, _, _ in scrambles])
        values = offsets + risks.mean(axis=0)
        error = risks.std(axis=0, ddof=1) / _SCRAMBLES**0.5
        if not self._is_highest:
            return Integrals(values, None, error)

        _, checks, predicted = scrambles[0]
        # The runs of a design that has no value would be wasted, so it gets those it has already.
        checks = np.where(np.isnan(offsets)[:, None, None], self._grid.points[0], checks)
        misses = (
            run(np.array([*map(self._variables.to_points, checks)])) - offsets[:, None] - predicted
        )
        misses = np.sqrt(np.mean(np.where(np.isfinite(misses), misses, 0) ** 2, axis=1))
        spread = np.linalg.norm(series[:, 1:], axis=1) + 1e-6 * np.abs(values)
        findings = []
        count = np.count_nonzero(misses > GRID_MISSES.limits["sds"] * spread)
        if count:
            findings.append(GRID_MISSES.finding(count=count, total=len(designs)))
        return Integrals(values, None, np.hypot(error, misses), tuple(findings))

    def _sampled(self, series: Array, scramble: int) -> tuple[Array, ...]:
        """Estimate each design's CVaR by sampling its polynomial, with coefficients in `series`.

        `scramble` numbers the independent Sobol sample to use. Returns the CVaRs, points at which
        to check the polynomials against the simulator, and the polynomials' values there.
        """
        count = 2 ** int(np.clip(np.ceil(np.log2(1000 / (1 - self._level))), 13, 18))
        rng = np.random.default_rng([*self._seed, scramble])
        dimension = self._grid.points.shape[1]
        points = self._variables.of_scores(normal_sample(count, dimension, "sobol", rng))
        sizes = np.abs(series)
        matter = (sizes > 1e-8 * sizes[:, 1:].max(axis=1, keepdims=True)).any(axis=0)
        matter[0] = True
        basis = Products(self._powers[matter], self._grid.recurrences)
        of_points = blocks(count, len(basis.powers), IN_CACHE)
        depths = (_CHECK_DEPTHS * count * (1 - self._level)).astype(np.intp)
        parts = []
        for designs in blocks(len(series), count):
            rows = series[designs][:, matter]
            values = np.hstack([rows @ basis(points[block]).T for block in of_points])
            order = np.argsort(-values)
            ranked = SortedSample(
                np.take_along_axis(values, order, 1), np.broadcast_to(1 / count, values.shape)
            )
            chosen = np.hstack([order[:, depths], np.indices((len(rows), len(depths)))[1]])
            parts.append(
                (ranked.cvar(self._level), points[chosen], np.take_along_axis(values, chosen, 1))
            )
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
