"""The proposal file: JSON, with a checksum so that a changed number cannot pass unnoticed."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from bayesrisk._files import check_format, replacing
from bayesrisk._version import __version__
from bayesrisk.checks.stored import describe_findings, restore_findings
from bayesrisk.errors import InputError, located
from bayesrisk.importance.plan import InputEffects, Plan
from bayesrisk.inputs.points import Names
from bayesrisk.risk.estimates import WidthShare
from bayesrisk.risk.pool import Pool

FORMAT = 2  # only a plan with inferred inputs, labels or a limit needs it; any other is of 1
_ARRAYS = ("outline", "points", "weights", "centre", "radius", "rates")
_PLAIN = ("method", "level", "tail", "stray_share", "threshold", "seed")
_OF_THE_POOL = ("counts", "mean", "sd")
_GROUPS = ("replicates", "blocks")  # the first files of this format have no blocks


def write(plan: Plan, path: Path) -> None:
    """Write a plan, replacing any file at `path` only once the new one is whole."""
    groups = {key: getattr(plan.pool, key) for key in _GROUPS}
    content = {
        **plan.names.describe(),
        **{key: getattr(plan, key) for key in _PLAIN},
        **describe_findings("of_the_guide", plan.of_the_guide),
        **describe_findings("findings", plan.findings),
        **{key: getattr(plan, key).tolist() for key in _ARRAYS},
        "pool": {key: getattr(plan.pool, key).tolist() for key in _OF_THE_POOL},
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


def read(path: Path) -> Plan:
    """The inverse of `write`."""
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
