"""All that a study found."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesrisk._types import Array, Tail
from bayesrisk.findings import Checked, Finding
from bayesrisk.risk.estimates import Probability, Risk
from bayesrisk.risk.reduced import ReducedModel
from bayesrisk.sensitivity.decay import Decay
from bayesrisk.sensitivity.indices import Drivers, OutputDrivers, TailDrivers
from bayesrisk.surrogates.fit import Fit


@dataclass(frozen=True)
class Results:
    """All that a study found of the output named `output`; `findings` are the study's own."""

    output: str
    seed: int
    tail: Tail
    ci_prob: float
    description: str = ""
    fit: Fit | None = None
    risks: Sequence[Risk] = ()
    exceedances: Sequence[Probability] = ()
    buffered: Sequence[Probability] = ()
    of_output: OutputDrivers | None = None
    of_tails: Sequence[TailDrivers] = ()
    decay: Decay | None = None
    history: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()
    unfitted: ReducedModel | Array | None = None  # what the risks are of, where there is no fit
    guessed_inputs: bool = False

    @property
    def drivers(self) -> list[Drivers]:
        """Every set of indices."""
        return [self.of_output, *self.of_tails] if self.of_output else []

    @property
    def warnings(self) -> list[str]:
        """Every estimate's warnings and the study's, each once."""
        checked: list[Checked] = [*self.risks, *self.exceedances, *self.buffered, *self.drivers]
        texts = [text for result in checked for text in result.warnings]
        return list(dict.fromkeys([*texts, *(finding.message for finding in self.findings)]))
