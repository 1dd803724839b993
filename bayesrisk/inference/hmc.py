"""The default sampler: Hamiltonian Monte Carlo with one gradient for each draw.

The momentum is only partly renewed between steps (Horowitz, 1991), so a chain keeps its direction
as a long trajectory would, and every point on the way is a draw. The chains run in rounds, each
under the transport that suits the draws so far, until they have mixed.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrisk._forks import fork_count, fork_map
from bayesrisk._progress import stage
from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.sampler import Chains, Sampler, Target
from bayesrisk.inference.transport import Pulled, Transport

_FIRST_STEP = 0.4
_LONGEST_STEP = 1.4  # in sds; a normal's leapfrog is unstable past 2
_FRICTION = 0.25  # the rate at which the momentum is renewed, for each sd travelled
_DRIFT = 0.1  # likewise, of the uniform that decides on acceptance
_DIVERGENCE = 1000.0  # an error in the energy, as in PyMC


class _Round(NamedTuple):
    """One round of sampling: the draws, the gradients at them, and the next step size."""

    draws: Draws
    gradients: Array
    step: float


class _HmcChains(Chains):
    def tune(self) -> None:
        self._step = _FIRST_STEP
        self._recent = deque[tuple[Array, Array]](maxlen=3)  # rounds' positions and gradients
        for share in (0.4, 0.6):
            self._round(round(share * self.sampler.tune), is_tuning=True)

    def advance(self, length: int) -> Draws:
        return self._round(length, is_tuning=False)

    def shorten_steps(self) -> None:
        super().shorten_steps()
        self._step /= 2

    def _round(self, length: int, *, is_tuning: bool) -> Draws:
        """Run every chain for `length` steps, with a transport refitted to the latest rounds."""
        if self._recent:
            positions, gradients = map(np.hstack, zip(*self._recent, strict=True))
            self.transport = Transport.fitted(positions, gradients)
        count = len(self.starts)
        run = partial(
            _chain, self.target, self.transport, self._step, self.target_accept, length, is_tuning
        )
        in_this_process = -(-count // fork_count(count))
        with stage("Sampling", in_this_process * length) as stepped:
            tasks = zip(self.starts, self.rng.spawn(count), strict=True)
            rounds = fork_map(lambda task: run(task[0], task[1], stepped), tasks)
        draws = Draws.joined([each.draws for each in rounds], axis=0)
        self._recent.append(
            (draws.unconstrained, np.concatenate([each.gradients for each in rounds]))
        )
        self._step = float(np.exp(np.log([each.step for each in rounds]).mean()))
        self.starts = draws.unconstrained[:, -1]
        return draws


class Hmc(Sampler):
    """The default sampler: Hamiltonian Monte Carlo with one gradient for each draw.

    Its `tune` steps find the step size and a first transport.
    """

    kind = _HmcChains
    growth = 0.5
    longest = 32
    warm_up = 0.25  # the earliest steps are the likeliest to lie where a chain started


def _chain(
    target: Target,
    transport: Transport,
    step: float,
    accept: float,
    length: int,
    tuning: bool,
    start: Array,
    rng: np.random.Generator,
    stepped: Callable[[], None],
) -> _Round:
    """Run one chain for `length` steps from `start`.

    The step size changes on the way only while `tuning`.
    """
    visit = Pulled(lambda position: target.with_by_products(position, rng), transport).visit
    now = visit(transport.invert(start[None])[0])
    momentum = rng.standard_normal(len(start))
    # A rejection turns the chain back. A uniform that drifts, in place of a fresh one, gathers
    # the rejections together, and leaves long runs between them (Neal, 2020).
    uniform = rng.uniform(-1, 1)
    visited = []
    figures = []
    for number in range(length):
        size = step * rng.uniform(0.8, 1.2)
        kept = np.exp(-_FRICTION * size)
        momentum = kept * momentum + np.sqrt(1 - kept**2) * rng.standard_normal(len(start))
        halfway = momentum + size / 2 * now.force
        tried = visit(now.standard + size * halfway)
        final = halfway + size / 2 * tried.force
        gain = tried.value - now.value + (momentum @ momentum - final @ final) / 2
        gain = float(np.clip(gain, -_DIVERGENCE, 100)) if np.isfinite(gain) else -_DIVERGENCE
        uniform = (uniform + 1 + _DRIFT * size) % 2 - 1
        if abs(uniform) < np.exp(gain):
            now = tried
            momentum = final
            uniform = uniform * np.exp(-gain)
        else:
            momentum = -momentum
        chance = np.exp(min(gain, 0))
        if tuning:
            step = min(step * np.exp((chance - accept) * 2 / (number + 7)), _LONGEST_STEP)
        visited.append((now.position, *now.evaluation))
        figures.append((gain == -_DIVERGENCE, momentum @ momentum / 2 - now.value, size, chance))
        stepped()
    positions, values, gradients, products = zip(*visited, strict=True)
    by_products = {name: np.array([[each[name] for each in products]]) for name in products[0]}
    diverging, energy, sizes, chances = (np.array([x]) for x in zip(*figures, strict=True))
    statistics = {"diverging": diverging, "energy": energy, "lp": np.array([values])}
    statistics |= {"step_size": sizes, "acceptance_rate": chances}
    statistics |= dict.fromkeys(("n_steps", "tree_depth"), np.ones((1, length), int))
    step = step if tuning else min(step * np.exp(chances.mean() - accept), _LONGEST_STEP)
    return _Round(
        Draws(np.array([positions]), statistics, by_products), np.array([gradients]), step
    )
