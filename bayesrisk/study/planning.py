"""Which points a study wants its simulators to run, and the simulators' findings."""

import numpy as np

from bayesrisk._types import Array
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError
from bayesrisk.findings import Finding
from bayesrisk.inputs.points import match
from bayesrisk.study.setup import Setup
from bayesrisk.study.statement.run_tables import mixed_interfaces

GUESSED_INPUTS = Check(
    "guessed-inputs",
    topic="Studies and simulators",
    when="The study has `draft = true`, as `bayesrisk init` writes it.",
    fails=True,
    message="The inputs' distributions were guessed from the runs, and the tail depends on them.",
    remedy="Correct them, and remove the line draft = true.",
)


def foreseen(setup: Setup) -> list[Finding]:
    """Check all the simulators before any run, and return the warnings about the study.

    Faults are raised together, so that no run is spent on one simulator while another is broken.
    """
    findings = [GUESSED_INPUTS.finding()] * setup.study.draft
    findings += setup.findings
    faults = []
    findings += mixed_interfaces(setup.study.fidelity, setup.path.parent)
    for runner in setup.runners:
        try:
            findings += runner.check()
        except InputError as error:
            faults.append(str(error))
    if faults:  # all at once, since --changed answers for every fidelity
        raise InputError(" Also: ".join(faults))
    return findings


def failures(setup: Setup) -> list[Finding]:
    """The findings that say why the study's runs in the ledger failed."""
    return [finding for runner in setup.runners for finding in runner.failures()]


def planned_points(setup: Setup) -> list[Array]:
    """For each fitted fidelity, the points at which to run its simulator before any fit."""
    seed = setup.flags.seed
    name = setup.study.surrogate.model
    if name == "none":
        return [fidelity.sampled(seed) for fidelity in setup.fitted]
    if name != "projection":
        replays = not (setup.study.adaptive and _has_retries(setup))
        return [fidelity.designed(seed, before_tag=replays) for fidelity in setup.fitted]
    inputs = setup.inputs
    lacking = []
    for fidelity, grid in zip(setup.fitted, setup.model.points, strict=False):
        done = fidelity.table.dropna(subset=setup.study.output.name)[list(inputs.names)].to_numpy()
        rows = match(done, grid.to_numpy(), inputs.mean.to_numpy(), inputs.sd.to_numpy())
        lacking.append(np.delete(grid.to_numpy(), rows[rows >= 0], axis=0))
    return lacking


def _has_retries(setup: Setup) -> bool:
    """Whether a run was or will be tried again, which changes every adaptive choice after it."""
    entries = (
        e for output in setup.outputs for runner in output.runners for e in runner.recorded()
    )
    return any(e.attempt > 1 or (e.outcome.failure and setup.flags.retry_failed) for e in entries)
