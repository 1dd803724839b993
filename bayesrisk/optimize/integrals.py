"""What a rule for the random inputs gives. It sees outputs signed to make the tail the upper."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from bayesrisk._types import Array
from bayesrisk.findings import Finding

Run: TypeAlias = Callable[[Array], Array]  # (designs, m, d) random inputs to (designs, m) outputs


class Integrals(NamedTuple):
    """At each design: the CVaR, the sd of its independent error, and the sd of its bias.

    Only the highest-fidelity rule has `findings`: a lower-fidelity one's bias is corrected by the
    next fidelity.
    """

    values: Array
    noise: Array | None
    bias: Array
    findings: tuple[Finding, ...] = ()
