"""How a fit infers: the options of `fit`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from bayesrisk._types import Inference
from bayesrisk.compatibility import Feature, present
from bayesrisk.errors import InputError, check_choice, check_count, check_number
from bayesrisk.inference.draws import wanted_of
from bayesrisk.inference.hmc import Hmc
from bayesrisk.inference.mixing import Mixing
from bayesrisk.inference.nuts import Nuts
from bayesrisk.inference.sampler import Sampler
from bayesrisk.selection.structure import ModelStructure

DRAWS = 400
TUNE = 60
CHAINS = 4
TARGET_ACCEPT = 0.85
MAX_DRAWS = 100_000
SAMPLER_KEYS = ("draws", "tune", "chains", "cores", "target_accept")


@dataclass(frozen=True)
class Settings:
    """The validated options of `fit`, with the two further ones below.

    `inference`, `criterion` and the `sampler`'s fields are described in `Surrogate.fit`.

    Attributes
    ----------
    like : ModelStructure, optional
        One whose choices to keep, which spares the fit most of its search.
    warp : bool, optional
        In place of what the model says: whether to offer a shifted logarithm of the output, which
        its evidence alone judges. A few runs can bear that, and not a model's own warp.
    """

    inference: str
    criterion: str
    sampler: Sampler
    like: ModelStructure | None = None
    warp: bool | None = None

    @classmethod
    def checked(
        cls,
        inference: str = "auto",
        criterion: str = "loo",
        draws: int = DRAWS,
        tune: int = TUNE,
        chains: int = CHAINS,
        cores: int | None = None,
        target_accept: float = TARGET_ACCEPT,
    ) -> "Settings":
        """Validate the arguments of `fit`, and return them as settings."""
        check_choice("inference", inference, (*get_args(Inference), "plugin"))
        check_choice("criterion", criterion, ("loo", "likelihood"))
        if not 0 < check_number("target_accept", target_accept) < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
        chains = check_count("chains", chains, most=64)
        sampler = (Nuts if inference == "nuts" else Hmc)(
            draws=check_count("draws", draws, least=10, most=MAX_DRAWS // chains),
            tune=check_count("tune", tune, least=10, most=MAX_DRAWS),
            chains=chains,
            cores=None if cores is None else check_count("cores", cores),
            target_accept=target_accept,
            wanted=wanted_of(inference, chains),
        )
        return cls(inference, criterion, sampler)

    @classmethod
    def of_sampler(cls, inference: str, sampler: Mapping[str, Any] | None) -> "Settings":
        """Settings from `inference` and a user's dict of sampler options, such as `draws`."""
        if sampler is not None and not isinstance(sampler, Mapping):
            raise InputError("sampler must be a dict of options of fit, such as {'draws': 1000}.")
        for key in sampler or ():
            check_choice("option in sampler:", key, SAMPLER_KEYS)
        return cls.checked(inference, **(sampler or {}))

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which `checked` would make these settings again."""
        of_sampler = {key: vars(self.sampler)[key] for key in SAMPLER_KEYS}
        return {"inference": self.inference, "criterion": self.criterion, **of_sampler}

    @property
    def is_plugin(self) -> bool:
        """Whether the fit is the papers' single best one."""
        return self.inference == "plugin"

    @property
    def features(self) -> frozenset[Feature]:
        """The features of these settings that some models and runs cannot go with."""
        return present({Feature.PLUGIN: self.is_plugin})

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws that the fit will have."""
        has_chains = self.inference in ("auto", "nuts")
        return self.sampler.chains if has_chains else 1, self.sampler.draws

    def quick(self, draws: int = 200) -> "Settings":
        """Settings for a quick Laplace fit, whose chains need not mix.

        Such a fit is made only to be compared, or to place runs.
        """
        sampler = Hmc(**{**vars(self.sampler), "draws": draws, "wanted": Mixing(np.inf, 0, 0)})
        return replace(self, inference="laplace", sampler=sampler)
