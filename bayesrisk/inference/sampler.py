"""What the Markov chain samplers share: where chains start, and how long they run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.leapfrog import TakeSteps
from bayesrisk.inference.mixing import Mixing, mixing
from bayesrisk.inference.modes import Mode
from bayesrisk.inference.transport import Transport

_MOST_RESTARTS = 3  # after a divergence
_GROWTH = 0.3, 1.5  # a further round, as a share of the chains' length so far: the least and most
# R-hat's limit takes about this many times the effective draws that are asked for in themselves.
_MARGIN = 1.7


class Target(Protocol):
    """The distribution to draw from."""

    def __call__(self, position: Array, /) -> tuple[float, Array]:
        """The log density and its gradient."""

    def value(self, position: Array, /) -> float:
        """The log density alone."""

    def chain(self) -> TakeSteps:
        """What takes a Hamiltonian chain's steps under this density, in one thread."""


class Chains(ABC):
    """Markov chains that have been tuned, and can go on from where they stopped."""

    def __init__(
        self,
        sampler: "Sampler",
        target: Target,
        transport: Transport,
        starts: Array,
        rng: np.random.Generator,
    ) -> None:
        self.sampler = sampler
        self.target = target
        self.transport = transport
        self.starts = starts
        self.rng = rng
        self.target_accept = sampler.target_accept

    @abstractmethod
    def tune(self) -> None:
        """Find a step size and a transport."""

    @abstractmethod
    def advance(self, length: int) -> Draws:
        """The next `length` draws of each chain."""

    def shorten_steps(self) -> None:
        """Make later steps shorter, after a divergence, by raising the target acceptance rate."""
        self.target_accept = 1 - (1 - self.target_accept) / 3


@dataclass(frozen=True)
class Sampler:
    """A Markov chain sampler's settings, and the loop that runs its chains until they mix.

    The settings are those of `Surrogate.fit`; `wanted` is how well the chains must mix.
    """

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    wanted: Mixing

    kind: ClassVar[type[Chains]]
    longest: ClassVar[int]  # their length at the most, in multiples of `draws`
    warm_up: ClassVar[float] = 0.0  # the share of that further length to drop from their start

    def attempts(
        self,
        target: Target,
        mode: Mode,
        other_modes: list[Array],
        rng: np.random.Generator,
        reported: Callable[[Array], Array] = np.asarray,
    ) -> Iterator[Draws]:
        """Yield draws from `target`, from ever longer chains.

        Chains that have not mixed go on, and chains that diverge start again with shorter steps. It
        yields the draws that pass, and the last in any case. A caller with checks of its own asks
        for the next. R-hat depends on the scale, so draws are judged as they are `reported`.
        """
        # Some chains start at other modes, so that R-hat notices if they never meet the rest.
        modes = [mode.position, *other_modes]
        starts = np.array([modes[chain % len(modes)] for chain in range(self.chains)])
        chains = self.kind(self, target, Transport.linear(mode.position, mode.root), starts, rng)
        chains.tune()
        whole = chains.advance(self.draws)
        restarts = 0
        while True:
            kept = whole.after(int(self.warm_up * (whole.length - self.draws))).thinned(self.draws)
            if kept.have_diverged and restarts < _MOST_RESTARTS:
                restarts += 1
                chains.shorten_steps()
                whole = chains.advance(self.draws)
                continue
            reached = mixing(reported(kept.unconstrained))
            further = 0 if kept.have_diverged else self._further(whole.length, reached)
            if not further or reached.meets(self.wanted):
                yield kept
            if not further:
                return
            whole = Draws.joined([whole, chains.advance(further)])

    def _further(self, length: int, reached: Mixing) -> int:
        """The steps to add to chains of this `length`; 0 if they could not mix within the bound."""
        wanted = self.wanted
        if self.draws * self.chains < 2 * wanted.ess_bulk:
            return 0  # too few draws were asked for
        shortfall = max(
            wanted.ess_bulk / max(reached.ess_bulk, 1), wanted.ess_tail / max(reached.ess_tail, 1)
        )
        longest = self.longest * self.draws
        # Short chains misjudge themselves, so only those of some length are given up.
        is_hopeless = 4 * length > longest and shortfall * length > 2 * longest
        if is_hopeless:
            return 0
        return min(round(length * np.clip(_MARGIN * shortfall - 1, *_GROWTH)), longest - length)
