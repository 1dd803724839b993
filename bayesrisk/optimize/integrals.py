"""What a rule for the random inputs gives. It sees outputs signed to make the tail the upper."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from bayesrisk._types import Array
from bayesrisk.findings import Finding

Run: TypeAlias = Callable[[Array], Array]  # (designs, m, d) random inputs to (designs, m) outputs


class Integrals(NamedTuple):
    """At each design: the CVaR, the sd of its own error, and that of one that designs share.

    Only the dearest rule has `findings`: a cheaper one's bias is corrected by the next level.
    """

    values: Array
    noise: Array | None
    bias: Array
    findings: tuple[Finding, ...] = ()
