"""Integrating the random inputs out, at each design. Outputs are signed to make the tail upper."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from bayesrisk._parallel import thread_map
from bayesrisk._types import Array
from bayesrisk.chaos.polynomials import Products
from bayesrisk.design.fidelity import Fidelity
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.inputs.designs import unit_design
from bayesrisk.inputs.distributions import SCORES
from bayesrisk.inputs.joint import Inputs, measure_of
from bayesrisk.inputs.measures import Measured
from bayesrisk.inputs.quadrature import Grid
from bayesrisk.risk.measures import Ranked

LEAST_TAIL_SAMPLES = 10
MAX_GRID_POINTS = 20_000
_POOLED_TAIL_SAMPLES = 30
_SCRAMBLES = 8
_CELLS_AT_ONCE = 2**22


class Integrals(NamedTuple):
    """At each design: the CVaR, the sd of its own error, and that of one that designs share."""

    values: Array
    noise: Array | None
    bias: Array


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Independent samples at each design, so that their errors are noise."""

    inputs: Inputs
    size: int
    level: float
    seed: tuple[int, int]

    def points(self, design: int) -> Array:
        """The random inputs at which to run the design of this number."""
        rng = np.random.default_rng([*self.seed, design, 0])
        return measure_of(self.inputs).sample(self.size, "mc", rng)

    def integrate(self, outputs: Array, designs: Array) -> Integrals:
        """From `(designs, size)` outputs, at designs in the unit box."""
        values, variances, biases = np.array(
            [*map(self._bootstrap, outputs, range(len(outputs)))]
        ).T
        # A few tail values say little about their own error, so neighbours lend theirs.
        known = np.isfinite(values)
        count = min(known.sum(), int(np.ceil(_POOLED_TAIL_SAMPLES / self._in_tail)))
        if count:
            near = spatial.KDTree(designs[known]).query(designs, np.arange(count) + 1)[1]
            variances, biases = (a[known][near].mean(axis=1) for a in (variances, biases))
        return Integrals(values, np.sqrt(variances), np.abs(biases))

    def check_as_dearest(self) -> Iterator[Finding]:
        """A cheaper level's bias is corrected by the next; the dearest one's stays."""
        if self._in_tail < LEAST_TAIL_SAMPLES * (1 - 1e-9):
            needed = np.ceil(LEAST_TAIL_SAMPLES / (1 - self.level) - 1e-6)
            yield Finding(
                f"Of the dearest fidelity's {self.size} samples, {self._in_tail:.2g} lie in the "
                f"tail, and so few understate it. Use at least {needed:.0f}, or a grid.",
                failed=True,
            )

    @property
    def _in_tail(self) -> float:
        return self.size * (1 - self.level)

    def _bootstrap(self, outputs: Array, design: int) -> tuple[float, float, float]:
        """The CVaR, and its variance and bias by the Bayesian bootstrap."""
        outputs = -np.sort(-outputs[np.isfinite(outputs)])
        if (count := len(outputs)) < 2:
            return np.nan, np.nan, np.nan
        value = float(Ranked(outputs, np.full(count, 1 / count)).cvar(self.level))
        # No draw's tail reaches far below the sample's, so the values there count as one.
        top = min(count, int(2 * count * (1 - self.level)) + 30)
        rng = np.random.default_rng([*self.seed, design, 1])
        weights = rng.dirichlet(np.append(np.ones(top - 1), count - top + 1), 200)
        draws = Ranked(np.broadcast_to(outputs[:top], weights.shape), weights).cvar(self.level)
        bias = (value - draws.mean()) * (self.level > 0)
        return value, draws.var() * (count + 1) / (count - 1), bias


class Collocation:
    """A grid's runs define a polynomial in the random inputs, whose CVaR is then sampled.

    The grid's weights alone would not do. A CVaR has a kink at the VaR, which costs a Gauss rule
    its accuracy, and a Smolyak grid's negative weights are no probabilities.
    """

    def __init__(
        self, inputs: Inputs, fidelity: Fidelity, level: float, seed: tuple[int, int]
    ) -> None:
        measure = measure_of(inputs)
        if isinstance(measure, Measured):
            raise InputError("measured inputs have no Gauss rule. State samples instead of level.")
        assert fidelity.level is not None
        self._measure, self._level, self._seed = measure, level, seed
        self._columns = columns = np.flatnonzero(measure.sd)
        # A skewed input's own rule leaves its short tail without nodes, and a polynomial would be
        # wrong there unseen. So unbounded inputs have their rules in their normal scores.
        marginals = [m for m in measure.marginals.values() if not isinstance(m, float)]
        self._own = (
            np.isfinite([m.support() for m in marginals]).all(axis=1) & measure.is_independent
        )
        tables = self._standardised(measure.nodes[columns].T).T
        self._grid = Grid.of(
            np.where(self._own[:, None], tables, SCORES), fidelity.level, fidelity.grid
        )
        self.size = len(nodes := self._grid.points)
        if self.size > MAX_GRID_POINTS:
            raise InputError(
                f"the grid has {self.size:,} points, past the limit of {MAX_GRID_POINTS:,}. Lower "
                "its level, or state samples."
            )
        own = measure.mean[columns] + measure.sd[columns] * nodes
        self._points = np.tile(measure.mean, (self.size, 1))
        self._points[:, columns] = np.where(
            self._own, own, measure.from_scores(nodes, columns.tolist())
        )
        self._powers = self._grid.project(np.zeros(self.size))[0]
        ranks = (self._powers + 1) // 2
        reached = ranks.sum(axis=1) if fidelity.grid == "smolyak" else ranks.max(axis=1)
        self._last_terms = reached == fidelity.level

    def points(self, design: int) -> Array:
        """The same for every design."""
        return self._points

    def integrate(self, outputs: Array, designs: Array) -> Integrals:
        """As `MonteCarlo.integrate`. A design with a failed run has no value.

        The error is taken as half of what the grid's last level adds, in the tail.
        """
        values, bias = np.full((2, len(outputs)), np.nan)
        if (whole := np.isfinite(outputs).all(axis=1)).any():
            series = np.array([self._grid.project(row - row[0])[1] for row in outputs[whole]])
            found = np.array(thread_map(lambda k: self._sampled(series, k), range(_SCRAMBLES)))
            risks, left_out = found.mean(axis=0)
            values[whole] = outputs[whole, 0] + (risks if self._level else series[:, 0])
            sampling = found[:, 0].std(axis=0, ddof=1) / np.sqrt(_SCRAMBLES) * (self._level > 0)
            bias[whole] = np.hypot(left_out / 2, sampling)
        return Integrals(values, None, bias)

    def check_as_dearest(self) -> Iterator[Finding]:
        """Nothing: a grid's error is in the interval."""
        return iter(())

    def _standardised(self, values: Array) -> Array:
        return (values - self._measure.mean[self._columns]) / self._measure.sd[self._columns]

    def _sampled(self, series: Array, scramble: int) -> Array:
        """`(2, designs)`: each polynomial's CVaR, and the mean size of its last terms there."""
        count = 2 ** int(np.clip(np.ceil(np.log2(1000 / (1 - self._level))), 13, 18))
        rng = np.random.default_rng([*self._seed, scramble])
        scores = special.ndtri(unit_design(count, len(self._columns), "sobol", rng))
        own = self._standardised(self._measure.from_scores(scores, self._columns.tolist()))
        points = np.where(self._own, own, scores)
        sizes = np.abs(series)
        matter = (sizes >= 1e-8 * sizes[:, 1:].max(axis=1, keepdims=True)).any(axis=0)
        basis, last = (
            Products(self._powers[matter], self._grid.recurrences),
            self._last_terms[matter],
        )
        blocks = np.array_split(points, 1 + count * matter.sum() // (_CELLS_AT_ONCE // 32))
        results = []
        for rows in np.array_split(series[:, matter], 1 + len(series) * count // _CELLS_AT_ONCE):
            both = np.vstack([rows, rows * last])
            values, ends = np.split(np.hstack([both @ basis(block).T for block in blocks]), 2)
            ranked = Ranked(-np.sort(-values), np.broadcast_to(1 / count, values.shape))
            in_tail = values >= ranked.var(self._level)[:, None]
            results.append([ranked.cvar(self._level), np.abs(ends).mean(axis=1, where=in_tail)])
        return np.hstack(results)


def rule_of(
    fidelity: Fidelity, inputs: Inputs, level: float, seed: tuple[int, int]
) -> MonteCarlo | Collocation:
    """The rule that `fidelity` states, for the CVaR at `level`."""
    if fidelity.samples is None:
        return Collocation(inputs, fidelity, level, seed)
    return MonteCarlo(inputs, fidelity.samples, level, seed)
