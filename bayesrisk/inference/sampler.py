"""What the two kinds of Markov chain share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws, Mixing
from bayesrisk.inference.modes import Mode
from bayesrisk.inference.transport import Transport


class Target(Protocol):
    """The distribution to draw from."""

    def __call__(self, position: Array, /) -> tuple[float, Array]:
        """The log density and its gradient."""

    def value(self, position: Array, /) -> float:
        """The log density alone."""

    def recorded(self, position: Array, rng: np.random.Generator, /) -> tuple[float, Array, Array]:
        """Both, and by-products of the same algebra that are to be kept with a draw."""


@dataclass(frozen=True)
class Sampler(ABC):
    """The settings are those of `Surrogate.fit`; `wanted` is how well the chains must mix."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    wanted: Mixing

    @abstractmethod
    def attempts(
        self,
        target: Target,
        mode: Mode,
        other_modes: list[Array],
        rng: np.random.Generator,
        reported: Callable[[Array], Array] = np.asarray,
    ) -> Iterator[Draws]:
        """Sample; if the chains fail their checks, go on, or start again with shorter steps.

        It yields the draws that pass, and the last in any case. A caller with checks of its own
        asks for the next. R-hat depends on the scale, so draws are judged as they are `reported`.
        """

    @property
    def is_hurried(self) -> bool:
        """Whether too few draws were asked for to pass. Only a divergence then prolongs them."""
        return self.draws * self.chains < 2 * self.wanted.ess

    def _outset(self, mode: Mode, other_modes: list[Array]) -> tuple[Transport, Array]:
        """The first transport, and where the chains start.

        Some start at rival peaks, so that R-hat notices if they never meet the others.
        """
        modes = [mode.position, *other_modes]
        starts = np.array([modes[chain % len(modes)] for chain in range(self.chains)])
        return Transport.linear(mode.position, mode.root), starts
