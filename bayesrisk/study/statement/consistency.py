"""Refusing, before any run, a study file whose sections contradict one another."""

import itertools

from bayesrisk.errors import InputError, check_choice, check_ci_prob, check_number, listing, located
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.lifetime import Lifetime
from bayesrisk.risk.tail import check_level
from bayesrisk.sensitivity.groups import read_groups
from bayesrisk.sensitivity.sobol import check_tail_level
from bayesrisk.study.statement.schema import Study


def fitted_count(study: Study) -> int:
    """How many fidelities, from the lowest, the surrogate is fitted to."""
    if study.reduced:
        return 0
    high = study.fidelity[-1]
    only_sampled = study.mfis and not (high.runs or high.design or study.adaptive)
    return len(study.fidelity) - bool(only_sampled)


def costs(study: Study) -> list[float | None]:
    """The cost of a run at each fidelity, in high-fidelity runs; None where it is not stated."""
    unit = study.fidelity[-1].cost or 1
    return [*(spec.cost and spec.cost / unit for spec in study.fidelity[:-1]), 1.0]


def check_keys(study: Study, inputs: Inputs) -> None:
    """Refuse a study with an invalid name, risk level, threshold or group of inputs."""
    names = [output.name for output in study.outputs]
    if study.output.name in inputs.names or names.count(study.output.name) > 1:
        kind = "an input" if study.output.name in inputs.names else "another output's"
        raise InputError(f"[output] name {study.output.name!r} is also {kind}. Rename one.")
    for name in study.samples.units if study.samples else ():
        check_choice("column in [samples] units:", name, inputs.names)
    for name in study.optimize.units if study.optimize else ():
        assert study.optimize is not None
        check_choice("variable in [optimize] units:", name, study.optimize.variables)
    lacks = [set(spec.lacks) for spec in study.fidelity]
    for name in set().union(*lacks):
        check_choice("input in lacks:", name, [x for x in inputs.coordinates if x in inputs.names])
    if any(not lower >= upper for lower, upper in itertools.pairwise(lacks)) or any(lacks[-1:]):
        raise InputError(
            "The highest fidelity has every input, and each has those of the one below. Correct "
            "lacks."
        )
    with located("[risk]"):
        check_ci_prob(study.risk.ci_prob)
        for level in study.risk.levels:
            check_level(level)
        for threshold in study.risk.thresholds:
            check_number("A threshold", threshold)
    if study.lifetime is not None:
        with located("[lifetime]"):
            Lifetime.of(inputs, study.lifetime.years, study.lifetime.fixed)
            limits = [output.limit for output in study.outputs if output.limit is not None]
            if not (study.risk.thresholds or limits or study.lifetime.probabilities):
                raise InputError("it asks nothing. State probabilities, or the output's limit.")
    if study.sensitivity is not None:
        with located("[sensitivity]"):
            read_groups(inputs, study.sensitivity.groups)
            for level in study.sensitivity.tail_levels:
                check_tail_level(level)


def check_sources(study: Study) -> None:
    """Refuse a study in which a method lacks the runs or the simulators that it needs."""
    if not study.fidelity and (study.mfis or not study.reduced):
        raise InputError(
            "the top level lacks 'fidelity'. Add a [[fidelity]] with runs or a simulator. For "
            "first points to run elsewhere, use bayesrisk design."
        )
    name = study.surrogate.model
    count = fitted_count(study)
    for number, spec in enumerate(study.fidelity[:count], 1):
        chooses = spec.design or study.adaptive or name == "projection"
        if not (spec.runs or (spec.is_simulated and chooses)):
            remedy = "design, the number of runs to make" if spec.is_simulated else "runs, a table"
            raise InputError(f"[[fidelity]] number {number} has no runs. Add {remedy}.")
    if not count and not study.reduced:
        raise InputError(
            "[mfis] needs a guide. Give the fidelity the key runs or design, add a lower fidelity, "
            "or add [reduced]."
        )
    if study.reduced and (
        study.surrogate.stated() or study.adaptive or len(study.fidelity) > bool(study.mfis)
    ):
        raise InputError(
            "[reduced] takes the place of a surrogate. Leave out [surrogate], [adaptive], and any "
            "[[fidelity]] but the one that [mfis] runs."
        )

    wants: dict[str, object] = {
        "thresholds": study.risk.thresholds,
        "tail_levels": study.sensitivity and study.sensitivity.tail_levels,
        "[sensitivity]": study.sensitivity and name != "projection",
    }
    has_posterior = name not in ("projection", "none")
    if not has_posterior:
        wants |= {"[mfis]": study.mfis, "[adaptive]": study.adaptive}
    of_the_highest = has_posterior and count and count == len(study.fidelity)
    asked = [key for key, wanted in wants.items() if wanted]
    if asked and not of_the_highest:
        raise InputError(
            f"{listing(asked)} needs a fit to the highest fidelity's runs, which this study does "
            "not make. Remove that, or fit such a model."
        )
    if study.mfis:
        with located("[mfis]"):
            if len(study.risk.levels) > 1:
                raise InputError("its runs serve one level of the CVaR. List one under [risk].")
            if study.mfis.results and study.fidelity[-1].is_simulated:
                raise InputError("results is for a simulator that runs elsewhere. Remove one.")
    if study.adaptive:
        with located("[adaptive]"):
            _check_adaptive(study)


def _check_adaptive(study: Study) -> None:
    if (
        study.adaptive
        and study.adaptive.threshold == "limit"
        and all(x.limit is None for x in study.outputs)
    ):
        raise InputError("threshold names the output's limit, and it has none. Add limit there.")
    simulated = [spec.is_simulated for spec in study.fidelity]
    if not simulated[-1] or simulated != sorted(simulated):
        raise InputError(
            "the highest fidelity needs a simulator, and so does each above the first that has "
            "one. For a simulator that runs elsewhere, use bayesrisk next."
        )
    stated = [
        cost for cost, has_simulator in zip(costs(study), simulated, strict=True) if has_simulator
    ]
    known = [cost for cost in stated if cost]
    are_learned = len(study.outputs) == 1 and not study.has_design
    if (None in stated and not are_learned) or known != sorted(set(known)):
        raise InputError(
            "each lower-fidelity simulator needs a cost, below that of the one above it."
        )
    table = study.surrogate
    refused: list[str] = [
        x
        for x in (table.model, table.inference)
        if x in ("BiFidelity", "MultiFidelityPCE", "plugin")
    ]
    refused += ["design" for spec in study.fidelity if spec.design][:1]
    refused += ["a noise column" for spec in study.fidelity if isinstance(spec.noise, str)][:1]
    if refused:
        raise InputError(f"it cannot be used with {listing(refused)}. Remove that.")
