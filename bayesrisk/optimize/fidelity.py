"""`Fidelity`: a simulator, a rule for the random inputs, and a number of designs."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, TypeAlias, get_args

from bayesrisk._types import Array
from bayesrisk.errors import InputError, check_choice, check_count
from bayesrisk.findings import Finding
from bayesrisk.inputs.quadrature import MAX_ORDER, GridKind
from bayesrisk.simulators.calls import Simulator, check_simulator

LEAST_DESIGNS = 3
MAX_DESIGNS = 2000

Run: TypeAlias = Callable[[Array], Array]  # (designs, m, d) random inputs to (designs, m) outputs


@dataclass(frozen=True)
class Fidelity:
    """One fidelity of a `risk_surface`. State `samples`, or `level`.

    Parameters
    ----------
    simulator : callable
        From an `(n, k + d)` array, the design variables and then the random inputs, to `n` values.
        A `Command`, `Function` or `UMBridge` may have those names in any order.
    designs : int
        The points of the design space at which it is run.
    samples : int, optional
        Monte Carlo: the runs at each design, drawn anew for each.
    level : int, optional
        The order of a grid of Gauss rules, as in `Inputs.quadrature`.
    grid : {"smolyak", "tensor"}
        The kind of that grid; ignored with `samples`.
    """

    simulator: Simulator
    _: KW_ONLY
    designs: int
    samples: int | None = None
    level: int | None = None
    grid: GridKind = "smolyak"

    def __post_init__(self) -> None:
        check_simulator("simulator", self.simulator)
        check_count("designs", self.designs, least=LEAST_DESIGNS, most=MAX_DESIGNS)
        check_choice("grid", self.grid, get_args(GridKind))
        if (self.samples is None) == (self.level is None):
            raise InputError(
                "State one rule for the random inputs: samples=100 for Monte Carlo, or level=2 "
                "for a grid."
            )
        if self.samples is None:
            check_count(
                "level, which is the grid's order and not the CVaR's level,",
                self.level,
                most=MAX_ORDER,
            )
        else:
            check_count("samples", self.samples, least=2)


class Integrals(NamedTuple):
    """At each design: the CVaR, the sd of its independent error, and the sd of its bias.

    `findings` warn of bias only at the highest fidelity, since a lower one's is corrected by the
    next fidelity.
    """

    values: Array
    noise: Array | None
    bias: Array
    findings: tuple[Finding, ...] = ()
