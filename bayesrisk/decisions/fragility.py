"""`fragility`: a probability or a CVaR as a function of one input."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrisk._convert import generator
from bayesrisk._progress import counted
from bayesrisk._types import Seed, TailName
from bayesrisk.errors import InputError, located
from bayesrisk.findings import Finding, announce, concerning, failed_first
from bayesrisk.inputs.scenarios import given
from bayesrisk.posteriors.adapter import as_posterior
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.results import Estimate

MAX_VALUES = 1000
DRAWS = 400
_POOL = 2**13
# For many estimates side by side. Their own sampling error is part of their intervals.
LIGHT_EFFORT: dict[str, Any] = {"draws": DRAWS, "pool": _POOL, "kept": 512}


def fragility(
    fit: Posterior,
    name: str,
    values: Sequence[Any],
    *,
    threshold: float | None = None,
    level: float | None = None,
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    draws: int = DRAWS,
    pool: int = _POOL,
    scatter: bool | None = None,
    safety_factor: float = SAFETY_FACTOR,
    seed: Seed = None,
) -> pd.DataFrame:
    """A fragility curve: the probability of exceeding `threshold`, given the value of one input.

    Inputs that are correlated with that one, or conditional on it, follow it. All the values share
    the same drawn functions.

    Parameters
    ----------
    name : str
        The input, such as the intensity of a load.
    values : sequence
        The values to hold it at.
    level : float, optional
        In place of a `threshold`: give the CVaR at this level.
    scatter : bool, optional
        Pass True for a stochastic simulator.

    The other options are those of `cvar`.

    Returns
    -------
    DataFrame
        A row for each of `values`: the estimate's `value`, its interval from `lower` to `upper`,
        whether it is `reliable`, and the codes of any `failed_checks`.

    Examples
    --------
    >>> curve = br.fragility(fit, "load", [10, 12, 14], threshold=6, seed=0)
    >>> curve["value"].round(1).tolist()
    [0.0, 0.5, 1.0]
    """
    options: dict[str, Any] = {"tail": tail, "ci_prob": ci_prob, "draws": draws, "pool": pool}
    options |= {"scatter": scatter, "safety_factor": safety_factor}
    estimates = estimates_along(fit, name, values, threshold, level, seed, **options)
    announce(findings_along(name, estimates, known=fit.findings))
    return table_of(name, estimates)


def check_curve(values: Any, threshold: float | None, level: float | None) -> None:
    """Refuse a curve that has no list of values, or not exactly one of a threshold and a level."""
    if (threshold is None) == (level is None):
        raise InputError("Give a threshold, for a probability, or else a level, for a CVaR.")
    if np.ndim(values) != 1 or not 0 < len(values) <= MAX_VALUES:
        raise InputError(f"values must be a list of 1 to {MAX_VALUES:,} values of the input.")


def estimates_along(
    fit: Posterior,
    name: str,
    values: Sequence[Any],
    threshold: float | None,
    level: float | None,
    seed: Seed,
    **options: Any,
) -> dict[Any, Estimate]:
    """The estimate at each of the `values`. `options` are those of `fragility`."""
    posterior = as_posterior(fit)
    check_curve(values, threshold, level)
    levels, thresholds = ([each] if each is not None else [] for each in (level, threshold))
    with located(f"Holding {name!r}"):
        scenarios = {x: given(posterior.inputs, name, x) for x in np.asarray(values).tolist()}
    options = LIGHT_EFFORT | options
    options["seed"] = int(generator(seed).integers(2**31))
    estimates: dict[Any, Estimate] = {}
    paths = None
    for value in counted(f"Along {name}", scenarios, len(scenarios)):
        restated = posterior._restated(scenarios[value])
        tails = estimate_tails(restated, levels, thresholds, paths=paths, **options)
        paths = tails.estimator.paths
        estimates[value] = (tails.risks or tails.exceedances)[0]
    return estimates


def findings_along(
    name: str, estimates: dict[Any, Estimate], known: Sequence[Finding] = ()
) -> list[Finding]:
    """For each check, its first finding that is not `known`, with the values that it concerns."""
    by_code: dict[tuple[str, bool], dict[Any, Finding]] = {}
    for value, estimate in estimates.items():
        for finding in (each for each in estimate.findings if each not in known):
            by_code.setdefault((finding.code, finding.failed), {})[value] = finding
    findings = []
    for by_value in by_code.values():
        first, *others = by_value
        subject = f"At {name} = {first}" + f" and {len(others)} more value(s)" * bool(others)
        findings += concerning(subject, [by_value[first]])
    return failed_first(findings)


def table_of(name: str, estimates: dict[Any, Estimate]) -> pd.DataFrame:
    """The table that `fragility` returns."""
    rows = [
        {
            "value": each.value,
            "lower": each.lower,
            "upper": each.upper,
            "reliable": each.reliable,
            "failed_checks": ", ".join(dict.fromkeys(f.code for f in each.findings if f.failed)),
        }
        for each in estimates.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(estimates), name=name))
