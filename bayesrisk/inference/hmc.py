"""The default sampler: Hamiltonian Monte Carlo with one gradient for each draw.

The momentum is only partly renewed between steps (Horowitz, 1991), so a chain keeps its direction
as a long trajectory would, and every point on the way is a draw. The chains run in rounds, each
under the transport that suits the draws so far, until they have mixed.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrisk._forks import fork_count, fork_map
from bayesrisk._progress import stage
from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws, mixing
from bayesrisk.inference.modes import Mode
from bayesrisk.inference.sampler import Sampler, Target
from bayesrisk.inference.transport import Pulled, Transport

_FIRST_STEP = 0.4
_LONGEST_STEP = 1.4  # in sds; a normal's leapfrog is unstable past 2
_FRICTION = 0.25  # the rate at which the momentum is renewed, for each sd travelled
_DRIFT = 0.1  # likewise, of the uniform that decides on acceptance
_DIVERGENCE = 1000.0  # an error in the energy, as in PyMC
_GROWTH = 0.5  # a further round, as a share of the steps so far
_MOST_STEPS = 32  # for each draw that is kept


class _Round(NamedTuple):
    """The chains' draws, the gradients at them, and the step size to go on with."""

    draws: Draws
    gradients: Array
    step: float


class Hmc(Sampler):
    """The default chains. Their `tune` steps find the step size and a first transport."""

    def attempts(
        self,
        target: Target,
        mode: Mode,
        other_modes: list[Array],
        rng: np.random.Generator,
        reported: Callable[[Array], Array] = np.asarray,
    ) -> Iterator[Draws]:
        transport, starts = self._outset(mode, other_modes)
        step = _FIRST_STEP
        accept = self.target_accept
        recent = deque[tuple[Array, Array]](maxlen=3)  # the latest rounds' positions and gradients

        def advance(length: int, *, tuning: bool = False) -> Draws:
            nonlocal transport, starts, step
            if recent:
                transport = Transport.fitted(*map(np.hstack, zip(*recent, strict=True)))
            run = partial(_chain, target, transport, step, accept, length, tuning)
            latest = self._round(run, starts, length, rng)
            recent.append((latest.draws.unconstrained, latest.gradients))
            starts = latest.draws.unconstrained[:, -1]
            step = latest.step
            return latest.draws

        for share in (0.4, 0.6):
            advance(round(share * self.tune), tuning=True)
        whole = advance(self.draws)
        left = (_MOST_STEPS - 1) * self.draws
        while True:
            # The earliest steps are the likeliest to lie where a chain started.
            run = whole.after((whole.length - self.draws) // 4).thinned(self.draws)
            diverged = run.statistics["diverging"].any()
            length = self.draws if diverged else round(_GROWTH * whole.length)
            left -= 8 * length if diverged else length
            last = left < 0 or (self.is_hurried and not diverged)
            if last or (not diverged and mixing(reported(run.unconstrained)).meets(self.wanted)):
                yield run
            if last:
                return
            if diverged:
                step = step / 2
                accept = 1 - (1 - accept) / 3
            whole = advance(length) if diverged else Draws.joined([whole, advance(length)])

    def _round(
        self, run: Callable[..., _Round], starts: Array, length: int, rng: np.random.Generator
    ) -> _Round:
        own = -(-self.chains // fork_count(self.chains))  # this process's chains
        with stage("Sampling", own * length) as stepped:
            tasks = zip(starts, rng.spawn(self.chains), strict=True)
            chains = fork_map(lambda task: run(*task, stepped), tasks)
        draws, gradients, steps = zip(*chains, strict=True)
        step = float(np.exp(np.log(steps).mean()))
        return _Round(Draws.joined(draws, axis=0), np.concatenate(gradients), step)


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
    """One chain's round. Only while `tuning` does its step size change on the way."""
    visit = Pulled(lambda position: target.recorded(position, rng), transport).visit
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
        visited.append((now.position, *now.found))
        figures.append((gain == -_DIVERGENCE, momentum @ momentum / 2 - now.value, size, chance))
        stepped()
    positions, values, gradients, records = (np.array([x]) for x in zip(*visited, strict=True))
    diverging, energy, sizes, chances = (np.array([x]) for x in zip(*figures, strict=True))
    statistics = {"diverging": diverging, "energy": energy, "lp": values}
    statistics |= {"step_size": sizes, "acceptance_rate": chances}
    statistics |= dict.fromkeys(("n_steps", "tree_depth"), np.ones((1, length), int))
    step = step if tuning else min(step * np.exp(chances.mean() - accept), _LONGEST_STEP)
    return _Round(Draws(positions, statistics, records), gradients, step)
