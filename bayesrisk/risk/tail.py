"""Checks of the arguments that every estimator shares."""

from typing import get_args

from bayesrisk._types import Tail
from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, check_choice, check_number
from bayesrisk.findings import Finding
from bayesrisk.posterior import Posterior, Projected


def check_fit(fit: object) -> None:
    """Refuse anything but a posterior."""
    if isinstance(fit, Projected):
        raise InputError(
            "A projection has no posterior, so it could give this no interval. Pass the same runs "
            "to a model's fit."
        )
    if not isinstance(fit, Posterior):
        raise InputError(
            f"Expected a fit, not {type(fit).__name__}. Call the model's fit(X, y) first. For a "
            "plain sample of outputs use bayesrisk.sample_cvar; for a ReducedModel, its own cvar."
        )


def tail_sign(tail: object) -> float:
    """The factor that turns `tail` into the upper tail."""
    check_choice("tail", tail, get_args(Tail))
    return 1.0 if tail == "upper" else -1.0


def check_level(level: object) -> float:
    """A level in [0, 1), refusing percentages with a hint."""
    value = check_number("level", level)
    if 1 < value < 100:
        hint = f"It is a fraction: for {value:g}%, write {value / 100:g}."
    elif value == 1:
        hint = "At 1 no share of the outcomes is left to average; for the worst 1%, write 0.99."
    elif not 0 <= value < 1:
        hint = "For the worst 1% of outcomes, write 0.99."
    else:
        return value
    raise InputError(f"level must be at least 0 and below 1, not {value:g}. {hint}")


LOW_LEVEL = Check(
    "low-level",
    topic="The tail",
    when="The level is above 0 and under {level}.",
    limits={"level": 0.5},
    reason="Such a level is usually a tail's probability, given by mistake.",
    fails=False,
    message=(
        "A level of {found:g} averages the {end} {averaged:g}% of outcomes. For the worst "
        "{meant:g}%, use level={other:g}, with tail='lower' if low values are the bad ones."
    ),
    remedy="The level is 1 minus the tail's probability.",
)


def level_findings(level: float, tail: Tail) -> list[Finding]:
    """A warning for a level that looks like a tail probability."""
    if not 0 < level < LOW_LEVEL.limits["level"]:
        return []
    end = "highest" if tail == "upper" else "lowest"
    averaged = 100 * (1 - level)
    meant = 100 * level
    return [
        LOW_LEVEL.finding(found=level, end=end, averaged=averaged, meant=meant, other=1 - level)
    ]
