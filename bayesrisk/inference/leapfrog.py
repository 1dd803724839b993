"""The steps of one Hamiltonian chain.

Their loop is written once. Under a compiled density it is compiled whole, and runs outside the
interpreter. Under any other, Python runs it and calls the compiled pieces.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesrisk._compiled import compiled
from bayesrisk._types import Array
from bayesrisk.inference.modes import LogDensityFunction
from bayesrisk.inference.shear import CORNERS
from bayesrisk.inference.transport import KNOTS, MOST_FORCE, Transport

LONGEST_STEP = 1.4  # in sds; a normal's leapfrog is unstable past 2
DIVERGENCE = 1000.0  # an error in the energy, as in PyMC


class Map(NamedTuple):
    """A `Transport` as arrays. `log_volume` is that of its linear part."""

    knots: Array
    pieces: Array
    corners: Array
    leader: int
    weights: Array
    shift: Array
    root: Array
    log_volume: float

    @classmethod
    def of(cls, transport: Transport) -> "Map":
        """With fresh arrays, since each other kind of array would be compiled for anew."""
        fresh = partial(np.array, dtype=float, order="C")
        return cls(
            knots=fresh(KNOTS),
            pieces=fresh(transport.curves.pieces),
            corners=fresh(CORNERS),
            leader=transport.shear.leader,
            weights=fresh(transport.shear.weights),
            shift=fresh(transport.shift),
            root=fresh(transport.root),
            log_volume=float(np.linalg.slogdet(transport.root)[1]),
        )


# The rows of a point.
_STANDARD, _POSITION, _GRADIENT, _FORCE, _SCORES, _SHEARS, _DERIVATIVES, _BENDS = range(8)
_STEP, _UNIFORM, _TUNED = range(3)  # a chain's `numbers`


class State(NamedTuple):
    """A chain between two steps.

    Attributes
    ----------
    now, tried : (8, p) arrays
        Two points, each as its standard variables, the position that the transport makes of them,
        the gradient there, the force, and what the transport's steps gave on the way.
    momentum, tried_momentum : (p,) arrays
    numbers : (3,) array
        The step size, the uniform that decides on acceptance, and the steps tuned so far.
    """

    now: Array
    tried: Array
    momentum: Array
    tried_momentum: Array
    numbers: Array

    @classmethod
    def at(cls, standard: Array, step: float, rng: np.random.Generator) -> "State":
        """A chain that starts at the point `standard`."""
        size = len(standard)
        now = np.zeros((_BENDS + 1, size))
        now[_STANDARD] = standard
        numbers = np.array([step, rng.uniform(-1, 1), 0])
        return cls(now, now.copy(), rng.standard_normal(size), np.zeros(size), numbers)

    def move_to(self, standard: Array) -> None:
        """Go on from the point `standard`."""
        self.now[_STANDARD] = standard

    @property
    def step(self) -> float:
        """The step size."""
        return float(self.numbers[_STEP])


class Rules(NamedTuple):
    """How a chain moves.

    Attributes
    ----------
    friction, drift : float
        The rates at which the momentum, and the uniform that decides on acceptance, are renewed,
        for each sd travelled.
    accept : float
        The acceptance rate to tune the step size to; NaN to leave the step size alone.
    """

    friction: float
    drift: float
    accept: float


class Steps(NamedTuple):
    """What a chain reads and writes, with a row for each step. The first two are random."""

    normals: Array
    jitters: Array
    positions: Array
    gradients: Array
    log_densities: Array
    energies: Array
    sizes: Array
    gains: Array

    @classmethod
    def blank(cls, count: int, size: int, rng: np.random.Generator) -> "Steps":
        """For `count` steps in `size` dimensions."""
        random = rng.standard_normal((count, size)), rng.uniform(0.8, 1.2, count)
        return cls(*random, *np.empty((2, count, size)), *np.empty((4, count)))


TakeSteps: TypeAlias = Callable[[Map, Rules, State, Steps], None]


def interpreted_chain(function: LogDensityFunction) -> TakeSteps:
    """The steps under a density that is a Python function."""
    return partial(chain_under(_call), function)


def _call(function: LogDensityFunction, position: Array, gradient: Array) -> float:
    value, gradient[:] = function(position)
    return float(value)


def chain_under(log_density: Callable[[Any, Array, Array], float]) -> Callable[..., None]:
    """A function that fills in a chain's `Steps`, and leaves its `State` at the last of them.

    `log_density(density, position, gradient)` returns the value and fills in the gradient. If that
    is compiled, the result can be too.
    """

    def take_steps(density: Any, transport: Map, rules: Rules, state: State, steps: Steps) -> None:
        now, tried, momentum, tried_momentum, numbers = state
        log_jacobian = _place(transport, now)
        value = log_density(density, now[_POSITION], now[_GRADIENT])
        _pull_back(transport, now)
        potential = -value - log_jacobian
        for number in range(len(steps.sizes)):
            size = numbers[_STEP] * steps.jitters[number]
            kinetic = _leap(
                rules.friction, size, steps.normals[number], now, tried, momentum, tried_momentum
            )
            log_jacobian = _place(transport, tried)
            tried_value = log_density(density, tried[_POSITION], tried[_GRADIENT])
            _pull_back(transport, tried)
            tried_kinetic = _land(size, tried, tried_momentum)
            tried_potential = -tried_value - log_jacobian
            gain = potential + kinetic - tried_potential - tried_kinetic
            gain = min(gain, 100.0) if gain > -DIVERGENCE else -DIVERGENCE  # NaN diverges too

            # A rejection turns the chain back. A uniform that drifts, in place of a fresh one,
            # gathers the rejections together, and leaves long runs between them (Neal, 2020).
            numbers[_UNIFORM] = (numbers[_UNIFORM] + 1 + rules.drift * size) % 2 - 1
            is_accepted = abs(numbers[_UNIFORM]) < math.exp(gain)
            if is_accepted:
                numbers[_UNIFORM] *= math.exp(-gain)
                value = tried_value
                potential = tried_potential
                kinetic = tried_kinetic
            _settle(
                is_accepted,
                now,
                tried,
                momentum,
                tried_momentum,
                steps.positions[number],
                steps.gradients[number],
            )
            steps.log_densities[number] = value
            steps.energies[number] = potential + kinetic
            steps.sizes[number] = size
            steps.gains[number] = gain

            if not math.isnan(rules.accept):
                excess = math.exp(min(gain, 0.0)) - rules.accept
                numbers[_STEP] = min(
                    numbers[_STEP] * math.exp(2 * excess / (numbers[_TUNED] + 7)), LONGEST_STEP
                )
                numbers[_TUNED] += 1

    return take_steps


@compiled
def _leap(
    friction: float,
    size: float,
    normals: Array,
    now: Array,
    tried: Array,
    momentum: Array,
    halfway: Array,
) -> float:
    """Renew part of the momentum, and move from `now` to `tried`. It returns the kinetic energy."""
    kept = math.exp(-friction * size)
    fresh = math.sqrt(1 - kept * kept)
    squares = 0.0
    for axis in range(len(momentum)):
        momentum[axis] = kept * momentum[axis] + fresh * normals[axis]
        squares += momentum[axis] * momentum[axis]
        halfway[axis] = momentum[axis] + size / 2 * now[_FORCE, axis]
        tried[_STANDARD, axis] = now[_STANDARD, axis] + size * halfway[axis]
    return squares / 2


@compiled
def _land(size: float, tried: Array, momentum: Array) -> float:
    """The leapfrog's second half-step of the momentum. It returns the kinetic energy."""
    squares = 0.0
    for axis in range(len(momentum)):
        momentum[axis] += size / 2 * tried[_FORCE, axis]
        squares += momentum[axis] * momentum[axis]
    return squares / 2


@compiled
def _settle(
    is_accepted: bool,
    now: Array,
    tried: Array,
    momentum: Array,
    tried_momentum: Array,
    position: Array,
    gradient: Array,
) -> None:
    """Move to the tried point or turn back, and note the `position` and `gradient` there."""
    for axis in range(len(momentum)):
        momentum[axis] = tried_momentum[axis] if is_accepted else -momentum[axis]
        for row in range(len(now) if is_accepted else 0):
            now[row, axis] = tried[row, axis]
        position[axis] = now[_POSITION, axis]
        gradient[axis] = now[_GRADIENT, axis]


@compiled
def _place(transport: Map, point: Array) -> float:
    """Send a point's standard variables through the transport. It returns the log Jacobian."""
    size = len(transport.shift)
    for axis in range(size):
        score = transport.shift[axis]
        for other in range(size):
            score += transport.root[axis, other] * point[_STANDARD, other]
        point[_SCORES, axis] = score
        point[_SHEARS, axis] = 0.0  # the score's derivative in the leader's
    for corner in range(len(transport.corners)):
        distance = point[_SCORES, transport.leader] - transport.corners[corner]
        hinge = math.sqrt(1 + distance * distance)
        for axis in range(size):
            point[_SCORES, axis] += transport.weights[axis, corner] * hinge
            point[_SHEARS, axis] += transport.weights[axis, corner] * distance / hinge

    pieces = transport.pieces
    log_jacobian = transport.log_volume
    for axis in range(size):
        score = point[_SCORES, axis]
        piece = 0
        for knot in transport.knots:
            piece += knot < score
        offset = score - pieces[0, axis, piece]
        bend = pieces[3, axis, piece]
        at_origin = math.exp(pieces[2, axis, piece])
        growth = math.expm1(bend * offset)
        rise = growth / bend if bend != 0 else offset
        point[_POSITION, axis] = pieces[1, axis, piece] + at_origin * rise
        point[_DERIVATIVES, axis] = at_origin * (1 + growth)
        point[_BENDS, axis] = bend
        log_jacobian += pieces[2, axis, piece] + bend * offset
    return log_jacobian


@compiled
def _pull_back(transport: Map, point: Array) -> None:
    """Carry a point's gradient back through the transport, and cap it, to give its force."""
    size = len(transport.shift)
    for other in range(size):
        point[_FORCE, other] = 0.0
    in_leader = 0.0
    for axis in range(size):
        in_score = point[_GRADIENT, axis] * point[_DERIVATIVES, axis] + point[_BENDS, axis]
        in_leader += in_score * point[_SHEARS, axis]
        for other in range(size):
            point[_FORCE, other] += transport.root[axis, other] * in_score
    for other in range(size):
        force = point[_FORCE, other] + transport.root[transport.leader, other] * in_leader
        point[_FORCE, other] = min(max(force, -MOST_FORCE), MOST_FORCE)
