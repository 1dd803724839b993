"""The default sampler: Hamiltonian Monte Carlo with one gradient for each draw.

The momentum is only partly renewed between steps (Horowitz, 1991), so a chain keeps its direction
as a long trajectory would, and every point on the way is a draw. The chains run in rounds, each
under the transport that suits the draws so far, until they have mixed. Chains that stay apart, at
the modes where they started, go on with Metropolis hops between those.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrisk._parallel import stop_if_asked, thread_map
from bayesrisk._progress import stage
from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.leapfrog import (
    DIVERGENCE,
    LONGEST_STEP,
    Map,
    Rules,
    State,
    Steps,
)
from bayesrisk.inference.mixing import mixing
from bayesrisk.inference.sampler import Chains, Sampler, Target
from bayesrisk.inference.transport import Transport

_FIRST_STEP = 0.4
_FRICTION = 0.35  # the rate at which the momentum is renewed, for each sd travelled
_DRIFT = 0.1  # likewise, of the uniform that decides on acceptance
_STEPS_AT_ONCE = 200  # between two chances to be interrupted
_APART = 1.1  # an R-hat
_STEPS_FOR_A_HOP = 4


class _Round(NamedTuple):
    """One round of sampling: the draws, the gradients at them, and the next step size."""

    draws: Draws
    gradients: Array
    step: float


class _HmcChains(Chains):
    def tune(self) -> None:
        self._step = _FIRST_STEP
        self._modes = np.unique(self.starts, axis=0)
        self._hops_between = self._modes[:1]
        self._recent = deque[tuple[Array, Array]](maxlen=3)  # rounds' positions and gradients
        for share in (0.4, 0.6):
            self._round(round(share * self.sampler.tune), is_tuning=True)

    def advance(self, length: int) -> Draws:
        draws = self._round(length, is_tuning=False)
        if len(self._modes) > 1 and mixing(draws.unconstrained).r_hat > _APART:
            self._hops_between = self._modes
        return draws

    def shorten_steps(self) -> None:
        super().shorten_steps()
        self._step /= 2

    def _round(self, length: int, *, is_tuning: bool) -> Draws:
        """Run every chain for `length` steps, with a transport refitted to the latest rounds."""
        if self._recent:
            positions, gradients = map(np.hstack, zip(*self._recent, strict=True))
            self.transport = Transport.fitted(positions, gradients)
        count = len(self.starts)
        rules = Rules(_FRICTION, _DRIFT, self.target_accept if is_tuning else np.nan)
        run = partial(
            _chain, self.target, self.transport, self._step, rules, self._hops_between, length
        )
        with stage("Sampling", count * length) as stepped:
            tasks = zip(self.starts, self.rng.spawn(count), strict=True)
            rounds = thread_map(lambda task: run(task[0], task[1], stepped), tasks)
        draws = Draws.joined([each.draws for each in rounds], axis=0)
        self._recent.append(
            (draws.unconstrained, np.concatenate([each.gradients for each in rounds]))
        )
        self._step = float(np.exp(np.log([each.step for each in rounds]).mean()))
        if not is_tuning:
            excess = draws.statistics["acceptance_rate"].mean() - self.target_accept
            self._step = min(self._step * np.exp(excess), LONGEST_STEP)
        self.starts = draws.unconstrained[:, -1]
        return draws


class Hmc(Sampler):
    """The default sampler: Hamiltonian Monte Carlo with one gradient for each draw.

    Its `tune` steps find the step size and a first transport.
    """

    kind = _HmcChains
    longest = 64
    warm_up = 0.25  # the earliest steps are the likeliest to lie where a chain started


def _chain(
    target: Target,
    transport: Transport,
    step: float,
    rules: Rules,
    modes: Array,
    length: int,
    start: Array,
    rng: np.random.Generator,
    stepped: Callable[[int], None],
) -> _Round:
    """One chain's round. It tries hops between the `modes`, if they are several."""
    take_steps = target.chain()
    arrays = Map.of(transport)
    state = State.at(transport.invert(start[None])[0], step, rng)
    stretches = []
    at_once = _STEPS_FOR_A_HOP if len(modes) > 1 else _STEPS_AT_ONCE
    for first in range(0, length, at_once):
        stop_if_asked()
        stretch = Steps.blank(min(at_once, length - first), len(start), rng)
        take_steps(arrays, rules, state, stretch)
        stretches.append(stretch)
        stepped(len(stretch.sizes))
        if len(modes) > 1:
            # Each pair is as likely as its reverse, so the densities alone decide.
            origin, goal = rng.choice(modes, 2, replace=False)
            here = stretch.positions[-1]
            proposed = here + goal - origin
            if target.value(proposed) - target.value(here) > np.log(rng.uniform()):
                state.move_to(transport.invert(proposed[None])[0])
    steps = Steps(*(np.concatenate(each)[None] for each in zip(*stretches, strict=True)))
    statistics = {
        "diverging": steps.gains == -DIVERGENCE,
        "energy": steps.energies,
        "lp": steps.log_densities,
        "step_size": steps.sizes,
        "acceptance_rate": np.exp(np.minimum(steps.gains, 0)),
        "n_steps": np.ones((1, length), int),
    }
    return _Round(Draws(steps.positions, statistics), steps.gradients, state.step)
