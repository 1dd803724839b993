"""A study's multifidelity importance sampling, which its [mfis] table states.

If the simulator runs elsewhere, one command writes the points and a later one reads their results.
"""

from dataclasses import replace
from pathlib import Path

from bayesrisk.errors import InputError, located
from bayesrisk.fits.fit import Fit
from bayesrisk.importance.mfis import propose
from bayesrisk.importance.proposal import Proposal, load_proposal, serves
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.report.results import Results
from bayesrisk.risk.results import SampledRisk
from bayesrisk.study.setup import Setup


def proposal_path(setup: Setup) -> Path:
    """The file that saves the importance-sampling points, so that a refit does not change them."""
    assert setup.study.mfis is not None
    runner = setup.fidelities[-1].runner
    if runner:
        return setup.flags.out / f"proposal-{runner.tag.split()[-1]}.json"
    return setup.path.parent / setup.study.mfis.proposal


def new_proposal(setup: Setup, guide: Fit | ReducedModel) -> Proposal:
    """Choose importance-sampling points with the cheap model `guide`, as [mfis] specifies."""
    study = setup.study
    assert study.mfis is not None
    options = study.mfis.stated("runs", "method", "defensive", "band_prob")
    [level] = study.risk.levels
    tail = study.output.tail
    return propose(guide, level, tail=tail, pool=study.risk.pool, seed=setup.flags.seed, **options)


def stored_proposal(setup: Setup) -> Proposal:
    """Load the saved importance-sampling points, refusing any made for other inputs or settings."""
    proposal = load_proposal(proposal_path(setup))
    study = setup.study
    assert study.mfis is not None
    settings = {"level": study.risk.levels[0], "tail": study.output.tail}
    if not serves(proposal, setup.inputs, **settings, **study.mfis.stated("runs", "method")):
        raise InputError(
            f"{proposal_path(setup)} is for other inputs or settings ({proposal}). Undo the "
            "change, or give [mfis] proposal another file name."
        )
    return proposal


def check_ready(setup: Setup) -> None:
    """Check that the importance-sampling points and their outputs are on file.

    This applies only to a study with [mfis] whose simulator runs outside bayesrisk.
    """
    table = setup.study.mfis
    if table and not setup.fidelities[-1].runner:
        if not table.results:
            raise InputError(
                "[mfis] has no simulator. Run the points that bayesrisk next writes, and name "
                "their table as results under [mfis]."
            )
        stored_proposal(setup)
        setup.read(table.results)


def sample(setup: Setup, results: Results) -> Results:
    """Run importance sampling, and return `results` with its CVaR replacing the cheap model's."""
    study = setup.study
    high = setup.fidelities[-1]
    guide = setup.reduced or results.fit
    assert study.mfis is not None
    assert guide is not None
    with located("[mfis]"):
        if high.runner:
            if not proposal_path(setup).exists():
                new_proposal(setup, guide).save(proposal_path(setup))
            proposal = stored_proposal(setup)
            points = proposal.points.reset_index(drop=True)
            risk = proposal.finish(high.runner(points), ci_prob=study.risk.ci_prob)
        else:
            table = setup.read(study.mfis.results)
            y = table[study.output.name]
            risk = stored_proposal(setup).finish(y, X=table, ci_prob=study.risk.ci_prob)
    assert isinstance(risk, SampledRisk)
    description = f"Importance sampling, {risk.detail}. Its guide:\n{results.description}"
    is_low_fidelity = len(setup.fitted) < len(setup.fidelities)
    return replace(
        results,
        description=description,
        risks=[risk],
        findings=(),
        fit_is_low_fidelity=is_low_fidelity,
    )
