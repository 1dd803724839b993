"""The tables and keys that cannot be in one study. The manual prints the same list."""

from typing import NamedTuple

from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, listing
from bayesrisk.study.statement.schema import TARGET_KEYS, Study


class Clash(NamedTuple):
    """A `subject`, whether it `applies` to a study, and whether that has each of the `refused`."""

    subject: str
    applies: object
    refused: dict[str, object]


def clashes(study: Study) -> list[Clash]:
    """Every pair that is refused, with what this study has of it."""
    simulated = [spec.is_simulated for spec in study.fidelity]
    need_no_fit: dict[str, object] = {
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
                "a simulator": any(simulated),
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
                "a fidelity with no simulator": not any(simulated[-1:]),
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
                "[adaptive]": study.adaptive,
                "a risk surface": study.has_surface,
                "a curve": any(output.columns and output.gradients for output in study.outputs),
                "several fidelities": len(study.fidelity) > 1,
                "no model": study.surrogate.model == "none",
                "no table of runs": not any(spec.runs for spec in study.fidelity),
            },
        ),
    ]
    # A fit with gradients can guide importance sampling, and nothing else here can.
    sampled = {"[mfis]": study.mfis}
    return [
        Clash(subject, applies, ({} if subject == "Gradients" else sampled) | need_no_fit | others)
        for subject, applies, others in cases
    ]


def check_methods(study: Study) -> None:
    """Refuse a study whose methods do not go together."""
    for subject, applies, others in clashes(study):
        refused = [key for key, stated in others.items() if stated]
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
    if any(each.collapse == each.tail and each.cvar_level is not None for each in study.outputs):
        refuse_conflicts({Feature.COLLAPSE, Feature.MEAN_OF_A_TAIL})
    rules = [
        key for spec in study.fidelity for key in spec.stated("designs", "samples", "level", "grid")
    ]
    if rules and not study.optimize:
        raise InputError(
            f"{rules[0]!r} in [[fidelity]] goes with [optimize]. For the number of runs, write "
            "design."
        )
