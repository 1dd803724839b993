"""An importance sampler's plan, which is all that its estimate needs beside the runs' outputs.

Its file is JSON, with a checksum so that a changed number cannot pass unnoticed.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bayesrisk._files import check_format, replacing
from bayesrisk._types import Array, TailName
from bayesrisk._version import __version__
from bayesrisk.checks.stored import describe_findings, restore_findings
from bayesrisk.errors import InputError, located
from bayesrisk.findings import Finding
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import Names
from bayesrisk.risk.pool import Pool
from bayesrisk.risk.results import WidthShare

Method: TypeAlias = Literal["defensive", "region", "mixture"]

FORMAT = 2  # only a plan with inferred inputs, labels or a limit needs it; any other is of 1
_ARRAYS = ("outline", "points", "weights", "centre", "radius", "rates")
_PLAIN = ("method", "level", "tail", "stray_share", "threshold", "seed")
_OF_THE_POOL = ("counts", "mean", "sd")
_GROUPS = ("replicates", "blocks")  # the first files of this format have no blocks


class InputEffects(NamedTuple):
    """How an uncertain input distribution moves the guiding model's CVaR and VaR.

    `tails` has a row for each of the two. Its first column is under the distribution averaged over
    its uncertainty, and the others are under single draws. `shares` splits their variance among the
    sets of measurements.
    """

    tails: Array
    shares: tuple[WidthShare, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """An importance sampler's points to run, and how they were drawn.

    The guide is the model that chose them. Outputs are signed so that high values are bad.

    Attributes
    ----------
    outline : array
        A fingerprint of the inputs' distribution; see `outline_of`.
    points : (n, d) array
        As the simulator's columns.
    weights : (n,) array
        The probability that each point stands for.
    centre, radius : (n,) arrays
        The centre and half-width of the guide's error band at the points.
    stray_share : float
        The share of the runs that may lie outside the band.
    threshold : float
        The risk region is where `centre + radius` reaches it.
    pool : Pool
        The `m` weighted candidate points, without their coordinates. Its `mean` and `sd` are the
        band's centre and radius.
    rates : (m,) array
        Each pool point's chance of being run; empty unless `method` is "defensive".
    of_the_guide, findings : tuple of Finding
        What the guide's own checks found, and the plan's.
    seed : int
        For the draws of the estimate.
    limit : float or None
        The output whose probability of being exceeded is wanted. `level` is then the one at which
        the guide's VaR equals this limit.
    """

    method: Method
    level: float
    tail: TailName
    names: Names
    outline: Array
    points: Array
    weights: Array
    centre: Array
    radius: Array
    stray_share: float
    threshold: float
    pool: Pool
    rates: Array
    of_the_guide: tuple[Finding, ...]
    findings: tuple[Finding, ...]
    seed: int
    input_effects: InputEffects | None = None
    limit: float | None = None


def outline_of(inputs: Inputs) -> Array:
    """A fingerprint of the inputs' distribution: a row of moments and correlations per input."""
    distribution = inputs.distribution
    standard = distribution.standardised(distribution.nodes.T).T
    shapes = [np.tanh(standard / 3 + shift) @ distribution.weights for shift in (-1, 0, 1)]
    return np.column_stack([distribution.mean, distribution.sd, *shapes, distribution.correlation])


def write_plan(plan: Plan, path: Path) -> None:
    """Write a plan, replacing any file at `path` only once the new one is whole."""
    groups = {key: vars(plan.pool)[key] for key in _GROUPS}
    content = {
        **plan.names.describe(),
        **{key: vars(plan)[key] for key in _PLAIN},
        **describe_findings("of_the_guide", plan.of_the_guide),
        **describe_findings("findings", plan.findings),
        **{key: vars(plan)[key].tolist() for key in _ARRAYS},
        "pool": {key: vars(plan.pool)[key].tolist() for key in _OF_THE_POOL},
        **{key: None if numbers is None else numbers.tolist() for key, numbers in groups.items()},
    }
    effects = plan.input_effects
    if effects:
        content["input_effects"] = {"tails": effects.tails.tolist(), "shares": effects.shares}
    if plan.limit is not None:
        content["limit"] = plan.limit
    is_new = effects or plan.names.texts or plan.limit is not None
    header = {
        "bayesrisk_proposal_format": FORMAT if is_new else 1,
        "bayesrisk_version": __version__,
    }
    with replacing(path) as scratch:
        scratch.write_text(json.dumps({**header, "sha256": _digest(content), "plan": content}))


def read_plan(path: Path) -> Plan:
    """Read the plan that `write_plan` wrote, refusing a file that is damaged or changed."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with located(f"{path} cannot be loaded"):
        try:
            whole = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(
                f"it is cut off, damaged or not a proposal ({error}). Copy it again."
            ) from None
        version = whole.get("bayesrisk_proposal_format") if isinstance(whole, dict) else None
        check_format(version, FORMAT, "proposal.save()")
        content = whole.get("plan")
        if whole.get("sha256") != _digest(content):
            raise InputError("it has changed since it was saved. Use an untouched copy.")
    columns: dict[str, Any] = {key: np.array(content["pool"][key], float) for key in _OF_THE_POOL}
    columns |= {key: np.array(content[key]) if content.get(key) else None for key in _GROUPS}
    fields: dict[str, Any] = {
        **{key: content[key] for key in _PLAIN},
        **{key: restore_findings(key, content) for key in ("of_the_guide", "findings")},
        **{key: np.array(content[key], float) for key in _ARRAYS},
    }
    effects = content.get("input_effects")
    if effects:
        shares = tuple(WidthShare(*each) for each in effects["shares"])
        fields["input_effects"] = InputEffects(np.array(effects["tails"], float), shares)
    pool = Pool(np.empty((len(columns["counts"]), 0)), **columns)
    return Plan(names=Names.restore(content), pool=pool, limit=content.get("limit"), **fields)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
