"""`Origin`: where an estimate's draws came from, so that two can be paired draw by draw."""

import zlib
from typing import NamedTuple

import numpy as np

from bayesrisk.inputs.joint import Inputs
from bayesrisk.posteriors.output import OutputPosterior


def fingerprint(posterior: OutputPosterior) -> int:
    """A number that tells fits apart, and that one fit keeps under any inputs."""
    left_out = posterior.leave_one_out.to_numpy(float)
    return zlib.crc32(left_out.tobytes()) if len(left_out) else id(posterior.functions)


class Origin(NamedTuple):
    """Estimates of one origin have the same functions behind their `draws`, in the same order.

    `fit` is the posterior's fingerprint, and `stream` that of the generator of the functions.
    """

    fit: int
    stream: int
    draws: int

    @classmethod
    def of(cls, fit: int, for_paths: np.random.Generator, draws: int) -> "Origin":
        """The origin of the `draws` functions that `for_paths` is to draw."""
        return cls(fit, int(for_paths.bit_generator.seed_seq.generate_state(1)[0]), draws)

    def for_mapping(self) -> np.random.Generator:
        """The generator of each function's quantile map, which is the same in every scenario."""
        return np.random.default_rng([self.stream, 0])

    def for_inputs(self, inputs: Inputs) -> np.random.Generator:
        """The generator that pairs each function with a draw of the inputs' distribution.

        It is the same in two scenarios only if they rest on the same measurements.
        """
        uncertain = inputs.distribution.uncertain
        marginals = uncertain.marginals.values() if uncertain else ()
        # Rounded, since a saved fit must give the same numbers on any machine.
        medians = " ".join(f"{np.median(each.typical):.6g}" for each in marginals)
        return np.random.default_rng([self.stream, 1, zlib.crc32(medians.encode())])
