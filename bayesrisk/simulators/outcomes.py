"""How a run ended, and picking the wanted outputs from all that it gave."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from bayesrisk.errors import InputError, listing

Reading: TypeAlias = float | str  # a number, or why there is none


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `failure` is empty if it gave a finite output; `log` says where to look.

    Attributes
    ----------
    outputs : mapping
        For a simulator of several outputs, each one's. `output` is then the first that is finite.
    reply : mapping
        Every value that the run gave, by name or position, so that an output that is asked for
        later needs no new run.
    """

    output: float
    failure: str = ""
    log: str = ""
    seconds: float = 0.0
    outputs: Mapping[str, Reading] = field(default_factory=dict)
    reply: Mapping[str, Reading] = field(default_factory=dict)

    @classmethod
    def of(cls, reading: Reading, log: str, seconds: float) -> "Outcome":
        """The outcome of a run whose `reading` is a number, or text that says why it has none.

        A number that is not finite makes a failed run too.
        """
        if isinstance(reading, str):
            return cls(math.nan, reading, log, seconds)
        kind = "NaN" if math.isnan(reading) else "infinite"
        return cls(reading, f"the output is {kind}" * (not math.isfinite(reading)), log, seconds)

    @classmethod
    def picked(
        cls, reply: Mapping[str, Reading], places: Mapping[str, str], log: str, seconds: float
    ) -> "Outcome":
        """The outcome of a run, with its outputs picked from `reply`, all the values it gave.

        `places` maps each output's name to its key in `reply`. A single output has the name "".
        """
        outputs = {
            name: reply.get(place, "the run did not give it") for name, place in places.items()
        }
        each = [cls.of(reading, log, seconds) for reading in outputs.values()]
        first = min(each, key=lambda outcome: bool(outcome.failure))
        return replace(first, outputs={} if "" in outputs else outputs, reply=reply)

    def over(self, earlier: "Outcome", names: Iterable[str]) -> "Outcome":
        """This outcome, with each output that failed in it filled in from an `earlier` attempt."""
        pairs = {name: (self.of_output(name), earlier.of_output(name)) for name in names}
        if not any(new.failure and not old.failure for new, old in pairs.values()):
            return self
        best = {
            k: (old if new.failure and not old.failure else new) for k, (new, old) in pairs.items()
        }
        outputs = {name: each.failure or each.output for name, each in best.items()}
        good = {place: x for place, x in earlier.reply.items() if not Outcome.of(x, "", 0).failure}
        whole = Outcome.picked(outputs, {name: name for name in outputs}, self.log, self.seconds)
        return replace(whole, reply={**self.reply, **good})

    def of_output(self, name: str) -> "Outcome":
        """The outcome of the one output `name`, as if the simulator had no other."""
        return Outcome.of(self.outputs[name], self.log, self.seconds) if self.outputs else self


def check_order(before: Sequence[str], now: Sequence[str]) -> None:
    """Refuse output names whose positions `now` differ from those `before`, in recorded runs."""
    moved = [name for name in now if name in before and before.index(name) != now.index(name)]
    if moved:
        raise InputError(
            f"The output(s) {listing(moved)} had other places in the ledger's runs. Restore the "
            "order; or, if the simulator's order changed with it, pass --changed keep "
            "(changed='keep')."
        )
