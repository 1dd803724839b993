"""The kinetic energy of a forced Burgers flow from a random start (Perdikaris et al., 3c)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from bayesrisk._types import Array
from bayesrisk.inputs.families import uniform
from bayesrisk.inputs.joint import Inputs
from bayesrisk.problems.reference import Reference

# With 60 modes. The paper's 106.83 and 67.72 do not follow from the equations that it prints.
MEAN = Reference("burgers-mean", 4.179460, 1e-6)
VARIANCE = Reference("burgers-variance", 0.301123, 1e-6)
VISCOSITY = 0.5
_STEPS = 200


def inputs() -> Inputs:
    """The amplitudes of the starting sine and cosine, each of unit variance."""
    return Inputs(dict.fromkeys(("xi1", "xi2"), uniform(lower=-np.sqrt(3), upper=np.sqrt(3))))


def simulators() -> list[Callable[[Array], Array]]:
    """Four simulators of the energy at time 1, with 1, 2, 3 and 60 Fourier modes.

    The paper has 10, 12, 15 and 60, whose energies differ by only 0.03% here. Beside a shift of a
    few percent, the errors of these are 38%, 3% and 0.3% of the energy's sd.
    """
    return [partial(energy, modes) for modes in (1, 2, 3, 60)]


def energy(modes: int, X: Array, forcing: float = 8.0) -> Array:
    """The kinetic energy at time 1 for each row of `X` (equation 3.10).

    The flow is solved by Fourier-Galerkin, on the wave numbers up to `modes` (equation 3.11).
    """
    waves = np.arange(modes + 1)
    size = fft.next_fast_len(3 * modes + 1, real=True)  # no aliasing
    x = 2 * np.pi * np.arange(size) / size

    def spectrum(values: Array) -> np.ndarray:
        return fft.rfft(values, norm="forward")[..., : modes + 1]

    # A wave that the grid cannot hold would pass for a longer one.
    fast = spectrum(forcing * np.sin(10 * x)) * (modes >= 10)
    slow = spectrum(forcing * np.cos(7 * x)) * (modes >= 7)

    def rate(t: float, state: np.ndarray) -> np.ndarray:
        convection = 0.5j * waves * spectrum(fft.irfft(state, size, norm="forward") ** 2)
        return fast * np.sin(5 * t) + slow * np.exp(-np.sin(t)) - convection

    # Runge-Kutta of order 4, with the stiff viscous term as an integrating factor.
    state = spectrum(1 + np.asarray(X) @ [np.sin(x), np.cos(x)])
    step = 1 / _STEPS
    decay = np.exp(-VISCOSITY * waves**2 * step / 2)
    for t in step * np.arange(_STEPS):
        first = rate(t, state)
        second = rate(t + step / 2, decay * (state + step / 2 * first))
        third = rate(t + step / 2, decay * state + step / 2 * second)
        fourth = rate(t + step, decay * (decay * state + step * third))
        state = decay**2 * (state + step / 6 * first) + step / 6 * (
            2 * decay * (second + third) + fourth
        )
    return np.pi * np.abs(state) ** 2 @ np.where(waves > 0, 2, 1)
