"""Refusing, before any run, a study file whose sections contradict one another."""

import itertools

from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_ci_prob, check_number, listing, located
from bayesrisk.inputs.joint import Inputs
from bayesrisk.risk.lifetime import Lifetime
from bayesrisk.risk.tail import check_level
from bayesrisk.sensitivity.groups import read_groups
from bayesrisk.sensitivity.sobol import check_tail_level
from bayesrisk.study.schema import TARGET_KEYS, Fidelity, Study


def is_simulated(spec: Fidelity) -> bool:
    """Whether the fidelity has a simulator."""
    return bool(spec.stated("function", "command", "umbridge"))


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


def check_methods(study: Study) -> None:
    """Refuse methods that do not go with several outputs, a curve, gradients or [optimize]."""
    has: dict[str, object] = {
        "[mfis]": study.mfis,
        "[reduced]": study.reduced,
        "a projection": study.surrogate.model == "projection",
    }
    adapts = {"[adaptive]": study.adaptive, "[sensitivity]": study.sensitivity}
    cases: list[tuple[str, object, dict[str, object]]] = [
        (
            "Several outputs",
            len(study.outputs) > 1,
            {
                "[risk] thresholds, in place of each one's limit": study.risk.thresholds,
                "[adaptive] width": study.adaptive and study.adaptive.width,
                'a number as [adaptive] threshold, in place of "limit"': study.adaptive
                and isinstance(study.adaptive.threshold, float),
                "a risk surface": study.has_surface,
            },
        ),
        (
            "A curve",
            any(output.columns for output in study.outputs),
            adapts
            | {
                "a simulator": any(map(is_simulated, study.fidelity)),
                "several fidelities": len(study.fidelity) > 1,
                "no model": study.surrogate.model == "none",
            },
        ),
        (
            "[optimize]",
            study.has_design,
            {
                "[adaptive] threshold or width": study.adaptive
                and study.adaptive.stated("threshold", "width"),
                "refine or warp, which are for a risk surface": study.optimize
                and study.optimize.stated("refine", "warp"),
                "a curve": any(output.columns for output in study.outputs),
                "no model": study.surrogate.model == "none",
            },
        ),
        (
            "[[fragility]] or [[scenario]]",
            study.fragility or study.scenario,
            {"a risk surface": study.has_surface, "no model": study.surrogate.model == "none"},
        ),
        (
            "[optimize] by a risk surface",
            study.has_surface,
            adapts
            | {
                "tolerances, choices or an objective": study.optimize
                and (
                    study.optimize.stated("tolerances", "objective")
                    or not all(isinstance(x, list) for x in study.optimize.variables.values())
                ),
                "a target for the limit": study.output.stated(*TARGET_KEYS),
                "runs or design": any(spec.runs or spec.design for spec in study.fidelity),
                "several levels": len(study.output.levels or study.risk.levels) > 1,
                "thresholds": study.risk.thresholds,
                "a model but Kriging": study.surrogate.model
                not in (None, "DDGPCEKriging", "DDGPCE", "CoKriging"),
            },
        ),
        (
            "resolution",
            any(spec.resolution for spec in study.fidelity),
            {"[optimize]": study.optimize},
        ),
        (
            "on_the_way",
            any(spec.on_the_way for spec in study.fidelity),
            {
                "[optimize]": study.optimize,
                "several outputs": len(study.outputs) > 1,
                "any fidelity but the highest of several": len(study.fidelity) < 2
                or any(spec.on_the_way for spec in study.fidelity[:-1]),
                "a fidelity with no simulator": not any(map(is_simulated, study.fidelity[-1:])),
            },
        ),
        (
            "ordered = false",
            study.surrogate.ordered is False,
            {"[adaptive]": study.adaptive, "[optimize]": study.optimize},
        ),
        (
            "[lifetime]",
            study.lifetime,
            {"[optimize]": study.optimize, "no model": study.surrogate.model == "none"},
        ),
        (
            "Gradients",
            any(output.gradients for output in study.outputs),
            {
                "[mfis]": None,  # a fit with gradients can guide it
                "[adaptive]": study.adaptive,
                "a risk surface": study.has_surface,
                "a curve": any(output.columns and output.gradients for output in study.outputs),
                "several fidelities": len(study.fidelity) > 1,
                "no model": study.surrogate.model == "none",
                "no table of runs": not any(spec.runs for spec in study.fidelity),
            },
        ),
    ]
    for subject, applies, conflicts in cases:
        refused = [key for key, stated in (has | conflicts).items() if stated]
        if applies and refused:
            raise InputError(f"{subject} cannot be used with {listing(refused)}. Remove that.")
    features = {
        Feature.COLLAPSE: any(output.collapse for output in study.outputs),
        Feature.FIXED: study.lifetime and study.lifetime.fixed,
        Feature.SAMPLER: study.mfis,
        Feature.SURFACE: study.has_surface,
        Feature.FIDELITIES: len(study.fidelity) > 1,
    }
    refuse_conflicts(present(features))
    rules = [
        key for spec in study.fidelity for key in spec.stated("designs", "samples", "level", "grid")
    ]
    if rules and not study.optimize:
        raise InputError(
            f"{rules[0]!r} in [[fidelity]] goes with [optimize]. For the number of runs, write "
            "design."
        )


def check_sources(study: Study) -> None:
    """Refuse a study in which a method lacks the runs or the simulators that it needs."""
    if not study.fidelity and (study.mfis or not study.reduced):
        raise InputError(
            "the top level lacks 'fidelity'. Add a [[fidelity]] with runs or a simulator."
        )
    name = study.surrogate.model
    count = fitted_count(study)
    for number, spec in enumerate(study.fidelity[:count], 1):
        chooses = spec.design or study.adaptive or name == "projection"
        if not (spec.runs or (is_simulated(spec) and chooses)):
            remedy = "design, the number of runs to make" if is_simulated(spec) else "runs, a table"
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
            if study.mfis.results and is_simulated(study.fidelity[-1]):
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
    simulated = list(map(is_simulated, study.fidelity))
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
