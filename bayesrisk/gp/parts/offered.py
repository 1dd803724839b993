"""The parts that a Kriging term may have beside its `Interaction`."""

from bayesrisk.gp.parts.additive import Additive
from bayesrisk.gp.parts.base import OptionalPart
from bayesrisk.gp.parts.ridge import Ridge

# A part in this list is searched over, printed, saved and open to the user's priors.
_OFFERED: list[type[OptionalPart]] = [Additive, Ridge]
OPTIONAL_PARTS = {kind.name: kind for kind in _OFFERED}
